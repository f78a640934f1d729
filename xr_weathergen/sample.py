"""A synthetic station network and mountain terrain, with known parameters.

Nothing here was observed: the mountains and their weather are made up, for examples and tests.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from .cf.calendar import Days, day_range, parse_period, time_axis
from .cf.geometry import on_sphere
from .cf.layout import find_layout
from .cf.options import known_options
from .cf.output import CONVENTIONS, series_attributes

__all__ = ["parameters", "stations", "terrain"]

_SOUTH, _NORTH, _WEST, _EAST = 44.0, 46.0, 8.0, 11.0
_LAT = {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"}
_LON = {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"}
_ELEVATION = {"standard_name": "surface_altitude", "long_name": "elevation", "units": "m"}

# Each variable's latent normal: autocorrelation after a day, range in km, share of nugget.
_LATENT = {
    "tasmin": (0.65, 500.0, 0.10),
    "tasmax": (0.70, 700.0, 0.05),
    "pr": (0.45, 300.0, 0.05),
    "rsds": (0.30, 400.0, 0.05),
    "hurs": (0.50, 300.0, 0.10),
    "sfcWind": (0.45, 300.0, 0.15),
}
_SHOCK_CORRELATION = np.array(
    [
        [1.00, 0.70, 0.05, -0.05, 0.00, 0.10],
        [0.70, 1.00, -0.30, 0.40, -0.35, -0.05],
        [0.05, -0.30, 1.00, -0.60, 0.55, 0.25],
        [-0.05, 0.40, -0.60, 1.00, -0.60, -0.15],
        [0.00, -0.35, 0.55, -0.60, 1.00, 0.00],
        [0.10, -0.05, 0.25, -0.15, 0.00, 1.00],
    ]
)
_WARMEST = 0.55
_TREND, _TREND_ORIGIN = 0.03, 2005.0
_GAMMA_SHAPE = 0.8


@known_options
def terrain(shape: tuple[int, int] = (60, 90), *, sea: bool = False) -> xr.Dataset:
    """Synthetic mountains, 44 to 46 degrees north and 8 to 11 east, under `stations`.

    Parameters
    ----------
    shape : (int, int), default (60, 90)
        Cells along latitude and longitude. Every shape samples the same mountains.
    sea : bool, default False
        Whether the south-eastern corner, where no station stands, is NaN.

    Returns
    -------
    xarray.Dataset
        ``elevation`` in m on (lat, lon).

    Examples
    --------
    >>> import xr_weathergen as xwg
    >>> xwg.sample.terrain((4, 6))["elevation"].shape
    (4, 6)
    """
    if np.shape(shape) != (2,) or min(shape) < 1:
        raise ValueError(f"shape={shape!r} is no grid. Give two counts of cells, as in (60, 90).")
    north, east = ((np.arange(n) + 0.5) / n for n in shape)
    elevation = _elevation(north[:, None], east)
    if sea:
        elevation[_is_sea(north[:, None], east)] = np.nan
    return xr.Dataset(
        {"elevation": (("lat", "lon"), elevation, _ELEVATION)},
        {
            "lat": ("lat", _SOUTH + (_NORTH - _SOUTH) * north, _LAT),
            "lon": ("lon", _WEST + (_EAST - _WEST) * east, _LON),
        },
        {"Conventions": CONVENTIONS, "title": "Synthetic mountain terrain"},
    )


@known_options
def stations(
    count: int = 16,
    *,
    start: Any = "2001",
    end: Any = "2020",
    variables: Sequence[str] = ("tasmin", "tasmax", "pr"),
    gaps: float = 0.05,
    calendar: str = "standard",
    rng: int = 0,
) -> xr.Dataset:
    """Synthetic daily records of stations in `terrain`, drawn from `parameters`.

    Parameters
    ----------
    count : int, default 16
        The number of stations. A larger network includes the spots of a smaller one.
    start, end : str, int or date, default "2001" and "2020"
        The period, both ends included.
    variables : list of str, default ("tasmin", "tasmax", "pr")
        Any of tasmin, tasmax, pr, rsds, hurs and sfcWind.
    gaps : float, default 0.05
        The expected share of missing values: half in outages of about a month at a station,
        half on single days of one variable. The other values do not depend on it.
    calendar : str, default "standard"
        Any CF calendar.
    rng : int, default 0
        The seed of the weather and the gaps. The stations stay where they are.

    Returns
    -------
    xarray.Dataset
        Series on (time, station) in degC, mm a day, W m-2, % and m s-1.

    Examples
    --------
    >>> import xr_weathergen as xwg
    >>> dict(xwg.sample.stations(3, start="2020", end="2020")["pr"].sizes)
    {'time': 366, 'station': 3}
    """
    variables = [variables] if isinstance(variables, str) else list(variables)
    if not variables or not set(variables) <= set(_LATENT):
        raise ValueError(f"variables={variables!r} is not a choice among {', '.join(_LATENT)}.")
    if count < 1 or not 0 <= gaps < 1:
        raise ValueError(
            f"count={count!r} must be at least 1, and gaps={gaps!r} from 0 to below 1."
        )
    days = day_range(*parse_period(start, end, calendar), calendar)
    network = _network(count)
    truth = parameters(network)
    latent = _latent(network, variables, len(days), rng)
    values = {name: _weather(name, z, days, truth) for name, z in latent.items()}
    values["tasmin"], values["tasmax"] = np.sort([values["tasmin"], values["tasmax"]], axis=0)

    outage = np.random.default_rng([rng, 100]).random((len(days) // 30 + 1, count)) < gaps / 2
    outage = outage.repeat(30, axis=0)[: len(days)]
    for name in variables:
        chance = np.random.default_rng([rng, 101 + list(_LATENT).index(name)]).random(outage.shape)
        series = np.where(outage | (chance < gaps / (2 - gaps)), np.nan, values[name].round(2))
        attrs = series_attributes(name, {}, internal=True)
        network[name] = (("time", "station"), series.astype(np.float32), attrs)
    return network.assign_coords(time=time_axis(days)).assign_attrs(
        Conventions=CONVENTIONS, featureType="timeSeries", title="Synthetic station records"
    )


@known_options
def parameters(places: xr.Dataset) -> xr.Dataset:
    """The true parameters of `stations`, at its stations or on `terrain`.

    Each variable is a function of a standard normal ``z`` that is AR(1) in time with
    ``<name>_autocorrelation``, and whose correlation at a distance of ``d`` km is
    ``(1 - <name>_nugget) exp(-d / <name>_range)``. With ``c = cos(2 pi (year - warmest))`` at the
    decimal ``year``,

    - temperature is ``mean + amplitude c + trend (year - trend_origin) + sd z``;
    - a day is wet when ``z`` is in its top ``pr_wet_share``, and then has 0.1 mm plus a gamma
      amount of shape ``pr_shape``, rising with ``z``, so that wet days average ``pr_wet_mean``.

    Parameters
    ----------
    places : Dataset
        With latitude, longitude and elevation in m.

    Examples
    --------
    >>> import xr_weathergen as xwg
    >>> float(xwg.sample.parameters(xwg.sample.terrain((4, 6)))["tasmax_range"])
    700.0
    """
    layout = find_layout(places)
    if not {"lat", "elevation"} <= set(layout.roles):
        raise ValueError("places needs lat, lon and elevation, as sample.stations() has them.")
    lat, lon, height = (
        np.asarray(layout.flat(role), float).reshape(layout.shape)
        for role in ("lat", "lon", "elevation")
    )
    north, east, km = lat - 45, lon - 9.5, height / 1000
    hollow = 0.6 * np.sin(2.3 * east) * np.cos(2.9 * north)  # what elevation does not explain
    fields = {
        "tasmin_mean": (8.5 - 5.0 * km - 0.6 * north + hollow, "degC"),
        "tasmax_mean": (20.5 - 6.5 * km - 0.8 * north + 0.5 * hollow, "degC"),
        "tasmin_amplitude": (8.5 - 0.5 * km + 0.2 * east, "K"),
        "tasmax_amplitude": (10.5 - 0.8 * km + 0.2 * east, "K"),
        "tasmin_sd": (2.6 + 0.1 * km, "K"),
        "tasmax_sd": (3.2 + 0.1 * km, "K"),
        "pr_wet_share": (0.27 + 0.05 * km - 0.02 * east, "1"),
        "pr_wet_mean": (6.5 + 1.5 * km - 0.5 * east, "mm d-1"),
    }
    constants = {
        "warmest": (_WARMEST, "year"),
        "trend": (_TREND, "K year-1"),
        "trend_origin": (_TREND_ORIGIN, "year"),
        "pr_shape": (_GAMMA_SHAPE, "1"),
    }
    for name, (autocorrelation, distance, nugget) in _LATENT.items():
        constants[f"{name}_autocorrelation"] = (autocorrelation, "1")
        constants[f"{name}_range"] = (distance, "km")
        constants[f"{name}_nugget"] = (nugget, "1")
    data = {name: (layout.dims, v, {"units": units}) for name, (v, units) in fields.items()}
    data |= {name: ((), v, {"units": units}) for name, (v, units) in constants.items()}
    return xr.Dataset(data, layout.coords, {"title": "Parameters of the synthetic weather"})


def _is_sea(north: Any, east: Any) -> Any:
    return np.hypot(north, 1 - east) < 0.22 + 0.02 * np.sin(25 * north)


def _elevation(north: np.ndarray, east: np.ndarray) -> np.ndarray:
    """A range from south-west to north-east, cut by ridges, on the unit square."""
    waves = np.random.default_rng(7)
    relief = np.zeros(np.broadcast_shapes(north.shape, east.shape))
    for octave in range(5):
        wave = np.zeros_like(relief)
        for angle, phase, stretch in waves.uniform(0, 2 * np.pi, (6, 3)):
            along = np.cos(angle) * east + np.sin(angle) * north
            wave += np.sin((9 + stretch) * 1.9**octave * along + phase)
        relief += 0.5**octave * np.exp(-np.abs(wave) / 1.7)
    crest = np.exp(-(((north - 0.3 - 0.55 * east - 0.06 * np.sin(7 * east)) / 0.27) ** 2))
    return (40 + 250 * np.hypot(north, 1 - east) + (0.05 + crest) * 1750 * relief).astype("f4")


def _network(count: int) -> xr.Dataset:
    # Steps of the plastic number spread points evenly; the jitter gives some close pairs.
    k = np.arange(2 * count + 8)[:, None]
    jitter = np.random.default_rng(3).uniform(-0.06, 0.06, (len(k), 2))
    spots = 0.08 + 0.84 * ((0.5 + k * [0.7548776662, 0.5698402910]) % 1) + jitter
    north, east = spots[~_is_sea(*spots.T)][:count].T
    names = [f"S{number:03d}" for number in range(1, count + 1)]
    return xr.Dataset(
        coords={
            "station": ("station", names, {"long_name": "station", "cf_role": "timeseries_id"}),
            "lat": ("station", (_SOUTH + (_NORTH - _SOUTH) * north).round(4), _LAT),
            "lon": ("station", (_WEST + (_EAST - _WEST) * east).round(4), _LON),
            "elevation": ("station", _elevation(north, east).astype(float).round(), _ELEVATION),
        }
    )


def _latent(
    network: xr.Dataset, variables: list[str], n_days: int, rng: int
) -> dict[str, np.ndarray]:
    """Standard normals on (day, station), for both temperatures and whatever else is asked for."""
    position = on_sphere(network["lat"].values, network["lon"].values)
    distance = np.linalg.norm(position[:, None] - position, axis=-1)
    wanted = {"tasmin", "tasmax", *variables}
    used = 1 + max(map(list(_LATENT).index, wanted))
    white = np.random.default_rng([rng, 0]).standard_normal((used, n_days, len(position)))
    mixing = np.linalg.cholesky(_SHOCK_CORRELATION)
    latent = {}
    for row, (name, (autocorrelation, scale, nugget)) in enumerate(_LATENT.items()):
        if name in wanted:
            correlation = (1 - nugget) * np.exp(-distance / scale) + nugget * np.eye(len(position))
            values, vectors = np.linalg.eigh(correlation)
            z = np.tensordot(mixing[row, :used], white, 1) @ (vectors * values**0.5 @ vectors.T)
            z[1:] *= np.sqrt(1 - autocorrelation**2)
            # The recursion by doubling: after each pass z holds twice as many past shocks.
            for lag in 2 ** np.arange(7):
                z[lag:] += autocorrelation**lag * z[:-lag]
            latent[name] = z
    return latent


def _weather(name: str, z: np.ndarray, days: Days, truth: xr.Dataset) -> np.ndarray:
    from scipy import special

    season = np.cos(2 * np.pi * (days.phase[:, None] - _WARMEST))
    if name in ("tasmin", "tasmax"):
        mean, amplitude, sd = (truth[f"{name}_{p}"].values for p in ("mean", "amplitude", "sd"))
        warming = _TREND * (days.decimal_year[:, None] - _TREND_ORIGIN)
        return mean + amplitude * season + warming + sd * z
    if name == "pr":
        rank = special.ndtr(-z) / truth["pr_wet_share"].values
        wet, amount = rank < 1, np.zeros_like(z)
        amount[wet] = special.gammainccinv(_GAMMA_SHAPE, rank[wet]) / _GAMMA_SHAPE
        return wet * (0.1 + amount * (truth["pr_wet_mean"].values - 0.1))
    if name == "rsds":
        clear_sky = 215 + 135 * np.cos(2 * np.pi * (days.phase[:, None] - 0.47))
        return clear_sky * (0.15 + 0.85 * special.ndtr(0.5 + z))
    if name == "hurs":
        return 100 * special.expit(1.1 - 0.3 * season + 0.7 * z)
    return (2.2 + truth["elevation"].values / 1000) * np.exp(0.4 * z - 0.1 * season)
