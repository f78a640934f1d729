"""From a call of the accessor to the method that it names, or that made the model."""

from __future__ import annotations

from typing import Any

import xarray as xr

from .cf import meta
from .cf.options import check_options
from .engine import calls
from .engine import fit as fitting
from .engine.contract import STEPS
from .engine.request import Request
from .methods import find_method, method_of


def fit(obj: Any, method: str, **options: Any) -> xr.Dataset:
    return fitting.fit(obj, find_method(method), **options)


def screen(obj: Any, method: str, variables: Any) -> xr.Dataset:
    return fitting.screen(obj, find_method(method), variables)


def detrend(obj: Any, method: str, **options: Any) -> xr.Dataset | xr.DataArray:
    return fitting.detrend(obj, find_method(method), **options)


def next_step(obj: Any, step: str, **options: Any) -> xr.Dataset:
    calls.check_step(obj, step, STEPS[STEPS.index(step) - 1])
    return fitting.next_step(obj, find_method(obj.attrs[meta.METHOD]), step, **options)


def krige(model: xr.Dataset, target: Any, **options: Any) -> xr.Dataset:
    if not _is_field(model):
        return calls.krige(model, method_of(model, "krige"), target, **options)
    from .methods import li_sun

    check_options("krige of a field model", [k for k, v in options.items() if v is not None], [])
    return li_sun.krige(model, target)


def perturb(model: xr.Dataset, **options: Any) -> xr.Dataset:
    if _is_field(model):
        raise ValueError("A field model has no climate to perturb. Scale its simulations instead.")
    return calls.perturb(model, method_of(model, "perturb"), **options)


def simulate(model: xr.Dataset, **options: Any) -> xr.Dataset:
    if not _is_field(model):
        return calls.simulate(model, method_of(model, "simulate"), **options)
    from .methods import li_sun

    chosen = {name for name, v in options.items() if v is not getattr(Request, name, None)}
    chosen -= {"trend", "ordered"}  # they ask nothing of one variable without time
    check_options("simulate of a field model", chosen, ["realizations", "rng"])
    return li_sun.simulate(model, realizations=options["realizations"], rng=options["rng"])


def _is_field(model: xr.Dataset) -> bool:
    calls.check_version(model)
    return model.attrs.get(meta.METHOD) == "field"
