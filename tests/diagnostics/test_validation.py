"""validate and cross_validate, as users call them."""

import numpy as np
import pytest
import xarray as xr

import xr_weathergen as xwg
from xr_weathergen.diagnostics.cross_validate import assign_folds


def network(rng=0, start="2001", end="2012", **options):
    return xwg.sample.stations(5, start=start, end=end, rng=rng, **options)


def ensemble(count=3, **options):
    members = [network(rng, gaps=0, **options) for rng in range(1, count + 1)]
    return xr.concat(members, "realization")


def table(sim, obs, **options):
    return sim.wgen.validate(obs, resamples=60, **options).to_dataframe()


@pytest.fixture(scope="module")
def obs():
    return network()


@pytest.fixture(scope="module")
def sim():
    return ensemble()


@pytest.fixture(scope="module")
def scores(sim, obs):
    return table(sim, obs)


def test_the_true_process_scores_as_sampling_theory_says(scores):
    assert list(scores.columns[:5]) == ["observed", "simulated", "error", "noise", "score"]
    assert scores.core.sum() == 33
    # The record and the mean of three members differ by sqrt(1 + 1/3) standard errors.
    assert scores.score[scores.kind == "ordinary"].median() == pytest.approx(
        np.sqrt(4 / 3), abs=0.25
    )


def test_values_match_xarray(scores, obs):
    obs = obs.convert_calendar("noleap")
    expected = {
        "tasmax: monthly mean": obs.tasmax.groupby("time.month").mean(),
        "pr: wet-day share": (obs.pr >= 1).where(obs.pr.notnull()).groupby("time.month").mean(),
        "pr: areal 1-day maximum": obs.pr.mean("station").groupby("time.year").max(),
    }
    for row, cells in expected.items():
        assert scores.observed[row] == pytest.approx(float(cells.mean()), rel=1e-5)


def test_the_simulation_gets_the_observed_gaps(obs):
    own = table(obs.fillna(40.0), obs)
    np.testing.assert_allclose(own.error, 0, atol=1e-4)


def test_each_fault_shows_in_its_own_row(sim, obs, scores):
    warm = table(sim.assign(tasmax=sim.tasmax.copy(data=sim.tasmax + 2)), obs)
    assert (warm.simulated - scores.simulated)["tasmax: monthly mean"] == pytest.approx(2, abs=1e-4)
    assert warm.score["tasmax: monthly mean"] > 3
    assert warm.score["tasmax: daily sd"] == pytest.approx(scores.score["tasmax: daily sd"], 1e-3)

    parts = [sim.isel(station=[i]).roll(realization=i) for i in range(5)]
    apart = table(xr.concat(parts, "station"), obs)
    assert apart.score["tasmin: station correlation"] > 8
    assert apart.score["pr: occurrence correlation"] > 8
    row = "pr: wet-day persistence"
    assert apart.score[row] == pytest.approx(scores.score[row], rel=1e-4)


def test_units_order_and_chunks_do_not_matter(sim, obs, scores):
    other = sim.assign(
        tasmin=(sim.tasmin + 273.15).assign_attrs(units="K"),
        pr=(sim.pr / 86400).assign_attrs(units="kg m-2 s-1"),
    )
    other = other.isel(station=[3, 0, 4, 2, 1]).transpose("station", ...).chunk(time=1000)
    found = table(other, obs.rename(tasmax="TMAX", station="site"))
    np.testing.assert_allclose(found.score, scores.score, rtol=5e-3)


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
def test_other_years_and_calendars(obs, calendar):
    found = network(1, "2013", "2037", gaps=0, calendar=calendar).wgen.validate(obs, resamples=60)
    assert (found.attrs["members"], found.attrs["matched_by"]) == (2, "order of the years")
    assert found.score.notnull().all()
    assert found.score.median() < 1.6


def test_short_members_are_put_end_to_end(obs):
    short = ensemble(4, start="2031", end="2036")
    assert short.wgen.validate(obs, variables="pr").attrs["members"] == 2
    with pytest.warns(UserWarning, match="6 years in all and the record 12"):
        short.isel(realization=0).wgen.validate(obs, variables="pr")


def test_a_part_of_the_period_is_matched_by_date(obs):
    found = obs.sel(time=slice("2003", "2007")).wgen.validate(obs)
    assert found.attrs["years"] == "2003-2007"
    np.testing.assert_allclose(found.error, 0, atol=1e-4)


def test_a_winter_is_not_split_at_new_year(sim):
    winters = network(gaps=0).sel(time=slice("2001-12", "2012-02"))
    winters = winters.sel(time=winters.time.dt.season == "DJF")
    winters["pr"] = winters.pr.copy(data=np.full(winters.pr.shape, 5.0))
    winters["pr"][winters.time.dt.month != 2] = 0
    found = table(sim, winters)
    assert found.observed["pr: longest dry spell"] == 62
    assert np.isfinite(found.score["tasmax: year-to-year sd"])


def test_one_station_for_one_season(sim, obs):
    found = table(sim, obs.isel(station=2).sel(time=slice("2005-06", "2005-08")))
    assert not found.index.str.contains("station|areal").any()
    assert np.isfinite(found.error["tasmin: lag-1 autocorrelation"])
    assert found.noise.isna().all()


def test_every_variable():
    names = ("tasmax", "pr", "rsds", "hurs", "sfcWind")
    obs, sim = (network(rng, end="2005", variables=names, gaps=0) for rng in (0, 1))
    obs["vp"], sim["vp"] = (
        (ds.hurs / 5).drop_attrs().assign_attrs(units="hPa") for ds in (obs, sim)
    )
    found = table(sim, obs)
    assert found.units["vp: monthly mean"] == "kPa"
    assert found.observed["hurs, vp: correlation"] == pytest.approx(1, abs=1e-4)
    assert found.observed["rsds: anomaly on wet days"] < 0
    assert np.isfinite(found.score["sfcWind: year-to-year sd"])


def test_a_grid_is_read_at_the_cells_of_the_stations():
    terrain = xwg.sample.terrain((4, 6))
    values = np.random.default_rng(0).normal(10, 3, (1200, 4, 6)).astype("float32")
    grid = xr.Dataset(
        {"tasmax": (("time", "lat", "lon"), values, {"units": "degC"})},
        {**terrain.coords, "time": xr.date_range("2001", periods=1200)},
    )
    lat = xr.DataArray([44.1, 45.4, 45.95, 48], dims="station")
    lon = xr.DataArray([8.3, 10.9, 9.2, 9], dims="station")
    obs = grid.sel(lat=lat, lon=lon, method="nearest").assign_coords(lat=lat, lon=lon)
    with pytest.warns(UserWarning, match=r"does not reach \(48, 9\)"):
        found = grid.chunk(lat=2, lon=2).wgen.validate(obs)
    assert found.attrs["stations"] == 3
    np.testing.assert_allclose(found.error, 0, atol=1e-3)
    picked = grid.sel(lat=lat[:3], lon=lon[:3], method="nearest")  # keeps the cells' coordinates
    np.testing.assert_allclose(picked.wgen.validate(obs.isel(station=slice(3))).error, 0, atol=1e-3)


def test_refusals(sim, obs):
    far = obs.assign_coords(lat=obs.lat.copy(data=obs.lat - 5))
    for call, message in [
        (lambda: obs.wgen.validate(sim), "simulation comes first"),
        (lambda: sim.wgen.validate(far), "none of the observed places"),
        (lambda: sim.pr.wgen.validate(obs.tasmin), "have no pr"),
        (lambda: sim.wgen.validate(obs, variables=["hurs"]), "'hurs' is not among"),
        (lambda: sim.wgen.validate(obs, resamples=1), "resamples=1"),
        (lambda: obs.wgen.cross_validate(method="richardson"), "cannot krige"),
        (lambda: obs.wgen.cross_validate(method="kleiber", folds=1), "folds=1"),
        (lambda: obs.isel(station=[0, 1]).wgen.cross_validate(method="kleiber"), "three or more"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_folds_keep_neighbours_apart():
    x = np.repeat(np.arange(6) * 100.0, 3) + np.tile([0, 1, 2], 6)
    fold = assign_folds(np.abs(x - x[:, None]), 3)
    assert (np.sort(fold.reshape(6, 3)) == [0, 1, 2]).all()


@pytest.fixture(scope="module")
def dense():
    return xwg.sample.stations(7, start="2001", end="2004", variables=("tasmin", "tasmax"))


def test_cross_validation_cannot_see_the_left_out_station(dense):
    odd = dense.copy(deep=True)
    odd["tasmax"].loc[{"station": "S004"}] += 6
    options = {"method": "kleiber", "folds": 2, "realizations": 2, "daily": False}
    before, after = (ds.wgen.cross_validate(by_station=True, **options) for ds in (dense, odd))
    change = (after.bias - before.bias).sel(statistic="tasmax: monthly mean", station="S004")
    assert float(change) == pytest.approx(-6, abs=1e-3)


def test_inverse_distance_and_the_gain_from_elevation(dense):
    options = {"method": "kleiber", "realizations": 2, "daily": False}
    found = dense.wgen.cross_validate(folds="all", krige={"drift": "elevation"}, **options)
    row = found.sel(statistic="tasmax: monthly mean")
    lat, lon = np.radians(dense.lat.values), np.radians(dense.lon.values)
    cosine = np.outer(np.sin(lat), np.sin(lat))
    cosine += np.outer(np.cos(lat), np.cos(lat)) * np.cos(lon - lon[:, None])
    np.fill_diagonal(cosine, -np.inf)
    weights = 1 / (1 - cosine)
    means = dense.tasmax.groupby("time.month").mean().transpose("month", ...).values
    miss = means @ weights / weights.sum(0) - means
    assert float(row.idw_error) == pytest.approx(np.sqrt(np.mean(miss**2)), rel=2e-3)
    assert row.error < 0.5 * row.idw_error


def test_real_records_against_their_own_earlier_years(real_data):
    knmi = xr.open_dataset(real_data / "stations" / "knmi.nc").isel(station=slice(5)).load()
    early, late = (knmi.sel(time=slice(*years)) for years in (("1996", "2007"), ("2008", "2019")))
    found = table(early[["tasmax", "pr"]], late)
    # Two samples of one climate differ by sqrt(2) standard errors; this one has also warmed.
    assert 1 < found.score.median() < 2


def test_daily_scores_of_a_record_of_summers(dense):
    summers = dense.sel(time=dense.time.dt.month.isin(range(4, 11)))
    options = {"method": "kleiber", "krige": {"drift": "elevation"}, "realizations": 2}
    found = summers.wgen.cross_validate(folds=3, **options).to_dataframe()
    free, given = (found.loc[f"tasmax: daily CRPS{end}"] for end in ("", " given the others"))
    assert given.error < free.error
    assert given.error < given.idw_error
    assert 0 < free.coverage < 1
