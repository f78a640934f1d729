import pytest

import xr_weathergen as xwg

DAILY = ("tasmin", "tasmax", "pr", "rsds", "hurs", "sfcWind")


@pytest.fixture(scope="session")
def days():
    """A synthetic year of all variables at four stations, with no gaps."""
    return xwg.sample.stations(4, start="2019", end="2019", variables=DAILY, gaps=0)


@pytest.fixture(scope="session")
def hours(days):
    return days.wgen.to_hourly(rng=1).compute()


@pytest.fixture(scope="session")
def reduce():
    """A function from hours to the days that they make."""

    def daily(hours):
        by_day = hours.drop_vars("time_bnds").coarsen(time=24, coord_func={"time": "min"})
        out = by_day.reduce(lambda x, axis: x.mean(axis))
        if "pr" in out:
            out["pr"] = out["pr"] * 24
        if "tas" in out:
            for name, method in (("tasmin", "min"), ("tasmax", "max")):
                out[name] = by_day.reduce(lambda x, axis, m=method: getattr(x, m)(axis))["tas"]
        return out

    return daily
