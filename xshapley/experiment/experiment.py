"""Runs taken apart into a design, fields and the grid; and results put back together."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TypeVar

import xarray as xr

from xshapley.cf import roles
from xshapley.cf.decoding import decode
from xshapley.experiment.carrying import carried
from xshapley.experiment.layout import FACTORS, free_name, read_layout
from xshapley.games.errors import DesignError, listing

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
        used = {*names, *layout.markers, *layout.dims}
        others = {k: self.raw[k] for k in ds.variables if k in along and k not in used}
        self.grid = carried(self.grid, ds, others, self.dim)

    def _stack(self, variable: xr.Variable, sizes: dict[Hashable, int]) -> xr.Variable:
        if len(sizes) == 1:
            return variable.to_base_variable()
        place = min(variable.dims.index(dim) for dim in sizes if dim in variable.dims)
        rest = {dim: size for dim, size in variable.sizes.items() if dim not in sizes}
        data = variable.to_base_variable().set_dims({**sizes, **rest}).data
        data = data.reshape(len(self.design.active), *rest.values())
        stacked = xr.Variable((self.dim, *rest), data, variable.attrs, variable.encoding)
        return stacked.transpose(*list(rest)[:place], self.dim, ...)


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
