"""The user's places: their dimensions and coordinates, on stations, points or any grid."""

import math
import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from . import meta
from .axes import PAIRS, STATION_NAMES, axis_attributes, find_axes, find_grid_mapping, is_geographic
from .conventions import described
from .declared import unpacked
from .units import find_unit, units_attribute
from .variables import plain

_STALE = ("bounds", "coordinates", "grid_mapping", "_FillValue", "missing_value", "actual_range")
_UNNAMED = "values"
_TERRAIN = re.compile(r"^dem|dem$|elev|altit|srtm|topo|orog|terrain|^banddata$|^band1$")
_NOT_HORIZONTAL = re.compile(r"member\w*|realization|ensemble|number|height|level|p?lev|band|run")


@dataclass(frozen=True, eq=False)
class Layout:
    """Where the places are, as the user has them. ``place`` runs over ``dims`` in C order.

    Attributes
    ----------
    dims, shape
        Empty for a single place with scalar coordinates. North-south comes before east-west.
    coords
        Every coordinate that describes the places, the grid mapping included.
    roles
        Names in ``coords`` of lat, lon, rlat, rlon, x, y, elevation and label, where present.
    """

    dims: tuple[Hashable, ...]
    shape: tuple[int, ...]
    coords: Mapping[Hashable, xr.Variable]
    roles: Mapping[str, Hashable]
    grid_mapping: Hashable | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def sizes(self) -> dict[Hashable, int]:
        return dict(zip(self.dims, self.shape, strict=True))

    @property
    def is_grid(self) -> bool:
        axes = [name for role, name in self.roles.items() if role not in ("label", "elevation")]
        return len(self.dims) > 1 or any(dim in axes for dim in self.dims)

    @property
    def is_located(self) -> bool:
        return bool({"lat", "rlat", "y"} & set(self.roles))

    @property
    def has_height(self) -> bool:
        """Whether any place has an elevation. One that is still lazy is taken on trust."""
        if "elevation" not in self.roles:
            return False
        elevation = self.coords[self.roles["elevation"]]
        return elevation.chunks is not None or bool(np.isfinite(elevation.values).any())

    def isel(self, tile: Mapping[Hashable, slice]) -> "Layout":
        """A rectangular part."""
        coords = {name: v.isel(tile, missing_dims="ignore") for name, v in self.coords.items()}
        shape = tuple(len(range(n)[tile.get(dim, slice(None))]) for dim, n in self.sizes.items())
        return replace(self, shape=shape, coords=coords)

    def flat(self, role: str) -> Any:
        """One coordinate with a value for each place; lazy if it is."""
        variable = self.coords[self.roles[role]].set_dims(self.sizes).transpose(*self.dims)
        data = variable.data if variable.chunks is None else variable.data.rechunk(-1)
        return data.reshape(self.size)


def find_layout(obj: xr.Dataset | xr.DataArray, series: Iterable[Hashable] = ()) -> Layout:
    """The places of a target or of a model, or of the records with these ``series``.

    Only records, and models fitted to them, may lack coordinates.
    """
    series = list(series)
    ds = restore_labels(_as_places(obj))
    parameters = set(meta.local_names(ds.attrs))
    roles = find_axes(ds, skip={*series, *parameters, *_other_heights(ds)})
    if meta.UNLOCATED in ds.attrs:
        roles = {role: name for role, name in roles.items() if role == "elevation"}
    grid_mapping = find_grid_mapping(ds)
    if grid_mapping and "y" in roles and is_geographic(ds[grid_mapping].attrs):
        y, x = roles.pop("y"), roles.pop("x")
        roles = {"lat": y, "lon": x} | roles
    found = {role: _without_time(ds, name) for role, name in roles.items()}
    if "lat" in found and found["lat"].chunks is None and found["lat"].isnull().all():
        del roles["lat"], roles["lon"]
    if not ({"lat", "rlat", "y"} & set(roles) or series or meta.UNLOCATED in ds.attrs):
        if meta.LOCAL in ds.attrs:
            raise ValueError(
                "This model has lost the coordinates of its places. Select them without drop=True."
            )
        raise no_coordinates(ds.variables)
    dims = _place_dims(ds, roles, found, series)
    fields = [name for name, v in ds.data_vars.items() if dims and set(dims) <= set(v.dims)]
    fields = [name for name in fields if name not in roles.values()]
    alone = len(fields) == 1 and not (series or parameters or "elevation" in roles)
    if alone and ds[fields[0]].squeeze().ndim <= len(dims) and _is_terrain(ds[fields[0]]):
        roles["elevation"], found["elevation"] = fields[0], _without_time(ds, fields[0])
    if isinstance(obj, xr.DataArray) and obj.name is None and roles.get("elevation") == _UNNAMED:
        roles["elevation"] = "elevation"

    coords: dict[Hashable, xr.Variable] = {}
    for role, name in list(roles.items()):
        variable = unpacked(found[role]) if role == "elevation" else found[role]
        variable = variable.squeeze(
            [d for d in variable.dims if d not in dims and ds.sizes[d] == 1]
        )
        if set(variable.dims) <= set(dims):
            coords[name] = _bare(variable, dims, axis_attributes(role, name, variable))
        elif role == "elevation":
            raise ValueError(
                f"{name!r} has dimensions {variable.dims}, but the places have {dims}. Select "
                "one elevation for each place."
            )
        else:
            del roles[role]
    for name, variable in ds.variables.items():
        if name not in {*coords, *parameters, *series} and _describes_places(ds, name, dims):
            coords[name] = _bare(variable, dims, variable.attrs)
    if grid_mapping:
        coords[grid_mapping] = xr.Variable((), np.int32(0), dict(ds[grid_mapping].attrs))
    if (label := _find_label(coords, dims, roles)) is not None:
        roles["label"] = label
    layout = Layout(dims, tuple(ds.sizes[dim] for dim in dims), coords, roles, grid_mapping)
    if not layout.size:
        raise ValueError(f"There are no places: the sizes are {layout.sizes}. Check the selection.")
    return layout


def no_coordinates(names: Iterable[Hashable]) -> ValueError:
    return ValueError(
        f"Found no coordinates with values among ({', '.join(map(str, names))}). Add lat and lon "
        "in degrees, or projected x and y with units, for example with ds.assign_coords("
        "lat=('station', ...), lon=('station', ...))."
    )


def restore_labels(ds: xr.Dataset) -> xr.Dataset:
    """Undo what `save` did to a dimension's labels for the sake of CF."""
    for name, variable in list(ds.variables.items()):
        dim = variable.attrs.get(meta.LABELS_OF)
        if dim in ds.variables and meta.GEOMETRY in ds.attrs:
            ds = ds.drop_vars([name])
        elif dim is not None and dim not in ds.variables:
            # An index is always in memory, so this is read just as xarray would have read it.
            labels = variable.to_base_variable().compute(scheduler="synchronous").values
            labels = labels.astype(str) if labels.dtype.kind == "O" else labels
            attrs = {k: v for k, v in variable.attrs.items() if k != meta.LABELS_OF}
            ds = ds.drop_vars([name]).assign_coords({dim: (variable.dims, labels, attrs)})
    return ds


def as_dataset(obj: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """A Dataset as it is, or one that holds the DataArray, as ``values`` if that has no name."""
    if isinstance(obj, xr.DataArray):
        return obj.to_dataset(name=_UNNAMED if obj.name is None else obj.name)
    return obj


def _as_places(obj: Any) -> xr.Dataset:
    if isinstance(obj, xr.DataArray) and obj.name in obj.coords:
        return obj.coords.to_dataset()
    if not isinstance(obj, xr.Dataset | xr.DataArray):
        raise ValueError(
            f"Places must be an xarray Dataset or DataArray with coordinates, not a "
            f"{type(obj).__name__}. For points, use xr.Dataset(coords={{'lat': ('point', ...), "
            "'lon': ('point', ...)})."
        )
    return as_dataset(obj)


def _is_terrain(array: xr.DataArray) -> bool:
    """Whether a lone field that is not named as an elevation can be nothing else."""
    word, units = plain(array.name), units_attribute(array.attrs)
    if "standard_name" in array.attrs or array.dtype.kind not in "fiu":
        return False
    if units is not None and find_unit(units, "length") is not None:
        return array.ndim > 1 or bool(_TERRAIN.search(word))
    if "band" in array.coords or (units is None and _TERRAIN.search(word)):
        if units is None and word.endswith(("ft", "feet", "km")):
            raise ValueError(
                f"{array.name!r} has no units, and its name suggests that it is not in metres. "
                f"Set ds[{array.name!r}].attrs['units'] to 'ft', 'km' or 'm'."
            )
        return True
    if units is not None or array.name != _UNNAMED or array.ndim < 2:
        return False
    # A bare array of zeros and ones only lends its coordinates.
    return array.chunks is not None or bool(array.max() > 1)


def _other_heights(ds: xr.Dataset) -> list[Hashable]:
    """Heights of an instrument, a pressure level or a cloud, which only their name recommends."""
    times = {dim for dim, index in ds.indexes.items() if len(index) > 1 and _is_time(index)}
    many = any(n > 1 for dim, n in ds.sizes.items() if dim not in times)
    return [
        name
        for name, v in ds.variables.items()
        if plain(name) in ("z", "height", "hgt")
        and not str(v.attrs.get("standard_name")).startswith("surface_")
        and (times & set(v.dims) or (many and not v.ndim and meta.LOCAL not in ds.attrs))
    ]


def _is_time(index: Any) -> bool:
    return isinstance(index, xr.CFTimeIndex) or index.dtype.kind == "M"


def _without_time(ds: xr.Dataset, name: Hashable) -> xr.Variable:
    """A coordinate that was repeated for every day, as a table or a concatenation leaves it."""
    variable = ds.variables[name].to_base_variable()
    for dim in variable.dims:
        index = ds.indexes.get(dim)
        if index is not None and _is_time(index):
            variable = (
                variable.isel({dim: 0}) if len(index) == 1 else variable.max([dim], keep_attrs=True)
            )
    return variable


def _place_dims(
    ds: xr.Dataset,
    roles: Mapping[str, Hashable],
    found: Mapping[str, xr.Variable],
    series: list[Hashable],
) -> tuple[Hashable, ...]:
    pair = next((p for p in PAIRS if p[0] in roles), ())
    dims = [dim for role in pair for dim in found[role].dims]
    if meta.PLACE_DIMS not in ds.attrs:
        dims = _horizontal(list(dict.fromkeys(dims)), ds.sizes)
    if meta.PLACE_DIMS in ds.attrs:
        dims += [dim for dim in meta.place_dims(ds.attrs) if dim in ds.dims]
    elif not dims:
        named = [d for name in series for d in ds[name].dims if plain(d) in STATION_NAMES]
        dims = [dim for dim in named if not pair or ds.sizes[dim] == 1][:1]
    eastward = {found[r].dims[0] for r in ("lon", "rlon", "x") if r in found and found[r].ndim == 1}
    return tuple(sorted(dict.fromkeys(dims), key=lambda dim: dim in eastward or dim == "x"))


def _horizontal(dims: list[Hashable], sizes: Mapping[Hashable, int]) -> list[Hashable]:
    """Without the dimensions of length 1 that `expand_dims` gives to lat and lon as well."""
    dims = [d for d in dims if sizes[d] > 1 or not _NOT_HORIZONTAL.fullmatch(plain(d))]
    stations = [dim for dim in dims if plain(dim) in STATION_NAMES]
    kept = stations[-1:] or dims[-2:]
    return [dim for dim in dims if sizes[dim] > 1 or dim in kept]


def _describes_places(ds: xr.Dataset, name: Hashable, dims: tuple[Hashable, ...]) -> bool:
    variable = ds.variables[name]
    if not set(variable.dims) <= set(dims) or len(getattr(ds.indexes.get(name), "levels", ())):
        # The levels of a MultiIndex are kept, but not its tuples.
        return set(variable.dims) <= set(dims) and name not in ds.dims
    if plain(name) in STATION_NAMES or "cf_role" in variable.attrs:
        return True
    return name in ds.coords and variable.ndim > 0


def _bare(
    variable: xr.Variable, dims: tuple[Hashable, ...], attrs: Mapping[Any, Any]
) -> xr.Variable:
    """A copy without the source file's encoding, or pointers to what stays behind."""
    variable = variable.to_base_variable().transpose(*dims, missing_dims="ignore")
    return xr.Variable(
        variable.dims, variable.data, {k: v for k, v in attrs.items() if k not in _STALE}
    )


def _find_label(
    coords: Mapping[Hashable, xr.Variable],
    dims: tuple[Hashable, ...],
    roles: Mapping[str, Hashable],
) -> Hashable | None:
    if len(dims) > 1:
        return None
    names = [n for n, v in coords.items() if v.dims == dims and n not in roles.values()]
    ranked = (
        [n for n in names if n in dims and coords[n].dtype.kind in "OSUT"]
        + [n for n in described(coords).ids if n in names]
        + [n for n in names if n in dims]
        + [n for word in STATION_NAMES for n in names if plain(n) == word]
    )
    return ranked[0] if ranked else None
