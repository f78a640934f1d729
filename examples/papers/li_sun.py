"""Li and Sun (2019): Table 1, then a climate model's rain emulated on a finer grid.

    python examples/papers/li_sun.py path/to/ccsm4_seasonal_pr.nc --output figures

The file is the NMME hindcast of CCSM4, with `prec` on (S, L, M, Y, X): start, lead, member,
latitude and longitude. Without it, only Table 1 is made. The exit status is 1 if the table misses.
"""

import argparse
import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy.special import k1

import xr_weathergen  # noqa: F401

S = (np.arange(200) + 0.5) / 200
# The paper's lambda = 0.2 is a squared range.
KNOWN = {"mean": 0, "nugget": 0, "smoothness": 1, "range": 0.2**0.5}
ESTIMATORS = {"S0": {"order": 0, "bandwidth": 0}, "WS0": {"order": 0}, "NS1": {"order": 1}}
# The true standard deviation, then the paper's intercepts, slopes, NS1 error and error ratios.
CASES = {
    "nonstationary": (
        2 * np.sin(S / 0.15) + 2.8,
        ([4.19, 3.92, 1.38, 2.24], [9.08, -11.37, -5.21, 11.41], 0.050, [9.397, 8.065]),
    ),
    "stationary": (
        np.full(len(S), 2.0),
        ([2.01, 2.01, 1.99, 2.00], [0.00, -0.02, -0.02, -0.02], 6.463e-5, [0.942, 1.199]),
    ),
}
CORNERS = {
    "north-west": {"Y": slice(21, 35), "X": slice(60, 74)},
    "north-east": {"Y": slice(21, 35), "X": slice(86, 100)},
    "south-west": {"Y": slice(0, 14), "X": slice(60, 74)},
    "south-east": {"Y": slice(0, 14), "X": slice(86, 100)},
}


def synthetic_lines(sd, repeats, rng):
    """Exact draws of sd(s) W(s), from the Matern formula and not from the library."""
    x = np.maximum(2 * abs(S[:, None] - S) / KNOWN["range"], 1e-12)
    values = sd * (rng.standard_normal((repeats, len(S))) @ np.linalg.cholesky(x * k1(x)).T)
    return xr.DataArray(values, {"s": S}, ("repeat", "s"), name="z")


def fit_line(line, estimator):
    options = {"regions": 4, "vary": "sd", **ESTIMATORS[estimator], **KNOWN}
    return line.wgen.fit_covariance("nonstationary_matern", **options)


def row(label, ours, paper, spread=None):
    cells = [f"{value:.3g}" for value in np.ravel(ours)]
    if spread is not None:
        cells = [f"{c} ({s:.2f})" for c, s in zip(cells, np.ravel(spread), strict=True)]
    print(f"  {label:<19}{'  '.join(cells):<62}paper: {paper}")


def table_1(repeats, output):
    """Print both halves of Table 1, draw the mean curves, and say whether the table is met."""
    rng, met = np.random.default_rng(2019), True
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
    for ax, (case, (sd, paper)) in zip(axes, CASES.items(), strict=True):
        lines = synthetic_lines(sd, repeats, rng)
        fits = xr.concat([fit_line(line, "NS1") for line in lines], "repeat", data_vars="all")
        mean, spread = fits.mean("repeat"), fits.std("repeat")
        ax.fill_between(S, *fits.z_sd.quantile([0.25, 0.75], "repeat"), color="C2", alpha=0.2)
        errors = {}
        for estimator in ESTIMATORS:
            # As in the paper, the curves come from the mean coefficients.
            model = fit_line(lines[0], estimator)
            model = model.assign(mean[[n for n in ("z_sd_intercept", "z_sd_slope") if n in model]])
            curve = model.wgen.krige(lines).z_sd.values
            errors[estimator] = np.mean((curve - sd) ** 2)
            ax.plot(S, curve, label=estimator)
        ax.plot(S, sd, "k--", label="truth")
        ax.set(title=f"Synthetic, {case}", xlabel="s")
        ratios = [errors[name] / errors["NS1"] for name in ("S0", "WS0")]
        print(f"{case}, {repeats} repeats")
        row("intercepts", mean.z_sd_intercept, paper[0], spread.z_sd_intercept)
        row("slopes", mean.z_sd_slope, paper[1], spread.z_sd_slope)
        row("NS1 error", errors["NS1"], paper[2])
        row("S0, WS0 over NS1", ratios, paper[3])
        print(f"  stationarity rejected at 5%: {(fits.z_stationarity_p_value < 0.05).mean():.1%}")
        met &= bool(abs(mean.z_sd_intercept - paper[0]).max() <= 0.15) and errors["NS1"] <= 0.07
        met &= case == "stationary" or min(ratios) > 6
    axes[0].set_ylabel("standard deviation")
    axes[0].legend()
    figure.savefig(output / "li_sun_table_1.png", dpi=110)
    return met


def anomalies(path):
    """Square-root rain less its 30-year mean, as in the paper's section 6."""
    with xr.open_dataset(path, decode_times=False) as ds:
        root = np.sqrt(ds.prec.squeeze("L", drop=True).load())
    residual = (root - root.mean(("S", "M"))).rename("rain")
    return residual.drop_attrs(deep=False).assign_attrs(long_name="anomaly of square-root rain")


def variogram(fields, lags):
    """Half the mean squared difference along both axes, at lags in degrees."""
    step = float(fields.X[1] - fields.X[0])
    values = [
        np.mean([((fields - fields.shift({d: round(lag / step)})) ** 2).mean() / 2 for d in "XY"])
        for lag in lags
    ]
    return np.array(values)


def emulate(path, output):
    """Fit on every second cell, emulate at a quarter degree, and compare with all the cells."""
    runs = anomalies(path)
    coarse = runs.isel(X=slice(None, None, 2), Y=slice(None, None, 2))
    fine = xr.Dataset(
        coords={d: (d, np.arange(runs[d][0], runs[d][-1] + 0.1, 0.25), runs[d].attrs) for d in "YX"}
    )
    fit = coarse.wgen.fit_covariance
    models = {
        "stationary": fit(replicates=("S", "M")),
        "NS1, 2 x 2": fit("nonstationary_matern", replicates=("S", "M")),
        "NS1, 4 x 4": fit("nonstationary_matern", replicates=("S", "M"), regions=(4, 4)),
        "joint, 4 x 4": fit(
            "nonstationary_matern", replicates=("S", "M"), regions=(4, 4), likelihood="joint"
        ),
    }
    models = {name: model.wgen.krige(fine).compute() for name, model in models.items()}
    fields = {n: m.wgen.simulate(realizations=200, rng=1).rain.compute() for n, m in models.items()}
    paper = models["NS1, 2 x 2"]
    print(f"\n{coarse[0, 0].size} cells emulated on {paper.rain_mean.size}")
    print(f"  p-value of stationarity: {float(paper.rain_stationarity_p_value):.2g}")
    for name in ("sd", "range_major", "range_minor"):
        print(
            f"  nonstationarity of {name}: {paper[f'rain_{name}_nonstationarity'].values.round(1)}"
        )
    compare_variograms(runs, fields, output)
    draw_maps(runs, models["NS1, 4 x 4"], fields["NS1, 4 x 4"], output)


def compare_variograms(runs, fields, output):
    lags, fine_lags = np.arange(1, 8), np.arange(1, 29) / 4
    figure, axes = plt.subplots(2, 2, figsize=(9, 7), sharex=True, layout="constrained")
    ratios = {name: [] for name in fields}
    for ax, (corner, box) in zip(axes.flat, CORNERS.items(), strict=True):
        observed = variogram(runs.sel(box), lags)
        ax.plot(lags, observed, "ko", label="climate model")
        for name, field in fields.items():
            emulated = variogram(field.sel(box), fine_lags)
            ratios[name].append(emulated[3::4] / observed)
            ax.plot(fine_lags, emulated, label=name)
        ax.set(title=corner, xlabel="lag (degrees)", ylabel="semivariance", ylim=0)
    axes[0, 0].legend()
    figure.savefig(output / "li_sun_variograms.png", dpi=110)
    print(f"  emulated over actual semivariance at 1 to 7 degrees, in {', '.join(CORNERS)}:")
    for name, ratio in ratios.items():
        print(f"    {name:<14}{np.exp(np.log(ratio).mean(axis=1)).round(2)}")


def draw_maps(runs, model, fields, output):
    figure, axes = plt.subplots(2, 4, figsize=(16, 7), layout="constrained")
    shown = {"climate model": runs[0, 0]} | {f"emulation {k + 1}": fields[k] for k in range(3)}
    limit = 3 * float(runs.std())
    for ax, (title, field) in zip(axes[0], shown.items(), strict=True):
        field.plot(ax=ax, cmap="BrBG", vmin=-limit, vmax=limit)
        ax.set_title(title)
    for ax, name in zip(axes[1], ("sd", "range_major", "range_minor", "angle"), strict=True):
        model[f"rain_{name}"].plot(ax=ax, **({"cmap": "twilight"} if name == "angle" else {}))
    figure.savefig(output / "li_sun_emulation.png", dpi=90)


def main():
    folder = os.environ.get("WGEN_TEST_DATA")
    default = Path(folder, "models", "ccsm4_seasonal_pr.nc") if folder else None
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", nargs="?", type=Path, default=default)
    parser.add_argument("--repeats", type=int, default=400)
    parser.add_argument("--output", type=Path, default=Path())
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    met = table_1(arguments.repeats, arguments.output)
    print(f"Table 1 is {'reproduced' if met else 'missed'}.")
    if arguments.path:
        emulate(arguments.path, arguments.output)
    return 0 if met else 1


if __name__ == "__main__":
    raise SystemExit(main())
