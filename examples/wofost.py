"""WOFOST's potato yields at Wageningen, under observed and under simulated weather.

    pip install pcse
    python examples/wofost.py [--years 200]

The records (1976-1999, Wageningen University, Haarweg station), the crop and the soil all come
with PCSE. The crop is PCSE's demonstration potato and is not calibrated to the site, so the
yields serve to compare the two kinds of weather, and no more.
"""

import argparse
import datetime
import os
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
from scipy import stats

import xr_weathergen as xwg

GRID, POTATO = 31031, 7  # in PCSE's demonstration database
FIRST_YEAR = 2001


def crop_and_soil():
    from pcse.base import ParameterProvider
    from pcse.settings import settings
    from pcse.start_wofost import namedtuple_factory
    from pcse.tests import db_input

    with closing(sqlite3.connect(Path(settings.PCSE_USER_HOME, "pcse.db"))) as database:
        database.row_factory = namedtuple_factory
        return ParameterProvider(
            sitedata=db_input.fetch_sitedata(database, GRID, 2000),
            soildata=db_input.fetch_soildata(database, GRID),
            cropdata=db_input.fetch_cropdata(database, GRID, 2000, POTATO),
        )


def yields(path, years):
    """Water-limited dry matter of tubers, in t/ha. PCSE raises if it refuses any day."""
    from pcse.input import CSVWeatherDataProvider
    from pcse.models import Wofost72_WLP_CWB

    weather, parameters, result = CSVWeatherDataProvider(path), crop_and_soil(), []
    for year in years:
        calendar = {
            "crop_name": "potato",
            "variety_name": "potato",
            "crop_start_date": datetime.date(year, 5, 15),
            "crop_start_type": "emergence",
            "crop_end_date": datetime.date(year, 10, 15),
            "crop_end_type": "earliest",
            "max_duration": 200,
        }
        campaign = {"CropCalendar": calendar, "TimedEvents": None, "StateEvents": None}
        wofost = Wofost72_WLP_CWB(parameters, weather, [{datetime.date(year, 4, 1): campaign}])
        wofost.run_till_terminate()
        result.append(wofost.get_summary_output()[0]["TWSO"] / 1000)
    return np.array(result)


def compare(folder, count):
    import pcse

    obs = xwg.read_stations(Path(pcse.__file__).parent / "tests/test_data/NL1.9*")
    years = range(FIRST_YEAR, FIRST_YEAR + count)
    sim = obs.wgen.fit().wgen.simulate(str(years[0]), str(years[-1]), rng=1)
    (observed_file,) = obs.wgen.export(folder / "observed", format="pcse")
    (simulated_file,) = sim.wgen.export(folder / "simulated", format="pcse")

    season = obs.to_dataarray().sel(time=obs["time.month"].isin(range(4, 11)))
    whole = season.sel(variable=["tasmin", "tasmax", "pr"]).notnull().groupby("time.year").all(...)
    observed = yields(observed_file, whole["year"].values[whole.values].tolist())
    simulated = yields(simulated_file, years)

    print("Yield (t/ha)  years   mean     sd    10%    50%    90%")
    for name, values in (("observed", observed), ("simulated", simulated)):
        figures = [values.mean(), values.std(ddof=1), *np.percentile(values, [10, 50, 90])]
        print(f"{name:12}{len(values):7}" + "".join(f"{x:7.2f}" for x in figures))
    print(f"Standard error of the observed mean: {stats.sem(observed):.2f}")
    print(f"Kolmogorov-Smirnov p: {stats.ks_2samp(observed, simulated).pvalue:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--years", type=int, default=200, help="how many years to simulate")
    count = parser.parse_args().years
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        # On import, PCSE puts settings, logs and a database into the home folder of a named user.
        os.environ.update(HOME=scratch, USERPROFILE=scratch, USER="wofost", USERNAME="wofost")
        compare(Path(scratch), count)
