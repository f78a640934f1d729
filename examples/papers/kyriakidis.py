"""The case study of Kyriakidis, Miller and Kim, on Colorado's flood of September 2013.

    python examples/papers/kyriakidis.py frontrange_rain.nc frontrange.nc --out figures

The records are NOAA GHCN-Daily gauges of the Front Range, as extracted for the R package evgam,
and the terrain is that package's. Without paths, both are read from the folder WGEN_TEST_DATA.
"""

import argparse
import os
from pathlib import Path

import dask
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy.spatial.distance import pdist

import xr_weathergen  # noqa: F401

SEASON = slice("2013-08-01", "2013-10-31")
DAYS = ["2013-09-12", "2013-09-13"]
HEAVY = 50  # mm a day
EDGES = np.array([0, 15, 30, 50, 75, 100, 140, 180, 240])  # km
CENTRES = (EDGES[1:] + EDGES[:-1]) / 2


def variogram(rain):
    """The semivariance by distance class of (place,) or (place, time) values."""
    lat, lon = rain.lat.values, rain.lon.values
    distance = pdist(111.2 * np.c_[lon * np.cos(np.radians(lat.mean())), lat])
    first, second = np.triu_indices(len(lat), 1)
    halves = (rain.values[first] - rain.values[second]) ** 2 / 2
    classes = np.digitize(distance, EDGES) - 1
    return np.array([np.nanmean(halves[classes == k]) for k in range(len(CENTRES))])


def draw_map(ax, field, title, gauges=None, **style):
    mesh = ax.pcolormesh(field.lon, field.lat, field, **style)
    if gauges is not None:
        ax.scatter(gauges.lon, gauges.lat, 14, gauges, edgecolors="k", linewidths=0.4, **style)
    ax.set(title=title, aspect=1 / np.cos(np.radians(float(field.lat.mean()))))
    plt.colorbar(mesh, ax=ax, shrink=0.8)


def plot_model(model, grid):
    """The paper's Figures 6 and 8."""
    figure, axes = plt.subplots(1, 4, figsize=(15, 5), layout="constrained")
    for ax, term in zip(axes, ["intercept", "network_mean"], strict=False):
        draw_map(ax, grid.pr_coefficient.sel(term=term), f"Coefficient of {term}")
    for name, style, label in [
        ("pr_variogram", "ko", "gauges"),
        ("pr_variogram_fitted", "-", "fit"),
    ]:
        axes[2].plot(model.pr_variogram_distance[1:], model[name][0, 1:], style, label=label)
        axes[3].plot(model.lag[1:], model[name][1:, 0], style)
    axes[2].set(xlabel="km", ylim=(0, None), title="Variogram of residual scores in space")
    axes[3].set(xlabel="days", ylim=axes[2].get_ylim(), title="and in time")
    axes[2].legend()
    return figure


def plot_ensemble(flood, obs):
    """The paper's Figures 9, 10 and 12, and the chance of heavy rain."""
    figure, axes = plt.subplots(2, 5, figsize=(16, 10), layout="constrained")
    rain = {"cmap": "YlGnBu", "vmin": 0, "vmax": 200}
    for row, day in zip(axes, DAYS, strict=True):
        members, gauges = flood.sel(time=day), obs.pr.sel(time=day).dropna("station")
        draw_map(row[0], members[0], f"{day}, realization 1 (mm)", gauges, **rain)
        draw_map(row[1], members[1], "realization 2", gauges, **rain)
        draw_map(row[2], members.mean("realization"), "ensemble mean", gauges, **rain)
        draw_map(row[3], members.std("realization"), "standard deviation", cmap="magma_r")
        chance = (members > HEAVY).mean("realization")
        draw_map(row[4], chance, f"chance of over {HEAVY} mm", cmap="Reds", vmin=0, vmax=1)
    return figure


def plot_reproduction(cells, obs):
    """The paper's Figure 11, for two days and for the season."""
    figure, axes = plt.subplots(2, 3, figsize=(13, 8), layout="constrained")
    for (upper, lower), when in zip(axes.T, [*DAYS, SEASON], strict=True):
        gauges = obs.pr.sel(time=when).transpose("station", ...)
        shares = np.linspace(0.01, 0.999 if when is SEASON else 0.98, 200)
        observed = np.nanquantile(gauges, shares)
        for member in cells.sel(time=when).transpose("realization", "cell", ...)[:5]:
            upper.plot(observed, np.quantile(member, shares), "C0", lw=1)
            lower.plot(CENTRES, variogram(member), "C0", lw=1)
        upper.axline((0, 0), slope=1, color="k", lw=0.8)
        title = "all 92 days" if when is SEASON else when
        upper.set(title=title, xlabel="gauge quantiles (mm)", ylabel="five realizations (mm)")
        lower.plot(CENTRES, variogram(gauges), "ko", label="gauges")
        lower.set(xlabel="km", ylabel="semivariance (mm²)", ylim=(0, None))
        lower.legend()
    return figure


def main():
    folder = Path(os.environ.get("WGEN_TEST_DATA", "."))
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("records", nargs="?", default=folder / "stations/frontrange_rain.nc")
    parser.add_argument("terrain", nargs="?", default=folder / "terrain/frontrange.nc")
    parser.add_argument("--realizations", type=int, default=30)
    parser.add_argument("--out", type=Path, default=Path("figures"))
    args = parser.parse_args()
    obs = xr.load_dataset(args.records).sel(time=SEASON)
    terrain = xr.load_dataset(args.terrain)

    model = obs.wgen.fit(method="kyriakidis")
    grid = model.wgen.krige(terrain, auxiliary=terrain.elevation, window=13, rank=True)
    rain = grid.wgen.simulate(given=obs, realizations=args.realizations, rng=1).pr

    # The gauges crowd along the foothills, so they are compared with cells sampled as they are:
    # ten for each, displaced by about 10 km.
    shifts = np.random.default_rng(0).normal(0, 0.1, (2, 10, obs.sizes["station"]))
    near = {
        name: xr.DataArray((obs[name].values + shift).ravel(), dims="cell")
        for name, shift in zip(["lat", "lon"], shifts, strict=True)
    }
    flood, cells = dask.compute(rain.sel(time=DAYS), rain.sel(near, method="nearest"))

    print(f"{'':12}{'wet days':>10}{'mean':>8}{'90%':>8}{'99%':>8}{'99.9%':>8}   (mm)")
    for label, values in [("gauges", obs.pr.values), ("realizations", cells.values)]:
        x = values[np.isfinite(values)]
        tail = "".join(f"{q:8.1f}" for q in np.quantile(x, [0.9, 0.99, 0.999]))
        print(f"{label:12}{(x > 0).mean():10.3f}{x.mean():8.2f}{tail}")
    simulated = np.mean([variogram(m) for m in cells.transpose("realization", "cell", "time")], 0)
    ratio = simulated / variogram(obs.pr.transpose("station", "time"))
    print(f"variogram over the gauges', {CENTRES[0]} to {CENTRES[-1]} km: {ratio.round(2)}")

    args.out.mkdir(parents=True, exist_ok=True)
    plot_model(model, grid).savefig(args.out / "kyriakidis_model.png")
    plot_ensemble(flood, obs).savefig(args.out / "kyriakidis_ensemble.png")
    plot_reproduction(cells, obs).savefig(args.out / "kyriakidis_reproduction.png")


if __name__ == "__main__":
    main()
