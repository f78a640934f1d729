"""Threads of our own, with BLAS held at one, so that sums do not depend on the number of cores."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")
# Each thread holds work arrays of its own, and a fit has few pieces.
_MOST_THREADS = 6
_lock = threading.Lock()
_held = ExitStack()
_users = 0


@cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def _limit_from_own_thread() -> Iterator[None]:
    """Only the thread that set a process-wide limit may lift it, and a task's may end too soon."""
    libraries, ready, done = _libraries(), threading.Event(), threading.Event()

    def hold() -> None:
        try:
            with libraries.limit(limits=1):
                ready.set()
                done.wait()
        finally:
            ready.set()

    thread = threading.Thread(target=hold, daemon=True)
    thread.start()
    try:
        ready.wait()
        yield
    finally:
        done.set()
        thread.join()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context in which sums do not depend on the core count, nor crowd Dask's threads.

    Some libraries have one limit for the process: the first caller in sets it, and the last one
    out lifts it. Others have one for each thread, so every caller also sets its own.
    """
    global _users
    with _lock:
        if not _users:
            _held.enter_context(_limit_from_own_thread())
        _users += 1
    try:
        with _libraries().limit(limits=1):
            yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _held.close()


def in_parallel(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Independent pieces of array work, on several cores. The results do not depend on how many."""

    def piece(item: T) -> R:
        with one_blas_thread():
            return function(item)

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with ThreadPoolExecutor(min(cores or 1, _MOST_THREADS)) as pool:
        return list(pool.map(piece, items))
