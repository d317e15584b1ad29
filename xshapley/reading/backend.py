"""A variable in a NetCDF file, as an array that xarray can index lazily."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing  # as xarray's guide to writing a backend has it

from xshapley.games.errors import MismatchError
from xshapley.reading.direct import UnreadableChunk, read_box
from xshapley.reading.storage import StoredFile, storage_of
from xshapley.writing import library


@dataclass(eq=False)
class StoredArray(BackendArray):
    """The stored numbers. It holds no handle, so it can be sent to another process."""

    file: StoredFile
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    chunk: tuple[int, ...] | None

    def lazily(self) -> Any:
        return indexing.LazilyIndexedArray(self)

    def __getitem__(self, key: Any) -> NDArray[Any]:
        support = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._select)

    def _select(self, key: tuple[Any, ...]) -> NDArray[Any]:
        """`key` has integers, rising slices, and at most one sorted array."""
        box = []
        listed = None
        for axis, (index, length) in enumerate(zip(key, self.shape, strict=True)):
            if isinstance(index, slice):
                box.append(range(length)[index])
            elif isinstance(index, np.ndarray):
                listed = axis
                box.append(range(len(index)))
            else:
                position = range(length)[index]
                box.append(range(position, position + 1))
        if not all(box):
            values = np.empty([len(wanted) for wanted in box], self.dtype)
        elif listed is None:
            values = self._read(box)
        else:
            values = self._read_listed(box, listed, key[listed])
        kept = [axis for axis, index in enumerate(key) if isinstance(index, slice | np.ndarray)]
        return values.reshape([values.shape[axis] for axis in kept])

    def _read_listed(self, box: list[range], axis: int, positions: NDArray[Any]) -> NDArray[Any]:
        """A stretch at a time, so that chunks between the positions are not read."""
        if self.chunk:
            size = self.chunk[axis]
        else:
            size = 1 if axis == 0 and len(box) > 1 else self.shape[axis]
        breaks = np.flatnonzero(np.diff(positions // size) > 1) + 1
        parts = []
        for stretch in np.split(positions, breaks):
            span = range(stretch[0], stretch[-1] + 1)
            values = self._read([*box[:axis], span, *box[axis + 1 :]])
            parts.append(values.take(stretch - span.start, axis))
        return np.concatenate(parts, axis)

    def _read(self, box: list[range]) -> NDArray[Any]:
        path = self.file.path
        try:
            if StoredFile.at(path) != self.file:
                raise MismatchError(f"{path} has changed since it was opened. Open it again.")
            return self._stored(box).astype(self.dtype, copy=False)
        except (OSError, EOFError, RuntimeError) as error:
            raise MismatchError(
                f"{path} cannot be read ({error}). Copy it or run it again."
            ) from error

    def _stored(self, box: list[range]) -> NDArray[Any]:
        if storage := storage_of(self.file, self.name, self.shape):
            with suppress(UnreadableChunk), self.file.path.open("rb", buffering=0) as stream:
                return read_box(stream, storage, box)
        # The library fills absent chunks, has more filters, and says what is wrong with a chunk.
        with library.opened(self.file.path) as file:
            return file[self.name][tuple(slice(r.start, r.stop, r.step) for r in box)]
