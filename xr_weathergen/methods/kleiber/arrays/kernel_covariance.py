"""The kernel-smoothed covariance of Kleiber, Katz and Rajagopalan (2013), equations 8 to 11.

Equation 9 factors into u_i(x, t) u_j(y, t), where u is the kernel-weighted mean of the day's
observed residuals. Residuals lie on (variable, site, day), with NaN in the gaps.
"""

import numpy as np
from scipy import optimize, sparse
from scipy.spatial.distance import cdist, pdist

from ..tuning import NEGLIGIBLE, TIME_BANDWIDTHS

YEAR = 365


def space_bandwidth(sites: np.ndarray) -> float:
    """The bandwidth whose kernel falls to 5% at the 5% quantile of the distances between sites."""
    distance = pdist(sites)
    distance = distance[distance > 0]
    return float(np.quantile(distance, 0.05) / np.log(20)) if len(distance) else 1.0


def daily_mean(values: np.ndarray, doy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Means of (site, day) by day of the year, 0 where there is none, and the counts."""
    member = sparse.csr_array((np.ones(len(doy)), (np.arange(len(doy)), doy)), (len(doy), YEAR))
    count = np.isfinite(values) @ member
    return np.nan_to_num(values) @ member / np.maximum(count, 1), count


def time_bandwidth(variance: np.ndarray, count: np.ndarray) -> float:
    """The bandwidth that best predicts each day's variance (variable, site, 365) from the rest."""
    usual = (variance * count).sum(axis=(1, 2)) / np.maximum(count.sum(axis=(1, 2)), 1)
    variance = (variance / np.maximum(usual, 1e-12)[:, None, None]).reshape(-1, YEAR)
    count = count.reshape(-1, YEAR)
    apart = _days_apart() + np.diag(np.full(YEAR, np.inf))

    def error(log_bandwidth: float) -> float:
        weights = np.exp(-apart / np.exp(log_bandwidth))
        guess = (variance * count) @ weights / np.maximum(count @ weights, 1e-300)
        return float((count * (variance - guess) ** 2).sum())

    trials = np.log(TIME_BANDWIDTHS)
    best = int(np.argmin([error(trial) for trial in trials]))
    bounds = trials[max(best - 1, 0)], trials[min(best + 1, len(trials) - 1)]
    return float(np.exp(optimize.minimize_scalar(error, bounds=bounds, method="bounded").x))


def site_weights(
    position: np.ndarray, sites: np.ndarray, active: np.ndarray, bandwidth: float
) -> np.ndarray:
    """The kernel's weights (site, place) on the active sites, as float32 that sum to 1."""
    weights = np.zeros((len(sites), len(position)), np.float32)
    if active.any():
        distance = cdist(sites[active], position)
        exponent = ((distance.min(axis=0) - distance) / bandwidth).astype(np.float32)
        # Taking the same sliver off every weight makes far sites exactly zero, with no step.
        near = np.maximum(np.exp(np.maximum(exponent, -20)) - np.float32(NEGLIGIBLE), 0)
        weights[active] = near / near.sum(axis=0)
    return weights


class KernelMean:
    """u(x, t) of one variable's residuals (site, day). It is 0 on a day without any."""

    def __init__(self, sites: np.ndarray, residual: np.ndarray, bandwidth: float) -> None:
        seen = np.isfinite(residual)
        active = seen.any(axis=1)
        self.sites, self.bandwidth = sites[active], bandwidth
        self.observed = seen.any(axis=0)
        self.seen = seen[active].astype(float)
        self.values = np.nan_to_num(residual[active]).astype(float)

    def __call__(self, position: np.ndarray) -> np.ndarray:
        """The means on (place, day)."""
        distance = cdist(position, self.sites)
        weights = _relative_weights(distance, self.bandwidth)
        total, mean = weights @ self.seen, weights @ self.values
        lost = np.flatnonzero((total.min(axis=0) < 1e-80) & self.observed)
        mean /= np.maximum(total, 1e-300, out=total)
        if len(lost):
            # Every site with data on these days is so far off that its weight underflowed.
            patterns, which = np.unique(self.seen[:, lost].T > 0, axis=0, return_inverse=True)
            for k, seen in enumerate(patterns):
                days = lost[which.ravel() == k]
                weights = _relative_weights(distance[:, seen], self.bandwidth)
                weights /= weights.sum(axis=1, keepdims=True)
                mean[:, days] = weights @ self.values[np.ix_(seen, days)]
        return mean


def day_weights(observed: np.ndarray, doy: np.ndarray, bandwidth: float) -> np.ndarray:
    """Equation 10's weight (target day of year, day of year) of each one of the `observed` days."""
    count = np.bincount(doy[observed], minlength=YEAR)
    weights = _relative_weights(np.where(count > 0, _days_apart(), np.inf), bandwidth)
    return weights / np.maximum(weights @ count, 1e-300)[:, None]


def fill_and_nugget(
    sites: np.ndarray, residual: np.ndarray, doy: np.ndarray, space: float, time: float
) -> tuple[np.ndarray, np.ndarray]:
    """One variable's residuals with u in their gaps, and equation 11's nugget as a deviation."""
    kernel_mean = KernelMean(sites, residual, space)
    smooth = kernel_mean(sites)
    squares, days = daily_mean(smooth**2, doy)
    smoothed = (squares * days) @ day_weights(kernel_mean.observed, doy, time).T
    variance, count = daily_mean(residual.astype(float) ** 2, doy)
    with np.errstate(invalid="ignore"):
        nugget = ((variance - smoothed) * (count > 0)).sum(axis=1) / (count > 0).sum(axis=1)
    return np.where(np.isfinite(residual), residual, smooth), np.sqrt(np.maximum(nugget, 0))


def period_of_day(periods: int) -> np.ndarray:
    """The period of each day of a year that is cut into equal periods."""
    return np.arange(YEAR) * periods // YEAR


def period_covariance(
    filled: np.ndarray, observed: np.ndarray, doy: np.ndarray, bandwidth: float, periods: int
) -> np.ndarray:
    """The covariance of gap-free residuals, averaged over each period's days.

    `observed` (variable, day) marks the days with any data. The result lies on
    (period, variable * site, variable * site).
    """
    count, n, _ = filled.shape
    weights = np.array([day_weights(seen, doy, bandwidth) for seen in observed])
    covariance = np.empty((periods, count * n, count * n), np.float32)
    by_day = np.ascontiguousarray(filled.transpose(2, 0, 1), np.float32)
    for period in range(periods):
        weight = weights[:, period_of_day(periods) == period].mean(axis=1)[:, doy].T
        days = (weight > NEGLIGIBLE * weight.max(axis=0)).any(axis=1)
        scaled = by_day[days] * np.sqrt(weight[days, :, None], dtype=np.float32)
        scaled = scaled.reshape(-1, count * n)
        covariance[period] = scaled.T @ scaled
    return covariance


def _days_apart() -> np.ndarray:
    apart = np.abs(np.subtract.outer(np.arange(YEAR), np.arange(YEAR)))
    return np.minimum(apart, YEAR - apart).astype(float)


def _relative_weights(distance: np.ndarray, bandwidth: float) -> np.ndarray:
    """exp(-distance / bandwidth), relative to each row's largest so that it cannot underflow."""
    nearest = distance.min(axis=1, keepdims=True, initial=1e300)
    with np.errstate(over="ignore"):
        exponent = (nearest - distance) / bandwidth
    return np.where(exponent < -250, 0, np.exp(np.maximum(exponent, -250)))
