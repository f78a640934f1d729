"""A last check of the rain model against the year's wettest day over the whole network.

Correlations fix the variance of areal rain but not its tail, and flood studies need the tail.
"""

import numpy as np

from ....numerics.seasonal import MONTH_OF_DAY
from .amounts import Amounts
from .network import by_month
from .normal import f32
from .rainfall import Rainfall, mean_cube, to_amounts

# A smaller miss is within the noise of this check, and is left alone.
_TOLERATED = 0.05
_LEAST_YEARS = 8
_LARGEST_BLEND = 0.5


def _wettest_day(amount: np.ndarray, seen: np.ndarray, year: np.ndarray) -> float:
    areal = np.where(seen, amount, 0).sum(1) / seen.sum(1)
    return float(np.maximum.reduceat(areal, np.flatnonzero(np.diff(year, prepend=-1))).mean())


def match_wettest_day(
    rain: Rainfall,
    tie: np.ndarray,
    fitted: Amounts,
    amount: np.ndarray,
    doy: np.ndarray,
    drivers: np.ndarray,
) -> np.ndarray:
    """The second field's correlation, made broader or narrower where the record asks for it.

    `amount` is the (time, site) record. The check draws both fields as simple autoregressions.
    """
    from scipy.signal import lfilter

    first, second = fitted.occurrence_correlation, fitted.correlation
    days = np.flatnonzero(np.isfinite(amount).any(1))
    year = np.cumsum(np.diff(doy, prepend=0) < 0)[days]
    years = np.unique(year).size
    amount, doy, month = amount[days], doy[days], MONTH_OF_DAY[doy[days]]
    seen = np.isfinite(amount)
    observed = _wettest_day(amount, seen, year)
    if years < _LEAST_YEARS or seen.any(0).sum() < 2 or observed == 0:
        return second
    identity = np.eye(tie.size)
    first = 0.999 * np.nan_to_num(first) + 0.001 * identity
    np.einsum("mii->mi", first)[...] = 1
    climate = (
        *rain.daily(doy, drivers[days]),
        tie.astype(f32),
        mean_cube(rain.slopes),
        rain.slopes,
    )

    persistence = fitted.occurrence_persistence, fitted.persistence

    def miss(correlation: np.ndarray) -> float:
        roots = [np.linalg.cholesky(c).transpose(0, 2, 1).astype(f32) for c in (first, correlation)]
        rng, out, maxima = np.random.default_rng(2), np.empty(amount.shape, f32), []
        for _ in range(-(-min(240, 20_000 // tie.size) // years)):
            fields = [by_month(root, rng.standard_normal(out.shape, f32), month) for root in roots]
            for field, keep in zip(fields, persistence, strict=True):
                field[:] = lfilter([np.sqrt(1 - keep**2)], [1, -keep], field, axis=0)
            to_amounts(*fields, *climate, month, out, 0)
            maxima.append(_wettest_day(out, seen, year))
        return float(np.mean(maxima)) / observed - 1

    before = miss(second)
    if abs(before) <= _TOLERATED:
        return second
    broad = first @ first
    sd = np.sqrt(np.einsum("mii->mi", broad))
    step = (identity if before > 0 else broad / sd[:, :, None] / sd[:, None, :]) - second
    gain = np.sign(before) * (before - miss(second + _LARGEST_BLEND * step))
    # A change that hardly helps is not worth what it costs in the correlation of amounts.
    share = (abs(before) - _TOLERATED) * gain / (gain**2 + 0.02**2)
    return second + _LARGEST_BLEND * np.clip(share, 0, 1) * step
