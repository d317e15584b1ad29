"""Know which files are model output that a result came from, so that none is written over."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr

# Arithmetic on a Dataset forgets its sources, so the files opened as runs are kept here.
_opened: set[tuple[int, ...]] = set()


def identity(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_dev, status.st_ino, status.st_mtime_ns, status.st_size


def remember(path: Path) -> None:
    _opened.add(identity(path))


def _lazily_read(data: Any) -> Iterator[str]:
    """The files behind a dask array that xarray opened; `open_mfdataset` records the first only."""
    for name, layer in getattr(data.__dask_graph__(), "layers", {}).items():
        if name.startswith("original-"):
            array = next(iter(layer.values()))
            while hasattr(array, "array"):
                array = array.array
            if source := getattr(getattr(array, "datastore", None), "_filename", None):
                yield source


def is_input(path: Path, result: xr.Dataset) -> bool:
    """Whether `path` is an input, or lies within one (a Zarr store)."""
    sources = {result.encoding.get("source")}
    for variable in result.variables.values():
        sources.add(variable.encoding.get("source"))
        sources.update(_lazily_read(variable.data) if variable.chunks else ())
    named = (Path(source) for source in sources if isinstance(source, str | os.PathLike))
    known = _opened | {identity(source) for source in named if source.exists()}
    path = path.resolve()
    return any(place.exists() and identity(place) in known for place in (path, *path.parents))
