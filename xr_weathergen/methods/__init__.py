"""One folder per generator, with all that it alone needs."""

from importlib import import_module
from typing import Any

import xarray as xr

from ..cf import meta
from ..engine.calls import check_model
from ..engine.contract import Method

#: The module that defines each generator's ``METHOD``. It is imported on first use.
METHODS = {
    "latent": ".latent",
    "kleiber": ".kleiber",
    "durban_glasbey": ".stations.durban_glasbey",
    "richardson": ".stations.richardson",
    "baigorria": ".stations.baigorria",
    "kyriakidis": ".kyriakidis",
}


def find_method(name: Any) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        raise ValueError(f"Unknown method {name!r}. Use one of: {', '.join(METHODS)}.")
    return import_module(METHODS[name], __name__).METHOD


def method_of(model: xr.Dataset, call: str) -> Method:
    """The generator behind a finished model. ``call`` is named if the model is not one."""
    check_model(model, call)
    return find_method(model.attrs[meta.METHOD])
