"""What a mean over time keeps of the variables that are no fields."""

from __future__ import annotations

from collections.abc import Hashable

import xarray as xr

from xshapley.cf.agreement import LARGE
from xshapley.cf.description import Description
from xshapley.cf.roles import Role
from xshapley.reading.findings import Findings
from xshapley.reading.pieces import decoded
from xshapley.reading.series import Series


def _changes(series: Series, name: Hashable) -> bool:
    dim, pieces = series.dim, series.pieces
    parts = [piece.ds.variables[name] for piece in pieces if name in piece.ds.variables]
    if sum(part.size for part in parts) > LARGE:
        if pieces[0].roles[name].role is Role.NOT_A_QUANTITY:
            return True
        parts = [parts[0].isel({dim: [0]}), parts[-1].isel({dim: [-1]})]
    start = parts[0].isel({dim: 0})
    return not all(part.broadcast_equals(start) for part in parts)


def timeless_grid(series: Series, first: Description, run: str, findings: Findings) -> xr.Dataset:
    """The `first` piece without its steps, but with one copy of any grid that each step repeats."""
    dim = series.dim
    stepped = [name for name, variable in first.ds.variables.items() if dim in variable.dims]
    clocks = first.having(Role.CLOCK)
    ds = first.ds.drop_vars([*stepped, *clocks])
    others = [name for name in stepped if name not in (*series.fields, *clocks)]
    changing = [name for name in others if _changes(series, name)]
    places = [name for name in changing if first.roles[name].role is Role.PLACE]
    moves = any(first.ds.variables[name].ndim > 1 for name in places)
    if moves:
        findings.note("the grid moves: means follow its cells, placed as at the end")
    # Grids that move start alike and drift apart, so it is their last places that runs compare.
    last = decoded(series.pieces[-1]).ds.variables if moves else first.ds.variables
    for name in others:
        verdict, variable = first.roles[name], first.ds.variables[name]
        is_coord = name in first.ds.coords
        if name not in changing or (moves and verdict.role in (Role.PLACE, Role.GRID)):
            copy = {name: last.get(name, variable).isel({dim: -1}, missing_dims="ignore")}
            ds = ds.assign_coords(copy) if is_coord else ds.assign(copy)
        else:
            is_label = is_coord and variable.ndim == 1 and verdict.role is not Role.PLACE
            is_note = is_label or verdict.role is Role.BOOKKEEPING
            reason = f"changes with time, and holds {verdict.reason}"
            findings.leave_out(name, reason, None if is_note else run)
    return ds
