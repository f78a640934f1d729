"""The rows for impossible days and rare events: their values, and their noise."""

from itertools import combinations

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xr_weathergen as xwg
from xr_weathergen.diagnostics import estimators, rare
from xr_weathergen.diagnostics.estimators import Daily
from xr_weathergen.diagnostics.statistics import Weather

MONTH = np.repeat(np.arange(1, 13), 30)


def values_of(**series):
    """Each row's figure, for series on (year, day, station)."""
    weather = Weather({k: Daily(np.float32(v)) for k, v in series.items()}, MONTH)
    return {f"{r.subject}: {r.statistic}": r.reduce(r.values) for r in rare.yearly_rows(weather)}


@given(st.lists(st.floats(-50, 50) | st.just(np.nan), min_size=1, max_size=13))
def test_the_decades_maximum_is_the_mean_over_all_sets_of_ten(years):
    known = [x for x in years if np.isfinite(x)]
    sets = combinations(known, min(10, len(known)))
    expected = np.mean([max(chosen, default=np.nan) for chosen in sets])
    np.testing.assert_allclose(rare._highest(np.array(years)[:, None]), expected, atol=1e-9)


def test_planted_days_are_counted():
    normal = {"tasmin": 5, "tasmax": 15, "tas": 10, "rsds": 90, "hurs": 70, "sfcWind": 3}
    x = {k: np.full((1, 360, 1), v, float) for k, v in (normal | {"vp": 0.9, "tdps": 4}).items()}
    x["tasmin"][0, 10], x["tas"][0, 10], x["tasmax"][0, 10] = 16, 16.1, 16.2
    x["rsds"][0, :2], x["hurs"][0, :3], x["sfcWind"][0, :4] = 0, 100, 0.1
    x["vp"][0, :5], x["vp"][0, 5], x["tdps"][0, :6] = 1.71, 0, 15  # 1.705 kPa saturate 15 degC
    x["rsds"][0, 200:] = np.nan
    expected = {
        "tasmin, tasmax: days apart from the day before": 2 / 359,
        "tasmin, tasmax: days with a range under 0.5 K": 1 / 360,
        "tas: days at or beyond the extremes": 0,
        "rsds: days without light": 2 / 200,
        "hurs: saturated days": 3 / 360,
        "sfcWind: calm days": 4 / 360,
        "vp: days saturated at tasmax": 5 / 360,
        "vp: days without vapour": 1 / 360,
        "tdps: days saturated at tasmax": 6 / 360,
    }
    found = values_of(**x)
    assert {row: found[row].item() / 100 for row in expected} == pytest.approx(expected)


def test_a_dry_spell_crosses_the_new_year():
    rain = np.full((3, 360, 1), 5.0)
    rain[0, -40:] = rain[1, :30] = 0
    assert values_of(pr=rain)["pr: 10-year dry spell"] == 70


def test_extremes_are_shared_by_twins_and_by_chance():
    a, b = np.random.default_rng(0).exponential(size=(2, 30, 360, 1))
    assert values_of(pr=np.dstack([a, 2 * a]))["pr: extent of heavy rain"] == pytest.approx(100)
    assert values_of(pr=np.dstack([a, b]))["pr: extent of heavy rain"].max() < 4  # 1%, of 108 days


@pytest.mark.parametrize("n_years", [12, 40])
def test_the_noise_of_a_heavy_tail_is_its_true_standard_error(n_years):
    draws = np.random.default_rng(1).gumbel(size=(9, n_years, 400))
    row = rare.Yearly("pr", "", "", "rare", draws[0], rare._highest)
    noise = np.sqrt(np.mean(rare.noise(row, draws[1:], 60) ** 2))
    assert 0.95 < noise / np.std([*map(row.reduce, draws)]) < 1.2


def test_the_noise_of_a_bounded_anomaly_includes_that_of_the_cycle():
    def estimate(values, resamples):
        weights = estimators.year_weights(20, resamples)
        return estimators.highest_anomaly(Daily(values).anomaly, np.ones((20, 1)), weights)[:, 0]

    records = np.random.default_rng(2).random((150, 20, 360, 1), np.float32) ** 0.3
    spread = np.std([estimate(values, 0)[0] for values in records])
    noise = np.mean([estimate(values, 50)[1] for values in records[:20]])
    assert noise == pytest.approx(spread, rel=0.3)


def test_the_true_process_scores_one_and_a_clipped_one_does_not():
    options = {"start": "2001", "end": "2015", "variables": ("tasmin", "tasmax", "pr", "rsds")}
    obs, *members = (xwg.sample.stations(4, rng=k, gaps=0, **options) for k in range(5))
    sim = xr.concat(members, "realization")
    true = sim.wgen.validate(obs, resamples=60).to_dataframe().query("kind != 'ordinary'")
    assert np.sqrt((true.score[true.kind == "rare"] ** 2).mean()) == pytest.approx(1, abs=0.25)
    assert true.score.max() < 2.5

    sim["rsds"] = sim.rsds.where(sim.rsds > 25, 0)
    sim["tasmax"] = sim.tasmax.clip(max=sim.tasmax.quantile(0.97, "time").drop_vars("quantile"))
    clipped = sim.wgen.validate(obs, resamples=60).score.to_series()
    assert clipped["rsds: days without light"] > 4 and clipped["tasmax: 10-year maximum"] > 4
