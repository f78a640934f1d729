"""Station-wise regression on basis functions of time, some of which come from the network."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Trend:
    """``values ~ hstack([fixed, series]) @ coefficients``.

    `series` (day, k) are the network's own basis functions: on complete data, the anomalies
    times `weights` (station, k).
    """

    coefficients: NDArray
    series: NDArray
    weights: NDArray


def regress_stations(values: NDArray, design: NDArray, prior_days: NDArray) -> NDArray:
    """Least squares for each column of (day, station) values on the days that it has.

    Each term is drawn toward the network's pooled coefficient with the weight of `prior_days`
    days, which settles what a short record cannot tell apart. Returns (term, station).
    """
    seen = np.isfinite(values).astype(float)
    size = design.shape[1]
    products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    gram = (seen.T @ products).reshape(-1, size, size)
    moments = np.nan_to_num(values).T @ design
    prior = np.diag(prior_days * (np.diag(gram.sum(0)) / seen.sum() + 1e-9))
    pooled = np.linalg.solve(gram.sum(0) + prior, moments.sum(0))
    return np.linalg.solve(gram + prior, (moments + prior @ pooled)[..., None])[..., 0].T


def fit_trend(
    values: NDArray,
    fixed: NDArray,
    network_mean: bool,
    eofs: int,
    *,
    start: Trend | None = None,
    rounds: int = 8,
) -> Trend:
    """Regress (day, station) values on `fixed` functions, the network mean and EOFs.

    The network mean and the EOF scores are anomalies: what `fixed` explains is taken out of them.
    A missing value counts in them as its own trend, so they do not jump when a gauge drops out.
    That is solved by turns, starting from `start`.
    """
    n_days, n = values.shape
    n_fixed, first_eof = fixed.shape[1], int(network_mean)
    seen = np.isfinite(values)
    active = seen.any(1)
    size = first_eof + eofs
    prior_days = np.r_[np.ones(n_fixed), np.full(size, 1e-3)]
    prior_days[:1] = 1e-6
    weights = np.full((n, size), 1 / n)
    if start is None and eofs and network_mean:
        plain = fit_trend(values, fixed, True, 0)
        series = np.pad(plain.series, ((0, 0), (0, eofs)))
        coefficients = np.pad(plain.coefficients, ((0, eofs), (0, 0)))
    elif start is None:
        series = np.zeros((n_days, size))
        coefficients = np.ones((n_fixed + size, n))
        if n_fixed:
            coefficients[:n_fixed] = regress_stations(values, fixed, prior_days[:n_fixed])
    else:
        series, coefficients = start.series.copy(), start.coefficients
    for _ in range(rounds if size else 1):
        left = np.where(seen, values - fixed @ coefficients[:n_fixed], 0)
        if network_mean:
            slope = coefficients[n_fixed]
            slope = slope / slope.mean() if slope.mean() > 0.1 else np.ones(n)
            series[:, 0] = left.sum(1) / np.maximum(seen @ slope, 0.3 * seen.sum(1) + 1e-9)
        if eofs:
            left -= series[:, :first_eof] @ coefficients[n_fixed : n_fixed + first_eof]
            left = np.where(seen, left, series[:, first_eof:] @ coefficients[-eofs:])
            patterns = np.linalg.eigh(left.T @ left)[1][:, : -eofs - 1 : -1]
            patterns *= np.where((patterns**3).sum(0) < 0, -1, 1)
            weights[:, first_eof:] = patterns / np.sqrt(n)
            series[:, first_eof:] = left @ weights[:, first_eof:]
        for k in range(size):
            earlier = np.hstack([fixed, series[:, :k]])
            series[:, k] -= earlier @ np.linalg.lstsq(earlier[active], series[active, k], 1e-6)[0]
        series[~active] = 0
        coefficients = regress_stations(values, np.hstack([fixed, series]), prior_days)
    return Trend(coefficients, series, weights)
