"""Stack runs that can be compared, in the standard layout."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xshapley.cf import axes, roles
from xshapley.experiment.layout import FACTORS, free_name, with_design
from xshapley.games.coalitions import Names
from xshapley.games.errors import MismatchError
from xshapley.reading import lazy
from xshapley.reading.comparing import comparable_runs
from xshapley.reading.options import Options
from xshapley.sources.finding import RunSource


def _same_attribute(first: Any, second: Any) -> bool:
    return first == second if type(first) is type(second) is str else np.array_equal(first, second)


def shared_grid(
    reference: xr.Dataset, runs: Iterable[xr.Dataset], fields: list[Hashable]
) -> xr.Dataset:
    """The reference's passengers and attributes, less those that describe it and not the others."""
    attrs = dict(reference.attrs)
    labels = {
        name: coord.variable
        for name, coord in reference.coords.items()
        if not coord.ndim
        and not axes.is_axis(name, coord.variable, "time")
        and "grid_mapping_name" not in coord.attrs
    }
    differing = set()
    for run in runs:
        attrs = {
            key: value
            for key, value in attrs.items()
            if key == "history" or _same_attribute(value, run.attrs.get(key))
        }
        differing |= {k for k, v in labels.items() if not v.equals(run.variables.get(k))}
    grid = reference.drop_vars([*fields, *differing])
    grid.attrs, grid.encoding = attrs, {}
    return grid


def assemble(names: Names, sources: Sequence[RunSource], options: Options) -> xr.Dataset:
    reference, runs, fields = comparable_runs(names, sources, options)
    ds = shared_grid(reference, runs, fields)
    if FACTORS in {*reference.dims, *reference.variables}:
        raise MismatchError(f"the runs use the name `{FACTORS}`. Rename it with preprocess=.")
    dim = free_name("run", [*reference.dims, *reference.variables])
    stacks = {}
    for name in fields:
        data = lazy.stacked([run.variables[name] for run in runs], options.chunks, len(runs))
        field = reference.variables[name]
        stacks[name] = lazy.like_field(field, (dim, *field.dims), data)
        if options.variables is not None:
            stacks[name].attrs |= roles.as_field(name, reference)
    ds = xr.Dataset(stacks, ds.coords, ds.attrs).assign(ds.data_vars)
    if any(source.member for source in sources):
        member = free_name("member", [*ds.dims, *ds.variables])
        ds = ds.assign_coords({member: (dim, [source.member or "" for source in sources])})
    if isinstance(options.chunks, Mapping) and dim in options.chunks:
        ds = ds.assign(
            {name: ds.variables[name].chunk({dim: options.chunks[dim]}) for name in fields}
        )
    return with_design(ds, dim, names, np.array([source.active for source in sources]))
