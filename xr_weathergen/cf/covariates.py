"""Covariates, daily, monthly or yearly, brought to the days of a fit or a simulation."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .calendar import Days, date_text, days_of
from .places import Layout, flat_variable
from .timeline import find_time, read_stamps


def read_covariates(
    covariates: Any,
    days: Days,
    *,
    names: Sequence[str] | None = None,
    layout: Layout | None = None,
    needed: np.ndarray | None = None,
) -> xr.DataArray:
    """Covariates on (time, covariate), or (time, covariate, place) if any differs by place.

    Parameters
    ----------
    covariates
        A DataArray, Dataset, pandas Series or DataFrame, a list of named series, or a mapping from
        names to series, to ``{year: value}`` or to constants. A monthly or yearly value holds for
        all its days.
    names
        The covariates of a model, all of which must be there, in their order.
    layout
        The places on which covariates may be given. Without it they depend on time alone.
    needed
        Which days must be covered; all by default. The others take the nearest value.
    """
    series = _by_name(covariates, names)
    needed = np.ones(len(days), bool) if needed is None else needed
    columns = [_on_days(name, value, days, needed, layout) for name, value in series.items()]
    sizes = {dim: n for column in columns for dim, n in column.sizes.items()}
    stacked = xr.Variable.concat([column.set_dims(sizes) for column in columns], "covariate")
    stacked = xr.Variable(stacked.dims, stacked.data).transpose("time", "covariate", ...)
    return xr.DataArray(stacked, {"covariate": list(series)}, name="covariates")


def look_up(covariates: Any, records: xr.Dataset | xr.DataArray) -> Any:
    """Covariates that are given by name, as the records' own variables of those names."""
    names = [covariates] if isinstance(covariates, str) else covariates
    if not (isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)):
        return covariates
    there = records.variables if isinstance(records, xr.Dataset) else records.coords
    if missing := [name for name in names if name not in there]:
        raise ValueError(
            f"covariates= names {missing[0]!r}, which the records do not hold. Add it to them, or "
            "give the series itself."
        )
    return {name: records[name] for name in names}


def _by_name(covariates: Any, names: Sequence[str] | None) -> dict[str, Any]:
    if isinstance(covariates, list | tuple):
        labels = [getattr(series, "name", None) for series in covariates]
        if None not in labels and len(set(labels)) == len(labels):
            covariates = dict(zip(labels, covariates, strict=True))
    if isinstance(covariates, xr.DataArray) and "covariate" in covariates.dims:
        covariates = covariates.to_dataset("covariate")
    if isinstance(covariates, xr.DataArray | pd.Series):
        unnamed = names[0] if names and len(names) == 1 else "covariate"
        covariates = {unnamed if covariates.name is None else covariates.name: covariates}
    if not isinstance(covariates, Mapping | pd.DataFrame):
        raise ValueError(
            f"covariates is a {type(covariates).__name__}, which has no dates. Give a DataArray "
            "or Dataset on time or year, or a mapping from names to such series."
        )
    series = {str(k): v for k, v in covariates.items() if not str(k).endswith(("_bnds", "_bounds"))}
    if not series:
        raise ValueError("covariates is empty. Leave it out, or give at least one series.")
    if missing := [name for name in names or () if name not in series]:
        raise ValueError(
            f"The model needs the covariates {missing}, but got {list(series)}. Add or rename them."
        )
    return series if names is None else {name: series[name] for name in names}


def _as_array(name: str, value: Any) -> xr.DataArray:
    if isinstance(value, Mapping):
        value = pd.Series(value)
    if isinstance(value, pd.Series):
        dim = "year" if value.index.dtype.kind in "iu" else "time"
        value = xr.DataArray(value.to_numpy(), {dim: value.index.to_numpy()}, [dim])
    if not isinstance(value, xr.DataArray) or value.dtype.kind not in "fiub":
        raise ValueError(
            f"The covariate {name!r} is not a dated series of numbers. Give a DataArray on time "
            "or year, a pandas Series, or one number."
        )
    return value


def _keys(name: str, array: xr.DataArray, days: Days) -> tuple[Hashable, np.ndarray, np.ndarray]:
    """The time dimension, and the period that each value and each day belongs to."""
    if "year" in array.dims and "year" in array.coords:
        return "year", array["year"].values.astype(np.int64), days.year
    try:
        time = find_time(array)
        stamps = days_of(read_stamps(time, array[time].variable))
    except ValueError as error:
        raise ValueError(f"The covariate {name!r} needs dates or a year axis. {error}") from None
    dim = array[time].dims[0] if array[time].ndim else time
    step = np.median(np.diff(np.sort(stamps.number))) if len(stamps) > 1 else 1
    if step >= 360:
        return dim, stamps.year, days.year
    if step >= 28:
        return dim, stamps.year * 12 + stamps.month, days.year * 12 + days.month
    if stamps.calendar == days.calendar:
        return dim, stamps.number, days.number
    # Dates, not numbers, carry over between calendars. A day that one lacks takes its neighbour.
    have, want = (d.year * 372 + d.month * 31 + d.day for d in (stamps, days))
    for _ in range(3):
        lacking = ~np.isin(want, have) & (want - days.year * 372 - days.month * 31 > 28)
        want = want - lacking
    return dim, have, want


def _on_days(
    name: str, value: Any, days: Days, needed: np.ndarray, layout: Layout | None
) -> xr.Variable:
    if isinstance(value, Real):
        return xr.Variable("time", _finite(name, needed, days, np.full(len(days), float(value))))
    array = _as_array(name, value)
    dim, have, want = _keys(name, array, days)
    if dim not in array.dims:
        array = array.expand_dims(dim)
    order = np.argsort(have, kind="stable")
    have = have[order]
    if (np.diff(have) == 0).any():
        raise ValueError(
            f"The covariate {name!r} has several values for one day, month or year. Drop the "
            "duplicates, or average them with resample."
        )
    index = np.searchsorted(have, want).clip(max=len(have) - 1)
    if (absent := (have[index] != want) & needed).any():
        first, last = (date_text(n, days.calendar) for n in days.number[absent][[0, -1]])
        raise ValueError(
            f"The covariate {name!r} does not cover {absent.sum()} days from {first} to {last}. "
            "Extend it, or shorten the period."
        )
    variable = _on_places(name, array, dim, layout).astype(float)
    data = variable.data if variable.chunks is None else variable.data.rechunk(-1)
    data = data[order[index]]
    check = partial(_finite, name, needed, days)
    data = check(data) if variable.chunks is None else data.rechunk(-1).map_blocks(check, meta=data)
    return xr.Variable(("time", *variable.dims[1:]), data)


def _on_places(
    name: str, array: xr.DataArray, time: Hashable, layout: Layout | None
) -> xr.Variable:
    array = array.squeeze([dim for dim, n in array.sizes.items() if n == 1 and dim != time])
    extra = [dim for dim in array.dims if dim != time]
    if not extra:
        return array.variable
    if layout is None or not set(extra) <= set(layout.dims):
        raise ValueError(
            f"The covariate {name!r} has the dimension {extra[0]!r} besides time. Select or "
            f"average along it, as in .mean({extra[0]!r})."
        )
    for dim in extra:
        if dim in array.indexes and dim in layout.coords:
            where = array.indexes[dim].get_indexer(layout.coords[dim].values)
            array = array.isel({dim: where[where >= 0]})
        if array.sizes[dim] != layout.sizes[dim]:
            raise ValueError(
                f"The covariate {name!r} has {array.sizes[dim]} of the {layout.sizes[dim]} places "
                f"along {dim!r}. Give it at every place, for example with interp or reindex."
            )
    return flat_variable(array.variable, layout).transpose(time, "place")


def _finite(name: str, needed: np.ndarray, days: Days, values: np.ndarray) -> np.ndarray:
    bad = ~np.isfinite(values)
    if (rows := bad.reshape(len(values), -1).any(axis=1) & needed).any():
        raise ValueError(
            f"The covariate {name!r} is missing (NaN) on {rows.sum()} days, first on "
            f"{date_text(days.number[rows][0], days.calendar)}. Fill them, as with interpolate_na."
        )
    return np.where(bad, 0.0, values)
