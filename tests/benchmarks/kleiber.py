"""How far Kleiber's simulated covariance is from the exact one, and how well it fills gaps.

python tests/benchmarks/kleiber.py rockies.nc colorado_terrain.nc
"""

import dask
import numpy as np
import xarray as xr
from simulation import arguments, cpu_time


def departure(model, places):
    """RMS and largest error of correlations, and of relative deviations, over four days."""
    correlation, deviation = [], []
    for day in ("01-15", "04-15", "07-15", "10-15"):
        pair = [
            model.wgen.covariance(places, places, day=day, exact=e).values for e in (False, True)
        ]
        sd = [np.sqrt(np.einsum("iiaa->ia", c)) for c in pair]
        fast, exact = (c / s[:, None, :, None] / s[:, None] for c, s in zip(pair, sd, strict=True))
        correlation.append(fast - exact)
        deviation.append(sd[0] / sd[1] - 1)
    rms = [np.sqrt(np.nanmean(np.square(e))) for e in (correlation, deviation)]
    return (
        f"correlation {rms[0]:.3f} RMS, {np.nanmax(np.abs(correlation)):.3f} at most; "
        f"deviation {rms[1]:.1%} RMS, {np.nanmax(np.abs(deviation)):.1%} at most"
    )


def gap_filling(model, obs):
    """Hide one week in five of the last two years at each station, and fill it."""
    truth = obs.isel(time=slice(-730, None))
    weeks = np.random.default_rng(0).random((105, obs.sizes["station"])) < 0.2
    hidden = xr.DataArray(weeks.repeat(7, axis=0)[:730], dims=("time", "station"))
    sim = model.wgen.simulate(given=truth.where(~hidden), realizations=19, rng=1)
    filled, seconds = cpu_time(sim.compute)
    truth, filled = truth.where(hidden).to_dataarray(), filled.to_dataarray()
    error = float(abs(filled.mean("realization") - truth).mean())
    inside = (truth >= filled.min("realization")) & (truth <= filled.max("realization"))
    covered = float(inside.sum() / truth.count())
    return (
        f"mean error {error:.2f} degC, 90% intervals cover {covered:.1%}, "
        f"{seconds / 38:.2f} s per year and realization"
    )


def left_out(obs):
    """Leave one station in five out of the fit and the conditioning, and hindcast its last year."""
    obs, out = obs.isel(time=slice(-3650, None)), np.arange(obs.sizes["station"]) % 5 == 0
    kept, truth = obs.isel(station=~out), obs.isel(station=out, time=slice(-365, None))
    model, covered = kept.wgen.fit("kleiber"), []
    for drift in (None, "elevation"):
        mapped = model.wgen.krige(truth.drop_dims("time"), drift=drift)
        sim = mapped.wgen.simulate(
            given=kept.sel(time=truth.time), realizations=19, rng=1
        ).compute()
        inside = (truth >= sim.min("realization")) & (truth <= sim.max("realization"))
        covered.append(float(inside.to_dataarray().sum() / truth.to_dataarray().count()))
    return "90% intervals cover {:.1%}, and {:.1%} with elevation as drift".format(*covered)


def main():
    args = arguments(__doc__).parse_args()
    obs = xr.load_dataset(args.stations)[["tasmin", "tasmax"]].sel(time=slice(args.since, None))
    terrain, rng = xr.load_dataset(args.terrain), np.random.default_rng(0)
    cells = terrain.isel({d: ("cell", rng.integers(n, size=60)) for d, n in terrain.sizes.items()})
    print(f"{obs.sizes['station']} stations, {float(obs.tasmax.isnull().mean()):.0%} missing")
    for covariance in ("kernel", "matern"):
        model, seconds = cpu_time(lambda c=covariance: obs.wgen.fit("kleiber", covariance=c))
        print(f"{covariance}, fitted in {seconds:.1f} s")
        print("  at the stations:", departure(model, None))
        print("  at 60 cells:    ", departure(model, cells))
        print("  gap filling:    ", gap_filling(model, obs))
    print("left-out stations:", left_out(obs))


if __name__ == "__main__":
    with dask.config.set(scheduler="synchronous"):
        main()
