"""The array estimators, against literal formulas on records that are resampled in full."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from xr_weathergen.cf.calendar import day_range
from xr_weathergen.diagnostics import estimators as est
from xr_weathergen.diagnostics import held_out
from xr_weathergen.diagnostics.estimators import Daily
from xr_weathergen.diagnostics.years import Years, first_month

HALVES = np.arange(60) // 30 == np.arange(2)[:, None]
WEIGHTS = est.year_weights(7, 12)


def record(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(7, 60, 3)) + rng.normal(size=(7, 60, 1)) + rng.normal(size=(7, 1, 3))
    return np.where(rng.random(values.shape) < 0.2, np.nan, values).astype(np.float32)


def literally(statistic, *records):
    """The value and its standard deviation over the resampled records."""
    years = [np.repeat(np.arange(7), counts.astype(int)) for counts in WEIGHTS]
    draws = np.array([np.ravel(statistic(*(r[chosen] for r in records))) for chosen in years])
    return np.stack([draws[0], draws[1:].std(0)])


def pearson(a, b):
    return pd.Series(a.ravel()).corr(pd.Series(b.ravel()))


@pytest.mark.parametrize(("ours", "theirs"), [(est.mean, np.nanmean), (est.sd, np.nanstd)])
def test_moments(ours, theirs):
    x = record(0)
    expected = literally(lambda v: [theirs(v[:, g], axis=(0, 1)) for g in HALVES], x)
    np.testing.assert_allclose(ours(Daily(x), HALVES, WEIGHTS), expected, atol=1e-5)


def test_quantiles():
    x, levels = record(1), (0.013, 0.47, 0.99)

    def statistic(v):
        return [np.nanquantile(v[:, g], levels, axis=(0, 1), method="nearest") for g in HALVES]

    found = est.quantiles(Daily(x), levels, HALVES, WEIGHTS)
    np.testing.assert_allclose(found, literally(statistic, x), atol=1e-6)


@pytest.mark.parametrize("lag", [0, 3])
def test_correlations(lag, monkeypatch):
    monkeypatch.setattr(est, "_PAIRS_AT_ONCE", 6)
    x, y = record(2), record(3) + record(2)

    def statistic(a, b):
        return [
            pearson(a[:, days, i], b[:, days - lag, j])
            for days in (np.arange(lag, 30), np.arange(30, 60))
            for i, j in itertools.product(range(3), repeat=2)
        ]

    expected = literally(statistic, x, y).reshape(2, 2, 3, 3)
    pairs = est.pair_correlation(Daily(x), Daily(y), HALVES, WEIGHTS, lag)
    local = est.local_correlation(Daily(x), Daily(y), HALVES, WEIGHTS, lag)
    np.testing.assert_allclose(pairs, expected, atol=1e-5)
    np.testing.assert_allclose(local, np.einsum("egii->egi", expected).reshape(2, -1), atol=1e-5)


def test_a_constant_has_no_correlation():
    x = record(4)
    x[..., 0] = 7.3
    pairs = est.pair_correlation(Daily(x), Daily(x), HALVES, WEIGHTS)[0]
    assert np.isnan(pairs[:, 0]).all()
    assert np.isfinite(pairs[:, 1:, 1:]).all()


def test_anomalies_lose_the_annual_cycle_even_of_one_season():
    day = np.arange(365)[None, :, None] * np.ones((4, 1, 2))
    cycle = 10 + 8 * np.cos(2 * np.pi * (day - 200) / 365) + np.sin(6 * np.pi * day / 365)
    cycle[:, 90:, 1] = np.nan
    assert np.nanmax(np.abs(Daily(cycle.astype(np.float32)).anomaly.values)) < 1e-3


@given(arrays(np.float32, (2, 15, 1), elements=st.sampled_from([0, 1, 1, np.nan])))
def test_runs(flag):
    def runs(values):
        return [(k, len(list(g))) for k, g in itertools.groupby(np.nan_to_num(values, nan=-1))]

    longest = [max([n for k, n in runs(year.ravel()) if k == 1], default=0) for year in flag]
    assert est.longest_run(flag == 1).ravel().tolist() == longest
    every = runs(flag.ravel())
    triples = zip(every, every[1:], every[2:], strict=False)
    closed = [n for (before, _), (k, n), (after, _) in triples if (before, k, after) == (0, 1, 0)]
    assert est.run_lengths(Daily(flag)).tolist() == closed


@given(
    st.sampled_from(["standard", "noleap", "360_day", "all_leap", "julian"]),
    st.integers(1, 12),
    st.integers(-50_000, 50_000),
)
def test_folding_keeps_the_days_in_order(calendar, month, first):
    days = day_range(first, 900, calendar)
    axis = Years.of(days, month)
    years = np.unique(axis.year)
    table = axis.fold(np.arange(900.0)[:, None], years)[..., 0]
    leap = (days.month == 2) & (days.day == 29) & (calendar != "360_day")
    kept = table[np.isfinite(table)].astype(int)
    assert kept.tolist() == np.flatnonzero(~leap).tolist()
    assert (days.month[kept] == np.broadcast_to(axis.month, table.shape)[np.isfinite(table)]).all()


@pytest.mark.parametrize(("months", "first"), [(range(1, 13), 1), ([12, 1, 2], 12), ([4, 5], 4)])
def test_the_year_opens_with_the_season(months, first):
    days = day_range(0, 1500, "standard")
    assert first_month(days, np.isin(days.month, months) * 3) == first


def test_crps_and_coverage_of_a_perfect_ensemble():
    draws = np.random.default_rng(0).normal(size=(20, 20_000))
    # For a standard normal the expected CRPS is 1 / sqrt(pi); one score has an sd of about 0.43.
    assert held_out.crps(draws[1:], draws[0]).mean() == pytest.approx(np.pi**-0.5, abs=0.012)
    for values in (draws, np.maximum(draws - 0.7, 0)):  # the second is dry on most days
        assert held_out.within(values[1:], values[0]).mean() == pytest.approx(0.9, abs=0.008)
    assert held_out.within(draws[1:] / 2, draws[0]).mean() < 0.7
