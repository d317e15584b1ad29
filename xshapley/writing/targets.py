"""What would be lost if a file were replaced. Where values came from cannot always be traced."""

from __future__ import annotations

import csv
import re
import stat
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xshapley.experiment import results
from xshapley.games.errors import listing
from xshapley.writing import library
from xshapley.writing.inputs import is_input

_ZARR_MARKS = ("zarr.json", ".zgroup")
# Every result carries one of these attributes, and no run does.
_RESULT_MARKS = frozenset({"shapley_method", "shapley_label"})
# With one of these, a variable is some physical quantity.
_MEANINGS = frozenset({"units", "standard_name"})
# Every table that `write` gives has these columns.
_TABLE_COLUMNS = frozenset({"variable", "value"})
# What a document has, and a table alone has not.
_DOCUMENT_MARKS = {".md": rb"(?m)^#+ ", ".tex": rb"(?m)^\s*\\(documentclass|chapter|(sub)*section)"}
# So much of a file is enough to tell what it is.
_START_BYTES = 2**16
_WRITABLE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


@dataclass(frozen=True)
class _Outline:
    """A variable of numbers, without the numbers."""

    name: str
    dims: frozenset[Hashable]
    attrs: frozenset[str]
    is_float: bool

    @property
    def is_answer(self) -> bool:
        """Even if arithmetic has dropped its attributes."""
        along_answers = self.dims & {results.FACTORS, results.COALITION}
        return bool(self.attrs & _RESULT_MARKS or (along_answers and self.is_float))

    def is_kept_by(self, other: _Outline | None) -> bool:
        if other is None:
            return False
        return self.dims == other.dims and self.attrs & _MEANINGS <= other.attrs


def _outlines(variables: Iterable[tuple[Any, Any, Any, Any]]) -> dict[str, _Outline]:
    """From (name, dimensions, names of attributes, type). Axes are not data."""
    return {
        str(name): _Outline(str(name), frozenset(dims), frozenset(attrs), dtype.kind == "f")
        for name, dims, attrs, dtype in variables
        if isinstance(dtype, np.dtype) and dtype.kind in "biufmM" and name not in dims
    }


def _in_dataset(ds: xr.Dataset) -> dict[str, _Outline]:
    return _outlines(
        (name, v.dims, {*v.attrs, *v.encoding}, v.dtype) for name, v in ds.variables.items()
    )


def _netcdf_variables(group: Any) -> Iterator[tuple[Any, Any, Any, Any]]:
    for name, variable in group.variables.items():
        yield name, variable.dimensions, variable.ncattrs(), variable.dtype
    for child in group.groups.values():
        yield from _netcdf_variables(child)


def _in_file(path: Path) -> dict[str, _Outline]:
    """Nothing, if it is no NetCDF or Zarr that can be read."""
    try:
        if path.is_dir():
            groups = xr.open_groups(path, engine="zarr", consolidated=False, decode_cf=False)
            return {k: v for ds in groups.values() for k, v in _in_dataset(ds).items()}
        with library.opened(path) as file:
            return _outlines(_netcdf_variables(file))
    except (OSError, RuntimeError, ValueError, KeyError):
        return {}


def _lost_fields(path: Path, result: xr.Dataset) -> list[str]:
    """The file's fields, if it may be a model's output, and not an earlier form of `result`."""
    old, new = _in_file(path), _in_dataset(result)
    if any(variable.is_answer for variable in old.values()):
        return []
    if any(variable.is_answer for variable in new.values()):
        return [
            name
            for name, variable in old.items()
            if variable.attrs & _MEANINGS or name in new or variable.dims.intersection(result.dims)
        ]
    # Neither is known for a result. A script may write the same thing again.
    return [
        name
        for name, variable in old.items()
        if variable.attrs & _MEANINGS and not variable.is_kept_by(new.get(name))
    ]


def _lost_text(start: bytes, suffix: str) -> str | None:
    if suffix == ".csv":
        lines = start.decode("utf-8-sig", errors="replace").splitlines()
        is_ours = _TABLE_COLUMNS.issubset(next(csv.reader(lines[:1]), []))
        return "a table" if len(lines) > 1 and not is_ours else None
    if suffix in _DOCUMENT_MARKS and re.search(_DOCUMENT_MARKS[suffix], start):
        return "a document"
    return None


def _lost_content(path: Path, result: xr.Dataset) -> str | None:
    """In words, what the file holds that xshapley did not put there."""
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(_START_BYTES)
        if start.startswith(b"GRIB"):
            return "GRIB messages"
        is_hdf5 = start.startswith(library.HDF5_SIGNATURE)
        if not is_hdf5 and (text := _lost_text(start, path.suffix.lower())):
            return text
    return listing(_lost_fields(path, result), most=4) or None


def refuse_target(path: Path, result: xr.Dataset) -> None:
    """Unless `result` can be written there with no loss but that of an earlier result."""
    if is_input(path, result):
        raise ValueError(f"{path} is an input, and would be written over. Choose another name.")
    is_zarr = path.suffix == ".zarr" and any((path / mark).exists() for mark in _ZARR_MARKS)
    if path.is_dir() and not is_zarr:
        raise ValueError(f"{path} is a folder. Give the name of a file, such as {path / 'out.nc'}.")
    if path.suffix == ".zarr" and find_spec("zarr") is None:
        raise ImportError(f"writing {path} needs Zarr: pip install zarr, or write to a .nc file.")
    if path.exists() and not (is_zarr or path.is_file()):
        raise ValueError(f"{path} is not a regular file. Choose another name.")
    if path.exists() and not path.stat().st_mode & _WRITABLE:
        raise PermissionError(
            f"{path} is write-protected. Choose another name, or delete it first."
        )
    if path.exists() and (lost := _lost_content(path, result)):
        raise ValueError(
            f"{path} is an input, or other data that is no result: it holds {lost}. "
            "Choose another name, or delete it first."
        )
