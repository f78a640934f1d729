"""Synthetic records and their model, fitted once for the tests of scenarios and ensembles."""

from functools import cache

import xarray as xr

import xr_weathergen as xwg


@cache
def records(*variables):
    names = variables or ("tasmin", "tasmax", "pr")
    return xwg.sample.stations(4, start="2001", end="2015", variables=names)


@cache
def fitted(*variables):
    return records(*variables).wgen.fit(trend=False)


def run(model, start="2031", end="2032", rng=1, **options):
    return model.wgen.simulate(start, end, rng=rng, **options).compute(scheduler="synchronous")


def monthly_means(ds):
    return ds.resample(time="MS").mean(keep_attrs=True)


def rain_statistics(sim):
    """The mean, the share of wet days and the mean annual maximum, on (statistic, ...)."""
    pr = sim["pr"]
    found = [pr.mean("time"), (pr >= 1).mean("time"), pr.groupby("time.year").max().mean("year")]
    return xr.concat(found, "statistic")
