"""Where in its file a variable's values lie, if they are stored in a way that we fully know."""

from __future__ import annotations

from contextlib import closing
from dataclasses import dataclass
from functools import lru_cache
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from xshapley.games.coalitions import Ints
from xshapley.reading import classic
from xshapley.writing import library

ABSENT = -1
# HDF5's numbers for its filters.
_DEFLATE, _SHUFFLE = 1, 2
_KNOWN_FILTERS: tuple[list[int], ...] = ([], [_DEFLATE], [_SHUFFLE, _DEFLATE])
# The library's loop in C beats ours in Python on many chunks this small.
_TINY_CHUNK_BYTES = 2048
_FEW_CHUNKS = 64
# Enough for a variable of every run in a design of ten factors.
_REMEMBERED = 1024


@dataclass(frozen=True)
class StoredFile:
    """A file as it was when it was opened."""

    path: Path
    modified: int
    size: int

    @classmethod
    def at(cls, path: Path) -> StoredFile:
        status = path.stat()
        return cls(path, status.st_mtime_ns, status.st_size)


@dataclass(frozen=True)
class Storage:
    """Chunks of one shape. `offsets` and `sizes`, in bytes, have an entry for each chunk."""

    dtype: np.dtype[Any]
    chunk: tuple[int, ...]
    offsets: Ints
    sizes: Ints
    deflated: bool = False
    shuffled: bool = False


def _plain(dtype: np.dtype[Any], chunk: tuple[int, ...], offsets: Any) -> Storage:
    """Uncompressed chunks, one after another along the first axis."""
    offsets = np.reshape(offsets, (-1,) + (1,) * (len(chunk) - 1))
    return Storage(dtype, chunk, offsets, np.full_like(offsets, prod(chunk) * dtype.itemsize))


def _worth_it(shape: tuple[int, ...], chunk: tuple[int, ...], dtype: np.dtype[Any]) -> bool:
    is_tiny = prod(chunk) * dtype.itemsize < _TINY_CHUNK_BYTES
    return not is_tiny or prod(shape) <= _FEW_CHUNKS * prod(chunk)


def _in_classic(extent: classic.Extent | None, shape: tuple[int, ...]) -> Storage | None:
    if extent is None or extent.shape != shape:
        return None
    if extent.record_bytes is None:
        return _plain(extent.dtype, shape, extent.begin)
    record = (1, *shape[1:])
    if not _worth_it(shape, record, extent.dtype):
        return None
    return _plain(extent.dtype, record, extent.begin + extent.record_bytes * np.arange(shape[0]))


def _chunked(dataset: Any, dtype: np.dtype[Any], properties: Any) -> Storage | None:
    shape, chunk = dataset.shape, properties.get_chunk()
    filters = [properties.get_filter(k) for k in range(properties.get_nfilters())]
    codes = [code for code, *_ in filters]
    if codes not in _KNOWN_FILTERS or not _worth_it(shape, chunk, dtype):
        return None
    if _SHUFFLE in codes and filters[0][2] != (dtype.itemsize,):
        return None
    found: list[Any] = []
    dataset.chunk_iter(found.append)
    # A mask says that some filter was skipped for that chunk.
    found = [entry for entry in found if not entry.filter_mask]
    if not found:
        return None
    counts = [-(-length // size) for length, size in zip(shape, chunk, strict=True)]
    offsets, sizes = np.full((2, *counts), ABSENT)
    places = tuple((np.array([entry.chunk_offset for entry in found]) // chunk).T)
    offsets[places] = [entry.byte_offset for entry in found]
    sizes[places] = [entry.size for entry in found]
    return Storage(dtype, chunk, offsets, sizes, _DEFLATE in codes, _SHUFFLE in codes)


def _in_dataset(dataset: Any, shape: tuple[int, ...], superblock: int) -> Storage | None:
    h5py = library.import_h5py()
    dtype = dataset.dtype
    is_standard = dataset.get_type() == h5py.h5t.py_create(dtype)
    # netCDF pads a variable that is shorter than its unlimited dimension.
    if dtype.kind not in "iuf" or not is_standard or dataset.shape != shape:
        return None
    # With HDF5 1.10's index for a later unlimited axis, some releases misplace the chunks.
    largest_shape = dataset.get_space().get_simple_extent_dims(True)
    if superblock >= 3 and h5py.h5s.UNLIMITED in largest_shape[1:]:
        return None
    properties = dataset.get_create_plist()
    if properties.get_layout() == h5py.h5d.CHUNKED:
        return _chunked(dataset, dtype, properties)
    offset = dataset.get_offset()
    return None if offset is None else _plain(dtype, shape, offset)


def _in_hdf5(path: Path, name: str, shape: tuple[int, ...], superblock: int) -> Storage | None:
    """By h5py's low-level interface, which is quicker where there are many small files."""
    h5py = library.import_h5py()
    with library.exclusive(), closing(h5py.h5f.open(bytes(path), h5py.h5f.ACC_RDONLY)) as file:
        stored_name = library.hdf5_name(name, lambda other: other.encode() in file)
        with closing(h5py.h5d.open(file, stored_name.encode())) as dataset:
            return _in_dataset(dataset, shape, superblock)


@lru_cache(maxsize=_REMEMBERED)
def _classic_extents(file: StoredFile) -> dict[str, classic.Extent]:
    return classic.extents(file.path)


@lru_cache(maxsize=_REMEMBERED)
def storage_of(file: StoredFile, name: str, shape: tuple[int, ...]) -> Storage | None:
    """Of the variable with this full name. None if it has to be left to the netCDF library."""
    with file.path.open("rb", buffering=0) as stream:
        start = stream.read(len(library.HDF5_SIGNATURE) + 1)
    if start.startswith(classic.SIGNATURE):
        return _in_classic(_classic_extents(file).get(name.lstrip("/")), shape)
    if not start.startswith(library.HDF5_SIGNATURE):
        return None
    try:
        return _in_hdf5(file.path, name, shape, superblock=start[-1])
    except (OSError, RuntimeError, LookupError, TypeError, ValueError, AttributeError):
        # The file is damaged, or beyond this h5py. The netCDF library has the last word.
        return None
