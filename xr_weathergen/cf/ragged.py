"""CF's station layouts in which each station has its own dates (conventions, section 9.3)."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from .axes import STATION_NAMES, find_axes, is_bounds
from .calendar import day_numbers
from .conventions import described
from .declared import PACKING
from .timeline import find_time, is_dated, read_stamps
from .variables import plain


def orthogonal(ds: xr.Dataset) -> xr.Dataset:
    """Contiguous, indexed or incomplete series on (station, time); anything else as it is."""
    for name, variable in ds.variables.items():
        if variable.ndim == 1 and variable.attrs.get("sample_dimension") in ds.dims:
            sample = variable.attrs["sample_dimension"]
            counts = np.nan_to_num(_values(variable)).astype(int).clip(0)
            owner = np.repeat(np.arange(len(counts)), counts)
            return _from_ragged(ds, name, variable.dims[0], sample, owner)
        if variable.ndim == 1 and variable.attrs.get("instance_dimension") in ds.dims:
            owner = np.nan_to_num(_values(variable), nan=-1).astype(int)
            station = variable.attrs["instance_dimension"]
            return _from_ragged(ds, name, station, variable.dims[0], owner)
    dated = {name: v for name, v in ds.variables.items() if is_dated(v)}
    tables = [n for n, v in dated.items() if v.ndim == 2 and not is_bounds(n, described(dated))]
    if not tables or any(name in ds.dims for name in dated):
        return ds
    table = dated[tables[0]]
    located = {dim for n in find_axes(ds, set()).values() for dim in ds[n].dims if ds[n].ndim == 1}
    stations = [dim for dim in table.dims if dim in located or plain(dim) in STATION_NAMES]
    if len(stations) != 1 or any(v.ndim == 1 and v.dims != (*stations,) for v in dated.values()):
        return ds
    dims = table.transpose(*stations, ...).dims
    owner = np.repeat(np.arange(ds.sizes[dims[0]]), ds.sizes[dims[1]])
    return _by_station(ds, tables[0], dims[0], dims, owner)


def _values(variable: xr.Variable) -> np.ndarray:
    """Which row is whose decides the shape, so it is read even from lazy records."""
    return variable.to_base_variable().compute(scheduler="synchronous").values


def _from_ragged(
    ds: xr.Dataset, key: Hashable, station: Hashable, sample: Hashable, owner: np.ndarray
) -> xr.Dataset:
    """``key`` is the variable that says which station is the ``owner`` of each row."""
    time = find_time(ds.drop_vars([n for n, v in ds.variables.items() if v.dims != (sample,)]))
    spare = _values(ds.variables[time][len(owner) :])
    too_many = len(owner) > ds.sizes[sample] or owner.max(initial=0) >= ds.sizes[station]
    if too_many or pd.notna(spare).any():
        raise ValueError(
            f"{key!r} does not describe the {ds.sizes[sample]} rows along {sample!r} and the "
            f"{ds.sizes[station]} stations of this ragged array, as happens after a selection. "
            "Select on the result of ds.wgen.screen(), which has one time axis for all stations."
        )
    owner = np.pad(owner, (0, len(spare)), constant_values=-1)
    return _by_station(ds.drop_vars([key]), time, station, (sample,), owner)


def _by_station(
    ds: xr.Dataset, time: Hashable, station: Hashable, rows: tuple[Hashable, ...], owner: np.ndarray
) -> xr.Dataset:
    """Spread the values that run over the dimensions ``rows`` on (station, time)."""
    dates = ds.variables[time]
    written = _values(dates.transpose(*rows)).ravel()
    used = np.flatnonzero((owner >= 0) & pd.notna(written))
    stamps = read_stamps(time, xr.Variable("row", written[used], dates.attrs))
    table = pd.DataFrame({"owner": owner[used], "when": day_numbers(stamps)[0]})
    if table.duplicated().any():
        # Hours stay apart, and so do repeats of a stamp, for the usual checks to judge.
        table["when"] = np.unique(stamps, return_inverse=True)[1]
    table["repeat"] = table.groupby(["owner", "when"]).cumcount()
    column = table.groupby(["when", "repeat"]).ngroup().to_numpy()
    source = np.full((ds.sizes[station], column.max() + 1), -1)
    source[owner[used], column] = used

    result = ds.drop_dims([rows[-1]])
    for name, variable in ds.data_vars.variables.items():
        if set(variable.dims) == set(rows) and variable.dtype.kind in "fiu" and name != time:
            flat = variable.transpose(*rows).data.reshape(-1)
            values = flat[source.clip(0).ravel()].reshape(source.shape)
            values = np.where(source >= 0, values, np.float32(np.nan))
            encoding = {k: v for k, v in variable.encoding.items() if k in (*PACKING, "dtype")}
            result[name] = xr.Variable((station, "time"), values, variable.attrs, encoding)
    return result.assign_coords(time=stamps[np.unique(column, return_index=True)[1]])
