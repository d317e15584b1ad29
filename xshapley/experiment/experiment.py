"""Runs taken apart into a design, fields and the grid; and results put back together."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Mapping
from copy import copy
from typing import TypeVar

import numpy as np
import xarray as xr

from xshapley.cf.decoding import decode
from xshapley.cf.description import Description, describe
from xshapley.experiment.carrying import carried
from xshapley.experiment.layout import FACTORS, Layout, free_name, read_layout
from xshapley.experiment.remembering import BY, presence
from xshapley.games.coalitions import Design, Ints
from xshapley.games.errors import DesignError, listing
from xshapley.games.families import Family

Runs = TypeVar("Runs", xr.Dataset, xr.DataArray)
UNNAMED = "value"
# About one of dask's default chunks, which any machine that runs dask can hold.
_MOST_BYTES_KEPT = 2**27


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


def existing(runs: Runs) -> Runs:
    """Without the runs that none of these models has, as selecting a model leaves them."""
    exists = presence(runs)
    if exists is None:
        return runs
    if exists.attrs[BY] in exists.dims:
        exists = exists.any(exists.attrs[BY])
    if exists.ndim != 1 or exists.all():
        return runs
    return runs.isel({exists.dims[0]: np.flatnonzero(exists.values)})


def _field_names(
    description: Description, layout: Layout, along: Collection[Hashable]
) -> list[Hashable]:
    """Of the variables that lie `along` the runs, those to attribute."""
    ds = description.ds
    names = [name for name in description.fields if name in along]
    if not names or not len(layout.design):
        others = [name for name in ds.data_vars if name in along and name not in names]
        reasons = listing(f"{name}: {description.roles[name].reason}" for name in others)
        why = f" ({reasons})" if reasons else ""
        raise DesignError(
            f"there is nothing to attribute: no field has runs along {listing(layout.dims)}{why}."
        )
    if clashing := [name for name in names if FACTORS in {*ds[name].dims} - {*layout.dims}]:
        raise DesignError(f"{listing(clashing)} already has a `{FACTORS}` dimension. Drop it.")
    return names


class Experiment:
    """`fields` have the run dimension `dim`; `grid` holds all that passes through to results.

    `along_runs` are the coordinates that tell runs apart, such as members' names. `model` names
    the one model that these runs were selected for, if they were.
    """

    def __init__(self, obj: xr.Dataset | xr.DataArray, factors: Iterable[str] | None) -> None:
        ds = existing(as_dataset(obj))
        layout = read_layout(ds, factors)
        asked_for = list(ds.data_vars) if isinstance(obj, xr.DataArray) else []
        self.description = describe(ds, layout.dims, asked_for)
        self.design: Design = layout.design
        single = len(layout.dims) == 1
        self.dim: Hashable = layout.dims[0] if single else free_name("run", [*ds.dims, *ds])

        sizes = {dim: ds.sizes[dim] for dim in layout.dims}
        self.raw = {
            name: self._stack(variable, sizes)
            for name, variable in ds.variables.items()
            if sizes.keys() & set(variable.dims) and name not in layout.markers
        }
        names = _field_names(self.description, layout, self.raw)
        self.fields = {name: decode(self.raw[name], name) for name in names}

        exists = presence(ds)
        by = None if exists is None else exists.attrs[BY]
        self.model = str(ds[by].item()) if by in ds.coords and not ds[by].ndim else None
        self.along_runs = {
            name: stack
            for name, stack in self.raw.items()
            if name in ds.coords and name not in names and {*stack.dims} <= {self.dim, by}
        }
        of_models = [k for k, v in self.along_runs.items() if by in v.dims or BY in v.attrs]
        used = {*names, *layout.dims, *of_models}
        others = {name: stack for name, stack in self.raw.items() if name not in used}
        gone = [dim for dim in {*layout.dims, FACTORS} if dim in ds.dims]
        grid = ds.drop_dims(gone).drop_vars(FACTORS, errors="ignore")
        self.grid = carried(grid, self.description, others, self.dim)

    def with_fields(
        self, fields: Mapping[Hashable, xr.Variable], design: Design | None = None
    ) -> Experiment:
        """Other values on the same grid: of the same runs, or of those in `design`."""
        other = copy(self)
        other.raw = other.fields = dict(fields)
        if design is not None:
            other.design, other.along_runs = design, {}
        return other

    def read_once(self) -> Experiment:
        """With lazy fields read and kept, if they are small: as the means of long runs are."""
        import dask

        if sum(field.nbytes for field in self.fields.values()) > _MOST_BYTES_KEPT:
            return self
        kept = copy(self)
        kept.fields = dict(zip(self.fields, dask.persist(*self.fields.values()), strict=True))
        return kept

    def take(self, runs: Ints) -> Experiment:
        """Some of the runs."""
        fields = {name: field.isel({self.dim: runs}) for name, field in self.fields.items()}
        some = self.with_fields(fields, self.design.take(runs))
        some.along_runs = {k: coord.isel({self.dim: runs}) for k, coord in self.along_runs.items()}
        return some

    def within(self, family: Family) -> Experiment:
        """The runs of that family's coalitions."""
        wanted = family.contains(self.design.active)
        return self if wanted.all() else self.take(np.flatnonzero(wanted))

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
