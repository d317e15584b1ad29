"""Carry through to the result what every run has alike, and name what is left out.

This is for runs that come already stacked, where `xr.concat` has repeated the grid for each.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xshapley.cf.agreement import as_text, same_degrees, same_numbers
from xshapley.cf.axes import POSITIONS
from xshapley.cf.description import Description
from xshapley.cf.roles import Role, Verdict
from xshapley.experiment.layout import FACTORS
from xshapley.games.errors import MismatchError, listing, warn


@dataclass(frozen=True)
class _Check:
    """Compares the runs' copies of one variable, stacked along the first axis."""

    name: Hashable
    verdict: Verdict
    is_position: bool

    def differing(self, stack: np.ndarray[Any, Any]) -> list[int]:
        """The runs whose copy is unlike the first."""
        if self.is_position and stack.dtype.kind == "f":
            same = same_degrees(stack, stack[0])
        elif stack.dtype.kind in "biuf":
            same = same_numbers(stack, stack[0], self.verdict.role)
        else:
            same = as_text(stack) == as_text(stack[:1])
        return [run for run, cells in enumerate(same) if not cells.all()]

    def _difference(self, runs: list[int]) -> str:
        return (
            f"{self.name!r} differs between the runs (number 0 is unlike {listing(runs)}), and "
            f"holds {self.verdict.reason}"
        )

    def report(self, runs: list[int], outcome: str) -> None:
        if self.verdict.role is Role.CLOCK:
            way_out = "Open the runs with xshapley.open_runs(), and choose with time=."
            raise MismatchError(f"{self._difference(runs)}. {way_out}")
        if self.verdict.role in (Role.PLACE, Role.LABEL):
            way_out = "Open the runs with xshapley.open_runs(), which reorders them, or regrid."
            raise MismatchError(f"{self._difference(runs)}. {way_out}")
        way_out = " To attribute it, select it alone." if self.verdict.role is Role.GRID else ""
        warn(f"{self._difference(runs)}, so it is {outcome}.{way_out}")

    def __call__(self, stack: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
        """The one copy, for a lazy result: by now it is too late to leave the variable out."""
        runs = self.differing(stack)
        if not runs:
            return np.asarray(stack[0])
        if stack.dtype.kind != "f":
            raise MismatchError(f"{self._difference(runs)}. Drop it from the runs.")
        self.report(runs, "missing there")
        return np.full_like(stack[0], np.nan)


def _one_copy(check: _Check, stack: xr.Variable, labels_runs: bool) -> xr.Variable | None:
    first = stack[0]
    if "grid_mapping_name" in stack.attrs:
        return first
    if stack.chunks is not None:
        if labels_runs:
            return None
        whole = stack.chunk({stack.dims[0]: -1}).data
        meta = np.empty((0,) * first.ndim, first.dtype)
        return first.copy(data=whole.map_blocks(check, drop_axis=0, meta=meta))
    runs = check.differing(stack.values)
    if runs and not labels_runs:
        check.report(runs, "left out")
    return None if runs else first


def carried(
    grid: xr.Dataset,
    runs: Description,
    stacks: Mapping[Hashable, xr.Variable],
    dim: Hashable,
) -> xr.Dataset:
    """The grid, with one copy of each of `stacks`: what lies along `dim` and is no field."""
    for name, stack in stacks.items():
        if FACTORS in set(stack.dims) - {dim}:
            continue
        verdict, is_coord = runs.roles[name], name in runs.ds.coords
        # A path, a member or a start date says which run this is, and describes no result.
        is_tag = stack.ndim == 1 and (is_coord or stack.dtype.kind not in "biuf")
        is_height = runs.axis(name) == "vertical"
        labels_runs = (is_tag and not is_height) or verdict.role is Role.BOOKKEEPING
        check = _Check(name, verdict, runs.axis(runs.bounds.get(name) or name) in POSITIONS)
        copy = _one_copy(check, stack.transpose(dim, ...), labels_runs)
        if copy is not None:
            grid = grid.assign_coords({name: copy}) if is_coord else grid.assign({name: copy})
    return grid
