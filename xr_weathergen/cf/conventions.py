"""What a Dataset's CF attributes say its variables are, as cf_xarray reads them."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import xarray as xr

_READ = (
    "standard_name",
    "axis",
    "cartesian_axis",
    "_CoordinateAxisType",
    "bounds",
    "grid_mapping_name",
    "cf_role",
)
Names = Mapping[str, list[Hashable]]


@dataclass(frozen=True)
class Described:
    """Variables by CF's axes and coordinates (``X``, ``latitude``, ...) and by standard name."""

    axes: Names
    standard_names: Names
    bounds: frozenset[Hashable]
    grid_mappings: tuple[Hashable, ...]
    ids: tuple[Hashable, ...]


def described(variables: Mapping[Hashable, xr.Variable]) -> Described:
    """Ask cf_xarray about these variables."""
    heads = []
    for name, variable in variables.items():
        attrs = {**variable.encoding, **variable.attrs}
        keys = (*_READ, "units") if str(attrs.get("units")).startswith("degree") else _READ
        if head := tuple((k, attrs[k].strip()) for k in keys if isinstance(attrs.get(k), str)):
            heads.append((name, head))
    return _described(tuple(heads))


@lru_cache(maxsize=128)
def _described(heads: tuple[tuple[Hashable, tuple[tuple[str, str], ...]], ...]) -> Described:
    """A stand-in with the attributes alone is quick to search, and its answer can be kept."""
    import cf_xarray  # noqa: F401

    coords = {name: ((), 0, dict(head)) for name, head in heads}
    pointed = {dict(head).get("bounds") for _, head in heads} - {None}
    # cf_xarray looks for axes among coordinates only, and files often have them as data.
    cf = xr.Dataset(coords=dict.fromkeys(pointed, 0) | coords).cf
    mappings = {name for names in cf.grid_mapping_names.values() for name in names}
    return Described(
        cf.axes | cf.coordinates,
        cf.standard_names,
        frozenset(name for names in cf.bounds.values() for name in names),
        tuple(name for name in coords if name in mappings),
        tuple(name for names in cf.cf_roles.values() for name in names),
    )
