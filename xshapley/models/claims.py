"""Let the processes and threads that share a store divide the runs among them.

A claim is a POSIX lock on one byte of a file, so it ends with its process, however that ends.
Where there are no such locks every claim succeeds: a run may then be made twice, but is kept once.

Such a lock belongs to a whole process: it does not keep two threads apart, and closing any handle
on the file ends them all. So a process has one handle per store, and a list of what it has claimed.
"""

from __future__ import annotations

import errno
import os
import sys
import threading
import zlib
from pathlib import Path
from typing import BinaryIO


class _LockFile:
    """One process's locks on one store."""

    def __init__(self, path: Path) -> None:
        self.owners: dict[str, Claims] = {}
        self.users = 0
        self._handle: BinaryIO | None
        try:
            self._handle = path.open("ab")
        except OSError:  # a store that is read-only can still be read
            self._handle = None

    def set_lock(self, name: str, held: bool) -> bool:
        """False if another process holds it."""
        if sys.platform == "win32" or self._handle is None:
            return True
        import fcntl

        operation = fcntl.LOCK_EX | fcntl.LOCK_NB if held else fcntl.LOCK_UN
        byte = zlib.crc32(name.encode()) >> 1  # some file systems take only 31 bits
        try:
            fcntl.lockf(self._handle, operation, 1, byte)
        except OSError as error:
            return error.errno not in (errno.EACCES, errno.EAGAIN)
        return True

    def close(self) -> None:
        if self._handle:
            self._handle.close()


# By process as well as by store, since a forked child inherits this table but not the locks.
_lock_files: dict[tuple[int, Path], _LockFile] = {}
_guard = threading.Lock()


class Claims:
    """One caller's claims on the runs of the store in `folder`."""

    def __init__(self, folder: Path) -> None:
        self._key = (os.getpid(), folder.resolve())
        with _guard:
            if self._key not in _lock_files:
                _lock_files[self._key] = _LockFile(folder / ".claims")
            self._file = _lock_files[self._key]
            self._file.users += 1

    def take(self, name: str) -> bool:
        """False if another thread or process is making this run."""
        with _guard:
            if name in self._file.owners or not self._file.set_lock(name, held=True):
                return False
            self._file.owners[name] = self
            return True

    def release(self, name: str) -> None:
        with _guard:
            if self._file.owners.get(name) is self:
                self._file.set_lock(name, held=False)
                del self._file.owners[name]

    def close(self) -> None:
        for name in list(self._file.owners):
            self.release(name)
        with _guard:
            self._file.users -= 1
            if not self._file.users:
                _lock_files.pop(self._key).close()
