"""The hourly model as a Dataset, and its defaults."""

import tomllib
from collections.abc import Mapping
from importlib import resources
from typing import Any

import numpy as np
import xarray as xr

from ..cf import meta
from ..cf.layout import restore_labels
from ..cf.output import CONVENTIONS
from ..engine.calls import check_version
from ..engine.contract import FORMAT_VERSION
from ..lazy.tasks import Spec
from .arrays.generate import Parameters
from .arrays.variables import VARIABLES

METHOD = "hourly"
GROUPS = (*VARIABLES, "normals")


def defaults() -> Parameters:
    """The parameters that apply without a model, and that a fit shrinks towards."""
    return tomllib.loads(resources.files(__package__).joinpath("defaults.toml").read_text("utf-8"))


def _labelled(parameters: Parameters, group: str) -> dict[str, float]:
    tables = parameters[group].items()
    return {f"{part}: {term}": x for part, table in tables for term, x in table.items()}


def coefficients(parameters: Parameters) -> dict[str, np.ndarray]:
    """The model's arrays of coefficients."""
    return {
        f"{group}_coefficient": np.array(list(_labelled(parameters, group).values()))
        for group in GROUPS
    }


def outline(parameters: Parameters) -> tuple[xr.Dataset, dict[str, Spec]]:
    """A model without its arrays, and what they will be."""
    coords: dict[str, Any] = {}
    specs = {}
    for group in GROUPS:
        dim, about = f"{group}_term", {"long_name": "part of the model, and product of factors"}
        coords[dim] = (dim, list(_labelled(parameters, group)), about)
        specs[f"{group}_coefficient"] = Spec((dim,), f"coefficients of {group}", "1", np.float64)
    for name in VARIABLES:
        specs[f"{name}_days"] = Spec((), f"place-days of hourly {name} in the fit", "1", np.int32)
    specs["record_north"] = Spec((), "mean latitude of the record", "degree", np.float64)
    attrs = {
        "Conventions": CONVENTIONS,
        "title": "Model of the hours within a day",
        meta.FORMAT_VERSION: FORMAT_VERSION,
        meta.METHOD: METHOD,
    }
    return xr.Dataset(coords=coords, attrs=attrs), specs


def check_model(model: Any) -> xr.Dataset:
    """The model with its labels in place, or an error that says what it is instead."""
    attrs: Mapping[Any, Any] = model.attrs if isinstance(model, xr.Dataset) else {}
    if attrs.get(meta.METHOD) != METHOD:
        found = f"a {attrs[meta.METHOD]!r} model" if meta.METHOD in attrs else type(model).__name__
        raise ValueError(
            f"model= is {found}, not an hourly model. Pass the result of hours.wgen.fit_hourly(), "
            "opened with xr.open_dataset if it was saved, or None for the defaults."
        )
    check_version(model)
    model = restore_labels(model)
    for group in GROUPS:
        name, dim = f"{group}_coefficient", f"{group}_term"
        if name not in model or model[name].dims != (dim,) or dim not in model.coords:
            raise ValueError(
                f"This hourly model has lost {name!r} or its terms. Keep the model whole, and "
                "choose the variables on the daily weather."
            )
    return model


def parameters_of(model: xr.Dataset) -> Parameters:
    """The tables of a model that is in memory."""
    parameters: Parameters = {}
    for group in GROUPS:
        array, tables = model[f"{group}_coefficient"], parameters.setdefault(group, {})
        if not np.isfinite(array.values).all():
            raise ValueError(f"{array.name!r} has missing values. Fit the hourly model again.")
        for label, x in zip(array[f"{group}_term"].values, array.values.tolist(), strict=True):
            part, _, term = str(label).partition(": ")
            tables.setdefault(part, {})[term] = x
    return parameters
