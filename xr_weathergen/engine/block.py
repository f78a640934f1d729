"""What happens inside one task of a simulation, for every method."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, is_dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..cf.calendar import Days, day_range
from ..lazy.threads import one_blas_thread
from . import bounds
from .contract import Run
from .given import Observed
from .scenario import Scenario

_LIMITS = {"pr": (0, np.inf), "rsds": (0, np.inf), "hurs": (0, 100), "sfcWind": (0, np.inf)}


@dataclass(frozen=True)
class Simulation:
    """What all tiles of one simulation share."""

    generator: Any
    run: Run
    changes: xr.Dataset
    """The shared variables of the scenario."""
    units: Mapping[str, tuple[float, float]]
    """For each variable, in the generator's order: the factor and offset to the user's units."""
    ordered: bool
    unobserved: Mapping[str, np.ndarray]
    """For a variable that was seen in part of the year only: the other months."""


@dataclass(frozen=True)
class Tile:
    """What all blocks of time and all realizations share at one tile."""

    shape: tuple[int, ...]
    valid: np.ndarray
    prepared: Any = None
    sin_latitude: Any = None
    scenario: Any = None
    observed: Observed | None = None

    def __sizeof__(self) -> int:
        # A scheduler that knows the size sends a tile's blocks to the worker that holds it.
        return _array_bytes(self)


def _array_bytes(item: Any) -> int:
    if is_dataclass(item):
        item = vars(item)
    if isinstance(item, dict):
        item = list(item.values())
    if isinstance(item, list | tuple):
        return sum(map(_array_bytes, item))
    return item.nbytes if isinstance(item, np.ndarray) else 0


def draw_block(
    simulation: Simulation, tile: Tile, first_day: int, n_days: int, realizations: Sequence[int]
) -> list[np.ndarray]:
    """Each variable's weather on (realization, day, *tile), in the user's units."""
    shape = (len(realizations), n_days, *tile.shape)
    if not tile.valid.any():
        return [np.full(shape, np.nan, np.float32) for _ in simulation.units]
    days = day_range(first_day, n_days, simulation.run.calendar)
    with one_blas_thread():
        members = [_member(simulation, tile, days, realization) for realization in realizations]
    weather = members[0][:, None] if len(members) == 1 else np.stack(members, axis=1)
    if tile.valid.all():
        return [x.reshape(shape) for x in weather]
    cells = np.flatnonzero(tile.valid)
    blocks = [np.empty(shape, np.float32) for _ in weather]
    for x, block in zip(weather, blocks, strict=True):
        bounds.spread_out(x.reshape(-1, cells.size), cells, block.reshape(-1, tile.valid.size))
    return blocks


def _member(simulation: Simulation, tile: Tile, days: Days, realization: int) -> np.ndarray:
    generator = simulation.generator
    scenario: Scenario = tile.scenario
    drawn = generator.draw(tile.prepared, days, realization, scenario.wet_days(days))
    drawn = np.require(drawn, np.float32, ["C", "W"])
    weather = dict(zip(simulation.units, drawn, strict=True))

    for name, months in simulation.unobserved.items():
        weather[name][np.isin(days.month, months)] = np.nan
    _repair(weather, tile, days, bounds.sort_pair if simulation.ordered else None)
    if tile.observed is not None:
        tile.observed.write(weather, days, ordered=simulation.ordered)
    if scenario.changes:
        # The repaired baseline is what changes, so that the two differ by the signal alone.
        for name, x in weather.items():
            scenario.apply(x, name, days, partial(generator.mean, tile.prepared, days, name))
        _repair(weather, tile, days, bounds.meet_halfway if simulation.ordered else None)

    for x, (factor, offset) in zip(drawn, simulation.units.values(), strict=True):
        if (factor, offset) != (1, 0):
            bounds.rescale(x, factor, offset)
    return drawn


def _repair(weather: Mapping[str, np.ndarray], tile: Tile, days: Days, order: Any) -> None:
    for name in weather.keys() & _LIMITS.keys():
        bounds.clip(weather[name], *map(np.float32, _LIMITS[name]))
    if "rsds" in weather:
        bounds.below_top_of_atmosphere(weather["rsds"], days.doy, tile.sin_latitude)
    if order is None:
        return
    low, middle, high = (weather.get(name) for name in ("tasmin", "tas", "tasmax"))
    if low is not None and high is not None:
        order(low, high)
    if middle is not None:
        if low is not None:
            bounds.raise_to(middle, low)
        if high is not None:
            bounds.lower_to(middle, high)
