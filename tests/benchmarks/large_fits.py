"""Time and peak memory of large fits of the default method, on synthetic records.

python tests/benchmarks/large_fits.py stations --count 1000
python tests/benchmarks/large_fits.py grid --count 100
"""

import argparse
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import xarray as xr

import xr_weathergen as xwg


def write(kind, count, years, path):
    period = {"start": "1991", "end": str(1990 + years)}
    if kind == "stations":
        records = xwg.sample.stations(count, **period)
    else:
        grid = xwg.sample.stations().wgen.fit().wgen.krige(xwg.sample.terrain((count, count)))
        records = grid.wgen.simulate(*period.values(), rng=0).squeeze("realization", drop=True)
    records.to_netcdf(path)


def fit(path):
    start, cpu = time.perf_counter(), time.process_time()
    records = xr.open_dataset(path, chunks={"lat": 5, "station": 500})
    model = records.wgen.fit().compute()
    print(
        f"{dict(records.sizes)}: {time.perf_counter() - start:.0f} s, "
        f"{time.process_time() - cpu:.0f} CPU s, {model.sizes['site']} sites, "
        f"peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB"
    )
    sim = model.wgen.simulate("1991", "2000", rng=1).compute()
    for name in sim.data_vars:
        made, seen = (x[name].sel(time=slice("1991", "2000")).compute() for x in (sim, records))
        print(
            f"{name}: mean {made.mean():.2f} against {seen.mean():.2f}, "
            f"sd {made.std():.2f} against {seen.std():.2f}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kind", choices=["stations", "grid"])
    parser.add_argument("--count", type=int, required=True, help="stations, or cells along a side")
    parser.add_argument("--years", type=int, default=30)
    args = parser.parse_args()
    # Each part has a process of its own, so that the peak is the fit's alone.
    pool = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as folder, pool:
        path = Path(folder) / "records.nc"
        pool.submit(write, args.kind, args.count, args.years, path).result()
        pool.submit(fit, path).result()


if __name__ == "__main__":
    main()
