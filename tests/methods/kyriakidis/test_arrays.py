"""The array numerics of the "kyriakidis" method, against literal formulas and known parameters."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from scipy.stats import norm, rankdata

from xr_weathergen.methods.kyriakidis.arrays.coregional import (
    Cokriging,
    Coregionalization,
    fit_coregionalization,
)
from xr_weathergen.methods.kyriakidis.arrays.gauge_series import GaugeSeries
from xr_weathergen.methods.kyriakidis.arrays.normal_scores import fit_normal_scores
from xr_weathergen.methods.kyriakidis.arrays.space_time import SpaceTimeField
from xr_weathergen.methods.kyriakidis.arrays.time_basis import fit_trend
from xr_weathergen.methods.kyriakidis.arrays.variogram import (
    LAGS,
    Nested,
    fit_nested,
    sample_variogram,
)
from xr_weathergen.methods.kyriakidis.auxiliary import window_average
from xr_weathergen.numerics.waves import CoregionalField, Noise

# The paper's equation 12, and its coregionalization with the sign that its text gives.
PAPER = Nested(
    np.array([0.3, 0, 0.35, 0.35]), np.array([0, 0, 95, 95.0]), np.array([0.05, 9, 0.05, 2])
)
LASTING = Nested(
    np.array([0.1, 0.2, 0.3, 0.4]), np.array([0, 0, 30, 150.0]), np.array([0.05, 9, 2, 6])
)
LMC = Coregionalization(
    np.array(
        [[[0.01, 0], [0, 0.01]], [[0.56, -0.19], [-0.19, 0.07]], [[0.8, -0.09], [-0.09, 0.12]]]
    ),
    np.array([0, 20.0, 80.0]),
)


def scatter(n, side=200, seed=0):
    return np.random.default_rng(seed).uniform(0, side, (n, 2))


def lagged(model, points, lags=5):
    return np.array([model.covariance(cdist(points, points), lag) for lag in range(lags)])


def dense(model, points, n_days):
    blocks = lagged(model, points, n_days)
    return np.block([[blocks[abs(i - j)] for j in range(n_days)] for i in range(n_days)])


def lmc_matrix(a, b):
    h = cdist(a, b)
    shapes = h == 0, np.exp(-3 * (h / 20) ** 2), np.exp(-3 * h / 80)
    return sum(np.kron(shape, sill) for shape, sill in zip(shapes, LMC.sills, strict=True))


def semivariance(model, distance, lag):
    return model.sill.sum() - model.covariance(distance, lag)


def cross_semivariance(model, h):
    shapes = [0 * h, np.exp(-3 * (h / model.ranges[1]) ** 2), np.exp(-3 * h / model.ranges[2])]
    return np.einsum("sh,sij->hij", 1 - np.array(shapes), model.sills)


def test_nested_model_is_equation_12_with_practical_ranges():
    expected = 0.3 + 0.35 + 0.35 * (1 - np.exp(-3 * np.hypot(40 / 95, 1 / 2)))
    assert semivariance(PAPER, 40, 1) == pytest.approx(expected)
    assert semivariance(PAPER, 0, 0) == pytest.approx(0)


def test_sample_variogram_equals_a_loop_over_pairs():
    rng = np.random.default_rng(1)
    x = np.where(rng.random((30, 6)) < 0.2, np.nan, rng.normal(size=(30, 6)))
    sample = sample_variogram(x, scatter(6))
    for row, lag in enumerate(LAGS):
        halves = (x[: 30 - lag, :, None] - x[lag:, None, :]) ** 2 / 2
        same = np.eye(6, dtype=bool)
        assert sample.semivariance[row, 0] == pytest.approx(np.nanmean(halves[:, same]))
        total = np.nansum(sample.semivariance[row, 1:] * sample.pairs[row, 1:])
        assert total == pytest.approx(np.nansum(halves[:, ~same]))


@pytest.mark.parametrize("model", [PAPER, LASTING])
def test_wave_field_has_the_model_covariance(model):
    points = np.array([[0, 0], [2, 0], [0, 10], [25, 25], [-90, 40.0]])
    fields = np.array(
        [
            SpaceTimeField(model, Noise(1, r, "x"), 0, 500).at(points, np.arange(5))
            for r in range(30)
        ]
    )
    for lag in range(4):
        found = np.einsum("rti,rtj->ij", fields[:, : 500 - lag], fields[:, lag:]) / 30 / (500 - lag)
        # 15,000 days, about half of them independent: a standard error of at most 0.016.
        np.testing.assert_allclose(found, lagged(model, points)[lag], atol=0.05)


@pytest.mark.parametrize("centred", [False, True])
def test_fit_recovers_a_known_variogram(centred):
    points = scatter(60)
    x = SpaceTimeField(LASTING, Noise(2, 0, "x"), 0, 3000).at(points, np.arange(60))
    x -= centred * x.mean(1, keepdims=True)
    fitted = fit_nested(sample_variogram(x, points), centred=centred)
    h, t = np.array([10, 30, 80, 0, 0, 30]), np.array([0, 0, 0, 1, 4, 1])
    np.testing.assert_allclose(semivariance(fitted, h, t), semivariance(LASTING, h, t), atol=0.04)


def test_cokriging_solves_equation_10():
    points, targets = scatter(15, 80), scatter(4, 80, seed=1)
    values = np.random.default_rng(0).normal(size=(15, 2))
    cokriging = Cokriging(LMC, points)
    weights = cokriging.weights(values)
    literal = np.linalg.solve(lmc_matrix(points, points), lmc_matrix(points, targets)).T
    np.testing.assert_allclose(cokriging.predict(weights, targets).ravel(), literal @ values.flat)
    np.testing.assert_allclose(cokriging.predict(weights, points), values)


def test_coregional_field_has_the_model_covariance():
    points = np.array([[0, 0], [8, 0], [0, 30.0]])
    draws = [
        CoregionalField(LMC.sills, LMC.ranges, Noise(1, r, "x")).at(points, np.arange(3))
        for r in range(1500)
    ]
    expected = lmc_matrix(points, points)
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    error = (np.cov(np.reshape(draws, (1500, 6)).T) - expected) / scale
    assert abs(error).max() < 3.5 * np.sqrt(2 / 1500)


def test_fitted_coregionalization_recovers_the_papers():
    points = scatter(400, 400)
    root = np.linalg.cholesky(lmc_matrix(points, points))
    values = (root @ np.random.default_rng(0).normal(size=800)).reshape(-1, 2)
    fitted = fit_coregionalization(points, values)
    h = np.array([15.0, 40, 100])
    np.testing.assert_allclose(cross_semivariance(fitted, h), cross_semivariance(LMC, h), rtol=0.3)


@given(st.integers(1, 12), st.integers(1, 3), st.integers(0, 99))
def test_any_fitted_coregionalization_is_valid(n, size, seed):
    rng = np.random.default_rng(seed)
    points = rng.integers(0, 4, (n, 2)) * 10.0  # with twins
    values = rng.integers(-1, 2, (n, size)) * 10.0 ** rng.integers(-2, 3, size)
    model = fit_coregionalization(points, values)
    assert np.linalg.eigvalsh(model.sills).min() > -1e-9
    cokriging = Cokriging(model, points)
    assert np.isfinite(cokriging.predict(cokriging.weights(values), points + 1)).all()


def test_normal_scores_follow_middle_ranks_and_censor_the_floor():
    rng = np.random.default_rng(0)
    rain = np.where(rng.random(5000) < 0.61, 0, np.ceil(rng.gamma(0.7, 15, 5000)))
    scores = fit_normal_scores(rain, 0.0)
    wet = rain > 0
    assert scores.threshold == pytest.approx(norm.ppf(1 - wet.mean()))
    expected = norm.ppf((rankdata(rain) - 0.5) / 5000)
    np.testing.assert_allclose(scores.forward(rain)[wet], expected[wet], atol=0.02)
    back = scores.backward(norm.ppf((np.arange(5000) + 0.5) / 5000))
    assert (back == 0).sum() == (~wet).sum()
    assert back.mean() == pytest.approx(rain.mean(), rel=0.02)


@given(st.lists(st.integers(0, 500), min_size=1, max_size=40), st.sampled_from([None, 0.0]))
def test_normal_scores_invert(tenths, floor):
    values = np.array(tenths) / 10
    scores = fit_normal_scores(values, floor)
    np.testing.assert_allclose(scores.backward(scores.forward(values)), values, atol=1e-3)
    assert (np.diff(scores.backward(np.linspace(-8, 8, 99))) >= 0).all()


def test_trend_is_least_squares_on_the_network_mean():
    z = np.random.default_rng(0).gamma(1, 5, (92, 1)) * np.linspace(0.5, 2, 7)
    z += np.random.default_rng(1).normal(size=z.shape)
    trend = fit_trend(z, np.ones((92, 1)), True, 1)
    mean = z.mean(1)
    slope, intercept = np.polyfit(mean, z, 1)
    np.testing.assert_allclose(trend.coefficients[0], z.mean(0), atol=1e-4)
    np.testing.assert_allclose(trend.coefficients[1], slope, atol=1e-4)
    pattern = np.linalg.svd(z - intercept - np.outer(mean, slope))[2][0]
    assert abs(np.corrcoef(trend.coefficients[2], pattern)[0, 1]) > 0.9999


def test_network_mean_does_not_jump_when_the_cold_stations_drop_out():
    signal = np.random.default_rng(0).normal(size=200)
    z = signal[:, None] + np.arange(6) * 4.0
    z[100:, :3] = np.nan
    trend = fit_trend(z, np.ones((200, 1)), True, 0)
    np.testing.assert_allclose(trend.series[:, 0], signal - signal.mean(), atol=0.01)


def test_filling_and_kriging_agree_with_the_full_system():
    points, n_days = scatter(8, 80), 21
    covariance, process = dense(PAPER, points, n_days), GaugeSeries(lagged(PAPER, points))
    rng = np.random.default_rng(0)
    x = np.linalg.cholesky(covariance) @ rng.normal(size=8 * n_days)
    gap = rng.random((n_days, 8)) < 0.3
    gap[10], gap[:3], gap[-3:] = True, False, False
    m = gap.ravel()
    dual = np.linalg.solve(covariance[~m][:, ~m], x[~m])
    filled = process.fill(np.where(gap, np.nan, x.reshape(gap.shape)))
    np.testing.assert_allclose(filled[gap], covariance[m][:, ~m] @ dual, atol=0.01)

    h = cdist([[40, 40]], points)[0]
    estimate = (process.dual_weights(filled)[9] * PAPER.covariance(h, np.arange(3)[:, None])).sum()
    exact = PAPER.covariance(h, abs(np.arange(n_days) - 9)[:, None]).ravel()[~m] @ dual
    assert estimate == pytest.approx(exact, abs=0.01)


def test_gibbs_draws_of_dry_gauges_match_rejection_sampling():
    model = Nested(np.array([0.2, 0.8]), np.array([0, 200.0]), np.array([0.05, 0.05]))
    covariance = lagged(model, scatter(4, 40))
    rng = np.random.default_rng(0)
    draws = rng.multivariate_normal(np.zeros(4), covariance[0], 40_000)
    kept = draws[(draws[:, :3] < -0.3).all(1)]
    upper = np.tile([-0.3, -0.3, -0.3, np.inf], (8000, 1))
    found = GaugeSeries(covariance).sample(np.zeros(upper.shape), upper, 15, rng)
    assert (found <= upper + 1e-6).all()
    np.testing.assert_allclose(found.mean(0), kept.mean(0), atol=0.04)
    np.testing.assert_allclose(np.cov(found.T), np.cov(kept.T), atol=0.04)


def test_window_average_is_the_mean_of_the_valid_cells_in_the_window():
    values = np.random.default_rng(0).normal(size=(20, 30))
    values[9, 9] = np.nan
    smooth = window_average(values, np.array([2.0, 1.0]), 13)
    assert smooth[10, 10] == pytest.approx(np.nanmean(values[7:14, 4:17]))
    assert smooth[0, 0] == pytest.approx(values[:4, :7].mean())
    assert np.isnan(smooth[9, 9])
