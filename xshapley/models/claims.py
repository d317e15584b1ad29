"""Let processes that share a store divide the runs among them.

A claim is a POSIX lock on one byte of a file, so it ends with its process, however that ends.
Where there are no such locks every claim succeeds: a run may then be made twice, but is kept once.
"""

from __future__ import annotations

import errno
import sys
import zlib
from pathlib import Path
from typing import BinaryIO


class Claims:
    def __init__(self, folder: Path) -> None:
        self._path = folder / ".claims"
        self._file: BinaryIO | None = None

    def _lock(self, name: str, held: bool) -> bool:
        if sys.platform == "win32":
            return True
        import fcntl

        try:
            self._file = self._file or self._path.open("ab")
            command = fcntl.LOCK_EX | fcntl.LOCK_NB if held else fcntl.LOCK_UN
            fcntl.lockf(self._file, command, 1, zlib.crc32(name.encode()) >> 1)
        except OSError as error:
            return self._file is None or error.errno not in (errno.EACCES, errno.EAGAIN)
        return True

    def take(self, name: str) -> bool:
        """False if another process is making this run."""
        return self._lock(name, True)

    def release(self, name: str) -> None:
        self._lock(name, False)

    def close(self) -> None:
        if self._file:
            self._file.close()
            self._file = None
