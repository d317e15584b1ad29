"""The header of a classic NetCDF file: where each variable lies, and whether the file is whole."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import prod
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

SIGNATURE = b"CDF"
_CODES = ("i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8")
_TYPES = {number: np.dtype(code) for number, code in enumerate(_CODES, start=1)}
# NC_MAX_NAME in netcdf.h.
_LONGEST_NAME = 256


@dataclass(frozen=True)
class Extent:
    """A variable's place. `record_bytes` leads from one record to the next, if it has records."""

    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    begin: int
    record_bytes: int | None = None

    @property
    def slab_bytes(self) -> int:
        """Of one record, or else of the whole."""
        slab = self.shape if self.record_bytes is None else self.shape[1:]
        return self.dtype.itemsize * prod(slab)

    @property
    def end(self) -> int:
        if self.record_bytes is None:
            return self.begin + self.slab_bytes
        records = self.shape[0]
        return self.begin + (records - 1) * self.record_bytes + self.slab_bytes if records else 0


def _padded(size: int) -> int:
    return -(-size // 4) * 4


class _Header:
    """A reader of the header, as the NetCDF classic format specification lays it out."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        version = file.read(4)[3]
        self.count_width = 8 if version == 5 else 4
        self.offset_width = 4 if version == 1 else 8

    def number(self, width: int) -> int:
        data = self.file.read(width)
        if len(data) < width:
            raise EOFError
        return int.from_bytes(data, "big")

    def count(self) -> int:
        return self.number(self.count_width)

    def records(self) -> int:
        """0 for a file that was streamed, whose header does not say."""
        records = self.count()
        return 0 if records == 256**self.count_width - 1 else records

    def dtype(self) -> np.dtype[Any]:
        return _TYPES[self.number(4)]

    def name(self) -> str:
        length = self.count()
        if length > _LONGEST_NAME:
            raise EOFError
        return self.file.read(_padded(length))[:length].decode(errors="replace")

    def entries(self) -> range:
        self.number(4)  # the tag of the list
        return range(self.count())

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.name()
            item_bytes = self.dtype().itemsize
            self.file.seek(_padded(self.count() * item_bytes), 1)


def extents(path: Path) -> dict[str, Extent]:
    with path.open("rb") as file:
        header = _Header(file)
        records = header.records()
        lengths = []
        for _ in header.entries():
            header.name()
            lengths.append(header.count())
        header.skip_attributes()
        fixed, recorded = {}, {}
        for _ in header.entries():
            name = header.name()
            shape = tuple(lengths[header.count()] for _ in range(header.count()))
            header.skip_attributes()
            dtype = header.dtype()
            header.count()  # its size, which overflows for large variables
            begin = header.number(header.offset_width)
            if shape[:1] == (0,):
                recorded[name] = Extent(dtype, (records, *shape[1:]), begin, record_bytes=0)
            else:
                fixed[name] = Extent(dtype, shape, begin)
    slabs = [extent.slab_bytes for extent in recorded.values()]
    # Records are padded, unless they hold one variable only.
    stride = slabs[0] if len(slabs) == 1 else sum(map(_padded, slabs))
    return fixed | {name: replace(extent, record_bytes=stride) for name, extent in recorded.items()}


def is_truncated(path: Path) -> bool:
    """The netCDF library would read what is lost as zeros."""
    with path.open("rb", buffering=0) as file:
        if file.read(len(SIGNATURE)) != SIGNATURE:
            return False
    size = path.stat().st_size
    try:
        return any(extent.end > size for extent in extents(path).values())
    except (EOFError, LookupError, OverflowError):
        return True
