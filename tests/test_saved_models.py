"""Models saved in every format version still open, and give the weather that they gave."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from xr_weathergen.engine.contract import FORMAT_VERSION
from xr_weathergen.methods import METHODS

SAVED = Path(__file__).parent / "saved"
WEATHER = sorted(SAVED.glob("format_*/*.weather.nc"))


def test_each_method_is_kept_in_each_format_version():
    for version in range(1, FORMAT_VERSION + 1):
        kept = {path.stem for path in (SAVED / f"format_{version}").glob("*.nc")}
        assert kept >= {*METHODS, "field"}


@pytest.mark.parametrize("path", WEATHER, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_saved_model_gives_its_saved_weather(path):
    saved = xr.load_dataset(path)
    model = xr.load_dataset(path.with_name(path.name.replace(".weather", "")))
    period = saved.time.values[[0, -1]] if "time" in saved.dims else ()
    again = model.wgen.simulate(*period, rng=int(saved.attrs["wgen_seed"]))
    assert set(again.data_vars) == set(saved.data_vars)
    for name, values in again.data_vars.items():
        np.testing.assert_allclose(values, saved[name], atol=2e-3)
