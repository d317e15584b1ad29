"""Open one file lazily and undecoded, having checked that it is whole."""

from __future__ import annotations

from collections.abc import Hashable
from pathlib import Path
from typing import Any

import xarray as xr

from xshapley.games.errors import MismatchError, listing
from xshapley.reading import ahead
from xshapley.reading.backend import StoredArray
from xshapley.reading.headers import BOUNDS, Group, StoredVariable, descendants, lineage
from xshapley.reading.storage import StoredFile
from xshapley.writing import inputs

Variables = dict[Hashable, xr.Variable]
_Group = Group[xr.Variable]
_UNDECODED: dict[str, Any] = dict.fromkeys(
    ("mask_and_scale", "decode_times", "decode_timedelta", "decode_coords"), False
)
# Attributes that name other variables, which may lie in a group above.
_LINKS = (*BOUNDS, "coordinates", "grid_mapping", "cell_measures", "formula_terms")


def _variable(stored: StoredVariable, file: StoredFile) -> xr.Variable:
    encoding = {"source": str(file.path), "dtype": stored.dtype}
    if stored.chunk:
        encoding["preferred_chunks"] = dict(zip(stored.dims, stored.chunk, strict=True))
    values = stored.values
    if values is None:
        dtype = stored.dtype.newbyteorder("=")
        values = StoredArray(file, stored.name, stored.shape, dtype, stored.chunk).lazily()
    return xr.Variable(stored.dims, values, stored.attrs, encoding)


def _netcdf_groups(path: Path, group: str) -> tuple[list[_Group], list[str]]:
    """The group with those above it, and the names of all the groups."""
    header = ahead.header(path, group)
    groups = []
    for each in header.lineage:
        variables = {name: _variable(v, header.file) for name, v in each.variables.items()}
        groups.append(Group(variables, each.attrs, each.unlimited))
    return groups, header.group_names


def _zarr_groups(path: Path, group: str) -> tuple[list[_Group], list[str]]:
    import zarr

    root = zarr.open_group(path, mode="r", use_consolidated=False)
    names = [name for name, _ in descendants(root, lambda parent: parent.groups())]
    groups = []
    for name in lineage(path, group, names):
        ds = xr.open_dataset(
            path, engine="zarr", group=name or None, consolidated=False, cache=False, **_UNDECODED
        )
        groups.append(Group(dict(ds.variables), ds.attrs, set()))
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
    return Group(variables, parent.attrs | group.attrs, parent.unlimited | group.unlimited)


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
        way_out = 'Correct the path; or, if the run is not made yet, pass absent="skip"'
        raise MismatchError(f"{path} does not exist. {way_out}")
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
