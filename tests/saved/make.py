"""Save a small model of each method, and its weather, in the current format version.

Run it once for each new format version. Files of earlier versions stay as they are: they are the
proof that old models still open. The records are synthetic.
"""

from pathlib import Path

import numpy as np
import xarray as xr

import xr_weathergen as xwg
from xr_weathergen.engine.contract import FORMAT_VERSION
from xr_weathergen.methods import METHODS


def main():
    folder = Path(__file__).parent / f"format_{FORMAT_VERSION}"
    obs, terrain = xwg.sample.stations(4, start="2001", end="2003"), xwg.sample.terrain((3, 4))
    models = {method: obs.wgen.fit(method) for method in METHODS}
    models["latent_scenario"] = (
        models["latent"].wgen.perturb(shift={"tasmax": 2.0}, wet_days=0.9).wgen.krige(terrain)
    )
    x = np.linspace(0, 1, 40)
    noise = np.random.default_rng(0).normal(size=(8, x.size)).cumsum(1)
    field = xr.DataArray(noise, {"x": x}, ("run", "x"), "z", {"units": "1"})
    models["field"] = field.wgen.fit_covariance(replicates="run")
    for name, model in models.items():
        if not (folder / f"{name}.nc").exists():
            period = () if name == "field" else ("2002-02-20", "2002-03-20")
            model.wgen.save(folder / f"{name}.nc", progress=False)
            weather = model.wgen.simulate(*period, rng=1)
            weather.wgen.save(folder / f"{name}.weather.nc", progress=False)


if __name__ == "__main__":
    main()
