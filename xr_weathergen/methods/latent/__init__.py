"""The default generator: a latent Gaussian network for all variables at all stations."""

from __future__ import annotations

from collections.abc import Sequence

import xarray as xr

from ..numerics.latent.network import PATTERNS
from ..steps.latent.climate import krige
from ..steps.latent.covariance import smooth_covariance
from ..steps.latent.detrend import detrend
from ..steps.latent.generator import LatentGenerator
from ..steps.latent.parameters import KNOWN
from ..steps.latent.regress import regress
from ..steps.model import Method


def fit(
    records: xr.Dataset,
    *,
    covariates: xr.DataArray | None = None,
    trend: bool | str | Sequence[str] | None = None,
    patterns: int = PATTERNS,
    bandwidth: float | None = None,
) -> xr.Dataset:
    anomalies = detrend(records, covariates=covariates, trend=trend)
    return smooth_covariance(regress(anomalies, patterns=patterns), bandwidth=bandwidth)


METHOD = Method(
    name="latent",
    variables=KNOWN,
    takes_others=True,
    fit=fit,
    steps=(detrend, regress, smooth_covariance),
    krige=krige,
    generator=LatentGenerator,
    conditional=True,
    keep_seasonal=True,
    spare=("*_days", "*_lapse_rate", "*_lapse_rate_sd", "*_kriging"),
    for_given=("*_mean_sd",),
)
