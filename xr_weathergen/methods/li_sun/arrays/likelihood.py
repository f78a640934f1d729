"""The Gaussian likelihood of one region's replicates, with gaps, and its gradient."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.spatial import KDTree

from ....numerics.kriging_likelihood import compact_groups
from ..tuning import BLOCK, EXACT, FAR, FLOOR, NEAR
from .covariance import Sites, covariance_gradient, covariances, table_for


@dataclass(frozen=True)
class _Density:
    """The joint density of some places, which multiplies (sign 1) or divides the likelihood."""

    places: np.ndarray
    sign: int
    replicates: int
    count: int  # of values
    complete: np.ndarray  # the replicates without gaps, or fewer rows with the same products
    gappy: list[tuple[np.ndarray, np.ndarray]]  # values with 0 in gaps, and the gaps' indices


@dataclass(frozen=True)
class Likelihood:
    """The likelihood of values at `sites`, which are the places `used` among those given."""

    sites: Sites
    used: np.ndarray
    densities: list[_Density]
    floor: float

    @classmethod
    def of(cls, sites: Sites, anomalies: np.ndarray, max_blocks: int) -> "Likelihood":
        """Prepare (replicate, place) anomalies; a large region is sampled by `max_blocks`."""
        sets = _signed_sets(sites.position, max_blocks)
        used = np.unique(np.concatenate([places for places, _ in sets]))
        densities = [_density(np.searchsorted(used, p), sign, anomalies[:, p]) for p, sign in sets]
        return cls(sites[used], used, densities, FLOOR * float(np.nanmean(anomalies**2)))

    def __call__(self, terms: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the log-likelihood (infinite if singular), and its gradient in the local terms."""
        total, gradient = 0.0, np.zeros_like(terms)
        if not np.isfinite(terms).all():
            return np.inf, gradient
        table = table_for(terms)
        for density in self.densities:
            places = density.places
            matrix = covariances(self.sites.position, terms, table, places[None])[0]
            matrix.flat[:: len(places) + 1] += self.floor
            try:
                value, weights = _evaluate(density, matrix)
            except np.linalg.LinAlgError:
                return np.inf, gradient
            total += density.sign * value
            gradient[places] += density.sign * covariance_gradient(
                self.sites.position, terms, table, places, weights
            )
        return total, gradient


def _signed_sets(position: np.ndarray, max_blocks: int) -> list[tuple[np.ndarray, int]]:
    """Sets of places whose densities give p(block | earlier) = p(block, earlier) / p(earlier)."""
    if len(position) <= EXACT:
        return [(np.arange(len(position)), 1)]
    blocks = compact_groups(position, BLOCK)[::-1]
    blocks = [blocks[k] for k in evenly(len(blocks), max_blocks)]
    sets = [(blocks[0], 1)]
    for k, block in enumerate(blocks[1:], start=1):
        earlier = np.concatenate(blocks[:k])
        distance, _ = KDTree(position[block]).query(position[earlier])
        near = np.argsort(distance, kind="stable")[:NEAR]
        given = earlier[np.union1d(near, evenly(len(earlier), FAR))]
        sets += [(np.concatenate([given, block]), 1), (given, -1)]
    return sets


def evenly(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


def _density(places: np.ndarray, sign: int, values: np.ndarray) -> _Density:
    values = values[~np.isnan(values).all(axis=1)]
    absent = np.isnan(values)
    gaps = absent.sum(axis=1)
    gappy = []
    for size in np.unique(gaps[gaps > 0]):
        rows = np.flatnonzero(gaps == size)
        for part in np.array_split(rows, min(len(rows), 1 + len(rows) * size**2 // 2**20)):
            gappy.append((np.nan_to_num(values[part]), absent[part].nonzero()[1].reshape(-1, size)))
    complete = values[gaps == 0]
    if len(complete) > len(places):
        complete = np.linalg.qr(complete, mode="r")
    return _Density(places, sign, len(values), int((~absent).sum()), complete, gappy)


def _evaluate(density: _Density, matrix: np.ndarray) -> tuple[float, np.ndarray]:
    """Minus the log-density, and its derivative in each entry of the covariance matrix.

    A replicate with gaps g needs no factorisation of its own: with the precision matrix P, its
    log-determinant gains log|P_gg|, and its gaps are filled with their conditional mean.
    """
    size = len(matrix)
    factor = np.linalg.cholesky(matrix)
    upper, _ = lapack.dpotri(factor.T)
    precision = upper + upper.T
    precision.flat[:: size + 1] /= 2
    value = 2 * density.replicates * np.log(factor.diagonal()).sum()
    filled, gap_covariance = [density.complete], np.zeros(size * size if density.gappy else 0)
    for values, gaps in density.gappy:
        entries = gaps[:, :, None] * size + gaps[:, None, :]
        among_gaps = precision.take(entries)
        value += np.linalg.slogdet(among_gaps).logabsdet.sum()
        spread = np.linalg.inv(among_gaps)
        at_gaps = np.take_along_axis(values @ precision, gaps, axis=1)
        filled.append(values.copy())
        np.put_along_axis(filled[-1], gaps, -(spread @ at_gaps[..., None])[..., 0], axis=1)
        np.add.at(gap_covariance, entries.ravel(), spread.ravel())
    fields = np.concatenate(filled)
    solved = fields @ precision
    value += np.vdot(solved, fields) + density.count * np.log(2 * np.pi)
    weights = density.replicates * precision - solved.T @ solved
    if density.gappy:
        weights -= precision @ gap_covariance.reshape(size, size) @ precision
    return float(value) / 2, weights / 2
