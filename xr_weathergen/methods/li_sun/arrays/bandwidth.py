"""Choosing the bandwidth of the blend by cross-validation over places."""

import numpy as np

from ....numerics.kriging_likelihood import compact_groups
from ..tuning import BANDWIDTHS, FOLDS, SCORED_GROUPS, SCORED_PLACES
from .covariance import local_terms
from .independent import Design, Sample, estimate
from .likelihood import Likelihood, evenly
from .maps import LocalPlanes, from_reported


def cross_validate(sample: Sample, anchor: np.ndarray, design: Design) -> np.ndarray:
    """For each of `BANDWIDTHS`, minus the mean log predictive density of values left out.

    The planes are fitted without each fold of the places in turn. Its values are then kriged
    from the others under the blended maps, within groups of neighbours if the field is large.
    """
    # Dealing the shuffled places region by region leaves each region in every fit.
    shuffled = np.random.default_rng(0).permutation(len(sample.unit))
    fold = np.argsort(np.lexsort([shuffled, sample.region])) % FOLDS
    groups = compact_groups(sample.sites.position, SCORED_PLACES)
    groups = [groups[k] for k in evenly(len(groups), SCORED_GROUPS)]
    cost = np.zeros(len(BANDWIDTHS))
    for k in range(FOLDS):
        planes = estimate(sample[fold != k], anchor, design).planes
        for group in groups:
            # p(left out | others) = p(all) / p(others)
            cost += _costs(sample[group], planes, design)
            cost -= _costs(sample[group[fold[group] != k]], planes, design)
    return (
        np.nan_to_num(cost, nan=np.inf) / np.isfinite(sample.anomalies[:, np.hstack(groups)]).sum()
    )


def _costs(part: Sample, planes: LocalPlanes, design: Design) -> np.ndarray:
    """Minus the exact log-likelihood under each bandwidth; NaN where it is singular."""
    likelihood = Likelihood.of(part.sites, part.anomalies, 1)
    maps = (from_reported(planes.at(part.unit, width, design.rigid)) for width in BANDWIDTHS)
    costs = np.array([likelihood(local_terms(each, part.sites))[0] for each in maps])
    return np.where(np.isfinite(costs), costs, np.nan)
