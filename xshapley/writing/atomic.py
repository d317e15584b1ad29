"""Replace a file in one step, so that a failure leaves the older one whole."""

from __future__ import annotations

import errno
import os
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PARTIAL = ".partial"
_NAME_DIGITS = 16
# No batch job waits this long between two writes, so what is older was left by a kill.
_ABANDONED_SECONDS = 3 * 86400
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# More than a file system keeps in hand when it refuses a chunk.
_PROBE_BYTES = 2**23


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _put(scratch: Path, path: Path, overwrite: bool) -> None:
    if scratch.is_dir() and path.exists():
        # A folder cannot be renamed over another.
        aside = scratch.with_name(f"{scratch.name}.old")
        path.rename(aside)
        try:
            scratch.rename(path)
        except BaseException:
            aside.rename(path)
            raise
        _remove(aside)
        return
    if scratch.is_file():
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        with suppress(OSError):
            shutil.copymode(path, scratch)  # whoever could read the older file, and no one else
    if not overwrite:
        with suppress(OSError):
            os.link(scratch, path)  # unlike a rename, this fails if another process was first
        if path.exists():
            return
    scratch.replace(path)


def clear_abandoned(folder: Path) -> None:
    """Remove what killed writes left there. A write that may still be under way is left alone."""
    for scratch in folder.glob(f".{'[0-9a-f]' * _NAME_DIGITS}{PARTIAL}"):
        with suppress(OSError):
            parts = [scratch, *scratch.rglob("*")] if scratch.is_dir() else [scratch]
            if time.time() - max(part.stat().st_mtime for part in parts) > _ABANDONED_SECONDS:
                _remove(scratch)


def _lack_of_room(scratch: Path, error: Exception) -> OSError | None:
    """The netCDF library says only "HDF error", so see whether the file can grow."""
    if isinstance(error, OSError) and error.errno in _NO_ROOM:
        return error
    if not isinstance(error, OSError | RuntimeError) or not scratch.is_file():
        return None
    try:
        with scratch.open("ab") as file:
            file.write(bytes(_PROBE_BYTES))
    except OSError as refusal:
        return refusal if refusal.errno in _NO_ROOM else None
    return None


@contextmanager
def replacing(path: Path, overwrite: bool = True) -> Iterator[Path]:
    """A hidden name beside `path` to write to, which becomes `path` if the block succeeds."""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex[:_NAME_DIGITS]}{PARTIAL}")
    try:
        yield scratch
        _put(scratch, path, overwrite)
    except Exception as error:
        if cause := _lack_of_room(scratch, error):
            reason = os.strerror(cause.errno or errno.ENOSPC)
            advice = "Free some space, check your quota, or write elsewhere"
            raise OSError(cause.errno, f"{path} cannot be written ({reason}). {advice}.") from error
        if isinstance(error, OSError) and scratch.name in str(error.filename):
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise
    finally:
        _remove(scratch)
