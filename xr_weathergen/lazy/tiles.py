"""Cutting places into tiles, and mapping a function over them lazily."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from ..cf import meta
from ..cf.places import Layout, flat_variable, places_of
from .chunks import Chunks, spans, split_evenly
from .tasks import fingerprint, is_lazy
from .threads import one_blas_thread

TILE_CELLS = 128 * 128


def default_tiles(sizes: Mapping[Any, int]) -> dict[Any, Chunks]:
    """Near-square tiles. A short dimension leaves its share to the others."""
    tiles, cells = {}, float(TILE_CELLS)
    for done, dim in enumerate(sorted(sizes, key=sizes.__getitem__)):
        side = max(1, round(cells ** (1 / (len(sizes) - done))))
        tiles[dim] = split_evenly(sizes[dim], side)
        cells /= min(side, sizes[dim])
    return {dim: tiles[dim] for dim in sizes}


@dataclass(frozen=True)
class _Plan:
    """What it takes to put a tile together from its arrays."""

    heads: Mapping[Hashable, tuple[tuple[Hashable, ...], dict[Any, Any]]]
    coords: frozenset[Hashable]
    attrs: Mapping[Any, Any]
    layout: Layout
    """The layout of all places, with only the names of its coordinates."""
    lazy: Sequence[Hashable]
    """The variables whose blocks Dask supplies."""

    def cut(self, arrays: Mapping[Hashable, Any], window: Mapping[Any, slice]) -> dict[Any, Any]:
        return {
            name: values[(*(window.get(dim, slice(None)) for dim in self.heads[name][0]), ...)]
            for name, values in arrays.items()
        }

    def assemble(self, arrays: Mapping[Hashable, Any]) -> tuple[xr.Dataset, tuple[int, ...]]:
        """The tile in internal form, and its shape."""
        variables = {
            name: xr.Variable(dims, arrays[name], attrs)
            for name, (dims, attrs) in self.heads.items()
        }
        own = {name: variables.pop(name) for name in self.layout.coords}
        sizes = {d: n for v in (*own.values(), *variables.values()) for d, n in v.sizes.items()}
        layout = replace(self.layout, shape=tuple(sizes[d] for d in self.layout.dims), coords=own)
        places = places_of(layout, self.attrs)
        renamed = meta.displaced(self.attrs)
        data: dict[Hashable, Any] = {}
        coords = dict(places.variables)
        for name, variable in variables.items():
            if name not in self.coords or set(variable.dims) & set(layout.dims):
                variable = _flat(variable, layout)
            variable.dims = tuple(renamed.get(str(dim), dim) for dim in variable.dims)
            (coords if name in self.coords else data)[renamed.get(str(name), name)] = variable
        return xr.Dataset(data, coords, {**self.attrs, **places.attrs}), layout.shape


def _flat(variable: xr.Variable, layout: Layout) -> xr.Variable:
    lead = variable.ndim - len(layout.dims)
    if variable.dims[lead:] != layout.dims or "time" in variable.dims:
        return flat_variable(variable, layout)
    values = variable.data.reshape((*variable.shape[:lead], layout.size))
    return xr.Variable((*variable.dims[:lead], "place"), values, variable.attrs)


def _run(
    function: Callable[..., Any], plan: _Plan, state: Any, own: Mapping[Any, Any], *blocks: Any
) -> Any:
    arrays = {**own, **dict(zip(plan.lazy, blocks, strict=True))}
    with one_blas_thread():
        return function(state, *plan.assemble(arrays))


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
    name = f"{label}-{tokenize(function, state.key, fingerprint(ds), dict(tiles))}"
    lazy = {
        key: v.data.rechunk(tuple(tiles.get(dim, -1) for dim in v.dims))
        for key, v in ds.variables.items()
        if is_lazy(v)
    }
    held = {key: v.values for key, v in ds.variables.items() if key not in lazy}
    heads = {key: (v.dims, v.attrs) for key, v in ds.variables.items()}
    outline = replace(layout, coords=dict.fromkeys(layout.coords))  # type: ignore[arg-type]
    plan = _Plan(heads, frozenset(ds.coords), ds.attrs, outline, list(lazy))
    slices = {dim: spans(chunks) for dim, chunks in tiles.items()}
    tasks: dict[Any, Any] = {}
    for index in np.ndindex(*map(len, tiles.values())):
        at = dict(zip(tiles, index, strict=True))
        own = plan.cut(held, {dim: slices[dim][i] for dim, i in at.items()})
        blocks = [(a.name, *(at.get(dim, 0) for dim in heads[key][0])) for key, a in lazy.items()]
        key = (name, *index)
        tasks[key] = Task(key, _run, function, plan, TaskRef(state.key), own, *map(TaskRef, blocks))
    graph = HighLevelGraph.from_collections(name, tasks, [state, *lazy.values()])
    empty = np.empty((0,) * len(tiles), object)
    return dask.array.Array(graph, name, tuple(tiles.values()), meta=empty)


def valid_places(tile: xr.Dataset) -> np.ndarray:
    """Where a tile has coordinates, and an elevation if the target has elevations."""
    valid = np.isfinite(tile["position"].values).all(axis=1)
    return valid & np.isfinite(tile["height"].values) if tile.attrs.get(meta.MASKED) else valid
