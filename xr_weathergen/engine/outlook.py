"""Ensembles that follow the chances of a seasonal outlook.

Each member is allotted a third for each variable, and is the first of its own candidates that
falls there. So every member is weather that the model makes anyway, and nothing is adjusted.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..cf.calendar import Days, day_range
from ..cf.meta import output_names
from ..lazy.recent import Recent
from ..numerics.noise import normals, stream_of
from .block import Simulation, Tile, draw_days, prepare_tile
from .periods import parts_of

_THIRDS = ("lower", "middle", "upper")
# Free members that place the terciles: the most, within so many values, and the fewest.
_MOST, _VALUES, _FEWEST = 1500, 100_000_000, 300
# A third that none of this many candidates reaches is out of reach.
_CANDIDATES = 512
# Free members and candidates take realization numbers beyond any that a user can ask for.
_RESERVED = 2**31
_STREAM = stream_of("outlook")
_DAYS_AT_ONCE = 3660


def read_outlook(outlook: Any, model: xr.Dataset) -> dict[str, tuple[float, ...]]:
    """The three chances of each variable, by internal name."""
    if not isinstance(outlook, Mapping) or not outlook:
        raise ValueError(f"outlook={outlook!r} names no variable. Write {{'pr': (0.6, 0.3, 0.1)}}.")
    names = output_names(model.attrs)
    chances = {}
    for name, value in outlook.items():
        key = next((key for key, own in names.items() if own == name), name)
        if not parts_of(key, names):
            raise ValueError(
                f"outlook is for {name!r}, which the model does not have. Its variables are "
                f"{', '.join(names.values())}."
            )
        try:
            three = np.asarray(value, float)
        except (TypeError, ValueError):
            three = np.zeros(0)
        if three.shape != (3,) or not ((three >= 0).all() and abs(three.sum() - 1) < 0.0201):
            raise ValueError(
                f"outlook[{name!r}]={value!r}. Pass the chances of the lower, middle and upper "
                "third, which add up to 1, such as (0.6, 0.3, 0.1)."
            )
        chances[key] = tuple((three / three.sum()).tolist())
    return dict(sorted(chances.items()))


class Outlook:
    """``free`` is the simulation without ``given``, whose terciles these are."""

    def __init__(
        self, simulation: Simulation, free: Simulation, chances: Mapping[str, Any]
    ) -> None:
        self._simulation, self._keys, self._chosen = simulation, list(chances), Recent(1 << 20)
        network = simulation.generator.network()
        shape = (network.sizes["place"],)
        self._tile, tile = (prepare_tile(False, one, network, shape) for one in (simulation, free))
        values = simulation.run.n_days * shape[0] * len(simulation.units)
        count = int(np.clip(_VALUES // values, _FEWEST, _MOST))
        means = np.array([self._means(free, tile, _RESERVED + k) for k in range(count)])
        self._terciles = np.quantile(means, [1 / 3, 2 / 3], axis=0)
        table = np.full((3,) * len(chances), 0.1)
        np.add.at(table, tuple(self._thirds(means).T), 1)
        self._table = _with_margins(table, np.array(list(chances.values())))

    def prepare(self, tile: Tile, local: xr.Dataset) -> None:
        """An outlook is the same at every tile."""

    def draw(self, tile: Tile, days: Days, realization: int) -> np.ndarray:
        chosen = self._chosen.get(realization, lambda: np.array(self._choose(realization)))
        return draw_days(self._simulation, tile, days, int(chosen))

    def _choose(self, realization: int) -> int:
        # Steps of the golden ratio fill the interval evenly, so any run of members has the shares.
        start = normals(self._simulation.run.seed, 0, _STREAM, 0, 1, np.zeros(1)).item()
        at = (start + realization * (np.sqrt(5) - 1) / 2) % 1
        cell = np.searchsorted(np.cumsum(self._table), at * self._table.sum(), side="right")
        wanted = np.unravel_index(cell, self._table.shape)
        for k in range(_CANDIDATES):
            other = _RESERVED + (_MOST + realization * _CANDIDATES + k) % _RESERVED
            candidate = other if k else realization
            if (self._thirds(self._means(self._simulation, self._tile, candidate)) == wanted).all():
                return candidate
        what = " with ".join(
            f"the {_THIRDS[t]} third of {k}" for k, t in zip(self._keys, wanted, strict=True)
        )
        raise ValueError(
            f"None of {_CANDIDATES} draws reached {what}: the given days, or the climate, all but "
            "rule it out. Give that third no chance, or start the period after the given days."
        )

    def _thirds(self, means: np.ndarray) -> np.ndarray:
        return (means[..., None, :] > self._terciles).sum(-2)

    def _means(self, simulation: Simulation, tile: Tile, realization: int) -> np.ndarray:
        """Each variable's mean over the period and the network."""
        run, names = simulation.run, list(simulation.units)
        total, count = np.zeros((2, len(names)))
        for start in range(0, run.n_days, _DAYS_AT_ONCE):
            days = day_range(
                run.first_day + start, min(_DAYS_AT_ONCE, run.n_days - start), run.calendar
            )
            weather = draw_days(simulation, tile, days, realization)
            total += np.nansum(weather, axis=(1, 2), dtype=float)
            count += np.isfinite(weather).sum(axis=(1, 2))
        means = dict(zip(names, total / np.maximum(count, 1), strict=True))
        # A speck of noise breaks the ties between seasons without any rain.
        speck = 1e-9 * float(normals(run.seed, realization, _STREAM, 1, 1, np.zeros(1)).item())
        return (
            np.array([np.mean([means[p] for p in parts_of(key, names)]) for key in self._keys])
            + speck
        )


def _with_margins(table: np.ndarray, margins: np.ndarray) -> np.ndarray:
    """Iterative proportional fitting, which keeps how the variables go together."""
    for _ in range(200):
        for axis, wanted in enumerate(margins):
            turned = np.moveaxis(table, axis, -1)
            turned *= wanted / np.maximum(turned.reshape(-1, 3).sum(0), 1e-300)
    return table
