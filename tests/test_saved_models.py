"""Models saved in every format version still open, and give the weather that they gave."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from tests.saved.make import GENERATORS, RUNS
from xr_weathergen.engine.contract import FORMAT_VERSION
from xr_weathergen.methods import METHODS

SAVED = Path(__file__).parent / "saved"
WEATHER = sorted(SAVED.glob("format_*/*.weather.nc"))


def run_of(path):
    return path.name.removesuffix(".weather.nc")


def test_each_method_and_run_is_kept_in_the_current_format_version():
    assert set(GENERATORS) == set(METHODS)
    assert {path.parent.name for path in WEATHER} == {
        f"format_{version + 1}" for version in range(FORMAT_VERSION)
    }
    current = SAVED / f"format_{FORMAT_VERSION}"
    assert {run_of(path) for path in WEATHER if path.parent == current} == set(RUNS)


@pytest.mark.filterwarnings("ignore:.* is kriged without elevation")
@pytest.mark.parametrize("path", WEATHER, ids=lambda path: f"{path.parent.name}-{run_of(path)}")
def test_saved_model_gives_its_saved_weather(path):
    saved = xr.load_dataset(path)
    again = RUNS[run_of(path)].weather(path.parent).compute()
    assert set(again.data_vars) == set(saved.data_vars)
    # Another processor's rounding moves a value by up to 1e-4 deviations, with given=.
    for name, values in saved.data_vars.items():
        assert values.notnull().all()
        np.testing.assert_allclose(again[name], values, atol=1e-3 * float(values.std()))
