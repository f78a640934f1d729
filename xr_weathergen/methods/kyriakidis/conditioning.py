"""Turning an unconditional realization into a conditional one, by kriging its misfit at gauges."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation
from scipy.spatial.distance import cdist

from ...numerics.waves import Noise
from .arrays.variogram import Nested
from .parameters import VariableModel, gauge_series
from .tuning import MARGIN, REACH, SWEEPS


@dataclass(frozen=True)
class Places:
    """Places on the plane, with the keys of their noise and their (term, place) coefficients."""

    points: NDArray
    keys: NDArray
    coefficients: NDArray

    def __getitem__(self, index: Any) -> Places:
        return Places(self.points[index], self.keys[index], self.coefficients[:, index])


class Gauges:
    """The observations of one variable, on (day, gauge) from day number `first`."""

    def __init__(self, weather: VariableModel, places: Places, values: NDArray, first: int) -> None:
        self.places, self._values, self._first = places, np.ascontiguousarray(values), first
        self._weather = weather
        self._loadings = places.coefficients[len(places.coefficients) - len(weather.memories) :]
        self._process = gauge_series(
            weather.residual, weather.memories, self._loadings, places.points
        )

    def observed(self, first: int, n_days: int) -> NDArray:
        rows = np.arange(n_days) + first - self._first
        inside = (rows >= 0) & (rows < len(self._values))
        return np.where(inside[:, None], self._values.take(rows, 0, mode="clip"), np.nan)

    def solve(
        self, anomalies: NDArray, dry: NDArray, unconditional: NDArray, noise: Noise, span: int
    ) -> NDArray:
        """Dual kriging weights on (day, lag, gauge) for one span, from data with its margins."""
        if dry.any():
            gap = np.isnan(anomalies)
            near = binary_dilation(~gap.all(1), iterations=2 * REACH)[:, None]
            upper = np.where(dry, anomalies, np.where(gap & near, np.inf, np.nan))
            start = self._process.fill(anomalies - 0.7 * dry)
            drawn = self._process.sample(start, upper, SWEEPS, noise.rng(f"dry days {span}"))
            anomalies = np.where(dry, drawn, anomalies)
        weights = self._process.dual_weights(self._process.fill(anomalies - unconditional))
        return weights[MARGIN:-MARGIN].astype(np.float32)

    def series_correction(self, weights: NDArray) -> NDArray:
        """What the weights add to the (day, k) network series."""
        lags = np.arange(REACH + 1)
        covariance = np.array([m.covariance(0, lags) for m in self._weather.memories])
        return (weights @ self._loadings.T * covariance.reshape(-1, len(lags)).T).sum(1)

    def residual_correction(self, weights: NDArray, points: NDArray) -> NDArray:
        """What the weights add to the (day, point) residuals."""
        distance = cdist(self.places.points, points).astype(np.float32)
        covariance = _covariances(self._weather.residual, distance)
        return weights.reshape(len(weights), -1) @ covariance.reshape(-1, len(points))


def _covariances(model: Nested, distance: NDArray) -> NDArray:
    """``model.covariance`` at each lag within reach, in float32 and with few temporaries."""
    out = np.zeros((REACH + 1, *distance.shape), np.float32)
    same = np.nonzero(distance == 0)
    for sill, reach, duration in np.array([model.sill, model.range, model.duration]).T.tolist():
        squares = np.square(distance * (3 / reach)) if reach and sill else None
        for lag, total in enumerate(out):
            if squares is None:
                total[same] += sill * np.exp(-3 * lag / duration)
                continue
            x = np.sqrt(squares + (3 * lag / duration) ** 2)
            # The bound keeps denormal numbers, which are slow, out of the product that follows.
            total += np.exp(np.maximum(float(np.log(sill)) - x, -30, out=x), out=x)
    return out
