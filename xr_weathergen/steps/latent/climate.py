"""The climate between the stations: fitting its surfaces, and kriging them to a target."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ...numerics.kriging import coincident
from ...numerics.latent import amounts, surface
from ...numerics.latent.surface import Surface
from ..interpolate import filled_height
from ..lazy import Spec, apply, progress
from ..model import Kriging, shared_part, variables_of
from .parameters import TEMPERATURES, Parameter, climate_parameters, units_of
from .regress import days_on_record, spread_out

#: The climate is kriged from this many evenly spread places at most.
MOST_SOURCES = 1000
# Days of record that a month needs to stand on its own, at one place and in the network.
_ENOUGH_DAYS = 20
# K per km: the mean and sd of lapse rates, for networks that span little height.
_LAPSE = {"tasmin": (-5.0, 2.0), "tasmax": (-6.5, 2.0), "tas": (-6.0, 2.0)}


def _tie(values: np.ndarray) -> np.ndarray:
    return np.clip(values, 0, amounts.LARGEST_TIE)


def _parameters(ds: xr.Dataset) -> Iterator[tuple[str, str, Parameter]]:
    """Each local parameter: its variable, its own name, and how it is kriged."""
    for name in variables_of(ds):
        for key, parameter in climate_parameters(name, ds.attrs).items():
            yield name, key, parameter
        if name == "pr":
            spec = Spec(("place",), "how closely amounts follow the occurrence field", "1")
            yield name, "pr_tie", Parameter(spec, back=_tie)


def _lapse_name(name: str, key: str) -> str:
    return f"{name}_lapse_rate" if key == f"{name}_mean" else f"{key}_lapse_rate"


def _local_specs(ds: xr.Dataset) -> dict[str, Spec]:
    specs = {key: parameter.spec for _, key, parameter in _parameters(ds)}
    for name in variables_of(ds):
        units = units_of(name, ds.attrs)[1]
        if name == "pr":
            specs["pr_mean"] = Spec(("month", "place"), "mean of pr", units)
        else:
            about = f"standard error of the kriged mean of {name}"
            specs[f"{name}_mean_sd"] = Spec(("month", "place"), about, units)
    return specs


def with_climate_fields(model: xr.Dataset) -> xr.Dataset:
    """Add what kriging needs, and fill the variables and months that a place has no record of."""
    specs = _local_specs(model) | {
        "source_position": Spec(
            ("source", "axis"), "Cartesian position of each source of the climate", "km", np.float64
        ),
        "source_height": Spec(
            ("source",), "elevation of each source of the climate", "m", np.float64
        ),
        "site_source": Spec(("site",), "index of each site among the sources", "1", np.int32),
    }
    for name, key, parameter in _parameters(model):
        spec, leading = parameter.spec, parameter.spec.dims[:-1]
        plain = parameter.forward is np.asarray
        units = (
            f"{units_of(name, model.attrs)[1] if key.endswith('_mean') else spec.units} " * plain
        )
        about = f"change of {key} with height" + ("" if plain else ", on the scale of its kriging")
        specs[f"source_{key}"] = replace(spec, dims=(*leading, "source"))
        specs[_lapse_name(name, key)] = Spec(leading, about, f"{units}km-1", np.float64)
        specs[f"{_lapse_name(name, key)}_sd"] = Spec(
            leading, f"standard error of the {about}", f"{units}km-1", np.float64
        )
        specs[f"{key}_kriging"] = Spec(
            ("kriging_part", "kriging_term"),
            f"range in km, smoothness and nugget share of {key}",
            "1",
            np.float64,
        )
        specs[f"{name}_observed"] = Spec(
            ("month",), f"1 in the months with a record of {name}", "1", np.int8
        )
    sources = min(model.sizes["place"], MOST_SOURCES)
    sizes = {"source": sources, "kriging_part": surface.PARTS, "kriging_term": 3}
    return apply(partial(_fit_surfaces, sources), model, specs, sizes)


def _columns(values: np.ndarray, parameter: Parameter) -> np.ndarray:
    """(place, column) on the scale of the kriging."""
    return parameter.forward(values.reshape(-1, values.shape[-1]).T.astype(float))


def _borrow_months(
    columns: np.ndarray, enough: np.ndarray, position: np.ndarray, observed: np.ndarray
) -> np.ndarray:
    """Give a place's missing months the course that they take at its neighbours."""
    by_month = columns.reshape(len(columns), 12, -1).copy()
    for place in np.flatnonzero(enough.any(1) & (observed & ~enough).any(1)):
        shared = enough & enough[place]
        offset = np.where(shared[..., None], by_month[place] - by_month, 0).sum(1)
        offset /= np.maximum(shared.sum(1), 1)[:, None]
        squared = ((position - position[place]) ** 2).sum(1)
        weight = np.nan_to_num(enough * ((shared.sum(1) + 1e-6) / (squared + 1))[:, None])
        guess = np.einsum("pm,pmk->mk", weight, np.nan_to_num(by_month + offset[:, None]))
        missing = ~enough[place] & (weight.sum(0) > 0)
        by_month[place, missing] = guess[missing] / weight.sum(0)[missing, None]
    return by_month.reshape(columns.shape)


def _fit_surfaces(count: int, ds: xr.Dataset) -> dict[str, np.ndarray]:
    position, worth = ds["position"].values, days_on_record(ds)
    height = filled_height(position, ds["height"].values)
    sources = spread_out(position, worth, count)
    results = {"source_position": position[sources], "source_height": height[sources]}
    results["site_source"] = np.flatnonzero(ds["site_index"].values[sources] >= 0)
    for name, key, parameter in progress(list(_parameters(ds)), "climate surfaces"):
        days = ds[f"{name}_days"].values.T
        enough = days >= np.minimum(_ENOUGH_DAYS, np.maximum(days.max(1, keepdims=True), 1))
        observed = results[f"{name}_observed"] = enough.any(0)
        values = ds[key].values.copy()
        columns = _columns(values, parameter)
        if "month" in parameter.spec.dims:
            columns = _borrow_months(columns, enough, position, observed)
            values = np.where(
                np.isfinite(values), parameter.back(columns).T.reshape(values.shape), np.nan
            )
            values = np.where(
                enough.T.reshape(12, *[1] * (values.ndim - 2), -1), ds[key].values, values
            )
        results[f"source_{key}"] = values[..., sources].astype(np.float32)
        prior = _LAPSE.get(name) if key == f"{name}_mean" else None
        months = observed if parameter.monthly else None
        lapse, sd, results[f"{key}_kriging"] = surface.fit_surface(
            position[sources], height[sources], columns[sources], months, prior
        )
        results[_lapse_name(name, key)] = lapse.reshape(values.shape[:-1])
        results[f"{_lapse_name(name, key)}_sd"] = sd.reshape(values.shape[:-1])
        results[key] = values
        if key == f"{name}_mean":
            results[f"{key}_sd"] = 0 * values

    # A place with no record at all, such as a cell at sea, stays empty.
    surfaces = _surfaces(ds, results)
    for key, one in surfaces.items():
        lacking = np.isnan(results[key]).reshape(-1, worth.size).any(0) & (worth > 0)
        if lacking.any():
            for filled, x in _predict(key, *one, position[lacking], height[lacking]).items():
                results[filled][..., lacking] = x
    return _with_mean_rain(results)


Surfaces = dict[str, tuple[Surface, Parameter, tuple[int, ...]]]


def _surfaces(ds: xr.Dataset, values: Mapping[Any, Any] | None = None) -> Surfaces:
    def read(key: str) -> np.ndarray:
        return np.asarray((ds if values is None else values)[key])

    surfaces = {}
    for name, key, parameter in _parameters(ds):
        lapse, source = _lapse_name(name, key), read(f"source_{key}")
        fitted = read(lapse).ravel(), read(f"{lapse}_sd").ravel(), read(f"{key}_kriging")
        months = read(f"{name}_observed") > 0 if parameter.monthly else None
        height = read("source_height")
        # Only temperature can be trusted to go on as it began, far above the stations.
        span = np.ptp(np.nan_to_num(height)) / 1000
        reach = 10.0 if name in TEMPERATURES and key == f"{name}_mean" else 0.3 * span
        columns = _columns(source, parameter)
        one = Surface.of(read("source_position"), height, columns, months, fitted, reach)
        surfaces[key] = (one, parameter, source.shape[:-1])
    return surfaces


def _predict(
    key: str,
    one: Surface,
    parameter: Parameter,
    leading: tuple[int, ...],
    position: np.ndarray,
    height: np.ndarray,
) -> dict[str, np.ndarray]:
    uncertain = parameter.monthly and parameter.forward is np.asarray
    mean, sd = one.predict(position, height, sd=uncertain)
    values = {key: parameter.back(mean.T.astype(np.float32, order="C")).reshape(*leading, -1)}
    return values | ({f"{key}_sd": sd.T} if uncertain else {})


def _with_mean_rain(values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    if "pr_wet_mean" in values:
        drizzle = amounts.DRIZZLE_MEAN * values["pr_drizzle_share"]
        values["pr_mean"] = values["pr_wet_share"] * values["pr_wet_mean"] + drizzle
    return values


def krige(model: xr.Dataset, target_has_height: bool) -> Kriging:
    """The climate at other places. Their weather is worked out when it is simulated."""
    specs = _local_specs(model)
    specs["site_index"] = Spec(
        ("place",), "index of the place among the sites, or -1", "1", np.int32
    )
    shared = shared_part(model).drop_vars("time", errors="ignore")
    return Kriging(
        shared, specs, {}, _krige_tile, _set_up, unread=("network_*", "layer_*", "amount_*")
    )


def _set_up(shared: xr.Dataset) -> tuple[Surfaces, np.ndarray, bool]:
    known = bool(np.isfinite(shared["source_height"].values).any())
    return _surfaces(shared), shared["site_position"].values, known


def _krige_tile(
    state: tuple[Surfaces, np.ndarray, bool], places: xr.Dataset
) -> dict[str, np.ndarray]:
    surfaces, sites, sources_have_height = state
    position = places["position"].values
    height = places["height"].values if sources_have_height else np.full(len(position), np.nan)
    values = {"site_index": np.full(len(position), -1)}
    located = np.flatnonzero(np.isfinite(sites).all(1))
    cell, site = coincident(position, sites[located])
    values["site_index"][cell] = located[site]
    for key, one in surfaces.items():
        values |= _predict(key, *one, position, height)
    return _with_mean_rain(values)
