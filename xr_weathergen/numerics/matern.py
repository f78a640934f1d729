"""The Matern correlation function, exact and tabulated."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, special

from .jit import kernel

# The table is indexed by the exponent and the leading mantissa bits of (distance / range)**2,
# which spaces it logarithmically at the cost of neither a logarithm nor a square root.
_BITS = 6
_LOWEST, _HIGHEST = -64, 20
_SHIFT = 52 - _BITS
_OFFSET = ((1023 + _LOWEST) << _BITS) - 1
_REST = (1 << _SHIFT) - 1

_LOG_STEP = 0.06
_STENCIL = 6


def matern(distance: ArrayLike, range: ArrayLike, smoothness: ArrayLike) -> np.ndarray:
    """The correlation 2**(1 - v) / Gamma(v) * x**v * K_v(x), with x = distance / range.

    Smoothness v = 0.5 gives exp(-x). The arguments broadcast.
    """
    x = np.asarray(distance, dtype=float) / np.asarray(range, dtype=float)
    v = np.asarray(smoothness, dtype=float)
    return np.where(x == 0, 1.0, np.minimum(_bessel_term(x, v, v), 1.0))


def matern_slope(distance: ArrayLike, range: ArrayLike, smoothness: ArrayLike) -> np.ndarray:
    """The derivative of `matern` with respect to log(range)."""
    x = np.asarray(distance, dtype=float) / np.asarray(range, dtype=float)
    v = np.asarray(smoothness, dtype=float)
    term = _bessel_term(x, v, v - 1)
    return x * np.where(np.isfinite(term), term, 0.0)


def _bessel_term(x: np.ndarray, v: np.ndarray, order: np.ndarray) -> np.ndarray:
    x = np.minimum(x, 1e6)
    with np.errstate(all="ignore"):
        factor = (1 - v) * np.log(2) - special.gammaln(v) + v * np.log(x) - x
        return np.exp(factor + np.log(special.kve(order, x)))


def matern_matrix(
    a: np.ndarray, b: np.ndarray, range: float, smoothness: float, out: np.ndarray | None = None
) -> np.ndarray:
    """Correlations (len(a), len(b)) between positions of shape (n, 3), to about 1e-9."""
    if out is None:
        out = np.empty((len(a), len(b)))
    _look_up(
        np.array(a, dtype=float, order="C"),
        np.array(b.T, dtype=float, order="C"),
        1.0 / float(range) ** 2,
        _table(float(smoothness)),
        out,
    )
    return out


@lru_cache(maxsize=64)
def _table(smoothness: float) -> np.ndarray:
    """Cubic Hermite pieces, between a constant 1 below the table and 0 above it."""
    steps = 1 + np.arange(1 << _BITS) / (1 << _BITS)
    square = np.outer(2.0 ** np.arange(_LOWEST, _HIGHEST), steps).ravel()
    value = matern(np.sqrt(square), 1.0, smoothness)
    slope = -matern_slope(np.sqrt(square), 1.0, smoothness) / (2 * square)
    width, rise = np.diff(square), np.diff(value)
    left, right = slope[:-1] * width, slope[1:] * width
    pieces = np.stack([value[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise], 1)
    pieces[value[:-1] < 1e-30] = 0  # subnormal numbers would slow the products that follow
    return np.concatenate([[[1.0, 0, 0, 0]], pieces, np.zeros((1, 4))])


@kernel
def _look_up(
    a: np.ndarray, b: np.ndarray, scale: float, table: np.ndarray, out: np.ndarray
) -> None:
    n = b.shape[1]
    last = len(table) - 1
    piece = np.empty(n, np.uint64)
    within = np.empty(n)
    for i in range(len(a)):
        x, y, z = a[i, 0], a[i, 1], a[i, 2]
        for j in range(n):
            square = ((x - b[0, j]) ** 2 + (y - b[1, j]) ** 2 + (z - b[2, j]) ** 2) * scale
            bits: Any = np.float64(square).view(np.int64)
            piece[j] = min(max((bits >> _SHIFT) - _OFFSET, 0), last)
            within[j] = (bits & _REST) * (1.0 / (_REST + 1))
        for j in range(n):
            k, t = piece[j], within[j]
            out[i, j] = table[k, 0] + t * (table[k, 1] + t * (table[k, 2] + t * table[k, 3]))


@dataclass(frozen=True)
class DistanceNodes:
    """Fixed distances, interpolated from about a hundred nodes.

    A likelihood needs a new smoothness at every step: `weights @ matern(nodes, ...)` gives the
    correlation at all distances to about 1e-8, and `weights.T` carries a gradient back.
    """

    nodes: np.ndarray
    weights: sparse.csr_array


def distance_nodes(distance: np.ndarray) -> DistanceNodes:
    """Lagrange interpolation in log(distance) for a vector of positive distances."""
    place = np.log(distance) / _LOG_STEP
    first = np.floor(place).astype(np.int32) - (_STENCIL // 2 - 1)
    t = place - first
    weights = np.ones((_STENCIL, len(t)))
    for j in range(_STENCIL):
        for k in range(_STENCIL):
            if k != j:
                weights[j] *= (t - k) / (j - k)
    nodes = np.exp(_LOG_STEP * np.arange(first.min(), first.max() + _STENCIL))
    columns = (first - first.min())[:, None] + np.arange(_STENCIL, dtype=np.int32)
    rows = np.arange(len(t) + 1) * _STENCIL
    shape = (len(t), len(nodes))
    return DistanceNodes(nodes, sparse.csr_array((weights.T.ravel(), columns.ravel(), rows), shape))
