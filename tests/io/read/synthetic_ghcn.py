"""Synthetic files in the layout of GHCN-Daily."""

import numpy as np

NAN = np.nan
NORTH, EAST, WEST = "ZZC00000001", "ZZC00000002", "ZZC00000003"
PLACES = {NORTH: (40.5, -106.25, 2092.8), EAST: (-17.0, 179.5, -999.9), WEST: (-17.0, -179.5, 6.1)}
STATION_LIST = "".join(
    f"{id_} {lat:8.4f} {lon:9.4f} {height:6.1f}    {'MADE UP ' + id_[-1]:30}\n"
    for id_, (lat, lon, height) in PLACES.items()
)


def month(station, when, element, *cells):
    """A .dly line from (value, three flags) pairs."""
    days = [f"{value:5d}{flags}" for value, flags in cells] + ["-9999   "] * (31 - len(cells))
    return f"{station}{when}{element}{''.join(days)}\n"


def dly(station, year=2000):
    return (
        month(station, f"{year}02", "TMAX", (123, "  6"), (999, " X6"), (-5, "  6"))
        + month(station, f"{year}02", "SNOW", (10, "  6"))
        + month(station, f"{year}02", "AWND", (25, "  6"))
        + month(station, f"{year}02", "PRCP", (0, "T 6"), (254, "  6"), (-9999, "   "))
    )


def assert_values(ds, **expected):
    assert set(ds.data_vars) == set(expected)
    for name, values in expected.items():
        np.testing.assert_allclose(ds[name][0], values, atol=1e-5)
