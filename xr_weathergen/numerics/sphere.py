"""Earth-centred positions (n, 3) in km, seen as angles or on a plane."""

import numpy as np

EARTH_RADIUS = 6371.0  # km; part of the saved format


def lon_lat(position: np.ndarray) -> np.ndarray:
    """(n, 2) degrees east and north."""
    x, y, z = position.T
    return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).T


def azimuthal(position: np.ndarray, up: np.ndarray, east: np.ndarray) -> np.ndarray:
    """(n, 2) km in the azimuthal equidistant projection with these unit vectors at its centre."""
    flat = position @ np.array([east, np.cross(up, east)]).T
    across = np.maximum(np.hypot(*flat.T), 1e-12)
    arc = np.arctan2(across, position @ up) * np.linalg.norm(position, axis=1)
    return flat * (arc / across)[:, None]


def east_north_up(position: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The three unit vectors of each place's local frame."""
    up = position / np.linalg.norm(position, axis=-1, keepdims=True)
    lon = np.arctan2(up[..., 1], up[..., 0])
    east = np.stack([-np.sin(lon), np.cos(lon), np.zeros_like(lon)], axis=-1)
    return east, np.cross(up, east), up
