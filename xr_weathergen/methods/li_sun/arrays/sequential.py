"""Sequential Gaussian simulation from coarse to fine, at a cost linear in the number of places.

Each place is drawn given its nearest earlier ones (Vecchia 1988). The first places cover the
whole domain and the later ones fill in between, so no direction or seam is singled out.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ....numerics.jit import kernel
from ..tuning import NEIGHBOURS, PATH_BATCH
from .covariance import Sites, covariances, isotropic_metric, local_terms, table_for


@dataclass(frozen=True)
class Path:
    """Step k draws place `order[k]` from the values of the steps `neighbours[k]`."""

    order: np.ndarray  # (n,)
    neighbours: np.ndarray  # (n, m); unused entries have weight 0
    weights: np.ndarray  # (n, m)
    spread: np.ndarray  # (n,): conditional standard deviations

    def draw(self, noise: np.ndarray) -> np.ndarray:
        """The value of each step, from its standard normal noise."""
        return _walk(self.neighbours, self.weights, self.spread * noise)


def plan(parameters: np.ndarray, sites: Sites) -> Path:
    """The path through a nonstationary Matern field with (n, 6) parameters.

    It does not depend on the order in which the places are given.
    """
    count, terms = len(parameters), local_terms(parameters, sites)
    table = table_for(terms)
    # Rounding keeps the last bits of a coordinate from breaking a grid's ties another way.
    position = sites.position - sites.position.min(axis=0)
    position = np.round(position / (position.max() or 1.0) * 0.7390851332, 8)
    order, rank = _coarse_to_fine(position)
    position = position[order] @ isotropic_metric(terms, sites)
    neighbours = np.zeros((count, NEIGHBOURS), dtype=np.int32)
    weights = np.zeros((count, NEIGHBOURS), dtype=np.float32)
    spread = np.empty(count, dtype=np.float32)
    for steps, earlier in _earlier_neighbours(position, rank):
        matrices = covariances(
            sites.position, terms, table, order[np.column_stack([earlier, steps])]
        )
        neighbours[steps] = earlier
        weights[steps], spread[steps] = _regress(matrices, earlier < steps[:, None])
    return Path(order, neighbours, weights, spread)


def _coarse_to_fine(position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place of each step, and its rank along a curve that keeps near places together.

    Every 2^k-th place along the curve comes before the rest, in a fixed shuffled order.
    """
    by_position = np.lexsort(position.T)
    curve = by_position[KDTree(position[by_position], leafsize=1).indices]
    number = np.arange(1, len(position) + 1, dtype=np.uint64)
    shuffle = number * np.uint64(0x9E3779B97F4A7C15)
    rank = np.lexsort([shuffle, ~(number & -number)])
    return curve[rank], rank


def _earlier_neighbours(
    position: np.ndarray, rank: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of steps with their nearest earlier steps, padded with the step itself."""
    start, searched = 0, NEIGHBOURS * 4 // 3
    while start < len(position):
        # Four fifths of each tree come before its new steps, so one search finds enough of them.
        stop = min(len(position), max(start * 5 // 4, searched))
        tree = KDTree(position[:stop], balanced_tree=False, compact_nodes=False)
        new = start + np.argsort(rank[start:stop])
        for first in range(0, len(new), PATH_BATCH):
            steps = new[first : first + PATH_BATCH]
            found = tree.query(position[steps], k=searched)[1]
            best = np.argsort(found >= steps[:, None], axis=1, kind="stable")[:, :NEIGHBOURS]
            yield steps, np.minimum(np.take_along_axis(found, best, axis=1), steps[:, None])
        start = stop


@kernel
def _regress(matrices: np.ndarray, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weights and residual spread of each matrix's last variable on its usable others.

    The matrices are overwritten by their Cholesky factors. A variable that adds nothing to those
    before it gets no weight, so that coincident places do no harm.
    """
    count, size = usable.shape
    weights, spread, scale = np.empty((count, size)), np.empty(count), np.empty(size + 1)
    for k in range(count):
        for j in range(size + 1):
            variance = matrices[k, j, j]
            for i in range(j, size + 1):
                rest = matrices[k, i, j]
                for m in range(j):
                    rest -= matrices[k, i, m] * matrices[k, j, m]
                if i == j:
                    spread[k] = np.sqrt(max(rest, 0.0))
                    useful = j < size and usable[k, j] and rest > 1e-11 * variance
                    scale[j] = 1 / spread[k] if useful else 0.0
                matrices[k, i, j] = rest * scale[j]
        for j in range(size - 1, -1, -1):
            weights[k, j] = matrices[k, size, j] * scale[j]
            for m in range(j):
                matrices[k, size, m] -= weights[k, j] * matrices[k, j, m]
    return weights, spread


@kernel
def _walk(neighbours: np.ndarray, weights: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    values = np.zeros(len(shocks))
    for step in range(len(shocks)):
        value = np.float64(shocks[step])
        for k in range(neighbours.shape[1]):
            value += weights[step, k] * values[neighbours[step, k]]
        values[step] = value
    return values
