"""The two file formats: laying out an empty file, and filling it block by block."""

import math
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .batches import Region

Places = Sequence[tuple[Hashable, Region]]
# Weather is noise in its low bits: higher levels take twice the time to save a few percent.
_DEFLATE: dict[str, Any] = {"zlib": True, "complevel": 1, "shuffle": True}


def stored_chunks(variable: xr.Variable, nbytes: int) -> tuple[int, ...]:
    """Chunks of at most ``nbytes`` that divide Dask's, so that each is written once."""
    chunks = [lengths[0] for lengths in variable.chunks or ()]
    for axis, length in enumerate(chunks):
        room = max(1, nbytes * length // (variable.dtype.itemsize * math.prod(chunks)))
        chunks[axis] = next(n for n in range(min(room, length), 0, -1) if length % n == 0)
    return tuple(chunks)


def _fill_value(variable: xr.Variable) -> Any:
    return variable.encoding.get("_FillValue", np.nan if variable.dtype.kind == "f" else None)


def start_netcdf(path: Path, loaded: xr.Dataset, streamed: Mapping[Hashable, xr.Variable]) -> None:
    """Write what is in memory, and declare the rest."""
    import netCDF4

    for variable in loaded.variables.values():
        if variable.dtype.kind in "fiu" and variable.size > 100:
            variable.encoding |= _DEFLATE
    loaded.to_netcdf(path, engine="netcdf4")
    with netCDF4.Dataset(path, "a") as file:
        for name, variable in streamed.items():
            for dim, size in variable.sizes.items():
                if dim not in file.dimensions:
                    file.createDimension(str(dim), size)
            file.createVariable(
                str(name),
                variable.dtype,
                tuple(map(str, variable.dims)),
                chunksizes=stored_chunks(variable, 2**22),
                fill_value=_fill_value(variable),
                **_DEFLATE,
            ).setncatts(variable.attrs)


def write_netcdf(path: Path, places: Places, blocks: Sequence[np.ndarray]) -> None:
    import netCDF4

    with netCDF4.Dataset(path, "a") as file:
        file.set_auto_maskandscale(False)
        for (name, region), block in zip(places, blocks, strict=True):
            file[str(name)][region] = block


def require_zarr() -> None:
    try:
        import zarr  # noqa: F401
    except ImportError:
        raise ImportError(
            "Saving to Zarr needs zarr. Install xr_weathergen[zarr], or save to a .nc file."
        ) from None


def start_zarr(path: Path, loaded: xr.Dataset, streamed: Mapping[Hashable, xr.Variable]) -> None:
    """Write what is in memory, and declare the rest."""
    import dask.array
    from numcodecs import Blosc

    ds = loaded.copy()
    for name, variable in streamed.items():
        blank = dask.array.empty(variable.shape, dtype=variable.dtype, chunks=-1)
        encoding = variable.encoding | {"chunks": stored_chunks(variable, 2**26)}
        ds[name] = xr.Variable(variable.dims, blank, variable.attrs, encoding)
    for variable in ds.variables.values():
        variable.encoding["compressors"] = (Blosc("zstd", 1, Blosc.SHUFFLE),)
    # Version 3 has no settled form yet for text, nor for consolidated metadata.
    ds.to_zarr(path, mode="w", zarr_format=2, consolidated=True, compute=False, safe_chunks=False)


def write_zarr(path: Path, places: Places, *blocks: np.ndarray) -> None:
    import zarr

    for (name, region), block in zip(places, blocks, strict=True):
        zarr.open_array(path / str(name), mode="r+", zarr_format=2)[region] = block
