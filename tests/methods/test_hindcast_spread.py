"""What the hindcasts of "kleiber" and "kyriakidis" do away from the gauges, on synthetic data."""

import numpy as np
import pytest
import xarray as xr

import xr_weathergen as xwg
from xr_weathergen.methods.kyriakidis.arrays.nugget import NuggetLattice, nugget_spacing

pytestmark = pytest.mark.filterwarnings("ignore:The (target lies|records have)")

SUMMER = {"start": "2001-06-01", "end": "2001-08-31", "variables": ["pr", "tasmax"]}


@pytest.mark.parametrize("climate", [False, True])
def test_kleibers_members_differ_by_the_error_of_the_kriged_climate(climate):
    """Without elevation as drift, the mean at a new place is wrong by degrees."""
    obs = xwg.sample.stations(60, start="2018", variables=["tasmax"], gaps=0)
    kept, held = obs.isel(station=slice(30)), obs.isel(station=slice(30, None))
    model = kept.wgen.fit(method="kleiber").wgen.krige(obs.drop_dims("time"), climate=climate)
    june = {"time": "2020-06"}
    means = model.wgen.simulate(given=kept.sel(june), realizations=30, rng=1).tasmax.mean("time")
    means = means.compute()
    error = (means.mean("realization") - held.tasmax.sel(june).mean("time")) ** 2
    assert error.mean() > 2
    # Thirty correlated errors, against a variance that was estimated from thirty others.
    assert 0.4 < error.mean() / means.var("realization")[30:].mean() < 2.5
    free = model.wgen.simulate("2020-06", "2020-06", realizations=30, rng=1).tasmax.mean("time")
    earlier = model.wgen.simulate("2020-06", "2020-06", given=kept.sel(time="2018-01"), rng=1)
    assert abs(earlier.tasmax.mean("time") - free)[0, :30].max() < 0.02


def test_the_nugget_lattice_keeps_the_variance_and_fades_between_the_closest_gauges():
    size = nugget_spacing(np.c_[np.arange(12) * 6.0, np.zeros(12)])
    start = np.random.default_rng(0).uniform(-500, 500, (200, 2))
    points = np.vstack([start + np.array([apart, 0]) for apart in (0, 0.5, 6, 0)])
    lattice = NuggetLattice.around(
        points, np.arange(800, dtype=np.uint64), np.arange(800) >= 600, size
    )
    covariance = (lattice.weights @ lattice.weights.T).toarray()
    np.testing.assert_allclose(covariance.diagonal(), 1, atol=1e-5)
    assert covariance.diagonal(200)[:200].min() > 0.95
    assert covariance.diagonal(400)[:200].mean() < 0.08
    assert not covariance.diagonal(600).any()


def test_kyriakidis_maps_have_no_speckle():
    obs = xwg.sample.stations(24, **SUMMER)
    model = obs.wgen.fit(method="kyriakidis")
    model["tasmax_sill"] = model.tasmax_sill.copy(data=[0.5, 0.5, 0, 0])
    lon = float(obs.lon.mean()) + np.r_[0, 0.002, 1]
    cells = xr.Dataset(coords={"lat": [float(obs.lat.mean())], "lon": lon})
    sim = model.wgen.krige(cells).wgen.simulate(given=obs, rng=1).tasmax.squeeze().compute()
    near, far = (float((sim[:, 0] - sim[:, k]).std()) for k in (1, 2))
    assert near < 0.1 * far


@pytest.mark.parametrize("days", [5, 80])
def test_gaps_are_filled_at_a_gauge_that_is_always_dry_or_hardly_seen(days):
    obs = xwg.sample.stations(12, **SUMMER).copy(deep=True)
    obs.pr[:, 3] = np.where(np.arange(92) < days, 0, np.nan)
    sim = obs.wgen.fit(method="kyriakidis").wgen.simulate(given=obs, realizations=4, rng=1)
    pr = sim.pr.compute()
    assert pr.notnull().all()
    assert abs(pr - obs.pr).max() == 0
    assert pr.isel(station=3).mean() < 2 * obs.pr.mean()


def test_a_dry_gauge_is_fitted_as_dry():
    obs = xwg.sample.stations(12, **SUMMER).copy(deep=True)
    obs.pr[:, 3] = 0.0
    sim = obs.wgen.fit(method="kyriakidis").wgen.simulate(realizations=10, rng=1).pr.compute()
    assert sim.isel(station=3).mean(skipna=False) < 0.15 * obs.pr.mean()


def test_kyriakidis_refuses_a_large_network_before_any_work(no_compute):
    obs = xwg.sample.stations(1001, start="2001-06", end="2001-06", variables=["tasmax"])
    with no_compute():
        with pytest.raises(ValueError, match="at most 1,000 places, and the record has 1,001"):
            obs.chunk().wgen.fit(method="kyriakidis")
        with pytest.raises(ValueError, match="22 terms at 500 places"):
            obs.isel(station=slice(500)).chunk().wgen.fit(method="kyriakidis", eofs=20)
    model = obs.isel(station=slice(8)).wgen.fit(method="kyriakidis")
    with pytest.raises(ValueError, match="given= has 1,001"):
        model.wgen.simulate(given=obs.fillna(20), rng=1).compute()
