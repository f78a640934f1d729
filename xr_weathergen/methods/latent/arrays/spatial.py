"""How the weather at any place follows that at the sites.

A field's correlation is a sum of Matern functions of smoothness 3/2 at fixed ranges, of a distance
that counts height in. A place takes its simple-kriging weights times the sites' values, and a
fine-scale field makes up the variance that this leaves out.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import nnls

from ....numerics.jit import kernel
from .lattice import SPACINGS
from .normal import f32
from .scratch import scratch

RANGES = 2.0 ** np.arange(-1, 13)  # km
_HEIGHT_WEIGHTS = np.array([0, 5, 10, 20, 40, 80, 160])  # km of distance per km of height
_USUAL_HEIGHT_WEIGHT = 70.0
_NUGGET = 1e-4
_TABLE_STEP = 1 / 64  # in the square root of the distance in km
_TABLE_DISTANCE = (_TABLE_STEP * np.arange(64 * 250)) ** 2
# A lattice's correlation falls off like a component of a third of its spacing.
_SPLIT = np.array(
    [np.interp(np.log(3 * RANGES), np.log(SPACINGS), one) for one in np.eye(SPACINGS.size)]
)


def components(distance: np.ndarray) -> np.ndarray:
    x = distance[..., None] / RANGES
    return (1 + x) * np.exp(-x)


@cache
def _tabulated() -> np.ndarray:
    return components(_TABLE_DISTANCE)


def _separation(position: np.ndarray, height: np.ndarray, height_weight: float) -> np.ndarray:
    points = np.c_[position, height * height_weight / 1000]
    return np.linalg.norm(points[:, None] - points, axis=-1)


def fit_structure(
    position: np.ndarray, height: np.ndarray, correlation: np.ndarray, typical_range: float
) -> tuple[np.ndarray, float]:
    """The shares of variance at `RANGES`, and the weight of height, that fit `correlation`.

    Scales that the network cannot see, as with a single site, follow an exponential correlation
    of the `typical_range` in km.
    """
    x = RANGES / typical_range
    prior = x / (1 + x**2) ** 1.5 * (x < 2)
    prior /= prior.sum()
    if len(position) < 2:
        return prior, _USUAL_HEIGHT_WEIGHT
    pairs = np.triu_indices(len(position), 1)
    observed, apart = correlation[pairs], _separation(position, height, 0)
    # Neighbours matter most: they set the weights, and the variance between the sites.
    order = np.round(apart, 2).argsort(1, kind="stable").argsort(1)
    weight = (1 / np.sqrt(1 + np.minimum(order, order.T)))[pairs]
    # Well below the spacing of the sites, variance dies away with the range. Left free, it could
    # all sit at the shortest range, and maps would be speckled.
    spacing = min(np.median(np.sort(apart, axis=1)[:, 1]), typical_range)
    finest = max(int(np.searchsorted(RANGES, spacing / 2.5)) - 1, 0)
    basis = np.eye(RANGES.size)[:, finest:]
    basis[:finest, 0] = (RANGES[:finest] / RANGES[finest]) ** 1.3
    # Neighbouring ranges depart alike from the prior, unless the pairs say otherwise.
    smooth = 0.02 * np.diff(np.diag(1 / np.sqrt(prior + 0.02)), axis=0)
    fits = []
    for height_weight in _HEIGHT_WEIGHTS:
        design = components(_separation(position, height, height_weight)[pairs]) * weight[:, None]
        system = np.vstack([design, smooth, np.full(RANGES.size, 100.0)]) @ basis
        amounts, misfit = nnls(system, np.r_[observed * weight, smooth @ prior, 100], maxiter=1000)
        unusual = abs(np.log((height_weight + 10) / (_USUAL_HEIGHT_WEIGHT + 10)))
        fits.append((misfit * (1 + 0.015 * unusual), basis @ amounts, height_weight))
    _, shares, height_weight = min(fits, key=lambda fit: fit[0])
    return shares / shares.sum(), float(height_weight)


@kernel
def _correlate(places: np.ndarray, sites: np.ndarray, table: np.ndarray) -> np.ndarray:
    """`places` is (place, 4) and `sites` is (4, site)."""
    out = np.empty((len(places), sites.shape[1]))
    for c in range(len(places)):
        row, here = out[c], places[c]
        for s in range(row.size):
            squared = (here[0] - sites[0, s]) ** 2 + (here[1] - sites[1, s]) ** 2
            squared += (here[2] - sites[2, s]) ** 2 + (here[3] - sites[3, s]) ** 2
            row[s] = np.sqrt(np.sqrt(f32(squared))) * f32(1 / _TABLE_STEP)
        for s in range(row.size):
            at = min(row[s], table.size - 1.001)
            k = np.uint32(at)
            row[s] = table[k] + (at - k) * (table[k + np.uint32(1)] - table[k])
    return out


@dataclass(frozen=True)
class Interpolator:
    """Simple kriging of one field from the sites that have it."""

    sites: np.ndarray  # (4, site): position and weighted height
    height_weight: float
    table: np.ndarray
    inverse: np.ndarray

    @classmethod
    def of(
        cls,
        position: np.ndarray,
        height: np.ndarray,
        has: np.ndarray,
        shares: np.ndarray,
        height_weight: float,
    ) -> "Interpolator":
        table = (1 - _NUGGET) * _tabulated() @ shares
        table[-2:] = 0
        # A site without the field is put out of reach, each in a place of its own.
        points = np.c_[position, height * height_weight / 1000]
        points[~has] = 1e5 * (1 + np.flatnonzero(~has))[:, None]
        sites = np.ascontiguousarray(points.T)
        among = _correlate(points, sites, table) + _NUGGET * np.eye(len(points))
        return cls(sites, float(height_weight), table, np.linalg.inv(among))

    def weights(self, position: np.ndarray, height: np.ndarray) -> tuple[np.ndarray, ...]:
        """(place, site) weights, the variance they leave out, and the km to the nearest site."""
        points = np.c_[position, height * self.height_weight / 1000]
        correlation = _correlate(points, self.sites, self.table)
        weights = correlation @ self.inverse
        unexplained = np.clip(1 - np.einsum("cs,cs->c", weights, correlation), 0, 1)
        nearest = np.linalg.norm(points - self.sites.T[correlation.argmax(1)], axis=1)
        return weights.astype(f32), unexplained, nearest

    def left_out(self, series: np.ndarray) -> np.ndarray:
        """What the other sites leave unexplained of each (time, site) series."""
        return series @ (self.inverse / np.diag(self.inverse)).astype(f32)


def restore_variance(
    weights: np.ndarray, unexplained: np.ndarray, correlation: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(season, place) factors of the kriged and the fine-scale part, which give unit variance.

    `correlation` is (season, site, site). In a season of large weather systems the kriged part
    has more variance, and so the fine-scale part gets less.
    """
    held = scratch("product", *weights.shape)
    kriged = np.stack(
        [np.einsum("cs,cs->c", np.matmul(weights, c, held), weights) for c in correlation]
    )
    fine = np.clip(
        1 - kriged, 0.4 * unexplained, np.minimum(2.5 * unexplained, 0.5 + unexplained / 2)
    )
    factor = np.sqrt((1 - fine) / np.maximum(kriged, 1e-12))
    return factor.astype(f32), np.sqrt(fine).astype(f32)


def lattice_weights(nearest: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """(place, lattice) weights with unit sum of squares, from the distance to the nearest site.

    A scale is left to the fine-scale field as far as the nearest site says nothing of it.
    """
    variance = ((shares + 1e-6) * (1 + 1e-9 - components(nearest) ** 2)) @ _SPLIT.T
    return np.sqrt(variance / variance.sum(1, keepdims=True)).astype(f32)
