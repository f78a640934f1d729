"""Saving weather and models: strict CF, compressed, and never half a file."""

import contextlib
import os
import shutil
import sys
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.core import flatten
from tqdm import tqdm

from ...cf.messages import warn
from ...cf.strict import strict
from . import stores
from .batches import Part, Runner, batches_of, keys_of, parts_of

_NETCDF = (".nc", ".nc4", ".netcdf", ".cdf")
_BATCH_BYTES = 2**27


def save(
    obj: xr.Dataset | xr.DataArray,
    path: str | os.PathLike[str],
    *,
    progress: bool = True,
    resume: bool = True,
) -> None:
    """Write NetCDF (``.nc``) or Zarr (``.zarr``), following CF 1.11.

    Lazy data are computed and written a few blocks at a time, on the current Dask scheduler. The
    work is done in the folder ``<path>.partial``, and only a finished file replaces ``path``.

    Parameters
    ----------
    path
        A local path. Its suffix picks the format.
    progress
        Whether a write of more than a second shows a bar.
    resume
        Whether an interrupted Zarr write of the very same data is taken up where it stopped.
    """
    target = _target(path)
    is_zarr = Path(path).suffix.lower() == ".zarr"
    if is_zarr:
        stores.require_zarr()
    ds, tiled = strict(obj)
    with _workshop(target) as folder:
        try:
            made = _write(ds, tiled, folder, is_zarr, progress, resume)
        except BaseException:
            if not (is_zarr and any(folder.glob("*.done"))):
                shutil.rmtree(folder, ignore_errors=True)
            raise
        _replace(made, target, folder / "earlier")
        shutil.rmtree(folder, ignore_errors=True)


def _target(path: str | os.PathLike[str]) -> Path:
    if "://" in str(path):
        raise ValueError(f"{path} is not a local path. Save locally and copy, or use to_zarr.")
    suffix = Path(path).suffix.lower()
    if suffix not in (*_NETCDF, ".zarr"):
        raise ValueError(f"{path} has the suffix {suffix!r}. End it in .nc (NetCDF) or .zarr.")
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        names = {entry.name for entry in target.iterdir()}
        if suffix != ".zarr" or (names and not names & {".zgroup", "zarr.json"}):
            raise ValueError(f"{path} is a folder that is no Zarr store. Choose another name.")
    return target


@contextlib.contextmanager
def _workshop(target: Path) -> Iterator[Path]:
    """The folder for unfinished work, held against other writers of the same path."""
    folder = target.with_name(f"{target.name}.partial")
    if (
        folder.exists()
        and (folder.is_file() or any(folder.iterdir()))
        and not (folder / "lock").exists()
    ):
        raise ValueError(f"{folder} is in the way, and save did not make it. Move it.")
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / "lock", "w") as lock:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise ValueError(
                    f"{target} is being written by another save. Wait, or choose another name."
                ) from None
            except OSError:
                pass  # some cluster file systems have no locks
        else:
            lock.close()  # an open file would keep Windows from removing the folder
        earlier = folder / "earlier"
        if earlier.exists() and not target.exists():
            earlier.rename(target)  # the last save was killed between its two renames
        yield folder


def _replace(made: Path, target: Path, earlier: Path) -> None:
    if made.is_file():
        with open(made, "r+b") as file:
            os.fsync(file.fileno())
    elif target.exists():
        target.rename(earlier)  # a folder cannot be replaced in one step
    try:
        made.replace(target)
    except BaseException:
        if earlier.exists():
            earlier.rename(target)
        raise


def _split(ds: xr.Dataset) -> tuple[xr.Dataset, dict[Hashable, xr.Variable]]:
    """What is written in one go, and the large numeric variables, in regular chunks."""
    streamed = {}
    for name in ds.data_vars:
        variable = ds.variables[name]
        if variable.dtype.kind not in "fiu" or not variable.size:
            continue
        if variable.chunks is None and variable.nbytes > _BATCH_BYTES:
            variable = variable.chunk("auto")
        if variable.chunks is not None and variable.data.npartitions > 1:
            regular = variable.data.rechunk(variable.data.chunksize)
            streamed[name] = variable.copy(data=regular)
    return ds.drop_vars(streamed), streamed


def _write(
    ds: xr.Dataset,
    tiled: Sequence[Hashable],
    folder: Path,
    is_zarr: bool,
    progress: bool,
    resume: bool,
) -> Path:
    """Write the whole file inside ``folder``, and return its path."""
    rest, streamed = _split(ds)
    lazy = {name: v for name, v in rest.variables.items() if v.chunks is not None}
    whole = {name: v.data.rechunk(-1) for name, v in lazy.items()}
    runner = Runner([*whole.values(), *(v.data for v in streamed.values())])
    parts = parts_of(streamed, tiled)
    ends = [keys_of(parts[:1]), keys_of(parts[-1:])]
    if whole:
        keys = [key for array in whole.values() for key in flatten(array.__dask_keys__())]
        for variable, value in zip(lazy.values(), runner.run(keys, ends), strict=True):
            variable.data = np.asarray(value)
    rest = rest.compute()

    # A Dask name stands for the computation, so equal names are the same weather.
    made = folder / (_fingerprint(rest, streamed) if is_zarr and streamed else uuid4().hex)
    tally = made.with_suffix(".done")
    done = int(tally.read_text()) if resume and tally.exists() and made.exists() else 0
    if not done:
        if resume and any(folder.glob("*.done")):
            warn(f"{folder} holds an unfinished write of other data. Starting afresh.")
        _clear(folder)
        (stores.start_zarr if is_zarr else stores.start_netcdf)(made, rest, streamed)

    # Zarr blocks are written by the tasks. NetCDF has one writer, so its blocks come back here.
    batches = batches_of(parts[done:], runner.threads * (8 if is_zarr else 1), _BATCH_BYTES)
    with _bar(folder.stem, parts, done, progress) as bar:
        for batch, following in zip(batches, [*batches[1:], []], strict=False):
            later = [keys_of(following), ends[1]] if following else []
            if is_zarr:
                runner.run(keys_of(batch), later, _zarr_tasks(made, batch))
                done += len(batch)
                (note := made.with_suffix(".note")).write_text(str(done))
                note.replace(tally)
            else:
                places = [place for part in batch for place in part.places]
                stores.write_netcdf(made, places, runner.run(keys_of(batch), later))
            bar.update(sum(part.nbytes for part in batch))
    return made


def _fingerprint(rest: xr.Dataset, streamed: Mapping[Hashable, xr.Variable]) -> str:
    # As text, since a pickle's bytes depend on which equal objects happen to be identical.
    def values(v: xr.Variable) -> Any:
        if v.chunks is not None:
            return v.data.name, v.chunks
        return tokenize(v.values if v.dtype.kind != "O" else repr(v.values.tolist()))

    variables = {**rest.variables, **streamed}
    heads = [(name, v.dims, v.dtype, v.attrs, values(v)) for name, v in variables.items()]
    return tokenize(repr((rest.attrs, heads)))


def _clear(folder: Path) -> None:
    for entry in sorted(folder.iterdir(), key=Path.is_dir):  # the tally goes first
        if entry.is_dir():
            shutil.rmtree(entry, ignore_errors=True)
        elif entry.name != "lock":
            entry.unlink()


def _zarr_tasks(store: Path, batch: Sequence[Part]) -> dict[Any, Any]:
    name = f"save-{uuid4().hex}"
    return {
        (name, i): (partial(stores.write_zarr, store, part.places), *part.keys)
        for i, part in enumerate(batch)
    }


def _bar(name: str, parts: Sequence[Part], done: int, shown: bool) -> tqdm:
    return tqdm(
        desc=f"Saving {name}",
        total=sum(part.nbytes for part in parts),
        initial=sum(part.nbytes for part in parts[:done]),
        unit="B",
        unit_scale=True,
        delay=1,
        mininterval=0.5,
        disable=not shown,
    )
