"""Estimating one variable's trend coefficients, normal scores and variogram from arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

from ...lazy.tasks import progress
from .arrays.normal_scores import NormalScores, fit_normal_scores
from .arrays.time_basis import Trend, fit_trend
from .arrays.variogram import (
    Nested,
    Sample,
    autocovariance,
    fit_memory,
    fit_nested,
    sample_variogram,
)
from .parameters import VariableModel, gauge_series
from .tuning import LAGS, PILED_UP, REACH


@dataclass(frozen=True)
class Network:
    """Where and when values were taken, and the basis functions to regress them on."""

    points: NDArray
    month: NDArray
    fixed: NDArray
    network_mean: bool
    eofs: int
    seasonal: bool


@dataclass(frozen=True)
class Moments:
    """What is measured on one set of Gaussian values."""

    coefficients: NDArray
    spread: NDArray
    sample: Sample
    autocovariances: NDArray
    r2: NDArray


@dataclass(frozen=True)
class Estimate:
    """A fitted variable. `series` are its network basis functions, NaN on days without data."""

    weather: VariableModel
    moments: Moments
    series: NDArray


def estimate(values: NDArray, network: Network, floor: float | None) -> Estimate:
    """Fit (day, station) values in which every station has data."""
    finite = values[np.isfinite(values)]
    if floor is None and PILED_UP < np.mean(finite == finite.min()) < 1 and len(finite) > 100:
        floor = float(finite.min())
    # Long spells without data, such as the winters of a summer network, only cost time.
    kept = binary_dilation(np.isfinite(values).any(1), iterations=max(LAGS) // 2 + 1)
    network = replace(network, month=network.month[kept], fixed=network.fixed[kept])
    if floor is None:
        found = _continuous(values[kept], network)
    else:
        found = _intermittent(values[kept], network, fit_normal_scores(finite, floor))
    series = np.full((len(values), found.series.shape[1]), np.nan)
    series[kept] = found.series
    series[np.isnan(values).all(1)] = np.nan
    return replace(found, series=series)


def _monthly_spread(anomalies: NDArray, network: Network) -> NDArray:
    if not network.seasonal:
        return np.ones(12)
    counts = np.isfinite(anomalies).sum(1)
    squares = np.nansum(anomalies**2, 1)
    overall = squares.sum() / counts.sum() + 1e-12
    # Thirty days of the overall variance steady a month that has few.
    prior = 30 * counts.max()
    total = np.bincount(network.month - 1, squares / overall, 12) + prior
    return np.sqrt(total / (np.bincount(network.month - 1, counts, 12) + prior))


def _measure(
    anomalies: NDArray, trend: Trend, network: Network, coefficients: NDArray, spread: NDArray
) -> Moments:
    """`anomalies` and the trend's series are already divided by the monthly spread."""
    loadings = trend.coefficients[len(trend.coefficients) - trend.series.shape[1] :]
    residuals = anomalies - trend.series @ loadings
    series = np.where(np.isnan(anomalies).all(1)[:, None], np.nan, trend.series)
    return Moments(
        coefficients,
        spread,
        sample_variogram(residuals.astype(np.float32), network.points),
        np.array([autocovariance(column) for column in series.T]).reshape(-1, len(LAGS)),
        1 - np.nansum(residuals**2, 0) / (np.nansum(anomalies**2, 0) + 1e-12),
    )


def _weather(
    scores: NormalScores, moments: Moments, trend: Trend, network: Network, start: Nested | None
) -> VariableModel:
    residual = fit_nested(moments.sample, centred=network.network_mean, start=start)
    distance = cdist(network.points, network.points)
    within = np.array([residual.covariance(distance, lag) for lag in LAGS])
    memories = []
    for weights, observed in zip(trend.weights.T, moments.autocovariances, strict=True):
        # The network mean holds the mean of the residual field too, which must not count twice.
        borrowed = within @ weights @ weights
        own = observed - borrowed * min(1, 0.95 * observed[0] / borrowed[0])
        own[0] = max(own[0], 1e-8)
        memories.append(fit_memory(own))
    return VariableModel(scores, moments.spread, residual, memories)


def _continuous(values: NDArray, network: Network) -> Estimate:
    """The fixed trend in the variable's own units, then normal scores of what it leaves."""
    terms = network.network_mean, network.eofs
    fixed = fit_trend(values, network.fixed, *terms).coefficients[: network.fixed.shape[1]]
    anomalies = values - network.fixed @ fixed
    spread = _monthly_spread(anomalies, network)
    anomalies = (anomalies / spread[network.month - 1, None]).round(5)
    scores = fit_normal_scores(anomalies)
    anomalies = scores.forward(anomalies)
    if any(terms):
        trend = fit_trend(anomalies, network.fixed[:, :0], *terms)
    else:
        trend = Trend(fixed[:0], network.fixed[:, :0], network.points[:, :0])
    moments = _measure(anomalies, trend, network, np.vstack([fixed, trend.coefficients]), spread)
    return Estimate(_weather(scores, moments, trend, network, None), moments, trend.series)


def _intermittent(values: NDArray, network: Network, scores: NormalScores) -> Estimate:
    """Stochastic EM: draw the scores of dry days under the fit, refit, and average the fits."""
    rng = np.random.default_rng(0)
    seen, dry = np.isfinite(values), values <= scores.floor
    latent = scores.forward(values)
    share = ((seen & ~dry).sum(1) + 0.5) / (seen.sum(1) + 1)
    below = rng.uniform(1e-6, 1, values.shape) * ndtr(-ndtri(share))[:, None]
    start = scores.threshold + 0.6 * (ndtri(share)[:, None] + ndtri(below))
    latent = np.where(dry | ~seen, start, latent)
    free = binary_dilation(seen.any(1), iterations=REACH + 1)[:, None] & ~seen
    # A long record has little noise to average away, and each round costs more.
    rounds, averaged, sweeps = (30, 15, 5) if values.size < 100_000 else (12, 3, 3)
    n_fixed, terms = network.fixed.shape[1], (network.network_mean, network.eofs)
    history: list[Moments] = []
    trend = fit_trend(np.where(seen, latent, np.nan), network.fixed, *terms)
    lower_tail = ndtri((np.arange(dry.sum()) + 0.5) / seen.sum())
    ranked, residual = np.empty_like(lower_tail), None
    for _ in progress(range(rounds), "dry days"):
        observed = np.where(seen, latent, np.nan)
        trend = fit_trend(observed, network.fixed, *terms, start=trend, rounds=1)
        fixed = network.fixed @ trend.coefficients[:n_fixed]
        spread = _monthly_spread(observed - fixed, network)
        daily = spread[network.month - 1, None]
        scaled = replace(trend, series=trend.series / daily)
        moments = _measure((observed - fixed) / daily, scaled, network, trend.coefficients, spread)
        history.append(moments)
        weather = _weather(scores, moments, trend, network, residual)
        residual = weather.residual
        process = gauge_series(
            residual, weather.memories, trend.coefficients[n_fixed:], network.points
        )
        upper = np.where(dry, (scores.threshold - fixed) / daily, np.where(free, np.inf, np.nan))
        state = np.where(seen | free, (latent - fixed) / daily, 0)
        latent = fixed + daily * process.sample(state, upper, sweeps, rng)
        # The draws only order the ties. Left as they are, they would widen the scores' lower
        # tail, and with it the fitted variance and the heaviest rain.
        ranked[np.argsort(latent[dry])] = lower_tail
        latent[dry] = ranked
    moments = _average(history[-averaged:])
    weather = _weather(scores, moments, trend, network, None)
    # Pooled over stations and seasons the model's scores are a mixture, not quite a normal, and
    # rain's steep tail would turn the difference into a bias of the totals.
    day, station = np.nonzero(seen)
    some = rng.permutation(len(day))[:20_000]
    day, station = day[some], station[some]
    fixed, loadings = np.split(moments.coefficients[:, station], [n_fixed])
    sd = weather.anomaly_sd(loadings) * weather.spread[network.month[day] - 1]
    scores = scores.for_mixture((network.fixed[day] * fixed.T).sum(1), sd)
    return Estimate(replace(weather, scores=scores), moments, scaled.series)


def _average(history: list[Moments]) -> Moments:
    sample = replace(
        history[0].sample,
        semivariance=np.mean([m.sample.semivariance for m in history], 0),
        variance=float(np.mean([m.sample.variance for m in history])),
    )
    names = ("coefficients", "spread", "autocovariances", "r2")
    return Moments(
        sample=sample, **{n: np.mean([getattr(m, n) for m in history], 0) for n in names}
    )
