"""The default generator between its stations, on synthetic records."""

import numpy as np
import pytest
import xarray as xr

import xr_weathergen as xwg

KM = 1 / 111.2  # degrees of latitude


@pytest.fixture(scope="module")
def obs():
    """Each station has 1.5 K of daily noise, and a climate of its own."""
    obs = xwg.sample.stations(16, start="2001", end="2005", variables=["tasmax", "pr"])
    rng = np.random.default_rng(0)
    own = xr.DataArray(rng.normal(size=16), dims="station")
    obs["tasmax"].values = (obs.tasmax + own).values + rng.normal(0, 1.5, obs.tasmax.shape)
    obs["pr"].values = (obs.pr * np.exp(0.2 * own)).values
    # Ten times closer, so that the noise shows beside the weather.
    return obs.assign_coords(
        {k: obs[k].mean() + (obs[k] - obs[k].mean()) / 10 for k in ("lat", "lon")}
    )


@pytest.fixture(scope="module")
def model(obs):
    return obs.wgen.fit()


def flat(obs, size, km):
    lat, lon = float(obs.lat.mean()), float(obs.lon.mean())
    steps = (np.arange(size) - (size - 1) / 2) * km * KM
    height = np.full((size, size), float(obs.elevation.mean()))
    axes = {"lat": lat + steps, "lon": lon + steps / np.cos(np.radians(lat))}
    return xr.Dataset({"elevation": (("lat", "lon"), height, {"units": "m"})}, axes)


def beside(obs, km):
    places = obs.drop_dims("time")
    return places.assign_coords(lat=places.lat + km * KM, station=places.station + "b")


def year(model, **options):
    return model.wgen.simulate("2002", "2002", rng=1, **options).compute()


def test_maps_have_no_favourite_scale(obs, model):
    # With one year of rain, the slope at the longest lag varies by 0.1 from seed to seed.
    grid = model.wgen.krige(flat(obs, 80, 0.5))
    weather = grid.wgen.simulate("2002", "2009", rng=1).compute()
    for maps in (weather.tasmax - weather.tasmax.mean("time"), weather.pr):
        x = maps.values[0]
        variogram = [np.mean((x[:, k:] - x[:, :-k]) ** 2) for k in 2 ** np.arange(7)]
        assert np.ptp(np.diff(np.log2(variogram))) <= 0.7


def test_points_have_the_noise_of_stations_and_cells_do_not(obs, model):
    grid = flat(obs, 6, 1.5)
    points = grid.stack(point=["lat", "lon"]).reset_index("point")

    def roughness(target, **options):
        x = year(model.wgen.krige(target, **options)).tasmax.transpose("time", ...).values
        return np.diff(x.reshape(365, 6, 6)).std(0).mean() / np.sqrt(2)

    assert roughness(points) == pytest.approx(1.5, rel=0.25)
    assert roughness(grid) < 0.5 * roughness(points)
    assert roughness(grid, station_noise=True) == pytest.approx(roughness(points), rel=1e-3)
    assert roughness(points, station_noise=False) == pytest.approx(roughness(grid), rel=1e-3)
    with pytest.raises(ValueError, match="station_noise='yes'"):
        model.wgen.krige(grid, station_noise="yes")


def test_widespread_rain_is_smoother_than_showers(obs, model):
    rain = model.wgen.krige(flat(obs, 24, 0.5)).wgen.simulate(rng=1).pr.values[0]
    extent = (model.wgen.simulate(rng=1).pr >= 1).mean("station").values[0]
    wet, root = (rain >= 1).all((1, 2)), np.cbrt(rain)

    def patchiness(days):
        x = root[wet & days]
        return np.mean(np.diff(x) ** 2) / np.mean((x[..., 16:] - x[..., :-16]) ** 2)

    assert patchiness(extent == 1) < 0.8 * patchiness(extent < 0.9)


def test_there_is_no_jump_beside_a_gauge(obs, model):
    near = model.wgen.krige(beside(obs, 0.05))
    np.testing.assert_allclose(near.tasmax_mean, model.tasmax_mean, atol=0.1)
    np.testing.assert_allclose(near.pr_mean.sum("month"), model.pr_mean.sum("month"), rtol=0.02)
    assert np.std(year(near).tasmax.values - year(model).tasmax.values) < 0.6


def test_an_unfitted_station_informs_its_surroundings(obs):
    fitted, new = obs.isel(station=slice(4)), obs.isel(station=slice(4, None)).sel(time="2002")
    near = fitted.wgen.fit().wgen.krige(beside(new, 1))
    informed = near.wgen.simulate(given=new, realizations=4, rng=1, chunks={"time": 200}).compute()
    # Half the variance of a day's change is the station's own noise, so about 0.75 can be reached.
    # Uninformed, the correlation would be 0.
    for name, least in (("tasmax", 0.65), ("pr", 0.6)):
        a, b = (x - x.mean("time") for x in (informed[name].mean("realization"), new[name]))
        if name == "tasmax":
            a, b = a.diff("time"), b.diff("time")
        assert xr.corr(a, b.assign_coords(station=a.station)) > least
    whole = near.wgen.simulate("2002-07-01", "2002-07-31", given=new, rng=1).compute()
    xr.testing.assert_allclose(whole, informed.sel(time="2002-07", realization=[0]), atol=2e-3)


def test_cross_validation_from_one_fit_is_blind_to_the_left_out_station(obs):
    few = obs.isel(station=slice(6)).sel(time=slice("2001", "2003"))
    odd = few.copy(deep=True)
    odd["tasmax"].loc[{"station": "S004"}] += 6
    options = {"folds": 2, "realizations": 2, "daily": False, "by_station": True}
    before, after = (ds.wgen.cross_validate(**options) for ds in (few, odd))
    change = (after.bias - before.bias).sel(statistic="tasmax: monthly mean", station="S004")
    assert float(change) == pytest.approx(-6, abs=0.01)
    # With its own series, a station's correlations would be right within about 0.01.
    assert before.error.sel(statistic="pr: amount correlation").mean() > 0.02
    assert np.isfinite(before.bias.sel(statistic="pr: wettest areal day over mean")).all()
