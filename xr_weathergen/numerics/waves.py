"""Gaussian fields as sums of plane waves, so that a value is a function of its place and day.

The amplitudes are normal, so a field is exactly Gaussian. Wave numbers are stratified over the
spectrum and shifted at random in each realization, so the ensemble has the model's covariance.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .jit import kernel
from .noise import normals, stream_of
from .repair import matrix_root

_GOLDEN_ANGLE = np.pi * (np.sqrt(5) - 1) / 2
_WAVES = 256  # of a coregionalized field, which is smooth; part of the saved format


@dataclass(frozen=True)
class Noise:
    """The random numbers of one variable in one realization."""

    seed: int
    realization: int
    name: str

    def normals(self, purpose: str, first_day: int, n_days: int, keys: NDArray) -> NDArray:
        stream = stream_of(f"{self.name} {purpose}")
        return normals(self.seed, self.realization, stream, first_day, n_days, keys)

    def rng(self, purpose: str) -> np.random.Generator:
        stream = stream_of(f"{self.name} {purpose}")
        return np.random.default_rng([self.seed, self.realization, stream])


def exponential_spectrum(k: NDArray, practical_range: float) -> NDArray:
    """The share of the variance of an exponential field in the plane below wave number k."""
    return 1 - 1 / np.hypot(1, k * practical_range / 3)


def spiral(ranges: NDArray, count: int, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
    """Edges of `count` rings of wave numbers, and a (2, count) wave vector in each."""
    # Whole octaves, or a change in a range's last digit would move the finest waves' crests.
    ranges = 2 ** np.round(np.log2(ranges))
    k = np.r_[0, np.geomspace(0.1 / ranges.max(), 300 / ranges.min(), 400)]
    mass = np.diff(sum(exponential_spectrum(k, a) for a in ranges))
    # Rings of equal variance would leave fine detail to a few waves, which show as stripes.
    effort = np.r_[0, np.cumsum(mass**0.4)]
    steps = np.arange(count + 1) / count * effort[-1]
    radius = np.interp(steps[:-1] + rng.random(count) * steps[1], effort, k)
    angle = np.arange(count) * _GOLDEN_ANGLE + rng.random() * np.pi
    return np.interp(steps, effort, k), radius * np.array([np.cos(angle), np.sin(angle)])


@kernel
def _phases(vectors: NDArray, x: NDArray, y: NDArray, out: NDArray) -> None:
    for wave in range(vectors.shape[1]):
        u, v = vectors[0, wave] / (2 * np.pi), vectors[1, wave] / (2 * np.pi)
        row = out[wave]
        for i in range(len(x)):
            turns = u * x[i] + v * y[i]
            row[i] = (turns - np.rint(turns)) * (2 * np.pi)


def waves_at(vectors: NDArray, points: NDArray) -> NDArray:
    """Cosines, then sines, on (wave, point)."""
    out = np.empty((2, vectors.shape[1], len(points)), np.float32)
    _phases(vectors, points[:, 0].copy(), points[:, 1].copy(), out[1])
    np.cos(out[1], out=out[0])
    np.sin(out[1], out=out[1])
    return out.reshape(-1, len(points))


class CoregionalField:
    """One realization of a linear model of coregionalization.

    `sills` (3, field, field) and practical `ranges` (3,) are those of a nugget, a Gaussian and an
    exponential structure.
    """

    def __init__(self, sills: NDArray, ranges: NDArray, noise: Noise) -> None:
        rng = noise.rng("coefficients")
        edges, self._vectors = spiral(ranges[1:], _WAVES, rng)
        gaussian = -np.expm1(-((edges * ranges[1]) ** 2) / 12)
        exponential = exponential_spectrum(edges, ranges[2])
        amplitudes = sum(
            np.sqrt(np.tile(np.diff(below), 2))[:, None]
            * (rng.standard_normal((2 * _WAVES, len(sill))) @ matrix_root(sill))
            for below, sill in zip((gaussian, exponential), sills[1:], strict=True)
        )
        self._amplitudes = np.asarray(amplitudes, np.float32)
        self._nugget = matrix_root(sills[0] + (1 - exponential[-1]) * sills[2])
        self._noise = noise

    def at(
        self, points: NDArray, keys: NDArray, mix: Callable[[NDArray], NDArray] | None = None
    ) -> NDArray:
        """Values on (point, field). `mix` takes the nugget from (field, key) to (field, point)."""
        white = self._noise.normals("coefficient nugget", 0, len(self._nugget), keys)
        white = mix(white) if mix else white
        return waves_at(self._vectors, points).T @ self._amplitudes + white.T @ self._nugget
