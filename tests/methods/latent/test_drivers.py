import numpy as np
import pytest
import xarray as xr

import xr_weathergen as xwg

YEARS = np.arange(2001, 2021)
INDEX = xr.DataArray(np.tile([-1.0, 1, 1, -1], 5), {"year": YEARS}, name="index")


@pytest.fixture(scope="module")
def model():
    """An index that warms January by 3 K and cools July by 1 K, and makes wet days heavier."""
    obs = xwg.sample.stations(3, start="2001", end="2020")
    index = INDEX.sel(year=obs["time.year"]).drop_vars("year")
    effect = 1 + 2 * np.cos(2 * np.pi * (obs["time.dayofyear"] - 15) / 365)
    for name in ("tasmin", "tasmax"):
        obs[name].data += (index * effect).broadcast_like(obs["tasmax"]).values
    obs["pr"].data *= np.exp(0.3 * index).broadcast_like(obs["pr"]).values
    return obs.wgen.fit(covariates=INDEX)


def run(model, value):
    return model.wgen.simulate("2031", "2040", covariates={"index": value}, rng=1).compute()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kriged", [False, True])
def test_an_effect_varies_with_the_season(model, kriged):
    model = model.wgen.krige(xwg.sample.terrain((2, 2))) if kriged else model
    effect = (run(model, 1) - run(model, -1))["tasmax"].groupby("time.month").mean(...) / 2
    np.testing.assert_allclose(effect.sel(month=[1, 4, 7]), [3, 1, -1], atol=0.5)


def test_beyond_its_range_rain_levels_off_and_temperature_runs_on(model):
    usual, edge = run(model, 0).mean(), run(model, 1).mean()
    with pytest.warns(UserWarning, match="'index' reaches 6, outside its fitted range of -1 to 1"):
        far = run(model, 6).mean()
    assert 1.2 < edge["pr"] / usual["pr"] < far["pr"] / usual["pr"] < 1.7
    warming = [float((sim - usual)["tasmax"]) for sim in (edge, far)]
    assert warming[1] == pytest.approx(6 * warming[0], rel=0.03)
