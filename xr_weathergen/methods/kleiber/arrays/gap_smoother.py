"""The expected innovations of place-wise autoregressions, given a record with gaps.

The innovations r(t) = x(t) - sum_l A_l x(t - l) are independent from day to day, with precision
P(t) between series. The expected values in the gaps minimise sum_t r(t)' P(t) r(t), which is a
banded system in the missing values alone.
"""

import warnings
from collections.abc import Callable

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, cg

from ....numerics.jit import kernel
from ..tuning import LARGEST_BAND


def weighted_innovations(
    x: np.ndarray, memory: np.ndarray, precision: np.ndarray, period: np.ndarray
) -> np.ndarray:
    """P(t) E[r(t) | observed x] on (day, variable, place), for x at rest before its first day.

    `x` has NaN in its gaps, `memory` lies on (lag, equation, lagged variable, place), and day t
    has the precision `precision[period[t]]`.
    """

    def weighted(x: np.ndarray) -> np.ndarray:
        r = x.copy()
        for lag, matrix in enumerate(memory, 1):
            r[lag:] -= np.einsum("ijp,tjp->tip", matrix, x[:-lag])
        return _daily_product(r, precision, period)

    def slope(x: np.ndarray) -> np.ndarray:
        innovations = weighted(x)
        total = innovations.copy()
        for lag, matrix in enumerate(memory, 1):
            total[:-lag] -= np.einsum("ijp,tip->tjp", matrix, innovations[lag:])
        return total[missing]

    def curvature(values: np.ndarray) -> np.ndarray:
        change = np.zeros(x.shape)
        change[missing] = values
        return slope(change)

    missing = np.isnan(x)
    x = np.where(missing, 0.0, x).astype(float)
    day, variable, place = np.nonzero(missing)
    if not len(day):
        return weighted(x)
    ends = np.searchsorted(day, np.arange(len(x)), side="right")
    starts = np.searchsorted(day, np.arange(len(x)) - len(memory))
    width = int((ends - starts).max())
    if width * len(day) <= LARGEST_BAND:
        identity = np.broadcast_to(np.eye(x.shape[1])[..., None], (1, *memory.shape[1:]))
        effect = np.concatenate([identity, -memory]).transpose(0, 2, 3, 1).copy()
        band = np.zeros((len(day), width))
        unknowns = np.array([day, variable, place])
        _assemble(band, unknowns, starts, ends, effect, precision, period)
        x[missing] = linalg.solveh_banded(band.T, -slope(x), overwrite_ab=True, lower=True)
    else:
        shape = (len(day), len(day))
        guess = LinearOperator(
            shape, _rough_inverse(missing, memory, precision, period), dtype=float
        )
        operator = LinearOperator(shape, curvature, dtype=float)
        x[missing], unfinished = cg(operator, -slope(x), rtol=1e-5, maxiter=2000, M=guess)
        if unfinished:
            warnings.warn("The gaps in given= were filled only approximately.", stacklevel=1)
    return weighted(x)


def _daily_product(x: np.ndarray, matrices: np.ndarray, period: np.ndarray) -> np.ndarray:
    runs = np.split(np.arange(len(x)), np.flatnonzero(np.diff(period)) + 1)
    flat = x.reshape(len(x), -1)
    return np.vstack([flat[run] @ matrices[period[run[0]]] for run in runs]).reshape(x.shape)


def _rough_inverse(
    missing: np.ndarray, memory: np.ndarray, precision: np.ndarray, period: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """A preconditioner: the prior covariance where no place saw a variable, else the diagonal."""
    unseen = missing & missing.all(axis=2, keepdims=True)
    diagonal = np.einsum("pii->pi", precision)[period].reshape(missing.shape)[missing]
    covariance = np.linalg.inv(precision)

    def times(values: np.ndarray) -> np.ndarray:
        x = np.zeros(missing.shape)
        x[unseen] = values[unseen[missing]]
        for t in range(len(x) - 1, 0, -1):
            for lag, matrix in enumerate(memory[:t], 1):
                x[t - lag] += (matrix * x[t, :, None]).sum(axis=0)
        x = _daily_product(x, covariance, period)
        for t in range(1, len(x)):
            for lag, matrix in enumerate(memory[:t], 1):
                x[t] += (matrix * x[t - lag]).sum(axis=1)
        return np.where(unseen[missing], x[missing], values / diagonal)

    return times


@kernel
def _assemble(
    band: np.ndarray,
    unknowns: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    effect: np.ndarray,
    precision: np.ndarray,
    period: np.ndarray,
) -> None:
    """Add each day's term. `effect[lag, j, p]` is what a unit of series (j, p) adds to r."""
    day, variable, place = unknowns[0], unknowns[1], unknowns[2]
    count, places = effect.shape[1], effect.shape[2]
    for t in range(len(period)):
        matrix = precision[period[t]]
        for u in range(starts[t], ends[t]):
            for i in range(count):
                left = effect[t - day[u], variable[u], place[u], i]
                if left != 0:
                    row = matrix[i * places + place[u]]
                    for w in range(u, ends[t]):
                        for j in range(count):
                            right = effect[t - day[w], variable[w], place[w], j]
                            band[u, w - u] += left * right * row[j * places + place[w]]
