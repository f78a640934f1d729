"""A hindcast of the size of Kyriakidis, Miller and Kim's, beside GSTools' conditioned field.

    python tests/benchmarks/kyriakidis.py

77 gauges, 92 days, 300 x 360 cells of 1 km, 30 realizations. The rain is synthetic, with the
paper's variogram and share of wet days. The target is 120 s and 4 GB.
"""

import argparse
import resource
import sys
import time

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial.distance import cdist

import xr_weathergen  # noqa: F401

GAUGES, DAYS = 77, 92


def hills(x, y):
    return 600 + 350 * np.sin(x / 23) * np.cos(y / 41) + 200 * np.sin((x + y) / 11)


def synthetic_case():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 300, GAUGES), rng.uniform(0, 360, GAUGES)
    apart = cdist(np.c_[x, y], np.c_[x, y])
    root = np.linalg.cholesky(0.3 * np.eye(GAUGES) + 0.7 * np.exp(-3 * apart / 95))
    storms = np.convolve(rng.normal(size=DAYS + 1), [0.8, 0.6], "valid")
    scores = 0.8 * storms[:, None] + 0.6 * rng.normal(size=(DAYS, GAUGES)) @ root.T
    scores += (hills(x, y) - 600) / 1500
    rain = np.round(20 * np.maximum(scores - np.quantile(scores, 0.61), 0) ** 1.8, 1)
    km, metres = {"units": "km"}, {"units": "m"}
    obs = xr.Dataset(
        {"pr": (("time", "station"), rain, {"units": "mm/day"})},
        {
            "time": pd.date_range("1981-11-01", periods=DAYS),
            "station": [f"gauge{i}" for i in range(GAUGES)],
            "x": ("station", x, km),
            "y": ("station", y, km),
            "elevation": ("station", hills(x, y), metres),
        },
    )
    east, north = np.arange(300) + 0.5, np.arange(360) + 0.5
    terrain = xr.Dataset(
        {"elevation": (("y", "x"), hills(east, north[:, None]), metres)},
        {"x": ("x", east, km), "y": ("y", north, km)},
    )
    return obs, terrain


def gstools_fields(obs, terrain, count):
    """CPU seconds for the first field of one day and for each further one, in space alone."""
    import gstools as gs

    values = obs.pr.isel(time=int(obs.pr.sum("station").argmax("time"))).values
    model = gs.Exponential(dim=2, var=0.7, len_scale=95 / 3, nugget=0.3)
    scores = (values - values.mean()) / values.std()
    field = gs.CondSRF(gs.krige.Simple(model, (obs.x.values, obs.y.values), scores, exact=True))
    field.set_pos((terrain.x.values, terrain.y.values), "structured")
    clock = [time.process_time()]
    for seed in range(count):
        field(seed=seed)
        clock.append(time.process_time())
    seconds = np.diff(clock)
    return seconds[0], seconds[1:].mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--realizations", type=int, default=30)
    parser.add_argument("--gstools-fields", type=int, default=3, help="0 to leave GSTools out")
    args = parser.parse_args()
    obs, terrain = synthetic_case()

    wall, cpu = time.perf_counter(), time.process_time()
    model = obs.wgen.fit(method="kyriakidis")
    grid = model.wgen.krige(terrain, auxiliary=terrain.elevation, window=13, rank=True)
    rain = grid.wgen.simulate(given=obs, realizations=args.realizations, rng=1).pr.values
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak /= 1e9 if sys.platform == "darwin" else 1e9 / 1024
    print(f"fit, krige and simulate {rain.shape}: {cpu:.1f} CPU s, {wall:.1f} s, {peak:.2f} GB")
    print(f"  {cpu / rain.size * 1e9:.0f} ns a value")
    print(f"  wet days: {(rain[0] > 0).mean():.3f}, at the gauges {float((obs.pr > 0).mean()):.3f}")

    if args.gstools_fields > 1:
        first, further = gstools_fields(obs, terrain, args.gstools_fields)
        whole = DAYS * (first + (args.realizations - 1) * further)
        print(f"GSTools CondSRF, one day: {first:.2f} CPU s, then {further:.2f} a realization")
        print(f"  scaled to the whole job: {whole:,.0f} CPU s, {whole / cpu:.0f} times as long")


if __name__ == "__main__":
    main()
