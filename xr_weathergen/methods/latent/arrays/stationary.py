"""What a fitted network does in the long run: its covariance, and how fast it forgets."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import linalg

from ....numerics.jit import kernel
from ....numerics.seasonal import MONTH_LENGTH, MONTH_OF_DAY
from ..tuning import DECAY, FORGOTTEN, LONGEST_MEMORY
from .network import MEMORIES, Network, run
from .normal import f32

_SPIN_UP = 240

#: Wraps a long loop, to show how far it has come.
Progress = Callable[[range], Iterable[int]]


def memory_days(net: Network) -> int:
    """Days after which any start has faded to `FORGOTTEN`, or more than `LONGEST_MEMORY`."""
    spin_up = 365
    month = np.resize(MONTH_OF_DAY, spin_up + LONGEST_MEMORY + 365)
    shocks = np.zeros((month.size, net.own.shape[-1]), f32)
    # A shock shared by all series, besides their own, stirs the slow common modes.
    noise = np.random.default_rng(0).standard_normal((spin_up, shocks.shape[1] + 1), f32)
    shocks[:spin_up] = f32(0.5) * (noise[:, 1:] + noise[:, :1])
    shocks[spin_up:] = 1e-20  # keeps the tail away from slow subnormal numbers
    left = np.abs(run(net, shocks, month)[spin_up:]).max(1)
    return int(np.flatnonzero(~(left < FORGOTTEN)).max(initial=0)) + 1


@kernel
def _add_own(own: np.ndarray, state: np.ndarray, out: np.ndarray) -> None:
    _, fields, size = own.shape
    sites = size // fields
    for i in range(size):
        row = out[i]
        for k in range(MEMORIES):
            for source in range(fields):
                weight, past = own[k, source, i], state[k, source * sites + i % sites]
                for j in range(row.size):
                    row[j] += weight * past[j]


@kernel
def _advance(state: np.ndarray, cross: np.ndarray, back: np.ndarray, today: np.ndarray) -> None:
    """Move the memories' covariance (memory, series, memory, series) on by a day.

    `cross` (series, memory, series) is that of today with the memories, and `back` its transpose.
    """
    size = len(today)
    keep = (f32(0), f32(0), f32(DECAY[0]), f32(DECAY[1]))
    take = (f32(1), f32(0), f32(1 - DECAY[0]), f32(1 - DECAY[1]))
    source = (0, 0, 2, 3)
    for i in range(size):
        for a in (1, 0, 2, 3):
            keep_a = f32(1) if a == 1 else keep[a]
            for b in (1, 0, 2, 3):
                keep_b = f32(1) if b == 1 else keep[b]
                old, new = state[source[a], i, source[b]], state[a, i, b]
                left, right, both = cross[i, source[b]], back[source[a], i], today[i]
                for j in range(size):
                    new[j] = keep_a * (keep_b * old[j] + take[b] * right[j]) + take[a] * (
                        keep_b * left[j] + take[b] * both[j]
                    )


def _predictable(
    net: Network, total: Callable[[int, np.ndarray], np.ndarray], progress: Progress
) -> np.ndarray:
    """(month, series, series) covariance of what the past predicts, by the Lyapunov recursion.

    `total` gives a day's whole covariance from its month and that predictable part.
    """
    size = net.own.shape[-1]
    response = net.response.reshape(12, -1, size)

    def expect(m: int, memories: np.ndarray) -> np.ndarray:
        out = response[m].T @ (net.patterns @ memories).reshape(response.shape[1], -1)
        _add_own(net.own[m], memories, out)
        return out

    state = np.zeros((MEMORIES, size, MEMORIES, size), f32)
    sums = np.zeros((12, size, size))
    for day in progress(range(-_SPIN_UP, 365)):
        m = MONTH_OF_DAY[day]
        cross = expect(m, state.reshape(MEMORIES, size, -1))
        back = np.ascontiguousarray(cross.T).reshape(MEMORIES, size, size)
        predictable = expect(m, back)
        predictable = f32(0.5) * (predictable + predictable.T)
        _advance(state, cross.reshape(size, MEMORIES, size), back, total(m, predictable))
        if day >= 0:
            sums[m] += predictable
    return sums / MONTH_LENGTH[:, None, None]


def covariance_by_month(
    net: Network, innovation: np.ndarray, progress: Progress = iter
) -> np.ndarray:
    """(month, series, series) covariance of the series that such innovations drive."""
    added = innovation.astype(f32)
    return _predictable(net, lambda m, predictable: predictable + added[m], progress) + innovation


def innovation_for(
    net: Network, wanted: np.ndarray, residual: np.ndarray, progress: Progress = iter
) -> np.ndarray:
    """The innovations' covariance under which the series have the `wanted` one.

    A regression on a few patterns leaves some persistence in its residuals, and independent
    innovations of their covariance would lose it. In no direction does the result have less than
    half or more than twice the `residual` variance, so it stays positive definite.
    """
    held = wanted.astype(f32)
    needed = wanted - _predictable(net, lambda m, _: held[m], progress)
    out = np.empty_like(residual)
    for m in range(12):
        ratio, directions = linalg.eigh(needed[m], residual[m])
        loadings = residual[m] @ directions
        out[m] = loadings * np.clip(ratio, 0.5, 2) @ loadings.T
    return out
