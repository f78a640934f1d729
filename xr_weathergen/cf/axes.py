"""Recognising the variables that say where a place is."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from .conventions import Described, described
from .units import find_unit, units_attribute
from .variables import plain

# role: standard names, common names (the likelier first)
_ROLES = {
    "lat": ("latitude", "lat latitude lats navlat xlat stationlat stationlatitude latdd"),
    "lon": (
        "longitude",
        "lon longitude long lng lons navlon xlong stationlon stationlongitude londd",
    ),
    "rlat": ("grid_latitude", "rlat"),
    "rlon": ("grid_longitude", "rlon"),
    "y": ("projection_y_coordinate", "y northing yc"),
    "x": ("projection_x_coordinate", "x easting xc"),
    "elevation": (
        "surface_altitude altitude height_above_mean_sea_level surface_height_above_geoid "
        "height_above_reference_ellipsoid surface_geopotential",
        "elevation elev altitude alt orog orography hsurf dem topo topography terrain hgt "
        "surfacealtitude surfaceelevation surfaceheight stationelevation stationheight "
        "elevationm elevm altitudem altm stationelev stationaltitude stationalt dtm z height",
    ),
}
_STATION_WORDS = (
    "station stations stationid stid staid stn id site sites siteid location locations loc "
    "gauge point points name stationname"
)
STATION_NAMES = _STATION_WORDS.split()
PAIRS = (("lat", "lon"), ("rlat", "rlon"), ("y", "x"))

_ATTRIBUTES = {
    "lat": ("latitude", "degrees_north", "latitude", "Y"),
    "lon": ("longitude", "degrees_east", "longitude", "X"),
    "rlat": ("grid_latitude", "degrees", "latitude in the rotated grid", "Y"),
    "rlon": ("grid_longitude", "degrees", "longitude in the rotated grid", "X"),
    "y": ("projection_y_coordinate", None, "y coordinate of the projection", "Y"),
    "x": ("projection_x_coordinate", None, "x coordinate of the projection", "X"),
    "elevation": ("surface_altitude", None, "elevation", None),
}


def common_names(role: str) -> list[str]:
    return _ROLES[role][1].split()


def _rank(role: str, name: Hashable, variable: xr.Variable, cf: Described) -> int | None:
    """How surely a variable plays a role: 0 is surest. CF's attributes come before our names."""
    standard_names, names = (text.split() for text in _ROLES[role])
    standard, word = variable.attrs.get("standard_name"), plain(name)
    units = units_attribute(variable.attrs)
    place = names.index(word) if word in names else len(names)
    if any(name in cf.standard_names.get(known, ()) for known in standard_names):
        return place
    if role in ("lat", "lon"):
        if word in ("rlat", "rlon") or str(standard).startswith(("grid_", "projection_")):
            return None
        loosely = re.fullmatch(
            f"degrees?({'n|north' if role == 'lat' else 'e|east'})", plain(units)
        )
        if loosely or name in cf.axes.get(standard_names[0], ()):
            return 100 + place
    if name in cf.axes.get(role.upper(), ()) and find_unit(units, "length"):
        return 100 + place
    if word in ("z", "height"):
        # A lone 'height' is that of the instrument above the ground.
        lone = variable.size == 1 and (standard == "height" or "positive" in variable.attrs)
        if lone or variable.dims == (name,) or not (units is None or find_unit(units, "elevation")):
            return None
    return 200 + place if word in names else None


def is_bounds(name: Hashable, cf: Described) -> bool:
    """Whether a variable holds the edges of cells. Many operations drop the pointer to it."""
    return name in cf.bounds or plain(name).endswith(("bnds", "bounds", "vertices"))


def find_axes(ds: xr.Dataset, skip: set[Hashable]) -> dict[str, Hashable]:
    """Map the roles lat, lon, rlat, rlon, x, y and elevation to the variables that play them."""
    cf = described(ds.variables)
    candidates = {
        name: v
        for name, v in ds.variables.items()
        if v.dtype.kind in "fiu" and name not in skip and not is_bounds(name, cf)
    }
    found: dict[str, Hashable] = {}
    for role in _ROLES:
        ranks = {
            name: rank
            for name, v in candidates.items()
            if name not in found.values() and (rank := _rank(role, name, v, cf)) is not None
        }
        if ranks:
            found[role] = min(ranks, key=ranks.__getitem__)
    for pair in PAIRS:
        if not all(role in found for role in pair):
            found = {role: name for role, name in found.items() if role not in pair}
    return found


def find_grid_mapping(ds: xr.Dataset) -> Hashable | None:
    """The variable that describes the projection."""
    for v in ds.variables.values():
        name = str(v.attrs.get("grid_mapping", v.encoding.get("grid_mapping", ""))).split(":")[0]
        if name in ds.variables:
            return name
    by_gdal = [
        name for name, v in ds.variables.items() if {"crs_wkt", "spatial_ref"} & set(v.attrs)
    ]
    return next(iter((*described(ds.variables).grid_mappings, *by_gdal)), None)


def is_geographic(mapping: Mapping[Any, Any]) -> bool:
    """Whether a grid mapping says that x and y are longitude and latitude."""
    if "grid_mapping_name" in mapping:
        return bool(mapping["grid_mapping_name"] == "latitude_longitude")
    wkt = str(mapping.get("crs_wkt", mapping.get("spatial_ref", "")))
    return wkt.startswith(("GEOGCS", "GEOGCRS"))


def axis_attributes(role: str, name: Hashable, variable: xr.Variable) -> dict[Any, Any]:
    """The variable's attributes, completed so that CF and `find_axes` know it for what it is."""
    standard_name, units, long_name, axis = _ATTRIBUTES[role]
    attrs = {"long_name": long_name, **variable.attrs, "standard_name": standard_name}
    given = units_attribute(attrs)
    if units:
        if plain(given).startswith("rad"):
            raise ValueError(f"{name!r} is in {given!r}. Convert it to degrees with np.degrees.")
        attrs["units"] = units
    elif role == "elevation" and given is None:
        attrs["units"] = "m"
    elif unit := find_unit(given, "elevation"):
        attrs["units"] = unit.spelling
        if unit.spelling == "m2 s-2":
            attrs["standard_name"] = "surface_geopotential"
    elif role != "elevation":
        return dict(variable.attrs)  # perhaps mere cell numbers
    attrs.pop("axis", None)
    attrs.pop("positive", None)
    if axis and variable.dims == (name,):
        attrs["axis"] = axis
    return attrs
