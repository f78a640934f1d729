"""What a fitted network does in the long run: its covariance, and how fast it forgets."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import linalg

from ....numerics.jit import kernel
from ....numerics.seasonal import MONTH_LENGTH, MONTH_OF_DAY
from ..tuning import DECAY, FORGOTTEN, LONGEST_MEMORY
from .network import MEMORIES, Network, run
from .normal import f32

# Days of spin-up: from a state of zeros, and from the end of an earlier year.
_COLD_START, _WARM_START = 180, 45
# Each memory keeps so much of which memory, and takes so much of today.
_KEEP, _SOURCE = np.array([0, 1, *DECAY], f32), np.array([0, 0, 2, 3])
_TAKE = 1 - _KEEP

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
def _advance(state: np.ndarray, cross: np.ndarray, back: np.ndarray, today: np.ndarray) -> None:
    """Move the memories' covariance (series, memory, memory, series) on by a day.

    `cross` (series, memory, series) is that of today with the memories, and `back` its transpose.
    """
    for i in range(len(today)):
        # The day before yesterday takes yesterday's place, so it goes first.
        for a in (1, 0, 2, 3):
            for b in (1, 0, 2, 3):
                old, new = state[i, _SOURCE[a], _SOURCE[b]], state[i, a, b]
                left, right, both = cross[i, _SOURCE[b]], back[i, _SOURCE[a]], today[i]
                keep_a, keep_b, take_a, take_b = _KEEP[a], _KEEP[b], _TAKE[a], _TAKE[b]
                for j in range(new.size):
                    past = keep_b * old[j] + take_b * right[j]
                    new[j] = keep_a * past + take_a * (keep_b * left[j] + take_b * both[j])


@kernel
def _add_own(own: np.ndarray, memories: np.ndarray, out: np.ndarray) -> None:
    """`own` is (series, field, memory), and `memories` (series, memory, column)."""
    fields = own.shape[1]
    for i in range(len(own)):
        row = out[i]
        for source in range(fields):
            past = memories[i - i % fields + source]
            a, b, c, d = own[i, source, 0], own[i, source, 1], own[i, source, 2], own[i, source, 3]
            for j in range(row.size):
                row[j] += a * past[0, j] + b * past[1, j] + c * past[2, j] + d * past[3, j]


class Covariances:
    """(month, series, series) covariances of a network, by the Lyapunov recursion."""

    def __init__(self, net: Network, progress: Progress = iter) -> None:
        fields, size = net.own.shape[2:]
        # By site and then by field, so that a site's own memories lie side by side.
        self._order = np.arange(size).reshape(fields, -1).T.ravel()
        self._own = np.ascontiguousarray(net.own[..., self._order].transpose(0, 3, 2, 1))
        self._patterns = np.ascontiguousarray(net.patterns[:, self._order])
        response = net.response[..., self._order].transpose(0, 3, 2, 1)
        self._response = np.ascontiguousarray(response).reshape(12, size, -1)
        self._state = np.zeros((size, MEMORIES, MEMORIES, size), f32)
        self._progress, self._spin_up = progress, _COLD_START

    def _expect(self, m: int, memories: np.ndarray) -> np.ndarray:
        """Today's expectation from (series, memory, ...) values, on (series, ...)."""
        wide = self._patterns @ memories.reshape(len(memories), -1)
        out = self._response[m] @ wide.reshape(self._response.shape[2], -1)
        _add_own(self._own[m], memories.reshape(len(memories), MEMORIES, -1), out)
        return out

    def _predictable(self, given: np.ndarray, is_total: bool) -> np.ndarray:
        """Of what the past predicts, `given` that of the series or that of the innovations."""
        size, order = len(self._state), self._order
        given = np.ascontiguousarray(given[:, order[:, None], order], f32)
        sums, back = np.zeros(given.shape), np.empty((size, MEMORIES, size), f32)
        for day in self._progress(range(-self._spin_up, 365)):
            m = MONTH_OF_DAY[day]
            cross = self._expect(m, self._state).reshape(size, MEMORIES, size)
            for start in range(0, size, 32):  # in strips that stay in the cache
                back[..., start : start + 32] = cross[start : start + 32].T
            predictable = self._expect(m, back)
            predictable = f32(0.5) * (predictable + predictable.T)
            _advance(self._state, cross, back, given[m] if is_total else given[m] + predictable)
            if day >= 0:
                sums[m] += predictable
        self._spin_up, order = _WARM_START, order.argsort()
        return sums[:, order[:, None], order] / MONTH_LENGTH[:, None, None]

    def of_series(self, innovation: np.ndarray) -> np.ndarray:
        """That of the series which such innovations drive."""
        return self._predictable(innovation, is_total=False) + innovation

    def of_innovations(self, wanted: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """That under which the series have the `wanted` one.

        A regression on a few patterns leaves some persistence in its residuals, and independent
        innovations of their covariance would lose it. In no direction does the result have less
        than half or more than twice the `residual` variance, so it stays positive definite.
        """
        needed = wanted - self._predictable(wanted, is_total=True)
        out = np.empty_like(residual)
        for m in range(12):
            ratio, directions = linalg.eigh(needed[m], residual[m])
            loadings = residual[m] @ directions
            out[m] = loadings * np.clip(ratio, 0.5, 2) @ loadings.T
        return out
