"""Draws of the network's series given exact values, intervals and gaps.

The series x has the density exp(-e' Q e / 2) summed over days, where e = `whiten`(x) + offset and
Q is the month's precision. Even and odd days take turns. Each turn uses the exact gradient of
that density, so the conditional mean is exact; the weak direct coupling between days of one turn
is left out of the variance.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..jit import inline, kernel
from .network import DECAY, Network, by_month, memory_matrices, whiten, whiten_transposed
from .normal import f32, score, truncated

# Over-relaxation (Adler 1981) of unbounded values, which speeds up long gaps.
_OVERSHOOT = 0.5


@dataclass(frozen=True)
class Density:
    net: Network
    precision: np.ndarray  # (month, series, series) of the innovations
    curvature: np.ndarray  # (month, series, series) precision of one day given all others

    @classmethod
    def of(cls, net: Network, covariance: np.ndarray) -> "Density":
        precision = np.linalg.inv(covariance).astype(f32)
        lag = np.arange(400)
        filters = np.array([lag == 0, lag == 1, *[(1 - d) * d**lag for d in DECAY]])
        mixing = np.linalg.cholesky(filters @ filters.T).astype(f32)
        curvature = precision.copy()
        for m in range(12):
            for effect in np.tensordot(mixing.T, memory_matrices(net, m), 1):
                curvature[m] += effect.T @ (precision[m] @ effect)
        return cls(net, precision, curvature)

    def gradient(self, x: np.ndarray, month: np.ndarray, offset: Any = 0) -> np.ndarray:
        """Of minus the log density."""
        weighted = by_month(self.precision, whiten(self.net, x, month) + offset, month)
        return whiten_transposed(self.net, weighted, month)


@inline
def _move(x: np.ndarray, gradient: np.ndarray, curvature: np.ndarray, i: int, step: Any) -> None:
    x[i] += step
    for j in range(gradient.size):
        gradient[j] += step * curvature[i, j]


@kernel
def _sweep_day(
    x: np.ndarray,
    gradient: np.ndarray,
    curvature: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    uniform: np.ndarray,
    sites: int,
) -> None:
    for i in range(x.size):
        if low[i] < high[i]:
            sd = f32(1) / np.sqrt(curvature[i, i])
            to_mean = -gradient[i] * sd * sd
            if np.isinf(low[i]) and np.isinf(high[i]):
                noise = f32(np.sqrt(1 - _OVERSHOOT**2)) * score(uniform[i])
                step = f32(1 + _OVERSHOOT) * to_mean + sd * noise
            else:
                mean = x[i] + to_mean
                step = to_mean + sd * truncated(
                    (low[i] - mean) / sd, (high[i] - mean) / sd, uniform[i]
                )
            _move(x, gradient, curvature, i, step)

    # One value at a time cannot move a whole correlated field, as on a day that is dry everywhere.
    pull = np.empty(x.size, f32)
    for field in range(x.size // sites):
        pull[:] = 0
        down, up, slope, stiffness = f32(-1e6), f32(1e6), f32(0), f32(0)
        for i in range(field * sites, (field + 1) * sites):
            if high[i] - low[i] > 1e6:
                down, up = max(down, low[i] - x[i]), min(up, high[i] - x[i])
                slope += gradient[i]
                for j in range(x.size):
                    pull[j] += curvature[i, j]
        for i in range(field * sites, (field + 1) * sites):
            if high[i] - low[i] > 1e6:
                stiffness += pull[i]
        if stiffness > 0 and down < up:
            sd, mean = f32(1) / np.sqrt(stiffness), -slope / stiffness
            step = mean + sd * truncated(
                (down - mean) / sd, (up - mean) / sd, uniform[x.size + field]
            )
            for i in range(field * sites, (field + 1) * sites):
                if high[i] - low[i] > 1e6:
                    x[i] += step
            for j in range(x.size):
                gradient[j] += step * pull[j]


@kernel
def _sweep(
    x: np.ndarray,
    gradient: np.ndarray,
    curvature: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    month: np.ndarray,
    days: np.ndarray,
    uniform: np.ndarray,
    sites: int,
) -> None:
    for n, t in enumerate(days):
        _sweep_day(x[t], gradient[t], curvature[month[t]], low[t], high[t], uniform[n], sites)


def uniforms(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Float32 strictly between 0 and 1."""
    return rng.random(shape, f32) * f32(1 - 2e-7) + f32(6e-8)


def turns(
    density: Density, x: np.ndarray, month: np.ndarray, offset: Any = 0
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The even days and then the odd ones, each with the gradient at `x` as it is by then."""
    for turn in range(2):
        # Month by month, so that the curvature stays in the cache.
        days = turn + 2 * np.argsort(month[turn::2], kind="stable")
        yield days, density.gradient(x, month, offset)


def update(
    density: Density,
    x: np.ndarray,
    gradient: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    month: np.ndarray,
    days: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Redraw `days` of `x` in place between its bounds; equal bounds hold a value as it is."""
    fields, size = density.net.own.shape[2:]
    uniform = uniforms(rng, (days.size, size + fields))
    _sweep(x, gradient, density.curvature, low, high, month, days, uniform, size // fields)
