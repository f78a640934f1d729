"""From the latent weather at the sites to values at any places."""

from __future__ import annotations

import numpy as np
import xarray as xr

from ...cf.calendar import Days, day_range
from ...cf.meta import variables_of
from ...engine.contract import Run
from ...numerics.seasonal import MONTH_OF_DAY, SEASON_OF_MONTH, cycle_basis
from .added import layers_for
from .arrays import marginal, rainfall
from .arrays.rainfall import Rainfall
from .arrays.scratch import scratch
from .parameters import drivers_of, fields_of
from .places import Batch, Geometry
from .sites import Sites

# Values worked on at once, so that the arrays between two kernels stay in the cache.
_BATCH_VALUES = 200_000


class LatentGenerator:
    def __init__(self, shared: xr.Dataset, run: Run) -> None:
        self._run, self._sites = run, Sites(shared, run)
        self._names, self._fields = variables_of(shared), fields_of(shared)
        self._reference = shared[[k for k in ("reference_year", "covariate_mean") if k in shared]]
        self._lowest = {
            n: float(shared[f"{n}_lowest"]) for n in self._names if f"{n}_lowest" in shared
        }
        months = day_range(run.first_day, min(run.n_days, 366), run.calendar).month
        seasons = np.unique(SEASON_OF_MONTH[months - 1])
        self._geometry = Geometry(shared, seasons, hindcast=run.given is not None)
        self._layers = layers_for(shared, run, self._sites)

    def prepare(self, local: xr.Dataset) -> list[Batch]:
        return self._geometry.batches(local)

    def mean(self, tile: list[Batch], days: Days, name: str) -> np.ndarray:
        drivers = self._drivers(days)
        return np.hstack([batch.climates[name].daily_mean(days.doy, drivers) for batch in tile])

    def draw(
        self, tile: list[Batch], days: Days, realization: int, wet_days: np.ndarray | None = None
    ) -> np.ndarray:
        out = np.empty((len(self._names), len(days), tile[-1].places.stop), np.float32)
        series, all_drivers = self._sites.series(days, realization), self._drivers(days)
        design = np.c_[cycle_basis()[days.doy], all_drivers].astype(np.float32)
        if wet_days is not None:
            wet_days = np.broadcast_to(wet_days, out.shape[1:])
        for batch in tile:
            pieces = -(-len(days) * batch.empty.size // _BATCH_VALUES)
            step = -(-len(days) // pieces)
            for start in range(0, len(days), step):
                span = slice(start, start + step)
                some, drivers = days[span], all_drivers[span]
                latent = self._layers.draw(batch, series[span], some, realization)
                for name, block in zip(self._names, out[:, span], strict=True):
                    k, climate = self._fields.index(name), batch.climates[name]
                    rest = (*batch.shapes[name], MONTH_OF_DAY[some.doy], block, batch.places.start)
                    if isinstance(climate, Rainfall):
                        more = None if wet_days is None else wet_days[span, batch.places]
                        held = scratch("rain", 3, *latent[k].shape)
                        daily = climate.daily(some.doy, drivers, more, held)
                        rainfall.to_amounts(latent[k], latent[k + 1], *daily, *rest)
                    else:
                        mean = climate.mean + self._layers.climate_error(batch, name, realization)
                        terms = np.concatenate([mean, climate.effect], dtype=np.float32)
                        marginal.to_values(latent[k], design[span], terms, climate.sd, *rest)
            out[:, :, batch.places][:, :, batch.empty] = np.nan
        for name, lowest in self._lowest.items():
            block = out[self._names.index(name)]
            np.maximum(block, lowest, out=block)
        return out

    def _drivers(self, days: Days) -> np.ndarray:
        return drivers_of(self._reference, self._run.trend_year(days), self._run.covariates(days))
