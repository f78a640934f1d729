"""Estimating the whole hourly model from (hour, place) series."""

from collections.abc import Collection, Mapping

import numpy as np
from scipy.spatial import KDTree

from ...cf.geometry import on_sphere
from .days import PREDICTORS, Frame, day_factors, measured
from .estimators import FEWEST_DAYS, regress
from .fields import Noise
from .fit_curves import fit_curve
from .fit_rain import fit_rain
from .generate import Parameters, draw_variable
from .sample import Sample, by_place_day, daily_values, fill_gaps
from .terms import Factors, Tables, column, combine
from .variables import VARIABLES, passed_on

# km h-1. Each is tried, and the estimate is read off a curve through the results.
_SPEEDS = np.geomspace(8, 400, 11)
# Each place is paired with this many neighbours, up to the km at which showers are unrelated.
_NEIGHBOURS, _REACH = 6, 300


def _fit_normals(prior: Tables, daily: Factors, frame: Frame) -> Tables:
    normals = dict(prior)
    for name in PREDICTORS:
        factors = day_factors(daily, frame, normals)
        known = np.isfinite(x := measured(name, factors))
        columns = np.array([column(term, factors)[known] for term in prior[name]])
        normals[name] = regress(prior[name], [(columns, x[known])], int(known.sum()))
        if known.sum() >= FEWEST_DAYS:
            left = float((x - combine(normals[name], factors))[known].std())
            normals["unexplained"] = normals["unexplained"] | {name: left}
    return normals


def _pairs(position: np.ndarray) -> np.ndarray:
    """(2, pair) indices of neighbouring places."""
    distance, other = KDTree(position).query(position, _NEIGHBOURS + 1, distance_upper_bound=_REACH)
    own, rank = np.nonzero(np.isfinite(distance) & (distance > 0.1))
    return np.unique(np.sort([own, other[own, rank]], axis=0), axis=1)


def _fit_speed(tables: Tables, sample: Sample) -> float:
    """The speed at which neighbours' departures from their days' means correlate as observed."""
    prior, n_places = tables["constants"]["speed"], len(sample.frame.lat)
    position = on_sphere(sample.frame.lat, sample.frame.lon)
    known, pairs = np.isfinite(sample.hours[0]), _pairs(position)
    active = (known & (np.ptp(sample.hours, axis=0) > 0)).reshape(-1, n_places)
    if (active[:, pairs[0]] & active[:, pairs[1]]).any(axis=1).sum() < 3 * FEWEST_DAYS:
        return prior

    def simulate(speed: float, member: int) -> np.ndarray:
        noise = Noise(sample.name, position, speed, 0).factors(member, sample.frame.number)
        return draw_variable(sample.name, tables, {**sample.factors, **noise})

    def correlation(x: np.ndarray) -> float:
        x = np.where(known, x - x.mean(axis=0), 0).reshape(-1, n_places).astype(float)
        products = x.T @ x
        return float(products[*pairs].sum() / np.sqrt(np.diag(products)[pairs].prod(axis=0)).sum())

    made, x = [correlation(simulate(v, k)) for k, v in enumerate(_SPEEDS)], np.log(_SPEEDS)
    smooth = np.maximum.accumulate(np.polynomial.Polynomial.fit(x, made, 3)(x))
    return float(np.exp(np.interp(correlation(sample.hours), smooth, x)))


def _without(tables: Tables, absent: Collection[str]) -> Tables:
    """The tables less the terms with one of the `absent` predictors, of any day."""

    def is_kept(term: str) -> bool:
        return not any(name.partition("_")[0] in absent for name in term.split("*"))

    return {part: {k: x for k, x in table.items() if is_kept(k)} for part, table in tables.items()}


def _fit_variable(prior: Tables, sample: Sample, absent: Collection[str]) -> Tables:
    # A record cannot say how a predictor that it lacks acts, nor what is normal for it.
    tables = (fit_rain if sample.name == "pr" else fit_curve)(_without(prior, absent), sample)
    tables["constants"] = tables["constants"] | {"speed": _fit_speed(tables, sample)}
    return {part: dict.fromkeys(prior[part], 0.0) | tables[part] for part in prior}


def estimate(
    prior: Parameters, series: Mapping[str, np.ndarray], frame: Frame
) -> tuple[Parameters, dict[str, int]]:
    """The parameters, and the usable place-days of each variable. `series` cover whole days."""
    filled = {name: fill_gaps(x, is_rain=name == "pr") for name, x in series.items()}
    daily = daily_values(filled)
    normals = _fit_normals(prior["normals"], daily, frame)
    factors, parameters = day_factors(daily, frame, normals), prior | {"normals": normals}
    counts = {name: int(np.isfinite(x[::24]).sum()) for name, x in filled.items()}
    fitted = [name for name, count in counts.items() if count >= FEWEST_DAYS]
    absent = [predictor for predictor, name in PREDICTORS.items() if name not in fitted]
    for name in VARIABLES:
        hours = None
        if name in fitted:
            hours, is_measured = by_place_day(filled[name]), np.isfinite(by_place_day(series[name]))
            sample = Sample(name, frame, factors, hours, is_measured)
            parameters[name] = _fit_variable(prior[name], sample, absent)
        factors |= passed_on(name, hours, factors)
    return parameters, counts
