"""The generator of Kleiber, Katz and Rajagopalan (2013): a local climate plus weather."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ...cf.calendar import Days
from ...cf.meta import variables_of
from ...engine.contract import Method, Run
from ...numerics.noise import place_keys
from .climate import detrend, regress
from .climate_error import ClimateError, ErrorScale
from .conditioning import Conditioner
from .interpolation import krige
from .query import covariance
from .simulator import Simulator, Tile
from .weather import has_kernel
from .weather_fit import check_options, nugget_specs, smooth_covariance

__all__ = ["METHOD", "covariance"]

Prepared = tuple[Tile, ErrorScale | None]


def fit(
    records: xr.Dataset,
    *,
    covariates: xr.DataArray | None = None,
    harmonics: int | str = 1,
    trend: bool = True,
    lags: int | str = 1,
    covariance: str = "kernel",
    space_bandwidth: float | None = None,
    time_bandwidth: float | None = None,
) -> xr.Dataset:
    """The three steps in a row."""
    check_options(covariance, space_bandwidth, time_bandwidth, len(variables_of(records)))
    anomalies = detrend(records, covariates=covariates, harmonics=harmonics, trend=trend)
    return smooth_covariance(
        regress(anomalies, lags=lags),
        covariance=covariance,
        space_bandwidth=space_bandwidth,
        time_bandwidth=time_bandwidth,
    )


class Generator:
    """Draws weather, given the observations if there are any."""

    def __init__(self, shared: xr.Dataset, run: Run) -> None:
        self.simulator, self.kernel = Simulator(shared, run), has_kernel(shared)
        self.given = None if run.given is None else Conditioner(self.simulator, shared, run.given)
        self.error = None
        if self.given is not None and "field_range" in shared:
            self.error = ClimateError(shared, self.simulator.run, self.given.position)

    def prepare(self, local: xr.Dataset) -> Prepared:
        return self._tile(local), self.error.prepare(local) if self.error else None

    def _tile(self, local: xr.Dataset) -> Tile:
        terms = self.simulator.terms
        position = local["position"].transpose("place", "axis").values
        keys, nugget = place_keys(position), np.ones((len(terms.names), len(position)))
        if "station_twin" in local:
            keys = keys + local["station_twin"].values.astype(np.uint64)
        if self.kernel:
            nugget = np.array([local[name].values for name in nugget_specs(terms)])
        tile = self.simulator.tile(position, keys, terms.pack(local), nugget)
        if "covariates" not in local:
            return tile
        if self.given is not None:
            raise ValueError(
                "given= cannot be combined with covariates that differ by place. Fit with their "
                "mean over the places, or leave given= out."
            )
        return replace(
            tile, covariates=local["covariates"].transpose(..., "covariate", "place").values
        )

    def draw(
        self, tile: Prepared, days: Days, realization: int, wet_days: Any = None
    ) -> np.ndarray:
        correction = partial(self.given.correction, realization=realization) if self.given else None
        weather = self.simulator.draw(tile[0], days, realization, correction)
        if self.error and tile[1]:
            self.error.add(weather, tile[1], days, realization)
        return weather

    def mean(self, tile: Prepared, days: Days, name: str) -> np.ndarray:
        return self.simulator.draw(tile[0], days, None)[self.simulator.terms.names.index(name)]


METHOD = Method(
    name="kleiber",
    variables=("tasmin", "tasmax"),
    on_request=("tas", "rsds", "hurs", "sfcWind"),
    takes_others=True,
    fit=fit,
    steps=(detrend, regress, smooth_covariance),
    krige=krige,
    generator=Generator,
    conditional=True,
    local_covariates=True,
    spare=("*_sd", "*_mean", "site_residual", "record_doy"),
)
