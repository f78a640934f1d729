"""Kleiber, Katz and Rajagopalan (2013) on Colorado: Table 1, the bandwidths and Figures 3 to 5.

    python examples/papers/kleiber.py stations/colorado.nc terrain/colorado.nc --output figures

The stations are daily GHCN records of tasmin and tasmax for 1893-2011. The paper had 145 of them.
The exit status is 1 if fewer than 36 of the table's 40 coefficients are reproduced.
"""

import argparse
import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xr_weathergen  # noqa: F401

NAMES = ["tasmin", "tasmax"]
PAIRS = [("tasmin", "tasmin"), ("tasmax", "tasmax"), ("tasmin", "tasmax")]
HELD_OUT = xr.Dataset(
    coords={
        "town": ["Kit Carson", "Estes Park", "Buena Vista", "Delta"],
        "lat": ("town", [38.76, 40.38, 38.82, 38.75]),
        "lon": ("town", [-102.80, -105.49, -106.13, -108.08]),
    }
)
# Table 1's kriged coefficients 0 to 4 at the four towns, and their standard deviations.
TABLE_1 = {
    "tasmin_intercept": ([-2.70, -5.43, -6.37, -4.39], [1.40, 1.32, 1.35, 1.34]),
    "tasmin_cos": ([-3.94, -2.45, -2.89, -1.78], [0.45, 0.41, 0.43, 0.42]),
    "tasmin_sin": ([-1.08, -0.63, -0.81, -0.36], [0.25, 0.23, 0.24, 0.24]),
    "tasmin_lag_tasmax": ([0.20, 0.28, 0.27, 0.27], [0.06] * 4),
    "tasmin_lag_tasmin": ([0.46, 0.41, 0.47, 0.50], [0.06] * 4),
    "tasmax_intercept": ([6.99, 4.40, 3.27, 4.31], [1.08, 0.98, 1.02, 1.01]),
    "tasmax_cos": ([-4.30, -3.80, -3.81, -3.77], [0.41, 0.38, 0.39, 0.39]),
    "tasmax_sin": ([-1.26, -1.31, -1.29, -0.93], [0.15, 0.14, 0.14, 0.14]),
    "tasmax_lag_tasmin": ([0.03, -0.01, -0.02, -0.03], [0.07] * 4),
    "tasmax_lag_tasmax": ([0.63, 0.67, 0.69, 0.75], [0.05] * 4),
}
ANCHORS = {"plains": {"lat": 39.0, "lon": -103.0}, "mountains": {"lat": 39.0, "lon": -106.8}}


def table_1(model):
    """Print the kriged coefficients beside the paper's, and count those that agree."""
    towns, agree = model.wgen.krige(HELD_OUT).squeeze(), 0
    print("Table 1, ours (sd) / paper, at " + ", ".join(HELD_OUT.town.values))
    for name, (paper, paper_sd) in TABLE_1.items():
        near = abs(towns[name].values - paper) <= 2 * np.array(paper_sd)
        cells = zip(towns[name].values, towns[f"{name}_sd"].values, paper, near, strict=True)
        text = (f"{x:6.2f} ({sd:.2f}) /{p:6.2f}{' ' if ok else '*'}" for x, sd, p, ok in cells)
        print(f"  {name:<18}", *text)
        agree += near.sum()
    print(f"  {agree} of 40 are within two of the table's standard deviations (* is not)")
    return agree


def coverage(model):
    """Leave each station out in turn, fitting the Matern again without it."""
    names = [*TABLE_1, "tasmin_trend", "tasmax_trend"]
    known = model[names].squeeze(drop=True).to_dataarray("term", name="beta")
    index = xr.DataArray(np.arange(known.sizes["station"]), dims="station")
    left_out = index == index.rename(station="fold")
    guess = known.where(~left_out).wgen.krige(known.isel(term=0, drop=True), drift=None)
    inside = (abs(guess.beta - known) <= 1.96 * guess.beta_sd).where(left_out)
    share = inside.mean(["fold", "station"])
    print(
        f"Leave-one-out coverage of 95% intervals: {share.mean():.1%} in all, at worst "
        f"{share.min():.1%} for {share.idxmin().item()} (paper: at worst 92.4%)"
    )


def summer_correlations(records):
    """Correlations of the regression's JJA residuals between different stations."""
    residuals = records.wgen.detrend(method="kleiber").wgen.regress()[NAMES]
    summer = residuals.sel(time=residuals.time.dt.season == "JJA")
    table = summer.to_dataarray().stack(series=["variable", "station"]).to_pandas().corr()
    different = ~np.eye(summer.sizes["station"], dtype=bool)
    return [table.loc[first, second].to_numpy()[different] for first, second in PAIRS]


def figure_3(obs, kernel):
    """Observed against simulated correlations, under both covariances."""
    matern = obs.wgen.fit(method="kleiber", covariance="matern")
    observed = summer_correlations(obs)
    figure, axes = plt.subplots(1, 3, figsize=(12, 4.2), layout="constrained")
    print("Figure 3, RMS error of JJA correlations (tasmin, tasmax, between them):")
    for label, model, color in (("bivariate Matern", matern, "0.65"), ("kernel", kernel, "black")):
        sim = model.wgen.simulate(rng=1).isel(realization=0, drop=True).compute()
        simulated = summer_correlations(sim.where(obs.notnull()))
        errors = [
            np.sqrt(np.nanmean((s - o) ** 2)) for s, o in zip(simulated, observed, strict=True)
        ]
        low, high = np.nanpercentile(simulated[2], [1, 99])
        print(f"  {label:<17}", *(f"{e:.3f}" for e in errors), f" cross: {low:.2f} to {high:.2f}")
        for ax, o, s in zip(axes, observed, simulated, strict=True):
            ax.plot(o, s, ".", color=color, markersize=4, label=label)
    print(
        "  observed cross-correlations: {:.2f} to {:.2f}".format(
            *np.nanpercentile(observed[2], [1, 99])
        )
    )
    for ax, pair in zip(axes, PAIRS, strict=True):
        ax.axline((0.3, 0.3), slope=1, color="tab:red", linewidth=0.8)
        ax.set(title=" with ".join(pair), xlabel="observed correlation", ylabel="simulated")
    axes[0].legend()
    return figure


def correlation_maps(mapped, day):
    """Figures 4 and 5: the correlation with a place on the plains and one in the mountains."""
    figure, axes = plt.subplots(2, 3, figsize=(14, 7.5), layout="constrained")
    for row, place in zip(axes, ANCHORS.values(), strict=True):
        for ax, (first, second) in zip(row, PAIRS, strict=True):
            mapped.wgen.plot.correlation_map(place, day, variable=first, other=second, ax=ax)
    return figure


def main():
    data = Path(os.environ.get("WGEN_TEST_DATA", "."))
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("stations", nargs="?", default=data / "stations/colorado.nc")
    parser.add_argument("terrain", nargs="?", default=data / "terrain/colorado.nc")
    parser.add_argument("--output", type=Path, default=Path("figures"))
    args = parser.parse_args()
    obs = xr.load_dataset(args.stations)[NAMES].sel(time=slice("1893", "2011"))
    terrain = xr.load_dataset(args.terrain).thin(4)

    model = obs.wgen.fit(method="kleiber")
    agree = table_1(model)
    coverage(model)
    print(f"Time bandwidth: {model.time_bandwidth:.1f} days (paper: 7.8)")
    print(
        f"Space bandwidth: {model.space_bandwidth:.1f} km from {obs.sizes['station']} stations "
        "(paper: 22 km from 145)"
    )
    raw = model.wgen.simulate(rng=1, ordered=False)
    crossed = float((raw.tasmin > raw.tasmax).mean())
    print(f"Days with tasmin > tasmax before repair: {crossed:.2%} (paper: about 0.1%)")

    args.output.mkdir(parents=True, exist_ok=True)
    figure_3(obs, model).savefig(args.output / "kleiber_figure_3.png", dpi=110)
    mapped = model.wgen.krige(terrain)
    for number, day in ((4, "06-01"), (5, "01-01")):
        correlation_maps(mapped, day).savefig(args.output / f"kleiber_figure_{number}.png", dpi=110)
    print(f"Figures 3 to 5 are in {args.output}")
    return int(agree < 36)


if __name__ == "__main__":
    raise SystemExit(main())
