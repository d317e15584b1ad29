"""Arrange stacked runs as the experiment is: with an all-off of zeros, and a model to a column."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xshapley.experiment.layout import FACTORS, free_name, read_layout, with_design
from xshapley.experiment.remembering import BY
from xshapley.games.coalitions import Bools, Ints, as_masks, as_rows, members
from xshapley.games.errors import DesignError
from xshapley.sources.runs import Found, Request, RunSource

# Where a place is filled by no run. They index two rows that are put after the stacked runs.
_ZERO, _ABSENT = -2, -1


@dataclass(frozen=True)
class _Places:
    """Which stacked run goes where: a row per coalition and n-th member, a column per model."""

    active: Bools
    experiments: list[str | None]
    runs: Ints


def _places(runs: Sequence[RunSource], n: int, anomalies: bool) -> _Places:
    experiments = list(dict.fromkeys(run.experiment for run in runs))
    rows = {(0, 0): dict.fromkeys(experiments, _ZERO)} if anomalies else {}
    seen: Counter[tuple[int, str | None]] = Counter()
    masks = as_masks(np.array([run.active for run in runs]))
    for number, (mask, run) in enumerate(zip(masks, runs, strict=True)):
        rows.setdefault((mask, seen[mask, run.experiment]), {})[run.experiment] = number
        seen[mask, run.experiment] += 1
    order = sorted(rows)
    table = [[rows[key].get(name, _ABSENT) for name in experiments] for key in order]
    return _Places(as_rows([mask for mask, _ in order], n), experiments, np.array(table))


def _placed(field: xr.Variable, dim: Hashable, places: _Places, by: str | None) -> xr.Variable:
    import dask.array

    stack = field.transpose(dim, ...).chunk()
    shape, chunks = (1, *stack.shape[1:]), ((1,), *stack.data.chunks[1:])
    fillers = [
        dask.array.full(shape, value, chunks=chunks, dtype=stack.dtype) for value in (0, np.nan)
    ]
    padded = dask.array.concatenate([stack.data, *fillers])
    columns = [padded[column % len(padded)] for column in places.runs.T]
    if by is None:
        return xr.Variable(stack.dims, columns[0], field.attrs, field.encoding)
    dims = (dim, by, *stack.dims[1:])
    return xr.Variable(dims, dask.array.stack(columns, axis=1), field.attrs, field.encoding)


def _labels(
    ds: xr.Dataset, dim: Hashable, places: _Places, runs: Sequence[RunSource], by: str | None
) -> dict[Hashable, xr.Variable]:
    """The coordinates that name the models and members, and say which of them exist."""
    taken = [*ds.dims, *ds.variables, by]
    labels: dict[Hashable, xr.Variable] = {}
    if by:
        labels[by] = xr.Variable(by, np.array(places.experiments))
        exists = xr.Variable((dim, by), places.runs != _ABSENT, {BY: by})
        labels[free_name("exists", taken)] = exists
    if any(run.member for run in runs):
        names = np.array([*(run.member or "" for run in runs), "", ""])[places.runs]
        member = xr.Variable((dim, by), names) if by else xr.Variable((dim,), names[:, 0])
        labels[free_name("member", taken)] = member
    return labels


def _rearranged(
    ds: xr.Dataset, dim: Hashable, found: Found, places: _Places, by: str | None
) -> xr.Dataset:
    ds = ds.drop_vars([name for name, coord in ds.coords.items() if dim in coord.dims])
    if by and by in ds.coords and not ds[by].ndim:
        ds = ds.drop_vars(by)
    if by in (*ds.dims, *ds.variables, FACTORS):
        raise DesignError(f"by={by!r}, but the runs use that name already. Choose another.")
    fields = {
        name: _placed(field.variable, dim, places, by)
        for name, field in ds.data_vars.items()
        if dim in field.dims
    }
    grid = ds.drop_vars(fields)
    coords = {**grid.coords.variables, **_labels(ds, dim, places, found.runs, by)}
    return xr.Dataset(fields, coords, ds.attrs).assign(grid.data_vars)


def arranged(stacked: xr.Dataset, found: Found, request: Request) -> xr.Dataset:
    """The runs as `open_runs` returns them, from the stack of `found.runs`."""
    layout = read_layout(stacked)
    (dim,) = layout.dims
    active = layout.design.active
    switches = [name for name, c in stacked.coords.items() if dim in c.dims and c.dtype == bool]
    ds = stacked.drop_vars([FACTORS, *switches])
    if request.by or request.anomalies:
        places = _places(found.runs, len(found.names), request.anomalies)
        ds, active = _rearranged(ds, dim, found, places, request.by), places.active
    ds = with_design(ds, dim, found.names, active, requires=found.requires, control=request.control)
    if found.queued:
        queued = dict.fromkeys(members(found.names, run.active) for run in found.queued)
        ds[FACTORS].attrs["shapley_queued"] = json.dumps(list(queued))
    return ds
