"""How closely the simulated change equals the one asked for, with the default method.

python tests/benchmarks/scenarios.py DATA
"""

import os
import sys
from pathlib import Path

import xarray as xr

import xr_weathergen  # noqa: F401

NETWORKS = {"colorado": ("1981", "2000"), "trentino": ("1988", "2007"), "knmi": ("2001", "2020")}


def means(model):
    sim = model.wgen.simulate("2001", "2030", realizations=10, rng=1)
    return (
        sim.assign(wet=sim["pr"] > 0, wet_1mm=sim["pr"] >= 1)
        .mean(["realization", "time"])
        .compute()
    )


def report(label, model):
    changed = model.wgen.perturb(
        shift={"tasmin": 2.0, "tasmax": 2.5}, spread={"tasmax": 1.1}, wet_days=0.8
    )
    before, after = means(model), means(changed)
    errors = {
        "tasmin (K)": after["tasmin"] - before["tasmin"] - 2.0,
        "tasmax (K)": after["tasmax"] - before["tasmax"] - 2.5,
        "total (%)": 100 * (after["pr"] / before["pr"] - 1),
        "wet days (%)": 100 * (after["wet"] / before["wet"] / 0.8 - 1),
        "days of 1 mm (%)": 100 * (after["wet_1mm"] / before["wet_1mm"] / 0.8 - 1),
    }
    cells = (f"{name} {e.mean():+.3f} / {abs(e).max():.3f}" for name, e in errors.items())
    print(f"{label:<20}", "  ".join(cells), flush=True)


if __name__ == "__main__":
    data = Path(sys.argv[1] if len(sys.argv) > 1 else os.environ["WGEN_TEST_DATA"])
    print("Error of the change over 300 years: mean of all places / worst place")
    for name, years in NETWORKS.items():
        obs = xr.open_dataset(data / "stations" / f"{name}.nc").sel(time=slice(*years))
        model = obs.wgen.fit(variables=["tasmin", "tasmax", "pr"])
        report(name, model)
        if name == "colorado":
            terrain = xr.open_dataset(data / "terrain" / "colorado.nc").thin(60)
            report("colorado, kriged", model.wgen.krige(terrain))
