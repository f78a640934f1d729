"""Annual cycles of one station's series, as the single-station generators define them.

`doy` runs from 0 to 364, and a cycle is its 365 values.
"""

import numpy as np
from scipy import special

from ....numerics.seasonal import MONTH_OF_DAY, cycle_basis, fourier
from ..tuning import ENOUGH_A_MONTH, FEW_DAYS, SCORES, TEST_LEVEL
from .censored import censored_regression, inverse_mills


def _penalty(harmonics: int) -> np.ndarray:
    """Worth a few days of data, which keeps a cycle tame through a dry or unobserved season."""
    return np.r_[0.0, np.repeat(0.1 * np.arange(1, harmonics + 1) ** 4, 2)]


def fit_fourier_trend(
    values: np.ndarray, censored: np.ndarray, doy: np.ndarray, choices: range
) -> tuple[np.ndarray, float, int]:
    """The cycle of the mean, the constant sd and the number of harmonics, by maximum likelihood.

    The highest harmonic is dropped for as long as a likelihood-ratio test does not need it. A
    ridge steadies the cycle only if some month is nearly always dry or missing.
    """
    seen, fits = np.isfinite(values), {}
    sparse = np.bincount(MONTH_OF_DAY[doy[seen & ~censored]], minlength=12).min() < ENOUGH_A_MONTH
    for harmonics in reversed(choices):
        basis = fourier(harmonics)
        slopes, sd, likelihood = censored_regression(
            basis[doy[seen]], values[seen], censored[seen], sparse * _penalty(harmonics)
        )
        fits[harmonics] = basis @ slopes, sd, likelihood
        if harmonics + 1 in fits:
            cycle, sd, larger = fits[harmonics + 1]
            residual = (values - cycle[doy]) / sd
            # The expected value of a censored day stands in for it.
            residual[censored] = -inverse_mills(residual[censored])
            if 2 * (larger - likelihood) / _inflation(residual) > special.chdtri(2, TEST_LEVEL):
                return cycle, sd, harmonics + 1
    return *fits[choices[0]][:2], choices[0]


def _inflation(residual: np.ndarray) -> float:
    """By how much persistence inflates the variance of a long mean, and so the test statistic."""
    r, window = np.nan_to_num(residual), np.ones(40)
    return max(np.sum(np.convolve(r, window) ** 2) / (window.size * (r @ r) + 1e-12), 1.0)


def fit_quantiles(z: np.ndarray, doy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each month's quantiles of `z` at `SCORES`, and its normal scores within the months.

    A month with few values is taken as standard normal.
    """
    quantiles, scores = np.tile(SCORES, (12, 1)), z.copy()
    for month in range(12):
        days = np.flatnonzero((MONTH_OF_DAY[doy] == month) & np.isfinite(z))
        if len(days) >= FEW_DAYS:
            quantiles[month] = np.quantile(z[days], special.ndtr(SCORES), method="hazen")
            ordered = np.sort(z[days])
            rank = sum(np.searchsorted(ordered, z[days], side) for side in ("left", "right")) / 2
            scores[days] = special.ndtri(rank / len(days))
    return quantiles, scores


def daily_quantiles(monthly: np.ndarray) -> np.ndarray:
    """From (month, score, station) to (day of year, score, station), with no monthly steps."""
    return np.sort(np.tensordot(cycle_basis(), monthly, 1), axis=1)


def from_scores(scores: np.ndarray, quantiles: np.ndarray, doy: np.ndarray) -> np.ndarray:
    """The (day, station) values of `daily_quantiles` at these scores; straight beyond the ends."""
    at = (scores - SCORES[0]) / (SCORES[1] - SCORES[0])
    knot, station = np.clip(at, 0, len(SCORES) - 2).astype(int), np.arange(quantiles.shape[2])
    low, high = (quantiles[doy[:, None], k, station] for k in (knot, knot + 1))
    return low + (at - knot) * (high - low)


def fit_state_cycles(
    values: np.ndarray, doy: np.ndarray, wet: np.ndarray, share: np.ndarray, harmonics: int
) -> tuple[np.ndarray, np.ndarray]:
    """Cycles of the mean, wet-day excess, dry-day sd and wet-day sd, and the standard residuals.

    `wet` is 1, 0 or NaN, and `share` its expectation. A day of unknown state counts for the mean
    alone, unless nearly all are such: then the two states are alike.
    """
    seen = np.isfinite(values)
    if not seen.any():
        return np.full((4, 365), np.nan), values
    known = seen & np.isfinite(wet)
    if min(np.sum(wet[known] == 1), np.sum(wet[known] == 0)) < FEW_DAYS:
        known, wet, share = seen, np.zeros(len(doy)), np.zeros(len(doy))
    basis = fourier(harmonics)
    design = np.c_[basis[doy], basis[doy] * np.nan_to_num(wet - share)[:, None]]
    # The extra weight pulls the two states together in a season that has only one of them.
    ridge = np.diag(np.r_[_penalty(harmonics), 3 * _penalty(harmonics) + 0.5])
    slopes = np.linalg.solve(design[seen].T @ design[seen] + ridge, design[seen].T @ values[seen])
    residual = np.where(known, values - design @ slopes, np.nan)

    # The log variance is fitted by Fisher scoring, so that it cannot turn negative.
    design = np.c_[basis[doy], basis[doy] * wet[:, None]][known]
    squares = residual[known] ** 2 + 1e-12
    curvature = design.T @ design + ridge
    log_variance = np.r_[np.log(squares.mean()), np.zeros(len(slopes) - 1)]
    for _ in range(30):
        score = design.T @ (squares * np.exp(-design @ log_variance) - 1) - ridge @ log_variance
        step = np.linalg.solve(curvature, score)
        log_variance += step / max(np.abs(step).max(), 1)
        if np.abs(step).max() < 1e-6:
            break
    residual[known] *= np.exp(-design @ log_variance / 2)
    log_sd = np.cumsum(log_variance.reshape(2, -1), axis=0) @ basis.T / 2
    return np.r_[slopes.reshape(2, -1) @ basis.T, np.exp(log_sd)], residual
