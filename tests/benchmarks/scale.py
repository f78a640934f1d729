"""Large runs: random access, bounded memory and a real cluster.

    python tests/benchmarks/scale.py {access,memory,cluster} DATA [--method latent] [--small]

DATA holds stations/rockies.nc, terrain/conus.nc and terrain/colorado.nc, and defaults to
WGEN_TEST_DATA. With --small the run only shows that everything works.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import threading
import time
import tracemalloc
import warnings
from contextlib import contextmanager
from pathlib import Path

import dask
import numpy as np
import xarray as xr

import xr_weathergen  # noqa: F401

warnings.filterwarnings("ignore", "The target lies far outside")


@contextmanager
def timed(label, target=""):
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(f"{label:<46}{wall:8.2f} s wall {cpu:8.2f} s CPU   {target}", flush=True)


def records(args):
    obs = xr.open_dataset(args.data / "stations" / "rockies.nc")
    if args.small:
        return obs.isel(station=slice(None, None, 4)).sel(time=slice("1996", "2000")).load()
    return obs.sel(time=slice("1971", "2000")).load()


def fitted(args):
    if args.model and args.model.exists():
        return xr.load_dataset(args.model)
    with timed("fit"):
        model = records(args).wgen.fit(method=args.method)
    if args.model:
        model.to_netcdf(args.model)
    return model


def terrain(args, name):
    return xr.load_dataset(args.data / "terrain" / f"{name}.nc")


def difference(a, b):
    """The largest difference, and the share of values that differ by more than 1e-3."""
    gaps = np.concatenate([abs(a[name] - b[name]).values.ravel() for name in a])
    return f"largest difference {np.nanmax(gaps):.1e}, share beyond 1e-3 {np.mean(gaps > 1e-3):.0e}"


def access(args):
    model, target = fitted(args), terrain(args, "conus")
    cell = {"lat": 300, "lon": 480}
    if args.small:
        target = target.isel(lat=slice(0, 350), lon=slice(0, 500))
    warm = model.wgen.krige(target.isel(lat=slice(300, 302), lon=slice(480, 482)))
    warm.wgen.simulate("2001-01", "2001-01").compute()
    with timed("krige (lazy)"):
        grid = model.wgen.krige(target)
    with timed("set up 100 realizations x 100 years", "at most 2 s"):
        whole = grid.wgen.simulate("2001", "2100", realizations=100, rng=1)
    tracemalloc.start()
    grid.wgen.simulate("2001", "2100", realizations=100, rng=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"  {whole.nbytes / 1e12:.0f} TB of weather, {peak / 1e6:.0f} MB allocated")
    with timed("one day's map, with its kriging", "at most 20 s"):
        day = grid.wgen.simulate("2050-07-01", "2050-07-01", rng=1).compute()
    with timed("one cell's century, with its kriging", "at most 20 s"):
        century = grid.isel(cell).wgen.simulate("2001", "2100", rng=1).compute()
    with timed("one tile's season, sliced from the whole"):
        part = whole.isel(realization=0, lat=slice(290, 310), lon=slice(470, 490))
        part = part.sel(time=slice("2050-06", "2050-08")).compute()
    print("  map: ", difference(day, part))
    print("  cell:", difference(century, part.isel(lat=10, lon=10)))


def memory(args):
    """Each write runs in a process of its own, so that its peak is its own."""
    if args.gigabytes:
        return write(args)
    with tempfile.TemporaryDirectory() as folder:
        model = args.model or Path(folder) / "model.nc"
        command = [sys.executable, __file__, "memory", args.data, "--method", args.method]
        command += ["--model", model, *["--small"] * args.small, "--gigabytes"]
        # A child inherits its parent's peak, so even the fit is left to a first, tiny write.
        subprocess.run([*command, "0.005"], check=True, stdout=subprocess.DEVNULL)
        for size in ("0.3", "1") if args.small else ("1", "10"):
            subprocess.run([*command, size], check=True)
    print("Targets: under 2 GB, and the larger write within 25% of the smaller one's peak.")


def write(args):
    grid = fitted(args).wgen.krige(terrain(args, "colorado"))
    per_day = grid.wgen.simulate("2001-01-01", "2001-01-01").nbytes - grid["elevation"].nbytes
    end = np.datetime64("2001-01-01") + np.timedelta64(round(args.gigabytes * 1e9 / per_day), "D")
    sim = grid.wgen.simulate("2001", str(end), rng=1)
    with tempfile.TemporaryDirectory() as folder, timed(f"write {sim.nbytes / 1e9:.1f} GB"):
        path = Path(folder) / "weather.zarr"
        sim.to_zarr(path, consolidated=False) if args.plain else sim.wgen.save(path, progress=False)
    unit = 1 if sys.platform == "darwin" else 1024
    print(f"  peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9:.2f} GB")


def cluster(args):
    from distributed import Client, LocalCluster

    model, target = fitted(args), terrain(args, "colorado")
    if args.small:
        target = target.isel(lat=slice(0, 130), lon=slice(0, 130))
    few = records(args).isel(station=slice(10)).sel(time=slice("1996", "2000"))
    corner = target.isel(lat=slice(20), lon=slice(20))

    def job(rng, years):
        end = "2001-03" if args.small else str(2000 + years)
        sim = model.wgen.krige(target).wgen.simulate("2001", end, realizations=2, rng=rng)
        return sim.max("time")

    def chain(obs):
        grid = obs.wgen.fit(method=args.method).wgen.krige(corner)
        return grid.wgen.simulate("2001", "2001", rng=1).compute()

    with dask.config.set(scheduler="synchronous"):
        expected, whole_chain = job(1, 3).compute(), chain(few)
    seconds = {}
    for workers in (1, 2):
        options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with LocalCluster(n_workers=workers, **options) as local, Client(local) as client:
            job(0, 1).isel(realization=0, lat=slice(130)).compute()  # imports and compiled code
            times = []
            for _ in range(3):
                start = time.perf_counter()
                found = job(1, 3).compute()
                times.append(time.perf_counter() - start)
            seconds[workers] = float(np.median(times))
            print(f"{workers} worker(s): {np.round(times, 1)} s,", difference(found, expected))
            if workers == 1:
                continue
            print(f"speed-up of the medians {seconds[1] / seconds[2]:.3f} (at least 1.6)")
            print("lazy fit, krige and simulate:", difference(chain(few.chunk()), whole_chain))
            del found
            before = client.run(os.getpid)
            killer = threading.Timer(seconds[2] / 3, os.kill, (next(iter(before.values())), 9))
            killer.start()
            found = job(1, 3).compute()
            killer.join()
            lost = len(
                set(before.values()) - set(client.run(os.getpid, on_error="ignore").values())
            )
            print(f"{lost} worker killed part-way:", difference(found, expected))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("benchmark", choices=["access", "memory", "cluster"])
    parser.add_argument("data", type=Path, nargs="?", default=os.environ.get("WGEN_TEST_DATA"))
    parser.add_argument("--method", default="latent")
    parser.add_argument("--small", action="store_true")
    parser.add_argument("--model", type=Path, help="a file that keeps the fit between runs")
    parser.add_argument("--gigabytes", type=float, help="memory: make one write of this size")
    parser.add_argument("--plain", action="store_true", help="with --gigabytes: use to_zarr")
    arguments = parser.parse_args()
    if arguments.data is None:
        parser.error("give the data folder, or set WGEN_TEST_DATA")
    {"access": access, "memory": memory, "cluster": cluster}[arguments.benchmark](arguments)
