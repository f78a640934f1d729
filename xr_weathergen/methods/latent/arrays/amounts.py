"""The second rain field: how tightly amounts follow occurrence, and how the rest is correlated."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from ....numerics.hermite import polynomials
from ....numerics.repair import nearest_correlation
from ....numerics.seasonal import pool
from . import shape
from .calibration import lag_correlation, pairwise_correlation, variance_share
from .network import monthly_products
from .rainfall import DRIZZLE_MEAN, LAST_RANK, WET, Rainfall, mean_cube

LARGEST_TIE = 0.65
# Amounts follow the wetness around them more closely than that of the days around. At the full
# ratio, 5-day maxima and seasonal totals vary too much; the second field makes up the difference.
_PERSISTING = 0.7
_ORDERS = (40, 6)


@dataclass(frozen=True)
class Amounts:
    occurrence_correlation: np.ndarray  # (month, site, site)
    occurrence_persistence: float
    correlation: np.ndarray  # (month, site, site)
    persistence: float


def fit_tie(
    scores: np.ndarray, occurrence: np.ndarray, wet_share: np.ndarray, wet: np.ndarray
) -> np.ndarray:
    """Each site's tie, from how much heavier its rain is when it is also wet around.

    All arrays are (time, site). `scores` are those of the amounts, NaN unless wet; `occurrence` is
    a draw of O that fits the record; `wet` is the wet-day anomaly, 0 in a gap. The second field is
    independent of occurrence, so the tie is the ratio of two covariances with the wetness around.
    """
    size = np.sqrt((wet**2).sum(0)) + 1e-6
    near = np.maximum(wet.T @ wet / np.outer(size, size), 0) ** 2
    np.fill_diagonal(near, 0)
    around = wet @ (near / (near.sum(0) + 0.1)).astype(wet.dtype)
    around[1:] += 0.1 * wet[:-1]
    around[:-1] += 0.1 * wet[1:]
    seen = np.isfinite(scores)
    rank = np.clip(ndtr(-occurrence) / np.maximum(wet_share, 1e-5), 1e-6, LAST_RANK)
    around = np.where(seen, around - (around * seen).sum(0) / np.maximum(seen.sum(0), 1), 0)
    observed, latent = (np.nan_to_num(scores) * around).sum(0), (-ndtri(rank) * around).sum(0)
    common = (observed.sum() + 0.7) / (max(latent.sum(), 0) + 1)
    ratio = (observed + 20 * common) / (np.maximum(latent, 0) + 20)
    return np.clip(_PERSISTING * ratio, 0, LARGEST_TIE)


def _coefficients(rain: Rainfall, tie: np.ndarray) -> np.ndarray:
    """(month, site, k, l) Hermite coefficients of the standardised amount in O and in A."""
    second, second_weight = np.polynomial.hermite_e.hermegauss(16)
    second_weight = second_weight / second_weight.sum()
    u, u_weight = shape.NODES[::2], shape.WEIGHTS[::2] / shape.WEIGHTS[::2].sum()
    mixed = tie[:, None, None] * u[:, None] + np.sqrt(1 - tie**2)[:, None, None] * second
    pieces = shape.pieces(mixed)
    in_second = second_weight[:, None] * polynomials(second, _ORDERS[1])
    scale = (rain.wet_mean - WET) / mean_cube(rain.slopes)
    out = np.empty((12, tie.size, *_ORDERS))
    for m in range(12):
        wet = np.clip(rain.wet_share[m], 1e-4, 0.999)[:, None]
        root = np.maximum(1 + np.einsum("suap,ps->sua", pieces, rain.slopes[m]), 0)
        amount = WET + scale[m, :, None, None] * root**3
        in_first = (wet * u_weight)[..., None] * polynomials(-ndtri(wet * ndtr(-u)), _ORDERS[0])
        out[m] = in_first.transpose(0, 2, 1) @ (amount @ in_second)
        drizzle = np.minimum(rain.drizzle_share[m][:, None], 0.9995 - wet)
        light = polynomials(-ndtri(wet + drizzle * np.linspace(0.05, 0.6, 4)), _ORDERS[0]).mean(1)
        out[m, :, :, 0] += DRIZZLE_MEAN * drizzle * light
        variance = wet[:, 0] * (amount**2 @ second_weight @ u_weight) - out[m, :, 0, 0] ** 2
        out[m] /= np.sqrt(np.maximum(variance + 0.25 * drizzle[:, 0], 1e-6))[:, None, None]
    out[:, :, 0, 0] = 0
    return out


def _invert(series: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The r at which the power series on the first axis of `series` equals `target`."""
    low, high = np.full(target.shape, -0.6), np.ones(target.shape)
    for _ in range(18):
        middle = 0.5 * (low + high)
        above = np.polynomial.polynomial.polyval(middle, series, tensor=False) > target
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return 0.5 * (low + high)


def fit_amounts(
    rain: Rainfall,
    tie: np.ndarray,
    anomaly: np.ndarray,
    occurrence: np.ndarray,
    month: np.ndarray,
    weight: np.ndarray,
) -> Amounts:
    """The second field under which amounts correlate as the (time, site) `anomaly` in mm does."""
    coefficients = _coefficients(rain, tie)
    observed, _ = pairwise_correlation(anomaly, month, weight)
    first, _ = pairwise_correlation(occurrence, month, weight)
    seen = np.isfinite(anomaly).astype(np.float32)
    wet = np.sqrt(rain.wet_share[:, :, None] * rain.wet_share[:, None, :])
    days = pool(weight, monthly_products(seen, seen, month) * wet)

    series = np.zeros((_ORDERS[1], *observed.shape))
    for k in range(_ORDERS[0] - 1, -1, -1):
        term = coefficients[:, :, k].transpose(2, 0, 1)
        series *= first
        series += term[..., None] * term[..., None, :]
    mean_series = (series * days).sum(1) / (days.sum(0) + 1e-9)
    annual = _invert(mean_series, (observed * days).sum(0) / (days.sum(0) + 1e-9))
    trust = days.sum(0) / (days.sum(0) + 100)
    annual = trust * annual + (1 - trust) * first.mean(0) ** 2
    trust = days / (days + 60)
    wanted = trust * _invert(series, observed) + (1 - trust) * annual
    np.einsum("mii->mi", wanted)[...] = 1
    correlation = np.stack([nearest_correlation(x, floor=0.06) for x in wanted])

    next_day = lag_correlation(occurrence)[0][0]
    powers = next_day[:, None] ** np.arange(_ORDERS[0])
    own = np.einsum("ms,mskl,sk->l", variance_share(anomaly, month), coefficients**2, powers)
    persistence = _invert(own, lag_correlation(anomaly)[0][0].sum())
    return Amounts(
        first,
        float(next_day[seen.any(0)].mean()),
        correlation,
        float(np.clip(persistence, -0.3, 0.8)),
    )
