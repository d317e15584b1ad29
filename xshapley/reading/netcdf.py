"""Open one file lazily and undecoded, having checked that it is whole."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import xarray as xr

from xshapley.games.errors import MismatchError, listing
from xshapley.reading import classic
from xshapley.reading.backend import StoredArray
from xshapley.reading.storage import StoredFile
from xshapley.writing import inputs, library

Variables = dict[Hashable, xr.Variable]
_UNDECODED: dict[str, Any] = dict.fromkeys(
    ("mask_and_scale", "decode_times", "decode_timedelta", "decode_coords"), False
)
_BOUNDS = ("bounds", "climatology")
# Attributes that name other variables, which may lie in a group above.
_LINKS = (*_BOUNDS, "coordinates", "grid_mapping", "cell_measures", "formula_terms")


@dataclass
class _Group:
    variables: Variables
    attrs: dict[str, Any]
    unlimited: set[str]


def _attributes(item: Any) -> dict[str, Any]:
    return {name: item.getncattr(name) for name in item.ncattrs()}


def _variable(stored: Any, file: StoredFile, at_once: bool) -> xr.Variable:
    """From a `netCDF4.Variable`. Text and scalars are always read at once."""
    attrs = _attributes(stored)
    encoding = {"source": str(file.path), "dtype": stored.dtype}
    chunking = stored.chunking()
    chunk = tuple(chunking) if isinstance(chunking, list) else None
    dims = stored.dimensions
    if chunk:
        encoding["preferred_chunks"] = dict(zip(dims, chunk, strict=True))
    # Left among the attributes, this would have the netCDF library round what is written.
    attrs.pop("least_significant_digit", None)
    if classes := getattr(stored.datatype, "enum_dict", None):
        attrs.setdefault("flag_values", np.array(list(classes.values()), stored.dtype))
        attrs.setdefault("flag_meanings", " ".join(classes))
    is_number = isinstance(stored.datatype, np.dtype) and stored.dtype.kind in "iuf"
    if not (is_number or classes):
        return xr.Variable(dims, stored[...], attrs, encoding)
    dtype = stored.dtype.newbyteorder("=")
    if at_once or not dims:
        return xr.Variable(dims, np.asarray(stored[...], dtype), attrs, encoding)
    name = f"{stored.group().path.rstrip('/')}/{stored.name}"
    array = StoredArray(file, name, stored.shape, dtype, chunk)
    return xr.Variable(dims, array.lazily(), attrs, encoding)


def _netcdf_group(group: Any, file: StoredFile) -> _Group:
    """The axes and their bounds are read while the file is open: they are always needed."""
    axes = {name: v for name, v in group.variables.items() if v.dimensions == (name,)}
    bounds = {
        str(axis.getncattr(key))
        for axis in axes.values()
        for key in axis.ncattrs()
        if key in _BOUNDS
    }
    variables: Variables = {
        name: _variable(stored, file, at_once=name in axes or name in bounds)
        for name, stored in group.variables.items()
    }
    unlimited = {name for name, dim in group.dimensions.items() if dim.isunlimited()}
    return _Group(variables, _attributes(group), unlimited)


def _descendants(group: Any, children: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    for name, child in children(group):
        yield path + name, child
        yield from _descendants(child, children, f"{path}{name}/")


def _lineage(path: Path, group: str, names: list[str]) -> list[str]:
    """The group, then those above it. The root's name is empty."""
    if group and group not in names:
        others = f"Choose from {listing(names)} with group=" if names else "Leave out group="
        raise MismatchError(f"{path} has no group {group!r}. {others}")
    place = PurePosixPath("/", group)
    return [str(each).strip("/") for each in (place, *place.parents)]


def _netcdf_groups(path: Path, group: str) -> tuple[list[_Group], list[str]]:
    """The group with those above it, and the names of all the groups."""
    file = StoredFile.at(path.resolve())
    if not file.size:
        raise EOFError("it is empty")
    if classic.is_truncated(path):
        raise EOFError("it is truncated")
    with library.opened(path) as root:
        below = dict(_descendants(root, lambda parent: parent.groups.items()))
        lineage = _lineage(path, group, list(below))
        return [_netcdf_group(below.get(name, root), file) for name in lineage], list(below)


def _zarr_groups(path: Path, group: str) -> tuple[list[_Group], list[str]]:
    import zarr

    root = zarr.open_group(path, mode="r", use_consolidated=False)
    names = [name for name, _ in _descendants(root, lambda parent: parent.groups())]
    groups = []
    for name in _lineage(path, group, names):
        options = {"group": name or None, "consolidated": False, "cache": False} | _UNDECODED
        ds = xr.open_dataset(path, engine="zarr", **options)
        groups.append(_Group(dict(ds.variables), ds.attrs, set()))
    return groups, names


def _named_by(variable: xr.Variable, keys: tuple[str, ...]) -> list[str]:
    """Without any path to their groups."""
    words = " ".join(str(variable.attrs.get(key, "")) for key in keys).split()
    return [word.rstrip(":").rpartition("/")[2] for word in words]


def _inherit(group: _Group, parent: _Group) -> _Group:
    """With the parent's attributes, and those of its variables that the group refers to."""
    variables = dict(group.variables)
    sizes = {dim: size for variable in variables.values() for dim, size in variable.sizes.items()}
    pending = list(variables.values())
    while pending:
        variable = pending.pop()
        for name in (*variable.dims, *_named_by(variable, _LINKS)):
            found = parent.variables.get(name)
            if name in variables or found is None:
                continue
            if all(sizes.get(dim, size) == size for dim, size in found.sizes.items()):
                variables[name] = found
                pending.append(found)
    return _Group(variables, parent.attrs | group.attrs, parent.unlimited | group.unlimited)


def _with_text(variables: Variables) -> Variables:
    """Characters joined into strings, and what xarray stored as booleans restored."""
    others = {dim for v in variables.values() if v.dtype != "S1" for dim in v.dims}
    decoded = {}
    for name, variable in variables.items():
        if variable.dtype.kind in "SUO" or str(variable.attrs.get("dtype")) == "bool":
            joined = not others.union(variables).intersection(variable.dims[-1:])
            alone = xr.Dataset({"__text": variable})
            alone = xr.decode_cf(alone, concat_characters=joined, **_UNDECODED)
            decoded[name] = alone.variables["__text"]
    return variables | decoded


def _dataset(group: _Group) -> xr.Dataset:
    variables = _with_text(group.variables)
    listed = str(group.attrs.pop("coordinates", "")).split()
    for variable in variables.values():
        if "coordinates" in variable.attrs:
            names = _named_by(variable, ("coordinates",))
            del variable.attrs["coordinates"]
            variable.encoding["coordinates"] = " ".join(names)
            listed += names
    ds = xr.Dataset(variables, attrs=group.attrs)
    if coords := [name for name in listed if name in variables]:
        ds = ds.set_coords(coords)
    ds.encoding["unlimited_dims"] = group.unlimited.intersection(ds.dims)
    return ds


def read_header(path: Path, group: str | None = None) -> xr.Dataset:
    """A NetCDF file or a Zarr store, lazily and undecoded, leaving no file open."""
    if not path.exists():
        raise MismatchError(f"{path} does not exist. Correct the path, or leave the run out")
    read_groups = _zarr_groups if path.is_dir() else _netcdf_groups
    try:
        (own, *parents), names = read_groups(path, (group or "").strip("/"))
        if names and not own.variables:
            raise MismatchError(
                f"{path} keeps its variables in groups: {listing(names)}. Choose one with group="
            )
        for parent in parents:
            own = _inherit(own, parent)
        ds = _dataset(own)
    except MismatchError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, KeyError, ImportError) as error:
        raise MismatchError(
            f"{path} cannot be read ({error}). Copy it or run it again, or leave the run out"
        ) from error
    ds.encoding["source"] = str(path.absolute())
    return ds


def open_raw(path: Path, group: str | None = None) -> xr.Dataset:
    """`read_header` for a run, which `write` will then refuse to replace."""
    ds = read_header(path, group)
    inputs.remember(path)
    return ds
