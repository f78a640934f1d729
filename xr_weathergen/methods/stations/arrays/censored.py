"""Rain as a censored normal variable: its transform, its trend and its correlations.

After Durban and Glasbey (2001). A censored day holds its censoring limit as its value and is
marked in a boolean array; a missing day is NaN.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ..tuning import FEW_AMOUNTS, KNOT_QUANTILE

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_MAX_CORRELATION = 0.999


class QuadraticPower(NamedTuple):
    """``y = alpha0 + alpha1 x + alpha2 x**2`` with ``x = rain**gamma`` (equation 1).

    The parabola may turn over, so above `knot` (mm) the curve follows its tangent in x. A day
    is dry up to `limit`. The paper takes alpha0 for it, but a gauge reads zero below some small
    amount, and the gap that this leaves above alpha0 would inflate the fitted variance.
    """

    alpha0: float
    alpha1: float
    alpha2: float
    gamma: float
    knot: float
    limit: float

    def latent(self, rain: np.ndarray) -> np.ndarray:
        """The latent value of each amount; the censoring limit for no rain."""
        x = rain**self.gamma
        y = self.alpha0 + self.alpha1 * x + self.alpha2 * _square(x, self.knot**self.gamma)
        return np.maximum(y, self.limit)

    def rain(self, latent: np.ndarray) -> np.ndarray:
        """The inverse of `latent`, for any real number."""
        knot = self.knot**self.gamma
        rise = np.where(latent <= self.limit, 0, latent - self.alpha0)
        curved = np.minimum(rise, (self.alpha1 + self.alpha2 * knot) * knot)
        x = 2 * curved / (self.alpha1 + np.sqrt(self.alpha1**2 + 4 * self.alpha2 * curved))
        return (x + (rise - curved) / (self.alpha1 + 2 * self.alpha2 * knot)) ** (1 / self.gamma)


def _square(x: np.ndarray, knot: float) -> np.ndarray:
    """x squared up to the knot, and its tangent beyond."""
    return x**2 - np.maximum(x - knot, 0) ** 2


def fit_quadratic_power(rain: np.ndarray) -> QuadraticPower:
    """Least squares on the normal probability plot of all days, kept strictly increasing."""
    rain = np.sort(rain[np.isfinite(rain)])
    scores = special.ndtri((np.arange(rain.size) + 0.5) / rain.size)[rain > 0]
    wet = rain[rain > 0]
    amounts, first, count = np.unique(wet, return_index=True, return_counts=True)
    if amounts.size < FEW_AMOUNTS:
        return _square_root(wet, rain.size)
    weight, scores = np.sqrt(count), np.add.reduceat(scores, first) / count
    limit = special.ndtri(max(rain.size - wet.size, 0.5) / rain.size)
    knot = max(np.quantile(wet, KNOT_QUANTILE), amounts[2])

    def fit(gamma: float) -> optimize.OptimizeResult:
        # The unknowns are alpha0 and the slopes at zero and at the knot, which must be positive.
        x = (amounts / knot) ** gamma
        bend = _square(x, 1.0) / 2
        design = np.c_[np.ones_like(x), x - bend, bend] * weight[:, None]
        least = 0.2 * np.ptp(scores) / np.ptp(x)
        bounds = ([-np.inf, least, least], [limit, np.inf, np.inf])
        return optimize.lsq_linear(design, scores * weight, bounds, method="bvls")

    # The cost can have two minima, since squaring x is the same as doubling gamma.
    grid = np.linspace(0.2, 1.2, 21)
    near = grid[np.argmin([fit(gamma).cost for gamma in grid])]
    gamma = optimize.minimize_scalar(
        lambda gamma: fit(gamma).cost, bounds=(near - 0.05, near + 0.05), options={"xatol": 1e-7}
    ).x
    alpha0, low, high = fit(gamma).x
    return QuadraticPower(
        alpha0, low / knot**gamma, (high - low) / 2 / knot ** (2 * gamma), gamma, knot, limit
    )


def _square_root(wet: np.ndarray, n_days: int) -> QuadraticPower:
    """For too few amounts to fit a curve: the one that keeps their share and their mean."""
    share = np.clip(wet.size, 0.5, n_days - 0.5) / n_days
    limit, mean = -special.ndtri(share), wet.mean() if wet.size else 0.1
    squared_excess = 1 + limit**2 - limit * inverse_mills(-limit)
    return QuadraticPower(limit, np.sqrt(squared_excess / mean), 0.0, 0.5, mean, limit)


def inverse_mills(x: np.ndarray) -> np.ndarray:
    """The normal density over the normal distribution function."""
    return np.sqrt(2 / np.pi) / special.erfcx(-x / np.sqrt(2))


def censored_regression(
    design: np.ndarray, values: np.ndarray, censored: np.ndarray, penalty: np.ndarray
) -> tuple[np.ndarray, float, float]:
    """Coefficients, standard deviation and log-likelihood of a normal regression (Appendix A).

    `penalty` is the prior precision of each coefficient, in units of the standard deviation.
    The likelihood is concave in (coefficients / sd, 1 / sd), so Newton's method finds the maximum.
    """
    columns = np.c_[-design, values]
    below, gram = columns[censored], columns[~censored].T @ columns[~censored]
    gram += np.diag(np.r_[penalty, 1e-6])
    n_seen = max(np.count_nonzero(~censored), 1)

    def log_likelihood(theta: np.ndarray) -> float:
        if theta[-1] <= 0:
            return -np.inf
        seen = n_seen * np.log(theta[-1]) - theta @ gram @ theta / 2
        return float(seen + special.log_ndtr(below @ theta).sum())

    start = np.linalg.solve(design.T @ design + np.diag(penalty + 1e-9), design.T @ values)
    theta = np.r_[start, 1.0] / max(np.std(values - design @ start), 1e-3)
    best = log_likelihood(theta)
    for _ in range(100):
        limit = below @ theta
        hazard = inverse_mills(limit)
        gradient = below.T @ hazard - gram @ theta
        curvature = gram + (below.T * (hazard * (limit + hazard))) @ below
        gradient[-1] += n_seen / theta[-1]
        curvature[-1, -1] += n_seen / theta[-1] ** 2
        step = np.linalg.lstsq(curvature, gradient)[0]
        if step @ gradient < 1e-9:
            break
        while (trial := log_likelihood(theta + step)) < best - 1e-6:
            step /= 2
        theta, best = theta + step, trial
    return theta[:-1] / theta[-1], 1 / theta[-1], best


def censored_correlation(
    x: np.ndarray, y: np.ndarray, x_censored: np.ndarray, y_censored: np.ndarray
) -> float:
    """The maximum-likelihood correlation of two standard normal series (Appendix B)."""
    seen = np.isfinite(x + y)
    if np.count_nonzero(seen) < 10:
        return 0.0
    exact, both = seen & ~(x_censored | y_censored), seen & x_censored & y_censored
    only_x, only_y = seen & x_censored & ~y_censored, seen & y_censored & ~x_censored
    # One imaginary uncorrelated day keeps the root inside (-1, 1) when few days are wet.
    u, v = x[exact], y[exact]
    n, squares, product = u.size + 1, u @ u + v @ v + 2, u @ v
    limit, other = np.concatenate([x[only_x], y[only_y]]), np.concatenate([y[only_x], x[only_y]])
    # Limits follow the annual cycle, so the days on which both are censored repeat a few pairs.
    pairs, count = np.unique(np.round(x[both] + 1j * y[both], 3), return_counts=True)
    a, b = pairs.real, pairs.imag

    def score(rho: float) -> float:
        """The derivative of the log-likelihood, times (1 - rho^2)^2."""
        rest = 1 - rho**2
        total = n * rho * rest + (1 + rho**2) * product - rho * squares
        if limit.size:
            hazard = inverse_mills((limit - rho * other) / np.sqrt(rest))
            total += np.sqrt(rest) * hazard @ (rho * limit - other)
        if count.size:
            density = np.exp((2 * rho * a * b - a**2 - b**2) / (2 * rest)) / (2 * np.pi)
            total += rest**1.5 * count @ (density / np.maximum(bivariate_cdf(a, b, rho), 1e-12))
        return total

    edge = np.copysign(_MAX_CORRELATION, score(0.0))
    return edge if score(edge) * edge > 0 else optimize.brentq(score, 0.0, edge, xtol=1e-7)


def bivariate_cdf(a: np.ndarray, b: np.ndarray, rho: float) -> np.ndarray:
    """``P(X < a, Y < b)`` for standard normals, by integrating their density over arcsin(rho)."""
    half = np.arcsin(rho) / 2
    sine = np.sin(half * (_NODES + 1))[:, None]
    density = np.exp((2 * sine * (a * b) - (a**2 + b**2)) / (2 * (1 - sine**2)))
    return special.ndtr(a) * special.ndtr(b) + half / (2 * np.pi) * _WEIGHTS @ density


def lagged_correlations(
    z: np.ndarray, censored: np.ndarray, lags: int, *, cross: bool = True
) -> np.ndarray:
    """``corr(z_i(t), z_k(t - lag))`` as (lag, i, k), from series (variable, day).

    With ``cross=False`` only the autocorrelations are computed; the rest is zero.
    """
    out = np.zeros((lags + 1, len(z), len(z)))
    for lag, i, k in np.ndindex(out.shape):
        if (cross or i == k) and (lag > 0 or i > k):
            now, before = np.s_[i, lag:], np.s_[k, : z.shape[1] - lag]
            out[lag, i, k] = censored_correlation(
                z[now], z[before], censored[now], censored[before]
            )
    out[0] += out[0].T + np.eye(len(z))
    return out
