"""A stationary Gaussian series at a set of gauges: its gaps, its censored values, its kriging.

Like the search neighbourhood of sequential simulation, each day sees every gauge on the `REACH`
days before and after it.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse.linalg import LinearOperator, cg

from ....numerics.jit import inline, kernel
from ..tuning import REACH


def _padded(values: NDArray) -> NDArray:
    out = np.zeros((len(values) + 2 * REACH, values.shape[1]), values.dtype)
    out[REACH:-REACH] = values
    return out


def _windows(values: NDArray) -> NDArray:
    """Each day's values beside those of the days within reach; zeros beyond the ends."""
    padded = _padded(values)
    return np.hstack([padded[lag : lag + len(values)] for lag in range(2 * REACH + 1)])


class GaugeSeries:
    """A series of mean zero with the (lag, gauge, gauge) `covariance`, at lags 0 to 2 `REACH`."""

    def __init__(self, covariance: NDArray) -> None:
        self._covariance = covariance
        self._size = n = covariance.shape[1]
        # The autoregression on REACH days has a banded precision; `_band` is one day's rows.
        last = np.eye((REACH + 1) * n, n, -REACH * n)
        row = cho_solve(cho_factor(self._stacked(REACH + 1)), last)
        joint = row @ np.linalg.solve(row[-n:], row.T)
        self._band = np.zeros((n, (2 * REACH + 1) * n))
        for day in range(REACH + 1):
            start = (REACH - day) * n
            self._band[:, start : start + len(joint)] += joint[day * n : (day + 1) * n]
        self._same_day = self._band[:, REACH * n : (REACH + 1) * n]

    def _stacked(self, days: int) -> NDArray:
        return np.block([[self._covariance[abs(i - j)] for j in range(days)] for i in range(days)])

    @cached_property
    def _window_factor(self) -> tuple[NDArray, bool]:
        return cho_factor(self._stacked(2 * REACH + 1))

    @cached_property
    def _day_covariance(self) -> NDArray:
        return np.linalg.inv(self._same_day)

    def dual_weights(self, values: NDArray) -> NDArray:
        """Weights on (day, lag 0 to `REACH`, gauge) for complete (day, gauge) values.

        Their sum of products with a target's covariances is its simple kriging estimate.
        """
        weights = cho_solve(self._window_factor, _windows(values).T, check_finite=False).T
        weights = weights.reshape(len(values), -1, self._size)
        folded = weights[:, REACH:].copy()
        folded[:, 1:] += weights[:, REACH - 1 :: -1]
        return folded

    def fill(self, values: NDArray) -> NDArray:
        """Replace each NaN of (day, gauge) values by its conditional mean."""
        gap = np.isnan(values)
        filled = np.where(gap, 0.0, values).astype(np.float64)
        if not gap.any():
            return filled
        columns = gap.any(0)
        band = np.ascontiguousarray(self._band[columns][:, np.tile(columns, 2 * REACH + 1)].T)
        inner, blank = gap[:, columns], gap.all(1)
        diagonal = np.diag(self._same_day)[columns]

        def spread(x: NDArray) -> NDArray:
            out = np.zeros(inner.shape)
            out[inner] = x
            return out

        def precondition(x: NDArray) -> NDArray:
            full = spread(x)
            out = full / diagonal
            if blank.any():
                out[blank] = full[blank] @ self._day_covariance
            return out[inner]

        shape = (int(gap.sum()),) * 2
        filled[gap] = cg(
            LinearOperator(shape, lambda x: (_windows(spread(x)) @ band)[inner], dtype=float),
            -(_windows(filled) @ self._band.T)[gap],
            M=LinearOperator(shape, precondition, dtype=float),
            rtol=1e-4,
            maxiter=500,
        )[0]
        return filled

    def sample(
        self, start: NDArray, upper: NDArray, sweeps: int, rng: np.random.Generator
    ) -> NDArray:
        """Gibbs sweeps from `start` over the values that have an `upper` bound.

        The bound is infinite for a gap, and NaN for a value that is known.
        """
        free = ~np.isnan(upper)
        state = _padded(np.fmin(start, upper).astype(np.float32))
        band = self._band.astype(np.float32)
        together = free.astype(np.float32) @ band
        upper = np.ascontiguousarray(upper, np.float32)
        count = int(free.sum()) + len(free)
        for _ in range(sweeps):
            _sweep(state.ravel(), upper, band, together, rng.random(count))
        return state[REACH:-REACH]


@inline
def _draw_below(bound: float, uniform: float) -> float:
    """A standard normal below `bound`, by the inverse distribution function."""
    if bound < -8:
        return bound - math.log(uniform + 1e-17) / bound
    p = (uniform + 1e-17) * 0.5 * math.erfc(-bound / math.sqrt(2))
    # Abramowitz and Stegun 26.2.23, good to 4.5e-4, which is far below the sampling noise.
    t = math.sqrt(-2 * math.log(max(min(p, 1 - p), 1e-40)))
    x = t - (2.515517 + t * (0.802853 + t * 0.010328)) / (
        1 + t * (1.432788 + t * (0.189269 + t * 0.001308))
    )
    return min(x if p > 0.5 else -x, bound)


@inline
def _dot(a: NDArray, b: NDArray) -> float:
    total = np.float32(0)
    for i in range(len(a)):
        total += a[i] * b[i]
    return float(total)


@kernel
def _sweep(
    state: NDArray, upper: NDArray, band: NDArray, together: NDArray, uniform: NDArray
) -> None:
    n, width = band.shape
    today = (width - n) // 2
    used = 0
    for day in range(len(upper)):
        window = state[day * n : day * n + width]
        room, joint = np.inf, 0.0
        for i in range(n):
            if not np.isnan(upper[day, i]):
                precision = band[i, today + i]
                mean = window[today + i] - _dot(band[i], window) / precision
                root = math.sqrt(precision)
                draw = _draw_below((upper[day, i] - mean) * root, uniform[used])
                window[today + i] = mean + draw / root
                used += 1
                room = min(room, upper[day, i] - window[today + i])
                joint += together[day, today + i]
        # One at a time, the gauges of a dry day would take long to move as a whole.
        if joint > 0:
            mean, root = -_dot(together[day], window) / joint, math.sqrt(joint)
            shift = mean + _draw_below((room - mean) * root, uniform[used]) / root
            used += 1
            for i in range(n):
                if not np.isnan(upper[day, i]):
                    window[today + i] += shift
