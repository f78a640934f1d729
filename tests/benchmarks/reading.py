"""Check that reading grows linearly: python tests/benchmarks/reading.py

Writes synthetic files of 5 and of 50 stations by 30 years, and times each in CPU seconds.
Fails if ten times the data takes more than 15 times the time or the memory.
"""

import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

from xr_weathergen import read_stations

DAYS = pd.date_range("1991", "2020-12-31", name="date")
HEADINGS = ["tmin (degC)", "tmax (degC)", "prcp (mm)"]


def records(stations):
    ids = [f"ZZC{number:08d}" for number in range(stations)]
    index = pd.MultiIndex.from_product([ids, DAYS], names=["station", "date"])
    draws = np.random.default_rng(0).normal([2, 12, -2], 6, (len(index), 3))
    return pd.DataFrame(draws.clip([-50, -50, 0]).round(1), index, HEADINGS)


def long_table(frame, folder):
    frame.to_csv(folder / "all.csv")


def wide_table(frame, folder):
    frame[HEADINGS[1]].unstack("station").to_csv(folder / "tmax.csv", sep=";", decimal=",")


def table_per_station(frame, folder):
    for station, rows in frame.groupby("station"):
        rows.droplevel("station").to_csv(folder / f"{station}.csv", date_format="%d/%m/%Y")


def dly_files(frame, folder):
    starts = np.flatnonzero(DAYS.day == 1)
    months = DAYS[starts].strftime("%Y%m")
    for station, rows in frame.groupby("station"):
        tenths = np.split((10 * rows.to_numpy()).round().astype(int), starts[1:])
        with (folder / f"{station}.dly").open("w") as file:
            for month, block in zip(months, tenths, strict=True):
                for element, values in zip(("TMIN", "TMAX", "PRCP"), block.T.tolist(), strict=True):
                    cells = [f"{value:5d}   " for value in (values + [-9999] * 3)[:31]]
                    print(station, month, element, *cells, sep="", file=file)


def measure(write, stations):
    """Megabytes on disk, CPU seconds, and megabytes of memory at the peak."""
    with tempfile.TemporaryDirectory() as name:
        write(records(stations), Path(name))
        size = sum(path.stat().st_size for path in Path(name).iterdir())
        start = time.process_time()
        shape = read_stations(name).tasmax.shape
        seconds = time.process_time() - start
        assert shape == (stations, len(DAYS))
        tracemalloc.start()
        read_stations(name)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return np.array([size / 1e6, seconds, peak / 1e6])


def main():
    measure(long_table, 1)  # pays for the imports
    worst = 0
    for write in (dly_files, long_table, wide_table, table_per_station):
        usual, tenfold = measure(write, 5), measure(write, 50)
        pairs = zip(usual, tenfold, ("MB", "s", "MB of memory"), strict=True)
        print(f"{write.__name__:18}", "   ".join(f"{a:.2f} -> {b:.2f} {u}" for a, b, u in pairs))
        worst = max(worst, *(tenfold / usual)[1:])
    print(f"Ten times the data costs at most {worst:.1f} times as much.")
    return worst > 15


if __name__ == "__main__":
    sys.exit(int(main()))
