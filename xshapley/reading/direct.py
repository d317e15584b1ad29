"""Read values straight from their offsets in a file, holding no lock, so that threads add up."""

from __future__ import annotations

from functools import cache
from io import RawIOBase
from itertools import product
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xshapley.reading.storage import ABSENT, Storage

Box = tuple[slice, ...]
# Reading this many unwanted bytes costs about as much as one more call from Python.
_SKIP_BYTES = 2**15
# The most that is read at once for the sake of a part of it.
_BUFFER_BYTES = 2**24
# Just under the largest allocation from which glibc learns: see M_MMAP_THRESHOLD in mallopt(3).
_LARGE_BYTES = 30 * 2**20


class UnreadableChunk(Exception):
    """The chunk is absent, or not what its index promised."""


@cache
def _keep_freed_memory() -> None:
    """Once a large buffer has been freed, glibc reuses the memory of smaller ones.

    Until then it has the kernel clear new pages for each, which is a quarter of a read's time.
    """
    np.empty(_LARGE_BYTES, np.uint8)


def _overlaps(wanted: range, size: int) -> list[tuple[int, slice, slice]]:
    """Along one axis: each chunk that is touched, the part of it, and its place in the output."""
    overlaps = []
    done = 0
    while done < len(wanted):
        number, start = divmod(wanted[done], size)
        count = min(len(range(start, size, wanted.step)), len(wanted) - done)
        part = slice(start, start + (count - 1) * wanted.step + 1, wanted.step)
        overlaps.append((number, part, slice(done, done + count)))
        done += count
    return overlaps


def _fill(file: RawIOBase, offset: int, target: NDArray[Any]) -> NDArray[Any]:
    file.seek(offset)
    rest = target.reshape(-1).view(np.uint8).data
    while rest:
        count = file.readinto(rest)
        if not count:
            raise EOFError("it is truncated")
        rest = rest[count:]
    return target


def _copy_plain(
    file: RawIOBase, offset: int, shape: tuple[int, ...], part: Box, out: NDArray[Any]
) -> None:
    """A part of an uncompressed array: in one read, or row by row where most would be wasted."""
    rows = range(shape[0])[part[0]]
    row_bytes = prod(shape[1:]) * out.itemsize
    span = (rows[-1] - rows[0] + 1, *shape[1:])
    start = offset + rows[0] * row_bytes
    if span == out.shape and out.flags.c_contiguous:
        _fill(file, start, out)
        return
    wasted = span[0] * row_bytes - out.nbytes
    if wasted > len(rows) * _SKIP_BYTES and out.ndim > 1:
        for row, target in zip(rows, out, strict=True):
            _copy_plain(file, offset + row * row_bytes, shape[1:], part[1:], target)
    elif wasted > _BUFFER_BYTES and len(rows) > 1:
        for half in (slice(len(rows) // 2), slice(len(rows) // 2, None)):
            some = slice(rows[half].start, rows[half].stop, rows.step)
            _copy_plain(file, offset, shape, (some, *part[1:]), out[half])
    else:
        buffer = _fill(file, start, np.empty(span, out.dtype))
        out[...] = buffer[(slice(None, None, rows.step), *part[1:])]


def _inflated(file: RawIOBase, offset: int, size: int, expected: int) -> NDArray[np.uint8]:
    import deflate

    compressed = _fill(file, offset, np.empty(size, np.uint8))
    try:
        inflated = deflate.zlib_decompress(compressed.data, expected)
    except deflate.DeflateError as error:
        raise UnreadableChunk from error
    if len(inflated) != expected:
        raise UnreadableChunk
    return np.frombuffer(inflated, np.uint8)


def _unshuffle(planes: NDArray[np.uint8], out: NDArray[Any]) -> None:
    """Plane k holds byte k of every value."""
    # Widening the first plane to whole values is three times as fast as spacing out its bytes.
    out.view(f"<u{out.itemsize}")[...] = planes[0]
    out_bytes = out[..., None].view(np.uint8)
    for k in range(1, out.itemsize):
        out_bytes[..., k] = planes[k]


def read_box(file: RawIOBase, storage: Storage, box: list[range]) -> NDArray[Any]:
    """The values at these rising positions along each axis, in the file's byte order."""
    _keep_freed_memory()
    out = np.empty([len(wanted) for wanted in box], storage.dtype)
    chunk_bytes = prod(storage.chunk) * out.itemsize
    for overlap in product(*map(_overlaps, box, storage.chunk)):
        number, part, place = zip(*overlap, strict=True)
        offset, size = int(storage.offsets[number]), int(storage.sizes[number])
        if offset == ABSENT or not (storage.deflated or size == chunk_bytes):
            raise UnreadableChunk
        if not storage.deflated:
            _copy_plain(file, offset, storage.chunk, part, out[place])
            continue
        inflated = _inflated(file, offset, size, chunk_bytes)
        if storage.shuffled:
            planes = inflated.reshape(out.itemsize, *storage.chunk)
            _unshuffle(planes[(slice(None), *part)], out[place])
        else:
            out[place] = inflated.view(out.dtype).reshape(storage.chunk)[part]
    return out
