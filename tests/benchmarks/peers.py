"""Speed beside the peers, in one table: CPU time on one thread.

python tests/benchmarks/peers.py rockies.nc colorado_terrain.nc
"""

import json
import os
import subprocess
import sys
import tempfile
import tracemalloc

import dask
import gstools
import numpy as np
import xarray as xr
from pykrige import OrdinaryKriging
from scipy.spatial.distance import cdist
from simulation import arguments, cpu_time, per_value, warm_up, white_noise
from threadpoolctl import threadpool_limits

COLD_START = """
import json, sys, time
import xr_weathergen as xwg
marks = [time.process_time()]
model = xwg.sample.stations(8, start="2016").wgen.fit(sys.argv[1])
marks.append(time.process_time())
model.wgen.krige(xwg.sample.terrain((20, 30))).wgen.simulate("2031", "2031", rng=1).compute()
marks.append(time.process_time())
print(json.dumps([marks[0], marks[1] - marks[0], marks[2] - marks[1]]))
"""


def gstools_field():
    """Seconds per value of one random field, with GSTools' default of 1,000 modes."""
    field = gstools.SRF(gstools.Exponential(dim=2, len_scale=100))
    axes = [np.linspace(0, 700, 300)] * 2
    return cpu_time(lambda: field.structured(axes, seed=1))[1] / 300**2


def dense_cholesky(days, cells=5000):
    """Seconds per value of a float32 factorisation and its draws, on a grid that it can hold."""
    rng = np.random.default_rng(0)
    position = rng.uniform(0, 700, (cells, 2))

    def draw():
        covariance = np.exp(cdist(position, position).astype(np.float32) / -100)
        root = np.linalg.cholesky(covariance + 0.1 * np.eye(cells, dtype=np.float32))
        return root @ rng.standard_normal((cells, days), dtype=np.float32)

    return cpu_time(draw)[1] / (cells * days)


def simulation_table(obs, terrain, methods, years):
    rows = {}
    for method in methods:
        model = obs.wgen.fit(method, variables=["tasmin", "tasmax"])
        warm_up(model, terrain)
        rows[f"{method}, {years} years"] = per_value(model.wgen.krige(terrain).persist(), years)
    rows["NumPy white noise"] = noise = white_noise()
    rows["dense Cholesky, 5,000 cells"] = dense_cholesky(365 * years)
    rows["GSTools random field"] = slowest = gstools_field()
    print(f"{'Simulation':<30}{'ns a value':>12}{'x white noise':>16}{'x faster than GSTools':>24}")
    for label, seconds in rows.items():
        print(f"{label:<30}{seconds * 1e9:12.1f}{seconds / noise:16.2f}{slowest / seconds:24,.0f}")


def measured(work):
    """The result, the CPU seconds, and the peak of megabytes allocated in a second run."""
    result, seconds = cpu_time(work)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return result, seconds, peak / 1e6


def kriging_table():
    """145 synthetic stations onto 200,000 cells, with variance and the same parameters."""
    x, y, noise = np.random.default_rng(0).uniform(0, 700, (3, 145))
    km = {"units": "km"}
    coords = {"x": ("station", x, km), "y": ("station", y, km)}
    values = xr.DataArray(np.sin(x / 90) + y / 300 + noise / 700, coords, "station", "z")
    east, north = np.linspace(0, 700, 500), np.linspace(0, 700, 400)
    grid = xr.Dataset(coords={"x": ("x", east, km), "y": ("y", north, km)})

    def ours(grid=grid):
        found = values.wgen.krige(grid, range=100, smoothness=0.5, nugget=0.1, sill=2).compute()
        return np.array([found.z, found.z_sd**2])

    def peer():
        # PyKrige's exponential range is the practical one: three times the Matern's.
        parameters = {"sill": 2, "range": 300, "nugget": 0.2}
        kriging = OrdinaryKriging(x, y, values.values, "exponential", parameters)
        return np.array(kriging.execute("grid", east, north))

    ours(grid.thin(100))
    (a, a_time, a_memory), (b, b_time, b_memory) = measured(ours), measured(peer)
    print(f"\n{'Kriging with variance':<30}{'seconds':>12}{'peak MB':>16}")
    print(f"{'da.wgen.krige':<30}{a_time:12.2f}{a_memory:16.0f}")
    print(f"{'PyKrige':<30}{b_time:12.2f}{b_memory:16.0f}")
    print(
        f"{b_time / a_time:.1f} times faster in {a_memory / b_memory:.1%} of the memory; "
        f"the results differ by at most {np.abs(a - b).max():.0e}"
    )


def cold_start_table(methods):
    print(
        f"\n{'Cold start, seconds':<30}{'import':>12}{'first fit':>16}{'first krige, simulate':>24}"
    )
    for method in methods:
        with tempfile.TemporaryDirectory() as cache:
            threads = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
            env = os.environ | threads | {"NUMBA_CACHE_DIR": cache}
            for label in ("no numba cache", "cached"):
                command = [sys.executable, "-c", COLD_START, method]
                text = subprocess.run(command, env=env, stdout=subprocess.PIPE, check=True).stdout
                start, fit, weather = json.loads(text)
                print(f"{method + ', ' + label:<30}{start:12.1f}{fit:16.1f}{weather:24.1f}")


def main():
    parser = arguments(__doc__)
    parser.add_argument("--methods", nargs="*", default=["kleiber", "latent"])
    parser.add_argument("--years", type=int, default=5)
    args = parser.parse_args()
    obs = xr.load_dataset(args.stations).sel(time=slice(args.since, None))
    simulation_table(obs, xr.load_dataset(args.terrain), args.methods, args.years)
    kriging_table()
    cold_start_table(args.methods)


if __name__ == "__main__":
    gstools.config.NUM_THREADS = 1
    with dask.config.set(scheduler="synchronous"), threadpool_limits(1):
        main()
