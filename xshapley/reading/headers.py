"""What the netCDF library says of a file, as plain data. Nothing here imports xarray."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any, Generic, TypeVar

import numpy as np

from xshapley.games.errors import MismatchError, listing
from xshapley.reading import classic
from xshapley.reading.storage import StoredFile
from xshapley.writing import library

BOUNDS = ("bounds", "climatology")
# HDF5 keeps some 7 kB for each chunk of one read, and time bounds often have a chunk a step.
_CHUNKS_PER_READ = 256
V = TypeVar("V")


@dataclass
class StoredVariable:
    """`name` begins with its group's. `values` are None unless they have been read."""

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: Any
    chunk: tuple[int, ...] | None
    attrs: dict[str, Any]
    values: Any


@dataclass
class Group(Generic[V]):
    variables: dict[Any, V]
    attrs: dict[str, Any]
    unlimited: set[str]


@dataclass
class Header:
    file: StoredFile
    lineage: list[Group[StoredVariable]]  # the group that was asked for, then those above it
    group_names: list[str]


def _attributes(item: Any) -> dict[str, Any]:
    return {name: item.getncattr(name) for name in item.ncattrs()}


def _numbers(stored: Any, chunk: tuple[int, ...] | None) -> Any:
    rows = _CHUNKS_PER_READ * chunk[0] if chunk else None
    if rows is None or (length := stored.shape[0]) <= rows:
        return stored[...]
    return np.concatenate([stored[start : start + rows] for start in range(0, length, rows)])


def _variable(stored: Any, attrs: dict[str, Any], at_once: bool) -> StoredVariable:
    """From a `netCDF4.Variable`. Text and scalars are always read at once."""
    # Left among the attributes, this would have the netCDF library round what is written.
    attrs.pop("least_significant_digit", None)
    if classes := getattr(stored.datatype, "enum_dict", None):
        attrs.setdefault("flag_values", np.array(list(classes.values()), stored.dtype))
        attrs.setdefault("flag_meanings", " ".join(classes))
    is_number = isinstance(stored.datatype, np.dtype) and stored.dtype.kind in "iuf"
    chunking = stored.chunking()
    chunk = tuple(chunking) if isinstance(chunking, list) else None
    dims, values = stored.dimensions, None
    if not (is_number or classes):
        values = stored[...]
    elif at_once or not dims:
        values = np.asarray(_numbers(stored, chunk), stored.dtype.newbyteorder("="))
    name = f"{stored.group().path.rstrip('/')}/{stored.name}"
    shape = stored.shape if values is None else np.shape(values)
    return StoredVariable(name, dims, shape, stored.dtype, chunk, attrs, values)


def _group(group: Any) -> Group[StoredVariable]:
    """The axes and their bounds are read while the file is open: they are always needed."""
    attrs = {name: _attributes(stored) for name, stored in group.variables.items()}
    axes = {name for name, stored in group.variables.items() if stored.dimensions == (name,)}
    bounds = {str(attrs[axis][key]) for axis in axes for key in BOUNDS if key in attrs[axis]}
    variables = {
        name: _variable(stored, attrs[name], at_once=name in axes or name in bounds)
        for name, stored in group.variables.items()
    }
    unlimited = {name for name, dim in group.dimensions.items() if dim.isunlimited()}
    return Group(variables, _attributes(group), unlimited)


def descendants(
    group: Any, children: Callable[[Any], Iterable[tuple[str, Any]]], path: str = ""
) -> Iterator[tuple[str, Any]]:
    for name, child in children(group):
        yield path + name, child
        yield from descendants(child, children, f"{path}{name}/")


def lineage(path: Path, group: str, names: list[str]) -> list[str]:
    """The group, then those above it. The root's name is empty."""
    if group and group not in names:
        others = f"Choose from {listing(names)} with group=" if names else "Leave out group="
        raise MismatchError(f"{path} has no group {group!r}. {others}")
    place = PurePosixPath("/", group)
    return [str(each).strip("/") for each in (place, *place.parents)]


def header_of(path: Path, group: str) -> Header:
    file = StoredFile.at(path.resolve())
    if not file.size:
        raise EOFError("it is empty")
    if classic.is_truncated(path):
        raise EOFError("it is truncated")
    with library.opened(path) as root:
        below = dict(descendants(root, lambda parent: parent.groups.items()))
        groups = [_group(below.get(name, root)) for name in lineage(path, group, list(below))]
        return Header(file, groups, list(below))
