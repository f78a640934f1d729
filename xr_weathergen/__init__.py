"""Stochastic daily weather at stations and on grids, as the ``.wgen`` accessor of xarray."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import accessor as accessor

if TYPE_CHECKING:
    from . import sample
    from .io.read.fetch import fetch_ghcn
    from .io.read.stations import read_stations

__all__ = ["fetch_ghcn", "read_stations", "sample"]
_READERS = {"fetch_ghcn": ".io.read.fetch", "read_stations": ".io.read.stations"}


def __getattr__(name: str) -> Any:
    # Loading these on first use keeps numba, SciPy and Dask out of the import.
    if name == "sample":
        return import_module(".sample", __name__)
    if name in _READERS:
        return getattr(import_module(_READERS[name], __name__), name)
    if name == "__version__":
        from importlib.metadata import PackageNotFoundError, version

        try:
            return version(__name__)
        except PackageNotFoundError:
            return "0+unknown"
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
