"""Li and Sun's (2019) estimator: intercepts, then slopes, by independent likelihood."""

import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from .covariance import (
    NUGGET,
    RANGE,
    SD,
    SMOOTHNESS,
    STRETCH_COS,
    STRETCH_SIN,
    Sites,
    local_terms,
)
from .likelihood import Likelihood
from .maps import (
    NUDGE,
    Surface,
    from_link,
    jacobian,
    nudges,
    to_link,
    to_polar,
    to_reported,
)
from .search import Mapper, Minimum, Problem

COLUMNS = {
    "sd": [SD],
    "range": [RANGE, STRETCH_COS],
    "angle": [STRETCH_SIN],
    "nugget": [NUGGET],
    "smoothness": [SMOOTHNESS],
}
# Widths of the weak normal penalties that keep an unidentified link finite: on the intercepts,
# and on the rise across half a region.
WIDTHS = np.array([3.0, 3.0, 1.0, 1.0, 3.0, 2.0])
_RISE_WIDTH = 1.0
# Blocks of places that a large field is sampled by: in all, and at least in each region.
BLOCKS, _REGION_BLOCKS = 64, 8


@dataclass(frozen=True)
class Design:
    """Which model to fit. `fixed` maps a column of the parameters to its known value."""

    shape: tuple[int, ...]
    order: int = 0
    vary: tuple[str, ...] = ()
    isotropic: bool = True
    fixed: Mapping[int, float] = field(default_factory=dict)
    bandwidth: float = 0.5
    likelihood: str = "auto"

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
class Estimate:
    """A fitted surface, with standard errors shaped like its intercepts and slopes."""

    surface: Surface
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
    anchor: np.ndarray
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


def estimate(
    sites: Sites, unit: np.ndarray, anomalies: np.ndarray, region: np.ndarray, design: Design
) -> Estimate:
    """Fit (replicate, place) anomalies at distinct sites, with `unit` coordinates in [0, 1].

    `region` numbers each place's region. A region without places gets NaN.
    """
    count, half = int(np.prod(design.shape)), 0.5 / np.array(design.shape)
    numbers = np.unique(region)
    regions = []
    for number in numbers:
        inside = np.flatnonzero(region == number)
        blocks = max(_REGION_BLOCKS, BLOCKS // len(numbers))
        likelihood = Likelihood.of(sites[inside], anomalies[:, inside], blocks)
        centre = unit[inside].mean(axis=0)
        regions.append(_Region(likelihood, centre, (unit[inside[likelihood.used]] - centre) / half))

    with ThreadPoolExecutor(min(len(regions), os.cpu_count() or 1)) as pool:
        guess = _guess(sites, anomalies, design)
        links, unknowns, level = _intercepts(regions, guess, design, pool.map)
        tilts = list(pool.map(partial(_slopes, design), regions, links)) if design.order else []

    anchor = np.full((count, len(half)), np.nan)
    intercept, intercept_se = np.full((2, count, 6), np.nan)
    slope, slope_se = np.full((2, count, len(half), 6), np.nan)
    anchor[numbers] = [each.anchor for each in regions]
    intercept[numbers] = to_reported(from_link(links, polar=design.polar))
    slope[numbers] = slope_se[numbers] = 0
    for k, number in enumerate(numbers):
        doubt = level.covariance[np.ix_(unknowns[k], unknowns[k])]
        change = jacobian(links[k], design.polar)[:, design.free]
        intercept_se[number] = np.sqrt(variances_of(change, doubt))
        if tilts:
            found = _reported_slopes(design, regions[k], links[k], tilts[k], doubt)
            slope[number], slope_se[number] = found / half[:, None]
    value = sum(tilt.value for tilt in tilts) if tilts else level.value
    return Estimate(
        Surface(design.shape, anchor, intercept, slope),
        intercept_se,
        slope_se,
        log_likelihood=-value,
        statistic=max(0.0, 2 * (level.value - value)),
        degrees_of_freedom=sum(len(tilt.x) for tilt in tilts),
        converged=all(minimum.converged for minimum in (level, *tilts)),
    )


def _guess(sites: Sites, anomalies: np.ndarray, design: Design) -> np.ndarray:
    """A link in the scales of the data: the start of the search and the penalty's centre."""
    sd = np.sqrt(np.nanmean(anomalies**2))
    extent = np.sqrt(sites.position.var(axis=0).sum())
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
    return Problem([part], np.arange(len(flat))[None], flat, flat + _RISE_WIDTH).solve(flat)


def _reported_slopes(
    design: Design, region: _Region, link: np.ndarray, tilt: Minimum, doubt: np.ndarray
) -> np.ndarray:
    """Slopes across half a region and their standard errors, as (2, d, 6) in reported form.

    The slopes were found with the intercepts held, so the intercepts' covariance `doubt` is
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
    variances = variances_of(conversion(link), tilt.covariance) + variances_of(response, doubt)
    return np.stack([slopes, np.sqrt(variances)]).reshape(2, -1, 6)


def variances_of(change: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The variances of `change @ x`."""
    return np.maximum(((change @ covariance) * change).sum(axis=1), 0)
