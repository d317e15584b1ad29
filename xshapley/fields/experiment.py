"""Runs taken apart into a design, fields and the grid; and results put back together."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from functools import partial
from typing import TypeVar

import numpy as np
import xarray as xr

from xshapley.fields import roles
from xshapley.fields.decoding import decode
from xshapley.fields.layout import FACTORS, free_name, read_layout
from xshapley.games.coalitions import Floats
from xshapley.games.errors import DesignError, MismatchError, listing

Runs = TypeVar("Runs", xr.Dataset, xr.DataArray)
UNNAMED = "value"


def as_dataset(obj: xr.Dataset | xr.DataArray) -> xr.Dataset:
    if isinstance(obj, xr.DataArray):
        name = UNNAMED if obj.name is None else obj.name
        return obj.to_dataset(name=name if name not in obj.coords else f"{name}_{UNNAMED}")
    if not isinstance(obj, xr.Dataset):
        raise TypeError(
            f"expected an xarray Dataset or DataArray, not {type(obj).__name__}. "
            "For files, a mapping or a DataTree's nodes, call xshapley.open_runs() first."
        )
    return obj


def _first_position(name: Hashable, stack: Floats) -> Floats:
    if not np.allclose(stack, stack[0], rtol=3e-7, atol=1e-8, equal_nan=True):
        raise MismatchError(
            f"the runs differ in {name!r}, so they are on different grids. Regrid them first."
        )
    return stack[0]


class Experiment:
    """`fields` have the run dimension `dim`; `grid` holds all that passes through to results."""

    def __init__(self, obj: xr.Dataset | xr.DataArray, factors: Iterable[str] | None) -> None:
        ds = as_dataset(obj)
        layout = read_layout(ds, factors)
        self.design = layout.design
        single = len(layout.dims) == 1
        self.dim: Hashable = layout.dims[0] if single else free_name("run", [*ds.dims, *ds])
        along = {k for k, v in ds.variables.items() if set(v.dims) & set(layout.dims)}
        candidates = roles.field_names(ds, layout.dims) if ds is obj else list(ds.data_vars)
        names = [name for name in candidates if name in along and name not in layout.markers]
        if not names or not len(self.design):
            raise DesignError(
                f"there is nothing to attribute: no field has runs along {listing(layout.dims)}."
            )
        if clashing := [name for name in names if FACTORS in {*ds[name].dims} - {*layout.dims}]:
            raise DesignError(f"{listing(clashing)} already has a `{FACTORS}` dimension. Drop it.")

        sizes = {dim: ds.sizes[dim] for dim in layout.dims}
        self.raw = {name: self._stack(ds.variables[name], sizes) for name in along}
        self.fields = {name: decode(self.raw[name]) for name in names}
        self.along_runs = {
            name: self.raw[name]
            for name in ds.coords
            if name in along and self.raw[name].ndim == 1 and name not in layout.markers
        }
        gone = [d for d in {*layout.dims, FACTORS} if d in ds.dims]
        self.grid = ds.drop_dims(gone).drop_vars(FACTORS, errors="ignore")
        for name in ds.variables:
            if name in along and name not in {*names, *layout.markers, *layout.dims}:
                self._carry(name, ds)

    def _stack(self, variable: xr.Variable, sizes: dict[Hashable, int]) -> xr.Variable:
        if len(sizes) == 1:
            return variable.to_base_variable()
        place = min(variable.dims.index(dim) for dim in sizes if dim in variable.dims)
        rest = {dim: size for dim, size in variable.sizes.items() if dim not in sizes}
        data = variable.to_base_variable().set_dims({**sizes, **rest}).data
        data = data.reshape(len(self.design.active), *rest.values())
        stacked = xr.Variable((self.dim, *rest), data, variable.attrs, variable.encoding)
        return stacked.transpose(*list(rest)[:place], self.dim, ...)

    def _carry(self, name: Hashable, ds: xr.Dataset) -> None:
        """Keep one copy of a passenger that `xr.concat` has repeated for every run."""
        stack, is_coord = self.raw[name].transpose(self.dim, ...), name in ds.coords
        if FACTORS in stack.dims:
            return
        first = stack[int(self.design.coalition_of_run.argmin())]
        checkable = stack.chunks is None and not is_coord and roles.may_differ(name, ds)
        if checkable and not np.allclose(stack.values, first.values, atol=0, equal_nan=True):
            roles.warn_of_passenger(name)
        if stack.ndim == 1:
            # What differs from run to run, such as a path or a member, describes no result.
            mapping = "grid_mapping_name" in stack.attrs
            if stack.chunks is None and not mapping and (stack.values != first.values).any():
                return
            if stack.chunks is not None and is_coord and not mapping:
                return
        elif roles.is_position(name, stack) and stack.dtype.kind == "f":
            check = partial(_first_position, name)
            if stack.chunks is None:
                check(stack.values)
            else:
                whole = stack.chunk({self.dim: -1}).data
                first = first.copy(data=whole.map_blocks(check, drop_axis=0, meta=first.data._meta))
        self.grid = (self.grid.assign_coords if is_coord else self.grid.assign)({name: first})


def like(source: Runs, result: xr.Dataset) -> Runs:
    """The result as a DataArray, if that is what came in."""
    if isinstance(source, xr.Dataset):
        return result
    array = result[next(iter(as_dataset(source).data_vars))].copy(deep=False)
    array.name = source.name
    if "history" in result.attrs:
        lines = [array.attrs.get("history"), result.attrs["history"]]
        array.attrs["history"] = "\n".join(filter(None, lines))
    return array
