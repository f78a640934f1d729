"""Nudging a complete latent series until it reproduces the observed correlations.

Real weather is no exact Gaussian copula, so the most likely latent correlations are not the ones
that bring back the observed correlations of temperatures and of wet days. Those are the goal.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from ..hermite import solve_correlation
from ..seasonal import monthly_sum, pool
from .network import by_month, monthly_products
from .normal import f32

# Eigenvalues below this hold more sampling noise than signal, and are left nearly as they are.
_GENTLE = 0.1
_LAGS = np.array([1, 2, 3, 5, 9, 17, 35, 75])
_TENTS = np.array(
    [
        np.interp(np.arange(200), np.r_[0, _LAGS, 200], np.r_[0, one, 0])
        for one in np.eye(_LAGS.size)
    ]
)
_BANDS = _TENTS / _TENTS.sum(1, keepdims=True)


def pairwise_correlation(
    anomaly: np.ndarray, month: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Pooled correlations over shared days, and the geometric mean of their sums of squares."""
    seen, value = np.isfinite(anomaly).astype(f32), np.nan_to_num(anomaly)
    squares = pool(weight, monthly_products(value**2, seen, month))
    scale = np.sqrt(squares * squares.transpose(0, 2, 1))
    return pool(weight, monthly_products(value, value, month)) / (scale + 1e-9), scale


def lag_correlation(anomaly: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(band, series) autocorrelations around each of `_LAGS`, and their sums of squares."""
    value, seen = np.nan_to_num(anomaly), np.isfinite(anomaly).astype(f32)
    size = fft.next_fast_len(len(value) + _BANDS.shape[1], real=True)
    plain, squares, days = (fft.rfft(a, size, axis=0) for a in (value, value**2, seen))

    def by_band(product: np.ndarray) -> np.ndarray:
        return _BANDS @ fft.irfft(product, size, axis=0)[: _BANDS.shape[1]]

    scale = by_band((squares * days.conj()).real).clip(0)
    return by_band(np.abs(plain) ** 2) / (scale + 1e-2), scale


def _trust(days: np.ndarray) -> np.ndarray:
    """The weight of a correlation that is worth so many days of exact values."""
    return days**2 / (days**2 + 30**2)


@dataclass(frozen=True)
class Goal:
    """Latent correlations that give the observed ones, and how far each is to be trusted."""

    same_day: np.ndarray  # (month, series, series)
    same_day_trust: np.ndarray
    lagged: np.ndarray  # (band, series)
    lagged_trust: np.ndarray

    @classmethod
    def of(
        cls,
        anomaly: np.ndarray,
        hermite: np.ndarray,
        variance: np.ndarray,
        month: np.ndarray,
        weight: np.ndarray,
    ) -> "Goal":
        observed, scale = pairwise_correlation(anomaly, month, weight)
        same_day = np.stack(
            [solve_correlation(h, h, r) for h, r in zip(hermite, observed, strict=True)]
        )
        # A rare event says little of the latent series, however many days it is looked for.
        each = hermite[..., 0] ** 2 / np.sqrt(variance + 1e-6)
        trust = _trust(scale * each[:, :, None] * each[:, None, :])
        np.einsum("mii->mi", same_day)[...] = 1
        observed, scale = lag_correlation(anomaly)
        share = variance_share(anomaly, month)
        typical = np.sqrt(np.einsum("ms,msk->sk", share, hermite**2))
        lagged = [
            solve_correlation(h[None], np.tile(h, (r.size, 1)), r[None])[0]
            for h, r in zip(typical, observed.T, strict=True)
        ]
        return cls(same_day, trust, np.transpose(lagged), _trust(scale))

    def allowing_for(
        self, before: np.ndarray, after: np.ndarray, month: np.ndarray, weight: np.ndarray
    ) -> "Goal":
        """The goal for a series that will yet be changed as `before` was to `after`."""
        same_day = [pairwise_correlation(x, month, weight)[0] for x in (before, after)]
        return replace(
            self,
            same_day=np.minimum(self.same_day + same_day[0] - same_day[1], 1),
            lagged=self.lagged + lag_correlation(before)[0] - lag_correlation(after)[0],
        )


def variance_share(anomaly: np.ndarray, month: np.ndarray) -> np.ndarray:
    """(month, series): each month's part in the sum of squares."""
    squares = monthly_sum(np.nan_to_num(anomaly).T ** 2, month)
    return squares / (squares.sum(0) + 1e-9)


def _match_memory(x: np.ndarray, used: np.ndarray, goal: Goal) -> np.ndarray:
    """Filter each series so that its spectrum moves to the one that the goal implies."""
    current = lag_correlation(np.where(used[:, None], x, np.nan))[0]
    size = fft.next_fast_len(len(x) + _BANDS.shape[1], real=True)
    waves = 2 * fft.rfft(_TENTS, size).real.T.astype(f32)
    spectrum = np.maximum(1 + waves @ current.astype(f32), 0.1)
    change = waves @ (goal.lagged_trust * (goal.lagged - current)).astype(f32)
    gain = np.sqrt(np.clip(1 + change / spectrum, 0.4, 2))
    return fft.irfft(fft.rfft(x, size, axis=0) * gain, size, axis=0)[: len(x)]


def _mixing(current: np.ndarray, goal: np.ndarray, trust: np.ndarray, steps: int) -> np.ndarray:
    """A matrix M with unit-variance columns for which M' `current` M is nearer to `goal`."""
    total = np.eye(len(current), dtype=f32)
    goal = (current + trust * (goal - current)).astype(f32)
    aim = goal.copy()
    for i in range(steps):
        variance, vectors = np.linalg.eigh(current)
        if i:
            # Chasing the noise of single pairs dilutes the large patterns, so aim past the goal.
            large = vectors * (variance**2 / (variance**2 + 9)) @ vectors.T
            aim += large @ (goal - current) @ large
        change = vectors.T @ (aim - current) @ vectors
        # Damping by the size of the change keeps each step short, also toward an invalid goal.
        gentle = _GENTLE + 2 * np.linalg.norm(change) / np.sqrt(len(change))
        step = vectors @ (change / (variance[:, None] + variance + f32(gentle))) @ vectors.T
        step += np.eye(len(step), dtype=f32)
        current = step @ current @ step
        sd = np.sqrt(np.diag(current))
        total, current = total @ step / sd, current / np.outer(sd, sd)
    return total


def calibrate(
    x: np.ndarray, month: np.ndarray, used: np.ndarray, goal: Goal, weight: np.ndarray, steps: int
) -> np.ndarray:
    """Filter and mix the series toward the goal, which keeps every covariance a valid one."""
    active = np.flatnonzero(x.any(0))
    block = np.ix_(active, active)
    x = _match_memory(x, used, goal)
    days = (weight @ np.bincount(month[used], minlength=12)).astype(f32)
    products = pool(weight, monthly_products(x[used], x[used], month[used]))
    mixing = np.zeros_like(products)
    for m in range(12):
        covariance = products[m][block] / days[m]
        sd = np.sqrt(np.diag(covariance) + f32(1e-9))
        wanted, trust = goal.same_day[m][block], goal.same_day_trust[m][block]
        mixing[m][block] = (
            _mixing(covariance / np.outer(sd, sd), wanted, trust, steps) / sd[:, None]
        )
    return by_month(mixing, x, month)
