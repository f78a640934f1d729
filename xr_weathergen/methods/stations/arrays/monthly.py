"""Month-by-month statistics of station series, and rain as a Markov chain with gamma amounts.

Series are (day, station) with NaN in gaps, `month` runs from 0 to 11, and results are
(month, station). A month with little data leans on the months beside it.
"""

import numpy as np
from scipy import special

from ....numerics.seasonal import month_kernel, monthly_sum
from ..tuning import CHAIN_BURN_IN, FEW_DAYS, MAX_PERSISTENCE


def monthly_mean(values: np.ndarray, month: np.ndarray, enough: int = 10) -> np.ndarray:
    """Means by month. One with fewer than `enough` values is topped up from the nearest months."""
    count, total = (monthly_sum(v.T, month) for v in (np.isfinite(values), np.nan_to_num(values)))
    near = month_kernel(0.7, floor=1e-12)
    borrowed = near @ total / np.where(count.any(0), near @ count, np.nan)
    lacking = np.maximum(enough - count, 0)
    return (total + lacking * borrowed) / (count + lacking)


def wet_indicator(rain: np.ndarray, threshold: float) -> np.ndarray:
    """1 above the threshold, 0 up to it, NaN in gaps."""
    return np.where(np.isnan(rain), np.nan, rain.astype(np.float32) > np.float32(threshold))


def fit_state_moments(
    anomaly: np.ndarray, variance: np.ndarray, month: np.ndarray, wet: np.ndarray, share: np.ndarray
) -> np.ndarray:
    """The wet-day excess, the dry-day sd and the wet-day sd, stacked.

    Where `wet` is NaN throughout, or one state never occurs, the two states are alike. The
    spreads are scaled so that, with `share` of days wet, each month has this `variance`.
    """
    states = np.array([np.where(wet == state, anomaly, np.nan) for state in (0, 1)])
    means = np.array([monthly_mean(state, month) for state in states])
    spreads = np.array([monthly_mean(s, month) for s in (states - means[:, month]) ** 2])
    usable = (np.isfinite(states).sum(1) >= FEW_DAYS).all(0)
    limit = 1.8 * np.sqrt(variance)  # leaves the two states some variance of their own
    excess = np.clip(np.where(usable, means[1] - means[0], 0), -limit, limit)
    spreads = np.where(usable, np.maximum(spreads, 1e-6), 1)
    within = variance - excess**2 * share * (1 - share)
    spreads *= within / ((1 - share) * spreads[0] + share * spreads[1])
    return np.array([excess, *np.sqrt(spreads)])


def fit_gamma(
    amounts: np.ndarray, month: np.ndarray, *, exponential: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Maximum-likelihood shape and scale of positive amounts, which are NaN on other days."""
    mean = monthly_mean(amounts, month, enough=1)
    shape = np.ones_like(mean)
    if not exponential:
        # The likelihood equation is log(shape) - digamma(shape) = gap.
        gap = monthly_mean(np.log(mean[month] / amounts), month, enough=20)
        gap = np.maximum(np.nan_to_num(gap), 0.05)
        shape = (1 + np.sqrt(1 + 4 * gap / 3)) / (4 * gap)
        for _ in range(6):
            miss = np.log(shape) - special.digamma(shape) - gap
            shape = 1 / (1 / shape + miss / (shape - shape**2 * special.polygamma(1, shape)))
    return shape, np.nan_to_num(mean) / shape


def gamma_amounts(
    wet: np.ndarray, exceedance: np.ndarray, shape: np.ndarray, scale: np.ndarray, threshold: float
) -> np.ndarray:
    """Rain with these chances of being exceeded on wet days, and zero on the others."""
    rain = np.zeros(wet.shape)
    chance = np.clip(exceedance[wet], 1e-12, 1 - 1e-9)
    rain[wet] = threshold + scale[wet] * special.gammainccinv(shape[wet], chance)
    return rain


def fit_persistence(wet: np.ndarray, month: np.ndarray) -> np.ndarray:
    """P(wet after wet) - P(wet after dry); zero where either is unknown."""
    after_wet, after_dry = (
        monthly_mean(np.where(wet[:-1] == state, wet[1:], np.nan), month[1:]) for state in (1, 0)
    )
    return np.clip(np.nan_to_num(after_wet - after_dry), -MAX_PERSISTENCE, MAX_PERSISTENCE)


def transitions(share: np.ndarray, persistence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """P(wet after dry) and P(wet after wet) of the chain with this share of wet days."""
    rarer = np.minimum(share, 1 - share)
    persistence = np.where(rarer > 0, np.maximum(persistence, -rarer / (1 - rarer)), 0)
    after_dry = share * (1 - persistence)
    return np.clip(after_dry, 0, 1), np.clip(after_dry + persistence, 0, 1)


def markov_chain(
    uniform: np.ndarray, share: np.ndarray, persistence: np.ndarray, factor: np.ndarray | None
) -> np.ndarray:
    """Wet days after the first `CHAIN_BURN_IN`: ``uniform < P(wet | yesterday)``.

    A day either does not depend on yesterday, or copies it, or reverses it, so each day looks
    back to the last of the first kind. It multiplies `share` by its own `factor` (which starts
    after the burn-in) all the way, and so is the same wherever the period begins.
    """
    n = uniform.shape[1]
    wet = np.zeros((len(uniform) - CHAIN_BURN_IN, n), bool)
    factors = np.broadcast_to(1.0 if factor is None else factor, wet.shape).ravel()
    uniform, share, persistence = uniform.ravel(), share.ravel(), persistence.ravel()
    pending = np.arange(wet.size)
    for back in range(CHAIN_BURN_IN):
        at = pending + (CHAIN_BURN_IN - back) * n
        chances = transitions(np.minimum(share[at] * factors[pending], 1), persistence[at])
        if_dry, if_wet = uniform[at] < chances
        wet.reshape(-1)[pending] ^= if_dry
        pending = pending[if_dry != if_wet]
        if not pending.size:
            break
    return wet


def changed_share(share: np.ndarray, factor: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The share of wet days times `factor`, up to 1, and the gain on amounts that keeps totals."""
    changed = share if factor is None else np.minimum(share * factor, 1)
    return changed, np.divide(share, changed, out=np.ones(changed.shape), where=changed > 0)
