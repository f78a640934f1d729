"""Fitting the network to latent series that are partly hidden by gaps and dry days.

Stochastic EM alternates a regression with a draw of what is hidden. Real weather is no exact
Gaussian copula, so before each regression the completed series is nudged until its same-day
correlations and its persistence are those that reproduce the observed ones.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import ndtr, ndtri

from ..hermite import solve_correlation
from ..seasonal import month_kernel, monthly_sum, pool
from . import gibbs, network
from .network import Network, by_month, monthly_products
from .normal import f32
from .stationary import stabilise

ROUNDS = 7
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


class Evidence(NamedTuple):
    """What the record says of the latent series; the first three are (time, series)."""

    low: np.ndarray  # bounds of the latent value: equal where it is known, infinite in a gap
    high: np.ndarray
    anomaly: np.ndarray  # of the transform whose correlations are to be kept; NaN in a gap
    hermite: np.ndarray  # (month, series, order) coefficients of that transform


def bandwidth(days: int, series: int) -> float:
    """Months over which dependence is pooled: wide enough to hold six days for each series."""
    wanted = max(2200, 6 * series)
    return float(np.clip(wanted / (2 * np.sqrt(np.pi) * days / 12), 0.7, 6))


def pairwise_correlation(
    anomaly: np.ndarray, month: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Pooled correlations over shared days, and the geometric mean of their sums of squares."""
    seen, value = np.isfinite(anomaly).astype(f32), np.nan_to_num(anomaly)
    squares = pool(weight, monthly_products(value**2, seen, month))
    scale = np.sqrt(squares * squares.transpose(0, 2, 1))
    return pool(weight, monthly_products(value, value, month)) / (scale + 1e-9), scale


def lag_correlation(anomaly: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(band, series) autocorrelations around each of `_LAGS`, and the sums of squares behind them."""
    value, seen = np.nan_to_num(anomaly), np.isfinite(anomaly).astype(f32)
    size = fft.next_fast_len(len(value) + _BANDS.shape[1], real=True)
    plain, squares, days = (fft.rfft(a, size, axis=0) for a in (value, value**2, seen))

    def by_band(product: np.ndarray) -> np.ndarray:
        return _BANDS @ fft.irfft(product, size, axis=0)[: _BANDS.shape[1]]

    scale = by_band((squares * days.conj()).real).clip(0)
    return by_band(np.abs(plain) ** 2) / (scale + 1e-2), scale


@dataclass(frozen=True)
class _Goal:
    """Latent correlations that give the observed ones, and how far each is to be trusted."""

    same_day: np.ndarray  # (month, series, series)
    same_day_trust: np.ndarray
    lagged: np.ndarray  # (band, series)
    lagged_trust: np.ndarray

    @classmethod
    def of(cls, evidence: Evidence, month: np.ndarray, weight: np.ndarray) -> "_Goal":
        observed, scale = pairwise_correlation(evidence.anomaly, month, weight)
        same_day = np.stack(
            [solve_correlation(h, h, r) for h, r in zip(evidence.hermite, observed, strict=True)]
        )
        trust = scale**2 / (scale**2 + 15**2)
        np.einsum("mii->mi", same_day)[...] = 1
        observed, scale = lag_correlation(evidence.anomaly)
        share = variance_share(evidence.anomaly, month)
        typical = np.sqrt(np.einsum("ms,msk->sk", share, evidence.hermite**2))
        lagged = [
            solve_correlation(h[None], np.tile(h, (r.size, 1)), r[None])[0]
            for h, r in zip(typical, observed.T, strict=True)
        ]
        return cls(same_day, trust, np.transpose(lagged), scale**2 / (scale**2 + 15**2))


def variance_share(anomaly: np.ndarray, month: np.ndarray) -> np.ndarray:
    """(month, series): each month's part in the sum of squares."""
    squares = monthly_sum(np.nan_to_num(anomaly).T ** 2, month)
    return squares / (squares.sum(0) + 1e-9)


def _match_memory(x: np.ndarray, used: np.ndarray, goal: _Goal) -> np.ndarray:
    """Filter each series so that its spectrum moves to the one that the goal implies."""
    current = lag_correlation(np.where(used[:, None], x, np.nan))[0]
    size = fft.next_fast_len(len(x) + _BANDS.shape[1], real=True)
    waves = 2 * fft.rfft(_TENTS, size).real.T.astype(f32)
    spectrum = np.maximum(1 + waves @ current.astype(f32), 0.1)
    change = waves @ (goal.lagged_trust * (goal.lagged - current)).astype(f32)
    gain = np.sqrt(np.clip(1 + change / spectrum, 0.4, 2))
    return fft.irfft(fft.rfft(x, size, axis=0) * gain, size, axis=0)[: len(x)]


def _calibrate(
    x: np.ndarray, month: np.ndarray, used: np.ndarray, goal: _Goal, weight: np.ndarray, steps: int
) -> np.ndarray:
    """Mix the series linearly toward the goal, which keeps every covariance a valid one."""
    days = (weight @ np.bincount(month[used], minlength=12)).astype(f32)[:, None, None]
    active = x.any(0)
    for step in range(steps):
        if step % 2 == 0:
            x = _match_memory(x, used, goal)
        current = pool(weight, monthly_products(x[used], x[used], month[used])) / days
        sd = np.sqrt(np.einsum("mii->mi", current) + 1e-12)
        current /= sd[:, :, None] * sd[:, None, :]
        if step == 0:
            variance, vectors = np.linalg.eigh(current)
            back = vectors.transpose(0, 2, 1)
            damping = variance[:, :, None] + variance[:, None, :] + f32(_GENTLE)
        change = (
            goal.same_day_trust * (goal.same_day - current) * np.outer(active, active)
        ).astype(f32)
        mixing = (
            np.eye(len(active), dtype=f32) + vectors @ (back @ change @ vectors / damping) @ back
        )
        mixing /= np.sqrt((mixing * (current @ mixing)).sum(1, keepdims=True) + 1e-12)
        mixing *= np.outer(active, active)
        x = by_month(mixing / sd[:, :, None], x, month)
    return x


def complete(
    evidence: Evidence,
    month: np.ndarray,
    fields: int,
    patterns: int,
    progress: Callable[[range], Iterable[int]] = iter,
) -> tuple[Network, np.ndarray, np.ndarray]:
    """The fitted network, the calibrated series behind it, and the last draw that fits the record."""
    seen = np.isfinite(evidence.anomaly)
    used, active = seen.any(1), seen.any(0)
    weight = month_kernel(bandwidth(used.sum(), active.sum()))
    goal = _Goal.of(evidence, month, weight)
    low, high = evidence.low * 1, evidence.high * 1
    low[:, ~active] = high[:, ~active] = 0
    # The seed is fixed, so a fit is a deterministic and smooth function of the record.
    rng = np.random.default_rng(0)
    start, end = ndtr(low.astype(float)), ndtr(high.astype(float))
    x = np.clip(ndtri(start + gibbs.uniforms(rng, low.shape) * (end - start)), low, high).astype(
        f32
    )
    hidden = bool((low < high).any())
    rounds = ROUNDS if hidden else 1
    for i in progress(range(rounds)):
        last = i == rounds - 1
        series = _calibrate(x, month, used, goal, weight, 6 if last else 4 if i == 0 else 2)
        leading = network.leading_patterns(series[used], patterns)
        net = stabilise(network.regress(series, month, used, leading, fields, weight))
        if not last:
            residuals = network.whiten(net, series, month)[used]
            density = gibbs.Density.of(
                net, network.smooth_covariance(residuals, month[used], weight)
            )
            for _ in range(2):
                for days, gradient in gibbs.turns(density, x, month):
                    gibbs.update(density, x, gradient, low, high, month, days, rng)
    return net, series, x
