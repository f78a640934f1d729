"""Matching places, against a search of every pair."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from xr_weathergen.cf.matching import namesakes, nearest


@given(st.integers(0, 99), st.integers(1, 6), st.integers(1, 6))
def test_the_nearest_place_ignores_those_without_coordinates(seed, n, m):
    rng = np.random.default_rng(seed)
    here, there = (np.where(rng.random((k, 3)) < 0.2, np.nan, rng.random((k, 3))) for k in (n, m))
    apart = np.nan_to_num(np.linalg.norm(here[:, None] - there, axis=-1), nan=np.inf)
    distance, index = nearest(here, there)
    np.testing.assert_allclose(distance, apart.min(axis=1))
    np.testing.assert_array_equal(index, np.where(np.isinf(distance), -1, apart.argmin(axis=1)))


def test_a_label_that_two_places_bear_names_neither():
    assert namesakes(np.array(["a", "b", "c"]), np.array(["b", "a", "b"])).tolist() == [1, -1, -1]
