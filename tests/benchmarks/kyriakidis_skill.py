"""Hindcast skill of method="kyriakidis" at gauges left out of the fit and the conditioning.

    python tests/benchmarks/kyriakidis_skill.py [data folder]

One gauge in five is left out, in turn. The folder defaults to WGEN_TEST_DATA.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

import xr_weathergen  # noqa: F401

MEMBERS = 30
CASES = [  # file, fitted period, scored period
    ("frontrange_rain", slice("2013-08", "2013-10"), slice(None)),
    ("frontrange_rain", slice("2009", "2014"), slice("2012", "2012")),
    ("trentino", slice("1991", "1995"), slice("1994", "1994")),
]


def crps(members, truth):
    """The fair continuous ranked probability score, with members on the first axis."""
    n = len(members)
    spread = np.tensordot(2 * np.arange(n) - n + 1, np.sort(members, 0), 1) / (n * (n - 1))
    return abs(members - truth).mean(0) - spread


def inverse_distance(kept, held):
    def km(gauges):
        return np.c_[gauges.lon * np.cos(np.radians(float(kept.lat.mean()))), gauges.lat] * 111.2

    weights = 1 / np.maximum(cdist(km(held), km(kept)), 0.1) ** 2
    return weights @ kept.fillna(0).values / (weights @ kept.notnull().values)


def main():
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else os.environ["WGEN_TEST_DATA"])
    warnings.simplefilter("ignore")
    for file, fitted, scored in CASES:
        obs = xr.load_dataset(folder / "stations" / f"{file}.nc").sel(time=fitted)
        obs, rows = obs.transpose("station", "time"), {}
        for fold in range(5):
            out = np.arange(obs.sizes["station"]) % 5 == fold
            kept, held = obs.isel(station=~out), obs.isel(station=out).sel(time=scored)
            model = kept.wgen.fit(method="kyriakidis").wgen.krige(held.drop_dims("time"))
            kept = kept.sel(time=scored)
            sim = model.wgen.simulate(given=kept, realizations=MEMBERS, rng=1).compute()
            for name in sim.data_vars.keys() & obs.data_vars.keys():
                members = sim[name].sel(time=held.time).transpose(..., "station", "time").values
                truth = held[name].values
                low, high = np.quantile(members, [0.05, 0.95], axis=0, method="weibull")
                error = abs(inverse_distance(kept[name], held[name]) - truth)
                columns = crps(members, truth), error, (low <= truth) & (truth <= high), truth
                scores = np.array([*columns, members.mean(0)])[:, np.isfinite(error)]
                rows.setdefault(name, []).append(scores)
        for name, parts in sorted(rows.items()):
            score, error, covered, observed, simulated = np.hstack(parts).mean(1)
            print(
                f"{file} {fitted.start} to {fitted.stop}, {name}: CRPS {score:.2f}, "
                f"{score / error:.2f} of the inverse-distance error; 90% intervals cover "
                f"{covered:.0%}; mean {simulated:.2f} against {observed:.2f}"
            )


if __name__ == "__main__":
    main()
