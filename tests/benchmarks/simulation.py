"""CPU time per simulated value, beside NumPy's float32 white noise, on one thread.

python tests/benchmarks/simulation.py rockies.nc colorado_terrain.nc --method kleiber
"""

import argparse
import os
import time
from pathlib import Path

import dask
import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

import xr_weathergen  # noqa: F401


def cpu_time(work):
    """The result of `work()`, and the CPU seconds that it took."""
    start = time.process_time()
    return work(), time.process_time() - start


def white_noise():
    """Seconds per value of NumPy's float32 standard_normal into a cached buffer, at its best."""
    rng, out = np.random.default_rng(0), np.empty(2**18, np.float32)

    def fill():
        for _ in range(40):
            rng.standard_normal(dtype=np.float32, out=out)

    return min(cpu_time(fill)[1] for _ in range(5)) / (40 * out.size)


def per_value(model, years):
    """Seconds per value to build the graph, compute every block and throw it away."""

    def run():
        sim = model.wgen.simulate("2031", str(2030 + years), rng=1)
        corners = [
            x.data.map_blocks(corner, chunks=(1,) * x.ndim, meta=x.data) for x in sim.values()
        ]
        dask.compute(*corners)
        return sum(x.size for x in sim.values())

    values, seconds = cpu_time(run)
    return seconds / values


def corner(block):
    return block[(slice(1),) * block.ndim].copy()


def warm_up(model, terrain):
    """Compile, so that no timing includes it."""
    few = terrain.isel(dict.fromkeys(terrain.dims, slice(None, None, 100)))
    model.wgen.krige(few).wgen.simulate("2031-06", "2031-06", rng=0).compute()


def arguments(description):
    """A parser with the two data paths, which default to those under WGEN_TEST_DATA."""
    parser = argparse.ArgumentParser(description=description)
    data = Path(os.environ.get("WGEN_TEST_DATA", "."))
    parser.add_argument("stations", nargs="?", default=data / "stations/rockies.nc")
    parser.add_argument("terrain", nargs="?", default=data / "terrain/colorado.nc")
    parser.add_argument("--since", help="fit on the record from this year on")
    return parser


def main():
    parser = arguments(__doc__)
    parser.add_argument("--method", default="kleiber")
    parser.add_argument("--variables", nargs="+", default=["tasmin", "tasmax"])
    parser.add_argument("--years", type=int, default=5)
    args = parser.parse_args()
    obs = xr.load_dataset(args.stations).sel(time=slice(args.since, None))
    terrain = xr.load_dataset(args.terrain)

    model, seconds = cpu_time(lambda: obs.wgen.fit(args.method, variables=args.variables))
    print(f"fit {args.method} to {dict(obs.sizes)}: {seconds:.1f} s")
    warm_up(model, terrain)
    lazy, seconds = cpu_time(lambda: model.wgen.krige(terrain))
    print(f"krige, until it returns: {seconds:.1f} s")
    mapped, seconds = cpu_time(lazy.persist)
    print(f"krige, every variable on {dict(terrain.sizes)}: {seconds:.1f} s")
    for label, source in (("simulate", mapped), ("simulate, kriging as it goes", lazy)):
        ours, noise = per_value(source, args.years), white_noise()
        print(
            f"{label}: {ours * 1e9:.2f} ns a value; white noise {noise * 1e9:.2f} ns; "
            f"ratio {ours / noise:.2f}"
        )


if __name__ == "__main__":
    with dask.config.set(scheduler="synchronous"), threadpool_limits(1):
        main()
