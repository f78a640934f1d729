"""The speed of hourly weather, beside white noise and MELODIST: CPU time on one thread.

    pip install melodist
    python tests/benchmarks/hourly.py hourly_records.nc

The records need pr, tas, hurs, rsds and sfcWind, with stamps in UTC that close their hour.
"""

import sys
import warnings

import dask
import numpy as np
import xarray as xr
from simulation import corner, cpu_time, white_noise

import xr_weathergen as xwg

THEIR_NAMES = {"tas": "temp", "pr": "precip", "rsds": "glob", "hurs": "hum", "sfcWind": "wind"}
DAILY = ("tasmin", "tasmax", "pr", "rsds", "hurs", "sfcWind")


def ours(model, spacing, side=128):
    """Seconds per value on a grid, to build the graph, compute every block and throw it away."""
    one = xwg.sample.stations(1, start="2020-05", end="2020-06", variables=DAILY, gaps=0)
    axis = spacing * np.arange(side)
    days = (
        one.isel(station=0, drop=True).expand_dims(lat=35 + axis, lon=axis).transpose("time", ...)
    )
    days = days.map(lambda x: x.copy(data=np.ascontiguousarray(x)), keep_attrs=True)

    def run():
        hours = days.wgen.to_hourly(model, rng=1)
        arrays = [x.data for x in hours.values()]
        dask.compute(*(x.map_blocks(corner, chunks=(1,) * x.ndim, meta=x) for x in arrays))
        return sum(x.size for x in arrays)

    return min(seconds / values for values, seconds in (cpu_time(run) for _ in range(3)))


def melodist_station(record):
    """Seconds per value to disaggregate one station, and those for each variable."""
    import melodist

    hours = record[list(THEIR_NAMES)].to_dataframe()[list(THEIR_NAMES)].rename(columns=THEIR_NAMES)
    hours = hours.astype(float).assign(temp=lambda x: x.temp + 273.15)
    daily = melodist.util.daily_from_hourly(hours)
    where = {"lon": float(record.lon), "lat": float(record.lat), "timezone": 0}
    station = melodist.Station(data_daily=daily, **where)
    station.statistics = statistics = melodist.StationStatistics(hours, **where)
    for name in ("wind", "humidity", "temperature", "precipitation"):
        getattr(statistics, f"calc_{name}_stats")()
    steps = {
        "temperature": {"method": "sine_min_max", "min_max_time": "sun_loc_shift"},
        "humidity": {"method": "dewpoint_regression", "preserve_daily_mean": True},
        "wind": {"method": "cosine"},
        "radiation": {"method": "pot_rad"},
        "precipitation": {"method": "cascade"},
    }
    each = {}
    for name, options in steps.items():
        step = getattr(station, f"disaggregate_{name}")
        each[name] = cpu_time(lambda step=step, options=options: step(**options))[1] / len(hours)
    return np.mean(list(each.values())), each


def main():
    dask.config.set(scheduler="synchronous")
    records = xr.load_dataset(sys.argv[1]).isel(time=slice(23, 23 + 24 * 365 * 7))
    model, seconds = cpu_time(lambda: records.wgen.fit_hourly(stamps="end", utc_offset=0))
    print(f"Fit to {dict(records.sizes)}: {seconds:.0f} s")
    with warnings.catch_warnings(action="ignore"):
        peer, each = melodist_station(records.isel(station=0))
    print("MELODIST, ns per value:", {name: round(1e9 * x) for name, x in each.items()})
    for spacing in (0.04, 0.25):
        value, noise = ours(model, spacing), white_noise()
        print(
            f"Cells of {spacing} degrees: {1e9 * value:.1f} ns per value, {value / noise:.1f} "
            f"times white noise, and {peer / value:.0f} times as fast as MELODIST"
        )


if __name__ == "__main__":
    main()
