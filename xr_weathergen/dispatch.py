"""From the accessor's calls to a method, converting to the internal form and back."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr

from .cf import meta
from .cf.calendar import days_of
from .cf.covariates import look_up, read_covariates
from .cf.meta import output_name, variables_of
from .cf.options import OptionError
from .cf.output import history, model_from_internal, model_to_internal, shaped_like
from .cf.places import Layout
from .cf.records import read_records
from .cf.variables import find_variables
from .engine import krige as tiles_krige
from .engine import perturb as scenarios
from .engine import simulate as engine
from .engine.contract import FORMAT_VERSION, STEPS, Method, with_sites
from .engine.model import STORED_COVARIATES, coverage, note_order, restore_order
from .engine.request import Request
from .lazy.tasks import is_lazy
from .methods import find_method


def read_for(method: Method, obj: Any, variables: Any) -> tuple[xr.Dataset, Layout]:
    """The records in internal form, with the variables and the checks that suit the method."""
    extra = method.on_request
    if extra and (variables is None or isinstance(variables, Mapping)) and _has_any(obj, method):
        named = {name for pair in (variables or {}).items() for name in pair}
        extra = tuple(name for name in extra if name in named)
    return read_records(
        obj,
        variables=variables,
        accepted=method.variables + extra,
        others=method.takes_others,
        min_days=method.min_days,
        needs_positions=method.needs_positions,
        keep_seasonal=method.keep_seasonal,
    )


def _has_any(obj: xr.Dataset | xr.DataArray, method: Method) -> bool:
    ds = obj if isinstance(obj, xr.Dataset) else obj.to_dataset(name=obj.name or "values")
    try:
        return bool(find_variables(ds, None, method.variables))
    except ValueError:
        return False


def fit(obj: Any, name: str, covariates: Any, variables: Any, options: dict) -> xr.Dataset:
    method = find_method(name)
    return _begin(obj, method, method.fit, "fit", covariates, variables, options)


def detrend(obj: Any, name: str, covariates: Any, variables: Any, options: dict) -> Any:
    method = find_method(name)
    if method.steps is None:
        raise ValueError(f"method={name!r} has no separate steps. Call fit(method={name!r}).")
    result = _begin(obj, method, method.steps[0], "detrend", covariates, variables, options)
    if isinstance(obj, xr.DataArray):
        return shaped_like(result[output_name(variables_of(result)[0], result.attrs)], obj)
    return result


def next_step(obj: Any, step: str, options: dict) -> xr.Dataset:
    index = STEPS.index(step)
    _check_step(obj, step, STEPS[index - 1])
    method = find_method(obj.attrs[meta.METHOD])
    assert method.steps is not None
    _check_options(method, step, options, _keywords(method.steps[index]))
    internal, layout = model_to_internal(restore_order(obj))
    call = history(obj.attrs, step, **options)
    if options.get("covariates") is not None:
        values, internal = _with_covariates(options["covariates"], internal, method, layout)
        options = options | {"covariates": values}
    result = method.steps[index](internal, **options)
    return _for_user(result, internal, layout, step, call)


def krige(model: xr.Dataset, target: Any, options: dict) -> xr.Dataset:
    if _is_field(model):
        return import_module(".methods.li_sun", __package__).krige(model, target, **options)
    method = _method_of(model, "krige")
    if method.krige is not None:
        _check_options(method, "krige", options, _keywords(method.krige))
    result = note_order(tiles_krige.krige(restore_order(model), method, target, options))
    return result.assign_attrs(history=history(model.attrs, "krige", target=target, **options))


def perturb(model: xr.Dataset, changes: dict, baseline: Any, future: Any) -> xr.Dataset:
    if _is_field(model):
        raise ValueError("A field model has no climate to perturb. Scale its simulations instead.")
    _method_of(model, "perturb")
    result = note_order(scenarios.perturb(restore_order(model), changes, baseline, future))
    call = history(model.attrs, "perturb", **changes, baseline=baseline, future=future)
    return result.assign_attrs(history=call)


def simulate(model: xr.Dataset, request: Request, options: dict) -> xr.Dataset:
    if _is_field(model):
        dated = ("start", "end", "given", "covariates", "calendar", "chunks")
        if used := [name for name in dated if getattr(request, name) is not None]:
            raise ValueError(
                f"A field model does not take {used[0]}=. Call simulate(realizations=, rng=)."
            )
        return import_module(".methods.li_sun", __package__).simulate(
            model, realizations=request.realizations, rng=request.rng, **options
        )
    method = _method_of(model, "simulate")
    _check_options(method, "simulate", options, method.simulate_options)
    return engine.simulate(restore_order(model), method, request, options)


def _begin(
    obj: Any,
    method: Method,
    function: Callable[..., xr.Dataset],
    call: str,
    covariates: Any,
    variables: Any,
    options: dict,
) -> xr.Dataset:
    """Read the records, and run a whole fit or its first step."""
    _check_step(obj, call, None)
    _check_options(method, call, options, _keywords(function))
    covariates = look_up(covariates, obj)
    records, layout = read_for(method, obj, variables)
    line = history(
        records.attrs,
        call,
        method=method.name,
        covariates=covariates,
        variables=variables,
        **options,
    )
    before = with_sites(records).assign_attrs(
        {
            meta.METHOD: method.name,
            meta.FORMAT_VERSION: FORMAT_VERSION,
            meta.FIRST_DAY: int(days_of(records["time"].values[:1]).number[0]),
            meta.N_DAYS: records.sizes["time"],
        }
    )
    recorded = before.assign(coverage(records))
    if covariates is not None:
        values, recorded = _with_covariates(covariates, recorded, method, layout)
        options = options | {"covariates": values}
    step = STEPS[-1] if call == "fit" else call
    return _for_user(function(before, **options), recorded, layout, step, line)


def _with_covariates(
    covariates: Any, ds: xr.Dataset, method: Method, layout: Layout
) -> tuple[xr.DataArray, xr.Dataset]:
    """The covariates on the days of the records, and ``ds`` with a note of them."""
    days = days_of(ds["time"].values)
    places = layout if method.local_covariates else None
    try:
        values, complete = read_covariates(covariates, days, layout=places), True
    except ValueError:
        series = ds[variables_of(ds)]
        if is_lazy(series):
            raise
        # Days without any record need no covariates.
        needed = np.any([np.isfinite(x.values).any(axis=0) for x in series.values()], axis=0)
        values, complete = read_covariates(covariates, days, layout=places, needed=needed), False
    ds = ds.assign_attrs({meta.COVARIATES: "\t".join(map(str, values["covariate"].values))})
    if complete and values.ndim == 2:
        about = {"long_name": "covariates on each day of the fitted period", "units": "1"}
        ds = ds.assign({STORED_COVARIATES: (("covariate_day", "covariate"), values.data, about)})
    return values, ds


def _for_user(
    result: xr.Dataset, before: xr.Dataset, layout: Layout, step: str, line: str
) -> xr.Dataset:
    """A method's result for the user, with what the checks and the engine recorded."""
    kinds = ("coverage", "left_out", "rejected")
    recorded = [f"{name}_{kind}" for name in variables_of(before) for kind in kinds]
    kept = {
        name: before[name].variable
        for name in (*recorded, STORED_COVARIATES)
        if name in before and name not in result
    }
    attrs = {meta.STEP: step, "history": line}
    result = result.assign(kept).assign_attrs(before.attrs | result.attrs | attrs)
    if "month" not in result.coords:
        result = result.assign_coords(month=before["month"].variable)
    return note_order(model_from_internal(result, layout))


def _keywords(function: Callable[..., Any]) -> list[str] | None:
    """The names of a function's options, or None if it passes any on."""
    parameters = inspect.signature(function).parameters.values()
    if any(p.kind is p.VAR_KEYWORD for p in parameters):
        return None
    return [p.name for p in parameters if p.kind is p.KEYWORD_ONLY or p.default is not p.empty]


def _check_options(
    method: Method, call: str, options: Mapping[str, Any], known: Iterable[str] | None
) -> None:
    if known is not None and (unknown := sorted(set(options) - set(known))):
        offer = f"Its own options are: {', '.join(known)}." if known else "Leave it out."
        if call == "simulate" and unknown[0] in ("seed", "random_state"):
            offer = "Pass the seed as rng=."
        raise OptionError(
            f"{call} with method={method.name!r} has no option {unknown[0]!r}. {offer}"
        )


def _is_field(model: xr.Dataset) -> bool:
    _check_version(model)
    return model.attrs.get(meta.METHOD) == "field"


def _method_of(model: xr.Dataset, call: str) -> Method:
    _check_step(model, call, STEPS[-1])
    if model.sizes.get("month") != 12:
        raise ValueError(
            f"This model has {model.sizes.get('month', 1)} of its 12 months. Select only places "
            "on a model, and choose the season with simulate(start, end)."
        )
    return find_method(model.attrs[meta.METHOD])


def _check_version(obj: Any) -> None:
    if int(version := obj.attrs.get(meta.FORMAT_VERSION, FORMAT_VERSION)) > FORMAT_VERSION:
        raise ValueError(
            f"This model has format version {version}, but this xr_weathergen reads up to "
            f"version {FORMAT_VERSION}. Upgrade xr_weathergen, or fit the model again."
        )


def _check_step(obj: Any, call: str, expected: str | None) -> None:
    """Refuse ``call`` unless the last step taken is the ``expected`` one."""
    _check_version(obj)
    done = obj.attrs.get(meta.STEP) if isinstance(obj, xr.Dataset) else None
    if done == expected:
        return
    order = "The order is detrend(), regress(), smooth_covariance(), or fit() for all three."
    results = {step: f"the result of {step}()" for step in STEPS} | {STEPS[-1]: "a fitted model"}
    needs = "the records" if expected is None else results[expected]
    if done is None:
        raise ValueError(
            f"{call}() needs {needs}, which this {type(obj).__name__} is not. {order} Start from "
            "a Dataset of records, and keep the attributes of each result."
        )
    raise ValueError(f"{call}() needs {needs}, but this Dataset is {results[done]}. {order}")
