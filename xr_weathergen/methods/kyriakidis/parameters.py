"""The parameters of one variable, and the basis functions that they refer to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from ...cf import meta
from ...cf.calendar import Days
from ...numerics.seasonal import fourier
from .arrays.gauge_series import GaugeSeries
from .arrays.normal_scores import NormalScores
from .arrays.variogram import Nested
from .tuning import MOST_GAUGES, REACH, SAME_PLACE


def check_size(count: int, source: str) -> None:
    """Refuse more gauges than kriging from all of them at once can bear."""
    if count > MOST_GAUGES:
        raise ValueError(
            f"method='kyriakidis' takes at most {MOST_GAUGES:,} places, and {source} has "
            f"{count:,}. Select fewer, or use the default method."
        )


def fixed_basis(days: Days, harmonics: int, covariates: NDArray) -> NDArray:
    """The constant, each harmonic's cosine and sine, and the covariates, on (day, term)."""
    return np.column_stack([fourier(harmonics, days.phase), covariates])


def gauge_series(
    residual: Nested, memories: list[Nested], loadings: NDArray, points: NDArray
) -> GaugeSeries:
    """The process at gauges: the network's series times (k, gauge) loadings, plus the residual."""
    distance = np.maximum(cdist(points, points), SAME_PLACE)  # twin gauges keep their nuggets
    np.fill_diagonal(distance, 0)
    return GaugeSeries(
        np.array(
            [
                residual.covariance(distance, lag)
                + (loadings.T * [memory.covariance(0, lag) for memory in memories]) @ loadings
                for lag in range(2 * REACH + 1)
            ]
        )
    )


@dataclass(frozen=True)
class VariableModel:
    """How a variable follows from its fixed trend and a Gaussian anomaly.

    `memories` are the covariances in time of the network mean and the EOF scores, and `spread`
    is the relative size of the anomalies in each month.
    """

    scores: NormalScores
    spread: NDArray
    residual: Nested
    memories: list[Nested]

    @classmethod
    def read(cls, shared: xr.Dataset, name: str) -> VariableModel:
        def get(parameter: str) -> NDArray:
            return shared[f"{name}_{parameter}"].values.astype(float)

        threshold = float(np.nan_to_num(get("threshold"), nan=-np.inf))
        first = shared.sizes["term"] - int(shared.attrs[meta.own("network_terms")])
        memories = zip(get("basis_sill")[first:], get("basis_duration")[first:], strict=True)
        return cls(
            NormalScores(get("score"), get("quantile"), threshold, float(get("floor"))),
            get("spread"),
            Nested(get("sill"), get("range"), get("duration")),
            [Nested(sill, np.zeros(2), duration) for sill, duration in memories],
        )

    @property
    def intermittent(self) -> bool:
        """Whether values pile up on a floor, as rain does; the trend is then one of scores."""
        return bool(np.isfinite(self.scores.threshold))

    def anomaly_sd(self, loadings: NDArray) -> NDArray:
        """The standard deviation of the anomalies at places with these (k, place) loadings."""
        variances = np.array([memory.sill.sum() for memory in self.memories])
        return np.sqrt(variances @ loadings**2 + self.residual.sill.sum())

    def anomalies(self, values: NDArray, trend: NDArray, month: NDArray) -> NDArray:
        """Gaussian anomalies of (day, place) values; for a dry day, their upper bound."""
        spread = self.spread[month - 1, None]
        if self.intermittent:
            return (self.scores.forward(values) - trend) / spread
        return self.scores.forward((values - trend) / spread)

    def values(self, anomalies: NDArray, trend: NDArray, month: NDArray) -> NDArray:
        """The inverse of `anomalies`."""
        spread = self.spread[month - 1, None].astype(np.float32)
        if self.intermittent:
            return self.scores.backward(trend + spread * anomalies)
        return trend + spread * self.scores.backward(anomalies)
