"""The arrays behind field models, against literal formulas. All data are synthetic."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from scipy.optimize import approx_fprime

from xr_weathergen.cf.geometry import on_sphere
from xr_weathergen.methods.li_sun.arrays import sequential
from xr_weathergen.methods.li_sun.arrays.covariance import Sites, covariance, local_terms
from xr_weathergen.methods.li_sun.arrays.likelihood import Likelihood
from xr_weathergen.methods.li_sun.arrays.maps import (
    LocalPlanes,
    from_link,
    from_reported,
    jacobian,
    to_reported,
)


def plane(xy):
    return Sites(np.column_stack([xy, np.zeros(len(xy))]), "plane")


def square(side):
    return np.stack(np.meshgrid(*[np.linspace(0, 1, side)] * 2), axis=-1).reshape(-1, 2)


def random_reported(rng, count, length=1.0):
    low, high = (
        [0.5, 0.2 * length, 0.05 * length, -90, 0, 0.2],
        [2, length, 0.2 * length, 90, 0.3, 6],
    )
    return rng.uniform(low, high, (count, 6))


def literal(xy, reported):
    """Equations 2.2 and 2.3, with Stein's normalisation for a varying smoothness."""
    kernels = []
    for _, major, minor, angle, _, nu in reported:
        c, s = np.cos(np.radians(angle)), np.sin(np.radians(angle))
        turn = np.array([[c, -s], [s, c]])
        kernels.append(turn @ np.diag([major**2, minor**2]) @ turn.T / (4 * nu))
    out = np.diag(reported[:, 0] ** 2 + reported[:, 4] ** 2)
    for i, j in zip(*np.triu_indices(len(xy), 1), strict=True):
        mean, (nu_i, nu_j) = (kernels[i] + kernels[j]) / 2, reported[[i, j], 5]
        x, nu = np.sqrt((xy[i] - xy[j]) @ np.linalg.solve(mean, xy[i] - xy[j])), (nu_i + nu_j) / 2
        scale = np.linalg.det(kernels[i] @ kernels[j]) ** 0.25 / np.linalg.det(mean) ** 0.5
        scale *= reported[i, 0] * reported[j, 0] / np.sqrt(special.gamma([nu_i, nu_j]).prod())
        out[i, j] = out[j, i] = scale * 2 ** (1 - nu) * x**nu * special.kv(nu, x)
    return out


@pytest.mark.parametrize("smoothness", [None, 0.06, 0.5, 1.0, 15.0])
def test_covariance_is_the_papers_formula(smoothness):
    rng = np.random.default_rng(0)
    xy, reported = rng.random((20, 2)), random_reported(rng, 20)
    if smoothness:
        reported[:, 5] = smoothness
    found = covariance(from_reported(reported), plane(xy))
    np.testing.assert_allclose(found, literal(xy, reported), atol=2e-6)


def test_a_small_patch_of_the_sphere_is_a_plane():
    xy = np.random.default_rng(1).uniform(-5, 5, (15, 2))
    degree = np.radians(6371.0)
    sphere = Sites(
        on_sphere(50 + xy[:, 1] / degree, 100 + xy[:, 0] / degree / np.cos(np.radians(50))),
        "sphere",
    )
    reported = np.tile([1, 8, 2, 30, 0, 1.5], (15, 1))
    found = covariance(from_reported(reported), sphere)
    np.testing.assert_allclose(found, literal(xy, reported), atol=3e-3)


@given(st.integers(0, 2**32), st.sampled_from(["line", "plane", "sphere"]))
def test_any_parameter_maps_give_a_valid_covariance(seed, geometry):
    rng = np.random.default_rng(seed)
    position = rng.random((40, 3)) * {"line": [1, 0, 0], "plane": [1, 1, 0], "sphere": 1}[geometry]
    if geometry == "sphere":
        position = on_sphere(180 * position[:, 0] - 90, 360 * position[:, 1]) / 6371
    reported = random_reported(rng, 40, length=10) * [1, 1, 1, 1, 0, 1]
    found = covariance(from_reported(reported), Sites(position, geometry))
    np.testing.assert_allclose(found.diagonal(), reported[:, 0] ** 2, rtol=1e-6)
    assert np.linalg.eigvalsh(found)[0] > 0


@pytest.mark.parametrize("shared_smoothness", [True, False])
def test_likelihood_with_gaps_and_its_gradient(shared_smoothness):
    rng = np.random.default_rng(2)
    sites = Sites(on_sphere(*rng.uniform(20, 60, (2, 12))), "sphere")
    parameters = from_reported(random_reported(rng, 12, length=5000))
    if shared_smoothness:
        parameters[:, 5] = 1.3
    values = rng.standard_normal((30, 12))
    values[:12][rng.random((12, 12)) < 0.3] = np.nan
    likelihood = Likelihood.of(sites, values, max_blocks=8)
    value, gradient = likelihood(local_terms(parameters, sites))

    def slow(parameters):
        matrix = covariance(parameters, sites) + likelihood.floor * np.eye(12)
        return -sum(
            stats.multivariate_normal(cov=matrix[np.ix_(seen, seen)]).logpdf(field[seen])
            for field, seen in zip(values, ~np.isnan(values), strict=True)
        )

    assert value == pytest.approx(slow(parameters))
    for column in range(6):
        step = (
            1e-5
            * np.eye(6)[column]
            * parameters
            * (1 if shared_smoothness else rng.random((12, 1)))
        )
        change = local_terms(parameters + step, sites) - local_terms(parameters - step, sites)
        expected = slow(parameters + step) - slow(parameters - step)
        assert np.vdot(gradient, change) == pytest.approx(expected, rel=1e-4)


def test_blocks_come_close_to_the_exact_likelihood():
    sites = plane(square(26))
    parameters = from_reported(np.tile([1, 0.3, 0.2, 0, 0.05, 1], (26**2, 1)))
    factor = np.linalg.cholesky(covariance(parameters, sites))
    noise = np.random.default_rng(3).standard_normal((20, 26**2))
    exact = (
        20 * np.log(factor.diagonal()).sum()
        + ((noise**2).sum() + noise.size * np.log(2 * np.pi)) / 2
    )
    likelihood = Likelihood.of(sites, noise @ factor.T, max_blocks=64)
    assert len(likelihood.densities) > 1
    assert abs(likelihood(local_terms(parameters, sites))[0] - exact) < 0.005 * noise.size


@pytest.mark.parametrize("polar", [False, True])
@pytest.mark.parametrize("stretch", [-0.4, 0.3])
def test_jacobian_serves_intercepts_and_slopes(polar, stretch):
    link = np.array([0.2, -1, stretch, 0.5, -2, -1])
    by_link = approx_fprime(link, lambda x: to_reported(from_link(x, polar=polar)))
    by_rise = approx_fprime(0 * link, lambda x: to_reported(from_link(link, x, polar)))
    for expected in (by_link, by_rise):
        np.testing.assert_allclose(jacobian(link, polar), expected, rtol=1e-4, atol=1e-4)


def test_maps_are_equation_4_3():
    anchor, level, slope = np.array([0.25, 0.75]), np.array([3.0, 4.0]), np.array([1.0, -2.0])
    planes = LocalPlanes(
        anchor[:, None],
        np.c_[level, np.tile([1, 1, 0, 0, 1], (2, 1))],
        slope[:, None, None] * np.eye(6)[0],
    )
    s = np.linspace(0, 1, 9)[:, None]
    kernel = np.exp(-((s - anchor) ** 2) / (2 * 0.25**2))
    expected = (kernel * (level + slope * (s - anchor))).sum(axis=1) / kernel.sum(axis=1)
    np.testing.assert_allclose(planes.at(s, bandwidth=0.5)[:, 0], expected, rtol=1e-5)


def test_angles_blend_the_short_way_round():
    intercept = np.array([[1, 2, 1, 85, 0, 1], [1, 2, 1, -85, 0, 1.0]])
    planes = LocalPlanes(np.array([[0.25], [0.75]]), intercept, np.zeros((2, 1, 6)))
    assert (abs(planes.at(np.linspace(0, 1, 11)[:, None], 0.5)[:, 3]) >= 85).all()


@given(st.integers(0, 2**32))
def test_steep_slopes_leave_parameters_positive(seed):
    rng = np.random.default_rng(seed)
    slope = rng.normal(0, 5, (4, 2, 6)) * [1, 0.1, 0.1, 10, 1, 1]
    planes = LocalPlanes(rng.random((4, 2)), random_reported(rng, 4), slope)
    maps = planes.at(rng.uniform(-3, 4, (50, 2)), bandwidth=0.5)
    assert np.isfinite(maps).all()
    assert (maps[:, [0, 1, 2, 4, 5]] > 0).all()


@pytest.mark.parametrize("scattered", [False, True])
@pytest.mark.parametrize(("smoothness", "ratio"), [(0.5, 1), (1, 2), (2.5, 5)])
def test_sequential_draws_have_the_exact_covariance(scattered, smoothness, ratio):
    """The draw is linear in its noise, so its covariance is known without sampling."""
    xy = np.random.default_rng(4).random((900, 2)) if scattered else square(30)
    x, y = xy.T
    minor = 0.1 + 0.1 * y
    reported = np.c_[1 + x, ratio * minor, minor, 20 + 40 * x, 0 * x, smoothness + 0 * x]
    parameters = from_reported(reported)
    path = sequential.plan(parameters, plane(xy))
    response = np.array([path.draw(unit) for unit in np.eye(len(xy))])
    exact = covariance(parameters[path.order], plane(xy[path.order]))
    error = (response.T @ response - exact) / np.sqrt(np.outer(*[exact.diagonal()] * 2))
    assert abs(error).max() < 0.04
    assert np.sqrt(np.mean(error**2)) < 0.003


def test_sequential_draws_have_no_stripes():
    """In a stationary field, every step between two rows or columns is equally rough."""
    xy = square(40)
    path = sequential.plan(from_reported(np.tile([1, 0.3, 0.3, 0, 0, 1.0], (1600, 1))), plane(xy))
    response = np.array([path.draw(unit) for unit in np.eye(1600)])[:, np.argsort(path.order)]
    x = 2 / 39 / 0.3
    for axis in (1, 2):
        semivariance = (np.diff(response.reshape(-1, 40, 40), axis=axis) ** 2).sum(axis=0) / 2
        np.testing.assert_allclose(semivariance, 1 - x * special.k1(x), rtol=0.03)


@pytest.mark.parametrize("count", [1, 2, 31, 200])
def test_coincident_places_share_their_value(count):
    xy = np.repeat(np.random.default_rng(5).random((count, 2)), 2, axis=0)
    path = sequential.plan(from_reported(np.tile([1, 3, 3, 0, 0, 8.0], (len(xy), 1))), plane(xy))
    field = path.draw(np.random.default_rng(6).standard_normal(len(xy)))[np.argsort(path.order)]
    np.testing.assert_allclose(field[::2], field[1::2], atol=2e-3)
    assert 0 < abs(field).max() < 5
