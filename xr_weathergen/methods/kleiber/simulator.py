"""The recursion of equations 1 and 2 at a set of places."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ...cf.calendar import Days
from ...engine.contract import Run, with_burn_in
from ...numerics.noise import normals, stream_of
from .arrays.local_regression import burn_in, recur, steady_response
from .terms import Terms
from .tuning import BLOCK, LONGEST_RUN
from .weather import weather_of


@dataclass(frozen=True)
class Block:
    """Places that are simulated together, with their arrays as the kernel wants them."""

    columns: slice
    position: np.ndarray
    keys: np.ndarray
    nugget: np.ndarray
    memory: np.ndarray
    level: np.ndarray  # (variable, place): the constant part of the mean
    loadings: np.ndarray  # (variable, factor, place): on the forcing, then on the weather


@dataclass(frozen=True)
class Tile:
    """What does not depend on the day or the realization."""

    blocks: list[Block]
    size: int
    used: Any  # picks the factors that the blocks have loadings for
    burn_in: int
    covariates: np.ndarray | None = None  # (day, covariate, place), if they differ by place


@dataclass(frozen=True)
class Correction:
    """What observations add to each day's draw."""

    normals: np.ndarray  # (day, normal)
    nugget: np.ndarray  # (variable, day, observed place)
    keys: np.ndarray  # (observed place,)


CorrectionOf = Callable[[int, int], Correction]  # from the first day's number and the count of days


class Simulator:
    """Unconditional weather, to which a `Correction` can be added."""

    def __init__(self, shared: xr.Dataset, run: Run) -> None:
        self.terms, self.weather, self.run = Terms.of(shared), weather_of(shared), run
        self.centre = shared["covariate_centre"].values if self.terms.covariates else np.empty(0)
        self.streams = [stream_of(f"kleiber nugget {name}") for name in self.terms.names]

    def tile(
        self, position: np.ndarray, keys: np.ndarray, coefficients: np.ndarray, nugget: np.ndarray
    ) -> Tile:
        """Lay out places with coefficients (variable, term, place) and nuggets."""
        known = np.nan_to_num(coefficients)
        memory = self.terms.memory(known)
        level = steady_response(memory, known[:, 0], 0).real + 0 * coefficients[:, 0]
        parts = [slice(start, start + BLOCK) for start in range(0, len(position), BLOCK)]
        forcing = known[:, 1 : self.terms.forcing].astype(np.float32)
        loadings = [forcing[..., part] for part in parts]
        used: Any = slice(None)
        if not self.weather.seasonal:
            for k, part in enumerate(parts):
                loadings[k] = np.hstack([loadings[k], self.weather.loadings(position[part], 0)])
            # Sites that are far from the whole tile have no weight, and leave the product.
            used = np.any([x.any(axis=(0, 2)) for x in loadings], axis=0)
            used[: forcing.shape[1]] = True
        blocks = []
        for part, own in zip(parts, loadings, strict=True):
            arrays = np.nan_to_num(nugget[:, part]), memory[..., part], level[:, part], own[:, used]
            single = (np.array(x, np.float32, order="C") for x in arrays)
            blocks.append(Block(part, position[part], keys[part], *single))
        return Tile(blocks, len(keys), used, burn_in(memory))

    def draw(
        self,
        tile: Tile,
        days: Days,
        realization: int | None,
        correction: CorrectionOf | None = None,
    ) -> np.ndarray:
        """Weather on (variable, day, place), or its mean if there is no realization."""
        longest = max(LONGEST_RUN, 10 * tile.burn_in)
        if len(days) > longest:
            runs = [days[start : start + longest] for start in range(0, len(days), longest)]
            return np.hstack([self.draw(tile, run, realization, correction) for run in runs])
        out = np.empty((len(self.streams), len(days), tile.size), np.float32)
        days = with_burn_in(days, tile.burn_in)
        span, period = (int(days.number[0]), len(days)), self.weather.period[days.doy]
        added = correction(*span) if correction else None
        factors = np.ascontiguousarray(self._factors(days, realization, added)[..., tile.used])
        scale = np.ascontiguousarray(self.weather.nugget_scale[period].T)
        buffers = np.zeros((2, len(out), len(days) * min(BLOCK, tile.size)), np.float32)
        for block in tile.blocks:
            shape = (len(out), len(days), len(block.keys))
            state, noise = (x.ravel()[: math.prod(shape)].reshape(shape) for x in buffers)
            self._force(block, factors, period, state)
            if tile.covariates is not None:
                state += self._local_forcing(block, tile.covariates, days)
            if realization is not None:
                for stream, white in zip(self.streams, noise, strict=True):
                    normals(self.run.seed, realization, stream, *span, block.keys, out=white)
            if added:
                here, there = np.nonzero(block.keys[:, None] == added.keys)
                state[:, :, here] += added.nugget[:, :, there]
            own = block.nugget, block.memory, block.level
            recur(state, noise, scale, *own, out, block.columns.start)
        return out

    def _factors(
        self, days: Days, realization: int | None, correction: Correction | None
    ) -> np.ndarray:
        """The forcing terms and the network's weather, on (variable, day, factor)."""
        count, size, width = len(self.streams), self.weather.size, self.weather.width
        run, forcing = self.run, self.terms.forcing - 1
        covariates = np.zeros((len(days), self.terms.covariates))
        if run.covariate_values is not None:
            covariates = run.covariates(days) - self.centre
        design = self.terms.design(days, run.trend_year(days), covariates)
        factors = np.zeros((count, len(days), forcing + width), np.float32)
        factors[:, :, :forcing] = design[1:].T
        if realization is not None:
            stream, first = stream_of("kleiber network"), int(days.number[0])
            z = normals(run.seed, realization, stream, first, len(days), np.arange(size))
            if correction is not None:
                z += correction.normals
            period = self.weather.period[days.doy]
            for p in np.unique(period):
                rows = np.flatnonzero(period == p)
                factors[:, rows, forcing:] = self.weather.factors(z[rows], p)
        return factors

    def _local_forcing(self, block: Block, covariates: np.ndarray, days: Days) -> np.ndarray:
        rows = np.clip(days.number - self.run.covariate_first_day, 0, len(covariates) - 1)
        effect = block.loadings[:, 2 * self.terms.harmonics :][:, : self.terms.covariates]
        centred = covariates[rows, :, block.columns] - self.centre[:, None]
        return np.einsum("icp,tcp->itp", effect, centred)

    def _force(
        self, block: Block, factors: np.ndarray, period: np.ndarray, state: np.ndarray
    ) -> None:
        if not self.weather.seasonal:
            np.matmul(factors, block.loadings, out=state)
            return
        for p in np.unique(period):
            weights = self.weather.loadings(block.position, p)
            loadings = np.concatenate([block.loadings, weights], axis=1)
            state[:, period == p] = factors[:, period == p] @ loadings
