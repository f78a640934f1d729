"""The Dask arrays of a simulation: one task per tile, block of time and realization.

Dask writes out just the tasks that are asked for.
"""

from __future__ import annotations

from collections.abc import Mapping
from operator import getitem
from typing import Any

import dask.array
import numpy as np
from dask.base import tokenize

from ..lazy.tiles import Chunks
from .block import Simulation, Tile, draw_block


def weather_arrays(
    simulation: Any,
    tiles: dask.array.Array,
    first_day: int,
    members: range,
    chunks: Mapping[Any, Chunks],
    names: list[str],
) -> dict[str, dask.array.Array]:
    """Each variable on (realization, time, *places). ``simulation`` is a Dask ``Delayed``."""
    time = chunks["time"]
    empty = np.empty((0,) * len(chunks), np.float32)
    token = tokenize(tiles.name, repr(members), chunks["realization"], time)
    blocks = dask.array.map_blocks(
        _block,
        tiles,
        simulation,
        axes=(members, range(first_day, first_day + sum(time))),
        lengths=(chunks["realization"][0], time[0]),
        new_axis=[0, 1],
        chunks=tuple(chunks.values()),
        meta=empty,
        name=f"weather-{token}",
    )
    return {
        name: blocks.map_blocks(getitem, i, meta=empty, name=f"{name}-{token}")
        for i, name in enumerate(names)
    }


def _block(
    tile: Tile,
    simulation: Simulation,
    *,
    axes: tuple[range, range],
    lengths: tuple[int, int],
    block_id: tuple[int, ...] = (),
) -> list[np.ndarray]:
    members, days = (
        axis[i * length : (i + 1) * length]
        for i, length, axis in zip(block_id, lengths, axes, strict=False)
    )
    return draw_block(simulation, tile, days[0], len(days), members)
