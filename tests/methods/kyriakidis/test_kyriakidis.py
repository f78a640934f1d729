"""method="kyriakidis" as a user calls it."""

import pickle

import dask
import numpy as np
import pytest
import xarray as xr
from scipy.spatial.distance import cdist
from scipy.stats import chi2, norm

import xr_weathergen as xwg
from xr_weathergen.cf.geometry import on_sphere

SUMMER = {"start": "2001-06-01", "end": "2001-08-31"}


def fit(obs, **options):
    return obs.wgen.fit(method="kyriakidis", **options)


def assert_same(a, b):
    for name in ("tasmin", "tasmax", "pr"):
        if name in a:
            x, y = xr.align(a[name], b[name])
            assert x.size
            # A value on the wet threshold may flip.
            assert (abs(x - y) <= 2e-3).where(x.notnull() | y.notnull(), True).mean() > 0.9999


@pytest.fixture(scope="module")
def obs():
    return xwg.sample.stations(24, gaps=0.08, **SUMMER)


@pytest.fixture(scope="module")
def model(obs):
    return fit(obs)


@pytest.fixture(scope="module")
def terrain():
    return xwg.sample.terrain((14, 18), sea=True)


@pytest.fixture(scope="module")
def grid(model, terrain):
    return model.wgen.krige(terrain).compute()


def test_gaps_are_filled_and_observations_kept(obs, model):
    sim = model.wgen.simulate(given=obs, realizations=3, rng=1).compute()
    for name in ("tasmin", "tasmax", "pr"):
        assert sim[name].notnull().all()
        assert abs(sim[name] - obs[name]).max() == 0
    assert sim.tasmax.std("realization").where(obs.tasmax.isnull()).mean() > 0.2
    truth = xwg.sample.stations(24, gaps=0, **SUMMER).tasmax.where(obs.tasmax.isnull())
    error = abs(sim.tasmax.mean("realization") - truth).mean()
    assert error < 0.6 * abs(truth - obs.tasmax.mean("time")).mean()


def test_the_field_itself_meets_the_gauges(obs, model):
    """A gauge of another height is another place to the engine, which then writes nothing in."""
    moved = model.assign_coords(elevation=model.elevation + 500, station=np.arange(24))
    sim = moved.wgen.simulate(given=obs, rng=1, ordered=False).compute().isel(realization=0)
    for name in ("tasmax", "pr"):
        found, wanted = (x[name].transpose("station", "time").values for x in (sim, obs))
        assert 0 < np.nanmax(abs(found - wanted)) < 0.02


def test_hindcast_has_the_distribution_that_sequential_simulation_samples():
    """Against the Gaussian conditional on all gauges and days at once."""
    obs = xwg.sample.stations(9, start="2001-06-01", end="2001-07-10", variables=["tasmax"])
    model = fit(obs)
    given = obs.isel(station=slice(1, None), time=slice(10, 22))
    sim = model.wgen.simulate(given=given, realizations=200, rng=1).tasmax.isel(station=0)

    def scores(values, intercept):
        return np.interp(values - intercept, model.tasmax_quantile, model.tasmax_score)

    intercept, slope = model.tasmax_coefficient.transpose("term", "station").values
    position = on_sphere(obs.lat.values, obs.lon.values)
    h = np.kron(cdist(position, position), np.ones((12, 12)))
    lag = np.tile(abs(np.subtract.outer(range(12), range(12))), (9, 9))
    covariance = np.outer(*[np.repeat(slope, 12)] * 2) * sum(
        sill * np.exp(-3 * lag / days)
        for sill, days in zip(
            model.tasmax_basis_sill.values[1], model.tasmax_basis_duration.values[1], strict=True
        )
    )
    for s, a, d in zip(
        *(model[f"tasmax_{k}"].values for k in ("sill", "range", "duration")), strict=True
    ):
        covariance += s * np.exp(-3 * np.hypot(h / (a or 1e-9), lag / d))
    data = scores(given.tasmax.transpose("station", "time").values, intercept[1:, None]).ravel()
    known = 12 + np.flatnonzero(np.isfinite(data))
    weights = np.linalg.solve(covariance[np.ix_(known, known)], covariance[known, :12])
    mean = data[known - 12] @ weights
    variance = np.diag(covariance[:12, :12] - covariance[:12, known] @ weights)
    standard = (scores(sim.values, intercept[0]) - mean) / np.sqrt(variance)
    assert (200 * standard.mean(0) ** 2).sum() < chi2.ppf(0.999, 12)
    assert standard.var() == pytest.approx(1, abs=0.12)

    # With one seed the noise cancels against data of score 0, which shows the mean exactly.
    median = np.interp(0, model.tasmax_score, model.tasmax_quantile)
    flat = 0 * given.tasmax + xr.DataArray(intercept[1:] + median, dims="station")
    flat = given.assign(tasmax=flat.assign_attrs(given.tasmax.attrs))
    base = model.wgen.simulate(given=flat, rng=1).tasmax.isel(station=0, realization=0)
    shift = scores(sim[0].values, intercept[0]) - scores(base.values, intercept[0])
    assert (abs(shift - mean) < 0.05 * np.sqrt(variance)).all()


def test_dry_days_are_censored_in_the_fit():
    """The scores of 60% dry days are unseen, yet their variogram is recovered."""
    obs = xwg.sample.stations(30, start="2001-01-01", end="2001-12-31", variables=["pr"], gaps=0)
    truth, model = xwg.sample.parameters(obs), fit(obs, harmonics=0)
    distance = model.pr_variogram_distance.values[1:]
    expected = 1 - (1 - float(truth.pr_nugget)) * np.exp(-distance / float(truth.pr_range))
    np.testing.assert_allclose(model.pr_variogram_fitted[0, 1:], expected, atol=0.08)
    wet = norm.sf(model.pr_threshold - model.pr_coefficient.sel(term="intercept"))
    assert abs(wet - truth.pr_wet_share).mean() < 0.04


def test_free_simulation_keeps_the_histogram(obs, model):
    sim = model.wgen.simulate(realizations=40, rng=1).compute()
    wet = (obs.pr > 0).sum() / obs.pr.count()
    assert float((sim.pr > 0).mean()) == pytest.approx(float(wet), abs=0.025)
    assert float(sim.pr.mean()) == pytest.approx(float(obs.pr.mean()), rel=0.1)
    assert float(sim.tasmax.std()) == pytest.approx(float(obs.tasmax.std()), rel=0.05)
    together = [xr.corr(x.tasmin, x.tasmax, "time").mean() for x in (sim, obs)]
    assert together[0] > 0.4 * together[1] > 0


def test_values_do_not_depend_on_chunks_period_or_other_cells(obs, grid):
    whole = grid.wgen.simulate(given=obs, realizations=2, rng=1).compute()
    part = grid.isel(lat=slice(3, 9)).wgen.simulate(
        "2001-07-03", "2001-08-20", given=obs, rng=1, chunks={"time": 30, "lon": 10}
    )
    assert_same(whole, part.compute())
    assert (whole.pr.isnull() == grid.elevation.isnull()).all()


def test_lazy_records_stay_lazy_and_give_the_same_weather(obs, grid, terrain, no_compute):
    lazy = obs.chunk(time=40)
    with no_compute():
        model = fit(lazy)
        sim = model.wgen.krige(terrain).wgen.simulate(given=lazy, rng=1)
        model.wgen.krige(terrain, auxiliary=terrain.elevation.chunk(), window="auto")
    assert_same(sim.compute(), grid.wgen.simulate(given=obs, rng=1).compute())


def test_a_saved_model_gives_the_same_weather(obs, model, terrain, tmp_path):
    grid = model.wgen.krige(terrain, auxiliary=terrain, window=30, rank=True).compute()
    grid.to_netcdf(tmp_path / "model.nc")
    again = xr.load_dataset(tmp_path / "model.nc").wgen.simulate(given=obs, rng=1)
    sim = grid.wgen.simulate(given=obs, rng=1).compute()
    assert_same(sim, pickle.loads(pickle.dumps(again)).compute())
    assert list(grid.wgen.krige(terrain).predictor) == ["constant", "height"]


def test_kriging_is_exact_at_stations_and_follows_elevation(obs, model, terrain, grid):
    back = model.wgen.krige(obs.drop_dims("time"))
    np.testing.assert_allclose(back.pr_coefficient, model.pr_coefficient, atol=1e-5)
    error = grid.tasmax_coefficient.sel(term="intercept")
    error = error - xwg.sample.parameters(terrain).tasmax_mean
    assert error.std() < 0.6
    intercepts = model.tasmax_coefficient.sel(term="intercept")
    np.testing.assert_allclose(
        grid.tasmax_regression.sel(term="intercept"),
        np.polyfit(obs.elevation, intercepts, 1)[::-1],
        rtol=1e-4,
    )


@pytest.mark.filterwarnings("ignore:The target lies")
def test_three_stations_give_a_lapse_rate_and_two_a_warning(obs, terrain):
    few = obs[["tasmax"]].isel(station=slice(3))
    model = fit(few)
    slope = model.wgen.krige(terrain).tasmax_regression.sel(term="intercept", predictor="height")
    intercepts = model.tasmax_coefficient.sel(term="intercept")
    assert float(slope) == pytest.approx(np.polyfit(few.elevation, intercepts, 1)[0], rel=1e-4)
    with pytest.warns(UserWarning, match="without elevation: 2 of its stations"):
        flat = fit(few.isel(station=slice(2))).wgen.krige(terrain)
    assert not flat.tasmax_regression.sel(predictor="height").any()


def test_auxiliary_grids_explain_the_chosen_terms(model):
    terrain = xwg.sample.terrain((90, 120))
    grids = {"relief": terrain.elevation, "moist": terrain.elevation * terrain.lon}
    chosen = {"intercept": ["relief"], "network_mean": "moist"}
    grid = model.wgen.krige(
        terrain[{"lat": [5]}], auxiliary=grids, predictors=chosen, window="auto"
    )
    slopes = grid.tasmax_regression.sel(predictor=["relief", "moist"]).values
    lapse = np.polyfit(model.elevation, model.tasmax_coefficient.sel(term="intercept"), 1)[0]
    assert slopes[0, 0] == pytest.approx(lapse, rel=0.1)
    assert slopes[0, 1] == slopes[1, 0] == 0
    noisy = terrain.elevation + np.random.default_rng(0).normal(0, 1000, (90, 120))
    smoothed = model.wgen.krige(terrain[{"lat": [5]}], auxiliary=noisy, window="auto")
    assert 8 <= smoothed.auxiliary0_window < 50  # wide enough for the noise, not for the hills
    ranked = model.wgen.krige(terrain[{"lat": [5]}], auxiliary=grids["relief"], rank=True)
    expected = terrain.elevation.values.ravel().argsort().argsort() / terrain.elevation.size
    np.testing.assert_allclose(ranked.auxiliary0, expected, atol=1e-3)


def test_intervals_cover_gauges_that_were_left_out():
    obs = xwg.sample.stations(60, variables=["tasmin"], gaps=0, **SUMMER)
    kept, held = obs.isel(station=slice(30)), obs.isel(station=slice(30, None))
    model = fit(kept).wgen.krige(held.drop_dims("time")).compute()
    sim, single = dask.compute(
        *(
            model.wgen.simulate(given=kept, realizations=19, rng=1, trend_uncertainty=flag).tasmin
            for flag in (True, False)
        )
    )
    inside = (sim.min("realization") < held.tasmin) & (held.tasmin < sim.max("realization"))
    assert float(inside.mean()) == pytest.approx(0.9, abs=0.05)
    spreads = [x.mean("time").var("realization").mean() for x in (sim, single)]
    assert spreads[0] > 1.2 * spreads[1]


def test_gauges_that_the_fit_never_saw_inform_the_hindcast():
    obs = xwg.sample.stations(50, variables=["tasmax"], gaps=0, **SUMMER)
    model = fit(obs.isel(station=slice(8)))
    sim = model.wgen.simulate(given=obs.isel(station=slice(8, None)), realizations=5, rng=1)
    assert xr.corr(sim.tasmax.mean("realization"), obs.tasmax, "time").mean() > 0.85


def test_many_years_with_harmonics_eofs_and_a_basis_of_ones_own():
    obs = xwg.sample.stations(8, start="2001", end="2004", variables=["tasmax"], calendar="360_day")
    index = xr.DataArray(np.random.default_rng(0).normal(3, 1, obs.sizes["time"]), [obs.time])
    obs["tasmax"] = obs.tasmax.copy(data=(obs.tasmax + 2 * index).transpose(*obs.tasmax.dims))
    model = fit(obs, eofs=2, covariates={"index": index})
    assert list(model.term[-4:]) == ["index", "network_mean", "eof1", "eof2"]
    np.testing.assert_allclose(model.tasmax_coefficient.sel(term="index"), 2, atol=0.3)
    sim = model.wgen.simulate(realizations=4, rng=1).tasmax.compute()
    monthly = [x.groupby("time.month").mean(...) for x in (sim, obs.tasmax)]
    assert abs(monthly[0] - monthly[1]).max() < 1.5
    assert float(sim.std()) == pytest.approx(float(obs.tasmax.std()), rel=0.05)


@pytest.mark.parametrize("options", [{"network_mean": False}, {"network_mean": False, "eofs": 1}])
def test_other_bases_keep_variance_and_correlation(obs, options):
    sim = fit(obs[["tasmax"]], **options).wgen.simulate(realizations=30, rng=1).tasmax.compute()
    for statistic in (lambda x: x, lambda x: (x - x.mean("time")).mean("station")):
        found, wanted = (statistic(x).std("time").mean() for x in (sim, obs.tasmax))
        assert float(found) == pytest.approx(float(wanted), rel=0.15)


def test_wet_days_change_and_totals_stay(model):
    base, wetter = dask.compute(
        *(
            m.wgen.simulate(realizations=20, rng=1).pr
            for m in (model, model.wgen.perturb(wet_days=1.3))
        )
    )
    assert float((wetter > 0).mean() / (base > 0).mean()) == pytest.approx(1.3, abs=0.04)
    assert float(wetter.mean() / base.mean()) == pytest.approx(1, abs=0.04)


def test_spread_changes_about_the_climate(model):
    changed = model.wgen.perturb(spread={"tasmax": 0.001})
    sim = changed.wgen.simulate(rng=1, ordered=False).tasmax
    assert abs(sim - model.tasmax_coefficient.sel(term="intercept")).max() < 0.15


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("case", ["one", "two", "twins", "wet once", "no heights"])
def test_awkward_networks(obs, terrain, case):
    few = obs[["pr", "tasmax"]].isel(station=slice({"one": 1, "two": 2}.get(case, 7)))
    few = few.isel(time=slice(45)).copy(deep=True)
    if case == "twins":
        for name in ("lat", "lon", "elevation"):
            few[name][1] = few[name][0].item()
    if case == "wet once":
        few["pr"] = few.pr.copy(
            data=0 * few.pr.values + (few.time == few.time[9]).broadcast_like(few.pr)
        )
    if case == "no heights":
        few["elevation"][:] = np.nan
    sim = fit(few).wgen.krige(terrain).wgen.simulate(given=few, rng=1).compute()
    assert (sim.pr.isnull() == terrain.elevation.isnull()).all()
    assert sim.pr.max() <= 4 * few.pr.max() + 1e-3
    assert abs(sim.tasmax.mean() - few.tasmax.mean()) < 6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"eofs": 23}, "eofs=23"),
        ({"harmonics": 1.5}, "harmonics=1.5"),
        ({"network_mean": "no"}, "network_mean='no'"),
    ],
)
def test_bad_fit_options(obs, options, message):
    with pytest.raises(ValueError, match=message):
        fit(obs, **options)


def test_bad_krige_options(model, terrain):
    height = terrain.elevation
    for options, message in [
        ({"window": 13}, "auxiliary=terrain"),
        ({"auxiliary": height, "window": -1}, "window=-1"),
        ({"auxiliary": height.values}, "unknown ndarray"),
        ({"auxiliary": height.expand_dims(time=2)}, "two horizontal"),
        ({"auxiliary": height[:2, :2]}, "cover . of the 24"),
        ({"predictors": {"slope": ["height"]}}, "the terms are"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.wgen.krige(terrain, **options)


def test_the_flood_of_september_2013(real_data):
    obs = xr.load_dataset(real_data / "stations/frontrange_rain.nc")
    obs = obs.sel(time=slice("2013-08", "2013-10"))
    terrain = xr.load_dataset(real_data / "terrain/frontrange.nc").thin(6)
    grid = fit(obs).wgen.krige(terrain)
    rain = grid.wgen.simulate(given=obs, realizations=4, rng=1).pr.compute()
    assert float(rain.mean()) == pytest.approx(float(obs.pr.mean()), rel=0.15)
    week = rain.sel(time=slice("2013-09-09", "2013-09-16")).sum("time").mean("realization")
    boulder, south = (week.sel(lat=lat, lon=-105.27, method="nearest") for lat in (40, 38))
    assert boulder > 200 > 2 * south
    dry = obs.pr.max("station") == 0
    assert (rain.sel(time=dry) > 0).mean() < 0.03
