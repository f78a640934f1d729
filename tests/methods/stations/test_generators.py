"""Durban and Glasbey, Richardson and Baigorria, through the public calls, on synthetic records."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal, stats

import xr_weathergen  # noqa: F401

METHODS = ["durban_glasbey", "richardson", "baigorria"]
UNITS = {"tasmin": "degC", "tasmax": "degC", "pr": "mm d-1", "rsds": "W m-2"}
TIME = pd.date_range("1981", "2020-12-31")
WAVE = np.cos(2 * np.pi * (TIME.day_of_year.values - 0.5) / 365.25)[:, None]
YEAR = np.cos(2 * np.pi * (np.arange(365) + 0.5) / 365)

pytestmark = pytest.mark.filterwarnings("ignore:The records have problems")


def dataset(**series):
    length, n = next(iter(series.values())).shape
    coords = {"time": TIME[:length], "station": [f"s{i}" for i in range(n)]}
    coords |= {"lat": ("station", 45 + 0.1 * np.arange(n)), "lon": ("station", np.full(n, 10.0))}
    dims = ("time", "station")
    return xr.Dataset({k: (dims, v, {"units": UNITS[k]}) for k, v in series.items()}, coords)


def red_noise(seed, correlation, memory):
    """Standard normal series whose correlations at lag l are correlation * memory**l."""
    rng = np.random.default_rng(seed)
    white = rng.multivariate_normal(np.zeros(len(correlation)), correlation, TIME.size)
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], white, axis=0)


SPACE = 0.8 ** np.abs(np.subtract.outer(np.arange(3), np.arange(3)))
CROSS = np.array([[1, 0.5], [0.5, 1]])


@pytest.fixture(scope="module")
def network():
    """Three stations drawn from Baigorria's hybrid model, with 30% of days wet."""
    low, high = np.hsplit(red_noise(0, np.kron(CROSS, SPACE), 0.6), 2)
    chance = stats.norm.sf(red_noise(1, SPACE, 0.4))
    wet = chance < 0.3
    rain = np.where(wet, stats.gamma.isf(np.minimum(chance / 0.3, 1), 0.8, scale=7), 0)
    tasmax = 20 - 3 * wet + np.where(wet, 2, 3) * high
    return dataset(tasmin=2 + 2.5 * low, tasmax=tasmax, pr=rain)


@pytest.fixture(scope="module")
def short(network):
    return network.sel(time=slice("1981", "1988"))


@pytest.fixture(scope="module", params=METHODS)
def method(request):
    return request.param


@pytest.fixture(scope="module")
def model(short, method):
    return short.wgen.fit(method=method)


def draw(model, start="2001", end="2002", **options):
    return model.wgen.simulate(start, end, rng=3, **options).compute()


def correlation(a, b, lag=0):
    return float(xr.corr(a, b.shift(time=lag)))


def test_durban_glasbey_recovers_known_parameters():
    same_day = np.array([[1, 0.4, -0.3], [0.4, 1, -0.5], [-0.3, -0.5, 1]])
    z = np.hsplit(red_noise(2, same_day, 0.5), 3)
    obs = dataset(
        tasmax=15 - 8 * WAVE + 3 * z[0],
        rsds=np.expm1(2 - 0.6 * WAVE + 0.2 * z[1]) / 0.0864,
        pr=(np.maximum(0.15 * WAVE + z[2] - 0.1, 0) / 0.45) ** (1 / 0.6),
    )
    model = obs.wgen.fit(method="durban_glasbey", order=(1, 0), lags=2, wet_threshold=0)
    one = model.isel(station=0)
    # Red noise leaves a third of the 14,610 days as independent: errors of 0.015 sd a term.
    np.testing.assert_allclose(one.tasmax_mean, 15 - 8 * YEAR, atol=0.25)
    np.testing.assert_allclose(one.rsds_mean, 2 - 0.6 * YEAR, atol=0.02)
    np.testing.assert_allclose(
        (one.pr_mean - one.pr_limit) / one.pr_sd, 0.15 * YEAR - 0.1, atol=0.09
    )
    np.testing.assert_allclose([one.tasmax_sd, one.rsds_sd], [3, 0.2], rtol=0.03)
    assert one.tasmax_harmonics == one.pr_harmonics == 1
    assert model.attrs["wgen_variables"] == "tasmax pr rsds"
    order = np.ix_([0, 2, 1], [0, 2, 1])
    np.testing.assert_allclose(one.varma_ar[0], 0.5 * np.eye(3), atol=0.04)
    np.testing.assert_allclose(one.varma_noise, 0.75 * same_day[order], atol=0.03)
    sim = draw(model, "1981", "2020").isel(realization=0)
    np.testing.assert_allclose(
        sim.mean().to_dataarray(), obs[list(sim)].mean().to_dataarray(), 0.06
    )
    assert correlation(sim.pr, sim.rsds) == pytest.approx(correlation(obs.pr, obs.rsds), abs=0.04)


@pytest.fixture(scope="module")
def sunshine():
    """Radiation that piles up below a clear sky, as the real does."""
    clear = 220 - 130 * WAVE
    return dataset(rsds=clear * (0.1 + 0.9 * stats.norm.cdf(0.5 + red_noise(8, np.eye(2), 0.4))))


def test_durban_glasbey_radiation_stays_below_a_clear_sky(sunshine):
    ours, paper = (
        draw(sunshine.wgen.fit("durban_glasbey", radiation=kind), "1981", "2020").rsds[0]
        for kind in ("quantiles", "lognormal")
    )
    clear = xr.DataArray(220 - 130 * WAVE[:, 0], [sunshine.time])
    assert (ours > 1.05 * clear).mean() < 0.001 < 0.05 < (paper > 1.05 * clear).mean()
    found, wanted = ((x / clear).quantile([0.05, 0.5, 0.95]) for x in (ours, sunshine.rsds))
    np.testing.assert_allclose(found, wanted, atol=0.015)
    memory = [correlation(x / clear, x / clear, 1) for x in (ours, sunshine.rsds)]
    assert memory[0] == pytest.approx(memory[1], abs=0.025)


def test_durban_glasbey_spreads_radiation_about_its_own_mean(sunshine):
    model = sunshine.wgen.fit("durban_glasbey")
    mean = draw(model.wgen.perturb(spread={"rsds": 1e-3})).rsds.mean()
    assert float(mean) == pytest.approx(float(sunshine.rsds.mean()), rel=0.005)


def test_durban_glasbey_keeps_a_real_station_near_its_record_of_radiation(real_data):
    obs = xr.load_dataset(real_data / "stations/knmi.nc")[["rsds"]].sel(station="348")
    sim = obs.wgen.fit("durban_glasbey").wgen.simulate(realizations=5, rng=0)
    assert (sim.rsds > obs.rsds.max()).mean() < 0.0005


def test_durban_glasbey_records_its_choices(short):
    obs = short[["tasmin"]].isel(station=0)
    model = obs.wgen.fit(method="durban_glasbey", order="auto", lags="auto")
    assert (model.varma_p, model.varma_q) == (1, 0)
    assert model.varma_outside[0] <= 0.1
    assert model.varma_lags == model.varma_lag_error.idxmin()


@pytest.mark.parametrize(("amounts", "shape"), [("gamma", 0.7), ("exponential", 1.0)])
def test_richardson_recovers_known_parameters(amounts, shape):
    rng = np.random.default_rng(4)
    wet = np.zeros((TIME.size, 1), bool)
    for t, u in enumerate(rng.random(TIME.size)):
        wet[t] = u < (0.6 if wet[t - 1, 0] else 0.2)
    low, high = np.hsplit(red_noise(5, CROSS, 0.6), 2)
    obs = dataset(
        tasmin=-6 * WAVE + 2 * low,
        tasmax=20 - 8 * WAVE + wet * (2 * WAVE - 3) + np.where(wet, 2, 3) * high,
        pr=wet * rng.gamma(shape, 8, wet.shape),
    )
    model = obs.wgen.fit(method="richardson", amounts=amounts, harmonics=1, wet_threshold=0)
    one = model.isel(station=0)
    found = one[["pr_wet_share", "pr_persistence", "pr_shape", "pr_scale"]].mean().to_dataarray()
    np.testing.assert_allclose(found, [1 / 3, 0.4, shape, 8], rtol=0.07)
    np.testing.assert_allclose(one.tasmax_wet_excess, 2 * YEAR - 3, atol=0.35)
    np.testing.assert_allclose(one.tasmax_dry_sd, 3, rtol=0.06)
    np.testing.assert_allclose(one.tasmax_wet_sd, 2, rtol=0.06)
    np.testing.assert_allclose(one.residual_ar, 0.6 * np.eye(2), atol=0.03)
    sim = draw(model, "1981", "2020")
    assert correlation(sim.pr > 0, sim.pr > 0, lag=1) == pytest.approx(0.4, abs=0.04)
    cooling = sim.tasmax.where(sim.pr > 0).mean() - sim.tasmax.where(sim.pr == 0).mean()
    assert float(cooling) == pytest.approx(-3, abs=0.6)


def test_baigorria_recovers_known_parameters(network):
    model = network.wgen.fit(method="baigorria").mean("month")
    for name, value in {"wet_excess": -3, "dry_sd": 3, "wet_sd": 2, "mean": 19.1}.items():
        np.testing.assert_allclose(model[f"tasmax_{name}"], value, atol=0.2)
    # Red noise leaves 6,900 independent days, so a correlation's standard error is up to 0.013.
    np.testing.assert_allclose(model.tasmax_correlation, [SPACE, 0.6 * SPACE], atol=0.04)
    np.testing.assert_allclose(model.tasmin_tasmax_correlation[0], 0.5 * SPACE, atol=0.03)
    np.testing.assert_allclose(model.pr_correlation, [SPACE, 0.4 * SPACE], atol=0.04)


@pytest.mark.parametrize(
    ("name", "lagged", "crossed"),
    [("spatial", 0, 0), ("lagged", 1, 0), ("cross", 0, 1), ("hybrid", 1, 1)],
)
def test_each_baigorria_model_keeps_the_correlations_it_claims(network, name, lagged, crossed):
    sim = draw(network.wgen.fit(method="baigorria", model=name), "1981", "2020")

    def measure(ds):
        a, b = ds.isel(station=0), ds.isel(station=1)
        pairs = [(a.tasmax, b.tasmax), (a.pr > 0, b.pr > 0), (a.tasmin, b.tasmin, 1)]
        return np.array([correlation(*pair) for pair in [*pairs, (a.tasmin, b.tasmax)]])

    np.testing.assert_allclose(measure(sim), measure(network) * [1, 1, lagged, crossed], atol=0.035)


def test_baigorria_without_rain_has_one_state(short):
    model = short.drop_vars("pr").wgen.fit(method="baigorria")
    assert (model.tasmax_wet_excess == 0).all()
    assert float(draw(model, "1981", "2000").tasmax.std()) == pytest.approx(
        float(short.tasmax.std()), rel=0.04
    )


def test_baigorria_repairs_correlations_that_no_network_can_have():
    # Each pair overlaps in a period of its own: a follows b, b follows c, and c opposes a.
    values = 10 + red_noise(6, np.eye(3), 0.5)[:3600]
    for part, (i, k, sign) in zip(
        np.split(values, 3), [(0, 1, 1), (1, 2, 1), (2, 0, -1)], strict=True
    ):
        part[:, k], part[:, 3 - i - k] = 10 + sign * (part[:, i] - 10), np.nan
    with pytest.warns(UserWarning, match="repair='nearest'"):
        model = dataset(tasmax=values).wgen.fit(method="baigorria")
    assert float(model.tasmax_repair.median()) == pytest.approx(0.5, abs=0.02)
    assert float(draw(model, "1981", "2000").tasmax.std()) == pytest.approx(1, abs=0.06)


def test_one_seed_one_weather(model):
    factor = xr.DataArray(np.tile([0.5, 1.5], 6), coords={"month": np.arange(1, 13)})
    model = model.wgen.perturb(wet_days=factor)
    whole = draw(model, realizations=2)
    part = draw(model.isel(station=[2, 0]), "2001-07-02", "2002-02-01", chunks={"time": 31})
    expected = whole.sel(time=part.time, station=part.station, realization=part.realization)
    xr.testing.assert_allclose(part, expected, atol=1e-3)
    assert abs(correlation(whole.tasmin[0], whole.tasmin[1])) < 0.15


def test_a_lazy_fit_equals_the_eager_one_and_survives_a_file(
    short, method, model, no_compute, tmp_path
):
    with no_compute():
        lazy = short.chunk(time=1000).wgen.fit(method=method)
        lazy.wgen.simulate("2001", "2002")
    lazy.to_netcdf(tmp_path / "model.nc")
    xr.testing.assert_allclose(draw(xr.load_dataset(tmp_path / "model.nc")), draw(model), atol=1e-3)


def test_wet_days_changes_the_share_and_keeps_totals_and_temperatures(model):
    before, after = (draw(m, "2001", "2060") for m in (model, model.wgen.perturb(wet_days=0.6)))
    assert float((after.pr > 0).mean() / (before.pr > 0).mean()) == pytest.approx(0.6, abs=0.03)
    assert float(after.pr.mean() / before.pr.mean()) == pytest.approx(1, abs=0.05)
    assert float((after - before).tasmax.mean()) == pytest.approx(0, abs=0.05)


def test_gaps_missing_variables_twins_and_a_dry_season(short, method):
    obs = short.where(short.pr.copy(data=np.random.default_rng(7).random(short.pr.shape)) > 0.2)
    summer = obs.time.dt.month.isin([5, 6, 7, 8, 9])
    obs["pr"] = (obs.pr * ~summer).assign_attrs(obs.pr.attrs).where(obs.station != "s0")
    obs["tasmin"] = obs.tasmin.where(obs.station != "s1")
    obs["lat"] = obs.lat * 0 + 45
    sim = draw(obs.wgen.fit(method=method), "2001", "2020").isel(realization=0, drop=True)
    xr.testing.assert_equal(sim.notnull().all("time"), obs.notnull().any("time"))
    assert float((sim.pr.sel(time=sim.time.dt.month == 7) > 0).mean()) < 0.005
    assert float(sim.pr.mean()) == pytest.approx(float(obs.pr.mean()), rel=0.15)
    assert correlation(sim.tasmax.sel(station="s0"), sim.tasmax.sel(station="s1")) < 0.9


def test_stations_need_no_coordinates(short, method):
    sim = draw(short.drop_vars(["lat", "lon"]).wgen.fit(method=method), "2001", "2010")
    together = correlation(sim.tasmin.sel(station="s0"), sim.tasmin.sel(station="s1"))
    assert together == pytest.approx(0.8 * (method == "baigorria"), abs=0.08)


def test_winters_only(network, method):
    obs = network.sel(time=network.time.dt.month.isin([12, 1, 2]))
    sim = draw(obs.wgen.fit(method=method), "2000-12", "2001-02", realizations=40)
    for name in obs:
        assert float(sim[name].mean()) == pytest.approx(float(obs[name].mean()), abs=0.25)
        assert float(sim[name].std()) == pytest.approx(float(obs[name].std()), rel=0.12)


def test_other_places_and_given_days_are_refused(short, model):
    with pytest.raises(ValueError, match="latent"):
        model.wgen.krige(short)
    with pytest.raises(ValueError, match="latent"):
        model.wgen.simulate(given=short)


def test_too_many_stations_are_refused_without_reading_them(method, no_compute):
    obs = dataset(tasmax=np.zeros((730, 2001), np.float32))
    obs = obs.assign_coords(lat=obs.lat / 10).chunk()
    with no_compute(), pytest.raises(ValueError, match=r"at most .* stations, and got 2,001"):
        obs.wgen.fit(method=method)


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("durban_glasbey", "order", (0, 1)),
        ("durban_glasbey", "lags", 2),
        ("durban_glasbey", "harmonics", 2.5),
        ("durban_glasbey", "radiation", "log"),
        ("richardson", "amounts", "weibull"),
        ("richardson", "wet_threshold", -1),
        ("baigorria", "model", 2),
        ("baigorria", "repair", "closest"),
    ],
)
def test_a_bad_option_is_named(short, name, option, value):
    with pytest.raises(ValueError, match=f"{option}="):
        short.wgen.fit(method=name, **{option: value})


def test_real_monthly_climate_is_kept(real_data, method):
    obs = xr.load_dataset(real_data / "stations/knmi.nc").sel(station=["273", "348"])
    sim = obs.wgen.fit(method=method).wgen.simulate(realizations=3, rng=0).compute()
    error = sim.groupby("time.month").mean().mean("realization") - obs.groupby("time.month").mean()
    for name in sim.data_vars:
        # A 37-year monthly mean is itself uncertain by about 0.07 daily standard deviations.
        assert float((error[name] ** 2).mean()) ** 0.5 < 0.1 * float(obs[name].std()), name
