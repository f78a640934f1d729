"""Li and Sun's (2019) estimator: intercepts, then slopes, by independent likelihood."""

import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..tuning import BLOCKS, NUDGE, REGION_BLOCKS, RISE_WIDTH, WIDTHS
from .covariance import NUGGET, RANGE, SD, SMOOTHNESS, STRETCH_COS, STRETCH_SIN, Sites, local_terms
from .likelihood import Likelihood
from .maps import LocalPlanes, from_link, jacobian, nudges, to_link, to_polar, to_reported
from .search import Mapper, Minimum, Problem

COLUMNS = {
    "sd": [SD],
    "range": [RANGE, STRETCH_COS],
    "angle": [STRETCH_SIN],
    "nugget": [NUGGET],
    "smoothness": [SMOOTHNESS],
}


@dataclass(frozen=True)
class Design:
    """Which model to fit. `fixed` maps a column of the parameters to its known value."""

    shape: tuple[int, ...]
    order: int = 0
    vary: tuple[str, ...] = ()
    isotropic: bool = True
    fixed: Mapping[int, float] = field(default_factory=dict)
    bandwidth: Any = 0.5  # or "cv", until it has been chosen
    likelihood: str = "auto"
    anchors: str = "centre"  # or "centroid", or "given": then `shape` only counts them

    @property
    def half(self) -> np.ndarray:
        """Half the width of a region along each axis."""
        even = np.prod(self.shape) ** (1 / len(self.shape))
        return 0.5 / np.where(self.anchors == "given", even, self.shape)

    @property
    def free(self) -> list[int]:
        held = {*self.fixed, *((STRETCH_COS, STRETCH_SIN) if self.isotropic else ())}
        return [column for column in range(6) if column not in held]

    @property
    def varying(self) -> list[int]:
        return [c for c in self.free if any(c in COLUMNS[name] for name in self.vary)]

    @property
    def polar(self) -> bool:
        return (STRETCH_COS in self.varying) != (STRETCH_SIN in self.varying)

    @property
    def rigid(self) -> bool:
        """Whether the ellipse turns but keeps its shape."""
        return self.polar and STRETCH_SIN in self.varying


@dataclass(frozen=True)
class Sample:
    """A field's values at distinct places."""

    sites: Sites
    unit: np.ndarray  # (place, d): coordinates scaled to [0, 1]
    anomalies: np.ndarray  # (replicate, place)
    region: np.ndarray  # (place,)

    def __getitem__(self, at: np.ndarray) -> "Sample":
        return Sample(self.sites[at], self.unit[at], self.anomalies[:, at], self.region[at])


@dataclass(frozen=True)
class Estimate:
    """Fitted planes, with standard errors shaped like its intercepts and slopes."""

    planes: LocalPlanes
    intercept_se: np.ndarray
    slope_se: np.ndarray
    log_likelihood: float
    statistic: float  # twice the log-likelihood that the slopes gain
    degrees_of_freedom: int
    converged: bool
    joint: bool = False


@dataclass(frozen=True)
class _Region:
    likelihood: Likelihood
    offset: np.ndarray  # (place, d): from the anchor, in half widths of the region

    def by_intercepts(
        self, link: np.ndarray, columns: list[int], polar: bool, x: np.ndarray
    ) -> tuple[float, np.ndarray]:
        link = link.copy()
        link[columns] = x
        parameters = from_link(link + nudges(columns), np.zeros((len(self.offset), 6)), polar)
        value, gradient = self._evaluate(parameters)
        return value, gradient.sum(axis=1)

    def by_slopes(
        self, link: np.ndarray, columns: list[int], polar: bool, x: np.ndarray
    ) -> tuple[float, np.ndarray]:
        rise = np.zeros((len(self.offset), 6))
        rise[:, columns] = self.offset @ x.reshape(-1, len(columns))
        value, gradient = self._evaluate(from_link(link, rise + nudges(columns), polar))
        return value, (gradient @ self.offset).T.ravel()

    def _evaluate(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        """The value at parameters[0], and its (column, place) gradient along the nudges.

        The costly part of the chain rule is analytic; the per-place part is a central difference.
        """
        terms = local_terms(parameters, self.likelihood.sites)
        value, gradient = self.likelihood(terms[0])
        return value, np.einsum("cpt,pt->cp", terms[1::2] - terms[2::2], gradient) / (2 * NUDGE)


def estimate(sample: Sample, anchor: np.ndarray, design: Design) -> Estimate:
    """Fit planes around the (region, d) anchors. A region without places gets NaN."""
    count, half, numbers = len(anchor), design.half, np.unique(sample.region)
    regions, blocks = [], max(REGION_BLOCKS, BLOCKS // len(numbers))
    for number in numbers:
        part = sample[sample.region == number]
        likelihood = Likelihood.of(part.sites, part.anomalies, blocks)
        regions.append(_Region(likelihood, (part.unit[likelihood.used] - anchor[number]) / half))

    with ThreadPoolExecutor(min(len(regions), os.cpu_count() or 1)) as pool:
        guess = _guess(sample, design)
        links, unknowns, level = _intercepts(regions, guess, design, pool.map)
        tilts = list(pool.map(partial(_slopes, design), regions, links)) if design.order else []

    intercept, intercept_se = np.full((2, count, 6), np.nan)
    slope, slope_se = np.full((2, count, len(half), 6), np.nan)
    intercept[numbers] = to_reported(from_link(links, polar=design.polar))
    slope[numbers] = slope_se[numbers] = 0
    for k, number in enumerate(numbers):
        covariance = level.covariance[np.ix_(unknowns[k], unknowns[k])]
        change = jacobian(links[k], design.polar)[:, design.free]
        intercept_se[number] = np.sqrt(variances_of(change, covariance))
        if tilts:
            found = _reported_slopes(design, regions[k], links[k], tilts[k], covariance)
            slope[number], slope_se[number] = found / half[:, None]
    value = sum(tilt.value for tilt in tilts) if tilts else level.value
    return Estimate(
        LocalPlanes(anchor + 0 * intercept[:, :1], intercept, slope),
        intercept_se,
        slope_se,
        log_likelihood=-value,
        statistic=max(0.0, 2 * (level.value - value)),
        degrees_of_freedom=sum(len(tilt.x) for tilt in tilts),
        converged=all(minimum.converged for minimum in (level, *tilts)),
    )


def _guess(sample: Sample, design: Design) -> np.ndarray:
    """A link in the scales of the data: the start of the search and the penalty's centre."""
    sd = np.sqrt(np.nanmean(sample.anomalies**2))
    extent = np.sqrt(sample.sites.position.var(axis=0).sum())
    guess = np.array([sd, extent / 2, 0, 0, sd / 20, 1.0])
    guess[list(design.fixed)] = list(design.fixed.values())
    return to_link(guess)


def _intercepts(
    regions: list[_Region], guess: np.ndarray, design: Design, mapper: Mapper
) -> tuple[np.ndarray, np.ndarray, Minimum]:
    """Each region's link, where its free entries stand among the unknowns, and the minimum."""
    free = design.free

    def search(
        start: np.ndarray, centre: np.ndarray, varying: list[int], polar: bool
    ) -> tuple[np.ndarray, np.ndarray, Minimum]:
        own = np.isin(free, varying) * np.arange(len(regions))[:, None]
        codes, unknowns = np.unique(6 * own + np.array(free, dtype=int), return_inverse=True)
        parts = [partial(region.by_intercepts, start, free, polar) for region in regions]
        problem = Problem(parts, unknowns, centre[codes % 6], WIDTHS[codes % 6], mapper)
        minimum = problem.solve(start[codes % 6])
        links = np.tile(start, (len(regions), 1))
        links[:, free] = minimum.x[unknowns]
        return links, unknowns, minimum

    # One set of parameters for all regions is quick to find, and a safe start for each of them.
    common = search(guess, guess, [], False)
    if not design.varying:
        return common
    start, centre = common[0][0], guess.copy()
    if design.polar:
        start = to_polar(start)
        centre[STRETCH_SIN] = start[STRETCH_SIN]
    return search(start, centre, design.varying, design.polar)


def _slopes(design: Design, region: _Region, link: np.ndarray) -> Minimum:
    flat = np.zeros(len(design.shape) * len(design.varying))
    part = partial(region.by_slopes, link, design.varying, design.polar)
    return Problem([part], np.arange(len(flat))[None], flat, flat + RISE_WIDTH).solve(flat)


def _reported_slopes(
    design: Design, region: _Region, link: np.ndarray, tilt: Minimum, covariance: np.ndarray
) -> np.ndarray:
    """Slopes across half a region and their standard errors, as (2, d, 6) in reported form.

    The slopes were found with the intercepts held, so the intercepts' covariance `covariance` is
    carried through to them.
    """

    def conversion(link: np.ndarray) -> np.ndarray:
        return np.kron(np.eye(len(design.shape)), jacobian(link, design.polar)[:, design.varying])

    def gradient(link: np.ndarray) -> np.ndarray:
        return region.by_slopes(link, design.varying, design.polar, tilt.x)[1]

    slopes, before, step = conversion(link) @ tilt.x, gradient(link), 10 * NUDGE
    response = np.empty((len(slopes), len(design.free)))
    for k, moved in enumerate(link + step * np.eye(6)[design.free]):
        best = tilt.x - tilt.covariance @ (gradient(moved) - before)
        response[:, k] = (conversion(moved) @ best - slopes) / step
    variances = variances_of(conversion(link), tilt.covariance) + variances_of(response, covariance)
    return np.stack([slopes, np.sqrt(variances)]).reshape(2, -1, 6)


def variances_of(change: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The variances of `change @ x`."""
    return np.maximum(((change @ covariance) * change).sum(axis=1), 0)
