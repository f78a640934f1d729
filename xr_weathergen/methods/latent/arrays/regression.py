"""Least squares for the network, from a complete series."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ....lazy.threads import in_parallel
from ....numerics.seasonal import pool
from ..tuning import LONGEST_MEMORY, RUNAWAY_VARIANCE, TO_YEAR
from .network import MEMORIES, Network, memories
from .normal import f32
from .stationary import memory_days


def leading_patterns(series: np.ndarray, count: int) -> np.ndarray:
    """(count, series) eigenvectors, scaled so that each pattern has unit variance."""
    variance, vectors = np.linalg.eigh((series.T @ series).astype(float) / len(series))
    variance, vectors = variance[::-1][:count], vectors.T[::-1][:count]
    vectors = vectors * np.where(vectors @ np.linspace(1, 2, vectors.shape[1]) < 0, -1, 1)[:, None]
    return np.ascontiguousarray(
        vectors * (np.sqrt(variance.clip(0)) / (variance + 1e-3))[:, None], f32
    )


@dataclass(frozen=True)
class Regression:
    """Each site's normal equations: the patterns' memories, then its own, then the responses."""

    patterns: np.ndarray
    annual: np.ndarray  # (site, regressor, regressor + field)
    pooled: np.ndarray  # (month, site, regressor, regressor + field)
    days: int
    pooled_days: np.ndarray  # (month,)

    @classmethod
    def of(
        cls,
        series: np.ndarray,
        month: np.ndarray,
        used: np.ndarray,
        patterns: np.ndarray,
        fields: int,
        weight: np.ndarray,
    ) -> "Regression":
        """From the `used` days, pooling months by `weight`."""
        sites, n_own, n_wide = (
            series.shape[1] // fields,
            MEMORIES * fields,
            MEMORIES * len(patterns),
        )
        own = memories(series).reshape(len(series), n_own + fields, sites)
        wide = memories(series @ patterns.T)[:, :MEMORIES].reshape(-1, n_wide)
        gram = np.zeros((12, sites, n_wide + n_own, n_wide + n_own + fields))

        def add_month(m: int) -> None:
            days = np.flatnonzero(used & (month == m))
            a, b = wide[days], own[days]
            cross = (a.T @ b.reshape(days.size, b.shape[1] * sites)).reshape(n_wide, -1, sites)
            b = np.ascontiguousarray(b.transpose(2, 1, 0))
            gram[m, :, :n_wide, :n_wide] = a.T @ a
            gram[m, :, :n_wide, n_wide:] = cross.transpose(2, 0, 1)
            gram[m, :, n_wide:, :n_wide] = cross[:, :n_own].transpose(2, 1, 0)
            gram[m, :, n_wide:, n_wide:] = b[:, :n_own] @ b.transpose(0, 2, 1)

        in_parallel(add_month, range(12))
        pooled_days = weight @ np.bincount(month[used], minlength=12)
        return cls(patterns, gram.sum(0), pool(weight, gram), int(used.sum()), pooled_days)

    def solve(self, damping: np.ndarray | float = 0.0) -> Network:
        """`damping` is a (site, memory) ridge toward zero, as a share of the memory's variance."""
        sites, n, columns = self.annual.shape
        count, fields, diagonal = len(self.patterns), columns - n, np.arange(n)
        n_wide = MEMORIES * count
        memory = np.r_[np.repeat(range(MEMORIES), count), np.repeat(range(MEMORIES), fields)]
        scale = self.annual[:, diagonal, diagonal] / self.days + 1e-3
        ridge = scale * np.broadcast_to(damping, (sites, MEMORIES))[:, memory]
        # A few days' worth of no effect, more for minor patterns, steadies a short record.
        prior = np.r_[0.1 + 0.5 * (np.arange(n_wide) % count), np.ones(n - n_wide)]
        gram = self.annual[..., :n].copy()
        gram[:, diagonal, diagonal] += scale * prior + ridge * self.days
        annual = np.linalg.solve(gram, self.annual[..., n:])

        days = self.pooled_days[:, None, None]
        to_year = scale * TO_YEAR[memory] * (days + 3000)

        def solve_month(m: int) -> np.ndarray:
            gram = self.pooled[m, ..., :n].copy()
            gram[:, diagonal, diagonal] += to_year[m] + ridge * days[m]
            return np.linalg.solve(gram, self.pooled[m, ..., n:] + to_year[m, ..., None] * annual)

        solved = np.array(in_parallel(solve_month, range(12)))
        solved = solved.transpose(0, 2, 3, 1).reshape(12, n, fields * sites).astype(f32)
        own, response = (
            np.ascontiguousarray(x.reshape(12, MEMORIES, -1, fields * sites))
            for x in (solved[:, n_wide:], solved[:, :n_wide])
        )
        return Network(own, self.patterns, response)

    def solve_stable(self, inflation: Callable[[Network], np.ndarray]) -> Network:
        """The least damped fit that forgets its start within `LONGEST_MEMORY` days.

        Station moves and other breaks in a record look like a memory of many years. `inflation`
        gives each series' variance in a free run, over that in the record.
        """
        steady = self._steady_sites(inflation)[:, None]
        for level in range(40):
            net = self.solve(steady + 0.003 * (1.7**level - 1) * np.array([1e-5, 1e-5, 1e-3, 1]))
            if memory_days(net) <= LONGEST_MEMORY:
                break
        return net

    def _steady_sites(self, inflation: Callable[[Network], np.ndarray]) -> np.ndarray:
        """Each site's damping, so that the variance holds even without the slowest memory.

        A station that reads its neighbours' weather a day late, or was filled from them, gets
        large coefficients that cancel in the record but not in a free run.
        """
        sites = len(self.annual)
        damping = np.zeros(sites)
        for _ in range(24):
            net = self.solve(damping[:, None] + [0, 0, 0, 1e3])
            excess = np.nan_to_num(inflation(net), nan=np.inf).reshape(-1, sites).max(0) - 1
            if excess.max() < RUNAWAY_VARIANCE - 1:
                break
            worst = excess >= 0.5 * excess.max()
            damping[worst] = 2 * damping[worst] + 0.002
        return damping
