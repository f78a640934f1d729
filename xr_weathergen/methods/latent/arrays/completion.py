"""Fitting the network to latent series that are partly hidden by gaps and dry days.

Stochastic EM alternates a regression with a draw of what is hidden. Before each regression the
completed series is calibrated to the observed correlations.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ....numerics.seasonal import MONTH_OF_DAY, month_kernel
from . import calm, gibbs, network
from .calibration import Goal, calibrate
from .network import Network
from .normal import f32
from .regression import Regression, leading_patterns
from .stationary import Progress

ROUNDS = 6
# A short record supports few patterns; more would only add false long memory.
_DAYS_PER_PATTERN = 180


class Evidence(NamedTuple):
    """What the record says of the latent series; the first three are (time, series)."""

    low: np.ndarray  # bounds of the latent value: equal where it is known, infinite in a gap
    high: np.ndarray
    anomaly: np.ndarray  # of the transform whose correlations are to be kept; NaN in a gap
    hermite: np.ndarray  # (month, series, order) coefficients of that transform
    variance: np.ndarray  # (month, series) of that transform


class Fitted(NamedTuple):
    net: Network
    calm: np.ndarray  # the arguments of `calm.tabulate`
    series: np.ndarray  # the calibrated series behind the network
    draw: np.ndarray  # the last series that fits the record


def bandwidth(days: int, series: int) -> float:
    """Months over which dependence is pooled: wide enough to hold six days for each series."""
    wanted = max(850, 6 * series)
    return float(np.clip(wanted / (2 * np.sqrt(np.pi) * days / 12), 0.55, 6))


def free_run(net: Network, covariance: np.ndarray, years: int) -> tuple[np.ndarray, np.ndarray]:
    """A run of the network with a fixed seed, and its months."""
    month = np.tile(MONTH_OF_DAY, years)
    root = np.linalg.cholesky(covariance).transpose(0, 2, 1).astype(f32)
    noise = np.random.default_rng(1).standard_normal((month.size, root.shape[-1]), f32)
    return network.run(net, network.by_month(root, noise, month), month), month


def complete(
    evidence: Evidence,
    month: np.ndarray,
    fields: int,
    patterns: int,
    progress: Progress = iter,
) -> Fitted:
    """Fit the network. The seeds are fixed, so the fit is a smooth function of the record."""
    seen = np.isfinite(evidence.anomaly)
    used, active = seen.any(1), seen.any(0)
    weight = month_kernel(bandwidth(used.sum(), active.sum()))
    goal = Goal.of(evidence.anomaly, evidence.hermite, evidence.variance, month, weight)
    low, high = (
        np.where(active, bound, 0).astype(f32, order="C") for bound in (evidence.low, evidence.high)
    )

    def regression(series: np.ndarray) -> Regression:
        leading = leading_patterns(series[used], patterns)
        leading[max(used.sum() // _DAYS_PER_PATTERN, 2) :] = 0
        return Regression.of(series, month, used, leading, fields, weight)

    def covariance(net: Network, series: np.ndarray) -> np.ndarray:
        residuals = network.whiten(net, series, month)[used]
        return network.smooth_covariance(residuals, month[used], weight)

    def stable(series: np.ndarray) -> Network:
        def swelling(net: Network) -> np.ndarray:
            run, its_month = free_run(net, covariance(net, series), 10)
            with np.errstate(all="ignore"):
                # The calibrated series have unit variance, in the months that were observed.
                return active * np.mean(
                    run[np.isin(its_month, month[used])] ** 2, axis=0, dtype=float
                )

        return regression(series).solve_stable(swelling)

    rng = np.random.default_rng(0)
    start, end = ndtr(low.astype(float)), ndtr(high.astype(float))
    x = ndtri(start + gibbs.uniforms(rng, low.shape) * (end - start)).astype(f32).clip(low, high)
    series = calibrate(x, month, used, goal, weight, 4)
    for _ in progress(range(ROUNDS if (low < high).any() else 0)):
        net = regression(series).solve()
        density = gibbs.Density.of(net, covariance(net, series))
        for _ in range(2):
            gibbs.sweep(density, x, low, high, month, rng)
        series = calibrate(x, month, used, goal, weight, 2)

    net = stable(series)
    gaussian, its_month = free_run(net, covariance(net, series), 30)
    gaussian /= gaussian.std(0)
    # Only values that were seen exactly tell how steady the weather is.
    terms = calm.fit_calm(x, seen & (low == high), month, gaussian, its_month)
    reshaped = calm.reshape(calm.tabulate(*terms), gaussian, its_month)
    goal = goal.allowing_for(gaussian, reshaped, its_month, weight)
    for _ in range(2):
        series = calibrate(series, month, used, goal, weight, 4)
    return Fitted(stable(series), terms, series, x)
