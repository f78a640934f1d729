"""The plots of ``.wgen.plot`` that set a simulation beside the record."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from textwrap import indent
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

import xarray as xr

from ..cf.options import known_options
from ..cf.timeline import holds_dates
from .comparison import Comparison, alone, compare
from .ensemble import Ensemble, as_dataset
from .figures import fidelity
from .figures.fidelity import Pen

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Data = xr.Dataset | xr.DataArray
P = ParamSpec("P")
T = TypeVar("T")

#: The parts of the docstrings that recur, which stand there as ``{name}`` on a line of their own.
_RECURRING = {
    "obs": """obs : Dataset or DataArray
    The records. The simulation is given their gaps, as in ``validate``.""",
    "optional_obs": """obs : Dataset or DataArray, optional
    The records, whose gaps the simulation is given. Without them, this series is drawn alone.""",
    "variable": """variable : str, optional
    By its canonical name or its own. By default, the first.""",
    "place": """place : label or mapping, optional
    A station, or coordinates such as ``{"lat": 39, "lon": -105}``. By default, all stations.""",
    "months": """months : list of int, optional
    The months to use, from 1 to 12. By default, all.""",
    "pen": """label, color : str, optional
    Of the simulation. Call again with the same ``ax`` and another label to add a generator.""",
    "ax": """ax : Axes, optional
    Where to draw, or a list with one for each panel. By default, a new figure.""",
    "records": """>>> import xr_weathergen as xwg
>>> obs = xwg.sample.stations(4, start="2018", end="2020")""",
    "weather": """>>> import xr_weathergen as xwg
>>> obs = xwg.sample.stations(4, start="2018", end="2020")
>>> weather = obs.wgen.fit().wgen.simulate(realizations=3, rng=1)""",
}


def public_plot(function: Callable[P, T]) -> Callable[P, T]:
    """Fill in the recurring parts of a plot's docstring, and refuse options that it lacks."""
    lines = (function.__doc__ or "").splitlines()
    for i, line in enumerate(lines):
        if (name := line.strip())[:1] == "{":
            lines[i] = indent(_RECURRING[name.strip("{}")], line.removesuffix(name))
    function.__doc__ = "\n".join(lines)
    return known_options(function)


class SeriesPlots:
    """Black dots are observed, and a band holds 5% to 95% of the members."""

    def __init__(self, obj: Data) -> None:
        self._obj = obj

    @public_plot
    def annual_cycle(
        self, obs: Data | None = None, *, variable: str | None = None, statistic: str = "mean",
        place: Any = None, label: str | None = None, color: Any = None, ax: Any = None,
    ) -> Figure:  # fmt: skip
        """A statistic by month, with the band of 5% to 95% of the members.

        Parameters
        ----------
        {optional_obs}
        {variable}
        statistic : {"mean", "sd", "total", "wet_days"}, default "mean"
            The mean, the daily standard deviation, or rain's total in mm or days of 1 mm or more.
        {place}
        {pen}
        {ax}

        Examples
        --------
        {weather}
        >>> figure = weather.wgen.plot.annual_cycle(obs, variable="pr", statistic="total")
        """
        pair, key = self._pair(obs, variable, place)
        return fidelity.annual_cycle(pair, key, statistic, _pen(pair, ax, label, color))

    @public_plot
    def qq(
        self, obs: Data, *, variable: str | None = None, place: Any = None,
        network: str | None = None, extreme: str | None = None,
        months: Sequence[int] | None = None, label: str | None = None, color: Any = None,
        ax: Any = None,
    ) -> Figure:  # fmt: skip
        """Simulated against observed quantiles, crowded into the tails.

        Parameters
        ----------
        {obs}
        {variable}
        {place}
        network : {"min", "max", "mean"}, optional
            First reduces each day over the stations. By default their values are pooled.
        extreme : {"min", "max"}, optional
            Then reduces each year over its days. By default all days count.
        {months}
        {pen}
        {ax}

        Examples
        --------
        {weather}
        >>> figure = weather.wgen.plot.qq(obs, variable="tasmin", network="min")
        """
        pair, key = self._pair(_needed(obs), variable, place)
        return fidelity.qq(pair, key, network, extreme, months, _pen(pair, ax, label, color))

    @public_plot
    def return_levels(
        self, obs: Data, *, variable: str | None = None, place: Any = None,
        extreme: str | None = None, days: int = 1, label: str | None = None, color: Any = None,
        ax: Any = None,
    ) -> Figure:  # fmt: skip
        """The record's annual extremes by return period, in the band of 5% to 95% of the members.

        The k-th most extreme of n years stands at ``(n + 0.12) / (k - 0.44)`` years (Gringorten
        1963). The line ranks the years of all members together, and so reaches beyond the record.

        Parameters
        ----------
        {obs}
        {variable}
        place : label or mapping, optional
            A station, or coordinates such as ``{"lat": 39, "lon": -105}``. By default, the areal
            mean: each day's mean over the stations that report.
        extreme : {"max", "min"}, optional
            By default each year's maximum, but for tasmin its minimum.
        days : int, default 1
            The duration: rain is summed over so many days, and other variables are averaged.
        {pen}
        {ax}

        Examples
        --------
        {weather}
        >>> figure = weather.wgen.plot.return_levels(obs, variable="pr", days=3)
        """
        pair, key = self._pair(_needed(obs), variable, place)
        return fidelity.return_levels(pair, key, extreme, days, _pen(pair, ax, label, color))

    @public_plot
    def correlations(
        self, obs: Data, *, variable: str | None = None, other: str | None = None,
        months: Sequence[int] | None = None, lag: int = 0, occurrence: bool = False,
        label: str | None = None, color: Any = None, ax: Any = None,
    ) -> Figure:  # fmt: skip
        """Simulated against observed correlation of anomalies, a dot for each pair of stations.

        Parameters
        ----------
        {obs}
        {variable}
        other : str, optional
            The variable at the second station. By default, the same.
        {months}
        lag : int, default 0
            The days by which ``other`` comes earlier.
        occurrence : bool, default False
            Whether rain enters as wet or dry, and not as amounts.
        {pen}
        {ax}

        Examples
        --------
        {weather}
        >>> figure = weather.wgen.plot.correlations(obs, variable="tasmin", other="tasmax", lag=1)
        """
        sim = Ensemble.of(self._obj)
        first = sim.key("pr" if occurrence and variable is None else variable)
        second = sim.key(other or first)
        pair = compare(sim, obs, list(dict.fromkeys([first, second])))
        pen = _pen(pair, ax, label, color)
        return fidelity.correlations(pair, first, second, months, lag, occurrence, pen)

    @public_plot
    def autocorrelation(
        self, obs: Data | None = None, *, variable: str | None = None, place: Any = None,
        lags: int = 20, label: str | None = None, color: Any = None, ax: Any = None,
    ) -> Figure:  # fmt: skip
        """The autocorrelation of anomalies, or of wet days. It also takes residuals alone.

        Parameters
        ----------
        {optional_obs}
        {variable}
        {place}
        lags : int, default 20
            The longest lag in days.
        {pen}
        {ax}

        Examples
        --------
        {records}
        >>> figure = obs.wgen.plot.autocorrelation(variable="tasmax", lags=10)
        """
        pair, key = self._pair(obs, variable, place)
        return fidelity.autocorrelation(pair, key, lags, _pen(pair, ax, label, color))

    @public_plot
    def spells(
        self, obs: Data, *, variable: str | None = None, kind: str | None = None,
        place: Any = None, label: str | None = None, color: Any = None, ax: Any = None,
    ) -> Figure:  # fmt: skip
        """How often in a year spells reach each length.

        Parameters
        ----------
        {obs}
        {variable}
        kind : {"dry", "wet", "high", "low"}, optional
            Rain under or from 1 mm, or anomalies beyond 1 sd. By default "dry" or "high".
        {place}
        {pen}
        {ax}

        Examples
        --------
        {weather}
        >>> figure = weather.wgen.plot.spells(obs, kind="dry")
        """
        variable = "pr" if variable is None and kind in ("dry", "wet") else variable
        pair, key = self._pair(_needed(obs), variable, place)
        return fidelity.spells(pair, key, kind, _pen(pair, ax, label, color))

    @public_plot
    def exceedances(
        self, obs: Data, *, variable: str | None = None, quantile: float = 0.9,
        label: str | None = None, color: Any = None, ax: Any = None,
    ) -> Figure:  # fmt: skip
        """How often in a year n stations pass their own quantile on one day.

        Parameters
        ----------
        {obs}
        {variable}
        quantile : float, default 0.9
            Of the anomalies, or of rain. Below 0.5, the days under it are counted.
        {pen}
        {ax}

        Examples
        --------
        {weather}
        >>> figure = weather.wgen.plot.exceedances(obs, variable="tasmin", quantile=0.05)
        """
        pair, key = self._pair(_needed(obs), variable)
        return fidelity.exceedances(pair, key, quantile, _pen(pair, ax, label, color))

    @public_plot
    def variogram(
        self, obs: Data | None = None, *, variable: str | None = None, bins: int = 12,
        label: str | None = None, color: Any = None, ax: Any = None,
    ) -> Figure:  # fmt: skip
        """Semivariance by distance in km: of daily anomalies, or of values with no time axis.

        Parameters
        ----------
        {optional_obs}
        {variable}
        bins : int, default 12
            Classes of distance, with equally many pairs of places.
        {pen}
        {ax}

        Examples
        --------
        {records}
        >>> figure = obs.wgen.plot.variogram(variable="tasmax", bins=3)
        """
        if obs is None and not _has_days(self._obj):
            return fidelity.field_variogram(self._obj, variable, bins, Pen(ax, label, color))
        pair, key = self._pair(obs, variable)
        return fidelity.variogram(pair, key, bins, _pen(pair, ax, label, color))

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
