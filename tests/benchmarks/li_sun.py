"""Time the field models on synthetic data: the paper's job, then simulation at growing sizes.

    python tests/benchmarks/li_sun.py [--largest 1000000]

The first line includes numba's compilation, unless an earlier run has cached it.
"""

import argparse
import resource
import time

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

import xr_weathergen  # noqa: F401

TARGET_SECONDS = 10


def grid(rows, columns):
    """The paper's part of North America."""
    lat, lon = np.linspace(19.45, 70.26, rows), np.linspace(-157.71, -35.72, columns)
    return xr.Dataset(coords={"lat": lat, "lon": lon})


def synthetic_runs():
    """5 x 390 values that grow rougher and wilder to the east, made without the library."""
    noise = np.random.default_rng(0).standard_normal((2, 5, 13, 30))
    east = np.linspace(0, 1, 30)
    smooth, rough = (
        gaussian_filter(noise[0], (0, 1.5, 2.5)),
        gaussian_filter(noise[1], (0, 0.7, 0.7)),
    )
    values = 6 * smooth + (0.5 + 2 * east) * rough
    return xr.DataArray(values, grid(13, 30).coords, ("run", "lat", "lon"), name="z")


def timed(job):
    cpu, wall = time.process_time(), time.perf_counter()
    result = job()
    return result, time.process_time() - cpu, time.perf_counter() - wall


def paper_job():
    model = synthetic_runs().wgen.fit_covariance("nonstationary_matern", replicates="run")
    model.wgen.krige(grid(62, 210)).wgen.simulate(rng=1).compute()
    return model


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--largest", type=int, default=1_000_000)
    largest = parser.parse_args().largest
    slowest = 0.0
    for label in ("first call", "again"):
        model, cpu, wall = timed(paper_job)
        slowest = max(slowest, cpu)
        print(f"390 x 5 fitted, 13,020 drawn, {label}: {cpu:.1f} s CPU, {wall:.1f} s wall")
    print(f"target: {TARGET_SECONDS} s; the paper reports 15 minutes\n")
    print("   points  CPU s  us a point  peak MB")
    for rows, columns in ((100, 100), (250, 400), (1000, 1000)):
        if (points := rows * columns) <= largest:
            _, cpu, _ = timed(model.wgen.krige(grid(rows, columns)).wgen.simulate(rng=1).compute)
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(f"{points:9,} {cpu:6.1f} {1e6 * cpu / points:11.0f} {peak:8.0f}")
    _, cpu, _ = timed(
        model.wgen.krige(grid(250, 400)).wgen.simulate(realizations=100, rng=1).compute
    )
    print(f"100 realizations of 100,000 points: {cpu:.1f} s CPU")
    return 0 if slowest <= TARGET_SECONDS else 1


if __name__ == "__main__":
    raise SystemExit(main())
