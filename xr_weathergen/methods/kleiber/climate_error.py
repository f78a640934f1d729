"""The error of the kriged climate, which each member of a hindcast draws for itself.

The coefficients' own kriging errors offset each other, so they cannot be drawn one by one. The
errors of the mean, its harmonics and its trend are measured by leaving each station out instead,
and carried elsewhere in proportion to the kriging deviation of the intercept.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from ...cf.calendar import Days
from ...engine.contract import Run
from ...engine.interpolate import drift_terms
from ...engine.positions import on_plane
from ...numerics.kriging import coincident
from ...numerics.noise import place_keys
from ...numerics.waves import CoregionalField, Noise
from .interpolation import Fields, known_height
from .tuning import ERROR_CELLS


@dataclass(frozen=True)
class ErrorScale:
    """Places on the plane, their keys, and the (variable, place) deviation of their intercepts."""

    points: np.ndarray
    keys: np.ndarray
    sd: np.ndarray


class ClimateError:
    """Draws errors of the local climate that vanish at the fitted and the given stations."""

    def __init__(self, shared: xr.Dataset, run: Run, given: np.ndarray) -> None:
        fields = Fields(shared)
        self.network, self.given = shared[["site_position", "site_height"]], given
        self.terms, self.drift, self.run = fields.terms, fields.drift, run
        self.intercepts = fields.fields[:: fields.shape[1]]
        self.used = [*range(1 + 2 * self.terms.harmonics), self.terms.forcing - 1]
        errors = fields.left_out_errors()[:, self.used]
        sd = np.array([field.leave_one_out()[1] for field in self.intercepts])
        errors = errors / np.where(sd > 0, sd, np.nan)[:, None]
        errors = errors.reshape(-1, errors.shape[-1])
        count = np.maximum(np.isfinite(errors).sum(axis=1, keepdims=True), 1)
        errors = np.nan_to_num(errors) / np.sqrt(count)
        # What the stations cannot predict holds together over about the gaps between them.
        self.sites = fields.sites
        spots = np.unique(self.sites[np.isfinite(self.sites).all(axis=1)], axis=0)
        gap = np.median(KDTree(spots).query(spots, k=2)[0][:, 1]) if len(spots) > 1 else 1.0
        self.sills = np.multiply.outer([0, 1, 0], errors @ errors.T)
        self.ranges = np.array([0, 2 * gap, 2 * gap])

    def prepare(self, local: xr.Dataset) -> ErrorScale:
        position = local["position"].transpose("place", "axis").values
        height = known_height(self.network, position, local["height"].values)
        drift = drift_terms(self.drift, position, height, self.sites)
        sd = np.nan_to_num([field.predict(position, drift)[1] for field in self.intercepts])
        sd[:, coincident(position, self.given[np.isfinite(self.given).all(axis=1)])[0]] = 0
        return ErrorScale(on_plane(position, self.network), place_keys(position), sd)

    def add(self, weather: np.ndarray, scale: ErrorScale, days: Days, realization: int) -> None:
        """Add one member's error to weather on (variable, day, place)."""
        no_covariates = np.zeros((len(days), self.terms.covariates))
        design = self.terms.design(days, self.run.trend_year(days), no_covariates)[self.used]
        noise = Noise(self.run.seed, realization, "kleiber climate")
        field = CoregionalField(self.sills, self.ranges, noise)
        for start in range(0, len(scale.keys), ERROR_CELLS):
            part = slice(start, start + ERROR_CELLS)
            error = field.at(scale.points[part], scale.keys[part]).T
            error = error.reshape(len(weather), len(design), -1) * scale.sd[:, None, part]
            weather[:, :, part] += design.T.astype(np.float32) @ error.astype(np.float32)
