"""Turning blocks of values into the compressed chunks that a file stores."""

import itertools
import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from .batches import Region

# A plane of bytes is stored as it is if a sample of it shrinks by less than a tenth.
_WORTH_DEFLATING = 0.9
_SAMPLES, _SAMPLE_BYTES = 16, 512


@dataclass(frozen=True)
class Stored:
    """How a file holds a variable."""

    name: str
    dtype: np.dtype
    chunks: tuple[int, ...]

    @classmethod
    def of(cls, name: Any, variable: xr.Variable, nbytes: int) -> "Stored":
        """In chunks of at most ``nbytes`` that divide Dask's, so that each is written once."""
        chunks = [lengths[0] for lengths in variable.chunks or ()]
        for axis, length in enumerate(chunks):
            room = max(1, nbytes * length // (variable.dtype.itemsize * math.prod(chunks)))
            chunks[axis] = next(n for n in range(min(room, length), 0, -1) if length % n == 0)
        return cls(str(name), variable.dtype.newbyteorder("="), tuple(chunks))

    def cut(self, region: Region, block: Any) -> Iterator[tuple[tuple[int, ...], np.ndarray]]:
        """Each chunk's first index and values. Chunks at the edges are padded to full size."""
        block = np.ma.filled(block, np.nan if self.dtype.kind == "f" else None)
        starts = (range(0, n, length) for n, length in zip(block.shape, self.chunks, strict=True))
        for start in itertools.product(*starts):
            values = block[tuple(slice(i, i + n) for i, n in zip(start, self.chunks, strict=True))]
            if values.shape != self.chunks:
                values, inner = np.zeros(self.chunks, self.dtype), values
                values[tuple(map(slice, inner.shape))] = inner
            corner = tuple(span.start + i for span, i in zip(region, start, strict=True))
            yield corner, np.ascontiguousarray(values, self.dtype)


def shuffle_and_deflate(values: np.ndarray) -> bytes:
    """What HDF5's shuffle and deflate filters read back as `values`.

    The low bytes of weather are noise, in which zlib would spend most of its time for no gain. So
    each plane of bytes is a piece of the stream (RFC 1950 and 1951) on its own: stored as it is,
    or coded by its runs and frequencies.
    """
    planes = np.ascontiguousarray(values.reshape(-1, 1).view(np.uint8).T)
    pieces = []
    for plane in planes:
        starts = range(0, plane.size, max(_SAMPLE_BYTES, plane.size // _SAMPLES))
        sample = np.concatenate([plane[i : i + _SAMPLE_BYTES] for i in starts])
        pieces.append(
            _deflate(plane, int(len(_deflate(sample, 1)) < _WORTH_DEFLATING * sample.size))
        )
    header, last_block = b"\x78\x01", b"\x03\x00"
    return b"".join([header, *pieces, last_block, zlib.adler32(planes.data).to_bytes(4, "big")])


def _deflate(plane: np.ndarray, level: int) -> bytes:
    """Deflate blocks that end on a byte, and leave the stream open."""
    stream = zlib.compressobj(level, wbits=-zlib.MAX_WBITS, strategy=zlib.Z_RLE)
    return stream.compress(plane.data) + stream.flush(zlib.Z_SYNC_FLUSH)
