"""Notice a truncated classic NetCDF file, which the netCDF library reads as zeros."""

from __future__ import annotations

from math import prod
from pathlib import Path
from typing import BinaryIO

_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


class _Header:
    """A reader of the header, as the NetCDF classic format specification lays it out."""

    def __init__(self, file: BinaryIO, version: int) -> None:
        self.file = file
        self.width = 8 if version == 5 else 4

    def number(self, width: int = 0) -> int:
        data = self.file.read(width or self.width)
        if not data:
            raise EOFError
        return int.from_bytes(data, "big")

    def skip(self, item_bytes: int = 1) -> None:
        self.file.seek(-(-self.number() * item_bytes // 4) * 4, 1)

    def entries(self) -> range:
        self.number(4)
        return range(self.number())

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip()
            self.skip(_TYPE_BYTES[self.number(4)])


def _promised_bytes(file: BinaryIO, version: int) -> int:
    header = _Header(file, version)
    records = header.number()
    lengths = []
    for _ in header.entries():
        header.skip()
        lengths.append(header.number())
    header.skip_attributes()
    fixed, per_record = [0], []
    for _ in header.entries():
        header.skip()
        shape = [lengths[header.number()] for _ in range(header.number())]
        header.skip_attributes()
        size = _TYPE_BYTES[header.number(4)] * prod(length or 1 for length in shape)
        header.number()
        begin = header.number(4 if version == 1 else 8)
        if shape[:1] == [0]:
            per_record.append((begin, size))
        else:
            fixed.append(begin + size)
    if not per_record or records in (0, 2 ** (8 * header.width) - 1):
        return max(fixed)
    # Records are padded to four bytes, unless they hold one variable only.
    stride = sum(-(-size // 4) * 4 if per_record[1:] else size for _, size in per_record)
    return max(*fixed, *(begin + size + (records - 1) * stride for begin, size in per_record))


def is_truncated(path: Path) -> bool:
    with path.open("rb") as file:
        magic = file.read(4)
        if magic[:3] != b"CDF" or len(magic) < 4:
            return False
        try:
            return path.stat().st_size < _promised_bytes(file, magic[3])
        except (EOFError, KeyError, IndexError, OverflowError):
            return True
