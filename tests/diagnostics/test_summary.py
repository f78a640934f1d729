"""What a model says about itself: its repr, and ``summary``."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xr_weathergen as xwg

SAVED = Path(__file__).parents[1] / "saved"
pytestmark = pytest.mark.filterwarnings("ignore:The records have problems")


def entry(model, heading, **options):
    """The text under one heading, as one line."""
    lines = model.wgen.summary(**options).splitlines()
    start = next(i for i, line in enumerate(lines) if line.startswith(heading))
    end = next((i for i in range(start + 1, len(lines)) if lines[i][0] != " "), None)
    return " ".join(" ".join(lines[start:end]).removeprefix(heading).split())


@pytest.fixture(scope="module")
def obs():
    obs = xwg.sample.stations(5, start="2018", end="2020", gaps=0).rename(tasmax="TX")
    obs["TX"].loc[{"station": "S002", "time": slice("2018-02-10", None)}] = np.nan
    obs["tasmin"][[5, 70, 300], 0] = 140
    return obs.assign(snow=xr.zeros_like(obs.pr).drop_attrs())


@pytest.fixture(scope="module")
def model(obs):
    return obs.wgen.fit("kleiber")


def test_the_repr_leads_with_the_climate(obs, model):
    latent = obs.wgen.fit()
    for ds in (latent, latent.wgen.krige(xwg.sample.terrain((2, 3)))):
        assert list(ds)[:4] == ["tasmin_mean", "tasmax_mean", "pr_mean", "pr_wet_share"]
    assert list(model)[:2] == ["tasmin_mean", "tasmax_mean"] and "TX" in model


def test_it_says_what_was_left_out_and_why(model):
    assert entry(model, "Period") == "2018-01-01 to 2020-12-31: 1,096 days, standard calendar"
    assert entry(model, "Left out") == (
        "pr: not modelled by this method snow: not a known weather variable "
        "tasmin: 3 values (impossible value) TX: S002 (too little data)"
    )
    assert repr(model.wgen.summary()) == str(model.wgen.summary())


def test_the_tally_of_a_model_is_that_of_the_flags():
    obs = xwg.sample.stations(5, start="2015", end="2020", variables=["pr"])
    obs["pr"].loc[{"station": "S003", "time": "2017"}] = 0
    obs["pr"][:3, 0] = 5000
    tally = obs.wgen.fit("richardson")["pr_screened"].values
    flags = obs.wgen.screen(method="richardson")["pr_flag"].values[obs.pr.notnull().values]
    assert (tally > 0).sum() == 3
    np.testing.assert_array_equal(tally, np.bincount(flags, minlength=len(tally)))


def test_a_kriged_and_changed_model_remembers_its_fit(model, tmp_path):
    unsettled = model.assign(converged=np.int8(0))
    changed = unsettled.wgen.perturb(shift={"TX": 2}).wgen.krige(xwg.sample.terrain((2, 3)))
    changed.wgen.save(tmp_path / "model.nc")
    for ds in (changed.compute(), xr.load_dataset(tmp_path / "model.nc")):
        assert entry(ds, "Places").startswith("a grid of 2 lat x 3 lon, kriged from 5 sites")
        assert entry(ds, "Scenario").endswith(": 2 degC")
        assert entry(ds, "Left out").endswith("TX: 40 values (too little data)")
        assert entry(ds, "Converged").startswith("no:")


def test_a_lazy_model_is_computed_only_on_request(obs, model, no_compute):
    lazy = obs.chunk(station=2).wgen.fit("kleiber")
    with no_compute():
        assert "not computed yet" in entry(lazy, "Left out")
    assert lazy.wgen.summary(compute=True) == model.wgen.summary()


@pytest.mark.parametrize(
    "path", sorted(p for p in SAVED.glob("*/*.nc") if p.suffixes == [".nc"]), ids=lambda p: p.stem
)
def test_every_saved_model_fits_on_a_screen(path):
    model = xr.load_dataset(path)
    lines = model.wgen.summary().splitlines()
    assert model.attrs["wgen_method"] in lines[0]
    assert len(lines) <= 24 and max(map(len, lines)) <= 100


def test_an_hourly_model(obs):
    hours = obs.isel(station=0, time=slice(400)).drop_vars("snow").wgen.to_hourly(rng=0).compute()
    assert "place-days of hourly pr in the fit: " in entry(hours.wgen.fit_hourly(), "Figures")


def test_steps_and_records(obs):
    assert entry(obs.wgen.detrend(method="kleiber"), "Method").endswith("regress() comes next")
    with pytest.raises(ValueError, match="describes a model"):
        obs.wgen.summary()
