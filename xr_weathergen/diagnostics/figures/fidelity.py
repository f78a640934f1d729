"""Figures that set an ensemble beside the record."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial.distance import pdist
from scipy.special import ndtr, ndtri

from ...cf.calendar import MONTH_LENGTHS
from ...cf.options import is_whole
from ...cf.places import find_layout, places_of
from .. import estimators as est
from ..ensemble import as_dataset
from ..estimators import Daily
from ..statistics import Weather, yearly_extreme, yearly_largest
from . import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..comparison import Comparison

_WORDS = {"min": "lowest", "max": "highest", "mean": "mean"}


@dataclass(frozen=True)
class Pen:
    """Where and how a simulation is drawn."""

    ax: Any = None
    label: str | None = None
    color: str | None = None

    def start(self, size: tuple[float, float] = (5.2, 3.9)) -> tuple[Axes, dict[str, Any]]:
        (ax,) = style.panels(self.ax, 1, size)
        colour = style.next_colour(ax, self.color)
        return ax, {"color": colour, "label": self.label, "gid": "simulated"}


def annual_cycle(pair: Comparison, name: str, statistic: str, pen: Pen) -> Figure:
    allowed = ("mean", "sd", "total", "wet_days") if name == "pr" else ("mean", "sd")
    style.choose(f"For {name}, statistic", statistic, allowed)

    def monthly(weather: Weather) -> np.ndarray:
        if statistic == "sd":
            cells = est.sd(weather.departures(name), weather.months, _once(weather))
        else:
            x = weather.wet if statistic == "wet_days" else weather.series[name]
            cells = est.mean(x, weather.months, _once(weather))
        values = est.finite_mean(cells[0].reshape(12, -1), 1)
        return values * MONTH_LENGTHS if statistic in ("total", "wet_days") else values

    ax = _curves(np.arange(1, 13), *_evaluate(pair, monthly), pen)
    ax.set_xticks(range(1, 13), list("JFMAMJJASOND"))
    label = {
        "mean": style.with_units("mean", pair.units[name]),
        "sd": style.with_units("daily sd", pair.units[name]),
        "total": "total (mm)",
        "wet_days": "days with 1 mm or more",
    }[statistic]
    return style.finish(ax, "month", label, _title(pair, name, "annual cycle"))


def qq(
    pair: Comparison,
    name: str,
    network: str | None,
    extreme: str | None,
    months: Sequence[int] | None,
    pen: Pen,
) -> Figure:
    style.choose("network", network, (None, "min", "max", "mean"))
    style.choose("extreme", extreme, (None, "min", "max"))

    def quantiles(weather: Weather) -> np.ndarray:
        x = Daily(weather.series[name].values[:, _days_in(weather, months)[0]])
        if network == "mean":
            x = x.network_mean
        elif network:
            x = Daily((np.fmax if network == "max" else np.fmin).reduce(x.values, 2)[..., None])
        values = yearly_extreme(x, extreme) if extreme else x.values
        values = values[np.isfinite(values)]
        if not values.size:
            raise ValueError(f"{name} has no values in months={months}. Choose other months.")
        return np.quantile(values, _levels(values.size), method="nearest")

    observed, members = _evaluate(pair, quantiles)
    assert observed is not None
    ax, look = pen.start((4.4, 4.2))
    low, middle, high = _band(members)
    ax.fill_between(observed, low, high, color=look["color"], alpha=0.2, lw=0)
    ax.plot(observed, middle, "o", ms=3, **look)
    _diagonal(ax)
    words = [f"yearly {_WORDS[extreme]}" if extreme else "daily"]
    words.append(f"network {_WORDS[network]}" if network else "value")
    labels = (style.with_units(side, pair.units[name]) for side in ("observed", "simulated"))
    return style.finish(ax, next(labels), next(labels), _title(pair, name, " ".join(words)))


def return_levels(pair: Comparison, name: str, extreme: str | None, days: int, pen: Pen) -> Figure:
    extreme = extreme or ("min" if name == "tasmin" else "max")
    style.choose("extreme", extreme, ("max", "min"))
    if not is_whole(days, 1, 360):
        raise ValueError(f"days={days!r} is not a whole number of days from 1 to 360.")
    sign = 1 if extreme == "max" else -1

    def ranked(weather: Weather) -> np.ndarray:
        x = weather.series[name].network_mean
        values = est.running_mean(x.values, days) * (days if name == "pr" else 1)
        return np.sort(yearly_largest(sign * values, x)[:, 0])

    observed, members = _evaluate(pair, ranked)
    assert observed is not None
    count = np.isfinite(observed).sum()
    if count < 2:
        raise ValueError(
            f"Return levels need two or more nearly complete years of {name}, and there are "
            f"{count}. Give a longer record, or choose another place."
        )
    ax, look = pen.start()
    low, _, high = _band(sign * members[:, :count])
    ax.fill_between(_return_periods(count), low, high, color=look["color"], alpha=0.25, lw=0)
    pooled = np.sort(members[np.isfinite(members)])
    ax.plot(_return_periods(len(pooled)), sign * pooled, **look)
    if not style.has_observed(ax):
        dots = {"ms": 3.5, "color": style.OBSERVED, "zorder": 3, **_RECORD}
        ax.plot(_return_periods(count), sign * observed[:count], "o", **dots)
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter("{x:g}")
    what = f"{days}-day {'total' if name == 'pr' else 'mean'}" if days > 1 else "day"
    what = f"{_WORDS[extreme]} {what}" + (" of the areal mean" if len(pair.labels) > 1 else "")
    label = style.with_units("return level", "mm" if name == "pr" else pair.units[name])
    return style.finish(ax, "return period (years)", label, _title(pair, name, what))


def _return_periods(count: int) -> np.ndarray:
    """Of sorted annual maxima, at the plotting positions of Gringorten (1963)."""
    return (count + 0.12) / (np.arange(count, 0, -1) - 0.44)


def correlations(
    pair: Comparison,
    name: str,
    other: str,
    months: Sequence[int] | None,
    lag: int,
    occurrence: bool,
    pen: Pen,
) -> Figure:
    if occurrence and "pr" not in (name, other):
        raise ValueError(f"occurrence=True is for rain, not {name}. Pass variable='pr'.")
    if not 0 <= lag < 360:
        raise ValueError(f"lag={lag} is not a number of days from 0 to 359.")

    def between(weather: Weather) -> np.ndarray:
        x, y = (
            weather.wet if occurrence and key == "pr" else weather.departures(key)
            for key in (name, other)
        )
        matrix = est.pair_correlation(x, y, _days_in(weather, months), _once(weather), lag)[0, 0]
        symmetric = name == other and not lag
        return matrix[np.triu_indices_from(matrix, 1)] if symmetric else matrix.ravel()

    observed, members = _evaluate(pair, between)
    assert observed is not None
    if not np.isfinite(observed).any():
        raise ValueError(f"No two stations share enough days of {name} to be correlated.")
    ax, look = pen.start((4.4, 4.2))
    many = observed.size > 1000
    size, alpha = (1.8, 0.45) if many else (3.2, 0.8)
    ax.plot(observed, est.finite_mean(members, 0), "o", ms=size, mew=0, alpha=alpha, **look)
    _diagonal(ax)
    what = "wet days between stations" if occurrence else "between stations"
    subject = pair.names[name] if name == other else f"{pair.names[name]}, {pair.names[other]}"
    title = f"{subject}: {what}" + (f", lag {lag}" if lag else "")
    return style.finish(ax, "observed correlation", "simulated correlation", title)


def autocorrelation(pair: Comparison, name: str, lags: int, pen: Pen) -> Figure:
    if not 1 <= lags < 360:
        raise ValueError(f"lags={lags} is not a number of days from 1 to 359.")
    steps = range(1, lags + 1)

    def memory(weather: Weather) -> np.ndarray:
        x = weather.wet if name == "pr" else weather.departures(name)
        cells = [est.local_correlation(x, x, weather.all_year, _once(weather), k)[0] for k in steps]
        return est.finite_mean(np.array(cells), 1)

    ax = _curves(np.array(steps), *_evaluate(pair, memory), pen)
    ax.axhline(0, color=style.GUIDE, lw=0.7, zorder=0)
    ax.locator_params(axis="x", integer=True)
    title = _title(pair, name, "persistence of " + ("wet days" if name == "pr" else "anomalies"))
    return style.finish(ax, "lag (days)", "autocorrelation", title)


def spells(pair: Comparison, name: str, kind: str | None, pen: Pen) -> Figure:
    kinds = ("dry", "wet") if name == "pr" else ("high", "low")
    kind = kind or kinds[0]
    style.choose(f"For {name}, kind", kind, kinds)
    lengths = np.arange(1, 732)

    def per_year(weather: Weather) -> np.ndarray:
        if name == "pr":
            flag = weather.wet.flag(weather.wet.values == (kind == "wet"))
        else:
            z = weather.departures(name)
            flag = z.flag((z.values if kind == "high" else -z.values) > z.sd)
        runs = np.sort(est.run_lengths(flag))
        return (len(runs) - np.searchsorted(runs, lengths)) / (flag.seen.sum() / len(weather.month))

    ax = _frequencies(lengths, *_evaluate(pair, per_year), pen)
    what = {"high": "spells above +1 sd", "low": "spells below -1 sd"}.get(kind, f"{kind} spells")
    label = "spells ≥ length, per year"
    return style.finish(ax, "length (days)", label, _title(pair, name, what))


def exceedances(pair: Comparison, name: str, quantile: float, pen: Pen) -> Figure:
    if not 0 < quantile < 1:
        raise ValueError(f"quantile={quantile} is not between 0 and 1. Try 0.9, or 0.1 for lows.")
    counts = np.arange(len(pair.labels) + 1)

    def per_year(weather: Weather) -> np.ndarray:
        x = weather.departures(name)
        limit = est.quantiles(x, (quantile,), weather.all_year, _once(weather))[0]
        beyond = x.values > limit if quantile >= 0.5 else x.values < limit
        together = beyond.sum(2)[x.seen.any(2)]
        return np.bincount(together, minlength=len(counts)) / weather.n_years

    ax = _frequencies(counts, *_evaluate(pair, per_year), pen)
    side = "above" if quantile >= 0.5 else "below"
    label = f"stations {side} their {100 * quantile:g}% quantile"
    return style.finish(ax, label, "days per year", f"{pair.names[name]}: joint exceedances")


def variogram(pair: Comparison, name: str, bins: int, pen: Pen) -> Figure:
    distance = _distances(pair.position, name)

    def halves(weather: Weather) -> np.ndarray:
        seen, x, squares = (p.reshape(-1, p.shape[2]) for p in weather.departures(name).powers)
        one_sided = squares.T @ seen
        matrix = est.ratio(one_sided + one_sided.T - 2 * x.T @ x, 2 * seen.T @ seen)
        return _binned(distance, matrix[np.triu_indices_from(matrix, 1)], bins)

    ax = _curves(_binned(distance, distance, bins), *_evaluate(pair, halves), pen)
    what = "daily amounts" if name == "pr" else "daily anomalies"
    return _finish_variogram(ax, pair.units[name], f"{pair.names[name]}: variogram of {what}")


def field_variogram(obj: Any, variable: str | None, bins: int, pen: Pen) -> Figure:
    """The variogram of values that have no time axis, averaged over any replicates."""
    ds = as_dataset(obj, "A field")
    name = variable or str(next(iter(ds.data_vars)))
    if name not in ds.data_vars:
        raise ValueError(f"variable={name!r} is not among {', '.join(map(str, ds.data_vars))}.")
    layout, units = find_layout(ds[name]), ds[name].attrs.get("units")
    position = places_of(layout)["position"].values
    values = ds[name].transpose(..., *layout.dims).values.reshape(-1, layout.size)
    valid = np.flatnonzero(np.isfinite(values).any(0))
    if len(valid) > 1500:  # a million pairs are plenty
        valid = np.random.default_rng(0).choice(valid, 1500, replace=False)
    distance = _distances(position[valid], name)
    halves = [_binned(distance, pdist(row[valid, None], "sqeuclidean") / 2, bins) for row in values]
    ax = _curves(_binned(distance, distance, bins), est.finite_mean(np.array(halves), 0), None, pen)
    return _finish_variogram(ax, units, f"{name}: variogram")


def _distances(position: np.ndarray, name: str) -> np.ndarray:
    distance = pdist(position)
    if not np.isfinite(distance).any():
        raise ValueError(f"A variogram of {name} needs two or more places with coordinates.")
    return distance


def _binned(distance: np.ndarray, values: np.ndarray, bins: int) -> np.ndarray:
    """Means over classes of distance that hold equally many pairs."""
    if bins < 1:
        raise ValueError(f"bins={bins} is not a positive number of distance classes.")
    order = np.argsort(distance)[: np.isfinite(distance).sum()]
    classes = np.array_split(order, min(bins, len(order)))
    return np.array([est.finite_mean(values[pairs]) for pairs in classes])


def _finish_variogram(ax: Axes, units: str | None, title: str) -> Figure:
    ax.update_datalim([(0, 0)])
    ax.autoscale_view()
    label = style.with_units("semivariance", units, squared=True)
    return style.finish(ax, "distance (km)", label, title)


def _once(weather: Weather) -> np.ndarray:
    return est.year_weights(weather.n_years)


def _days_in(weather: Weather, months: Sequence[int] | None) -> np.ndarray:
    if months is None:
        return weather.all_year
    if not np.size(months) or not np.isin(months, range(1, 13)).all():
        raise ValueError(f"months={months!r} is not a list of numbers from 1 to 12.")
    return np.isin(weather.month, months)[None]


def _levels(count: int) -> np.ndarray:
    """Probabilities for a Q-Q plot: all of a small sample, else crowded into the tails."""
    if count <= 120:
        return np.linspace(0, 1, count)
    edge = ndtri(0.4 / count)
    return ndtr(np.linspace(edge, -edge, 120))


def _evaluate(
    pair: Comparison, statistic: Callable[[Weather], np.ndarray]
) -> tuple[np.ndarray | None, np.ndarray]:
    observed = None if pair.observed is None else statistic(pair.observed)
    return observed, np.array([statistic(member) for member in pair.members()])


def _band(members: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # months that were never observed
        return np.nanquantile(members, (0.05, 0.5, 0.95), axis=0)


def _curves(
    x: np.ndarray, observed: np.ndarray | None, members: np.ndarray | None, pen: Pen
) -> Axes:
    """The ensemble's mean and 5-95% band under the record's dots."""
    ax, look = pen.start()
    if members is not None and len(members):
        low, _, high = _band(members)
        ax.fill_between(x, low, high, color=look["color"], alpha=0.25, lw=0)
        marker = "o" if observed is None else ""
        ax.plot(x, est.finite_mean(members, 0), marker=marker, ms=3.5, **look)
        if observed is not None and not style.has_observed(ax):
            ax.plot(x, observed, "o", ms=3.5, color=style.OBSERVED, zorder=3, **_RECORD)
    elif observed is not None:  # nothing to compare with, so the pen draws the record
        ax.plot(x, observed, "o-", ms=3.5, **look)
    return ax


_RECORD: dict[str, Any] = {"label": "observed", "gid": "observed"}


def _frequencies(x: np.ndarray, observed: np.ndarray | None, members: np.ndarray, pen: Pen) -> Axes:
    """Curves on a log scale, as far as the record or a typical member goes."""
    assert observed is not None
    reached = np.flatnonzero((observed > 0) | (np.median(members, 0) > 0))
    end = reached[-1] + 2 if len(reached) else 1
    shown = np.where(observed > 0, observed, np.nan)
    shown[np.arange(len(x)) % (1 + end // 45) > 0] = np.nan  # dots, not a thick line
    ax = _curves(x[:end], shown[:end], members[:, :end], pen)
    if (observed > 0).any():
        ax.set_yscale("log")
        ax.set_ylim(bottom=0.4 * observed[observed > 0].min())
    ax.locator_params(axis="x", integer=True)
    return ax


def _diagonal(ax: Axes) -> None:
    box = ax.dataLim
    low, high = min(box.x0, box.y0), max(box.x1, box.y1)
    margin = 0.05 * (high - low) or 0.5
    ax.axline((low, low), slope=1, color=style.GUIDE, lw=0.8, zorder=0)
    ax.set(xlim=(low - margin, high + margin), ylim=(low - margin, high + margin))


def _title(pair: Comparison, name: str, what: str) -> str:
    place = f" at {pair.labels[0]}" if len(pair.labels) == 1 else ""
    return f"{pair.names[name]}{place}: {what}"
