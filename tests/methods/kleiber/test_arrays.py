"""The array code behind method="kleiber", against dense and literal formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from xr_weathergen.methods.kleiber.arrays import gap_smoother
from xr_weathergen.methods.kleiber.arrays import kernel_covariance as smoothing
from xr_weathergen.methods.kleiber.arrays.bivariate_matern import (
    BivariateMatern,
    fit_bivariate,
    largest_correlation,
)
from xr_weathergen.methods.kleiber.arrays.local_regression import (
    damped,
    fit_station,
    spectral_radius,
)

SITES = np.random.default_rng(0).uniform(0, 300, (20, 3)) * [1, 1, 0]


def dense(model, sites=SITES):
    return model.covariance(sites, sites).swapaxes(1, 2).reshape(2 * len(sites), -1)


@given(st.integers(1, 3), st.integers(1, 3), st.integers(0, 999))
def test_damping_bounds_every_root_and_leaves_stable_places_alone(lags, count, seed):
    memory = np.random.default_rng(seed).normal(0, 0.6, (lags, count, count, 6))
    safe = damped(memory, 0.9)
    for p in range(6):
        companion = np.eye(lags * count, k=-count)
        companion[:count] = np.hstack(list(safe[..., p]))
        radius = abs(np.linalg.eigvals(companion)).max()
        assert radius == pytest.approx(min(spectral_radius(memory)[p], 0.9))


def test_an_explosive_record_gets_a_stable_fit():
    series = 1.01 ** np.arange(400.0)[None] + np.random.default_rng(0).normal(0, 0.01, 400)
    beta, residual = fit_station(series, np.ones((1, 400)), np.zeros(1), 1)
    assert beta[0, 1] == pytest.approx(0.99)
    assert np.nanmean(residual) == pytest.approx(0, abs=1e-9)


def test_a_tiny_bandwidth_picks_the_nearest_station_with_data():
    residual = np.random.default_rng(1).normal(size=(20, 30))
    residual[residual > 0.3] = np.nan
    far = np.array([[5000.0, -300, 0], *SITES[:2]])
    distance = cdist(far, SITES)[:, :, None] + np.where(np.isnan(residual), np.inf, 0)
    expected = residual[distance.argmin(axis=1), np.arange(30)]
    np.testing.assert_allclose(smoothing.KernelMean(SITES, residual, 1e-3)(far), expected)


def test_the_time_bandwidth_minimises_a_literal_cross_validation():
    day = np.arange(365)
    variance = (2 + np.cos(2 * np.pi * day / 365)) * np.random.default_rng(2).gamma(15, 1, (3, 365))

    def error(bandwidth):
        total = 0
        for d in day:
            weight = np.exp(-np.minimum(abs(day - d), 365 - abs(day - d)) / bandwidth) * (day != d)
            total += ((variance[:, d] - variance @ weight / weight.sum()) ** 2).sum()
        return total

    best = smoothing.time_bandwidth(variance[None], np.full((1, 3, 365), 30))
    assert error(best) < min(error(best * 0.97), error(best / 0.97), error(1), error(100))


@pytest.mark.parametrize("band", [1e9, 0])
def test_the_gap_smoother_equals_dense_conditioning(band, monkeypatch):
    monkeypatch.setattr(gap_smoother, "LARGEST_BAND", band)
    rng, days, period = np.random.default_rng(3), 12, np.arange(12) // 7
    memory, roots = rng.normal(0, 0.3, (2, 2, 2, 3)), rng.normal(size=(2, 6, 9))
    covariance = roots @ roots.swapaxes(1, 2)
    x = np.where(rng.random((days, 2, 3)) < 0.4, np.nan, rng.normal(size=(days, 2, 3)))
    x[4:7] = np.nan
    operator = np.eye(6 * days)
    for lag in (1, 2):
        step = np.einsum("ijp,pq->ipjq", memory[lag - 1], np.eye(3)).reshape(6, 6)
        operator -= np.kron(np.eye(days, k=-lag), step)
    noise = sum(np.kron(np.diag(period == p), covariance[p]) for p in (0, 1))
    seen = np.isfinite(x.ravel())
    response = np.linalg.inv(operator)[seen]
    expected = response.T @ np.linalg.solve(response @ noise @ response.T, x.ravel()[seen])
    found = gap_smoother.weighted_innovations(x, memory, np.linalg.inv(covariance), period)
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-3 if band == 0 else 1e-9)


@given(st.floats(0.2, 3), st.floats(0.2, 3), st.floats(10, 500))
def test_the_bivariate_matern_is_valid_up_to_its_bound(v1, v2, reach):
    ranges, smoothness = np.array([100, reach]), np.array([v1, v2])
    largest = largest_correlation(ranges, smoothness)
    model = BivariateMatern(np.ones(2), np.zeros(2), ranges, smoothness, largest)
    assert np.linalg.eigvalsh(dense(model))[0] > -1e-7


def test_the_bivariate_matern_is_recovered_and_its_waves_match_it():
    known = BivariateMatern(*np.array([[2, 3], [1, 0.7], [80, 110], [0.6, 1.1]]), 0.3)
    sample = dense(known) + np.diag(np.repeat(known.nugget**2, 20))
    fit = fit_bivariate(np.vstack([SITES, SITES]), np.repeat([0, 1], 20), sample, 2)
    for name, value in vars(known).items():
        np.testing.assert_allclose(getattr(fit, name), value, rtol=0.02)
    vectors, root = known.waves()
    cosine = np.cos((SITES[:, None] - SITES) @ vectors.T)
    summed = np.einsum("wik,wjk,abw->ijab", root, root, cosine)
    error = (summed - known.covariance(SITES, SITES)) / np.outer([2, 3], [2, 3])[..., None, None]
    np.testing.assert_allclose(np.einsum("ijaa->ija", error), 0, atol=1e-9)
    assert np.sqrt(np.mean(error**2)) < np.sqrt(0.5 / len(vectors))  # what random waves would give
