"""From records as users have them to weather in the same form, through the accessor."""

import warnings

import numpy as np
import pytest
import xarray as xr

from xr_weathergen import sample

OBS = sample.stations(5, end="2003")
TERRAIN = sample.terrain((4, 5), sea=True)


def weather(model):
    return model.wgen.simulate("2031-01", "2031-02", rng=1).compute()


def gridded(obs, terrain):
    return weather(obs[["tasmax"]].wgen.fit(method="kleiber").wgen.krige(terrain))


def test_weather_comes_back_in_the_inputs_names_and_units():
    odd = xr.Dataset(
        {
            "TN": (OBS.tasmin + 273.15).assign_attrs(units="Kelvin"),
            "TX": (OBS.tasmax * 1.8 + 32).assign_attrs(units="°F"),
            "rain": (OBS.pr / 86400).assign_attrs(units="mm/s"),
        }
    ).rename(station="site", time="date", elevation="height")
    clean, sim = (weather(ds.wgen.fit(method="richardson")) for ds in (OBS, odd))
    assert [v.units for v in sim.data_vars.values()] == ["K", "degF", "kg m-2 s-1"]
    assert sim.rain.dims == ("realization", "site", "time")
    np.testing.assert_array_equal(sim.site, OBS.station)
    np.testing.assert_allclose(sim.TN - 273.15, clean.tasmin, atol=1e-3)
    np.testing.assert_allclose((sim.TX - 32) / 1.8, clean.tasmax, atol=1e-3)
    np.testing.assert_allclose(sim.rain * 86400, clean.pr, atol=1e-3)


def test_stations_on_a_dimension_called_site_can_be_selected():
    model = OBS[["tasmax"]].rename(station="site").wgen.fit(method="kleiber")
    one = weather(model.sel(site="S003"))
    np.testing.assert_allclose(one.tasmax, weather(model).tasmax.sel(site="S003"), atol=1e-3)


@pytest.mark.parametrize("shift", [-9.5, 170.5], ids=["across 0", "across 180"])
def test_longitude_conventions_and_descending_latitude_change_nothing(shift):
    obs, terrain = (ds.assign_coords(lon=ds.lon + shift) for ds in (OBS, TERRAIN))
    expected = gridded(obs, terrain)
    obs = obs.assign_coords(lon=obs.lon % 360)
    terrain = terrain.assign_coords(lon=(terrain.lon + 180) % 360 - 180)
    sim = gridded(obs, terrain.isel(lat=slice(None, None, -1)).transpose())
    np.testing.assert_allclose(sim.tasmax[:, :, ::-1], expected.tasmax, atol=1e-3)
    np.testing.assert_array_equal(expected.tasmax[0, 0].isnull(), TERRAIN.elevation.isnull())


def test_dimensions_of_length_one_do_not_reach_the_weather():
    obs = OBS[["tasmax"]].reset_coords().expand_dims(height=[2.0], member=[0], other=1)
    sim = obs.wgen.fit(method="richardson").wgen.simulate(rng=1)
    assert sim.tasmax.dims == ("realization", "station", "time")


def test_anomalies_have_the_stamps_and_dimensions_of_their_input(no_compute):
    summers = OBS.tasmax.sel(time=OBS.time.dt.month.isin(range(4, 10)))
    expected = summers.wgen.detrend()
    assert expected.coords.equals(summers.coords) and expected.dims == summers.dims
    np.testing.assert_array_equal(expected.isnull(), summers.isnull())
    odd = summers.assign_coords(time=summers.time + np.timedelta64(12, "h"))
    odd = odd[::-1].T.rename(time="date").expand_dims(member=[3]).chunk()
    with no_compute():
        anomalies = odd.wgen.detrend()
    assert anomalies.coords.equals(odd.coords) and anomalies.dims == odd.dims
    np.testing.assert_allclose(anomalies[0].T[::-1], expected, atol=1e-4)


def test_covariates_may_be_listed_or_named():
    index = np.sin(OBS.time.dt.year).rename("index")
    obs = OBS[["tasmax"]].isel(station=[0]).assign(index=index)
    forms = (index, [index], ["index"])
    first, *others = (obs.wgen.fit(method="kleiber", covariates=form) for form in forms)
    for model in others:
        xr.testing.assert_equal(model, first)
    with pytest.raises(ValueError, match="names 'enso'"):
        obs.wgen.fit(covariates="enso")


def test_given_stations_are_known_by_their_labels_or_rough_coordinates(no_compute):
    def hindcast(model, given):
        with no_compute():
            sim = model.wgen.simulate(given=given, rng=1)
        return sim.tasmax.compute()

    model = OBS[["tasmax"]].wgen.fit(method="kleiber")
    exact = OBS[["tasmax"]].isel(time=slice(20), station=[3, 0, 1])
    rough = exact.assign_coords(lat=exact.lat + 0.004, lon=exact.lon - 0.004)
    expected = hindcast(model, exact)
    for given in (rough.chunk(), exact.drop_vars(["lat", "lon"])):
        xr.testing.assert_equal(hindcast(model, given), expected)
    grid = model.wgen.krige(TERRAIN)
    np.testing.assert_allclose(hindcast(grid, rough), hindcast(grid, exact), atol=1e-3)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        namesakes = hindcast(model, exact.assign_coords(lat=exact.lat + 0.5))
    assert not (namesakes == exact.tasmax).any()


def test_stations_without_coordinates_simulate_but_do_not_krige():
    model = OBS[["tasmax"]].isel(station=0).reset_coords(drop=True).wgen.fit(method="kleiber")
    assert weather(model).tasmax.notnull().all()
    with pytest.raises(ValueError, match="no coordinates"):
        model.wgen.krige(TERRAIN)


def test_misuse_of_a_model_is_refused():
    summers = OBS[["tasmax"]].sel(time=OBS.time.dt.month.isin(range(3, 11)))
    model = summers.wgen.fit(method="kleiber")
    with pytest.raises(ValueError, match="never observed in January"):
        weather(model)
    with pytest.raises(ValueError, match="no coordinates"):
        model.wgen.krige(TERRAIN.drop_vars(["lat", "lon"]))
    with pytest.raises(ValueError, match="rng="):
        model.wgen.simulate(seed=1)
    with pytest.raises(ValueError, match="drop=True"):
        weather(model.isel(station=0, drop=True))
    with pytest.raises(ValueError, match="detrend"):
        summers.wgen.regress()
    (version,) = (key for key in model.attrs if "format" in key)
    with pytest.raises(ValueError, match="format"):
        weather(model.assign_attrs({version: 99}))


HANDLED = """
    stations/canada_noleap stations/central_us stations/colorado stations/frontrange_rain
    stations/knmi stations/rockies stations/trentino stations/wageningen models/canesm2_points
    models/cmip5_iberia_winter_pr models/cordex_iberia_winter_pr models/crcm5_rotated_pr
    models/era5_cities
"""


@pytest.mark.filterwarnings("ignore:The records have problems")
@pytest.mark.parametrize("name", HANDLED.split())
def test_a_corner_of_each_real_file_gives_weather_like_its_own(name, real_data):
    with xr.open_dataset(real_data / f"{name}.nc") as ds:
        obs = ds.isel({dim: slice(-1461, None) if dim == "time" else slice(3) for dim in ds.dims})
        obs = obs.load()
    # All methods read records alike, so the default one takes only the files that ask most of it.
    hard = name.endswith(("knmi", "era5_cities", "cordex_iberia_winter_pr"))
    sim = obs.wgen.fit("latent" if hard else "richardson").wgen.simulate(rng=1).compute()
    for key, series in sim.data_vars.items():
        both = obs[key].assign_coords(time=obs.time.dt.floor("D")) + 0 * series
        assert both.notnull().any()
        # Four years hold about 200 independent days, so this is four standard errors.
        assert abs(series.where(both.notnull()).mean() - both.mean()) < 0.4 * both.std()


@pytest.mark.parametrize(
    ("name", "words"), [("ccsm4_seasonal_pr", "not daily"), ("hadgem2_360day_tasmax", "too short")]
)
def test_real_files_that_are_refused(name, words, real_data):
    ds = xr.load_dataset(real_data / "models" / f"{name}.nc", decode_times=False)
    with pytest.raises(ValueError, match=words):
        ds.wgen.fit()
