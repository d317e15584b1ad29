"""Carry through to the result what every run has alike, and name what is left out."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from typing import TypeVar

import numpy as np
import xarray as xr

from xshapley.cf import roles
from xshapley.experiment.layout import FACTORS
from xshapley.games.coalitions import Floats
from xshapley.games.errors import MismatchError

Runs = TypeVar("Runs", xr.Dataset, xr.DataArray)


def _first_position(name: Hashable, stack: Floats) -> Floats:
    if not np.allclose(stack, stack[0], rtol=3e-7, atol=1e-8, equal_nan=True):
        raise MismatchError(
            f"the runs differ in {name!r}, so they are on different grids. Regrid them first."
        )
    return stack[0]


def _carry(
    grid: xr.Dataset, name: Hashable, ds: xr.Dataset, stack: xr.Variable, dim: Hashable
) -> xr.Dataset:
    """Keep one copy of a passenger that `xr.concat` has repeated for every run."""
    stack, is_coord = stack.transpose(dim, ...), name in ds.coords
    if FACTORS in stack.dims:
        return grid
    first = stack[0]
    checkable = stack.chunks is None and not is_coord and roles.may_differ(name, ds)
    if checkable and not np.allclose(stack.values, first.values, atol=0, equal_nan=True):
        roles.warn_of_passenger(name)
    if stack.ndim == 1:
        # What differs from run to run, such as a path or a member, describes no result.
        mapping = "grid_mapping_name" in stack.attrs
        if stack.chunks is None and not mapping and (stack.values != first.values).any():
            return grid
        if stack.chunks is not None and is_coord and not mapping:
            return grid
    elif roles.is_position(name, stack) and stack.dtype.kind == "f":
        check = partial(_first_position, name)
        if stack.chunks is None:
            check(stack.values)
        else:
            whole = stack.chunk({dim: -1}).data
            first = first.copy(data=whole.map_blocks(check, drop_axis=0, meta=first.data._meta))
    return (grid.assign_coords if is_coord else grid.assign)({name: first})


def carried(
    grid: xr.Dataset, ds: xr.Dataset, stacks: dict[Hashable, xr.Variable], dim: Hashable
) -> xr.Dataset:
    """The grid, with one copy of each of `stacks`: what lies along the runs and is no field."""
    for name, stack in stacks.items():
        grid = _carry(grid, name, ds, stack, dim)
    return grid
