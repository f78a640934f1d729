"""The array parts of the station generators, against literal formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, signal, stats

from xr_weathergen.methods.stations.arrays import censored, monthly
from xr_weathergen.methods.stations.arrays.cycles import fit_fourier_trend
from xr_weathergen.methods.stations.arrays.monthly_network import extended_crout
from xr_weathergen.numerics import repair
from xr_weathergen.numerics.seasonal import fourier

# The knot is where 98% of wet days lie below.
MYLNEFIELD = censored.QuadraticPower(-0.053, 0.529, -0.027, 0.597, knot=25.2, limit=-0.053)
seeds = st.integers(0, 10**6)


def test_the_transform_is_the_papers_below_the_knot_and_invertible_past_its_peak():
    rain = np.array([0.1, 1.0, 19.0])
    paper = -0.053 + 0.529 * rain**0.597 - 0.027 * rain ** (2 * 0.597)
    np.testing.assert_allclose(MYLNEFIELD.latent(rain), paper)
    latent = np.linspace(-0.05, 8, 200)
    np.testing.assert_allclose(MYLNEFIELD.latent(MYLNEFIELD.rain(latent)), latent, atol=1e-9)
    assert MYLNEFIELD.rain(np.array(-0.06)) == 0


def test_the_transform_is_recovered_from_its_own_quantiles():
    rain = MYLNEFIELD.rain(stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000))
    fitted = censored.fit_quadratic_power(rain)
    np.testing.assert_allclose(fitted[:4], MYLNEFIELD[:4], atol=0.01)


@given(seeds, st.floats(0.001, 1), st.floats(0.2, 3))
def test_any_rain_gives_an_increasing_transform(seed, share, power):
    rng = np.random.default_rng(seed)
    rain = np.round((rng.random(800) < share) * 4 * rng.exponential(size=800) ** power, 1)
    transform = censored.fit_quadratic_power(rain)
    assert (np.diff(transform.rain(transform.limit + np.linspace(0, 9, 50))) > 0).all()


def test_censored_regression_maximises_appendix_a():
    rng = np.random.default_rng(0)
    design = np.c_[np.ones(500), rng.standard_normal(500)]
    y = np.maximum(design @ [0.2, 0.7] + 1.3 * rng.standard_normal(500), 0.5)

    def cost(theta):
        normal = stats.norm(design @ theta[:2], theta[2])
        return -np.where(y == 0.5, normal.logcdf(y), normal.logpdf(y)).sum()

    slopes, sd, _ = censored.censored_regression(design, y, y == 0.5, np.zeros(2))
    np.testing.assert_allclose([*slopes, sd], optimize.minimize(cost, [0, 0, 1]).x, atol=1e-4)


@pytest.mark.parametrize("rho", [-0.6, 0.3, 0.9])
def test_censored_correlation_maximises_appendix_b(rho):
    z = np.random.default_rng(1).multivariate_normal([0, 0], [[1, rho], [rho, 1]], 5000).T
    x, y = np.maximum(z[0], 0.3), np.maximum(z[1], -0.2)
    low_x, low_y = x == 0.3, y == -0.2

    def cost(r):
        pair, rest = stats.multivariate_normal([0, 0], [[1, r], [r, 1]]), np.sqrt(1 - r**2)
        cases = [
            np.log(pair.cdf([0.3, -0.2])),
            stats.norm.logcdf((x - r * y) / rest),
            stats.norm.logcdf((y - r * x) / rest),
        ]
        return -np.select([low_x & low_y, low_x, low_y], cases, pair.logpdf(np.c_[x, y])).sum()

    literal = optimize.minimize_scalar(cost, bounds=(-0.95, 0.98)).x
    assert censored.censored_correlation(x, y, low_x, low_y) == pytest.approx(literal, abs=1e-3)
    assert literal == pytest.approx(rho, abs=0.04)


def test_the_trend_has_a_ridge_only_where_a_season_is_missing():
    doy = np.arange(2 * 365) % 365
    values = 6 * np.cos(2 * np.pi * doy / 365) + np.random.default_rng(2).normal(0, 3, doy.size)
    basis = fourier(4)
    cycle, sd, _ = fit_fourier_trend(values, doy < 0, doy, range(4, 5))
    least_squares = basis @ np.linalg.lstsq(basis[doy], values)[0]
    np.testing.assert_allclose(cycle, least_squares, atol=1e-6)
    assert sd == pytest.approx(np.std(values - least_squares[doy]))
    winter = np.where(doy < 90, values, np.nan)
    assert abs(fit_fourier_trend(winter, doy < 0, doy, range(4, 5))[0]).max() < 15


def test_persistence_does_not_pass_for_extra_harmonics():
    doy = np.arange(20 * 365) % 365
    cycle = 6 * np.cos(2 * np.pi * doy / 365) + np.sin(4 * np.pi * doy / 365)
    noise = signal.lfilter(
        [2], [1, -0.75], np.random.default_rng(2).standard_normal((20, doy.size))
    )
    counts = [fit_fourier_trend(cycle + e, doy < 0, doy, range(5))[2] for e in noise]
    assert counts.count(2) >= 18  # two tests at 1% each; uncorrected, half of these would fail


def test_gamma_fit_matches_scipy():
    amounts, month = np.random.default_rng(3).gamma(0.7, 8, (2400, 1)), np.arange(2400) % 12
    shape, scale = monthly.fit_gamma(amounts, month)
    peer = stats.gamma.fit(amounts[month == 4, 0], floc=0)
    np.testing.assert_allclose([shape[4, 0], scale[4, 0]], [peer[0], peer[2]], rtol=1e-6)


@given(seeds)
def test_the_chain_equals_a_day_by_day_loop(seed):
    rng = np.random.default_rng(seed)
    uniform, share = rng.random((2, 300, 3))
    persistence = rng.uniform(-0.9, 0.9, (300, 3))
    after_dry, after_wet = monthly.transitions(share, persistence)
    np.testing.assert_allclose(share * after_wet + (1 - share) * after_dry, share, atol=1e-12)
    days = [np.zeros(3, bool)]
    for t in range(300):
        days.append(uniform[t] < np.where(days[-1], after_wet[t], after_dry[t]))
    wet = monthly.markov_chain(uniform, share, persistence, None)
    np.testing.assert_array_equal(wet, days[-len(wet) :])


def indefinite(seed, n=6):
    matrix = np.triu(np.random.default_rng(seed).uniform(0.2, 1, (n, n)), 1)
    return matrix + matrix.T + np.eye(n)


def crout_pivots(matrix):
    lower, upper = np.eye(len(matrix)), np.zeros_like(matrix)
    for j in range(len(matrix)):
        for i in range(j + 1):
            upper[i, j] = matrix[i, j] - lower[i, :i] @ upper[:i, j]
        lower[j + 1 :, j] = (matrix[j + 1 :, j] - lower[j + 1 :, :j] @ upper[:j, j]) / upper[j, j]
    return lower, upper


@given(seeds)
def test_extended_crout_equals_the_literal_iteration(seed):
    raised = matrix = indefinite(seed)
    while (np.diag(crout_pivots(raised)[1]) <= 0).any():
        raised = raised + 0.01 * np.eye(6)
    product = np.matmul(*crout_pivots(raised))
    np.testing.assert_allclose(extended_crout(matrix, floor=0), product / product[0, 0])


@given(seeds)
def test_both_repairs_are_valid_and_nearest_moves_least(seed):
    matrix = indefinite(seed)
    nearest, crout = repair.nearest_correlation(matrix), extended_crout(matrix)
    for mended in (nearest, crout):
        np.testing.assert_allclose(np.diag(mended), 1)
        assert np.linalg.eigvalsh(mended)[0] > 0
    assert np.linalg.norm(nearest - matrix) <= np.linalg.norm(crout - matrix) + 1e-6


@pytest.mark.filterwarnings("ignore:\\sMaximum iteration")
def test_nearest_correlation_matches_statsmodels():
    tools = pytest.importorskip("statsmodels.stats.correlation_tools")
    matrix = indefinite(5)
    assert np.linalg.eigvalsh(matrix)[0] < -0.05
    peer = tools.corr_nearest(matrix)
    np.testing.assert_allclose(repair.nearest_correlation(matrix, floor=0), peer, atol=1e-5)


def test_stations_that_never_overlap_get_a_correlation_from_the_others():
    loading = np.linspace(0.7, 0.95, 7)
    matrix = np.outer(loading, loading)
    matrix[0, 6] = matrix[6, 0] = np.nan
    assert repair.complete(matrix)[0, 6] == pytest.approx(0.7 * 0.95, abs=0.01)
