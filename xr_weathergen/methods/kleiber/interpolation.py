"""Kriging of the coefficients and the nugget, each as a Matern field of its own."""

from typing import Any

import numpy as np
import xarray as xr

from ...cf import meta
from ...cf.options import check_flag
from ...engine.contract import Kriging, shared_part
from ...engine.interpolate import drift_terms, filled_height, read_drift
from ...lazy.tasks import Spec, apply, progress
from ...numerics.kriging import Field, fit_field
from .arrays.local_regression import damped, spectral_radius
from .terms import Terms, labelled
from .tuning import LARGEST_RADIUS
from .weather import has_kernel
from .weather_fit import nugget_specs

_FIELD = ("series", "field")
_PARAMETERS = {
    "range": Spec(_FIELD, "Matern range of each term, then the nugget", "km", np.float64),
    "smoothness": Spec(_FIELD, "Matern smoothness of each term, then the nugget", "1", np.float64),
    "nugget": Spec(_FIELD, "nugget share of each term, then the nugget", "1", np.float64),
}
_KRIGED = ("site_position", "site_height", "site_coefficient", "site_nugget")


def krige(
    model: xr.Dataset, target_has_height: bool, *, drift: Any = None, climate: bool | None = None
) -> Kriging:
    """Fit the fields now or lazily, and say how to evaluate them on a tile."""
    names = read_drift(drift)
    if "elevation" in names and not target_has_height:
        raise ValueError("drift='elevation' needs a target with elevation. Add it, or drop drift=.")
    if climate is not None:
        check_flag("climate", climate)
    terms = Terms.of(model)
    specs = {f"field_{key}": spec for key, spec in _PARAMETERS.items()}
    shared = shared_part(model).drop_vars(specs, errors="ignore")
    shared = shared.assign_attrs(
        {meta.own("drift"): " ".join(names) or "none", meta.own("climate"): str(climate)}
    )
    sizes = {"field": terms.sizes["term"] + has_kernel(model)}
    fitted = apply(_parameters, shared[[key for key in _KRIGED if key in shared]], specs, sizes)
    shared = shared.assign({key: fitted[key] for key in specs})
    error = ("_sd", "kriging deviation of the ")
    local = terms.specs() | terms.specs(*error) | terms.mean_specs()
    if has_kernel(model):
        local |= nugget_specs(terms) | nugget_specs(terms, *error)
    unread = ("site_residual", "site_covariance", "record_doy")
    return Kriging(labelled(shared), local, terms.sizes, _tile, Fields, _spare_tile, unread)


class Fields:
    """The local climate and the nugget anywhere, from the loaded shared part of a model."""

    def __init__(self, shared: xr.Dataset) -> None:
        self.terms, self.kernel = Terms.of(shared), has_kernel(shared)
        self.drift = shared.attrs.get(meta.own("drift"), "").split()
        self.sites = shared["site_position"].transpose("site", "axis").values
        values = shared["site_coefficient"].values.astype(float)
        memory = np.nan_to_num(self.terms.memory(values))
        # Between the stations a recursion may be a little more persistent than at any of them.
        self.limit = min((1 + 3 * spectral_radius(memory).max()) / 4, LARGEST_RADIUS) + 1e-6
        # Coefficients kriged one by one add up to a sound mean only if they mean the same at
        # every station and the variables lie near zero, as the paper's temperatures do.
        fitted = np.isfinite(values[:, 0])
        alike = set(self.terms.units) == {"degC"} and (fitted == fitted[0]).all()
        choice = shared.attrs.get(meta.own("climate"), "None")
        self.climate = not alike if choice == "None" else choice == "True"
        if self.climate:
            values = self.terms.to_climate(values)
        self.coefficients = values
        if self.kernel:
            values = np.concatenate([values, shared["site_nugget"].values[:, None]], axis=1)
        height = shared["site_height"].values
        if "elevation" in self.drift and np.isnan(height[fitted.any(axis=0)]).all():
            raise ValueError(
                "drift='elevation' needs the stations' elevation, which is all NaN or absent. "
                "Add it and fit again, or drop drift=."
            )
        self.shape = values.shape[:2]
        indices = progress(list(np.ndindex(self.shape)), "kriging")
        self.fields = [_field(shared, values[index], index) for index in indices]

    def predict(
        self, position: np.ndarray, height: np.ndarray, sd: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Coefficients, then any nugget, on (variable, field, place); and their deviations."""
        drift = drift_terms(self.drift, position, height, self.sites)
        shape, terms = (*self.shape, len(position)), self.terms
        mean, spread = np.empty(shape), np.empty(shape if sd else 0)
        for index, field in zip(np.ndindex(self.shape), self.fields, strict=True):
            mean[index], error = field.predict(position, drift, sd)
            if sd:
                spread[index] = error
        memory = self._damp(mean[:, : terms.sizes["term"]])
        if self.climate:
            mean = terms.from_climate(mean, memory)
            spread = terms.from_climate(spread, memory, sd=True) if sd else spread
        if self.kernel:
            mean[:, -1] = np.maximum(mean[:, -1], 0)
        return mean, spread

    def left_out_errors(self) -> np.ndarray:
        """Each site's climate less that kriged from the others, on (variable, term, site)."""
        kriged = np.reshape([field.leave_one_out()[0] for field in self.fields], (*self.shape, -1))
        kriged, terms = kriged[:, : self.coefficients.shape[1]], self.terms
        if self.climate:
            return self.coefficients - kriged
        self._damp(kriged)
        return terms.to_climate(self.coefficients) - terms.to_climate(kriged)

    def _damp(self, coefficients: np.ndarray) -> np.ndarray:
        """Damp the lags in place, and return them as `Terms.memory` does."""
        lags = coefficients[:, self.terms.forcing :]
        memory = damped(self.terms.memory(np.nan_to_num(coefficients)), self.limit)
        lags[:] = memory.swapaxes(0, 1).reshape(lags.shape) + 0 * lags
        return memory

    def named(self, values: np.ndarray, suffix: str = "") -> dict[str, np.ndarray]:
        """The result of `predict` as model variables."""
        found = self.terms.unpack(values[:, : self.terms.sizes["term"]], suffix)
        if self.kernel:
            found.update(zip(nugget_specs(self.terms, suffix), values[:, -1], strict=True))
        return found


def known_height(shared: xr.Dataset, position: np.ndarray, height: np.ndarray) -> np.ndarray:
    """Heights for a drift term: a place without one takes that of the nearest place or site."""
    position = np.vstack([position, shared["site_position"].values])
    return filled_height(position, np.append(height, shared["site_height"].values))[: len(height)]


def nugget_at(shared: xr.Dataset, position: np.ndarray, height: np.ndarray) -> np.ndarray:
    """The nugget's deviation on (variable, place), without the cost of the other fields."""
    names, sites = shared.attrs.get(meta.own("drift"), "").split(), shared["site_position"].values
    drift = drift_terms(names, position, known_height(shared, position, height), sites)
    fields = [_field(shared, tau, (i, -1)) for i, tau in enumerate(shared["site_nugget"].values)]
    return np.maximum([field.predict(position, drift, sd=False)[0] for field in fields], 0)


def _field(shared: xr.Dataset, values: np.ndarray, index: tuple[int, ...]) -> Field:
    """One field, with the parameters that the model holds if it has been kriged."""
    sites = shared["site_position"].values
    height = filled_height(sites, shared["site_height"].values)
    drift = drift_terms(shared.attrs.get(meta.own("drift"), "").split(), sites, height, sites)
    stored = [key for key in _PARAMETERS if f"field_{key}" in shared]
    fixed: Any = {key: float(shared[f"field_{key}"].values[index]) for key in stored}
    return fit_field(sites, values, drift, **fixed)


def _parameters(shared: xr.Dataset) -> dict[str, np.ndarray]:
    found = Fields(shared)
    return {
        f"field_{key}": np.reshape([field.parameters[key] for field in found.fields], found.shape)
        for key in _PARAMETERS
    }


def _where(places: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    return places["position"].transpose("place", "axis").values, places["height"].values


def _tile(fields: Fields, places: xr.Dataset) -> dict[str, np.ndarray]:
    return fields.named(fields.predict(*_where(places))[0])


def _spare_tile(fields: Fields, places: xr.Dataset) -> dict[str, np.ndarray]:
    mean, sd = fields.predict(*_where(places), sd=True)
    means = fields.terms.monthly_means(mean[:, : fields.terms.sizes["term"]])
    return fields.named(sd, "_sd") | means
