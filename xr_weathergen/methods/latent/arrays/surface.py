"""Climate parameters as surfaces: Gaussian processes over position and height.

A surface is a constant, a lapse rate that may bend, a gentle tilt, an exponential field and a
nugget. The slopes have priors, so that one station, or a flat network, still gives a sound answer.
A parameter with twelve months has two such parts, its annual level and its seasonal departures,
since a valley can set the first while the second is regional.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from ....numerics.kriging import coincident
from ....numerics.matern import matern_matrix

PARTS = 2
# The likelihood chooses among these. With a few dozen stations, a finer search fits only noise.
_RANGES = (0.1, 0.3, 1.0, 3.0)  # times the median distance between the stations
_NUGGETS = (0.03, 0.15, 0.35, 0.6, 0.85)
# Prior variances, in sills, of the constant, the lapse per km, its bend per km squared, and the
# tilt per median distance.
_PRIOR = np.array([1e4, 1, 0.1, 0.1, 0.1, 0.1])
# Leave-one-out errors are this much larger than the variance for a known covariance says.
_INFLATION = 1.15


class Sources:
    """The places from which the climate is kriged."""

    def __init__(self, position: np.ndarray, height: np.ndarray) -> None:
        located = np.isfinite(position).all(1)
        self.position = np.where(located[:, None], position, position[located].mean(0))
        self.has_height = bool(np.isfinite(height).any())
        self.km = np.nan_to_num(height) / 1000
        distance = cdist(self.position, self.position)
        self.size = max(float(np.median(distance[distance > 0])) if distance.any() else 200.0, 1.0)
        self.terms = self.terms_at(self.position, self.km)
        self._among = cache(lambda scale: np.exp(-distance / (scale * self.size)))
        # Heights are kriged too, for targets that have none.
        flat = self.covariance(np.ones(len(position), bool), 0.3, 0.15, _PRIOR * [1, 0, 0, 1, 1, 1])
        self.height_weights = np.linalg.solve(flat, self.km - self.km.mean())

    def __reduce__(self) -> tuple:
        return Sources, (self.position, np.where(self.has_height, 1000 * self.km, np.nan))

    def terms_at(self, position: np.ndarray, km: np.ndarray) -> np.ndarray:
        """(place, 6) regressors. The tilt levels off a little way outside the network."""
        low, high = self.position.min(0) - self.size / 2, self.position.max(0) + self.size / 2
        across = (np.clip(position, low, high) - self.position.mean(0)) / self.size
        return np.c_[np.ones(len(km)), self.height_terms(km), across]

    def height_terms(self, km: np.ndarray) -> np.ndarray:
        """(place, 2): valley inversions bend the profile, but only within the sources' heights."""
        within = np.clip(km, self.km.min(), self.km.max()) - self.km.mean()
        return np.c_[km - self.km.mean(), within**2]

    def covariance(
        self, rows: np.ndarray, scale: float, nugget: float, prior: np.ndarray = _PRIOR
    ) -> np.ndarray:
        terms = self.terms[rows]
        field = (1 - nugget) * self._among(scale)[np.ix_(rows, rows)]
        return field + nugget * np.eye(len(terms)) + terms * prior @ terms.T


class Target:
    """Places to krige to. All surfaces share its few matrices of correlations."""

    def __init__(self, sources: Sources, position: np.ndarray, height: np.ndarray) -> None:
        self.position, self._sources = position, sources
        self.cell, self.source = coincident(position, sources.position)
        self._correlations: dict[float, np.ndarray] = {}
        self._terms = sources.terms_at(position, np.full(len(position), sources.km.mean()))
        self.km = height / 1000 if sources.has_height else np.zeros(len(position))
        self.guessed = np.isnan(self.km) & sources.has_height
        if self.guessed.any():
            guess = self.krige(self._terms, 0.3, 0.15, sources.height_weights[:, None])[:, 0]
            self.km = np.where(self.guessed, guess + sources.km.mean(), self.km)

    def terms(self, km: np.ndarray) -> np.ndarray:
        """(place, 6) regressors, with the places at these heights."""
        terms = self._terms.copy()
        terms[:, 1:3] = self._sources.height_terms(km)
        return terms

    def correlation(self, scale: float) -> np.ndarray:
        if scale not in self._correlations:
            reach = scale * self._sources.size
            self._correlations[scale] = matern_matrix(
                self.position, self._sources.position, reach, 0.5
            )
        return self._correlations[scale]

    def krige(
        self, terms: np.ndarray, scale: float, nugget: float, weights: np.ndarray
    ) -> np.ndarray:
        """The covariance of these places with the sources, times (source, column) `weights`."""
        out = self.correlation(scale) @ ((1 - nugget) * weights)
        out += terms @ (_PRIOR[:, None] * (self._sources.terms.T @ weights))
        out[self.cell] += nugget * weights[self.source]
        return out


def _split(values: np.ndarray, months: np.ndarray | None) -> list[np.ndarray]:
    if months is None:
        return [values]
    level = values[:, months].mean(1, keepdims=True)
    return [level, values - level]


def choose_covariance(
    sources: Sources, values: np.ndarray, months: np.ndarray | None, lapse: float
) -> np.ndarray:
    """(part, 2) range and nugget of most likelihood. The columns of a part share them."""
    rows = np.isfinite(values).all(1)
    settings = np.tile([1.0, 0.35], (PARTS, 1))
    parts = [x - x.mean(0) for x in _split((values - lapse * sources.km[:, None])[rows], months)]
    best = np.full(PARTS, np.inf)
    for scale, nugget in product(_RANGES, _NUGGETS) if rows.sum() > 3 else ():
        root = linalg.cholesky(sources.covariance(rows, scale, nugget), lower=True)
        for k, part in enumerate(parts):
            squares = (linalg.solve_triangular(root, part, lower=True) ** 2).sum(0)
            misfit = (len(part) - 1) * np.log(squares + 1e-20).mean() + 2 * np.log(
                np.diag(root)
            ).sum()
            if misfit < best[k]:
                best[k], settings[k] = misfit, (scale, nugget)
    return settings


@dataclass(frozen=True)
class _Part:
    scale: float
    nugget: float
    inverse: np.ndarray  # (source, source), zero for a source without values
    weights: np.ndarray  # (source, column)
    sill: np.ndarray


@dataclass(frozen=True)
class Surface:
    sources: Sources
    parts: list[_Part]
    mean: np.ndarray  # (column,) at sea level
    prior_lapse: float
    heights: tuple[float, float]  # km: the lapse rate stops beyond these

    @classmethod
    def of(
        cls,
        sources: Sources,
        values: np.ndarray,
        months: np.ndarray | None,
        lapse: float,
        settings: np.ndarray,
        reach: float,
    ) -> "Surface":
        """Of (source, column) `values`, where a row with NaN is passed over.

        `months` marks the observed months of a monthly parameter. `lapse` is the rate per km that
        is expected beforehand, and the fitted one holds for `reach` km past the sources' heights.
        """
        rows = np.isfinite(values).all(1)
        reduced = values - lapse * sources.km[:, None]
        mean, parts = reduced[rows].mean(0), []
        for part, (scale, nugget) in zip(
            _split(np.nan_to_num(reduced - mean) * rows[:, None], months), settings, strict=False
        ):
            inverse = np.zeros((rows.size, rows.size))
            inverse[np.ix_(rows, rows)] = np.linalg.inv(sources.covariance(rows, scale, nugget))
            weights = inverse @ part
            # A lone station says nothing of the spread: a fifth of the lapse rate stands in for it.
            sill = ((part * weights).sum(0) + (0.2 * lapse) ** 2) / rows.sum()
            parts.append(_Part(float(scale), float(nugget), inverse, weights, sill))
        km = sources.km[rows]
        return cls(sources, parts, mean, lapse, (km.min() - reach, km.max() + reach))

    def lapse_rate(self) -> tuple[np.ndarray, np.ndarray]:
        """Each column's change per km at the sources' mean height, and its standard deviation."""
        height = _PRIOR[1] * self.sources.terms[:, 1]
        rate = self.prior_lapse + sum(height @ part.weights for part in self.parts)
        variance = sum((_PRIOR[1] - height @ p.inverse @ height) * p.sill for p in self.parts)
        return np.asarray(rate), np.sqrt(variance)

    def _terms(self, target: Target) -> tuple[np.ndarray, np.ndarray]:
        km = np.clip(target.km, *self.heights)
        return km, target.terms(km)

    def predict(self, target: Target) -> np.ndarray:
        """(place, column)"""
        km, terms = self._terms(target)
        *others, kriged = (target.krige(terms, p.scale, p.nugget, p.weights) for p in self.parts)
        for other in others:
            kriged += other
        kriged += self.mean
        if self.prior_lapse:
            kriged += self.prior_lapse * km[:, None]
        return kriged

    def error(self, target: Target) -> np.ndarray:
        """(place, column) standard deviation of the prediction."""
        terms = self._terms(target)[1]
        variance = np.zeros((len(terms), self.mean.size))
        for part in self.parts:
            cross = (1 - part.nugget) * target.correlation(part.scale)
            cross += terms @ (self.sources.terms * _PRIOR).T
            cross[target.cell, target.source] += part.nugget
            left = 1 + terms**2 @ _PRIOR - np.einsum("ps,ps->p", cross @ part.inverse, cross)
            variance = variance + np.outer(np.where(left > 1e-5, left, 0), part.sill)
        unsure = target.guessed.copy()
        unsure[target.cell] = False
        variance = variance + np.outer(unsure, self.lapse_rate()[0] ** 2 * self.sources.km.var())
        return _INFLATION * np.sqrt(variance)
