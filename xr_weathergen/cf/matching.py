"""Which of two sets of places are the same: by label, by position, or by the cell they lie in.

Every function gives an index into the second set for each place of the first, or -1.
"""

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from .places import Layout, places_of

# Wide enough for coordinates that went through float32 or were rounded to four decimals.
SAME_SPOT_KM = 0.01
_SAME_HEIGHT_M = 50.0
# Station lists often give two decimals of a degree, or whole minutes.
SAME_STATION_KM = 1.5
_COARSEST_CELL_KM = 250.0


def namesakes(labels: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The one other place with the same label."""
    names, first, counts = np.unique(others, return_index=True, return_counts=True)
    known = dict(zip(names[counts == 1], first[counts == 1], strict=True))
    return np.array([known.get(label, -1) for label in labels], int)


def nearest(position: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distance to the nearest other place, and its index. Positions may be NaN."""
    located, known = (np.flatnonzero(np.isfinite(p).all(axis=1)) for p in (position, others))
    distance, index = np.full(len(position), np.inf), np.full(len(position), -1)
    if known.size:
        tree = KDTree(others[known], balanced_tree=False)
        distance[located], found = tree.query(position[located])
        index[located] = known[found]
    return distance, index


def pair_up(
    places: xr.Dataset,
    position: np.ndarray,
    height: np.ndarray,
    label: np.ndarray | None = None,
    within: float = SAME_SPOT_KM,
) -> np.ndarray:
    """For each of ``places``, the index of the same place among the others, or -1.

    Several at one spot are told apart by label, then by height, and then paired in order.
    """
    own, own_height = places["position"].values, places["height"].values
    own_label = places["label"].values
    index = np.full(len(own), -1)
    located, known = (np.flatnonzero(np.isfinite(p).all(axis=1)) for p in (own, position))
    near = KDTree(own[located]).sparse_distance_matrix(
        KDTree(position[known]), within, output_type="ndarray"
    )
    i, j = located[near["i"]], known[near["j"]]
    rise = np.nan_to_num(np.abs(own_height[i] - height[j]))
    named = own_label[i] == label[j] if label is not None else np.zeros(i.size, bool)
    taken = np.zeros(len(position), bool)
    ranked = [
        k
        for k in np.lexsort((j, i, near["v"], rise, ~named))
        if named[k] or rise[k] <= _SAME_HEIGHT_M
    ]
    for k in ranked:
        if index[i[k]] < 0 and not taken[j[k]]:
            index[i[k]], taken[j[k]] = j[k], True
    return index


def match(stations: Layout, layout: Layout) -> np.ndarray:
    """For each station, the place in ``layout`` that stands for it. Several may share one.

    On a grid that is the cell in which it lies. Among points it is the one at the same spot, or
    a namesake that no other point is nearer than, as ``grid.sel(..., method="nearest")`` gives.
    """
    located = stations.is_located and layout.is_located
    if stations.size == layout.size == 1:
        return np.zeros(1, int)
    there = places_of(layout)
    here = places_of(stations, there.attrs if located else None)
    namesake = np.full(stations.size, -1)
    if "label" in stations.roles and "label" in layout.roles:
        namesake = namesakes(here["label"].values, there["label"].values)
    elif stations.shape == layout.shape and not (located and layout.is_grid):
        namesake = np.arange(stations.size)
    if not located:
        return namesake
    spots, cells = here["position"].values, there["position"].values
    distance, index = nearest(spots, cells)
    reach = _reach(cells, index.clip(0), layout.shape) if layout.is_grid else SAME_STATION_KM
    allowed = np.minimum(1.2 * distance + SAME_STATION_KM, _COARSEST_CELL_KM)
    elsewhere = np.linalg.norm(spots - cells[namesake], axis=1) > allowed
    return np.where((namesake >= 0) & ~elsewhere, namesake, np.where(distance <= reach, index, -1))


def _reach(cells: np.ndarray, index: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A little over half the diagonal of each of these cells, in km."""
    squares = np.zeros(len(index))
    for axis, size in enumerate(shape):
        at = list(np.unravel_index(index, shape))
        at[axis] = np.abs(at[axis] - 1) % size
        step = cells[np.ravel_multi_index(at, shape)] - cells[index]
        squares += np.nansum(step**2, axis=1)
    return np.maximum(0.55 * np.sqrt(squares), 1e-3 if squares.any() else SAME_STATION_KM)
