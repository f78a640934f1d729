"""The default generator's maps and climate between the stations of a file of real records.

python tests/benchmarks/between.py stations.nc 1978 2007 --share 0.9 --terrain terrain.nc
"""

import argparse

import numpy as np
import xarray as xr

import xr_weathergen  # noqa: F401

KM = 1 / 111.2  # degrees of latitude


def variogram_slopes(model, obs):
    """A year of maps of flat ground, 80 km across, in the middle of the network."""
    lat, lon, steps = float(obs.lat.mean()), float(obs.lon.mean()), np.arange(-80, 80) * 0.5 * KM
    height = np.nan_to_num(float(obs.elevation.median())) if "elevation" in obs.coords else 0.0
    ground = xr.Dataset(
        {"elevation": (("lat", "lon"), np.full((160, 160), height), {"units": "m"})},
        {"lat": lat + steps, "lon": lon + steps / np.cos(np.radians(lat))},
    )
    weather = model.wgen.krige(ground).wgen.simulate("2001", "2001", rng=1).compute()
    for name, maps in weather.items():
        x = maps.values[0, ::3]
        lags = 2 ** np.arange(7)
        variogram = [
            sum(np.mean((y[:, k:] - y[:, :-k]) ** 2) for y in (x, x.swapaxes(1, 2))) for k in lags
        ]
        slopes = np.diff(np.log2(variogram))
        print(f"{name}: slopes from 0.5 to 32 km {slopes.min():.2f} to {slopes.max():.2f}")


def jumps(model, obs):
    places = obs.drop_dims("time")
    near = model.wgen.krige(places.assign_coords(lat=places.lat + 0.05 * KM))
    total = near.pr_mean.sum("month") / model.pr_mean.sum("month")
    print(f"50 m from a gauge: rain within {float(abs(total - 1).max()):.2%}")
    if "tasmin" in obs:
        print(f"  and tasmin within {float(abs(near.tasmin_mean - model.tasmin_mean).max()):.3f} K")


def left_out_means(model, obs, terrain):
    """The backgrounds are synthetic: the stations' own means with bias and noise, or shuffled."""
    rng, means = np.random.default_rng(0), obs.groupby("time.month").mean(keep_attrs=True)
    means = means.transpose("month", ...)
    noisy = {}
    for name, x in means.items():
        noise = rng.normal(size=x.shape)
        noisy[name] = (
            x.values * 1.3 * np.exp(0.04 * noise) if name == "pr" else x.values + 2 + 0.2 * noise
        )
    order = rng.permutation(obs.sizes["station"])
    cases = {
        "no map": {},
        "good background": {"background": means.copy(data=noisy)},
        "wrong background": {
            "background": means.copy(data={k: x[:, order] for k, x in noisy.items()})
        },
    }
    if terrain:
        cases["terrain"] = {"terrain": xr.open_dataset(terrain)}
    truth = means.isel(station=slice(1, None, 2))
    for case, options in cases.items():
        found = model.wgen.krige(truth.drop_dims("month"), **options)
        errors = {
            k: float(np.sqrt(((found[f"{k}_mean"] - x) ** 2).mean())) for k, x in truth.items()
        }
        print(f"{case}: error of monthly means", {k: round(x, 2) for k, x in errors.items()})


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path")
    parser.add_argument("years", nargs=2)
    parser.add_argument("--share", type=float, default=0.6, help="of days observed, at least")
    parser.add_argument("--variables", nargs="+", default=["tasmin", "tasmax", "pr"])
    parser.add_argument("--terrain", help="a file of elevations that covers the stations")
    args = parser.parse_args()

    obs = xr.open_dataset(args.path)[args.variables].sel(time=slice(*args.years)).load()
    enough = (obs.notnull().mean("time") >= args.share).to_dataarray().all("variable")
    obs = obs.isel(station=enough.values)
    kept = obs.isel(station=slice(0, None, 2))
    model = kept.wgen.fit()
    variogram_slopes(model, obs)
    jumps(model, kept)
    left_out_means(model, obs, args.terrain)


if __name__ == "__main__":
    main()
