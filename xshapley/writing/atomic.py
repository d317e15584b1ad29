"""Replace a file in one step, so that a failure leaves the older one whole."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PARTIAL = ".partial"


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
    if not overwrite:
        with suppress(OSError):
            os.link(scratch, path)  # unlike a rename, this fails if another process was first
        if path.exists():
            return
    scratch.replace(path)


@contextmanager
def replacing(path: Path, overwrite: bool = True) -> Iterator[Path]:
    """A hidden name beside `path` to write to, which becomes `path` if the block succeeds."""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex[:16]}{PARTIAL}")
    try:
        yield scratch
        _put(scratch, path, overwrite)
    finally:
        _remove(scratch)
