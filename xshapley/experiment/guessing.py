"""Guess which plain variables switch factors on, and refuse wherever that leaves a doubt."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable

import numpy as np
import xarray as xr

from xshapley.games.coalitions import Bools
from xshapley.games.errors import DesignError, listing

HOW_TO_MARK = (
    "Add a boolean coordinate per factor along the run dimension, as in "
    'ds.assign_coords(co2=("run", [False, True])), or open the files with xshapley.open_runs().'
)
_NEVER_FACTORS = {"run", "member", "member_id", "realization", "ensemble", "number", "time"}
_NEVER_FACTORS |= {"x", "y", "z", "lat", "lon", "lev", "level", "cell", "bnds", "nv", "year"}
_OF_MEMBERS = re.compile("member|^ens|^reali|^rep|seed", re.IGNORECASE)
# A number with more levels than this along the runs is taken for a label, not a setting.
_MOST_LEVELS = 4


def as_switches(variable: xr.Variable) -> Bools | None:
    """The variable as booleans, if it holds nothing but off and on."""
    if variable.dtype.kind not in "biufO":
        return None
    values = variable.values
    if values.dtype.kind == "b":
        return values
    if values.dtype.kind == "O" and not all(isinstance(v, int | np.bool_) for v in values.flat):
        return None
    return values.astype(bool) if ((values == 0) | (values == 1)).all() else None


def candidates(ds: xr.Dataset) -> tuple[list[Hashable], list[Hashable]]:
    """The variables that could each be a factor: booleans, and integers that are 0 or 1."""
    booleans: list[Hashable] = []
    integers: list[Hashable] = []
    for name, variable in ds.variables.items():
        if variable.ndim != 1 or variable.dtype.kind not in "biuO":
            continue
        if variable.dtype.kind == "b":
            booleans.append(name)
            continue
        is_long_axis = name in ds.dims and variable.size != 2
        is_measure = name in _NEVER_FACTORS or {"units", "axis"} & set(variable.attrs)
        if name not in ds.coords or is_long_axis or is_measure:
            continue
        if as_switches(variable) is not None:
            (booleans if variable.dtype.kind == "O" else integers).append(name)
    return booleans, integers


def factor_variables(ds: xr.Dataset) -> list[Hashable]:
    """A variable per factor: all along one dimension, or each a dimension of its own."""
    booleans, integers = candidates(ds)
    along_run = [name for name in booleans + integers if ds[name].dims == ("run",)]
    found = along_run or booleans + integers
    if any(name in ds.coords for name in found):
        found = [name for name in found if name in ds.coords]
    if not found:
        raise DesignError(f"nothing here says which factors are on in each run. {HOW_TO_MARK}")
    own_dimensions = all(name in ds.dims for name in found)
    one_dimension = len({ds[name].dims for name in found}) == 1
    mixed = bool(set(found) & set(booleans)) and bool(set(found) & set(integers))
    if mixed or not (own_dimensions or one_dimension):
        raise DesignError(
            f"any of {listing(found, most=20)} could be a factor. Name them with factors=[...]."
        )
    if own_dimensions:
        widest = max(ds.variables.values(), key=lambda variable: variable.ndim).dims
        found.sort(key=lambda name: widest.index(name) if name in widest else len(widest))
    return found


def refuse_unseen_settings(
    ds: xr.Dataset, dims: tuple[Hashable, ...], factors: Collection[Hashable]
) -> None:
    """Runs that seem to repeat a coalition may differ in a setting that is no boolean."""
    for name, coord in ds.coords.items():
        if coord.dims != dims or coord.dtype.kind not in "iuf" or name in ds.dims:
            continue
        if name in factors or name in _NEVER_FACTORS or _OF_MEMBERS.search(str(name)):
            continue
        levels = np.unique(coord.values)
        if 1 < len(levels) <= _MOST_LEVELS and len(levels) < coord.size:
            raise DesignError(
                f"{name!r} has the levels {listing(levels)}. If it is a factor, select the runs "
                "at two levels and make them False and True; if it is not, name the factors with "
                "factors=[...]."
            )
