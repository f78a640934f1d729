"""Gaussian fields as sums of plane waves, so that a value is a function of its place and day.

The amplitudes are normal, so a field is exactly Gaussian. Wave numbers are stratified over the
spectrum and shifted at random in each realization, so the ensemble has the model's covariance.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .coregional import Coregionalization
from .grain import Grain
from .jit import kernel
from .noise import normals, stream_of
from .repair import matrix_root
from .variogram import Nested

_GOLDEN_ANGLE = np.pi * (np.sqrt(5) - 1) / 2
_FORGOTTEN = 5.5  # durations after which a recursion has lost its start, to float32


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


@kernel
def _add_recursion(shocks: NDArray, terms: NDArray, out: NDArray) -> None:
    """Add the last days of an ARMA(2, 1) series, with `terms` on (4, column), to `out`."""
    n = shocks.shape[1]
    last, before = np.zeros(n, np.float32), np.zeros(n, np.float32)
    ar1, ar2, now, then = terms[0], terms[1], terms[2], terms[3]
    skipped = len(shocks) - len(out)
    for day in range(1, len(shocks)):
        new, old = shocks[day], shocks[day - 1]
        for i in range(n):
            before[i] = ar1[i] * last[i] + ar2[i] * before[i] + now[i] * new[i] + then[i] * old[i]
        last, before = before, last
        if day >= skipped:
            row = out[day - skipped]
            for i in range(n):
                row[i] += last[i]


def _add_series(
    draw: Callable[[int, int], NDArray], first: int, duration: float, terms: NDArray, out: NDArray
) -> None:
    burn_in = int(_FORGOTTEN * duration) + 2
    shocks = draw(first - burn_in, len(out) + burn_in)
    _add_recursion(shocks, np.ascontiguousarray(terms, np.float32), out)


def add_memory(
    draw: Callable[[int, int], NDArray], first: int, sill: float, duration: float, out: NDArray
) -> None:
    """Add series of covariance ``sill exp(-3 t / duration)`` to the (day, column) `out`.

    ``draw(first_day, n_days)`` gives their standard normal shocks.
    """
    if sill > 0:
        rho = np.exp(-3 / duration)
        terms = np.array([rho, 0, np.sqrt(sill * (1 - rho**2)), 0])
        _add_series(draw, first, duration, np.repeat(terms[:, None], out.shape[1], 1), out)


def _smooth_terms(rate: NDArray, variance: NDArray) -> NDArray:
    """The ARMA(2, 1) whose covariance is ``variance (1 + rate t) exp(-rate t)``."""
    rho = np.exp(-np.minimum(rate, 20))  # bounded, since denormal products are slow
    c1, c2, c3 = ((1 + np.minimum(rate, 20) * t) * rho**t for t in (1, 2, 3))
    a0, a1, a2 = 1 + 4 * rho**2 + rho**4, -2 * rho * (1 + rho**2), rho**2
    g0, g1 = a0 + 2 * a1 * c1 + 2 * a2 * c2, a0 * c1 + a1 * (1 + c2) + a2 * (c1 + c3)
    total, difference = np.sqrt(variance * (g0 + 2 * g1)), np.sqrt(variance * (g0 - 2 * g1))
    return np.array([2 * rho, -(rho**2), (total + difference) / 2, (total - difference) / 2])


def _exponential_spectrum(k: NDArray, practical_range: float) -> NDArray:
    """The share of the variance of an exponential field in the plane below wave number k."""
    return 1 - 1 / np.hypot(1, k * practical_range / 3)


def _spiral(ranges: NDArray, count: int, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
    """Edges of `count` rings of wave numbers, and a (2, count) wave vector in each."""
    # Whole octaves, or a change in a range's last digit would move the finest waves' crests.
    ranges = 2 ** np.round(np.log2(ranges))
    k = np.r_[0, np.geomspace(0.1 / ranges.max(), 300 / ranges.min(), 400)]
    mass = np.diff(sum(_exponential_spectrum(k, a) for a in ranges))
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


def _waves_at(vectors: NDArray, points: NDArray) -> NDArray:
    """Cosines, then sines, on (wave, point)."""
    out = np.empty((2, vectors.shape[1], len(points)), np.float32)
    _phases(vectors, points[:, 0].copy(), points[:, 1].copy(), out[1])
    np.cos(out[1], out=out[0])
    np.sin(out[1], out=out[1])
    return out.reshape(-1, len(points))


class SpaceTimeField:
    """One realization of a nested model on `n_days` days from day number `first`.

    Under ``exp(-hypot(h / a, t / d))`` the amplitude of wave number k has the correlation
    ``(1 + r t) exp(-r t)`` in time, with ``r = hypot(1, a k) / d``.
    """

    def __init__(
        self, model: Nested, noise: Noise, first: int, n_days: int, n_waves: int = 640
    ) -> None:
        self._model, self._noise, self._first = model, noise, first
        wide = np.flatnonzero(model.range > 0)
        edges, self._vectors = _spiral(model.range[wide], n_waves, noise.rng("waves"))
        self._amplitudes = np.zeros((n_days, 2 * n_waves), np.float32)
        self._local_sill = np.where(model.range > 0, 0, model.sill)
        for s in wide[model.sill[wide] > 0]:
            below = _exponential_spectrum(edges, model.range[s])
            # The last per cent of the spectrum, too fine for the waves, joins the nugget.
            self._local_sill[0] += model.sill[s] * (1 - below[-1])
            rate = np.hypot(3, model.range[s] * np.hypot(*self._vectors)) / model.duration[s]
            terms = np.tile(_smooth_terms(rate, model.sill[s] * np.diff(below)), 2)
            shocks = self._shocks(s, np.arange(2 * n_waves))
            _add_series(shocks, first, model.duration[s], terms, self._amplitudes)

    def _shocks(self, structure: int, keys: NDArray) -> Callable[[int, int], NDArray]:
        return lambda first, n: self._noise.normals(f"structure {structure}", first, n, keys)

    def at(self, points: NDArray, keys: NDArray, grain: Grain | None = None) -> NDArray:
        """Values on (day, point). Structures of range 0 follow the `keys`, or else the `grain`."""
        keys = grain.keys if grain else keys
        out = np.zeros((len(self._amplitudes), len(keys)), np.float32)
        for s, (sill, duration) in enumerate(
            zip(self._local_sill, self._model.duration, strict=True)
        ):
            if duration < 0.1:
                out += np.float32(np.sqrt(sill)) * self._shocks(s, keys)(self._first, len(out))
            else:
                add_memory(self._shocks(s, keys), self._first, sill, duration, out)
        smooth = self._amplitudes @ _waves_at(self._vectors, points)
        smooth += grain.mix(out) if grain else out
        return smooth


class CoregionalField:
    """One realization of a linear model of coregionalization."""

    def __init__(self, model: Coregionalization, noise: Noise, n_waves: int = 256) -> None:
        rng = noise.rng("coefficients")
        edges, self._vectors = _spiral(model.ranges[1:], n_waves, rng)
        gaussian = -np.expm1(-((edges * model.ranges[1]) ** 2) / 12)
        exponential = _exponential_spectrum(edges, model.ranges[2])
        amplitudes = sum(
            np.sqrt(np.tile(np.diff(below), 2))[:, None]
            * (rng.standard_normal((2 * n_waves, len(sill))) @ matrix_root(sill))
            for below, sill in zip((gaussian, exponential), model.sills[1:], strict=True)
        )
        self._amplitudes = np.asarray(amplitudes, np.float32)
        self._nugget = matrix_root(model.sills[0] + (1 - exponential[-1]) * model.sills[2])
        self._noise = noise

    def at(self, points: NDArray, keys: NDArray, grain: Grain | None = None) -> NDArray:
        """Values on (point, field)."""
        keys = grain.keys if grain else keys
        white = self._noise.normals("coefficient nugget", 0, len(self._nugget), keys)
        white = grain.mix(white) if grain else white
        return _waves_at(self._vectors, points).T @ self._amplitudes + white.T @ self._nugget
