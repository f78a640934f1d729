"""Mapping a function over windows of lazy arrays, with margins and with chunks of its own.

Dask's ``rechunk`` and ``map_overlap`` write out several tasks for each chunk of each input before
anything is computed. Here a block is one task, which is only made when it is asked for.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import partial
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer
from dask.task_spec import List, Task, TaskRef

from .chunks import Chunks
from .threads import one_blas_thread

Window = dict[Hashable, slice]


class _Blocks(Layer):
    """The tasks of one array, made from their index on demand."""

    has_legacy_tasks = False

    def __init__(self, name: str, shape: tuple[int, ...], make: Callable[[Any], Task]) -> None:
        super().__init__()
        self._name, self._shape, self._make = name, shape, make

    def __contains__(self, key: Any) -> bool:
        return isinstance(key, tuple) and key[0] == self._name

    def __getitem__(self, key: Any) -> Task:
        if key not in self:
            raise KeyError(key)
        return self._make(key)

    def __iter__(self) -> Iterator[Any]:
        return itertools.product([self._name], *map(range, self._shape))

    def __len__(self) -> int:
        return int(np.prod(self._shape))

    def is_materialized(self) -> bool:
        return False

    def get_output_keys(self) -> set[Any]:
        return set(self)

    def cull(self, keys: set[Any], all_hlg_keys: Any) -> tuple[Layer, dict[Any, set[Any]]]:
        tasks = {key: self[key] for key in keys if key in self}
        needs = {key: set(task.dependencies) for key, task in tasks.items()}
        return MaterializedLayer(tasks, annotations=self.annotations), needs


def _edges(chunks: Chunks) -> np.ndarray:
    return np.cumsum((0, *chunks))


def _cuts(edges: np.ndarray, span: slice) -> dict[int, slice]:
    """The part of `span` in each chunk that it touches."""
    start, stop, _ = span.indices(int(edges[-1]))
    touched = range(edges.searchsorted(start, "right") - 1, edges.searchsorted(stop))
    return {i: slice(max(start - int(edges[i]), 0), stop - int(edges[i])) for i in touched}


def _task(
    job: Callable[..., Any],
    state: Any,
    inputs: Mapping[Any, tuple[str, dict[Hashable, np.ndarray]]],
    edges: Mapping[Hashable, np.ndarray],
    margins: Mapping[Hashable, int],
    key: Any,
) -> Task:
    window = {
        dim: slice(int(along[i]), int(along[i + 1]))
        for (dim, along), i in zip(edges.items(), key[1:], strict=True)
    }
    wide = window | {
        dim: slice(max(window[dim].start - n, 0), window[dim].stop + n)
        for dim, n in margins.items()
    }
    plan, blocks = {}, []
    for label, (name, own) in inputs.items():
        cuts = [_cuts(along, wide.get(dim, slice(None))) for dim, along in own.items()]
        plan[label] = {dim: list(cut.values()) for dim, cut in zip(own, cuts, strict=True)}
        blocks.append(List(*(TaskRef((name, *index)) for index in itertools.product(*cuts))))
    return Task(key, partial(_run, window, plan), job, TaskRef(state), *blocks)


def _run(
    window: Window, plan: Mapping[Any, Any], job: Callable[..., Any], state: Any, *blocks: Any
) -> Any:
    variables = {}
    for (label, cuts), chunks in zip(plan.items(), blocks, strict=True):
        pieces = np.empty([len(along) for along in cuts.values()], object)
        for i, (chunk, cut) in enumerate(
            zip(chunks, itertools.product(*cuts.values()), strict=True)
        ):
            pieces.flat[i] = np.asarray(chunk)[cut]
        variables[label] = xr.Variable(tuple(cuts), np.block(pieces.tolist()))
    with one_blas_thread():
        return job(state, variables, window)


def map_windows(
    function: Callable[[Any, dict[Any, xr.Variable], Window], Any],
    state: Any,
    variables: Mapping[Any, xr.Variable],
    chunks: Mapping[Hashable, Chunks],
    margins: Mapping[Hashable, int],
    label: str,
) -> dask.array.Array:
    """An array of these `chunks`, whose blocks are ``function(state, variables, window)``.

    ``state`` is a Dask ``Delayed``. The Dask-backed `variables` arrive cut to the block's window,
    with the `margins` on both sides where the data go on. Dimensions without chunks arrive whole.
    """
    inputs = {
        key: (v.data.name, {dim: _edges(along) for dim, along in v.chunksizes.items()})
        for key, v in variables.items()
    }
    arrays = [v.data for v in variables.values()]
    heads = [(key, v.dims) for key, v in variables.items()]
    name = f"{label}-{tokenize(function, state.key, arrays, heads, dict(chunks), dict(margins))}"
    edges = {dim: _edges(along) for dim, along in chunks.items()}
    make = partial(_task, function, state.key, inputs, edges, margins)
    layer = _Blocks(name, tuple(map(len, chunks.values())), make)
    graph = HighLevelGraph.from_collections(name, layer, [state, *arrays])
    meta = np.empty((0,) * len(chunks), object)
    return dask.array.Array(graph, name, tuple(chunks.values()), meta=meta)
