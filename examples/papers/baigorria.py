"""Repeat the evaluation of Baigorria (2014) on ten stations, and compare the matrix repairs.

    python examples/papers/baigorria.py colorado.nc --repairs rockies.nc --figure baigorria.png

Compares observed and generated monthly correlations, cross-correlations, means, standard
deviations and temporal semivariograms (the paper's Figures 4 to 8) for all four models.
"""

import argparse
import time

import numpy as np
import pandas as pd
import xarray as xr

import xr_weathergen  # noqa: F401  (registers .wgen)
from xr_weathergen.methods.stations.arrays.monthly_network import extended_crout
from xr_weathergen.numerics.repair import complete, nearest_correlation

MODELS = ("spatial", "lagged", "cross", "hybrid")
TEMPERATURES = ["tasmax", "tasmin"]
LAGS = np.arange(1, 11)
# Relative RMSE in percent, for the paper's three models in North Carolina.
PAPER = {
    "tasmax correlation": (2, 10, 4),
    "tasmin correlation": (3, 11, 7),
    "cross-correlation": (57, 67, 10),
    "tasmax mean": (1, 0.7, 0.2),
    "tasmin mean": (1, 2, 0.3),
    "tasmax sd": (13, 16, 27),
    "tasmin sd": (13, 20, 14),
}


def table(weather: xr.Dataset) -> pd.DataFrame:
    """One row a day, and one column for each variable and station."""
    frames = {name: weather[name].transpose("time", "station").to_pandas() for name in TEMPERATURES}
    return pd.concat(frames, axis=1).astype(float)


def statistics(days: pd.DataFrame) -> dict[str, np.ndarray]:
    """Each statistic, with the month as its first axis."""
    n, months = days.shape[1] // 2, days.groupby(days.index.month)
    matrices = months.corr().to_numpy().reshape(12, 2, n, 2, n)
    means = days.groupby([days.index.month, days.index.year]).mean()
    out = {"cross-correlation": matrices[:, 0, :, 1].reshape(12, -1)}
    for i, name in enumerate(TEMPERATURES):
        steps = [days[name].diff(lag).pow(2).groupby(days.index.month).mean() / 2 for lag in LAGS]
        out[f"{name} correlation"] = matrices[:, i, :, i][:, *np.triu_indices(n, 1)]
        out[f"{name} mean"] = months.mean()[name].to_numpy()
        out[f"{name} sd"] = months.std()[name].to_numpy()
        out[f"{name} year-to-year sd"] = means[name].groupby(level=0).std().to_numpy()
        out[f"{name} semivariogram"] = np.stack(steps, axis=-1)
    return out


def generated(obs: xr.Dataset, model: str, years: int) -> dict[str, np.ndarray]:
    runs = int(np.ceil(years * 365.25 / obs.sizes["time"]))
    sim = obs.wgen.fit(method="baigorria", model=model).wgen.simulate(realizations=runs, rng=1)
    sim = sim[TEMPERATURES].compute()
    members = [statistics(table(sim.isel(realization=r))) for r in range(runs)]
    return {name: np.mean([member[name] for member in members], 0) for name in members[0]}


def compare_repairs(network: xr.Dataset) -> None:
    """Repair each month's pairwise matrix of both temperatures, at stations 60% complete."""
    observed = network[[*TEMPERATURES, "pr"]].notnull().mean("time").to_dataarray().min("variable")
    days = table(network.isel(station=observed.values >= 0.6))
    rows = {}
    for month, part in days.groupby(days.index.month):
        matrix = complete(part.corr(min_periods=90).to_numpy())
        rows[month] = {"least eigenvalue": np.linalg.eigvalsh(matrix)[0]}
        for name, repair in (("crout", extended_crout), ("nearest", nearest_correlation)):
            start = time.process_time()
            change = (repair(matrix) - matrix)[np.triu_indices(len(matrix), 1)]
            rows[month][f"{name} s"] = time.process_time() - start
            rows[month][f"{name} RMS"] = np.sqrt(np.mean(change**2))
            rows[month][f"{name} most"] = np.abs(change).max()
    result = pd.DataFrame(rows).T
    result.loc["mean"] = result.mean()
    print(f"\nChange to the {len(matrix)} x {len(matrix)} pairwise correlations, by month")
    print(result.round(3).to_string())


def plot(observed: dict, results: dict, path: str) -> None:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(3, 4, figsize=(14, 10), layout="constrained")
    for ax, name in zip(axes.flat, [*PAPER, "tasmax year-to-year sd"], strict=False):
        for model, result in results.items():
            ax.plot(observed[name].ravel(), result[name].ravel(), ".", ms=3, label=model)
        ax.axline((observed[name].mean(),) * 2, slope=1, color="k", lw=0.6)
        ax.set(title=name, xlabel="observed", ylabel="generated")
    panels = [(name, month) for name in TEMPERATURES for month in (0, 6)]
    for ax, (name, month) in zip(axes[2], panels, strict=True):
        for model, result in results.items():
            ax.plot(LAGS, result[f"{name} semivariogram"][month, 0], label=model)
        ax.plot(LAGS, observed[f"{name} semivariogram"][month, 0], "k+", label="observed")
        title = f"{name} at the first station, {'July' if month else 'January'}"
        ax.set(title=title, xlabel="lag in days", ylabel="semivariance", ylim=0)
    axes[2, 0].legend()
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("records", help="NetCDF file with tasmin, tasmax and pr on (time, station)")
    parser.add_argument("--period", nargs=2, default=("1974", "2004"), help="first and last year")
    parser.add_argument("--years", type=int, default=1000, help="years to generate")
    parser.add_argument("--repairs", help="a large network on which to compare the repairs")
    parser.add_argument("--repairs-period", nargs=2, default=("1981", "2010"), help="its years")
    parser.add_argument("--figure", help="where to save the figure")
    args = parser.parse_args()
    obs = xr.load_dataset(args.records)[[*TEMPERATURES, "pr"]].sel(time=slice(*args.period))
    complete_days = obs.count("time").to_dataarray().min("variable").values
    obs = obs.isel(station=np.argsort(-complete_days, kind="stable")[:10])
    print("The ten most complete stations:", *obs.station.values)

    observed = statistics(table(obs))
    results = {model: generated(obs, model, args.years) for model in MODELS}
    rows = {}
    for name, seen in sorted(observed.items()):
        errors = [np.sqrt(np.nanmean((result[name] - seen) ** 2)) for result in results.values()]
        rows[name] = [f"{100 * error / np.nanmean(np.abs(seen)):.1f}" for error in errors]
        for i, published in enumerate(PAPER.get(name, ())):
            rows[name][i] += f" ({published})"
    print("\nRMSE as a percentage of the mean observed size (the paper's in brackets)")
    print(pd.DataFrame(rows, index=MODELS).T.to_string())
    if args.repairs:
        compare_repairs(xr.load_dataset(args.repairs).sel(time=slice(*args.repairs_period)))
    if args.figure:
        plot(observed, results, args.figure)


if __name__ == "__main__":
    main()
