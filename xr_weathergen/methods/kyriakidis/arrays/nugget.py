"""A nugget that holds together over distances too short for the gauges to see.

A nugget is whatever varies within the spacing of the closest gauges. Drawn afresh in every cell it
would speckle a fine map, and vanish from area means as the cells shrink. Here it lives on a lattice
of about that spacing, so each place keeps its variance and its independence of the gauges.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial.distance import pdist

from ..tuning import CLOSEST_PAIRS, TURN


def nugget_spacing(gauges: NDArray) -> float:
    """The spacing h in km at which exp(-(d / h)^2) is 0.05 between the closest gauges."""
    apart = pdist(gauges)
    apart = np.sort(apart[apart > 0.01])[:CLOSEST_PAIRS]
    # Steps of a quarter octave, or the last digit of a coordinate would move distant nodes.
    return float(2 ** (np.round(4 * np.log2(apart.mean() / np.sqrt(3))) / 4)) if apart.size else 1.0


@dataclass(frozen=True)
class NuggetLattice:
    """The `keys` of independent noise, and the (point, key) weights that mix it."""

    keys: NDArray
    weights: sparse.csr_array

    @classmethod
    def around(cls, points: NDArray, keys: NDArray, alone: NDArray, size: float) -> "NuggetLattice":
        """Quadratic B-splines of nine nodes; points that are `alone` keep their own keys."""
        turned = points @ [1, 1j] * TURN / size
        nodes, weights = [], []
        for along in (turned.real, turned.imag):
            t = along - np.rint(along)
            nodes.append(np.rint(along).astype(np.int64)[:, None] + np.arange(3) + (1 << 28))
            weights.append(np.stack([(0.5 - t) ** 2 / 2, 0.75 - t**2, (0.5 + t) ** 2 / 2], 1))
        node = ((nodes[0][:, :, None] << 30) + nodes[1][:, None]).reshape(-1, 9).astype(np.uint64)
        weight = (weights[0][:, :, None] * weights[1][:, None]).reshape(-1, 9)
        weight /= np.linalg.norm(weight, axis=1, keepdims=True)
        node[alone], weight[alone] = keys[alone, None], np.eye(9)[0]
        distinct, column = np.unique(node, return_inverse=True)
        rows = weight.ravel().astype(np.float32), column.ravel(), 9 * np.arange(len(points) + 1)
        return cls(distinct, sparse.csr_array(rows, (len(points), len(distinct))))

    def mix(self, noise: NDArray) -> NDArray:
        """From (row, key) noise to (row, point)."""
        return (self.weights @ np.ascontiguousarray(noise.T)).T
