"""The Matern function and kriging, against closed forms and peer libraries."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy.spatial.distance import cdist

from xr_weathergen.numerics.kriging import fit_field
from xr_weathergen.numerics.matern import matern, matern_matrix


def scatter(n, seed=0):
    return np.random.default_rng(seed).uniform(0, 300, (n, 3)) * [1, 1, 0]


def draw(position, columns, seed=1, range=40, smoothness=1.0, nugget=0.2):
    correlation = (1 - nugget) * matern(cdist(position, position), range, smoothness)
    root = np.linalg.cholesky(correlation + nugget * np.eye(len(position)))
    return root @ np.random.default_rng(seed).standard_normal((len(position), columns))


def test_matern_has_its_closed_forms():
    x = np.array([0, 1e-200, 1e-6, 0.3, 2, 30, 1e9])
    np.testing.assert_allclose(matern(7 * x, 7, 0.5), np.exp(-x), atol=1e-12)
    np.testing.assert_allclose(matern(7 * x, 7, 2.5), (1 + x + x**2 / 3) * np.exp(-x), atol=1e-12)


@given(st.floats(0.1, 10), st.floats(-2, 4))
def test_the_table_equals_the_function(smoothness, log_range):
    a = scatter(12)
    exact = matern(cdist(a, a[:7]), 10**log_range, smoothness)
    np.testing.assert_allclose(matern_matrix(a, a[:7], 10**log_range, smoothness), exact, atol=2e-9)


@pytest.mark.parametrize("with_drift", [False, True])
def test_kriging_equals_pykrige(with_drift):
    from pykrige import UniversalKriging

    position = scatter(40)
    target = np.vstack([scatter(30, 5), position[:3]])
    height, target_height = (2000 + 500 * np.sin(p[:, 0] / 30) for p in (position, target))
    values = 2 * draw(position, 1)[:, 0] - 0.006 * height
    peer = UniversalKriging(
        *position.T[:2],
        values,
        variogram_model="custom",
        variogram_parameters=[],
        variogram_function=lambda _, d: 4 - 3.2 * (1 + d / 25) * np.exp(-d / 25),
        drift_terms=["specified"] * with_drift,
        specified_drift=[height] * with_drift,
    )
    mean, variance = peer.execute(
        "points", *target.T[:2], specified_drift_arrays=[target_height] * with_drift
    )
    drift = height if with_drift else None
    field = fit_field(position, values, drift, range=25, smoothness=1.5, nugget=0.2, sill=4)
    ours, sd = field.predict(target, target_height)
    np.testing.assert_allclose(ours, mean, atol=1e-7)
    np.testing.assert_allclose(sd**2, variance, atol=1e-7)
    assert (sd[-3:] == 0).all()


def test_the_fit_maximises_a_literal_likelihood():
    position = scatter(45)
    values, distance = 3 + 2 * draw(position, 1, seed=4)[:, 0], cdist(position, position)

    def cost(x):
        mean, sill, range, smoothness, nugget = x
        covariance = sill * (
            (1 - nugget) * matern(distance, range, smoothness) + nugget * np.eye(45)
        )
        return -stats.multivariate_normal.logpdf(values - mean, cov=covariance)

    field = fit_field(position, values)
    bounds = [(0, 6), (0.5, 30), (5, 300), (0.25, 3), (1e-3, 0.99)]
    best = optimize.minimize(cost, [3, 4, 40, 1, 0.2], bounds=bounds, method="SLSQP")
    assert cost([field.trend[0], field.sill, *field.parameters.values()]) < best.fun + 0.02


@pytest.mark.parametrize(("n", "columns"), [(400, 100), (1300, 20)])
def test_known_parameters_are_recovered(n, columns):
    # The network is many ranges wide, or fitting each column's mean would shorten the range.
    position = 2 * scatter(n)
    root = np.linalg.cholesky(0.8 * np.exp(-cdist(position, position) / 40) + 0.2 * np.eye(n))
    values = 3 * root @ np.random.default_rng(2).standard_normal((n, columns))
    field = fit_field(position, values, smoothness=0.5)
    assert field.range == pytest.approx(40, rel=0.15)
    assert field.nugget == pytest.approx(0.2, abs=0.03)
    assert field.sill.mean() == pytest.approx(9, rel=0.1)


def test_leave_one_out_equals_refitting():
    position = scatter(20)
    values, drift = draw(position, 2), position[:, :1] ** 2
    values[4, 0] = np.nan
    field = fit_field(position, values, drift)
    mean, sd = field.leave_one_out()
    assert np.isnan(mean[4]).all()
    for i in (0, 11):
        rest = np.arange(20) != i
        other = fit_field(
            position[rest], values[rest], drift[rest], sill=field.sill, **field.parameters
        )
        expected = np.squeeze(other.predict(position[[i]], drift[[i]]))
        np.testing.assert_allclose([mean[i], sd[i]], expected, atol=1e-8)


@given(st.integers(1, 12), st.integers(0, 1000), st.booleans())
def test_small_networks_are_exact_at_stations_and_finite_elsewhere(n, seed, constant):
    position = scatter(n, seed)
    values = np.full(n, 7.0) if constant else draw(position, 1, seed)[:, 0]
    twice = [*range(n), 0]
    field = fit_field(position[twice], values[twice], position[twice, 0])
    mean, sd = field.predict(position, position[:, 0])
    np.testing.assert_allclose(mean, values, atol=1e-7)
    np.testing.assert_allclose(sd, 0, atol=1e-4)
    assert np.isfinite(field.predict(scatter(5, 2000), np.arange(5.0))).all()


def test_no_station_gives_nan():
    field = fit_field(scatter(3), np.full(3, np.nan))
    assert np.isnan(field.predict(scatter(2))).all()
    assert np.isnan(field.leave_one_out()).all()


@pytest.mark.parametrize("nugget", [0.01, 0.3, 1.0])
def test_rounding_and_other_cells_do_not_matter(nugget):
    position, target = scatter(30), scatter(5000, 3)
    values = draw(position, 1, nugget=nugget)[:, 0]
    whole = np.array(fit_field(position, values).predict(target))
    kelvin = np.array(fit_field(position, np.round(values + 273.15, 6)).predict(target[4000::7]))
    np.testing.assert_allclose(kelvin - [[273.15], [0]], whole[:, 4000::7], atol=2e-5)
