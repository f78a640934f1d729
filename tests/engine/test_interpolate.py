"""`DataArray.wgen.krige`."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xr_weathergen  # noqa: F401


def height(x, y):
    return 1500 + 800 * np.sin(x / 23) * np.cos(y / 31)


def truth(x, y):
    return 20 - 0.0065 * height(x, y) + np.sin(x / 60) + y / 100


@pytest.fixture
def values():
    x, y = np.random.default_rng(0).uniform(0, 200, (2, 35))
    coords = {
        "x": ("station", x, {"units": "km"}),
        "y": ("station", y, {"units": "km"}),
        "elevation": ("station", height(x, y), {"units": "m"}),
    }
    return xr.DataArray(truth(x, y), coords, "station", "warmth", {"units": "degC"})


@pytest.fixture
def grid():
    x, y = (xr.DataArray(np.linspace(10, 190, n), dims=d) for d, n in (("x", 14), ("y", 9)))
    elevation = height(x, y).T.where((x > 10) | (y > 10)).assign_attrs(units="m")
    coords = {"x": x.assign_attrs(units="km"), "y": y.assign_attrs(units="km")}
    return xr.Dataset({"elevation": elevation}, coords)


def test_elevation_is_a_drift_term_unless_switched_off(values, grid):
    mapped = values.wgen.krige(grid)
    assert set(mapped) == {"warmth", "warmth_sd"}
    assert mapped.warmth.dims == ("y", "x")
    assert mapped.warmth.chunks is not None
    assert mapped.warmth_sd.units == "degC"
    np.testing.assert_array_equal(mapped.warmth.isnull(), grid.elevation.isnull())
    assert abs(mapped.warmth - truth(grid.x, grid.y)).max() < 0.2
    assert abs(values.wgen.krige(grid, drift=None).warmth - truth(grid.x, grid.y)).max() > 1


def test_fixed_parameters_give_what_gstools_gives(values, grid):
    import gstools

    # GSTools multiplies the distance by the root of the smoothness.
    model = gstools.Matern(dim=2, var=3.0, nugget=1.0, nu=1.3, len_scale=30 * np.sqrt(1.3))
    peer = gstools.krige.Ordinary(model, (values.y, values.x), values.values, exact=True)
    mean, variance = peer.structured((grid.y.values, grid.x.values))
    options = {"range": 30, "smoothness": 1.3, "nugget": 0.25, "sill": 4}
    ours = values.wgen.krige(grid.drop_vars("elevation"), **options)
    np.testing.assert_allclose(ours.warmth, mean, atol=1e-6)
    np.testing.assert_allclose(ours.warmth_sd**2, variance, atol=1e-6)


@pytest.mark.parametrize("drift", ["linear", ["x", "y"]])
def test_a_plane_is_reproduced_by_drift_terms(values, grid, drift):
    mapped = values.copy(data=2 * values.x - values.y).wgen.krige(grid, drift=drift)
    assert abs(mapped.warmth - (2 * grid.x - grid.y)).max() < 1e-6


def test_maps_with_gaps_are_exact_and_lazy(values, grid, no_compute):
    rng = np.random.default_rng(1)
    coords = {"member": [4, 7], "time": pd.date_range("2000", periods=5)}
    maps = (values + xr.DataArray(rng.normal(size=(2, 5)), coords)).rename("warmth")
    maps = maps.where(rng.random(maps.shape) > 0.1).where(maps.time != maps.time[3])
    back = maps.wgen.krige(values.coords.to_dataset()).transpose(*maps.dims)
    np.testing.assert_allclose(back.warmth.where(maps.notnull()), maps, atol=1e-6)
    assert back.warmth.isel(time=3).isnull().all()
    assert ((back.warmth_sd > 0) == maps.isnull()).drop_isel(time=3).all()
    with no_compute():
        lazy = maps.chunk(time=2).wgen.krige(grid.chunk())
    whole = maps.wgen.krige(grid).compute()
    xr.testing.assert_allclose(lazy.compute(), whole)
    alone = maps.sel(member=7).wgen.krige(grid.isel(x=[3, 8]))
    xr.testing.assert_allclose(alone.compute(), whole.sel(member=7).isel(x=[3, 8]))


def test_the_graph_holds_the_axes_of_a_grid_and_not_its_positions(values):
    large = xr.Dataset(coords={d: (d, np.linspace(0, 200, 1000), {"units": "km"}) for d in "yx"})
    graph = values.wgen.krige(large).__dask_graph__()
    assert len(pickle.dumps(dict(graph))) < 500_000


def test_a_station_without_elevation_keeps_its_value(values):
    values.elevation[3] = np.nan
    place = values.isel(station=[3]).coords.to_dataset()
    others = values.drop_isel(station=3)
    nearest = np.hypot(others.x - values.x[3], others.y - values.y[3]).argmin("station")
    place.elevation[0] = others.elevation[nearest]
    np.testing.assert_allclose(values.wgen.krige(place).warmth, values[3])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"range": -1}, "range=-1"),
        ({"nugget": 2}, "share of the sill"),
        ({"drift": "slope"}, "drift='slope'"),
        ({"pool": "month"}, "pool="),
        ({"length": 3}, "no option 'length'"),
    ],
)
def test_bad_options_are_named(values, grid, options, message):
    with pytest.raises(ValueError, match=message):
        values.wgen.krige(grid, **options)


def test_unusable_input_is_refused(values, grid):
    with pytest.raises(ValueError, match="all NaN"):
        (values * np.nan).wgen.krige(grid)
    with pytest.raises(ValueError, match="elevation on the target"):
        values.wgen.krige(grid.drop_vars("elevation"), drift="elevation")
    with pytest.raises(ValueError, match="coordinates"):
        values.drop_vars(["x", "y"]).wgen.krige(grid)
