"""A saved hourly model gives the hours that it gave. Run this file to add a new format."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xr_weathergen as xwg
from xr_weathergen.engine.contract import FORMAT_VERSION

SAVED = Path(__file__).parents[1] / "saved" / "hourly"
DAILY = ("tasmin", "tasmax", "pr", "rsds", "hurs", "sfcWind")


def hours_of(folder):
    days, model = (xr.load_dataset(folder / name) for name in ("days.nc", "model.nc"))
    return days.wgen.to_hourly(model, rng=1)


@pytest.mark.parametrize("version", range(2, FORMAT_VERSION + 1))
def test_a_saved_model_gives_its_saved_hours(version):
    folder = SAVED / f"format_{version}"
    saved, again = xr.load_dataset(folder / "hours.nc"), hours_of(folder).compute()
    assert len(again) == 5
    for name, x in again.items():
        np.testing.assert_allclose(x, saved[name], atol=2e-3 * float(x.std()), err_msg=name)


def save(folder):
    """All data are synthetic. The days have gaps, so that the stand-ins are kept too."""
    folder.mkdir(parents=True)
    days = xwg.sample.stations(3, start="2001", end="2001", variables=DAILY, gaps=0.15)
    days.wgen.to_hourly(rng=0).compute().wgen.fit_hourly().wgen.save(folder / "model.nc")
    days.sel(time=slice("2001-04-10", "2001-04-29")).to_netcdf(folder / "days.nc")
    hours_of(folder).wgen.save(folder / "hours.nc")


if __name__ == "__main__":
    save(SAVED / f"format_{FORMAT_VERSION}")
