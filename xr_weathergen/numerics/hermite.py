"""Correlations of transformed normal variables, by Mehler's expansion.

If X and Y are standard normal with correlation r, and f and g have the coefficients a_k and b_k in
the orthonormal Hermite polynomials, then cov(f(X), g(Y)) = sum over k >= 1 of a_k b_k r^k.
"""

import numpy as np
from scipy.special import ndtri

from .jit import inline, kernel

ORDER = 96
LARGEST = 0.9995


def polynomials(x: np.ndarray, count: int) -> np.ndarray:
    """The orthonormal Hermite polynomials of degree 0 to `count` - 1, on a new last axis."""
    values = [np.ones_like(x, dtype=float), np.asarray(x, dtype=float)]
    for k in range(1, count - 1):
        values.append((x * values[k] - np.sqrt(k) * values[k - 1]) / np.sqrt(k + 1))
    return np.stack(values[:count], axis=-1)


def threshold_coefficients(share: np.ndarray) -> np.ndarray:
    """(..., ORDER) coefficients of the standardised indicator that is 1 on `share` of the days."""
    share = np.clip(share, 1e-5, 1 - 1e-5)
    cut = -ndtri(share)
    density = np.exp(-0.5 * cut**2) / np.sqrt(2 * np.pi * share * (1 - share))
    return density[..., None] * polynomials(cut, ORDER) / np.sqrt(np.arange(1, ORDER + 1))


@inline
def _root(product: np.ndarray, target: float) -> float:
    """Newton's method inside a shrinking bracket."""
    low, high = -LARGEST, LARGEST
    r = min(max(target, -0.9), 0.9)
    for _ in range(40):
        value, slope, power = -target, 0.0, 1.0
        for k in range(product.size):
            slope += (k + 1) * product[k] * power
            power *= r
            value += product[k] * power
            if abs(power) < 1e-8:
                break
        if value > 0:
            high = r
        else:
            low = r
        step = value / max(slope, 1e-12)
        if abs(step) < 1e-6 or high - low < 1e-6:
            break
        r = r - step if low < r - step < high else 0.5 * (low + high)
    return r


@kernel
def _solve(a: np.ndarray, b: np.ndarray, observed: np.ndarray) -> np.ndarray:
    out = np.empty(observed.shape)
    product = np.empty(a.shape[1])
    for i in range(a.shape[0]):
        for j in range(b.shape[0]):
            if not np.isnan(observed[i, j]):
                for k in range(product.size):
                    product[k] = a[i, k] * b[j, k]
                out[i, j] = _root(product, observed[i, j])
            else:
                out[i, j] = np.nan
    return out


def solve_correlation(a: np.ndarray, b: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The (n, m) latent correlations that give the `observed` ones after the transforms.

    `a` (n, order) and `b` (m, order) hold the coefficients of standardised transforms. A
    correlation that the transforms cannot reach gives the nearest one that they can; NaN stays.
    """
    return _solve(*(np.ascontiguousarray(x, dtype=float) for x in (a, b, observed)))
