"""The linear model of coregionalization, and simple cokriging under it."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

from ....numerics.repair import matrix_root
from ..tuning import LEAST_COEFFICIENT_NUGGET, SAME_PLACE
from .variogram import distance_classes


def _correlations(distance: NDArray, ranges: NDArray) -> NDArray:
    """Nugget, Gaussian and exponential correlations; `ranges` are practical ranges."""
    return np.array(
        [
            distance < SAME_PLACE,
            np.exp(-3 * (distance / ranges[1]) ** 2),
            np.exp(-3 * distance / ranges[2]),
        ]
    )


@dataclass(frozen=True)
class Coregionalization:
    """``C(h) = sills[0] nugget(h) + sills[1] Gauss(h / ranges[1]) + sills[2] Exp(h / ranges[2])``.

    Each of `sills` is a positive semidefinite matrix over the fields, so the model is valid.
    """

    sills: NDArray
    ranges: NDArray


def cross_variogram(points: NDArray, values: NDArray, count: int = 10) -> tuple[NDArray, ...]:
    """Distance, pair count and (class, field, field) semivariances of the classes with pairs."""
    distance = cdist(points, points)
    first, second = np.triu_indices(len(points), 1)
    classes = distance_classes(distance, count)[first, second]
    rows = []
    for index in np.unique(classes):
        i, j = first[classes == index], second[classes == index]
        step = values[i] - values[j]
        rows.append((distance[i, j].mean(), len(i), step.T @ step / (2 * len(i))))
    return tuple(np.array(column) for column in zip(*rows, strict=True))


def fit_coregionalization(points: NDArray, values: NDArray) -> Coregionalization:
    """Fit (station, field) values of mean zero by the algorithm of Goulard and Voltz (1992).

    Each structure's sills in turn are fitted to what the others leave, and projected on the
    positive semidefinite matrices. This runs for a lattice of ranges, and the best pair is kept.
    """
    spread = np.maximum(np.sqrt(np.mean(values**2, axis=0)), 1e-6)
    scaled, size = values / spread, values.shape[1]
    extent = max(float(cdist(points, points).max()), 1.0)
    if len(points) < 6:  # too few pairs for a variogram
        ranges = np.array([0, extent / 2, 2 * extent])
        sills = np.multiply.outer([0.1, 0, 0.9], np.eye(size))
    else:
        distance, pairs, sample = cross_variogram(points, scaled)
        distance = np.maximum(distance, 2 * SAME_PLACE)
        weight = pairs / np.maximum(distance, 0.05 * extent) ** 1.5
        weight /= weight.sum()
        near = np.clip(2 * distance[0], 0.03 * extent, 0.4 * extent)
        lattice = np.array(
            list(product([0], np.geomspace(near, extent / 2, 6), np.geomspace(near, extent, 7)))
        )
        shapes = np.array([1 - _correlations(distance, ranges) for ranges in lattice])
        gram = np.einsum("csh,h,cth->cst", shapes, weight, shapes)
        moments = np.einsum("csh,h,hij->csij", shapes, weight, sample)
        trial = np.broadcast_to(scaled.T @ scaled / (3 * len(scaled)), moments.shape).copy()
        for _, s in product(range(60), range(3)):
            left = moments[:, s] - np.einsum("ct,ctij->cij", gram[:, s], trial)
            root = matrix_root(trial[:, s] + left / gram[:, s, s, None, None])
            trial[:, s] = root @ root
        misfit = (np.einsum("csh,csij->chij", shapes, trial) - sample) ** 2
        best = np.argmin(misfit.sum((2, 3)) @ weight)
        sills, ranges = trial[best], lattice[best]
    sills[0] += LEAST_COEFFICIENT_NUGGET * np.eye(size)
    return Coregionalization(sills * np.outer(spread, spread), ranges)


class Cokriging:
    """Simple cokriging in dual form: one solve for a set of values, then any number of targets."""

    def __init__(self, model: Coregionalization, points: NDArray) -> None:
        self.model, self.points = model, points
        distance = cdist(points, points)
        shapes = _correlations(distance, model.ranges)
        shapes[0] = np.eye(len(points))  # two gauges at one place may differ
        self._factor = cho_factor(sum(map(np.kron, shapes, model.sills)))

    def weights(self, values: NDArray) -> NDArray:
        """Dual weights on (structure, station, field) for values on (station, field)."""
        return cho_solve(self._factor, values.ravel()).reshape(values.shape) @ self.model.sills

    def predict(self, weights: NDArray, targets: NDArray) -> NDArray:
        """The estimate on (target, field); exact at the stations."""
        out = np.empty((len(targets), weights.shape[-1]))
        for start in range(0, len(targets), 2048):
            part = slice(start, start + 2048)
            shapes = _correlations(cdist(targets[part], self.points), self.model.ranges)
            shapes[0] /= np.maximum(shapes[0].sum(1, keepdims=True), 1)
            out[part] = (shapes @ weights).sum(0)
        return out
