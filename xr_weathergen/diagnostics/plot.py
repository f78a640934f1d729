"""``.wgen.plot``: figures of records, models, simulations and scores."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

from ..cf import meta
from ..cf.places import find_layout
from ..cf.timeline import holds_dates
from . import correlation
from .comparison import Comparison, alone, compare
from .ensemble import Ensemble, as_dataset, is_model
from .figures import fidelity, maps, report, style
from .figures.fidelity import Pen
from .locate import find_place

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Data = xr.Dataset | xr.DataArray


class Plots:
    """Figures. Each call returns the Matplotlib ``Figure``. These options recur:

    obs
        The observations. The simulation is given their gaps, as in ``validate``.
    variable
        By its canonical name or its own. By default, the first.
    place
        A station label, or coordinates such as ``{"lat": 39, "lon": -105}``. By default, all.
    months
        The months to use, from 1 to 12. By default, all.
    label, color, ax
        Call again with the same ``ax`` and another ``label`` to add a second generator.
    """

    def __init__(self, obj: Data) -> None:
        self._obj = obj

    def __call__(self, *args: Any, **options: Any) -> Figure:
        kinds = ", ".join(name for name in vars(Plots) if not name.startswith("_"))
        raise ValueError(f"Choose a kind of plot, as in .wgen.plot.report(obs). They are: {kinds}.")

    def report(
        self, obs: Data, *, terrain: Data | None = None, realizations: int = 10, **options: Any
    ) -> Figure:
        """One page on how well a model or a simulation matches the record.

        A model is simulated at the stations over its fitted period, with ``options`` passed to
        ``simulate``. Of a simulation, the first ``realizations`` members are used.
        """
        style.pyplot()
        sim, heading = self._obj, "Simulation"
        if is_model(sim):
            heading = f"The {sim.attrs.get(meta.METHOD)!r} model"
            stations = Ensemble.of(obs).layout
            if find_layout(sim).is_grid and not stations.is_grid:
                sim = sim.wgen.krige(xr.Dataset(coords=stations.coords))
            sim = sim.wgen.simulate(realizations=realizations, **({"rng": 0} | options))
        pair = compare(Ensemble.of(sim), obs).kept(realizations)
        return report.report(pair, Ensemble.of(obs), terrain, heading)

    def scores(self, *, ax: Any = None) -> Figure:
        """The result of ``validate`` as bars. The grey band is the record's sampling noise."""
        return report.scores(as_dataset(self._obj, "Scores"), ax)

    def network(
        self, terrain: Data | None = None, *, variable: str | None = None, labels: bool = False,
        ax: Any = None,
    ) -> Figure:  # fmt: skip
        """The stations on their terrain, coloured by the share of days observed."""
        return maps.network(Ensemble.of(self._obj), terrain, variable, labels, ax)

    def coverage(self, *, variable: str | None = None, ax: Any = None) -> Figure:
        """The share of days observed, by station and year."""
        return maps.coverage(Ensemble.of(self._obj), variable, ax)

    def annual_cycle(
        self, obs: Data | None = None, *, variable: str | None = None, statistic: str = "mean",
        place: Any = None, label: str | None = None, color: Any = None, ax: Any = None,
    ) -> Figure:  # fmt: skip
        """Monthly "mean" or daily "sd", or rain's "total" or "wet_days", with the 5-95% band."""
        pair, key = self._pair(obs, variable, place)
        return fidelity.annual_cycle(pair, key, statistic, _pen(pair, ax, label, color))

    def qq(
        self, obs: Data, *, variable: str | None = None, place: Any = None,
        network: str | None = None, extreme: str | None = None,
        months: Sequence[int] | None = None, label: str | None = None, color: Any = None,
        ax: Any = None,
    ) -> Figure:  # fmt: skip
        """Simulated against observed quantiles, crowded into the tails.

        ``network`` ("min", "max" or "mean") first reduces each day over the stations, and
        ``extreme`` ("min" or "max") then each year over its days.
        """
        pair, key = self._pair(_needed(obs), variable, place)
        return fidelity.qq(pair, key, network, extreme, months, _pen(pair, ax, label, color))

    def correlations(
        self, obs: Data, *, variable: str | None = None, other: str | None = None,
        months: Sequence[int] | None = None, lag: int = 0, occurrence: bool = False,
        label: str | None = None, color: Any = None, ax: Any = None,
    ) -> Figure:  # fmt: skip
        """Simulated against observed correlation of anomalies, a dot for each pair of stations.

        ``variable`` is paired with ``other`` of ``lag`` days before. Rain enters as amounts, or
        with ``occurrence`` as wet or dry.
        """
        sim = Ensemble.of(self._obj)
        first = sim.key("pr" if occurrence and variable is None else variable)
        second = sim.key(other or first)
        pair = compare(sim, obs, list(dict.fromkeys([first, second])))
        pen = _pen(pair, ax, label, color)
        return fidelity.correlations(pair, first, second, months, lag, occurrence, pen)

    def autocorrelation(
        self, obs: Data | None = None, *, variable: str | None = None, place: Any = None,
        lags: int = 20, label: str | None = None, color: Any = None, ax: Any = None,
    ) -> Figure:  # fmt: skip
        """The autocorrelation of anomalies, or of wet days. It also takes residuals alone."""
        pair, key = self._pair(obs, variable, place)
        return fidelity.autocorrelation(pair, key, lags, _pen(pair, ax, label, color))

    def spells(
        self, obs: Data, *, variable: str | None = None, kind: str | None = None,
        place: Any = None, label: str | None = None, color: Any = None, ax: Any = None,
    ) -> Figure:  # fmt: skip
        """How often spells reach each length: "dry" or "wet", or "high" or "low" beyond 1 sd."""
        variable = "pr" if variable is None and kind in ("dry", "wet") else variable
        pair, key = self._pair(_needed(obs), variable, place)
        return fidelity.spells(pair, key, kind, _pen(pair, ax, label, color))

    def exceedances(
        self, obs: Data, *, variable: str | None = None, quantile: float = 0.9,
        label: str | None = None, color: Any = None, ax: Any = None,
    ) -> Figure:  # fmt: skip
        """How often n stations pass their ``quantile`` at once (downward if below 0.5)."""
        pair, key = self._pair(_needed(obs), variable)
        return fidelity.exceedances(pair, key, quantile, _pen(pair, ax, label, color))

    def variogram(
        self, obs: Data | None = None, *, variable: str | None = None, bins: int = 12,
        label: str | None = None, color: Any = None, ax: Any = None,
    ) -> Figure:  # fmt: skip
        """Semivariance by distance: of daily anomalies, or of values with no time axis."""
        if obs is None and not _has_days(self._obj):
            return fidelity.field_variogram(self._obj, variable, bins, Pen(ax, label, color))
        pair, key = self._pair(obs, variable)
        return fidelity.variogram(pair, key, bins, _pen(pair, ax, label, color))

    def maps(
        self, *, variable: str | None = None, start: Any = None, days: int = 4,
        realization: int = 0, ax: Any = None,
    ) -> Figure:  # fmt: skip
        """A strip of daily maps on one colour scale. Only those days are computed."""
        sim = Ensemble.of(self._obj)
        return maps.strip(sim, sim.key(variable), start, days, realization, ax)

    def correlation_map(
        self, place: Any, day: str = "06-01", *, variable: str | None = None,
        other: str | None = None, ax: Any = None, **options: Any,
    ) -> Figure:  # fmt: skip
        """The correlation of ``variable`` at one place with ``other`` everywhere, around a day.

        A "kleiber" model gives that of its residuals, in closed form. Any other is simulated for
        a fortnight, with ``options`` passed to ``simulate``. Records and simulations serve too.
        """
        ds = as_dataset(self._obj, "A model")
        find = find_layout if is_model(ds) else lambda series: Ensemble.of(series).layout
        index = find_place(find(ds), place)
        ds, index = maps.thinned(ds, find(ds), index, most=30_000)
        if is_model(ds):
            result = correlation.of_model(ds, find(ds), index, day, variable, other, **options)
        else:
            result = correlation.of_series(Ensemble.of(ds), index, day, variable, other)
        field, first, second = result
        return maps.correlation(field, find(ds), index, f"{second} with {first} at +, {day}", ax)

    def parameter(self, name: str | None = None, *, ax: Any = None, **selection: Any) -> Figure:
        """A map of a parameter, beside its uncertainty ``<name>_sd`` if there is one.

        ``selection`` picks along its other dimensions, as in ``month=7``.
        """
        return maps.parameter(self._obj, name, selection, ax)

    def _pair(self, obs: Data | None, variable: Any, place: Any = None) -> tuple[Comparison, str]:
        series = Ensemble.of(self._obj)
        key = series.key(variable)
        return (
            alone(series, key, place) if obs is None else (compare(series, obs, [key], place), key)
        )


def _pen(pair: Comparison, ax: Any, label: str | None, color: Any) -> Pen:
    return Pen(ax, "simulated" if label is None and pair.observed is not None else label, color)


def _needed(obs: Data | None) -> Data:
    return as_dataset(obs, "obs")


def _has_days(obj: Data) -> bool:
    return any(holds_dates(v.variable) and v.size > 1 for v in obj.coords.values())
