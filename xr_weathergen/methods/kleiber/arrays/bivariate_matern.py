"""The stationary Matern of one or two variables (Gneiting, Kleiber and Schlather, 2010).

The cross-covariance has the mean smoothness and the longer range, as in equations 12 and 13 of
Kleiber, Katz and Rajagopalan (2013). Matrices run over variables first, then places.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, special
from scipy.spatial.distance import cdist

from ....numerics.matern import distance_nodes, matern, matern_matrix
from ....numerics.repair import matrix_root
from ..tuning import WAVES


@dataclass(frozen=True, eq=False)
class BivariateMatern:
    """Each variable's smooth and nugget deviations, range and smoothness; their correlation."""

    spread: np.ndarray
    nugget: np.ndarray
    range: np.ndarray
    smoothness: np.ndarray
    correlation: float

    def pair(self, i: int, j: int) -> tuple[float, float, float]:
        """The variance, range and smoothness between two variables."""
        variance = self.spread[i] * self.spread[j] * (1.0 if i == j else self.correlation)
        smoothness = (self.smoothness[i] + self.smoothness[j]) / 2
        return variance, max(self.range[i], self.range[j]), smoothness

    def covariance(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The smooth part on (variable, variable, a, b)."""
        pairs = [self.pair(i, j) for i, j in np.ndindex(len(self.spread), len(self.spread))]
        blocks = np.array([scale * matern_matrix(a, b, reach, v) for scale, reach, v in pairs])
        return blocks.reshape(len(self.spread), len(self.spread), len(a), len(b))

    def waves(self) -> tuple[np.ndarray, np.ndarray]:
        """Wave vectors (wave, 3), and a root (wave, variable, variable) of their covariance.

        Each wave carries the spectral mass of one spherical shell, so the variances are exact.
        """
        count = len(self.spread)
        share = np.arange(1, 2 * WAVES) / (2 * WAVES)
        # Shells follow coarsely rounded parameters: else a change in the last digit of a range
        # would shift the phase of the short waves, and give other weather.
        ranges, smoothness = 2 ** (np.round(4 * np.log2([self.range, self.smoothness])) / 4)
        beta = special.betaincinv(smoothness[:, None], 1.5, 1 - share)
        radius = np.exp(np.log(np.sqrt(1 / beta - 1) / ranges[:, None]).mean(axis=0))
        edges = np.concatenate([[0], radius[1::2], [np.inf]])
        mass = np.empty((WAVES, count, count))
        for i, j in np.ndindex(count, count):
            variance, reach, v = self.pair(i, j)
            beyond = special.betainc(v, 1.5, 1 / (1 + (edges * reach) ** 2))
            mass[:, i, j] = -variance * np.diff(beyond)
        # An additive recurrence spreads the directions evenly within every band of radii.
        z, turn = np.outer([0.7548776662466927, 0.5698402909980532], np.arange(WAVES) + 0.5) % 1
        across, angle = np.sqrt(1 - z**2), 2 * np.pi * turn
        direction = np.stack([across * np.cos(angle), across * np.sin(angle), z], axis=1)
        return direction * radius[::2, None], matrix_root(mass)


def largest_correlation(range: np.ndarray, smoothness: np.ndarray) -> float:
    """The bound that keeps the model valid in three dimensions (their theorem 3)."""
    own = special.poch(smoothness, 1.5).prod() ** (1 / len(smoothness))
    return float((range.min() / range.max()) ** 1.5 * own / special.poch(smoothness.mean(), 1.5))


def fit_bivariate(
    position: np.ndarray, variable: np.ndarray, sample: np.ndarray, count: int
) -> BivariateMatern:
    """Maximise the Gaussian likelihood of a sample covariance between series.

    Series k is variable `variable[k]` at `position[k]`, and there are `count` variables.
    """
    n, distance = len(variable), cdist(position, position)
    extent = distance.max(initial=0) or 100.0
    spacing = distance[distance > 0].min(initial=extent)
    nodes = distance_nodes(np.where(distance > 0, distance, spacing).ravel())
    apart, kind = distance.ravel() > 0, np.add.outer(variable, variable).ravel()
    total = np.bincount(variable, sample.diagonal(), count)
    usual = np.sqrt(total / np.maximum(np.bincount(variable, minlength=count), 1)) + 1e-6

    def unpack(x: np.ndarray) -> BivariateMatern:
        sd, nugget, reach, v = np.exp(x[:-1]).reshape(4, count)
        correlation = x[-1] * largest_correlation(reach, v)
        return BivariateMatern(sd * usual, nugget * usual, reach, v, correlation)

    def table(x: np.ndarray) -> np.ndarray:
        """For each kind of pair: the covariance at the nodes, at no distance, and the nugget."""
        model, rows = unpack(x), []
        for i, j in [(0, 0), (0, 1), (1, 1)][: 2 * count - 1]:
            variance, reach, v = model.pair(i, j)
            ends = [variance, model.nugget[i] ** 2]
            rows.append(np.concatenate([variance * matern(nodes.nodes, reach, v), ends]))
        return np.array(rows)

    kinds = kind[:, None] == np.arange(2 * count - 1)
    start = np.append(np.repeat(np.log([0.85, 0.5, extent / 2, 0.6]), count), 0.1 * (count - 1))

    def cost(x: np.ndarray) -> tuple[float, np.ndarray]:
        values = table(x)
        smooth = np.where(apart, (nodes.weights @ values[:, :-2].T)[kinds], values[kind, -2])
        root = linalg.cho_factor(smooth.reshape(n, n) + np.diag(values[2 * variable, -1]))
        inverse = linalg.cho_solve(root, np.eye(n))
        product = inverse @ sample
        by_pair = (inverse - product @ inverse).reshape(-1, 1) * kinds
        by_node = (nodes.weights.T @ (by_pair * apart[:, None])).T
        by_value = np.column_stack([by_node, by_pair[~apart].sum(0), by_pair[:: n + 1].sum(0)])
        slope = [((table(x + h) - table(x - h)) * by_value).sum() / 2e-5 for h in steps]
        fit = 2 * np.log(root[0].diagonal()).sum() + np.trace(product)
        # The faint pull to the start settles what one or two stations cannot.
        pull = 1e-4 * (x - start)
        return (fit + pull @ (x - start)) / n, (np.array(slope) + 2 * pull) / n

    steps = 1e-5 * np.eye(len(start))
    limits = np.log([(0.05, 5), (0.02, 2), (spacing / 3, 20 * extent), (0.15, 3)])
    bounds = [*np.repeat(limits, count, axis=0), (-0.999, 0.999)]
    if not n:
        return unpack(start)
    options = {"ftol": 1e-12, "gtol": 1e-7, "maxfun": 150}
    best = optimize.minimize(
        cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return unpack(best.x)
