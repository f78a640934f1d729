"""Finding the places that have observations, and writing those back into the weather."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..cf.calendar import Days, day_numbers
from ..numerics import bounds

# Wide enough for coordinates that went through float32 or were rounded to four decimals.
_SAME_SPOT_KM = 0.01
_SAME_HEIGHT_M = 50.0


def pair_up(
    places: xr.Dataset, position: np.ndarray, height: np.ndarray, label: np.ndarray | None = None
) -> np.ndarray:
    """For each of ``places``, the index of the same place among the others, or -1.

    Several at one spot are told apart by label, then by height, and then paired in order.
    """
    from scipy.spatial import KDTree

    own, own_height = places["position"].values, places["height"].values
    own_label = places["label"].values
    index = np.full(len(own), -1)
    located, known = (np.flatnonzero(np.isfinite(p).all(axis=1)) for p in (own, position))
    near = KDTree(own[located]).sparse_distance_matrix(
        KDTree(position[known]), _SAME_SPOT_KM, output_type="ndarray"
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


def with_site_index(given: xr.Dataset, shared: xr.Dataset) -> xr.Dataset:
    """Add the coordinate ``site_index``: each place's index among the model's sites, or -1."""
    index = np.full(given.sizes["place"], -1)
    if "site_position" in shared and "site_height" in shared:
        index = pair_up(given, shared["site_position"].values, shared["site_height"].values)
    return given.assign_coords(site_index=("place", index))


@dataclass(frozen=True)
class Observed:
    """The observations at one tile, on (day, column), and the tile's places that they belong to."""

    first_day: int
    columns: np.ndarray
    values: Mapping[str, np.ndarray]

    @classmethod
    def at(cls, given: xr.Dataset, local: xr.Dataset) -> Observed | None:
        index = pair_up(local, *(given[name].values for name in ("position", "height", "label")))
        columns = np.flatnonzero(index >= 0)
        if not columns.size:
            return None
        names = str(given.attrs["wgen_variables"]).split()
        values = {name: given[name].values[index[columns]].T for name in names}
        return cls(int(day_numbers(given["time"].values[:1])[0][0]), columns, values)

    def write(self, weather: Mapping[str, np.ndarray], days: Days, *, ordered: bool) -> None:
        """Write the observations in. Only drawn values then give way to keep the order."""
        offset = int(days.number[0]) - self.first_day
        length = len(next(iter(self.values.values())))
        start, stop = max(0, -offset), min(len(days), length - offset)
        if stop <= start:
            return
        seen = {name: v[start + offset : stop + offset] for name, v in self.values.items()}
        part = {name: x[start:stop, self.columns] for name, x in weather.items()}
        ranks = [name for name in ("tasmin", "tas", "tasmax") if name in weather and ordered]
        for rank, name in enumerate(ranks):
            for below in ranks[:rank]:
                bounds.raise_to(part[name], seen[below])
            for above in ranks[rank + 1 :]:
                bounds.lower_to(part[name], seen[above])
        for name, x in weather.items():
            x[start:stop, self.columns] = np.where(np.isnan(seen[name]), part[name], seen[name])
