"""Maximum likelihood for the range, smoothness and nugget of a Matern field."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, spatial

from .matern import distance_nodes, matern, matern_slope

# Kriging a saved model runs this search, so these constants are part of the saved format.
SMOOTHNESS_BOUNDS = (0.25, 3.0)  # a network of stations cannot tell more extreme ones apart
_LEAST_NUGGET = 1e-6
_NUGGET_OFFSET = 0.01  # searching in log(nugget + offset) keeps zero within reach
_PULL = 0.005  # a faint pull to the middle, so that a flat likelihood has one optimum
_FEWEST_DEGREES = 4
_LARGEST_EXACT, _BLOCK = 1200, 500  # places; a larger network is cut into independent blocks


def estimate(
    position: np.ndarray,
    values: np.ndarray,
    design: np.ndarray,
    fixed: tuple[float | None, float | None, float | None],
    sill: np.ndarray | None,
) -> tuple[float, float, float]:
    """Range, smoothness and nugget share; those in `fixed` that are not None are kept.

    The columns of `values` share the correlation; their means and sills are profiled out.
    """
    n = len(position)
    extent = float(np.linalg.norm(position.std(axis=0))) * 4 or 1.0
    if n - design.shape[1] < _FEWEST_DEGREES or not values.shape[1] or None not in fixed:
        # Too few places would always choose pure nugget, and so a flat map.
        a, v, g = (d if f is None else f for f, d in zip(fixed, (extent / 2, 0.5, 0), strict=True))
        return float(a), float(v), float(g)

    spacing = np.median(spatial.KDTree(position).query(position, 2)[0][:, 1])
    likelihood = _Likelihood(position, values, design, sill)
    free = np.array([f is None for f in fixed])
    middle = np.log([extent / 4, 1.0, 0.2])
    nuggets = np.array([_LEAST_NUGGET, 0.999]) + _NUGGET_OFFSET
    bounds = np.log([(spacing / 2, 5 * max(extent, spacing)), SMOOTHNESS_BOUNDS, nuggets])

    def unpack(x: np.ndarray) -> tuple[float, float, float]:
        # The search runs over range * sqrt(2 v), which hardly changes with the smoothness v.
        reach, v, g = np.exp(x)
        v = v if fixed[1] is None else fixed[1]
        a = reach / np.sqrt(2 * v) if fixed[0] is None else fixed[0]
        return float(a), float(v), float(g - _NUGGET_OFFSET if fixed[2] is None else fixed[2])

    def objective(x: np.ndarray, gradient: bool = True) -> tuple[float, np.ndarray]:
        a, v, g = unpack(x)
        cost, slope = likelihood(a, v, max(g, _LEAST_NUGGET), gradient)
        slope[1] -= slope[0] / 2 * free[0]
        slope[2] *= g + _NUGGET_OFFSET
        away = (x - middle) * free
        return (cost + _PULL * away @ away) / size, (slope * free + 2 * _PULL * away) / size

    size = np.sqrt(values.size)
    reaches = np.linspace(bounds[0, 0], bounds[0, 1], 7)[1:-1]
    trials = (reaches, np.log([0.6, 1.5]), np.log([0.02, 0.15, 0.6]))
    axes = [t if f else [m] for t, f, m in zip(trials, free, middle, strict=True)]
    start = min(map(np.array, itertools.product(*axes)), key=lambda x: objective(x, False)[0])
    options = {"ftol": 1e-13, "gtol": 1e-7, "maxfun": 80, "maxls": 10}
    best = optimize.minimize(
        objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return unpack(best.x)


def compact_groups(position: np.ndarray, largest: int) -> list[np.ndarray]:
    """Indices of groups of at most `largest` neighbours, by halving along the widest axis."""
    pending, done = [np.arange(len(position))], []
    while pending:
        rows = pending.pop()
        if len(rows) <= largest:
            done.append(rows)
        else:
            axis = np.ptp(position[rows], axis=0).argmax()
            pending += np.array_split(rows[np.argsort(position[rows, axis], kind="stable")], 2)
    return done


@dataclass(frozen=True)
class _Block:
    columns: np.ndarray  # the design beside the values
    pairs: slice
    upper: np.ndarray  # flat indices of the pairs in the block's matrix


class _Likelihood:
    """The negative log-likelihood. A very large network is cut into independent blocks."""

    def __init__(
        self, position: np.ndarray, values: np.ndarray, design: np.ndarray, sill: np.ndarray | None
    ) -> None:
        n, self.terms = design.shape
        self.count = n
        # Least-squares residuals of unit size leave the optimum alone and keep the sums accurate.
        values = values - design @ np.linalg.lstsq(design, values)[0]
        self.profiled = sill is None
        values = values / (values.std(axis=0) if sill is None else np.sqrt(sill))
        self.blocks, distances, done = [], [], 0
        for rows in compact_groups(position, n if n <= _LARGEST_EXACT else _BLOCK):
            distances.append(spatial.distance.pdist(position[rows]))
            pairs = slice(done, done := done + len(distances[-1]))
            upper = np.ravel_multi_index(np.triu_indices(len(rows), 1), (len(rows),) * 2)
            self.blocks.append(_Block(np.hstack([design, values])[rows], pairs, upper))
        self.distances = distance_nodes(np.concatenate(distances))

    def __call__(self, a: float, v: float, g: float, gradient: bool) -> tuple[float, np.ndarray]:
        """The cost, and its slopes in log(range), log(smoothness) and the nugget share."""
        nodes, p = self.distances.nodes, self.terms
        at_nodes = matern(nodes, a, v)
        correlation = self.distances.weights @ ((1 - g) * at_nodes)
        roots, solved = [], []
        for block in self.blocks:
            matrix = np.eye(len(block.columns))
            matrix.ravel()[block.upper] = correlation[block.pairs]
            root, failed = linalg.lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
            if failed:
                return 1e10, np.zeros(3)
            roots.append(root)
            solved.append(linalg.lapack.dpotrs(root, block.columns, lower=True)[0])
        both = list(zip(self.blocks, solved, strict=True))
        products = np.sum([b.columns[:, :p].T @ s for b, s in both], axis=0)
        beta = np.linalg.solve(products[:, :p], products[:, p:])
        duals = [s[:, p:] - s[:, :p] @ beta for s in solved]
        squares = sum((b.columns[:, p:] * d).sum(0) for (b, _), d in zip(both, duals, strict=True))
        k = beta.shape[1]
        cost = k * sum(np.log(root.diagonal()).sum() for root in roots)
        cost += np.sum(self.count * np.log(squares) if self.profiled else squares) / 2
        if not gradient:
            return cost, np.zeros(3)

        precision = self.count / squares if self.profiled else 1.0
        by_pair = np.empty(len(correlation))
        for block, root, dual in zip(self.blocks, roots, duals, strict=True):
            inverse = linalg.lapack.dpotri(root, lower=True, overwrite_c=True)[0].T
            by_pair[block.pairs] = (k * inverse - (dual * precision) @ dual.T).ravel()[block.upper]
        step = 1e-4
        by_smoothness = matern(nodes, a, v * np.exp(step)) - matern(nodes, a, v * np.exp(-step))
        slopes = [(1 - g) * matern_slope(nodes, a, v), (1 - g) * by_smoothness / (2 * step)]
        return cost, np.array([*slopes, -at_nodes]) @ (by_pair @ self.distances.weights)
