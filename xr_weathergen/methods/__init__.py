"""One folder per generator, with all that it alone needs."""

from importlib import import_module
from typing import Any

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
