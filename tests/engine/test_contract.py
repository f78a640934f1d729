"""What every method promises: lazy in, lazy out; one seed, one weather; a plain model."""

import pickle
from functools import cache

import numpy as np
import pytest
import xarray as xr

import xr_weathergen as xwg
from xr_weathergen.methods import METHODS, find_method

KRIGED = ["latent", "kleiber", "kyriakidis"]
# Sequential simulation may depend on the target and on the period.
KEYED = [name for name in METHODS if name != "kyriakidis"]
TERRAIN = xwg.sample.terrain((7, 9), sea=True)
every_method = pytest.mark.parametrize("method", METHODS)


@cache
def records(method):
    obs = xwg.sample.stations(5, start="2001", end="2003")
    return obs[["pr"]].sel(time="2001") if method == "kyriakidis" else obs


@cache
def fitted(method):
    return records(method).wgen.fit(method=method)


@cache
def gridded(method):
    return fitted(method).wgen.krige(TERRAIN).compute()


def run(model, start="2001-02", end="2001-03", **options):
    return model.wgen.simulate(start, end, **{"rng": 1, **options})


def assert_same_weather(a, b):
    """To 1e-3, but for a rare value of rain that flips on the wet threshold."""
    a, b = xr.align(a.compute(), b.compute(), join="exact")
    for name, x in a.items():
        assert np.isfinite(x).any()
        differs = ~np.isclose(x, b[name].transpose(*x.dims), atol=1e-3, rtol=0, equal_nan=True)
        assert differs.mean() <= (0.002 if name == "pr" else 0), name


@every_method
def test_nothing_is_computed_until_asked(method, no_compute):
    with no_compute():
        model = records(method).chunk(time=400, station=3).wgen.fit(method=method)
        name = next(iter(run(model)))
        lazy = run(model.wgen.perturb(shift={name: 0.0}))
        if method in KRIGED:
            given = records(method).chunk()
            assert run(model.wgen.krige(TERRAIN.chunk(lat=3)), given=given)[name].chunks
    assert_same_weather(lazy, run(fitted(method)))


@every_method
def test_a_fit_in_memory_is_eager_and_its_weather_is_lazy(method, no_compute):
    before = records(method).copy(deep=True)
    model = fitted(method)
    kept = model.copy(deep=True)
    with no_compute():
        sim = run(model, realizations=2)
        if method in KRIGED:
            assert model.wgen.krige(TERRAIN).chunks
    assert not model.chunks
    assert all(x.chunks and x.dtype == np.float32 for x in sim.values())
    assert dict(sim.sizes) == {"realization": 2, "station": 5, "time": 59}
    sim.compute()
    xr.testing.assert_identical(model, kept)
    xr.testing.assert_identical(records(method), before)


@every_method
def test_weather_ignores_chunks_scheduler_and_ensemble_size(method):
    model = fitted(method)
    whole = run(model, realizations=3).compute(scheduler="synchronous")
    cut = run(model, realizations=3, chunks={"time": 25, "station": 2, "realization": 2})
    assert cut.chunks == {"realization": (2, 1), "station": (2, 2, 1), "time": (25, 25, 9)}
    assert_same_weather(cut.compute(scheduler="threads"), whole)
    assert_same_weather(run(model), whole.isel(realization=[0]))
    name = next(iter(whole))
    assert not whole[name][0].equals(whole[name][1].assign_coords(realization=0))
    assert not whole[name][:1].equals(run(model, rng=2)[name])


@pytest.mark.parametrize("method", KEYED)
def test_weather_ignores_the_period_and_the_other_stations(method):
    model = fitted(method)
    whole = run(model, "2029", "2032").compute()
    assert_same_weather(run(model, "2032-02-29", "2032-02-29"), whole.sel(time=["2032-02-29"]))
    for stations in ([3, 1], 2):
        part = run(model.isel(station=stations), "2031", "2031")
        assert_same_weather(part, whole.sel(time="2031").isel(station=stations))


@pytest.mark.parametrize("method", ["latent", "kleiber"])
def test_a_cell_ignores_the_rest_of_the_target(method):
    whole = run(gridded(method), chunks={"lat": 3, "lon": 4}).compute()
    for x in whole.values():
        assert (x.isnull() == TERRAIN["elevation"].isnull()).all()
    row, column = np.argwhere(TERRAIN["elevation"].notnull().values)[5]
    for cells in ({"lat": row, "lon": column}, {"lat": row}, {"lon": slice(None, None, -2)}):
        assert_same_weather(run(gridded(method).isel(cells)), whole.isel(cells))
    window = {"lat": slice(2, 6), "lon": slice(3, None)}
    assert_same_weather(run(gridded(method).wgen.krige(TERRAIN.isel(window))), whole.isel(window))

    along = {"lat": xr.Variable("point", [row, 3]), "lon": xr.Variable("point", [column, 8])}
    points = TERRAIN.isel(along)
    points = points.assign_coords(lon=points["lon"].copy(data=points["lon"].values % 360))
    as_cells = {"station_noise": False} if method == "latent" else {}
    at_points = run(fitted(method).wgen.krige(points, **as_cells))
    assert_same_weather(at_points, whole.isel(along))


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")
@every_method
def test_a_model_survives_files_pickling_and_transposing(method, tmp_path):
    model = gridded(method) if method in KRIGED else fitted(method)
    expected = run(model).compute()
    model.to_netcdf(tmp_path / "model.nc")
    with xr.open_dataset(tmp_path / "model.nc", chunks={"month": 5}) as reopened:
        assert_same_weather(run(reopened), expected)
    if method == "kleiber":
        model.to_zarr(tmp_path / "model.zarr")
        assert_same_weather(run(xr.open_zarr(tmp_path / "model.zarr")), expected)
    assert_same_weather(run(model.transpose()), expected)
    assert_same_weather(pickle.loads(pickle.dumps(run(model))), expected)


@pytest.mark.parametrize("method", ["latent", "kleiber"])
def test_the_three_steps_are_the_fit(method):
    obs = records(method)
    anomalies = obs.wgen.detrend(method=method)
    assert abs(anomalies["tasmax"].mean()) < 0.2
    chain = anomalies.wgen.regress().wgen.smooth_covariance()
    assert_same_weather(run(chain), run(fitted(method)))
    with pytest.raises(ValueError, match=r"needs the result of regress\(\)"):
        anomalies.wgen.smooth_covariance()
    with pytest.raises(ValueError, match="needs a fitted model"):
        anomalies.wgen.simulate()
    with pytest.raises(ValueError, match="needs the records"):
        chain.wgen.fit()


@every_method
def test_given_is_honoured_or_refused(method):
    given = records(method).isel(station=[4, 0]).sel(time=slice("2001-02-10", "2001-03-05"))
    if not find_method(method).conditional:
        with pytest.raises(ValueError, match="cannot honour given"):
            run(fitted(method), given=given)
        return
    sim = fitted(method).wgen.simulate(given=given, realizations=2, rng=1).compute()
    np.testing.assert_array_equal(sim["time"], given["time"])
    for name, x in sim.items():
        assert x.notnull().all()
        assert abs(x - given[name]).max() < 1e-4
        assert x.isel(station=1).std("realization").max() > 0
