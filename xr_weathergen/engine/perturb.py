"""Recording a changed climate in a model. `perturb_apply` reads it back."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from ..cf import meta
from ..cf.calendar import days_of
from ..cf.messages import warn
from ..cf.meta import output_name, variables_of
from ..cf.output import output_unit, series_attributes
from ..cf.places import Layout, find_layout, flat_variable, on_layout, places_of
from ..cf.records import read_records
from ..cf.units import find_unit
from ..cf.variables import QUANTITIES
from ..lazy.tasks import Spec, apply
from .model import layout_of
from .scenario import scenario_names, stage_count

_SEASONS = ["DJF"] * 2 + ["MAM"] * 3 + ["JJA"] * 3 + ["SON"] * 3 + ["DJF"]
_BY_RATIO = ("pr", "rsds", "sfcWind")
_TEMPERATURES = ("tas", "tasmax", "tasmin")
_MEANINGS = {
    "shift": "change added to the mean of {}",
    "scale": "factor on {}",
    "spread": "factor on the daily standard deviation of {}",
    "wet_days": "factor on the share of days with {}",
}
_POSITION = {"long_name": "Cartesian position at which a change is given", "units": "km"}


def perturb(
    model: xr.Dataset, changes: Mapping[str, Any], baseline: Any = None, future: Any = None
) -> xr.Dataset:
    """A user's model with more stages of change."""
    asked = _listed(changes, model)
    if (baseline is None) != (future is None):
        raise ValueError("baseline= and future= go together. Pass both runs of the climate model.")
    if not asked and baseline is None:
        raise ValueError(
            "perturb() was given no change. Pass shift, scale, spread, wet_days, or baseline and "
            "future."
        )
    if baseline is not None:
        model = model.assign(_from_runs(model, baseline, future, stage_count(model) + 1))
    layout = layout_of(model)
    # Each change is a stage of its own, since each may come on its own years and places.
    for kind, key, value in asked:
        model = _with_change(model, layout, kind, key, value, f"change{stage_count(model) + 1}")
    return model


def portable_changes(internal: xr.Dataset) -> xr.Dataset:
    """A model's changes as shared variables: those given by place keep their positions."""
    variables: dict[Hashable, Any] = {}
    for name in scenario_names(internal.data_vars):
        variable = internal[name].variable
        if "place" in variable.dims:
            stage = name.partition("_")[0]
            dims = [f"{stage}_site" if dim == "place" else dim for dim in variable.dims]
            variable = xr.Variable(dims, variable.data, variable.attrs)
            position = internal["position"].data
            variables[f"{stage}_position"] = ((f"{stage}_site", "axis"), position, _POSITION)
        variables[name] = variable
    years = {name: internal[name].variable for name in scenario_names(internal.coords)}
    return xr.Dataset(variables, years)


def _listed(changes: Mapping[str, Any], model: xr.Dataset) -> list[tuple[str, str, Any]]:
    """(kind, variable, value) of each change, in the order in which they apply."""
    keys = {key: key for key in variables_of(model)}
    keys |= {output_name(key, model.attrs): key for key in keys}
    asked = []
    for kind in ("spread", "scale", "shift", "wet_days"):
        values = changes[kind]
        if kind == "wet_days" and values is not None and not isinstance(values, Mapping):
            values = {"pr": values}
        if values is None:
            continue
        if not isinstance(values, Mapping):
            raise ValueError(
                f"{kind}={values!r} names no variable. Write {kind}={{{next(iter(keys))!r}: ...}}."
            )
        for name, value in values.items():
            if name not in keys:
                raise ValueError(
                    f"{kind} changes {name!r}, which the model does not have. Its variables are "
                    f"{', '.join(output_name(key, model.attrs) for key in variables_of(model))}."
                )
            if (kind, keys[name]) == ("spread", "pr"):
                raise ValueError(
                    f"spread cannot change {name!r}, since dry days would turn wet or negative. "
                    "Use wet_days below 1 for fewer, heavier days."
                )
            if kind == "wet_days" and keys[name] != "pr":
                raise ValueError(f"wet_days applies to rain, not to {name!r}. Pass one factor.")
            asked.append((kind, keys[name], value))
    return asked


def _attributes(kind: str, key: str, model: xr.Dataset) -> dict[str, str]:
    units = series_attributes(key, model.attrs, internal=True).get("units", "1")
    return {"long_name": _MEANINGS[kind].format(key), "units": units if kind == "shift" else "1"}


def _with_change(
    model: xr.Dataset, layout: Layout, kind: str, key: str, value: Any, stage: str
) -> xr.Dataset:
    what = "wet_days" if kind == "wet_days" else f"{kind}[{output_name(key, model.attrs)!r}]"
    if isinstance(value, Real) and not isinstance(value, bool):
        value = xr.DataArray(float(value))
    if not isinstance(value, xr.DataArray) or value.dtype.kind not in "fiu":
        raise ValueError(
            f"{what}={value!r}. Pass a number, or a DataArray of numbers by month, year or place."
        )
    factor = _shift_unit(what, key, value, model) if kind == "shift" else 1.0
    value = _by_month_and_year(what, value)
    added: dict[Hashable, Any] = {}
    if "year" in value.dims:
        years = value["year"].values.astype(np.int32)
        added[f"{stage}_year"] = (f"{stage}_year", years, {"long_name": "year of the change"})
    spatial = [dim for dim in value.dims if dim not in ("year", "month")]
    name, attrs = f"{stage}_{key}_{kind}", model.attrs
    if not spatial:
        variable = value.variable
    elif (aligned := _on_model_places(value, spatial, layout)) is not None:
        variable = on_layout(aligned.set_dims({**aligned.sizes, **layout.sizes}), layout)
        attrs = meta.with_local(attrs, name)
    else:
        variable, position = _on_own_places(what, value, spatial, model)
        added[f"{stage}_position"] = ((f"{stage}_site", "axis"), position, _POSITION)
    check = partial(_checked, what, kind, bool(spatial), factor)
    if variable.chunks is None:
        data = check(variable.values)
    else:
        data = variable.data.map_blocks(check, meta=np.empty((0,) * variable.ndim, np.float32))
    renames: dict[Hashable, str] = {"year": f"{stage}_year", "place": f"{stage}_site"}
    dims = [
        dim if dim in layout.dims and name in meta.local_names(attrs) else renames.get(dim, dim)
        for dim in variable.dims
    ]
    added[name] = (dims, data, _attributes(kind, key, model))
    return model.assign(added).assign_attrs(attrs)


def _shift_unit(what: str, key: str, value: xr.DataArray, model: xr.Dataset) -> float:
    """The factor to internal units, from the change's own units or else from the records'."""
    if key not in QUANTITIES or "units" not in value.attrs:
        return output_unit(key, model.attrs).scale
    unit = find_unit(str(value.attrs["units"]).removeprefix("delta_"), QUANTITIES[key].kind)
    if unit is None:
        raise ValueError(
            f"{what} has the units {value.attrs['units']!r}, which do not suit that variable. "
            "Correct them, or remove the attribute to use the units of the records."
        )
    return unit.scale


def _checked(what: str, kind: str, gaps: bool, factor: float, values: np.ndarray) -> np.ndarray:
    bad = np.isinf(values) if gaps else ~np.isfinite(values)
    if kind != "shift":
        bad = bad | (values <= 0 if kind == "wet_days" else values < 0)
    if bad.any():
        advice = "a finite number" if kind == "shift" else "a positive factor, 0.9 for 10% less"
        raise ValueError(f"{what} has the value {values[bad].flat[0]:g}. Pass {advice}.")
    return np.asarray(values * factor, np.float32)


def _by_month_and_year(what: str, value: xr.DataArray) -> xr.DataArray:
    """With ``month`` from 1 to 12 and ``year`` rising, where it has those."""
    if "season" in value.dims:
        if not set(_SEASONS) <= set(value["season"].values) or "month" in value.dims:
            raise ValueError(f"{what} needs each of the seasons DJF, MAM, JJA and SON, or months.")
        value = value.sel(season=xr.DataArray(_SEASONS, dims="month")).drop_vars("season")
    if "month" in value.dims:
        months = value["month"].values + (0 if "month" in value.coords else 1)
        if sorted(months.tolist()) != list(range(1, 13)):
            raise ValueError(
                f"{what} has the months {months.tolist()}. Give each month from 1 to 12 once."
            )
        value = value.isel(month=np.argsort(months))
    if "year" in value.dims:
        index = value.indexes.get("year")
        if (
            index is None
            or index.dtype.kind not in "iuf"
            or (index % 1).any()
            or not index.is_unique
        ):
            raise ValueError(f"{what} needs a year coordinate of distinct whole years.")
        value = value.sortby("year")
    if "time" in value.dims:
        raise ValueError(
            f"{what} has a time axis. Average it by month or year first, as with "
            "groupby('time.year').mean()."
        )
    return value


def _on_model_places(
    value: xr.DataArray, spatial: list[Hashable], layout: Layout
) -> xr.Variable | None:
    """The change at the model's own places, if it is given at all of them."""
    if not set(spatial) <= set(layout.dims):
        return None
    for dim in spatial:
        if dim in value.indexes and dim in layout.coords and value.indexes[dim].is_unique:
            where = value.indexes[dim].get_indexer(layout.coords[dim].values)
            if (where < 0).any():
                return None
            value = value.isel({dim: where})
        if value.sizes[dim] != layout.sizes[dim]:
            return None
    for role in ("lat", "lon"):
        if (name := layout.roles.get(role)) in value.coords and value[name].ndim:
            theirs, ours = value[name].variable, layout.coords[name]
            if theirs.chunks is None and ours.chunks is None and (abs(theirs - ours) > 1e-3).any():
                return None
    return value.variable.copy(deep=False)


def _on_own_places(
    what: str, value: xr.DataArray, spatial: list[Hashable], model: xr.Dataset
) -> tuple[xr.Variable, Any]:
    problem = (
        f"{what} runs along {', '.join(map(repr, spatial))}, but does not match the model's "
        "places. Give it by month, by year, at every place of the model, or with its own "
        "lat and lon."
    )
    try:
        layout = find_layout(value.coords.to_dataset())
    except ValueError:
        raise ValueError(problem) from None
    if set(layout.dims) != set(spatial):
        raise ValueError(problem)
    return flat_variable(value.variable, layout), places_of(layout, model.attrs)["position"].data


def _from_runs(model: xr.Dataset, baseline: Any, future: Any, number: int) -> dict[str, Any]:
    """The change of monthly means between two runs, at the runs' own places."""
    stage = f"change{number}"
    frame = {key: value for key, value in model.attrs.items() if key != meta.VARIABLES}
    others = [key for key in variables_of(model) if key not in QUANTITIES]
    means = []
    for label, run in (("baseline", baseline), ("future", future)):
        records, layout = read_records(run, lenient=True, like=frame)
        for key in others:
            if (name := output_name(key, model.attrs)) in getattr(run, "data_vars", ()):
                records[key] = read_records(run, variables=[name], lenient=True)[0][name].variable
                records.attrs[meta.VARIABLES] += f" {key}"
        if layout.size > 1 and not layout.is_located:
            raise ValueError(
                f"{label} has {layout.size} places but no coordinates. Add lat and lon."
            )
        means.append(_monthly_means(records))
    before, after = means
    if before.sizes["place"] != after.sizes["place"]:
        raise _other_places()

    both = [key for key in variables_of(before) if key in variables_of(after)]
    sources = {key: key for key in variables_of(model) if key in both}
    if "tas" in both:
        sources |= {
            key: "tas" for key in variables_of(model) if key in _TEMPERATURES and key not in both
        }
    lacking = [output_name(key, model.attrs) for key in variables_of(model) if key not in sources]
    if not sources:
        raise ValueError(
            f"baseline and future share {both}, but the model has {lacking}. Pass runs with the "
            "model's variables."
        )
    if lacking:
        warn(
            f"baseline and future do not both have {', '.join(lacking)}, which stays unchanged. "
            "Add it to the runs, or change it with shift= or scale=."
        )
    site = f"{stage}_site"
    specs = {f"{stage}_position": Spec((site, "axis"), _POSITION["long_name"], "km", np.float64)}
    for key in sources:
        kind = "scale" if key in _BY_RATIO else "shift"
        attrs = _attributes(kind, key, model)
        specs[f"{stage}_{key}_{kind}"] = Spec(("month", site), attrs["long_name"], attrs["units"])
    pair = xr.Dataset(
        {
            f"{when} {name}": ds[name].variable
            for when, ds in (("before", before), ("after", after))
            for name in (*both, "position")
        }
    )
    compute = partial(_differences, list(specs), sources)
    result = apply(compute, pair, specs, {site: before.sizes["place"]})
    return {name: result[name].variable for name in specs}


def _other_places() -> ValueError:
    return ValueError("baseline and future are at different places. Select the same ones in both.")


def _monthly_means(records: xr.Dataset) -> xr.Dataset:
    month = days_of(records["time"].values).month
    specs = {name: Spec(("month", "place"), name, "1") for name in variables_of(records)}
    return apply(partial(_average, month), records, specs, {"month": 12})


def _average(month: np.ndarray, records: xr.Dataset) -> dict[str, np.ndarray]:
    means = {}
    for name in variables_of(records):
        parts = (records[name].values[:, month == m] for m in range(1, 13))
        with np.errstate(invalid="ignore"):
            means[name] = np.array(
                [np.nansum(x, axis=1, dtype=float) / np.isfinite(x).sum(axis=1) for x in parts]
            )
    return means


def _differences(
    names: list[str], sources: Mapping[str, str], pair: xr.Dataset
) -> dict[str, np.ndarray]:
    position = pair["before position"].values
    if not np.allclose(position, pair["after position"].values, atol=0.1, rtol=0, equal_nan=True):
        raise _other_places()
    result = {names[0]: position}
    for name, (key, source) in zip(names[1:], sources.items(), strict=True):
        before, after = pair[f"before {source}"].values, pair[f"after {source}"].values
        if key in _BY_RATIO:
            # A month that is all but dry in the baseline has no ratio worth the name.
            with np.errstate(invalid="ignore", divide="ignore"):
                result[name] = np.where(before < 0.01, 1 + 0 * after, after / before)
        else:
            result[name] = after - before
    return result
