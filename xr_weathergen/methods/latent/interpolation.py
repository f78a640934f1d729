"""The climate between the stations: fitting its surfaces, and kriging them to a target."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ...cf import meta
from ...cf.meta import variables_of
from ...engine.contract import Kriging, shared_part
from ...engine.interpolate import filled_height
from ...lazy.tasks import Spec, apply, progress
from ...numerics.kriging import coincident
from .arrays import amounts, surface
from .arrays.surface import Sources, Surface, Target
from .parameters import Parameter, climate_parameters, units_of
from .regress import days_on_record, spread_out

#: The climate is kriged from this many evenly spread places at most.
MOST_SOURCES = 1000
# Days of record that a month needs to stand on its own, at one place and in the network.
_ENOUGH_DAYS = 20
_ENOUGH_WET_DAYS = 2.5
# K per km: the lapse rates of networks that span little height.
_LAPSE = {"tasmin_mean": -5.0, "tasmax_mean": -6.5, "tas_mean": -6.0}
_PLACES_AT_ONCE = 1024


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


def _lapse_rates(ds: xr.Dataset) -> dict[str, tuple[str, str, str]]:
    """For each parameter whose lapse rate the model shows: its name, meaning and units."""
    rates = {
        f"{name}_mean": (
            f"{name}_lapse_rate",
            f"mean {name}",
            f"{units_of(name, ds.attrs)[1]} km-1",
        )
        for name in variables_of(ds)
    }
    if rates.pop("pr_mean", None):
        rates["pr_wet_share"] = ("pr_wet_share_lapse_rate", "arcsin(sqrt(pr_wet_share))", "km-1")
        rates["pr_wet_mean"] = ("pr_wet_mean_lapse_rate", "log(pr_wet_mean - 0.5)", "km-1")
    return rates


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
        spec = parameter.spec
        specs[f"source_{key}"] = replace(spec, dims=(*spec.dims[:-1], "source"))
        about = f"range, in median distances between the sources, and nugget share of {key}"
        specs[f"{key}_kriging"] = Spec(("kriging_part", "kriging_term"), about, "1", np.float64)
        about = f"1 in the months with a record of {name}"
        specs[f"{name}_observed"] = Spec(("month",), about, "1", np.int8)
    for rate, what, units in _lapse_rates(model).values():
        specs[rate] = Spec(("month",), f"change of {what} with height", units)
        specs[f"{rate}_sd"] = Spec(("month",), f"standard error of {rate}", units)
    sources = min(model.sizes["place"], MOST_SOURCES)
    sizes = {"source": sources, "kriging_part": surface.PARTS, "kriging_term": 2}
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
    chosen = spread_out(position, worth, count)
    sources = Sources(position[chosen], height[chosen])
    results = {"source_position": position[chosen], "source_height": height[chosen]}
    results["site_source"] = np.flatnonzero(ds["site_index"].values[chosen] >= 0)
    for name, key, parameter in progress(list(_parameters(ds)), "climate surfaces"):
        days = ds[f"{name}_days"].values.T
        enough = days >= np.clip(days.max(1, keepdims=True), 1, _ENOUGH_DAYS)
        observed = results[f"{name}_observed"] = enough.any(0)
        values = results[key] = ds[key].values.copy()
        if "month" in parameter.spec.dims:
            borrowed = _borrow_months(_columns(values, parameter), enough, position, observed)
            lacking = (observed & ~enough).T.reshape(12, *[1] * (values.ndim - 2), -1)
            np.copyto(values, parameter.back(borrowed).T.reshape(values.shape), where=lacking)
        if key in ("pr_wet_mean", "pr_shape"):
            # A gauge that hardly saw rain says nothing of how heavy it is.
            wet_days = np.nansum(ds["pr_wet_share"].values * days.T, axis=0)
            values[..., wet_days < min(_ENOUGH_WET_DAYS, wet_days[chosen].max())] = np.nan
        results[f"source_{key}"] = values[..., chosen]
        results[f"{key}_kriging"] = surface.choose_covariance(
            sources,
            _columns(values[..., chosen], parameter),
            observed if parameter.monthly else None,
            _LAPSE.get(key, 0.0),
        )
        if key == f"{name}_mean":
            results[f"{key}_sd"] = 0 * values

    surfaces = _surfaces(ds, results)
    for key, (rate, *_) in _lapse_rates(ds).items():
        results[rate], results[f"{rate}_sd"] = surfaces[key][0].lapse_rate()
    for key, one in surfaces.items():
        # A place with no record at all, such as a cell at sea, stays empty.
        gaps = np.isnan(results[key]).reshape(-1, worth.size).any(0) & (worth > 0)
        for errors in (False, True):
            for filled, x in _predict({key: one}, position[gaps], height[gaps], errors).items():
                results[filled][..., gaps] = x
    for key in {"pr_wet_mean", "pr_shape"} & surfaces.keys():
        # Conditioning reads each site's climate among the sources, so these need one too.
        has_rain = np.isfinite(ds[key].values[..., chosen])
        results[f"source_{key}"] = np.where(has_rain, results[key][..., chosen], np.nan)
    return _with_mean_rain(results)


Surfaces = dict[str, tuple[Surface, Parameter, tuple[int, ...]]]


def _surfaces(ds: xr.Dataset, values: Mapping[Any, Any]) -> Surfaces:
    sources = Sources(np.asarray(values["source_position"]), np.asarray(values["source_height"]))
    surfaces = {}
    for name, key, parameter in _parameters(ds):
        known, settings = np.asarray(values[f"source_{key}"]), np.asarray(values[f"{key}_kriging"])
        months = np.asarray(values[f"{name}_observed"]) > 0 if parameter.monthly else None
        # Only temperature can be trusted to go on as it began, far above the stations.
        reach = 10.0 if key in _LAPSE else 0.3 * np.ptp(sources.km)
        one = Surface.of(
            sources, _columns(known, parameter), months, _LAPSE.get(key, 0.0), settings, reach
        )
        surfaces[key] = (one, parameter, known.shape[:-1])
    return surfaces


def _predict(
    surfaces: Surfaces, position: np.ndarray, height: np.ndarray, errors: bool
) -> dict[str, np.ndarray]:
    """The parameters at some places, or else the standard errors of the means."""
    sources = next(iter(surfaces.values()))[0].sources
    values: dict[str, np.ndarray] = {}
    for start in range(0, len(position), _PLACES_AT_ONCE):
        part = slice(start, start + _PLACES_AT_ONCE)
        target = Target(sources, position[part], height[part])
        for key, (one, parameter, leading) in surfaces.items():
            if not errors:
                found = parameter.back(one.predict(target).astype(np.float32))
            elif parameter.monthly and parameter.forward is np.asarray:
                key, found = f"{key}_sd", one.error(target)
            else:
                continue
            if key not in values:
                values[key] = np.empty((*leading, len(position)), np.float32)
            values[key][..., part] = found.T.reshape(*leading, -1)
    return values


def _with_mean_rain(values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    if "pr_wet_mean" in values:
        drizzle = amounts.DRIZZLE_MEAN * values["pr_drizzle_share"]
        values["pr_mean"] = values["pr_wet_share"] * values["pr_wet_mean"] + drizzle
    return values


def krige(
    model: xr.Dataset, target_has_height: bool, *, station_noise: bool | None = None
) -> Kriging:
    """The climate at other places. Their weather is worked out when it is simulated."""
    specs = _local_specs(model)
    specs["site_index"] = Spec(
        ("place",), "index of the place among the sites, or -1", "1", np.int32
    )
    shared = shared_part(model).drop_vars("time", errors="ignore")
    if station_noise is not None and not isinstance(station_noise, bool | np.bool_):
        raise ValueError(f"station_noise={station_noise!r} is not True, False or None.")
    if "layer_noise" in model:
        noisy = not model.attrs[meta.ON_GRID] if station_noise is None else station_noise
        about = {"long_name": "1 if the places have the noise of stations", "units": "1"}
        shared["station_noise"] = ((), np.int8(noisy), about)
    elif station_noise is not None:
        raise ValueError(
            "This model was fitted by a release that did not tell the stations' noise from the "
            "weather. Fit it again, or leave station_noise= out."
        )
    unread = ("network_*", "layer_*", "amount_*")
    return Kriging(shared, specs, {}, _krige_tile, _set_up, _error_tile, unread)


def _error_tile(state: tuple[Surfaces, np.ndarray], places: xr.Dataset) -> dict[str, np.ndarray]:
    return _predict(state[0], places["position"].values, places["height"].values, errors=True)


def _set_up(shared: xr.Dataset) -> tuple[Surfaces, np.ndarray]:
    # A cell without noise is no site, even if it lies on one.
    sites = shared["site_position"].values
    return _surfaces(shared, shared), sites if shared.get("station_noise", 1) else sites[:0]


def _krige_tile(state: tuple[Surfaces, np.ndarray], places: xr.Dataset) -> dict[str, np.ndarray]:
    surfaces, sites = state
    position = places["position"].values
    values = _predict(surfaces, position, places["height"].values, errors=False)
    located = np.flatnonzero(np.isfinite(sites).all(1))
    cell, site = coincident(position, sites[located])
    values["site_index"] = np.full(len(position), -1)
    values["site_index"][cell] = located[site]
    return _with_mean_rain(values)
