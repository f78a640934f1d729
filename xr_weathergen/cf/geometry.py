"""From latitude and longitude, a rotated pole or a projection to positions in km."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..numerics.sphere import EARTH_RADIUS

_FALSE_ORIGIN = ("false_easting", "false_northing")
# No projection has its origin farther off (m). A file that says so has metres beside x in km.
_FARTHEST_ORIGIN = 7e7


def on_sphere(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Earth-centred positions (n, 3) in km, so that Euclidean distance is chordal."""
    for name, values, limit in (("Latitude", lat, 90.001), ("Longitude", lon, 720)):
        if (wrong := np.abs(values) > limit).any():
            raise ValueError(
                f"{name} {values[wrong][0]:g} is impossible. Give decimal degrees, check that "
                "latitude and longitude are not swapped, and mark unknown values as NaN."
            )
    # One convention first, so that 350 and -10 give the same bits.
    phi, lam = np.radians(lat), np.radians(np.round((lon + 180) % 360 - 180, 10))
    ring = EARTH_RADIUS * np.cos(phi)
    return np.stack([ring * np.cos(lam), ring * np.sin(lam), EARTH_RADIUS * np.sin(phi)], axis=-1)


def unrotate(
    rlat: np.ndarray, rlon: np.ndarray, mapping: Mapping[Any, Any]
) -> tuple[np.ndarray, np.ndarray]:
    """True latitude and longitude of points on a rotated-pole grid."""
    pole = np.radians(float(mapping["grid_north_pole_latitude"]))
    phi = np.radians(rlat)
    lam = np.radians(rlon - float(mapping.get("north_pole_grid_longitude", 0)))
    x, y, z = np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)
    x, z = np.sin(pole) * x - np.cos(pole) * z, np.cos(pole) * x + np.sin(pole) * z
    lon = np.degrees(np.arctan2(y, x)) + float(mapping["grid_north_pole_longitude"])
    return np.degrees(np.arcsin(np.clip(z, -1, 1))), lon % 360 - 180


def projection(mapping: Mapping[Any, Any] | str, unit: float = 1.0) -> Any:
    """The pyproj CRS of a CF grid mapping or of well-known text.

    CF gives the false origin in the ``unit`` of x and y (here in metres), and pyproj reads metres.
    """
    try:
        import pyproj
    except ImportError:
        raise ValueError(
            "Relating projected x and y to other coordinates needs pyproj. Install "
            "xr_weathergen[proj], or add lat and lon coordinates."
        ) from None
    try:
        if isinstance(mapping, str):
            return pyproj.CRS(mapping)
        false = {key: float(mapping[key]) * unit for key in _FALSE_ORIGIN if key in mapping}
        beyond = any(abs(metres) > _FARTHEST_ORIGIN for metres in false.values())
        return pyproj.CRS.from_cf(dict(mapping) | ({} if beyond else false))
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise ValueError(
            f"The grid_mapping cannot be read ({error}). Complete its attributes, or add lat and "
            "lon coordinates."
        ) from None


def metres_per_unit(crs: Any) -> float:
    return float(crs.axis_info[0].unit_conversion_factor)


def unproject(y: np.ndarray, x: np.ndarray, crs: Any) -> tuple[np.ndarray, np.ndarray]:
    """Latitude and longitude of projected points in metres."""
    size = metres_per_unit(crs)
    lon, lat = _transform(crs, _in_degrees(crs), x / size, y / size)
    return lat, lon


def project(lat: np.ndarray, lon: np.ndarray, crs: Any) -> tuple[np.ndarray, np.ndarray]:
    """Projected y and x in metres."""
    x, y = _transform(_in_degrees(crs), crs, lon, lat)
    return y * metres_per_unit(crs), x * metres_per_unit(crs)


def to_greenwich(lat: np.ndarray, lon: np.ndarray, crs: Any) -> tuple[np.ndarray, np.ndarray]:
    """Degrees from Greenwich, of coordinates in a geographic CRS's own unit and meridian."""
    lon, lat = _transform(crs, _in_degrees(crs), lon, lat)
    return lat, lon


def has_own_meridian(mapping: Mapping[Any, Any]) -> bool:
    """Whether a grid mapping counts longitude from elsewhere than Greenwich."""
    text = str(mapping.get("crs_wkt", mapping.get("spatial_ref", "")))
    stated = re.search(r'PRIMEM\["[^"]*", *([-+\d.]+)', text)
    return bool(float(stated[1] if stated else mapping.get("longitude_of_prime_meridian", 0)))


def _in_degrees(crs: Any) -> Any:
    """The CRS's own latitude and longitude, or WGS 84 if those are in grads or not from Greenwich.

    Other datums are left as they are, a few hundred metres off at most, since a saved model's
    noise follows its positions.
    """
    own = crs.geodetic_crs
    is_degree = np.isclose(own.axis_info[0].unit_conversion_factor, np.radians(1))
    return own if is_degree and not own.prime_meridian.longitude else "EPSG:4326"


def _transform(source: Any, target: Any, east: np.ndarray, north: np.ndarray) -> np.ndarray:
    import pyproj

    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    pair = np.array(transformer.transform(east.tolist(), north.tolist()))
    return np.where(np.isfinite(pair), pair, np.nan)
