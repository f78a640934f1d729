"""Realizations of a nested variogram model: plane waves whose amplitudes persist in time."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ....numerics.jit import kernel
from ....numerics.waves import Noise, exponential_spectrum, spiral, waves_at
from ..tuning import FORGOTTEN, WAVES
from .nugget import NuggetLattice
from .variogram import Nested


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
    burn_in = int(FORGOTTEN * duration) + 2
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


class SpaceTimeField:
    """One realization of a nested model on `n_days` days from day number `first`.

    Under ``exp(-hypot(h / a, t / d))`` the amplitude of wave number k has the correlation
    ``(1 + r t) exp(-r t)`` in time, with ``r = hypot(1, a k) / d``.
    """

    def __init__(self, model: Nested, noise: Noise, first: int, n_days: int) -> None:
        self._model, self._noise, self._first = model, noise, first
        wide = np.flatnonzero(model.range > 0)
        edges, self._vectors = spiral(model.range[wide], WAVES, noise.rng("waves"))
        self._amplitudes = np.zeros((n_days, 2 * WAVES), np.float32)
        self._local_sill = np.where(model.range > 0, 0, model.sill)
        for s in wide[model.sill[wide] > 0]:
            below = exponential_spectrum(edges, model.range[s])
            # The last per cent of the spectrum, too fine for the waves, joins the nugget.
            self._local_sill[0] += model.sill[s] * (1 - below[-1])
            rate = np.hypot(3, model.range[s] * np.hypot(*self._vectors)) / model.duration[s]
            terms = np.tile(_smooth_terms(rate, model.sill[s] * np.diff(below)), 2)
            shocks = self._shocks(s, np.arange(2 * WAVES))
            _add_series(shocks, first, model.duration[s], terms, self._amplitudes)

    def _shocks(self, structure: int, keys: NDArray) -> Callable[[int, int], NDArray]:
        return lambda first, n: self._noise.normals(f"structure {structure}", first, n, keys)

    def at(self, points: NDArray, keys: NDArray, lattice: NuggetLattice | None = None) -> NDArray:
        """Values on (day, point). Nuggets follow the `lattice`, or without one the `keys`."""
        keys = lattice.keys if lattice else keys
        out = np.zeros((len(self._amplitudes), len(keys)), np.float32)
        for s, (sill, duration) in enumerate(
            zip(self._local_sill, self._model.duration, strict=True)
        ):
            if duration < 0.1:
                out += np.float32(np.sqrt(sill)) * self._shocks(s, keys)(self._first, len(out))
            else:
                add_memory(self._shocks(s, keys), self._first, sill, duration, out)
        smooth = self._amplitudes @ waves_at(self._vectors, points)
        smooth += lattice.mix(out) if lattice else out
        return smooth
