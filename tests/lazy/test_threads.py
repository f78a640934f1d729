"""BLAS runs on one thread in our tasks, whichever thread starts or ends first."""

import threading
from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_info, threadpool_limits

from xr_weathergen.lazy.threads import one_blas_thread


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
