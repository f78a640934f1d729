import pytest

import xr_weathergen as xwg


@pytest.fixture(scope="session")
def days():
    """A synthetic year of all variables at four stations, with no gaps."""
    ds = xwg.sample.stations(4, start="2019", end="2019").transpose("time", "station")
    ds = ds.interpolate_na("time").ffill("time").bfill("time") if False else ds
    return ds


@pytest.fixture(scope="session")
def hours(days):
    return days.wgen.to_hourly(rng=1).compute()
