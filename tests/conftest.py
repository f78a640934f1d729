import os
from pathlib import Path

import dask
import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real records, or a skip without it."""
    folder = os.environ.get("WGEN_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("WGEN_TEST_DATA does not name a folder")
    return Path(folder)


@pytest.fixture
def no_compute():
    """A context manager inside which any Dask computation fails."""

    def refuse(*args, **kwargs):
        raise AssertionError("something was computed")

    return lambda: dask.config.set(scheduler=refuse)


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """An empty working folder, and figures that need no screen."""
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("Agg")
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    pyplot.close("all")
