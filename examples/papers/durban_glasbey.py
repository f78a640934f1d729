"""Repeat the validation of Durban and Glasbey (2001) at one station with six variables.

    python examples/papers/durban_glasbey.py knmi.nc --station 348 --figure durban_glasbey.png

Prints the fitted trends (their Table 1), the choice of L (Table 2) and of the order (Figure 3),
then compares monthly means, wet days, rain totals and wet spells (Figures 4 to 6) with those of
Richardson's generator and of the default method.
"""

import argparse
import time

import numpy as np
import pandas as pd
import xarray as xr

import xr_weathergen  # noqa: F401  (registers .wgen)

MEANS = ["tasmax", "tasmin", "rsds", "sfcWind", "hurs"]
LONGEST = 12  # longer wet spells are counted with these


def statistics(weather: xr.Dataset, wet_mm: float) -> dict[str, pd.Series]:
    """The paper's statistics, over all years and realizations, skipping gaps."""
    weather = weather.transpose(..., "time")
    wet = (weather.pr >= wet_mm).where(weather.pr.notnull())
    length = weather.time.dt.days_in_month
    daily = {f"{name}, {weather[name].units}": weather[name] for name in MEANS}
    daily |= {"wet days a month": wet * length, "rain, mm a month": weather.pr * length}
    out = {name: da.groupby("time.month").mean(...).to_series() for name, da in daily.items()}
    padded = np.pad(np.atleast_2d(wet == 1), ((0, 0), (1, 1))).ravel()
    edges = np.flatnonzero(np.diff(padded))
    counts = np.bincount(np.minimum(edges[1::2] - edges[::2], LONGEST), minlength=LONGEST + 1)
    spells = pd.Series(counts * 365.25 / int(wet.count())).rename_axis("length in days")
    return out | {"wet spells a year": spells[2:]}


def describe(model: xr.Dataset) -> None:
    rows = {
        name: {
            "harmonics": int(model[f"{name}_harmonics"]),
            "mean": float(model[f"{name}_mean"].mean()),
            "amplitude": float(np.ptp(model[f"{name}_mean"].values) / 2),
            "sd": float(model[f"{name}_sd"]),
        }
        for name in [*MEANS, "pr"]
    }
    print("\nTrends (rsds and pr after their transforms)", pd.DataFrame(rows).T.round(2), sep="\n")
    transform = {p: float(model[f"pr_{p}"]) for p in ("alpha0", "alpha1", "alpha2", "gamma")}
    print("Rain transform:", ", ".join(f"{p} = {value:.3f}" for p, value in transform.items()))
    print("\nAutocorrelations outside the 95% envelope")
    for order, share in zip(
        ["1, 0", "1, 1", "2, 0", "2, 1"], model.varma_outside.values, strict=True
    ):
        print(f"  ({order})", "not needed" if np.isnan(share) else f"{share:.0%}")
    errors = (1e5 * model.varma_lag_error).to_series().round().to_frame("1e5 x m.s.e.")
    print("\nSimulation study", errors.T.to_string(), sep="\n")
    print(f"Chosen: VARMA({int(model.varma_p)}, {int(model.varma_q)}), L = {int(model.varma_lags)}")


def plot(results: dict[str, dict[str, pd.Series]], path: str) -> None:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(2, 4, figsize=(14, 6.5), layout="constrained")
    for ax, (name, observed) in zip(axes.flat, results["observed"].items(), strict=True):
        for source, result in results.items():
            ax.plot(result[name], "k+" if source == "observed" else "-", label=source)
        ax.set(title=name, xlabel=observed.index.name)
    axes[-1, -1].legend()
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("records", help=f"NetCDF file with pr, {', '.join(MEANS)}")
    parser.add_argument("--station", help="its label (default: the most complete)")
    parser.add_argument("--runs", type=int, default=100, help="realizations of each generator")
    parser.add_argument("--wet", type=float, default=1.0, help="mm from which a day is wet")
    parser.add_argument("--figure", help="where to save the figure")
    args = parser.parse_args()
    obs = xr.load_dataset(args.records)[[*MEANS, "pr"]]
    if "station" in obs.dims:
        fullest = obs.count("time").to_dataarray().min("variable").idxmax().item()
        obs = obs.sel(station=args.station or fullest)
        print(f"Station {obs.station.item()}, {obs.sizes['time']} days")

    def timed_fit(**options: str) -> xr.Dataset:
        start = time.process_time()
        model = obs.wgen.fit(**options)
        print(f"fit({options}): {time.process_time() - start:.1f} s")
        return model

    describe(timed_fit(method="durban_glasbey", order="auto", lags="auto"))
    print()
    results = {"observed": statistics(obs, args.wet)}
    for method in ("durban_glasbey", "richardson", "latent"):
        sim = timed_fit(method=method).wgen.simulate(realizations=args.runs, rng=1).compute()
        results[method] = statistics(sim.where(obs.notnull()), args.wet)
        print(
            f"  rsds passes the record on {float((sim.rsds > obs.rsds.max()).mean()):.2%} of days"
        )
    paper = timed_fit(method="durban_glasbey", radiation="lognormal").wgen.simulate(rng=1)
    print(f"  rsds passes the record on {float((paper.rsds > obs.rsds.max()).mean()):.2%} of days")
    errors = {
        method: {k: np.sqrt(((v - results["observed"][k]) ** 2).mean()) for k, v in result.items()}
        for method, result in results.items()
        if method != "observed"
    }
    print("\nRMS difference from the record", pd.DataFrame(errors).round(2), sep="\n")
    spells = pd.DataFrame({source: r["wet spells a year"] for source, r in results.items()})
    print(f"\nWet spells a year (the last row is {LONGEST} or more)", spells.round(2), sep="\n")
    if args.figure:
        plot(results, args.figure)


if __name__ == "__main__":
    main()
