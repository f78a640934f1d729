"""A network of standard normal series whose correlations change month by month.

Correlations are arrays (month, lag, i, k) that hold ``corr(z_i(t), z_k(t - lag))`` at lags 0
and 1, with NaN for a pair that is unknown. `month` runs from 0 to 11.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ....numerics.hermite import solve_correlation, threshold_coefficients
from ....numerics.repair import complete, nearest_correlation, pairwise_correlation, symmetric_power
from ....numerics.seasonal import MONTH_OF_DAY, MONTHLY_MEAN
from ..tuning import CROUT_STEP, FEW_EVENTS, LEAST_EIGENVALUE, MAX_MEMORY, NETWORK_FORGOTTEN
from .monthly import monthly_mean
from .varma import recur


def monthly_correlations(values: np.ndarray, month: np.ndarray) -> np.ndarray:
    """Pearson correlations of series (day, i), each pair over the days that it shares."""
    out = np.empty((12, 2, values.shape[1], values.shape[1]))
    for m, lag in np.ndindex(12, 2):
        day = np.flatnonzero(month[lag:] == m) + lag
        # A short overlap would only add noise, unless the record is short as a whole.
        enough = int(np.clip(np.isfinite(values[day]).sum(0).max() / 3, 15, 90))
        out[m, lag] = pairwise_correlation(values[day], values[day - lag], min_days=enough)
    return out


def occurrence_correlations(observed: np.ndarray, wet: np.ndarray, month: np.ndarray) -> np.ndarray:
    """The latent correlations that give these correlations of wet-day indicators."""
    out, shares = np.empty_like(observed), np.nan_to_num(monthly_mean(wet, month))
    for m, share in enumerate(shares):
        series = threshold_coefficients(share)
        latent = np.array([solve_correlation(series, series, lag) for lag in observed[m]])
        rare = np.minimum(*((wet[month == m] == state).sum(0) for state in (0, 1))) < FEW_EVENTS
        # Rare events that happen never to coincide would otherwise come out at -1.
        out[m] = np.where(rare | rare[:, None], np.nan, latent.clip(-0.3))
    return out


def without_cycle(
    correlations: np.ndarray, values: np.ndarray, cycle: np.ndarray, month: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The correlations and variances that anomalies need, for `values` to keep their own.

    `cycle` (365, i) moves within each month, and so brings covariance of its own.
    """
    variance = np.maximum(monthly_mean((values - (MONTHLY_MEAN @ cycle)[month]) ** 2, month), 1e-6)
    out = np.empty_like(correlations)
    for m, sd in enumerate(np.sqrt(variance)):
        drift = cycle[m == MONTH_OF_DAY] - MONTHLY_MEAN[m] @ cycle
        # A month that was hardly observed may show less spread than its cycle alone has.
        drift /= np.maximum(sd, 1.5 * drift.std(0))
        left = 1 - drift.var(0)
        out[m] = (correlations[m] - drift.T @ drift / len(drift)) / _square(np.sqrt(left))
        variance[m] *= left
    return out, variance


def residual_correlations(
    observed: np.ndarray,
    wet_correlations: np.ndarray,
    share: np.ndarray,
    excess: np.ndarray,
    dry_sd: np.ndarray,
    wet_sd: np.ndarray,
) -> np.ndarray:
    """The correlations of z that give ``excess * wet + sd(wet) * z`` the observed ones.

    With z independent of the wet days, the covariance of two such values is
    ``excess_i excess_k cov(wet_i, wet_k) + E[sd_i sd_k] corr(z_i, z_k)``.
    """
    out, repeat = np.empty_like(observed), observed.shape[-1] // wet_correlations.shape[-1]
    for m, p in enumerate(share):
        wet_spread, step = np.sqrt(p * (1 - p)), wet_sd[m] - dry_sd[m]
        mean_sd = dry_sd[m] + p * step
        total = np.sqrt(mean_sd**2 + (excess[m] ** 2 + step**2) * wet_spread**2)
        wet = np.tile(np.nan_to_num(wet_correlations[m]), (repeat, repeat)) * _square(wet_spread)
        left = observed[m] * _square(total) - _square(excess[m]) * wet
        out[m] = np.clip(left / (_square(mean_sd) + _square(step) * wet), -1, 1)
    return out


def _square(vector: np.ndarray) -> np.ndarray:
    return np.outer(vector, vector)


def extended_crout(matrix: np.ndarray, *, floor: float = 1e-4) -> np.ndarray:
    """Raise the diagonal in steps of 0.01 until Crout's pivots are positive, then rescale.

    This is the repair of Baigorria (2014, section 2.2). The pivots are all positive exactly when
    the least eigenvalue is, so the number of steps is read off that (with `floor` to spare)
    instead of factorising again at each step.
    """
    least = np.linalg.eigvalsh(matrix)[0]
    raised = CROUT_STEP * max(np.ceil((floor - least) / CROUT_STEP), 0) if least < floor else 0
    return (matrix + raised * np.eye(len(matrix))) / (1 + raised)


def repair_same_day(
    correlations: np.ndarray, mend: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The correlations with lag 0 completed and mended, and each month's RMS change."""
    out, change = correlations.copy(), np.zeros(12)
    for m, today in enumerate(correlations[:, 0]):
        out[m, 0] = mend(complete(today))
        known = np.isfinite(today) & ~np.eye(len(today), dtype=bool)
        change[m] = np.sqrt(np.sum((out[m, 0] - today)[known] ** 2) / max(known.sum(), 1))
    return out, change


def whitened_memory(today: np.ndarray, lagged: np.ndarray) -> np.ndarray:
    """The lag-1 correlation of ``today ** -0.5 @ z``, with its singular values cut.

    The matrix of two days, ``[[today, lagged], [lagged', today]]``, is positive definite exactly
    when they are below 1. So the cut repairs it without touching the same-day correlations.
    """
    whiten = symmetric_power(today, -0.5)
    left, values, right = np.linalg.svd(whiten @ lagged @ whiten)
    return (left * np.minimum(values, MAX_MEMORY)) @ right


def attainable(correlations: np.ndarray, *, lagged: bool) -> np.ndarray:
    """Correlations close to these that a `MonthlyProcess` can have."""
    out = np.zeros_like(correlations)
    for m, (today, before) in enumerate(correlations):
        out[m, 0] = valid = nearest_correlation(complete(today), floor=LEAST_EIGENVALUE)
        if lagged and np.isfinite(own := np.diag(before)).any():
            # An unknown pair fades from one day to the next as its two stations do.
            own = np.where(np.isnan(own), np.nanmean(own), own)
            before = np.where(np.isnan(before), valid * (own + own[:, None]) / 2, before)
            root = symmetric_power(valid, 0.5)
            out[m, 1] = root @ whitened_memory(valid, before) @ root
    return out


@dataclass(frozen=True)
class MonthlyProcess:
    """``z(t) = root w(t)`` and ``w(t) = memory w(t-1) + fresh e(t)``, with matrices by month.

    Within a month this draws z(t) from its normal distribution given z(t-1). The state w has
    unit covariance on every day, so the first days of a month already have its correlations.
    """

    root: np.ndarray
    memory: np.ndarray
    fresh: np.ndarray
    burn_in: int

    @classmethod
    def of(cls, correlations: np.ndarray) -> "MonthlyProcess":
        """The process that has these `attainable` correlations."""
        identity = np.eye(correlations.shape[-1])
        root = np.array([symmetric_power(today, 0.5) for today in correlations[:, 0]])
        memory = np.array([whitened_memory(a, b) for a, b in correlations])
        fresh = np.array([symmetric_power(identity - r @ r.T, 0.5) for r in memory])
        return cls(root, memory, fresh, _burn_in(memory))

    def run(self, noise: np.ndarray, month: np.ndarray) -> np.ndarray:
        """The series (day, i) driven by standard normal `noise`, without the burn-in's days."""
        state = _by_month(self.fresh, noise, month)
        if self.burn_in:
            state = recur(self.memory, month, state)
        return _by_month(self.root, state[self.burn_in :], month[self.burn_in :])


def _burn_in(memory: np.ndarray) -> int:
    """Days in which the start is forgotten, in whatever months they fall."""
    if not memory.any():
        return 0
    # Any 28 days hold two runs of 8 within one month, and no other day can undo their decay.
    decay = np.linalg.norm(np.linalg.matrix_power(memory, 8), 2, axis=(1, 2)).max() ** 2
    return 28 * int(np.ceil(np.log(NETWORK_FORGOTTEN) / np.log(max(decay, NETWORK_FORGOTTEN))))


def _by_month(matrices: np.ndarray, values: np.ndarray, month: np.ndarray) -> np.ndarray:
    out = np.empty(values.shape)
    for m in np.unique(month):
        out[month == m] = values[month == m] @ matrices[m].T
    return out
