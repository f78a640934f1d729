"""Choosing the order of a VARMA, and the lags to fit it to, by simulation.

After Durban and Glasbey (2001, section 2). Simulated records have the length, the gaps and the
censoring of the real one, and their correlations are estimated in the same way.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ....numerics.noise import normals
from ..tuning import ENVELOPE_LAGS, ENVELOPE_RUNS, ORDERS, STUDY_RUNS, TOLERATED
from .censored import lagged_correlations
from .varma import Varma, fit_varma


@dataclass(frozen=True)
class Record:
    """Standardised series (variable, day), and censoring limits that are -inf where none apply."""

    z: np.ndarray
    limit: np.ndarray

    def correlations(self, lags: int, *, cross: bool = True) -> np.ndarray:
        """Sample correlations as (lag, i, k)."""
        censored = self.z <= self.limit
        return lagged_correlations(np.maximum(self.z, self.limit), censored, lags, cross=cross)

    def fit(self, correlations: np.ndarray, order: tuple[int, int]) -> Varma:
        """The VARMA of these correlations, with a ridge that fades as their sampling error does."""
        days = np.isfinite(self.z).sum(1).mean()
        return fit_varma(correlations, *order, ridge=2 / days)

    def replicas(self, process: Varma, runs: int) -> Iterator["Record"]:
        """Simulated records. Their seed is fixed, since a fit must be repeatable."""
        (k, days), burn_in = self.z.shape, process.burn_in
        for run in range(runs):
            noise = normals(0, run, 0, -burn_in, burn_in + days, np.arange(k, dtype=np.uint64))
            z = np.where(np.isnan(self.z), np.nan, process.run(noise)[burn_in:].T)
            # As in the real record, the mean and the sd are the sample's own.
            z = (z - np.nanmean(z, 1, keepdims=True)) / np.nanstd(z, 1, keepdims=True)
            yield Record(z, self.limit)


def lag_study(record: Record, process: Varma, choices: Sequence[int]) -> np.ndarray:
    """For each choice of L, the mean square error of the parameters refitted to replicas."""
    errors = np.zeros(len(choices))
    for replica in record.replicas(process, STUDY_RUNS):
        correlations = replica.correlations(max(choices))
        for i, lags in enumerate(choices):
            refit = replica.fit(correlations[: lags + 1], (len(process.ar), len(process.ma)))
            errors[i] += np.mean((_parameters(refit) - _parameters(process)) ** 2)
    return errors / STUDY_RUNS


def _parameters(process: Varma) -> np.ndarray:
    lower = np.tril_indices(len(process.covariance))
    return np.r_[process.ar.ravel(), process.ma.ravel(), process.covariance[lower]]


def share_outside_envelope(record: Record, process: Varma) -> float:
    """The share of the record's autocorrelations outside the 95% envelope of the process's."""
    observed, *simulated = (
        np.diagonal(r.correlations(ENVELOPE_LAGS, cross=False)[1:], axis1=1, axis2=2)
        for r in (record, *record.replicas(process, ENVELOPE_RUNS))
    )
    return float(np.mean((observed < np.min(simulated, 0)) | (observed > np.max(simulated, 0))))


def choose_order(record: Record, correlations: np.ndarray) -> tuple[tuple[int, int], np.ndarray]:
    """The lowest of `ORDERS` that passes the envelope check, or else the one nearest to passing.

    Also returns each order's share outside the envelope, NaN for those that were not needed.
    """
    outside = np.full(len(ORDERS), np.nan)
    for i, order in enumerate(ORDERS):
        outside[i] = share_outside_envelope(record, record.fit(correlations, order))
        if outside[i] <= TOLERATED:
            break
    return ORDERS[np.nanargmin(outside)], outside
