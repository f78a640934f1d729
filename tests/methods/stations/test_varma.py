"""VARMA correlations and their least-squares fit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from xr_weathergen.methods.stations.arrays.varma import Varma, fit_varma, yule_walker
from xr_weathergen.methods.stations.arrays.varma_choice import Record, choose_order, lag_study

PROCESS = Varma(
    ar=np.array([[[1.1, 0.2], [-0.1, 0.9]], [[-0.25, -0.1], [0.15, -0.2]]]),
    ma=np.array([[[0.5, 0.2], [-0.3, 0.4]]]),
    covariance=np.array([[1.0, 0.4], [0.4, 2.0]]),
)


def record_of(process, days, seed):
    z = process.run(np.random.default_rng(seed).standard_normal((days, 2))).T
    z = (z - z.mean(1, keepdims=True)) / z.std(1, keepdims=True)
    limit = np.full(z.shape, -np.inf)
    limit[1] = 0.2
    return Record(np.maximum(z, limit), limit)


def test_a_run_follows_the_defining_equation():
    noise = np.random.default_rng(0).standard_normal((50, 2))
    e = np.r_[np.zeros((2, 2)), noise @ np.linalg.cholesky(PROCESS.covariance).T]
    z = np.zeros_like(e)
    for t in range(2, len(e)):
        z[t] = PROCESS.ar[0] @ z[t - 1] + PROCESS.ar[1] @ z[t - 2] + e[t] - PROCESS.ma[0] @ e[t - 1]
    np.testing.assert_allclose(PROCESS.run(noise), z[2:], atol=1e-10)


def test_correlations_match_a_long_simulation():
    n = 400_000
    z = PROCESS.run(np.random.default_rng(1).standard_normal((n, 2)))
    z /= z.std(0)
    sample = [z[lag:].T @ z[: n - lag] / n for lag in range(8)]
    # Bartlett: the variance of a sample correlation is at most 2 sum(rho^2) / n.
    error = np.sqrt(4 * (PROCESS.correlations(200) ** 2).sum(0).max() / n)
    np.testing.assert_allclose(PROCESS.correlations(7), sample, atol=3 * error)


def test_correlations_match_statsmodels():
    varmax = pytest.importorskip("statsmodels.tsa.statespace.varmax")
    with pytest.warns(Warning, match="identification"):
        peer = varmax.VARMAX(np.zeros((20, 2)), order=(2, 1), trend="n")
    root = np.linalg.cholesky(PROCESS.covariance)[np.tril_indices(2)]
    parameters = np.r_[np.hstack(PROCESS.ar).ravel(), -PROCESS.ma.ravel(), root]
    state = peer.filter(parameters, cov_type="none").predicted_state_cov
    powers = [np.linalg.matrix_power(peer["transition"], lag) for lag in range(8)]
    covariances = np.array([(power @ state[..., 0])[:2, :2] for power in powers])
    sd = np.sqrt(np.diag(covariances[0]))
    np.testing.assert_allclose(PROCESS.correlations(7), covariances / np.outer(sd, sd), atol=1e-9)


def test_exact_correlations_give_back_the_coefficients():
    impulse = np.zeros((2, 400, 2))
    impulse[[0, 1], 0, [0, 1]] = 1
    sd = np.sqrt(sum((PROCESS.run(one) ** 2).sum(0) for one in impulse))
    fitted = fit_varma(PROCESS.correlations(7), 2, 1, ridge=1e-12)
    np.testing.assert_allclose(fitted.ar, PROCESS.ar * sd / sd[:, None], atol=2e-3)
    np.testing.assert_allclose(fitted.ma, PROCESS.ma * sd / sd[:, None], atol=2e-3)
    np.testing.assert_allclose(fitted.covariance, PROCESS.covariance / np.outer(sd, sd), atol=2e-3)


def test_yule_walker_is_exact_for_an_autoregression():
    correlations = Varma(PROCESS.ar, PROCESS.ma[:0], PROCESS.covariance).correlations(9)
    np.testing.assert_allclose(
        yule_walker(correlations, 2).correlations(9), correlations, atol=1e-9
    )


@given(st.integers(0, 10**6), st.integers(1, 3), st.sampled_from([(1, 0), (1, 1), (2, 1), (1, 2)]))
def test_any_numbers_give_a_stationary_invertible_process_that_forgets(seed, k, order):
    rng = np.random.default_rng(seed)
    nonsense = rng.uniform(-1, 1, (5, k, k))
    nonsense[0] = (nonsense[0] + nonsense[0].T) / 2
    np.fill_diagonal(nonsense[0], 1)
    process = fit_varma(nonsense, *order, ridge=1e-3)
    companion = np.eye(k * max(order[1], 1), k=-k)
    companion[:k] = np.hstack(process.ma) if order[1] else 0
    assert np.abs(np.linalg.eigvals(companion)).max() < 1
    noise = rng.standard_normal((process.burn_in + 100, k))
    np.testing.assert_allclose(process.run(noise)[-1], process.run(noise[99:])[-1], atol=1e-5)


@pytest.mark.parametrize(
    ("ar", "ma", "order"), [(0.6, 0.0, (1, 0)), (0.9, 0.6, (1, 1))], ids=["ar", "arma"]
)
def test_the_envelope_check_finds_the_lowest_true_order(ar, ma, order):
    eye = np.eye(2)[None]
    record = record_of(Varma(ar * eye, ma * eye, PROCESS.covariance), 4000, seed=2)
    assert choose_order(record, record.correlations(7))[0] == order


def test_the_lag_study_asks_for_long_lags_only_where_they_help():
    eye = np.eye(2)[None]
    slow = Varma(0.9 * eye, 0.7 * eye, np.eye(2) / (1 + 0.04 / 0.19))
    quick = Varma(0.7 * eye, eye[:0], 0.51 * np.eye(2))
    assert np.diff(lag_study(record_of(slow, 4000, 3), slow, [2, 8])) < 0
    assert np.diff(lag_study(record_of(quick, 4000, 3), quick, [1, 12])) > 0
