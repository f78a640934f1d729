"""From the time stamps of a file to consecutive days."""

import datetime
import re
from collections.abc import Hashable
from dataclasses import dataclass

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from .axes import is_bounds
from .calendar import Days, date_text, day_numbers, day_range
from .conventions import described
from .variables import TIME_NAMES, plain


@dataclass(frozen=True, eq=False)
class Timeline:
    """The consecutive days that a record spans, and the day (``slot``) of each of its stamps."""

    days: Days
    slot: np.ndarray

    @property
    def is_complete(self) -> bool:
        return len(self.slot) == len(self.days) and bool((np.diff(self.slot) == 1).all())


def _has_time_zone(variable: xr.Variable) -> bool:
    # xarray 2025.1 calls such an index's values objects, and gives them as integers.
    held = variable.to_index() if isinstance(variable, xr.IndexVariable) else variable
    return getattr(held.dtype, "tz", None) is not None


def holds_dates(variable: xr.Variable) -> bool:
    if _has_time_zone(variable):
        return True
    if variable.dtype.kind == "O" and variable.size and variable.chunks is None:
        return isinstance(variable.values.flat[0], cftime.datetime | datetime.date | pd.Period)
    return variable.dtype.kind == "M"


def is_dated(variable: xr.Variable) -> bool:
    """Whether a variable holds dates, decoded or not."""
    return holds_dates(variable) or " since " in str(variable.attrs.get("units", ""))


def find_time(ds: xr.Dataset | xr.DataArray) -> Hashable:
    """The name of the variable that holds the dates."""
    variables = ds.variables if isinstance(ds, xr.Dataset) else ds.coords.variables
    cf, ranks = described(variables), {}
    for name, v in variables.items():
        if v.ndim <= 1 and not is_bounds(name, cf):
            dated, axis = is_dated(v), name in cf.axes.get("T", ())
            if dated or axis or plain(name) in TIME_NAMES:
                ranks[name] = (v.ndim == 0, not dated, -v.size, not axis, v.dims != (name,))
    if not ranks:
        raise ValueError(
            f"Found no time coordinate among the dimensions {tuple(ds.dims)}. Daily records "
            "need one with dates, as in ds.assign_coords(time=pd.date_range(...))."
        )
    return min(ranks, key=ranks.__getitem__)


def read_stamps(name: Hashable, variable: xr.Variable) -> np.ndarray:
    """The dates as datetime64 or cftime, in local time."""
    if not variable.size:
        raise ValueError(f"{name!r} is empty, so there are no days. Check the period selected.")
    if _has_time_zone(variable):
        return pd.DatetimeIndex(variable.to_index()).tz_localize(None).to_numpy()
    values = np.atleast_1d(variable.to_base_variable().compute(scheduler="synchronous").values)
    units = str(variable.attrs.get("units", ""))
    if values.dtype.kind in "fiu" and " since " in units:
        if units.lower().startswith(("month", "year")):
            step = "monthly" if units.lower().startswith("month") else "yearly"
            raise ValueError(
                f"{name!r} counts {units!r}, so the data are {step} or seasonal, not daily. A "
                "weather generator needs daily values."
            )
        calendar = variable.attrs.get("calendar", "standard")
        values = np.asarray(cftime.num2date(values, units, calendar))
    elif values.dtype.kind in "OSUT" and not isinstance(values[0], cftime.datetime):
        texts = [v.decode() if isinstance(v, bytes) else str(v) for v in values.tolist()]
        if wrong := [t for t in texts if not re.match(r"\d{4}-\d\d", t)]:
            raise ValueError(
                f"{name!r} holds {wrong[0]!r}, which is not a date in the form YYYY-MM-DD. "
                "Convert it with pd.to_datetime, giving the format."
            )
        values = np.array([t[:19] for t in texts], dtype="datetime64[s]")
    if values.dtype.kind == "M" and np.isnat(values).any():
        raise ValueError(
            f"{name!r} has {np.isnat(values).sum()} missing dates (NaT). Drop them, as in "
            f"ds.isel({variable.dims[0]}=ds[{name!r}].notnull())."
        )
    return values


def read_timeline(name: Hashable, variable: xr.Variable, *, sparse: bool = False) -> Timeline:
    """Check that the stamps are daily. With ``sparse``, scattered days will do."""
    stamps = read_stamps(name, variable)
    number, calendar = day_numbers(stamps)
    unique = np.unique(number)
    if len(unique) < len(number):
        per_day = len(np.unique(stamps)) / len(unique)
        if per_day > 2:
            raise ValueError(
                f"{name!r} has about {per_day:.0f} stamps a day, so the data are hourly or "
                "sub-daily, not daily. Reduce them first: resample(time='1D') with min() and "
                "max() for temperature and sum() for rain amounts."
            )
    steps = np.diff(unique)
    monthly = len(steps) > 1 and bool(((steps >= 28) & (steps <= 31)).all())
    if monthly or (not sparse and len(steps) and np.mean(steps == 1) < 0.2):
        step = np.median(steps)
        word = "monthly" if 28 <= step <= 31 else "yearly" if step >= 360 else "too sparse"
        raise ValueError(
            f"{name!r} has a step of {step:.0f} days, so the data are {word}, not daily. A "
            "weather generator needs daily values."
        )
    span = int(unique[-1] - unique[0]) + 1
    if span > 100_000 and span > 12 * len(unique):
        raise ValueError(
            f"{name!r} runs from {date_text(unique[0], calendar)} to "
            f"{date_text(unique[-1], calendar)} but has only {len(unique)} days. Correct the "
            "stray dates, or select one period."
        )
    return Timeline(day_range(unique[0], span, calendar), number - unique[0])


def spread(values: np.ndarray, timeline: Timeline, name: Hashable) -> np.ndarray:
    """Values on (place, stamp) to (place, day), NaN where absent. Repeated dates must agree."""
    if timeline.is_complete:
        return values
    slot = timeline.slot
    result = np.full((len(values), len(timeline.days)), np.nan, values.dtype)
    rest = np.arange(len(slot))
    while len(rest):
        _, first = np.unique(slot[rest], return_index=True)
        now = rest[first]
        old, new = result[:, slot[now]], values[:, now]
        if (clash := np.abs(old - new) > 1e-3).any():
            place, k = np.argwhere(clash)[0]
            date = date_text(timeline.days.number[slot[now[k]]], timeline.days.calendar)
            raise ValueError(
                f"{name!r} has conflicting values for the duplicate date {date}: "
                f"{old[place, k]:g} and {new[place, k]:g}. Keep one, as with "
                "ds.drop_duplicates('time'), or reduce sub-daily data with resample(time='1D')."
            )
        result[:, slot[now]] = np.where(np.isnan(old), new, old)
        rest = np.delete(rest, first)
    return result
