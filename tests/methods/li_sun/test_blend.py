"""The anchors and the bandwidth of the blend, on synthetic fields."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.spatial.distance import cdist, pdist

import xr_weathergen as xwg
from xr_weathergen.methods.li_sun.arrays import bandwidth
from xr_weathergen.methods.li_sun.arrays.covariance import Sites
from xr_weathergen.methods.li_sun.arrays.independent import Design, Sample

NS = "nonstationary_matern"
# A known exponential correlation, exp(-d / 0.1), leaves only the sd to be fitted.
KNOWN = {"mean": 0, "nugget": 0, "smoothness": 0.5, "range": 0.1 * 2**0.5, "replicates": "run"}
POINTS = np.vstack([[0, 0], [1, 1], np.random.default_rng(0).random((118, 2))])
X, Y = POINTS.T
CORRELATION = np.exp(-cdist(POINTS, POINTS) / 0.1)


def field(sd, runs=100):
    noise = np.random.default_rng(1).standard_normal((runs, len(X)))
    values = sd * (noise @ np.linalg.cholesky(CORRELATION).T)
    return xr.DataArray(values, {"x": ("point", X), "y": ("point", Y)}, ("run", "point"), "z")


def fit(runs, **options):
    return runs.wgen.fit_covariance(NS, **KNOWN, **options)


OWN = np.array([[0.2, 0.3], [0.8, 0.2], [0.5, 0.8]])
BOX = (X * 3).astype(int).clip(0, 2) + 3 * (Y >= 0.5)


@pytest.mark.parametrize(
    ("options", "anchor"),
    [
        ({"regions": (3, 2)}, [[x / 6, y / 4] for y in (1, 3) for x in (1, 3, 5)]),
        ({"regions": (3, 2), "anchors": "centroid"}, [POINTS[k == BOX].mean(0) for k in range(6)]),
        ({"anchors": {"x": OWN[:, 0], "y": OWN[:, 1]}}, OWN),
    ],
)
def test_maps_are_equations_2_5_and_4_3_with_the_papers_bandwidth(options, anchor):
    model, anchor = fit(field(2 + X + Y**2), **options), np.array(anchor)
    np.testing.assert_allclose(model.z_anchor, anchor)
    h = (pdist(anchor).min() / 2) ** 2
    kernel = np.exp(-(cdist(POINTS, anchor) ** 2) / (2 * h))
    rise = ((POINTS[:, None] - anchor) * model.z_sd_slope.values).sum(-1)
    expected = (kernel * (model.z_sd_intercept.values + rise)).sum(1) / kernel.sum(1)
    np.testing.assert_allclose(model.z_sd, expected, rtol=1e-5)
    assert abs(model.z_sd / (2 + X + Y**2) - 1).mean() < 0.04


def test_each_place_belongs_to_its_nearest_anchor():
    sd = np.array([1.0, 2, 4])[cdist(POINTS, OWN).argmin(1)]
    anchors = xr.Dataset(coords={"x": ("anchor", OWN[:, 0]), "y": ("anchor", OWN[:, 1])})
    model = fit(field(sd), anchors=anchors, order=0, bandwidth=0)
    # 100 runs at 30 places or more: a standard error of at most 1.3%.
    np.testing.assert_allclose(model.z_sd, sd, rtol=0.05)


def test_anchors_on_the_earth_survive_a_lazy_fit_and_a_file(no_compute, tmp_path):
    runs = field(1 + X, 20).rename(x="lon", y="lat")
    runs = runs.assign_coords(lon=runs.lon - 0.5, lat=runs.lat + 45)
    options = {"anchors": {"lat": 45.5, "lon": [359.75, 0.25]}, "vary": "sd", "bandwidth": "cv"}
    with no_compute():
        lazy = runs.chunk().wgen.fit_covariance(NS, replicates="run", **options)
    lazy.wgen.save(tmp_path / "model.nc", progress=False)
    model = xr.load_dataset(tmp_path / "model.nc")
    np.testing.assert_allclose(model.z_anchor, [[0.25, 0.5], [0.75, 0.5]], atol=1e-6)
    np.testing.assert_allclose(
        model.wgen.krige(runs.coords.to_dataset()).z_sd, model.z_sd, rtol=1e-6
    )
    assert model.wgen.krige(xwg.sample.terrain((2, 2))).z_sd.notnull().all()


def test_cross_validation_keeps_a_step_sharp_and_smooths_noise_away():
    options = {"regions": (4, 2), "order": 0, "bandwidth": "cv"}
    step, flat = fit(field(1 + 2 * (X > 0.5)), **options), fit(field(1, runs=5), **options)
    assert step.z_bandwidth < 0.2 < 0.7 < flat.z_bandwidth
    assert step.z_bandwidth == step.z_trial_bandwidth[int(step.z_trial_score.argmin("trial"))]


def test_the_score_is_the_kriging_density_of_places_that_the_fit_left_out(monkeypatch):
    """With one region and known parameters, every fold has the true covariance."""
    values, seen, estimate = field(1, 3).values, [], bandwidth.estimate
    sample = Sample(Sites(np.c_[POINTS, 0 * X], "plane"), POINTS, values, np.zeros(120, int))
    design = Design((1, 1), fixed={0: 1, 1: KNOWN["range"], 4: 0, 5: 0.5})

    def spy(part, *rest):
        seen.append(np.isin(X, part.unit[:, 0]))
        return estimate(part, *rest)

    monkeypatch.setattr(bandwidth, "estimate", spy)
    scores = bandwidth.cross_validate(sample, np.array([[0.5, 0.5]]), design)
    assert (np.sum(seen, axis=0) == 4).all()
    total = 0
    for kept in seen:
        weights = np.linalg.solve(CORRELATION[kept][:, kept], CORRELATION[kept][:, ~kept])
        error = CORRELATION[~kept][:, ~kept] - CORRELATION[~kept][:, kept] @ weights
        misses = values[:, ~kept] - values[:, kept] @ weights
        total -= stats.multivariate_normal(cov=error).logpdf(misses).sum()
    np.testing.assert_allclose(scores, total / values.size, rtol=1e-4)


def test_an_anchor_that_no_place_is_near_warns():
    with pytest.warns(UserWarning, match=r"anchors \[2\]"):
        model = fit(field(1, 5), anchors={"x": [0.2, 0.8, 9], "y": 0.5})
    assert model.z_sd_intercept.isnull().values.tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"anchors": "middle"}, "anchors='middle'"),
        ({"anchors": [(0.2, 0.3)]}, "anchors is a list"),
        ({"anchors": {"x": [0.2, 0.2], "y": 0.5}}, "none twice"),
        ({"anchors": {"x": [0.2, np.nan], "y": 0.5}}, "no NaN"),
        ({"anchors": {"x": [0.2, 0.8]}}, "no numeric 'y'"),
        ({"anchors": {"x": [0.2, 0.8], "y": [0, 1, 2]}}, "equally many"),
        ({"anchors": {"x": [0.2, 0.8], "y": 0.5}, "regions": 2}, "Leave regions= out"),
        ({"bandwidth": "auto"}, "bandwidth='auto'.*'cv'"),
    ],
)
def test_bad_anchors_and_bandwidths_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fit(field(1, 2), **options)
