"""Each plot draws the numbers that it claims to draw."""

import sys

import numpy as np
import pytest
import xarray as xr

import xr_weathergen as xwg

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def plt():
    import matplotlib.pyplot as plt

    yield plt
    plt.close("all")


@pytest.fixture(scope="module")
def obs():
    return xwg.sample.stations(6, start="2001", end="2006", calendar="noleap", gaps=0)


@pytest.fixture(scope="module")
def warm(obs):
    """The record itself, 1 and 3 degrees warmer."""
    members = [obs.assign(tasmax=obs.tasmax.copy(data=obs.tasmax + k)) for k in (1, 3)]
    return xr.concat(members, "realization")


@pytest.fixture(scope="module")
def terrain():
    return xwg.sample.terrain((8, 12), sea=True)


@pytest.fixture(scope="module")
def gridded(obs, terrain):
    return obs.wgen.fit("kleiber").wgen.krige(terrain).compute()


def line(figure, label):
    (found,) = (item for item in figure.axes[0].lines if item.get_label() == label)
    return np.array(found.get_data(), float)


def colours(ax, layer=0):
    return np.ma.filled(ax.collections[layer].get_array().astype(float), np.nan)


def test_annual_cycle_and_overlay(obs, warm, plt):
    _, ax = plt.subplots()
    warm.wgen.plot.annual_cycle(obs, variable="tasmax", place="S003", ax=ax)
    figure = obs.wgen.plot.annual_cycle(obs, variable="tasmax", place="S003", ax=ax, label="same")
    expected = obs.tasmax.sel(station="S003").groupby("time.month").mean()
    assert figure is ax.figure
    assert ax.get_ylabel() == "mean (°C)"
    np.testing.assert_allclose(line(figure, "observed")[1], expected, atol=1e-3)
    np.testing.assert_allclose(line(figure, "simulated")[1], expected + 2, atol=1e-3)
    assert len({item.get_color() for item in ax.lines}) == 3


def test_rain_totals_of_a_record_alone(obs):
    figure = obs.pr.wgen.plot.annual_cycle(statistic="total", label="rain")
    expected = obs.pr.mean("station").groupby("time.month").sum() / 6
    np.testing.assert_allclose(line(figure, "rain")[1], expected, rtol=1e-4)


def test_qq_of_network_extremes(obs, warm):
    x, y = line(
        warm.wgen.plot.qq(obs, variable="tasmax", network="max", extreme="max"), "simulated"
    )
    expected = obs.tasmax.max("station").groupby("time.year").max()
    np.testing.assert_allclose(x, np.sort(expected), atol=1e-3)
    np.testing.assert_allclose(y - x, 2, atol=1e-3)


def test_correlations_and_variogram(obs, warm):
    july = obs.pr.sel(time=obs.time.dt.month == 7).values
    x, _ = line(warm.wgen.plot.correlations(obs, variable="pr", months=[7]), "simulated")
    pairs = np.triu_indices(6, 1)
    np.testing.assert_allclose(x, np.corrcoef(july.T)[pairs], atol=1e-4)

    rain = obs.pr.values
    halves = (rain[:, pairs[0]] - rain[:, pairs[1]]) ** 2 / 2
    daily = line(warm.wgen.plot.variogram(obs, variable="pr", bins=15), "observed")
    np.testing.assert_allclose(np.sort(daily[1]), np.sort(halves.mean(0)), rtol=1e-3)
    means = obs.pr.mean("time")
    field = line(means.wgen.plot.variogram(bins=1, label="mean"), "mean")
    assert field[1, 0] == pytest.approx(float(means.var(ddof=1)), rel=1e-4)


def test_autocorrelation_of_a_known_process(obs):
    from scipy.signal import lfilter

    noise = lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=obs.pr.shape), axis=0)
    residual = obs.pr.copy(data=noise).assign_attrs(units="1")
    lag, value = line(residual.wgen.plot.autocorrelation(lags=4, label="z"), "z")
    np.testing.assert_allclose(value, 0.6**lag, atol=0.04)  # 3.5 standard errors


def test_spells_and_exceedances(obs):
    every_fifth = 8.0 * (np.arange(obs.sizes["time"]) % 5 == 0)
    rain = obs.pr.copy(data=np.repeat(every_fifth[:, None], 6, axis=1))
    length, per_year = line(rain.wgen.plot.spells(rain, kind="dry"), "simulated")
    assert length.tolist() == [1, 2, 3, 4, 5]
    np.testing.assert_allclose(per_year, [73, 73, 73, 73, 0], atol=0.2)
    _, days = line(rain.wgen.plot.exceedances(rain, quantile=0.6), "simulated")
    assert days.tolist() == [292, 0, 0, 0, 0, 0, 73]


def test_network_and_coverage(obs, terrain):
    patchy = obs.where((obs.station != "S002") | (obs.time.dt.year > 2003))
    ax = patchy.wgen.plot.network(terrain, labels=True).axes[0]
    np.testing.assert_allclose(colours(ax), terrain.elevation, atol=1e-2)
    np.testing.assert_allclose(colours(ax, 1), [100, 50, 100, 100, 100, 100])
    np.testing.assert_allclose(ax.collections[1].get_offsets(), np.c_[obs.lon, obs.lat], atol=1e-5)
    assert colours(patchy.wgen.plot.coverage().axes[0])[1].tolist() == [0, 0, 0, 100, 100, 100]


def test_the_date_line_leaves_no_tear(obs):
    pacific = obs.assign_coords(lon=obs.lon.copy(data=(obs.lon + 350.5) % 360 - 180))
    assert np.ptp(pacific.lon.values) > 300
    assert np.ptp(pacific.wgen.plot.network().axes[0].collections[0].get_offsets()[:, 0]) < 3


def test_parameter_beside_its_uncertainty(gridded):
    value, sd = gridded.wgen.plot.parameter("tasmin_intercept").axes
    np.testing.assert_allclose(colours(value), gridded.tasmin_intercept)
    np.testing.assert_allclose(colours(sd), gridded.tasmin_intercept_sd)
    (july,) = gridded.wgen.plot.parameter("tasmax_mean", month=7).axes[:1]
    np.testing.assert_allclose(colours(july), gridded.tasmax_mean.sel(month=7))


def test_strip_of_maps(gridded):
    sim = gridded.wgen.simulate("2031-06", "2031-06", realizations=2, rng=0)
    axes = sim.wgen.plot.maps(variable="tasmax", start="2031-06-10", days=2, realization=1).axes
    assert [ax.get_title("left") for ax in axes] == ["2031-06-10", "2031-06-11"]
    np.testing.assert_allclose(colours(axes[1]), sim.tasmax[1, 10], atol=1e-3)


def test_correlation_maps(obs, gridded):
    field = colours(gridded.wgen.plot.correlation_map({"lat": 45.6, "lon": 8.6}).axes[0])
    assert np.unravel_index(np.nanargmax(field), field.shape) == (6, 2)
    # Richardson's stations are independent: 1,200 correlated days leave an sd of about 0.04.
    model = obs.wgen.fit("richardson")
    dots = colours(model.wgen.plot.correlation_map("S002", variable="tasmax").axes[0])
    np.testing.assert_allclose(dots, [0, 1, 0, 0, 0, 0], atol=0.2)
    assert colours(obs.wgen.plot.correlation_map("S002").axes[0]).min() > 0.25


def test_report_of_a_gridded_model(obs, gridded, terrain, tmp_path):
    figure = gridded.wgen.plot.report(obs, terrain=terrain, realizations=2)
    figure.savefig(tmp_path / "report.png", dpi=30)
    titles = [ax.get_title("left") for ax in figure.axes]
    assert "tasmin: between stations" in titles
    assert all(titles)


def test_scores(obs, warm):
    scores = warm.wgen.validate(obs, variables=["tasmax"])
    bars = scores.wgen.plot.scores().axes[0].containers[0]
    np.testing.assert_allclose([bar.get_width() for bar in bars], scores.score)


def test_refusals(obs, warm, gridded, plt):
    for call, message in [
        (lambda: warm.wgen.plot.annual_cycle(obs, statistic="total"), "'mean', 'sd'"),
        (lambda: warm.wgen.plot.qq(obs, place="Oslo"), "not one of the stations"),
        (lambda: warm.wgen.plot.qq(obs, months=[13]), "from 1 to 12"),
        (lambda: warm.wgen.plot.maps(start="1990"), "not within"),
        (lambda: warm.wgen.plot.maps(ax=plt.subplots()[1]), "4 panel"),
        (lambda: gridded.wgen.plot.parameter("height"), "Choose from"),
        (lambda: gridded.wgen.plot.parameter("tasmax_mean", month=13), "no month=13"),
        (lambda: gridded.wgen.plot.qq(obs), "simulate"),
        (lambda: obs.wgen.plot.scores(), "not a table of scores"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_without_matplotlib(obs, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"xr_weathergen\[plot\]"):
        obs.wgen.plot.network()


def test_return_levels(obs, warm):
    figure = warm.wgen.plot.return_levels(obs, variable="tasmax", place="S003")
    maxima = np.sort(obs.tasmax.sel(station="S003").groupby("time.year").max())
    periods, levels = line(figure, "observed")
    np.testing.assert_allclose(levels, maxima)
    np.testing.assert_allclose(1 - 1 / periods, (np.arange(1, 7) - 0.44) / 6.12)
    pooled = np.sort([*maxima + 1, *maxima + 3])
    np.testing.assert_allclose(line(figure, "simulated")[1], pooled, rtol=1e-6)

    areal = obs.pr.mean("station").groupby("time.year").map(lambda x: x.rolling(time=3).sum().max())
    figure = warm.wgen.plot.return_levels(obs, variable="pr", days=3)
    np.testing.assert_allclose(line(figure, "observed")[1], np.sort(areal), rtol=1e-5)
    coldest = line(warm.wgen.plot.return_levels(obs, variable="tasmin", place="S003"), "observed")
    assert coldest[1, -1] == obs.tasmin.sel(station="S003").min()
    with pytest.raises(ValueError, match="two or more nearly complete years"):
        warm.wgen.plot.return_levels(obs.sel(time="2001"))
