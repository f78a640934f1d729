"""Gaussian noise that is coherent in space and time, and a function of the place and hour alone.

There are three scales. Each has independent values on the nodes of a lattice, renewed once a
lifetime. The lattice's spacing is the distance that weather covers in that lifetime (Taylor's
hypothesis), so one speed sets all spatial scales. The lattices are tetrahedral and fill space, so
that they cover the globe with no projection and no seam.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from ...numerics.jit import kernel
from ...numerics.noise import normals, stream_of
from .terms import f32

#: Hours; part of the saved format. The longer ones do not divide a day, so no hour is special.
LIFETIMES = (1.0, 2.3, 9.7)
# Part of the saved format: these keep each lattice off the map's axes, and off the others.
_TURNS = Rotation.from_rotvec([[0.4, 0.9, 0.2], [1.3, -0.5, 0.8], [-0.7, 0.3, 1.9]]).as_matrix()
# Part of the saved format: the spacings, as hours of travel. The short-lived cells move less far
# than their lifetime suggests, since they also grow and decay.
_SIZES = (0.4, 2.5, 9.7)
_DAILY_SCALE = 1
_KEY_STEPS = np.array([1 << 42, 1 << 21, 1])


@dataclass(frozen=True)
class _Corners:
    """The four nodes around each of some places."""

    keys: np.ndarray  # (node,) of the noise
    nodes: np.ndarray  # (place, 4) indices into `keys`
    weights: np.ndarray  # (place, 4), whose squares sum to 1

    @classmethod
    def around(cls, points: np.ndarray) -> "_Corners":
        # Skewed as in simplex noise, the six tetrahedra of each unit cube are nearly regular.
        skewed = points + points.sum(axis=1, keepdims=True) / 3
        cell = np.floor(skewed)
        order = np.argsort(cell - skewed, axis=1)
        within = np.take_along_axis(skewed - cell, order, axis=1)
        weights = -np.diff(within, axis=1, prepend=1, append=0)
        weights /= np.sqrt((weights**2).sum(axis=1, keepdims=True))
        origin = (cell.astype(np.int64) + (1 << 20)) @ _KEY_STEPS
        corners = np.column_stack([origin, _KEY_STEPS[order]]).cumsum(axis=1)
        keys, nodes = np.unique(corners, return_inverse=True)
        return cls(keys, nodes.reshape(-1, 4).astype(np.uint32), weights.astype(f32))


@kernel
def _interpolate(
    knots: np.ndarray, nodes: np.ndarray, weights: np.ndarray, at: np.ndarray, out: np.ndarray
) -> None:
    """Write (hour, day, place) values from (knot, node) ones, `at` (hour, day) knots."""
    n = len(nodes)
    series = np.empty((len(knots), n), f32)
    for k in range(len(knots)):
        row, into = knots[k], series[k]
        for i in range(n):
            into[i] = (weights[i, 0] * row[nodes[i, 0]] + weights[i, 1] * row[nodes[i, 1]]) + (
                weights[i, 2] * row[nodes[i, 2]] + weights[i, 3] * row[nodes[i, 3]]
            )
    for hour in range(at.shape[0]):
        for day in range(at.shape[1]):
            k = int(at[hour, day])
            late = at[hour, day] - k
            norm = 1 / np.sqrt(late**2 + (1 - late) ** 2)
            a, b = f32((1 - late) * norm), f32(late * norm)
            before, after, into = series[k], series[k + 1], out[hour, day]
            for i in range(n):
                into[i] = a * before[i] + b * after[i]


class Noise:
    """The noise of one variable at places with these Cartesian positions, in km."""

    def __init__(self, name: str, position: np.ndarray, speed: float, seed: int) -> None:
        self._name, self._seed = name, seed
        self._draws = 7 if name == "pr" else 2
        self._lattices = [
            _Corners.around(np.einsum("pi,ij->pj", position, turn) / (speed * size))
            for turn, size in zip(_TURNS, _SIZES, strict=True)
        ]

    def _at(self, purpose: str, scale: int, member: int, times: np.ndarray) -> np.ndarray:
        """Values on (row, day x place), at (row, day) `times` that are counted in knots."""
        corners, whole = self._lattices[scale], np.floor(times)
        first, last = int(whole.min()), int(whole.max()) + 1
        stream = stream_of(f"hourly {self._name} {purpose} {scale}")
        knots = normals(self._seed, member, stream, first, last - first + 1, corners.keys)
        # Sixteen bits of the fraction survive the subtraction exactly, whatever `first` is.
        at = whole - first + np.floor((times - whole) * 2**16) / 2**16
        out = np.empty((*times.shape, len(corners.nodes)), f32)
        _interpolate(knots, corners.nodes, corners.weights, at, out)
        return out.reshape(len(times), -1)

    def factors(self, member: int, number: np.ndarray) -> dict[str, np.ndarray]:
        """Standard normal factors for the consecutive days with these numbers.

        ``noise0`` to ``noise2`` are hourly, from the shortest-lived up. ``draw0`` and so on
        have one value a day, and ``draw0_after`` is the next day's ``draw0``.
        """
        hours = 24.0 * number + np.arange(24)[:, None]
        out = {
            f"noise{scale}": self._at("hours", scale, member, hours / lifetime)
            for scale, lifetime in enumerate(LIFETIMES)
        }
        slots = self._draws * number + np.arange(2.0 * self._draws)[:, None]
        draws = self._at("days", _DAILY_SCALE, member, slots)
        for k in range(self._draws):
            out[f"draw{k}"], out[f"draw{k}_after"] = draws[k], draws[k + self._draws]
        return out


def is_random(term: str) -> bool:
    """Whether a term holds noise, so that a record has no counterpart of it."""
    return "noise" in term or "draw" in term
