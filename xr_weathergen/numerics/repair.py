"""Correlation matrices estimated pair by pair, and how to make them positive definite."""

import numpy as np
from scipy import linalg, optimize


def pairwise_correlation(a: np.ndarray, b: np.ndarray, *, min_days: int = 3) -> np.ndarray:
    """Correlation of each column of `a` with each of `b`, over the rows that both have.

    NaN where they share fewer than `min_days` rows, or where either is constant on them.
    """
    has_a, has_b = np.isfinite(a).astype(float), np.isfinite(b).astype(float)
    a, b = np.nan_to_num(a.astype(float)), np.nan_to_num(b.astype(float))
    count = has_a.T @ has_b
    count[count < min_days] = np.nan
    mean_a, mean_b = a.T @ has_b / count, has_a.T @ b / count
    variance_a = (a * a).T @ has_b / count - mean_a**2
    variance_b = has_a.T @ (b * b) / count - mean_b**2
    scale = np.where((variance_a > 1e-9) & (variance_b > 1e-9), variance_a * variance_b, np.nan)
    return np.clip((a.T @ b / count - mean_a * mean_b) / np.sqrt(scale), -1, 1)


def complete(matrix: np.ndarray) -> np.ndarray:
    """Fill the NaN of a correlation matrix from its leading patterns.

    Two stations that never overlap are as alike as their correlations with the others imply.
    """
    filled = matrix.copy()
    np.fill_diagonal(filled, 1.0)
    unknown, n = np.isnan(filled), len(filled)
    if not unknown.any():
        return filled
    filled[unknown] = 0.0
    # The diagonal is refilled too, since each station's own noise is in none of the patterns.
    refill = unknown | np.eye(n, dtype=bool)
    for rank in np.repeat(np.arange(1, np.clip(n // 4, 1, 6) + 1), 8):
        values, vectors = linalg.eigh(filled, subset_by_index=(n - rank, n - 1))
        filled[refill] = np.clip((vectors * values) @ vectors.T, -1, 1)[refill]
    np.fill_diagonal(filled, 1.0)
    return (filled + filled.T) / 2


def nearest_correlation(matrix: np.ndarray, *, floor: float = 1e-4) -> np.ndarray:
    """The closest correlation matrix in the Frobenius norm with no eigenvalue below `floor`.

    It is the positive part of ``matrix + diag(y)`` for the y that gives a unit diagonal, and
    that y minimises a smooth convex function (the dual problem).
    """
    if np.linalg.eigvalsh(matrix)[0] >= floor:
        return matrix.copy()
    identity = np.eye(len(matrix))
    target = (matrix - floor * identity) / (1 - floor)

    def positive_root(y: np.ndarray) -> np.ndarray:
        values, vectors = np.linalg.eigh(target + np.diag(y))
        return vectors * np.sqrt(np.maximum(values, 0))

    def dual(y: np.ndarray) -> tuple[float, np.ndarray]:
        squares = positive_root(y) ** 2
        return np.sum(squares.sum(0) ** 2) / 2 - y.sum(), squares.sum(1) - 1

    options = {"gtol": 1e-6, "ftol": 0.0, "maxiter": 200}
    best = optimize.minimize(dual, 0 * identity[0], jac=True, method="L-BFGS-B", options=options)
    root = positive_root(best.x)
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return (1 - floor) * root @ root.T + floor * identity


def symmetric_power(matrix: np.ndarray, power: float, floor: float = 1e-8) -> np.ndarray:
    """A power of (a stack of) symmetric matrices, with their eigenvalues raised to `floor`.

    Unlike a Cholesky factor it favours no station.
    """
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, floor)[..., None, :] ** power) @ vectors.swapaxes(-1, -2)


def matrix_root(matrix: np.ndarray) -> np.ndarray:
    """The symmetric root without the negative eigenvalues, at any scale of the matrix."""
    return symmetric_power(matrix, 0.5, floor=0)
