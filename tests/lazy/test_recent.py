"""The cache that the tiles of a simulation share."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from xr_weathergen.lazy.recent import Recent


def fetch(recent, key, computed):
    def compute():
        computed.append(key)
        return np.full(10, key, np.int64)

    assert recent.get(key, compute)[0] == key


def test_the_least_recent_result_goes_first_and_none_is_pickled():
    recent, computed = Recent(160), []
    for key in (1, 2, 1, 3, 1, 2):
        fetch(recent, key, computed)
    fetch(pickle.loads(pickle.dumps(recent)), 2, computed)
    assert computed == [1, 2, 3, 2, 2]


def test_threads_share_one_computation():
    recent, computed = Recent(10_000), []
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda k: fetch(recent, k % 5, computed), range(200)))
    assert sorted(computed) == [0, 1, 2, 3, 4]
