"""Cutting places into tiles, and mapping a function over them lazily."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from ..cf.places import Layout, flatten
from .lazy import one_blas_thread
from .lazy_cluster import Parcel

TILE_CELLS = 128 * 128
Chunks = tuple[int, ...]


def split(size: int, length: int) -> Chunks:
    """Chunks of one length and a shorter last one, as Zarr needs."""
    whole, rest = divmod(size, length)
    return (length,) * whole + (rest,) * (rest > 0)


def split_evenly(size: int, longest: int) -> Chunks:
    """As few chunks as ``longest`` allows, with no sliver at the end."""
    return split(size, math.ceil(size / math.ceil(size / longest)))


def default_tiles(sizes: Mapping[Any, int]) -> dict[Any, Chunks]:
    """Near-square tiles. A short dimension leaves its share to the others."""
    tiles, cells = {}, float(TILE_CELLS)
    for done, dim in enumerate(sorted(sizes, key=sizes.__getitem__)):
        side = max(1, round(cells ** (1 / (len(sizes) - done))))
        tiles[dim] = split_evenly(sizes[dim], side)
        cells /= min(side, sizes[dim])
    return {dim: tiles[dim] for dim in sizes}


@dataclass(frozen=True)
class _Tile:
    """One tile's arrays in memory, and the names of those that Dask will supply."""

    heads: Mapping[Hashable, tuple[tuple[Hashable, ...], dict[Any, Any]]]
    arrays: Mapping[Hashable, np.ndarray]
    lazy: Sequence[Hashable]
    coords: frozenset[Hashable]
    attrs: Mapping[Any, Any]
    layout: Layout
    """The layout of all places, with only the names of its coordinates."""

    def load(self, blocks: Sequence[np.ndarray]) -> tuple[xr.Dataset, tuple[int, ...]]:
        """The tile in internal form, and its shape."""
        arrays = {**self.arrays, **dict(zip(self.lazy, blocks, strict=True))}
        data: dict[Hashable, Any] = {}
        coords: dict[Hashable, Any] = {}
        for name, (dims, attrs) in self.heads.items():
            (coords if name in self.coords else data)[name] = (dims, arrays[name], attrs)
        ds = xr.Dataset(data, coords, dict(self.attrs))
        shape = tuple(ds.sizes[dim] for dim in self.layout.dims)
        own = {name: ds.variables[name].to_base_variable() for name in self.layout.coords}
        return flatten(ds, replace(self.layout, shape=shape, coords=own)), shape


def _run(function: Parcel, state: Any, tile: _Tile, *blocks: np.ndarray) -> Any:
    with one_blas_thread():
        return function.value(state, *tile.load(blocks))


def map_tiles(
    function: Callable[[Any, xr.Dataset, tuple[int, ...]], Any],
    state: Any,
    ds: xr.Dataset,
    layout: Layout,
    tiles: Mapping[Any, Chunks],
    label: str,
) -> dask.array.Array:
    """An array whose blocks are the objects ``function(state, tile in internal form, shape)``.

    ``state`` is a Dask ``Delayed``. The tasks are written out one by one, since Dask would fuse
    a blockwise layer into its readers and repeat it for every block of time.
    """
    ds = ds.assign_coords(layout.coords)
    outline = replace(layout, coords=dict.fromkeys(layout.coords))  # type: ignore[arg-type]
    name = f"{label}-{tokenize(function, state.key, ds, dict(tiles))}"
    lazy = {
        key: v.data.rechunk(tuple(tiles.get(dim, -1) for dim in v.dims))
        for key, v in ds.variables.items()
        if v.chunks is not None
    }
    held: dict[Hashable, Any] = {
        key: v.values for key, v in ds.variables.items() if key not in lazy
    }
    heads = {key: (v.dims, v.attrs) for key, v in ds.variables.items()}
    spans = {
        dim: [slice(a, b) for a, b in pairwise(np.cumsum((0, *chunks)))]
        for dim, chunks in tiles.items()
    }
    job, coords = Parcel(function), frozenset(ds.coords)
    tasks: dict[Any, Any] = {}
    for index in np.ndindex(*map(len, tiles.values())):
        at = dict(zip(tiles, index, strict=True))
        window = {dim: spans[dim][i] for dim, i in at.items()}
        arrays = {
            key: values[(*(window.get(dim, slice(None)) for dim in heads[key][0]), ...)]
            for key, values in held.items()
        }
        blocks = [(a.name, *(at.get(dim, 0) for dim in heads[key][0])) for key, a in lazy.items()]
        tile = _Tile(heads, arrays, list(lazy), coords, ds.attrs, outline)
        task = Task((name, *index), _run, job, TaskRef(state.key), tile, *map(TaskRef, blocks))
        tasks[task.key] = task
    graph = HighLevelGraph.from_collections(name, tasks, [state, *lazy.values()])
    meta = np.empty((0,) * len(tiles), object)
    return dask.array.Array(graph, name, tuple(tiles.values()), meta=meta)


def valid_places(tile: xr.Dataset) -> np.ndarray:
    """Where a tile has coordinates, and an elevation if the target has elevations."""
    valid = np.isfinite(tile["position"].values).all(axis=1)
    return valid & np.isfinite(tile["height"].values) if tile.attrs.get("wgen_masked") else valid
