"""The share of real rain that `screen` flags, and how much of an injected fault it finds.

python tests/benchmarks/screening.py STATIONS.nc ...
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import xr_weathergen  # noqa: F401


def found(rain, false):
    """The share of the rain hidden by zeros at ``false`` that is flagged."""
    flagged = rain.where(~false | rain.isnull(), 0).wgen.screen()["pr_flag"] > 0
    return float(rain.where(false & flagged).sum() / rain.where(false).sum())


def main(paths):
    print("| Network | False zeros | Unread days | 4 years in 10 | 1 month in 5 | Weekends |")
    for path in map(Path, paths):
        rain = xr.load_dataset(path)["pr"].transpose("time", ...)
        flag = rain.wgen.screen()["pr_flag"]
        codes = map(flag.flag_meanings.split().index, ("zero_for_missing", "total_of_several_days"))
        cells = [f"{float((flag == code).sum() / rain.count()):.2%}" for code in codes]
        date = rain["time"].dt
        month = date.year * 12 + date.month
        cells += [f"{found(rain, false):.0%}" for false in (date.year % 10 < 4, month % 5 == 0)]
        weekday = xr.DataArray(np.arange(rain.sizes["time"]) % 7, dims="time")
        totals = rain.rolling(time=3).sum().where(weekday == 0, rain).where(weekday < 5)
        flagged = totals.assign_attrs(rain.attrs).wgen.screen()["pr_flag"] > 0
        monday = totals.where(weekday == 0)
        cells.append(f"{float(monday.where(flagged).sum() / monday.sum()):.0%}")
        print(f"| {path.stem} | {' | '.join(cells)} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    main(sys.argv[1:])
