"""Places, covariates and the synthetic sample."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from xr_weathergen import sample
from xr_weathergen.cf.calendar import day_range, days_of, parse_period
from xr_weathergen.cf.covariates import read_covariates
from xr_weathergen.cf.places import find_layout, flatten, places_of, unflatten

SPHERE = {"wgen_geometry": "sphere"}
UTM = pyproj.CRS(32632)


def points(lat, lon):
    return xr.Dataset(coords={"lat": ("point", lat), "lon": ("point", lon)})


def position(target, like=None):
    return places_of(find_layout(target), like).position.values


def projected(crs, x, y, units="m"):
    attrs = {"units": units}
    return xr.Dataset({"crs": ((), 0, crs.to_cf())}, {"x": ("p", x, attrs), "y": ("p", y, attrs)})


@given(*[st.floats(-limit, limit) for limit in (90, 90, 360, 360)])
def test_distances_are_chords_of_great_circles(lat1, lat2, lon1, lon2):
    a, b = position(points([lat1, lat2], [lon1, lon2]))
    arc = pyproj.Geod(a=6371, b=6371).inv(lon1, lat1, lon2, lat2)[2]
    assert np.linalg.norm(a - b) == pytest.approx(2 * 6371 * np.sin(arc / 2 / 6371), abs=1e-6)


def test_longitude_conventions_give_the_same_bits():
    west = np.array([-0.1, -179.9, -105.3, -180.0])
    lat = np.full(4, 40.0)
    np.testing.assert_array_equal(position(points(lat, west)), position(points(lat, west + 360)))


def test_rotated_coordinates_agree_with_proj():
    pole = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 39.25,
        "grid_north_pole_longitude": -162.0,
    }
    grid = xr.Dataset({"pole": ((), 0, pole)}, {"rlat": [-20.0, 3.0], "rlon": [-25.0, 0.0, 17.0]})
    crs = pyproj.CRS.from_cf(pole)
    rlon, rlat = (a.ravel() for a in np.meshgrid(grid.rlon, grid.rlat))
    lon, lat = pyproj.Transformer.from_crs(crs, crs.source_crs, always_xy=True).transform(
        rlon, rlat
    )
    np.testing.assert_allclose(position(grid), position(points(lat, lon)), atol=1e-6)


def test_projected_places_meet_the_models_geometry():
    # The origin of UTM zone 32 is on the equator at 9 degrees east.
    origin = projected(UTM, [500.0], [0.0], "km")
    np.testing.assert_allclose(position(origin, SPHERE), position(points([0], [9])), atol=1e-6)
    plane = places_of(find_layout(origin))
    assert plane.position.values.tolist() == [[500, 0, 0]]
    np.testing.assert_allclose(position(points([0], [9]), plane.attrs), [[500, 0, 0]], atol=1e-6)
    mercator = projected(pyproj.CRS(3857), [6378137 * np.radians(9)], [0.0])
    np.testing.assert_allclose(position(mercator, plane.attrs), [[500, 0, 0]], atol=1e-6)


def test_a_raster_in_degrees_is_terrain():
    coords = {"band": [1], "y": [46.0, 45.0], "x": [8.0, 9.0]}
    raster = xr.DataArray([[[10, 20], [-32768, 40]]], coords)
    raster = raster.assign_coords(spatial_ref=((), 0, pyproj.CRS(4326).to_cf()))
    places = places_of(find_layout(raster), SPHERE)
    np.testing.assert_array_equal(places.height, [10, 20, np.nan, 40])
    np.testing.assert_array_equal(places.position, position(points([46, 46, 45, 45], [8, 9, 8, 9])))


def test_a_lone_field_in_metres_is_the_elevation_unless_it_says_otherwise():
    field = sample.terrain((2, 3)).elevation.rename("srtm").drop_attrs(deep=False)
    field = field.assign_attrs(units="m")
    np.testing.assert_allclose(
        places_of(find_layout(field.to_dataset())).height, field.values.ravel(), atol=1e-3
    )
    assert not find_layout(field.assign_attrs(standard_name="surface_snow_thickness")).has_height


def test_a_field_without_units_is_terrain_by_its_name_or_for_want_of_one():
    field = sample.terrain((2, 3)).elevation.drop_attrs(deep=False)
    for name in (None, "dem_90m", "SRTM"):
        height = places_of(find_layout(field.rename(name))).height
        np.testing.assert_allclose(height, field.values.ravel(), atol=1e-3)
    assert "elevation" in find_layout(field.rename(None)).coords
    assert not find_layout(xr.ones_like(field).rename(None)).has_height
    assert not find_layout(field.rename("population")).has_height
    with pytest.raises(ValueError, match="not in metres"):
        find_layout(field.rename("elev_ft"))


@pytest.mark.parametrize(
    ("target", "like", "words"),
    [
        (sample.terrain((2, 2)).drop_vars(["lat", "lon"]), None, "no coordinates"),
        (np.zeros((2, 2)), None, "not a ndarray"),
        (projected(UTM, [1.0], [1.0]).drop_vars("crs"), SPHERE, "only x and y"),
        (points([1], [1]), {"wgen_geometry": "plane"}, "unnamed projection"),
        (xr.Dataset(coords={"x": [0, 1], "y": [0, 1]}), None, "no units"),
        (xr.Dataset(coords={"rlat": [0, 1], "rlon": [0, 1]}), None, "pole"),
    ],
)
def test_places_that_cannot_be_located_are_refused(target, like, words):
    with pytest.raises(ValueError, match=words):
        position(target, like)


@pytest.mark.parametrize("selection", [{}, {"lat": 1}, {"lat": 1, "lon": 2}, {"lon": [0, 2]}])
def test_a_selection_of_a_users_model_flattens_to_those_places(selection, no_compute):
    layout = find_layout(sample.terrain((3, 4)))
    cell = np.arange(12.0)
    model = places_of(layout).assign(
        local=(("month", "place"), [cell, -cell]), shared=("site", [7])
    )
    with no_compute():
        part = unflatten(model, layout).chunk().isel(selection)
        flat = flatten(part, find_layout(part))
    chosen = xr.DataArray(cell.reshape(3, 4), dims=("lat", "lon")).isel(selection)
    expected = model.isel(place=chosen.values.astype(int).ravel())
    xr.testing.assert_equal(flat.drop_vars("label"), expected.drop_vars("label"))


DAYS = day_range(*parse_period("2003-12", "2004-03", "standard"), "standard")


def column(covariates, days=DAYS, **options):
    return read_covariates(covariates, days, **options).values[:, 0]


def test_covariates_hold_for_their_year_month_or_day():
    yearly = xr.DataArray([2004.0, 2003.0], {"year": [2004, 2003]})
    np.testing.assert_array_equal(column(yearly), DAYS.year)
    np.testing.assert_array_equal(column({"a": {2003: 2003, 2004: 2004}}), DAYS.year)
    for frequency, part in [("YS", "year"), ("ME", "month"), ("D", "day")]:
        dates = pd.date_range("2002", "2006", freq=frequency)
        series = pd.Series(getattr(dates, part), dates)
        np.testing.assert_array_equal(column(series), getattr(DAYS, part))
    assert read_covariates({"a": 1, "b": 2}, DAYS, names=["b", "a"])[0].values.tolist() == [2, 1]


def test_daily_covariates_cross_calendars_by_date():
    dates = xr.date_range("2003", "2005", calendar="noleap")
    expected = np.where((DAYS.month == 2) & (DAYS.day == 29), 28, DAYS.day)
    np.testing.assert_array_equal(column(xr.DataArray(dates.day, {"time": dates})), expected)


def test_covariates_on_places_align_by_label_and_stay_lazy(no_compute):
    obs = sample.stations(3, start="2003-12", end="2004-03", gaps=0)
    with no_compute():
        values = read_covariates(obs.tasmax[:, ::-1].chunk(), DAYS, layout=find_layout(obs))
    np.testing.assert_array_equal(values[:, 0], obs.tasmax)


@pytest.mark.parametrize(
    ("covariates", "words"),
    [
        ({"a": {2004: 1.0}}, "does not cover 31 days from 2003-12-01"),
        ({"a": {2003: 1.0, 2004: np.nan}}, "first on 2004-01-01"),
        ({"a": [1, 2, 3]}, "not a dated series"),
        (np.ones(122), "no dates"),
        (xr.DataArray(np.ones((2, 2)), {"year": [2003, 2004], "m": [0, 1]}), "dimension 'm'"),
    ],
)
def test_bad_covariates_are_refused(covariates, words):
    with pytest.raises(ValueError, match=words):
        column(covariates)


def test_the_sample_has_its_stated_parameters():
    obs = sample.stations(6, start="1961", gaps=0)
    truth, days = sample.parameters(obs), days_of(obs.time)
    year = xr.DataArray(days.decimal_year, dims="time")
    mean = truth.tasmax_mean + truth.tasmax_amplitude * np.cos(2 * np.pi * (year - truth.warmest))
    z = (obs.tasmax - mean - truth.trend * (year - truth.trend_origin)) / truth.tasmax_sd
    # Four standard errors of the mean of an AR(1) series, which bound those of the other moments.
    error = 4 * np.sqrt(1.7 / 0.3 / len(days))
    np.testing.assert_allclose(z.mean("time"), 0, atol=error)
    np.testing.assert_allclose(z.std("time"), 1, atol=error / 2)
    lagged = xr.corr(z, z.shift(time=1), "time")
    np.testing.assert_allclose(lagged, truth.tasmax_autocorrelation, atol=error / 3)
    xyz = position(obs)
    distance = np.linalg.norm(xyz[1:] - xyz[0], axis=1)
    expected = (1 - truth.tasmax_nugget.item()) * np.exp(-distance / truth.tasmax_range.item())
    np.testing.assert_allclose(np.corrcoef(z.T)[0, 1:], expected, atol=error / 3)
    np.testing.assert_allclose((obs.pr > 0).mean("time"), truth.pr_wet_share, atol=error / 3)
    amounts = obs.pr.values[::10, 0]  # far enough apart to be independent
    shape = truth.pr_shape.item()
    law = stats.gamma(shape, 0.1, (truth.pr_wet_mean[0].item() - 0.1) / shape)
    assert stats.kstest(amounts[amounts > 0], law.cdf).pvalue > 0.01


def test_the_samples_gaps_only_hide_values_and_its_stations_stand_on_its_terrain():
    whole, patchy = (sample.stations(gaps=gaps, end="2010") for gaps in (0, 0.2))
    xr.testing.assert_equal(patchy, whole.where(patchy.notnull()))
    assert patchy.pr.isnull().mean() == pytest.approx(0.2, abs=0.03)
    assert (whole.tasmin <= whole.tasmax).all()
    ground = sample.terrain((400, 400), sea=True).elevation.interp(lat=whole.lat, lon=whole.lon)
    np.testing.assert_allclose(ground, whole.elevation, atol=60)
