"""The correlation of one place with all others around a day of the year."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import xarray as xr

from ..cf import meta
from ..cf.calendar import date_span, date_text, days_at
from ..cf.places import Layout
from ..engine.calls import simulate
from ..methods import method_of
from ..numerics.repair import pairwise_correlation
from .ensemble import Ensemble
from .estimators import finite_mean
from .locate import indexers

_HALF_WINDOW = 7


def of_model(
    model: xr.Dataset,
    layout: Layout,
    index: int,
    day: str,
    variable: Any,
    other: Any,
    **options: Any,
) -> tuple[xr.DataArray, str, str]:
    """The correlation on the places' dimensions, and the names of the two variables."""
    names = meta.output_names(model.attrs)
    first = _name(names, variable)
    second = _name(names, other or first)
    if model.attrs.get(meta.METHOD) == "kleiber":
        from ..methods.kleiber import covariance

        place = xr.Dataset(coords=layout.coords).isel(indexers(layout, index))
        matrix = covariance(model, place, day=day, correlation=True, exact=False)
        return matrix.sel(variable=first, variable_2=second, drop=True), first, second
    method = method_of(model, "correlation_map")
    calendar = model.attrs[meta.CALENDAR]
    year = days_at(model.attrs[meta.FIRST_DAY] + model.attrs[meta.N_DAYS] // 2, calendar).year
    centre = date_span(f"{year[0]:04d}-{_checked(day)}", calendar, "day")[0]

    def around(half: int) -> xr.Dataset:
        start, end = (date_text(centre + step, calendar) for step in (-half, half))
        return simulate(model, method, start=start, end=end, **options)

    try:
        sim = around(_HALF_WINDOW)
    except ValueError:  # the window reaches a month that was never observed
        sim = around(0)
    return of_series(Ensemble.of(sim), index, day, first, second)


def of_series(
    series: Ensemble, index: int, day: str, variable: Any, other: Any
) -> tuple[xr.DataArray, str, str]:
    """As `of_model`, from the days within a week of ``day`` in all years and members."""
    first = series.names[series.key(variable)]
    second = series.names[series.key(other or first)]
    calendar, layout = series.days.calendar, series.layout
    centre = days_at(date_span(f"2000-{_checked(day)}", calendar, "day")[0], calendar).doy
    offset = (series.days.doy - centre + 182) % 365 - 182
    stamps = np.flatnonzero(np.abs(offset) <= _HALF_WINDOW)
    if len(stamps) * series.count(series.key(first)) < 30:
        raise ValueError(f"Too few days lie within a week of {day} for a correlation. Give more.")
    window = series.data[list({first, second})].isel({series.time: stamps}).compute()

    def anomalies(name: Any) -> np.ndarray:
        values = window[name].transpose(..., series.time, *layout.dims).values
        values = values.reshape(-1, len(stamps), layout.size).copy()
        for step in np.unique(offset[stamps]):
            same = offset[stamps] == step
            values[:, same] -= finite_mean(values[:, same], (0, 1))
        return values.reshape(-1, layout.size)

    there = anomalies(second)
    here = (there if first == second else anomalies(first))[:, [index]]
    field = pairwise_correlation(here, there, min_days=20)[0]
    return xr.DataArray(field.reshape(layout.shape), dims=layout.dims), str(first), str(second)


def _name(names: dict[str, str], variable: Any) -> str:
    for key, name in names.items():
        if variable in (None, key, name):
            return name
    raise ValueError(f"variable={variable!r} is not in the model ({', '.join(names.values())}).")


def _checked(day: str) -> str:
    if not re.fullmatch(r"\d\d?-\d\d?", str(day)):
        raise ValueError(f"day={day!r} is not a month and a day. Write it as '06-01'.")
    return day
