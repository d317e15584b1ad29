"""The files that this process has opened as input."""

from __future__ import annotations

import os
from pathlib import Path

import xarray as xr

# Arithmetic on a Dataset forgets its sources, so the files opened as runs are kept here.
_opened: set[tuple[int, ...]] = set()


def identity(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_dev, status.st_ino, status.st_mtime_ns, status.st_size


def remember(path: Path) -> None:
    _opened.add(identity(path))


def is_input(path: Path, result: xr.Dataset) -> bool:
    """Whether `path` is known to be an input, or lies within one (a Zarr store)."""
    encodings = [result.encoding, *(variable.encoding for variable in result.variables.values())]
    sources = {encoding.get("source") for encoding in encodings}
    named = (Path(source) for source in sources if isinstance(source, str | os.PathLike))
    known = _opened | {identity(source) for source in named if source.exists()}
    path = path.resolve()
    return any(place.exists() and identity(place) in known for place in (path, *path.parents))
