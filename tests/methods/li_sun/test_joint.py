"""Refitting a nonstationary field by the likelihood of its blended maps, on synthetic fields."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.spatial.distance import cdist

import xr_weathergen  # noqa: F401
from xr_weathergen.methods.li_sun.arrays.covariance import Sites, covariance
from xr_weathergen.methods.li_sun.arrays.maps import from_reported

NS = "nonstationary_matern"
POINTS = np.random.default_rng(0).random((48, 2))
X = POINTS[:, 0]


def field(matrix, count):
    values = np.random.default_rng(1).standard_normal((count, 48)) @ np.linalg.cholesky(matrix).T
    coords = {"x": ("point", X), "y": ("point", POINTS[:, 1])}
    return xr.DataArray(values, coords, ("run", "point"), name="z")


def exact(*maps):
    reported = np.column_stack(np.broadcast_arrays(*maps, X)[:6]).astype(float)
    return covariance(from_reported(reported), Sites(np.c_[POINTS, 0 * X], "plane"))


def fitted(model):
    names = ["sd", "range_major", "range_minor", "angle", "nugget", "smoothness"]
    return exact(*(model[f"z_{name}"].values for name in names))


def semivariance(matrix):
    return matrix.diagonal().mean() - matrix.mean()


def test_a_field_that_moves_as_one_is_not_made_rough():
    """One pattern holds nine tenths of the variance, and the rest is rougher in the east."""
    local = np.exp(-cdist(POINTS, POINTS) / 0.1) * np.outer(0.5 + X, 0.5 + X)
    runs = field(9 + local, 500)
    auto = runs.wgen.fit_covariance(NS, replicates="run")
    paper = runs.wgen.fit_covariance(NS, replicates="run", likelihood="independent")
    assert (auto.z_joint, paper.z_joint) == (1, 0)
    ours, theirs = (semivariance(fitted(m)) / semivariance(local) for m in (auto, paper))
    assert 0.8 < ours < 0.75 * theirs
    assert auto.z_stationarity_statistic == paper.z_stationarity_statistic


@pytest.mark.filterwarnings("ignore:.*from their neighbours")
def test_daily_temperature_in_the_alps_keeps_its_variogram(real_data):
    obs = xr.load_dataset(real_data / "stations" / "trentino.nc").tasmax.sel(time="1992")
    obs = obs.dropna("station")
    anomalies = obs.groupby("time.month") - obs.groupby("time.month").mean()
    model = anomalies.wgen.fit_covariance(NS, replicates="time")
    draws = model.wgen.simulate(realizations=500, rng=1).tasmax
    ratio = draws.var("station").mean() / anomalies.var("station").mean()
    assert float(ratio) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(
    "options",
    [{}, {"order": 0}, {"vary": ("sd", "angle")}, {"vary": ("sd", "range", "nugget")}],
    ids=str,
)
def test_the_joint_likelihood_is_that_of_the_maps_and_beats_the_papers(options):
    runs = field(exact(1 + X, 0.5, 0.25, 20 + 40 * X, 0.2, 1), 200)
    options = {"replicates": "run", "mean": 0, "regions": (2, 1), **options}
    joint = runs.wgen.fit_covariance(NS, likelihood="joint", **options)
    auto = runs.wgen.fit_covariance(NS, **options)
    ours, theirs = (
        stats.multivariate_normal(cov=fitted(m)).logpdf(runs.values).sum() for m in (joint, auto)
    )
    assert auto.z_joint == 0
    assert float(joint.z_log_likelihood) == pytest.approx(ours, abs=0.5)
    assert ours > theirs
    assert abs(joint.z_sd / (1 + X) - 1).mean() < 0.08
    assert ((joint.z_sd_intercept_se > 0.01) & (joint.z_sd_intercept_se < 0.3)).all()


def test_unknown_options_are_refused_with_the_known_ones():
    runs = field(np.eye(48), 2)
    model = runs.wgen.fit_covariance(replicates="run")
    with pytest.raises(ValueError, match=r"no option 'region'.*regions, order"):
        runs.wgen.fit_covariance(NS, region=2)
    with pytest.raises(ValueError, match="no option 'drift'"):
        model.wgen.krige(runs, drift="elevation")
    with pytest.raises(ValueError, match="no option 'seed'"):
        model.wgen.simulate(seed=1)
    with pytest.raises(ValueError, match="likelihood='full'"):
        runs.wgen.fit_covariance(NS, replicates="run", likelihood="full")
    with pytest.raises(ValueError, match="at most 36 regions"):
        runs.wgen.fit_covariance(NS, replicates="run", likelihood="joint", regions=7)
