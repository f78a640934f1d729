"""BLAS runs on one thread in our tasks, and no result depends on the number of cores."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor

import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

import xr_weathergen as xwg
from xr_weathergen.lazy.threads import one_blas_thread, pieces


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_the_limit_outlasts_the_task_that_set_it():
    with one_blas_thread():
        pass
    before, entered, left = blas_threads(), threading.Event(), threading.Event()

    def task():
        with one_blas_thread():
            entered.set()
            left.wait()
            return blas_threads()

    with ThreadPoolExecutor(1) as pool:
        with one_blas_thread():
            future = pool.submit(task)
            entered.wait()
        left.set()
        assert future.result() == {1}
        assert blas_threads() == before
        assert pool.submit(task).result() == {1}


def test_the_limit_holds_inside_the_callers_own():
    with threadpool_limits(2), one_blas_thread():
        assert blas_threads() == {1}


@given(st.integers(0, 500), st.integers(1, 200))
def test_pieces_cover_each_item_once(size, longest):
    parts = [range(size)[part] for part in pieces(size, longest)]
    assert [i for part in parts for i in part] == list(range(size))
    assert max(map(len, parts)) <= longest


def test_a_fit_is_the_same_on_any_number_of_cores(monkeypatch):
    # Enough series and days for every step to be cut into pieces.
    obs, models = xwg.sample.stations(44, start="2015", end="2020"), []
    for cores in (1, 5):
        monkeypatch.setattr(os, "sched_getaffinity", lambda _, n=cores: range(n), raising=False)
        models.append(obs.wgen.fit())
    xr.testing.assert_identical(*models)
