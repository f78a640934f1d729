"""Every public call names and describes its arguments, and its example runs."""

import doctest
import inspect
import re

import pytest
import xarray as xr
from dask.base import tokenize

import xr_weathergen as xwg
from xr_weathergen import dispatch
from xr_weathergen.cf.options import options_of
from xr_weathergen.diagnostics.plot import Plots
from xr_weathergen.methods import METHODS, find_method

DATASET, ARRAY = type(xr.Dataset().wgen), type(xr.DataArray().wgen)
CALLS = {
    function.__qualname__: function
    for owner in (DATASET, ARRAY, Plots)
    for name, function in inspect.getmembers(owner, inspect.isfunction)
    if not name.startswith("_")
}
CALLS |= {name: getattr(xwg, name) for name in xwg.__all__ if name != "sample"}
CALLS |= {name: getattr(xwg.sample, name) for name in xwg.sample.__all__}
FITTED = {}


@pytest.fixture
def quick_fits(monkeypatch):
    """The examples each fit their own model, but most fit the same one."""
    fit = dispatch.fit

    def remembered(obj, **options):
        key = tokenize(obj, options)
        if key not in FITTED:
            FITTED[key] = fit(obj, **options)
        return FITTED[key]

    monkeypatch.setattr(dispatch, "fit", remembered)


@pytest.mark.parametrize("name", CALLS)
def test_every_argument_is_named_and_described(name):
    parameters = inspect.signature(CALLS[name]).parameters
    open_ended = [
        p.name for p in parameters.values() if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]
    assert open_ended in ([], ["selection"])  # labels along dimensions, as in sel()
    section = re.search(
        r"^Parameters\n-+\n(.*?)(\n\n\w[\w ]*\n-+\n|\Z)", inspect.getdoc(CALLS[name]), re.S | re.M
    )
    heads = re.findall(r"^[\w*][^:\n]*", section[1] if section else "", re.M)
    assert set(re.findall(r"\w+", " ".join(heads))) == set(parameters) - {"self"}


@pytest.mark.parametrize("name", CALLS)
def test_example_runs(name, quick_fits, scratch):
    example = doctest.DocTestParser().get_doctest(CALLS[name].__doc__, {}, name, None, 0)
    report = []
    failed, tried = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert tried and not failed, "".join(report)


@pytest.mark.parametrize("method", [*map(find_method, METHODS)], ids=METHODS)
def test_every_option_of_a_method_can_be_passed(method):
    own = {"fit": method.fit, "krige": method.krige}
    own |= zip(("detrend", "regress", "smooth_covariance"), method.steps or (), strict=False)
    if method.krige:
        own["cross_validate"] = method.fit
    for call, function in own.items():
        assert set(options_of(function) if function else ()) <= set(
            options_of(getattr(DATASET, call))
        ), call
    assert set(method.simulate_options) <= set(options_of(DATASET.simulate))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda ds: ds.wgen.simulate(realisations=3),
            "'realisations'. Did you mean realizations=",
        ),
        (lambda ds: ds.wgen.simulate(seed=3), "'seed'. Did you mean rng="),
        (lambda ds: ds.wgen.plot.qq(ds, colour="red"), "'colour'. Did you mean color="),
        (lambda ds: ds.wgen.validate(ds, xyz=1), r"'xyz'\. Its options are: obs, variables"),
        (lambda ds: ds.wgen.fit(harmonics=2), "method='latent' has no option 'harmonics'"),
        (lambda ds: ds.wgen.fit("kleiber", bandwidth=2), "Did you mean time_bandwidth="),
    ],
)
def test_an_unknown_option_gets_the_nearest_name(call, message):
    with pytest.raises(ValueError, match=message) as caught:
        call(xwg.sample.stations(2, start="2020", end="2020"))
    assert isinstance(caught.value, TypeError)
