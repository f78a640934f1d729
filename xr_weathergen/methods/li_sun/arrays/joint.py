"""Refitting the planes by the likelihood of their blend over the whole field.

Independent regions cannot see what they have in common. Where that is most of the variance, each
finds an sd and a range of its own, and the differences between them make the blend far too rough.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtr

from ..tuning import (
    BLOCKS,
    CHECKED_PLACES,
    EXCESS,
    EXCESS_LEVEL,
    JOINT_WIDTH,
    MOST_JOINT_REGIONS,
    NUDGE,
    WIDTHS,
)
from .covariance import covariance, local_terms
from .independent import Design, Estimate, Sample, estimate, variances_of
from .likelihood import Likelihood
from .maps import (
    STRETCH,
    blend_weights,
    from_link,
    from_reported,
    jacobian,
    nudges,
    to_link,
    to_polar,
    to_reported,
)
from .search import Minimum, Problem


def refine(found: Estimate, sample: Sample, design: Design) -> Estimate:
    """The independent estimate `found`, or the joint one where `design.likelihood` calls for it.

    The test of stationarity is kept as it is.
    """
    too_many = math.prod(design.shape) > MOST_JOINT_REGIONS
    if design.likelihood == "independent" or not design.varying or too_many:
        return found
    if design.likelihood == "joint":
        return _refit(found, sample, design)
    excess, chance = _roughness(found, sample, design)
    if excess < EXCESS or chance > EXCESS_LEVEL:
        return found
    joint = _refit(found, sample, design)
    return joint if _roughness(joint, sample, design)[0] < excess else found


def _refit(found: Estimate, sample: Sample, design: Design) -> Estimate:
    """Search all regions' planes at once, from the stationary fit."""
    numbers = np.flatnonzero(np.isfinite(found.planes.anchor[:, 0]))
    plain = replace(design, shape=(1,) * len(design.shape), order=0, vary=())
    anchor = found.planes.anchor[numbers]
    stationary = estimate(replace(sample, region=0 * sample.region), anchor[:1], plain)
    likelihood = Likelihood.of(sample.sites, sample.anomalies, BLOCKS)
    unit = sample.unit[likelihood.used]
    link = to_link(from_reported(stationary.planes.intercept[0]))
    link = to_polar(link) if design.polar else link
    varies = np.isin(design.free, design.varying)
    own = 6 * varies * np.arange(len(numbers))[:, None] + np.array(design.free)
    codes, intercepts = np.unique(own, return_inverse=True)
    shape = len(numbers), len(design.shape) * design.order, len(design.varying)
    slopes = len(codes) + np.arange(math.prod(shape)).reshape(shape)
    weights = blend_weights(unit, anchor, design.bandwidth).T
    offsets = (unit - anchor[:, None]) / design.half
    joint = _Joint(likelihood, weights, offsets, link, intercepts, slopes, design)
    start = np.append(link[codes % 6], np.zeros(slopes.size))
    width = np.full(len(start), JOINT_WIDTH)
    width[intercepts[0, ~varies]] = WIDTHS[design.free][~varies]
    best = Problem([joint], np.arange(len(start))[None], start, width).solve(start, updates=60)

    values, errors = np.full((2, len(found.intercept_se), 1 + len(design.shape), 6), np.nan)
    for k, number in enumerate(numbers):
        values[number], errors[number] = joint.reported(k, best.x), joint.errors(k, best)
    return replace(
        found,
        planes=replace(found.planes, intercept=values[:, 0], slope=values[:, 1:]),
        intercept_se=errors[:, 0],
        slope_se=errors[:, 1:],
        log_likelihood=-best.value,
        converged=best.converged,
        joint=True,
    )


def _roughness(found: Estimate, sample: Sample, design: Design) -> tuple[float, float]:
    """The draws' variance across a map over the data's, and its p-value by a scaled chi-square."""
    some = sample[np.random.default_rng(0).permutation(len(sample.unit))[:CHECKED_PLACES]]
    maps = found.planes.at(some.unit, design.bandwidth, design.rigid)
    matrix = covariance(from_reported(maps), some.sites)
    seen, values = np.isfinite(some.anomalies), np.nan_to_num(some.anomalies)
    count = np.maximum(seen.sum(axis=1), 1)
    observed = (values**2).sum() - (values.sum(axis=1) ** 2 / count).sum()
    expected = (seen @ matrix.diagonal() - (seen @ matrix * seen).sum(axis=1) / count).sum()
    if not min(observed, expected) > 0:
        return 1.0, 1.0
    centred = matrix - matrix.mean(axis=0)
    freedom = seen.mean(axis=1).sum() * np.trace(centred) ** 2 / np.vdot(centred, centred.T)
    return expected / observed, chdtr(freedom, freedom * observed / expected)


@dataclass(frozen=True)
class _Joint:
    """Minus the log-likelihood as a function of all regions' intercepts and slopes."""

    likelihood: Likelihood
    weights: np.ndarray  # (region, place)
    offsets: np.ndarray  # (region, place, d): from each anchor, in half widths of a region
    held: np.ndarray  # (6,): a link with the values of the columns that are not free
    intercepts: np.ndarray  # (region, free): where each stands among the unknowns
    slopes: np.ndarray  # (region, d or 0, varying): likewise
    design: Design

    def links(self, x: np.ndarray) -> np.ndarray:
        links = np.tile(self.held, (len(self.weights), 1))
        links[:, self.design.free] = x[self.intercepts]
        return links

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and its gradient."""
        links, offsets = self.links(x)[:, None], self.offsets[..., : self.slopes.shape[1]]
        rise = np.zeros((*self.weights.shape, 6))
        rise[..., self.design.varying] = offsets @ x[self.slopes]
        blend = np.einsum("rp,rpc->pc", self.weights, self._local(links, rise))
        value, by_blend = self._evaluate(blend)

        def along(nudged: np.ndarray) -> np.ndarray:
            change = np.einsum("krpc,pc->rpk", nudged[::2] - nudged[1::2], by_blend)
            return change * self.weights[..., None] / (2 * NUDGE)

        gradient = np.zeros(len(x))
        raised = along(self._local(links + nudges(self.design.free)[1:, None], rise))
        np.add.at(gradient, self.intercepts, raised.sum(axis=1))
        if self.slopes.size:
            tilted = along(self._local(links, rise + nudges(self.design.varying)[1:, None]))
            gradient[self.slopes] = offsets.swapaxes(1, 2) @ tilted
        return value, gradient

    def reported(self, k: int, x: np.ndarray) -> np.ndarray:
        """Region k's intercepts, then its slopes across the whole box, on (1 + d, 6)."""
        design, link, rise = self.design, self.links(x)[k], x[self.slopes[k]]
        slopes = np.zeros((len(design.shape), 6))
        slopes[: len(rise)] = rise @ jacobian(link, design.polar)[:, design.varying].T
        intercepts = to_reported(from_link(link, polar=design.polar))
        return np.vstack([intercepts, slopes / design.half[:, None]])

    def errors(self, k: int, best: Minimum) -> np.ndarray:
        """The standard errors of `reported`."""
        own, here = np.append(self.intercepts[k], self.slopes[k]), self.reported(k, best.x)
        moved = [self.reported(k, best.x + step) for step in NUDGE * np.eye(len(best.x))[own]]
        change = (np.array(moved) - here).reshape(len(own), -1).T / NUDGE
        return np.sqrt(variances_of(change, best.covariance[np.ix_(own, own)])).reshape(here.shape)

    def _local(self, links: np.ndarray, rise: np.ndarray) -> np.ndarray:
        """Each region's parameters, and in a seventh column the length of its stretch."""
        parameters = from_link(links, rise, self.design.polar)
        length = np.linalg.norm(parameters[..., STRETCH], axis=-1, keepdims=True)
        return np.concatenate([parameters, length], axis=-1)

    def _evaluate(self, blend: np.ndarray) -> tuple[float, np.ndarray]:
        """The value, and its gradient in the (place, 7) blend."""
        rigid = self.design.rigid
        columns = self.design.free + [6] * rigid
        scale = np.where(np.isin(np.arange(7), [*STRETCH, 6]), 1, blend)
        nudged = blend + scale * nudges(columns, 7)
        if rigid:
            length = np.linalg.norm(nudged[..., STRETCH], axis=-1, keepdims=True)
            nudged[..., STRETCH] *= nudged[..., 6:] / np.maximum(length, 1e-300)
        terms = local_terms(nudged[..., :6], self.likelihood.sites)
        value, gradient = self.likelihood(terms[0])
        by_blend = np.zeros_like(blend)
        change = np.einsum("cpt,pt->pc", terms[1::2] - terms[2::2], gradient)
        by_blend[:, columns] = change / (2 * NUDGE * scale[:, columns])
        return value, by_blend
