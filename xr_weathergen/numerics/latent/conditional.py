"""Bending a run of the network so that it fits what was observed.

Values that are known exactly are met by kriging the run's errors, solved by conjugate gradients.
Rain only confines its latent values to intervals, so a Gibbs sampler follows.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..jit import kernel
from . import gibbs
from .network import whiten
from .normal import clip, exceedance, f32, score, truncated

_SWEEPS = 16
_REPEATS = 3


class WetDays(NamedTuple):
    """Observed amounts, which tie the last two fields together. Arrays are (time, site)."""

    scores: np.ndarray  # NaN unless the day is wet
    share: np.ndarray
    scale: np.ndarray  # the standard deviation of the occurrence series
    tie: np.ndarray  # (site,)


def _krige_errors(
    density: gibbs.Density, errors: np.ndarray, free: np.ndarray, month: np.ndarray
) -> np.ndarray:
    """The smoothest change, by the network's own measure, that equals `errors` where not `free`."""
    inverse = 1 / np.einsum("mii->mi", density.curvature)[month] * free
    change = np.where(free, f32(0), errors)
    residual = -density.gradient(change, month)
    direction, size, goal = f32(0), 1.0, 1e-5 * free.sum()
    for _ in range(150):
        scaled = inverse * residual
        before, size = size, float(np.vdot(scaled, residual))
        if size <= goal:
            break
        direction = scaled + f32(size / before) * direction
        bent = density.gradient(direction, month)
        step = f32(size / float(np.vdot(direction, bent)))
        change += step * direction
        residual -= step * bent
    return change


@kernel
def _sweep_wet(
    x: np.ndarray,
    gradient: np.ndarray,
    curvature: np.ndarray,
    wet: WetDays,
    month: np.ndarray,
    days: np.ndarray,
    uniform: np.ndarray,
) -> None:
    """Metropolis steps that trade occurrence against the second field, keeping each amount."""
    sites = wet.tie.size
    for n, t in enumerate(days):
        stiff, g, u = curvature[month[t]], gradient[t], uniform[n]
        for s in range(sites):
            if np.isnan(wet.scores[t, s]):
                continue
            i, j = x.shape[1] - 2 * sites + s, x.shape[1] - sites + s
            sd = f32(1) / np.sqrt(stiff[i, i])
            mean, low = x[t, i] - g[i] * sd * sd, wet.scale[t, s] * score(wet.share[t, s])
            first = mean + sd * truncated((low - mean) / sd, f32(np.inf), u[s])
            inside = exceedance(first / wet.scale[t, s]) / wet.share[t, s]
            second = wet.scores[t, s] - wet.tie[s] * score(clip(inside, f32(0), f32(0.9999)))
            a = first - x[t, i]
            b = second / np.sqrt(f32(1) - wet.tie[s] ** 2) - x[t, j]
            if np.log(u[sites + s]) < -b * (g[j] + f32(0.5) * stiff[j, j] * b):
                x[t, i] += a
                x[t, j] += b
                for k in range(g.size):
                    g[k] += a * stiff[i, k] + b * stiff[j, k]


def condition(
    density: gibbs.Density,
    run: np.ndarray,
    innovations: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    wet: WetDays | None,
    month: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """The innovations of a draw between the bounds, from a free `run` and its `innovations`."""
    # What the days before the first contribute, which `whiten` does not see.
    offset = innovations - whiten(density.net, run, month)
    free = low < high
    bounded = free & (np.isfinite(low) | np.isfinite(high))
    start = np.where(free, run, low)
    if wet is not None:
        sites = wet.tie.size
        first, second = np.s_[:, -2 * sites : -sites], np.s_[:, -sites:]
        tied = np.isfinite(wet.scores)
        # Start in the middle of each interval; the sampler restores the spread.
        middle = -ndtri(0.5 * (ndtr(-low[first] / wet.scale) + ndtr(-high[first] / wet.scale)))
        middle = np.where(tied, -ndtri(wet.share * ndtr(-wet.tie * wet.scores)), middle)
        start[first] = np.where(bounded[first], middle * wet.scale, run[first])
        start[second] = np.where(tied, np.sqrt(1 - wet.tie**2) * wet.scores, run[second])
        low, high = low.copy(), high.copy()
        for part in (first, second):
            low[part][tied] = high[part][tied] = 0
    x = run + _krige_errors(density, start - run, (low < high) & ~bounded, month)

    for _ in range(_SWEEPS if bounded.any() and wet is not None else 0):
        for days, gradient in gibbs.turns(density, x, month, offset):
            for _ in range(_REPEATS):
                gibbs.update(density, x, gradient, low, high, month, days, rng)
                uniform = gibbs.uniforms(rng, (days.size, 2 * sites))
                _sweep_wet(x, gradient, density.curvature, wet, month, days, uniform)
    return whiten(density.net, x, month) + offset
