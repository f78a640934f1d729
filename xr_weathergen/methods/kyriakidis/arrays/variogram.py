"""Sample and nested model variograms in space and time.

Ranges and durations are practical ones, as in GSLIB: the correlation has fallen to exp(-3) there.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import least_squares, nnls
from scipy.spatial.distance import cdist

from ..tuning import CLOSEST_PAIRS, INSTANT, LAGS, LEAST_RESIDUAL_NUGGET, LONGEST, N_CLASSES

N_STRUCTURES = 4


@dataclass(frozen=True)
class Sample:
    """A sample variogram on (lag, distance class); NaN where a class is empty."""

    distance: NDArray
    semivariance: NDArray
    pairs: NDArray
    variance: float


@dataclass(frozen=True)
class Nested:
    """``C(h, t) = sum(sill * exp(-3 * hypot(h / range, t / duration)))``.

    A structure of range 0 belongs to a single place.
    """

    sill: NDArray
    range: NDArray
    duration: NDArray

    def correlations(self, distance: ArrayLike, lag: ArrayLike) -> list[NDArray]:
        """The correlation of each structure."""
        h, t = np.asarray(distance), np.asarray(lag)
        return [
            np.exp(-3 * np.hypot(h / a, t / d)) if a > 0 else (h == 0) * np.exp(-3 * abs(t) / d)
            for a, d in zip(self.range, self.duration, strict=True)
        ]

    def covariance(self, distance: ArrayLike, lag: ArrayLike) -> NDArray:
        return np.tensordot(self.sill, np.array(self.correlations(distance, lag)), 1)


def distance_classes(distance: NDArray, count: int) -> NDArray:
    """Classes 1 to `count` for a matrix of distances, and 0 on its diagonal.

    The nearest classes hold the fewest pairs, because they matter most to kriging.
    """
    apart = distance[np.triu_indices(len(distance), 1)]
    classes = np.zeros(distance.shape, np.intp)
    if apart.size:
        first = min(CLOSEST_PAIRS / apart.size, 1 / count)
        shares = first + (1 - first) * (np.arange(count - 1) / (count - 1)) ** 2.5
        # Rounding keeps the equal distances of a regular network in one class.
        classes += 1 + np.searchsorted(np.quantile(apart.round(4), shares), distance.round(4))
        np.fill_diagonal(classes, 0)
    return classes


def sample_variogram(values: NDArray, points: NDArray) -> Sample:
    """Half the mean squared difference of (day, station) values, NaN where absent."""
    distance = cdist(points, points)
    classes = distance_classes(distance, N_CLASSES - 1).ravel()
    seen = np.isfinite(values).astype(values.dtype)
    x = np.nan_to_num(values)
    squares = x * x

    def by_class(matrix: NDArray) -> NDArray:
        return np.bincount(classes, matrix.ravel(), N_CLASSES)

    pairs, total = np.zeros((2, len(LAGS), N_CLASSES))
    for row, lag in enumerate(LAGS):
        early, late = slice(0, max(len(x) - lag, 0)), slice(lag, None)
        pairs[row] = by_class(seen[early].T @ seen[late])
        total[row] = by_class(
            squares[early].T @ seen[late] + seen[early].T @ squares[late] - 2 * x[early].T @ x[late]
        )
    total[0, 0] = 0
    with np.errstate(invalid="ignore"):
        centres = by_class(distance) / by_class(np.ones_like(distance))
        semivariance = np.maximum(total, 0) / (2 * pairs)
    return Sample(centres, semivariance, pairs, float(squares.sum() / max(seen.sum(), 1)))


def _expected(model: Nested, sample: Sample, centred: bool) -> tuple[NDArray, NDArray]:
    """What each structure of unit sill adds to the sample variogram, and to the variance."""
    rho = np.array(model.correlations(np.nan_to_num(sample.distance), np.array(LAGS)[:, None]))
    if centred:
        rho = rho - (rho @ (sample.pairs[0] / sample.pairs[0].sum()))[..., None]
    return rho[:, :1, :1] - rho, rho[:, 0, 0]


def expected_sample(model: Nested, sample: Sample, *, centred: bool) -> NDArray:
    """The sample variogram that the model leads one to expect."""
    expected = np.tensordot(model.sill, _expected(model, sample, centred)[0], 1)
    return np.where(sample.pairs > 0, expected, np.nan)


def fit_nested(sample: Sample, *, centred: bool, start: Nested | None = None) -> Nested:
    """Fit a nugget, a lasting nugget and two exponential structures by weighted least squares.

    `centred` says that each day's network mean was taken out of the values, which lowers their
    variogram in time and hides every structure wider than the network. From a `start`, the fit
    takes only a few steps.
    """
    apart = sample.distance[1:][sample.distance[1:] > 0]
    near, far = (apart.min(), apart.max()) if apart.size else (100.0, 100.0)
    variance = max(sample.variance, 1e-6)
    used = sample.pairs > 0
    used[0, 0] = False
    weight = (sample.pairs / sample.pairs.max()) ** 0.25
    weight /= np.maximum(np.nan_to_num(sample.semivariance), 0.2 * variance)
    # The two axes, along which the paper fits, count more than the many joint lags.
    weight[0] *= 4
    weight[1:, 0] *= 4
    weight[3:] *= 0.5
    weight = np.append(weight[used], 4 / variance)
    wanted = np.append(np.append(sample.semivariance[used], variance) * weight, np.zeros(4))

    def solve(logs: NDArray) -> tuple[Nested, NDArray]:
        scales = np.exp(logs)
        ranges, durations = np.array([0, 0, *scales[:2]]), np.array([INSTANT, *scales[2:]])
        shapes, whole = _expected(Nested(np.ones(4), ranges, durations), sample, centred)
        design = np.vstack([shapes[:, used].T, whole]) * weight[:, None]
        # A slight ridge shares the sill among structures that the data cannot tell apart.
        design = np.vstack([design, 0.05 / variance * np.eye(4)])
        sill = nnls(design, wanted, maxiter=200)[0]
        return Nested(sill, ranges, durations), design @ sill - wanted

    widest = far * (2.5 if centred else 100)
    low = np.log([2 * near, 2 * near, 2.0, 0.5, 0.5])
    high = np.log([widest, widest, LONGEST, LONGEST, LONGEST])
    if start is None:
        guesses = [[0.2 * far, far, 10, 1, 4], [0.2 * far, far, 10, 6, 1.5]]
    else:
        guesses = [[*start.range[2:], *start.duration[1:]]]
    fits = [
        least_squares(
            # The faint pull settles the scales of a structure that has no sill.
            lambda logs: np.append(solve(logs)[1], 0.005 * (logs - (low + high) / 2)),
            np.clip(np.log(guess), low + 0.01, high - 0.01),
            bounds=(low, high),
            max_nfev=60 if start is None else 4,
        )
        for guess in guesses
    ]
    best = min(fits, key=lambda fit: round(fit.cost, 6))
    model = solve(best.x)[0]
    model.sill[0] = max(model.sill[0], LEAST_RESIDUAL_NUGGET * max(model.sill.sum(), variance))
    return model


def autocovariance(series: NDArray) -> NDArray:
    """The autocovariance at `LAGS` of a series of mean zero, NaN where absent."""
    seen, x = np.isfinite(series).astype(float), np.nan_to_num(series).astype(float)
    ends = [max(len(x) - lag, 0) for lag in LAGS]
    return np.array([x[:n] @ x[len(x) - n :] / max(seen[:n] @ seen[len(x) - n :], 1) for n in ends])


def fit_memory(covariance: NDArray) -> Nested:
    """Two exponential structures in time alone, for an autocovariance at `LAGS`."""
    lags = np.array(LAGS[1:])
    observed = covariance[1:] / covariance[0]

    def misfit(p: NDArray) -> NDArray:
        curve = np.array([p[0], 1 - p[0]]) @ np.exp(-3 * lags / np.exp(p[1:, None]))
        return np.append((curve - observed) / lags, 0.003 * (p - guess))

    guess = np.array([0.7, np.log(3.0), np.log(15.0)])
    bounds = ([0, np.log(0.3), np.log(0.3)], [1, np.log(LONGEST), np.log(LONGEST)])
    p = least_squares(misfit, guess, bounds=bounds, ftol=1e-4).x
    return Nested(covariance[0] * np.array([p[0], 1 - p[0]]), np.zeros(2), np.exp(p[1:]))
