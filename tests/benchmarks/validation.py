"""Scores of a generator on a file of real records, at its stations or between them.

python tests/benchmarks/validation.py stations.nc 1978 2007 --share 0.9
python tests/benchmarks/validation.py stations.nc 1978 2007 --share 0.5 --folds all
"""

import argparse
import time

import xarray as xr

import xr_weathergen  # noqa: F401


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path")
    parser.add_argument("years", nargs=2)
    parser.add_argument("--share", type=float, default=0.5, help="of days observed, at least")
    parser.add_argument("--variables", nargs="+", default=["tasmin", "tasmax", "pr"])
    parser.add_argument("--method", default="latent")
    parser.add_argument("--folds", help="cross-validate, in so many folds or 'all'")
    parser.add_argument("--no-daily", action="store_true", help="skip the daily ensembles")
    args = parser.parse_args()

    obs = xr.open_dataset(args.path)[args.variables].sel(time=slice(*args.years)).load()
    enough = (obs.notnull().mean("time") >= args.share).to_dataarray().all("variable")
    obs = obs.isel(station=enough.values)
    if args.folds:
        folds = args.folds if args.folds == "all" else int(args.folds)
        start = time.process_time()
        scores = obs.wgen.cross_validate(method=args.method, folds=folds, daily=not args.no_daily)
    else:
        obs.wgen.fit(args.method).wgen.simulate(rng=0).compute()  # compiles
        start = time.process_time()
        model = obs.wgen.fit(args.method)
        fitted = time.process_time()
        model.wgen.simulate(rng=1).compute()
        print(f"fit {fitted - start:.1f}, one realization {time.process_time() - fitted:.3f} CPU s")
        sim = model.wgen.simulate(realizations=20, rng=0).compute()
        start = time.process_time()
        scores = sim.wgen.validate(obs)
    seconds = time.process_time() - start
    print(scores.to_dataframe().round(3).to_string())
    if not args.folds:
        score = scores.score.to_series()
        groups = {"core": scores.core.values}
        groups |= {kind: scores.kind.values == kind for kind in dict.fromkeys(scores.kind.values)}
        for name, chosen in (groups | {"all": slice(None)}).items():
            rows = score[chosen]
            worst = f"worst {rows.max():.2f} ({rows.idxmax()})"
            print(f"{name}: {rows.size} rows, median {rows.median():.2f}, {worst}")
    print(f"{obs.sizes['station']} stations, {seconds:.1f} CPU seconds")


if __name__ == "__main__":
    main()
