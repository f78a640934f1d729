"""Cutting a dimension into chunks."""

import math
from itertools import accumulate, pairwise

Chunks = tuple[int, ...]


def split(size: int, length: int) -> Chunks:
    """Chunks of one length and a shorter last one, as Zarr needs."""
    whole, rest = divmod(size, length)
    return (length,) * whole + (rest,) * (rest > 0)


def split_evenly(size: int, longest: int) -> Chunks:
    """As few chunks as ``longest`` allows, with no sliver at the end."""
    return split(size, math.ceil(size / math.ceil(size / longest)))


def spans(chunks: Chunks) -> list[slice]:
    """Where each chunk lies."""
    return [slice(start, stop) for start, stop in pairwise(accumulate(chunks, initial=0))]
