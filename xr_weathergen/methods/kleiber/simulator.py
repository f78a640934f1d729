"""The recursion of equations 1 and 2 at a set of places."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from ...cf.calendar import Days, day_range
from ...numerics.local_regression import burn_in, recur, steady_response
from ...numerics.noise import normals, stream_of
from ...steps.model import Run
from ...steps.stationwise import with_burn_in
from .terms import Terms
from .weather import weather_of

# The forcing, the noise and the weights of this many places stay in the processor's cache.
_BLOCK = 256


@dataclass(frozen=True)
class Block:
    """Places that are simulated together, with their arrays as the kernel wants them."""

    columns: slice
    position: np.ndarray
    keys: np.ndarray
    level: np.ndarray  # (variable, place): the constant part of the mean
    memory: np.ndarray
    nugget: np.ndarray
    loadings: (
        np.ndarray
    )  # (variable, factor, place): the forcing's coefficients, then the weather's


@dataclass(frozen=True)
class Tile:
    """What does not depend on the day or the realization."""

    blocks: list[Block]
    keys: np.ndarray
    burn_in: int
    covariates: np.ndarray | None = None  # (day, covariate, place), if they differ by place


@dataclass(frozen=True)
class Pull:
    """What observations add to each day's draw."""

    normals: np.ndarray  # (day, normal)
    nugget: np.ndarray  # (variable, day, observed place)
    keys: np.ndarray  # (observed place,)


class Simulator:
    """Unconditional weather, to which a `Pull` can be added."""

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
        blocks = []
        for start in range(0, len(position), _BLOCK):
            part = slice(start, start + _BLOCK)
            loadings = known[:, 1 : self.terms.forcing, part]
            if not self.weather.seasonal:
                weights = self.weather.loadings(position[part], 0)
                loadings = np.concatenate([loadings, weights], axis=1, dtype=np.float32)
            arrays = level[:, part], memory[..., part], np.nan_to_num(nugget[:, part]), loadings
            single = (np.array(x, np.float32, order="C") for x in arrays)
            blocks.append(Block(part, position[part], keys[part], *single))
        return Tile(blocks, keys, burn_in(memory))

    def draw(
        self, tile: Tile, days: Days, realization: int | None, pull: Pull | None = None
    ) -> np.ndarray:
        """Weather on (variable, day, place), or its mean if there is no realization.

        A `pull` covers the burn-in too.
        """
        out = np.empty((len(self.streams), len(days), len(tile.keys)), np.float32)
        days = with_burn_in(days, tile.burn_in)
        period = self.weather.period[days.doy]
        factors = self._factors(days, period, realization, pull)
        scale = np.ascontiguousarray(self.weather.nugget_scale[period].T)
        buffers = np.zeros((2, len(out) * len(days) * _BLOCK), np.float32)
        for block in tile.blocks:
            shape = (len(out), len(days), len(block.keys))
            state, noise = (buffer[: np.prod(shape)].reshape(shape) for buffer in buffers)
            self._force(block, factors, period, state)
            if tile.covariates is not None:
                state += self._local_forcing(block, tile.covariates, days)
            if realization is not None:
                for stream, white in zip(self.streams, noise, strict=True):
                    first = int(days.number[0])
                    normals(
                        self.run.seed, realization, stream, first, len(days), block.keys, out=white
                    )
            if pull is not None:
                here, there = np.nonzero(block.keys[:, None] == pull.keys)
                state[:, :, here] += pull.nugget[:, :, there]
            recur(
                state,
                noise,
                scale,
                block.nugget,
                block.memory,
                block.level,
                out,
                block.columns.start,
            )
        return out

    def days(self, first: int, count: int) -> Days:
        return day_range(first, count, self.run.calendar)

    def _factors(
        self, days: Days, period: np.ndarray, realization: int | None, pull: Pull | None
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
            if pull is not None:
                z += pull.normals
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
