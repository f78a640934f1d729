"""method="kleiber" on a synthetic network that a literal loop drew from known parameters."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial.distance import cdist

import xr_weathergen as xwg

pytestmark = pytest.mark.filterwarnings("ignore:The (target lies|records have)")

NAMES = ("tasmin", "tasmax")
LAG = np.array([[0.45, 0.2], [0.05, 0.6]])
XY = np.random.default_rng(0).uniform(0, 200, (8, 2))


def network(years=12, second_harmonic=0.0, second_lag=0.0, forcing=0.0, gaps=0.1):
    rng = np.random.default_rng(1)
    time = pd.date_range("1990", f"{1989 + years}-12-31")
    angle = 2 * np.pi * (time.day_of_year.values - 0.5) / (365 + time.is_leap_year)
    century = (np.arange(len(time)) - len(time) / 2) / 36525
    mean = -3 * np.cos(angle) - np.sin(angle) + second_harmonic * np.cos(2 * angle)
    mean += 5 * century + forcing
    between = np.kron([[1, 0.3], [0.3, 1]], 0.8 * np.exp(-cdist(XY, XY) / 150)) + 0.2 * np.eye(16)
    shocks = rng.standard_normal((len(time), 16)) @ np.linalg.cholesky(between).T
    z = shocks.reshape(-1, 2, 8) * (2 + 0.5 * np.cos(angle))[:, None, None] + mean[:, None, None]
    z += np.array([[-5], [7]]) + XY[:, 0] / 200
    z[:2] = [[-8], [10]]
    for t in range(2, len(z)):
        z[t] += LAG @ z[t - 1] + second_lag * z[t - 2]
    z[rng.random(z.shape) < gaps] = np.nan
    coords = {
        "time": time,
        "station": list("abcdefgh"),
        "x": ("station", XY[:, 0], {"units": "km"}),
        "y": ("station", XY[:, 1], {"units": "km"}),
    }
    series = {n: (("time", "station"), z[:, i], {"units": "degC"}) for i, n in enumerate(NAMES)}
    return xr.Dataset(series, coords)


def grid(n=6):
    return xr.Dataset(coords={d: (d, np.linspace(-20, 220, n), {"units": "km"}) for d in "yx"})


def residuals(series, model):
    """W on (variable, station, day) of one realization, from the model's own coefficients."""
    time = series.time.to_index()
    angle = xr.DataArray(2 * np.pi * (time.day_of_year - 0.5) / (365 + time.is_leap_year), [time])
    fixed = model.drop_dims("time", errors="ignore").isel(harmonic=0, lag=0)
    left = [
        series[name]
        - fixed[f"{name}_intercept"]
        - fixed[f"{name}_cos"] * np.cos(angle)
        - fixed[f"{name}_sin"] * np.sin(angle)
        - sum(fixed[f"{name}_lag_{other}"] * series[other].shift(time=1) for other in NAMES)
        for name in NAMES
    ]
    return xr.concat(left, "variable").transpose("variable", ..., "time")


@pytest.fixture(scope="module")
def obs():
    return network()


@pytest.fixture(scope="module")
def model(obs):
    return obs.wgen.fit(method="kleiber")


@pytest.fixture(scope="module")
def matern(obs):
    return obs.wgen.fit(method="kleiber", covariance="matern")


def test_known_coefficients_are_recovered(model):
    # About four standard errors of one station's estimate from 3,200 days.
    for i, name in enumerate(NAMES):
        for j, other in enumerate(NAMES):
            np.testing.assert_allclose(model[f"{name}_lag_{other}"], LAG[i, j], atol=0.06)
        np.testing.assert_allclose(model[f"{name}_cos"], -3, atol=0.45)
        np.testing.assert_allclose(model[f"{name}_sin"], -1, atol=0.25)
        np.testing.assert_allclose(model[f"{name}_trend"], 5, atol=4.5)
        expected = (-5, 7)[i] + XY[:, 0] / 200
        np.testing.assert_allclose(model[f"{name}_intercept"], expected, atol=1)


def test_the_regression_equals_plain_least_squares(obs, model):
    at = obs.sel(station="c").to_dataframe()[list(NAMES)]
    phase = (at.index.day_of_year - 0.5) / (365 + at.index.is_leap_year)
    terms = at.shift().assign(one=1, cos=np.cos(2 * np.pi * phase), sin=np.sin(2 * np.pi * phase))
    terms = terms.assign(trend=(at.index.year + phase - 1996) / 100, today=at.tasmax).dropna()
    expected = np.linalg.lstsq(terms.values[:, :-1], terms.today)[0]
    keys = ("lag_tasmin", "lag_tasmax", "intercept", "cos", "sin", "trend")
    found = [model[f"tasmax_{key}"].sel(station="c").item() for key in keys]
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_steps_lazy_input_and_kelvin_give_the_same_fit(obs, model, no_compute):
    anomalies = obs.wgen.detrend(method="kleiber")
    assert abs(anomalies.tasmax.mean("time")).max() < 1e-3
    xr.testing.assert_equal(anomalies.wgen.regress().wgen.smooth_covariance(), model)
    kelvin = obs.assign({name: (obs[name] + 273.15).assign_attrs(units="K") for name in NAMES})
    with no_compute():
        lazy = kelvin.chunk(time=999).wgen.fit(method="kleiber").wgen.krige(grid())
        lazy.wgen.covariance({"x": 0, "y": 0})
        sim = lazy.wgen.simulate("2001", "2001", rng=1)
    expected = model.wgen.krige(grid()).wgen.simulate("2001", "2001", rng=1)
    np.testing.assert_allclose(sim.tasmin - 273.15, expected.tasmin, atol=1e-3)


def test_a_short_record_borrows_the_networks_trend(obs):
    short = obs.where((obs.station != "a") | (obs.time.dt.year > 1998))
    anomalies = short.wgen.detrend(method="kleiber")
    assert anomalies.tasmax_trend[0] == anomalies.tasmax_trend[1:].median()
    assert abs(anomalies.tasmax.sel(station="a").mean()) < 1e-3
    sim = short.wgen.fit(method="kleiber").wgen.simulate("1999", "2001", realizations=10, rng=1)
    assert abs(sim.tasmax.sel(station="a").mean() - short.tasmax.sel(station="a").mean()) < 0.3


def test_bic_finds_the_orders():
    chosen = network(second_harmonic=1, second_lag=-0.2).wgen.fit(
        method="kleiber", harmonics="bic", lags="bic"
    )
    assert (chosen.n_harmonics, chosen.n_lags) == (2, 2)
    np.testing.assert_allclose(chosen.tasmax_lag_tasmax.sel(lag=2), -0.2, atol=0.08)
    assert (chosen.tasmax_cos.sel(harmonic=[3, 6]) == 0).all()


def test_a_covariate_is_fitted_and_moves_the_simulation():
    time = pd.date_range("1990", "1995-12-31")
    index = xr.DataArray(3 + np.sin(np.arange(len(time)) / 20), {"time": time}, name="index")
    fitted = network(6, forcing=0.8 * index.values).wgen.fit(method="kleiber", covariates=index)
    np.testing.assert_allclose(fitted.tasmin_effect, 0.8, atol=0.35)
    at = fitted.sel(station="a")
    low, high = (at.wgen.simulate("1992", "1992", rng=1, covariates=index + k) for k in (0, 1))
    lag = [[at[f"{a}_lag_{b}"].item() for b in NAMES] for a in NAMES]
    gain = np.linalg.solve(np.eye(2) - lag, [at[f"{name}_effect"].item() for name in NAMES])
    np.testing.assert_allclose(high.tasmax - low.tasmax, gain[1], atol=1e-3)


def test_covariates_may_differ_by_place():
    obs = network(4)
    regional = xr.ones_like(obs.tasmax) * np.random.default_rng(3).normal(0, 3, obs.tasmax.shape)
    regional = regional.drop_attrs().rename("regional")
    obs["tasmax"] = obs.tasmax.copy(data=obs.tasmax + 0.5 * regional)
    fitted = obs.tasmax.wgen.fit(method="kleiber", covariates=regional, lags=0)
    np.testing.assert_allclose(fitted.tasmax_effect, 0.5, atol=0.12)
    sim, doubled = (fitted.wgen.simulate(rng=1, covariates=k * regional).tasmax for k in (1, 2))
    assert abs(doubled - sim - fitted.tasmax_effect.squeeze() * regional).max() < 1e-3


def test_covariance_and_nugget_equal_the_literal_equations():
    fitted = network(2).wgen.fit(method="kleiber", space_bandwidth=30, time_bandwidth=9)
    w = np.array([fitted[name].transpose("station", "time") for name in NAMES])
    day = np.arange(730) % 365

    def equation_9(i, j, x, y):
        kx, ky = (np.exp(-np.linalg.norm(XY - at, axis=1) / 30) / 30 for at in (x, y))
        product = w[i][:, None] * w[j][None]
        weight = np.outer(kx, ky)[..., None] * np.isfinite(product)
        with np.errstate(invalid="ignore"):
            return np.nansum(weight * product, axis=(0, 1)) / weight.sum(axis=(0, 1))

    def equation_10(daily, d):
        weight = np.exp(-np.minimum(abs(day - d), 365 - abs(day - d)) / 9) * np.isfinite(daily)
        return np.nansum(weight * daily) / weight.sum()

    found = fitted.wgen.covariance({"x": 20, "y": 150}, "d", day="03-02")
    expected = [
        [equation_10(equation_9(i, j, [20, 150], XY[3]), 60) for j in (0, 1)] for i in (0, 1)
    ]
    np.testing.assert_allclose(found, expected, rtol=1e-5)
    for k in range(8):
        daily, squares = equation_9(1, 1, XY[k], XY[k]), pd.Series(w[1, k] ** 2)
        local = squares.groupby(day).mean().dropna()
        nugget = np.mean([value - equation_10(daily, d) for d, value in local.items()])
        assert fitted.tasmax_nugget[k] ** 2 == pytest.approx(max(nugget, 0), abs=1e-4)


def test_the_space_bandwidth_follows_the_five_percent_rule(model):
    near = np.quantile(cdist(XY, XY)[np.triu_indices(8, 1)], 0.05)
    assert np.exp(-near / model.space_bandwidth) == pytest.approx(0.05)


def test_correlations_have_the_places_dimensions(model):
    between = model.wgen.covariance(correlation=True)
    assert between.dims == ("variable", "variable_2", "station", "station_2")
    np.testing.assert_allclose(np.einsum("iiaa->ia", between), 1)
    fast = model.wgen.covariance(correlation=True, exact=False)
    np.testing.assert_allclose(fast, between, atol=0.05)
    assert model.wgen.krige(grid()).wgen.covariance({"x": 0, "y": 9}).dims[2:] == ("y", "x")


@pytest.mark.parametrize("kind", ["model", "matern"])
def test_simulated_weather_has_the_stated_covariance(kind, request):
    mapped = request.getfixturevalue(kind).wgen.krige(grid(3)).compute()
    sim = mapped.wgen.simulate("2001", "2060", rng=2, trend=1996.0001, ordered=False).squeeze()
    w = residuals(sim.compute(), mapped)
    w = w.sel(time=(w.time.dt.month == 7) & (w.time.dt.day < 24)).values.reshape(18, -1)
    stated = mapped.wgen.covariance(day="07-12", exact=kind == "matern")
    stated = stated.transpose("variable", "y", "x", ...).values.reshape(18, 18)
    scale = np.sqrt(np.outer(stated.diagonal(), stated.diagonal()))
    assert abs((w @ w.T / w.shape[1] - stated) / scale).max() < 4.5 * np.sqrt(2 / w.shape[1])


def test_the_matern_option_finds_the_true_covariance(matern):
    np.testing.assert_allclose(matern.weather_correlation, 0.3, atol=0.1)
    found = matern.wgen.covariance(correlation=True).sel(variable="tasmax", variable_2="tasmax")
    np.testing.assert_allclose(
        found, 0.8 * np.exp(-cdist(XY, XY) / 150) + 0.2 * np.eye(8), atol=0.06
    )


def test_the_simulation_keeps_the_climate(obs, model):
    sim = model.wgen.simulate(realizations=5, rng=3).tasmax.compute()
    monthly = sim.groupby("time.month").mean(["time", "realization"])
    assert abs(monthly - model.tasmax_mean).max() < 0.6
    assert abs(sim.mean(["time", "realization"]) - obs.tasmax.mean("time")).max() < 0.25
    assert abs(sim.std(["time", "realization"]) / obs.tasmax.std("time") - 1).max() < 0.04


@pytest.mark.parametrize("climate", [False, True])
def test_kriging_is_exact_at_the_stations(obs, model, climate):
    again = model.wgen.krige(obs.drop_dims("time"), climate=climate).compute()
    assert again.tasmin_intercept_sd.max() == 0
    here, there = (m.wgen.simulate("2000", "2000", rng=4) for m in (model, again))
    xr.testing.assert_allclose(here, there, atol=1e-3)


def test_no_cell_is_explosive(obs, model):
    high = obs.assign_coords(elevation=("station", model.tasmax_lag_tasmax.values[0] * 100))
    peak = grid(2).assign(elevation=(("y", "x"), [[60, 110], [500, 8000]]))
    mapped = high.wgen.fit(method="kleiber").wgen.krige(peak, drift="elevation").compute()
    lag = np.array([[mapped[f"{a}_lag_{b}"].values.ravel() for b in NAMES] for a in NAMES])
    assert abs(np.linalg.eigvals(lag.transpose(2, 0, 1))).max() < 0.9
    assert np.isfinite(mapped.wgen.simulate(rng=1).tasmax).all()


@pytest.mark.parametrize("kind", ["model", "matern"])
@pytest.mark.parametrize("conditional", [False, True])
def test_one_seed_one_weather(obs, kind, conditional, request):
    mapped = request.getfixturevalue(kind).wgen.krige(grid()).compute()
    options = {"rng": 5, "given": obs.sel(time=slice("1994-03", "1995")) if conditional else None}
    whole = mapped.wgen.simulate("1994", "1996", realizations=2, **options).compute()
    part = mapped.isel(x=[4, 1]).wgen.simulate(
        "1995-03", "1996-01", chunks={"time": 100}, **options
    )
    expected = whole.isel(x=[4, 1], realization=[0]).sel(time=part.time)
    xr.testing.assert_allclose(part.compute(), expected, atol=1e-3, rtol=0)


@pytest.mark.parametrize("kind", ["model", "matern"])
def test_gaps_are_filled_with_honest_spread(kind, request):
    model = request.getfixturevalue(kind)
    truth = model.wgen.simulate("1995", "1996", rng=6).squeeze(drop=True).compute()
    hidden = xr.DataArray(np.random.default_rng(7).random((8, 731)) < 0.3, dims=["station", "time"])
    filled = model.wgen.simulate(
        given=truth.where(~hidden), realizations=12, rng=8
    ).tasmax.compute()
    assert abs(filled - truth.tasmax).where(~hidden).max() < 1e-4
    error = (filled.mean("realization") - truth.tasmax).where(hidden)
    spread = filled.var("realization", ddof=1).where(hidden).mean() * 13 / 12
    assert (error**2).mean() / spread == pytest.approx(1, abs=0.2)
    # Yesterday alone would leave the whole variance of the weather.
    assert spread < 0.6 * (model.tasmax**2).mean()


def test_the_day_after_a_gap_informs_it(obs, model):
    given = obs.sel(time=slice("1995-06-10", "1995-06-12")).fillna(15)
    given = given.where(given.time != given.time[1])
    warmer = given.assign(tasmax=given.tasmax + 10 * (given.time == given.time[2]))
    warmer.tasmax.attrs = given.tasmax.attrs
    a, b = (model.wgen.simulate(given=g, rng=1).tasmax.isel(time=1) for g in (given, warmer))
    assert (b - a).min() > 2


def test_a_hindcast_follows_stations_outside_the_fit(obs):
    mapped = obs.isel(station=slice(6)).wgen.fit(method="kleiber", covariance="matern")
    near = obs.drop_dims("time").isel(station=[7])
    mapped = mapped.wgen.krige(near.assign_coords(x=near.x.copy(data=near.x + 1))).compute()
    year, errors = obs.sel(time="1995"), []
    for given in (year.isel(station=slice(6)), year):
        mean = mapped.wgen.simulate(given=given, realizations=6, rng=1).tasmax.mean("realization")
        errors.append(float((mean - year.tasmax.isel(station=[7])).std()))
    assert errors[1] < errors[0] < 0.4 * year.tasmax.std()


@pytest.mark.parametrize("covariance", ["kernel", "matern"])
def test_odd_networks_are_simulated(covariance):
    odd = network(3).isel(station=[0, 1, 2]).assign(pr=lambda ds: abs(ds.tasmin) * 0 + 1)
    odd.pr.attrs = {"units": "mm"}
    odd.tasmin[:, 0] = np.nan
    odd = odd.assign_coords(x=odd.x.copy(data=[0, 50, 50]), y=odd.y.copy(data=[0, 9, 9]))
    fitted = odd.wgen.fit(method="kleiber", covariance=covariance)
    sim = fitted.wgen.simulate(rng=1).compute()
    assert set(sim) == set(NAMES)
    assert sim.tasmin.isnull().all("time").values.ravel().tolist() == [True, False, False]
    assert abs(sim.tasmax.diff("station")).mean("time").min() > 0.5
    hindcast = fitted.wgen.krige(grid(2)).wgen.simulate(given=odd.sel(time="1991"), rng=1)
    assert np.isfinite(hindcast.to_dataarray()).all()
    alone = odd.tasmax.isel(station=0).wgen.fit(
        method="kleiber", covariance=covariance, harmonics=0, lags=0
    )
    spread = alone.wgen.krige(grid(2)).wgen.simulate(rng=1).tasmax.std()
    assert float(spread) == pytest.approx(float(odd.tasmax[:, 0].std()), rel=0.1)


def test_other_variables_are_modelled_on_request():
    names = ["tasmax", "hurs", "sfcWind"]
    obs = xwg.sample.stations(6, start="2016", variables=["tasmin", *names])
    assert set(obs.wgen.fit(method="kleiber").wgen.simulate()) == set(NAMES)
    obs["pressure"] = (85000 + 50 * obs.tasmin).drop_attrs(deep=False).assign_attrs(units="Pa")
    fitted = obs.wgen.fit(method="kleiber", variables=[*names, "pressure"])
    mapped = fitted.wgen.krige(xwg.sample.terrain((4, 5)))
    sim = mapped.wgen.simulate(rng=1).compute()
    for name in [*names, "pressure"]:
        assert (
            abs(sim[name].mean(["time", "realization"]) - obs[name].mean()).max() < obs[name].std()
        )


@pytest.mark.parametrize(
    "options",
    [{"harmonics": -1}, {"lags": "aic"}, {"space_bandwidth": 0}, {"covariance": "gauss"}],
)
def test_bad_options_are_named(obs, options):
    with pytest.raises(ValueError, match=f"{next(iter(options))}="):
        obs.isel(station=[0]).wgen.fit(method="kleiber", **options)


def test_bad_queries_are_named(model):
    with pytest.raises(ValueError, match="day='13-01'"):
        model.wgen.covariance(day="13-01")
    with pytest.raises(ValueError, match="no station 'z'"):
        model.wgen.covariance("z")
