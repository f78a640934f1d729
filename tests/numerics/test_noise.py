import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from xr_weathergen.numerics import noise
from xr_weathergen.numerics.noise import normals, place_keys, stream_of

# The known-answer vectors of Random123 (D. E. Shaw Research): counter, key, result.
REFERENCE = [
    ([0] * 4, [0] * 2, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
    ([0xFFFFFFFF] * 4, [0xFFFFFFFF] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
    (
        [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
        [0xA4093822, 0x299F31D0],
        [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
    ),
]
LANES = noise._LANES


@pytest.mark.parametrize(("counter", "key", "expected"), REFERENCE)
def test_philox_gives_the_reference_vectors(counter, key, expected):
    words = np.zeros(4 * LANES, np.uint32)
    low = np.full(LANES, counter[0] | counter[1] << 32, np.uint64)
    noise._philox(*key, low, np.full(LANES, counter[2]), counter[3], LANES, words)
    np.testing.assert_array_equal(words.reshape(4, LANES).T, [expected] * LANES)


def test_polynomials_match_the_exact_transform_out_to_the_last_word():
    rng = np.random.default_rng(0)
    words = rng.integers(0, 2**32, (2, LANES), dtype=np.uint32)
    words[0, :32] = 2 ** np.arange(32) - 1
    z = np.zeros(2 * LANES, np.float32)
    noise._box_muller(words.ravel(), LANES, z)
    radius = np.sqrt(-2 * np.log(((words[0] >> 1) + 0.5) / 2**31))
    angle = words[1].view(np.int32) * np.pi / 2**32
    exact = radius * [np.where(words[1] & 1, -1, 1) * np.cos(angle), np.sin(angle)]
    np.testing.assert_allclose(z.reshape(2, LANES), exact, atol=3e-6)
    assert radius.max() > 6.6


def test_values_are_normal_into_the_tails():
    z = normals(1, 0, 0, -500, 2000, np.arange(2000)).ravel()
    edges = np.r_[-np.inf, np.arange(-4.5, 4.6, 0.25), np.inf]
    counts = np.histogram(z, edges)[0]
    assert stats.chisquare(counts, np.diff(stats.norm.cdf(edges)) * z.size).pvalue > 1e-3
    assert abs(z.mean()) < 4 / np.sqrt(z.size)
    assert abs(z.var() - 1) < 4 * np.sqrt(2 / z.size)


def test_values_are_independent_in_every_direction():
    x, y = np.meshgrid(np.arange(30.0), np.arange(30.0))
    keys = place_keys(np.c_[x.ravel(), y.ravel(), np.zeros(900)])
    z = normals(5, 0, stream_of("tasmin"), 0, 600, keys)
    counted = normals(5, 0, 0, 0, 600, np.arange(900))
    pairs = [(z[lag:], z[:-lag]) for lag in (1, 2, 3, 4)]
    pairs += [(z[:, lag:], z[:, :-lag]) for lag in (1, 30)]
    pairs += [
        (counted[:, 1:], counted[:, :-1]),
        (counted, normals(5, 0, 1, 0, 600, np.arange(900))),
        (normals(5, 0, 1, 0, 600, keys), normals(6, 0, 0, 0, 600, keys)),
        (z, normals(5, 0, stream_of("tasmax"), 0, 600, keys)),
        (z, normals(5, 1, stream_of("tasmin"), 0, 600, keys)),
        (z, normals(6, 0, stream_of("tasmin"), 0, 600, keys)),
        (z, normals(5 + 2**32, 0, stream_of("tasmin"), 0, 600, keys)),
    ]
    for a, b in pairs:
        for power in (1, 2):
            r = np.corrcoef(a.ravel() ** power, b.ravel() ** power)[0, 1]
            assert abs(r) < 4 / np.sqrt(a.size)


@given(st.integers(0, 40), st.integers(1, 40), st.integers(0, 600), st.integers(1, 700))
def test_a_value_does_not_depend_on_what_else_is_drawn(day, n_days, key, n_keys):
    whole = normals(3, 2, 1, -21, 80, np.arange(1300))
    part = normals(3, 2, 1, day - 21, n_days, np.arange(key, key + n_keys))
    np.testing.assert_allclose(part, whole[day : day + n_days, key : key + n_keys], atol=1e-6)


def test_out_is_filled_or_refused():
    out = np.zeros((3, 2), np.float32)
    normals(1, 0, 0, 0, 3, np.arange(2), out=out)
    np.testing.assert_array_equal(out, normals(1, 0, 0, 0, 3, np.arange(2)))
    with pytest.raises(ValueError, match="contiguous float32"):
        normals(1, 0, 0, 0, 2, np.arange(3), out=out.T)


def test_place_keys_survive_float32_and_either_longitude_convention():
    rng = np.random.default_rng(0)
    lat = np.r_[rng.uniform(-80, 80, 500).round(4), np.arange(600) / 60 + 36]
    lon = np.r_[rng.uniform(-180, 180, 500).round(4), np.arange(600) / 60 - 110]

    def keys(lat, lon):
        phi, lam = np.radians(lat.astype(float)), np.radians(lon.astype(float))
        ring = np.cos(phi)
        return place_keys(6371 * np.c_[ring * np.cos(lam), ring * np.sin(lam), np.sin(phi)])

    assert np.unique(keys(lat, lon)).size == lat.size
    np.testing.assert_array_equal(keys(lat.astype("f4"), (lon % 360).astype("f4")), keys(lat, lon))


def test_place_keys_are_distinct_and_ignore_rounding():
    x, y = np.meshgrid(np.arange(-150, 150) * 0.005, np.arange(-150, 150) * 0.005)
    position = np.c_[x.ravel(), y.ravel(), np.zeros(x.size)]
    keys = place_keys(position)
    assert np.unique(keys).size == keys.size
    for error in (-1e-9, 1e-9):
        np.testing.assert_array_equal(place_keys(position + error), keys)
