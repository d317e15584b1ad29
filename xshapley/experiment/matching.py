"""Line up replicates that are matched across runs: members from one state, or models."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xshapley.experiment.applying import cellwise
from xshapley.experiment.experiment import Experiment
from xshapley.experiment.replicates import Request, cell_dims, members_and_years
from xshapley.games.coalitions import Bools, Design, Floats, Ints, label
from xshapley.games.contraction import mask_fill
from xshapley.games.errors import DesignError, listing


def _mean_of_members(design: Design, runs: Floats) -> Floats:
    sums = design.sum_members(mask_fill(runs).astype(float))
    return np.asarray(sums / design.counts[:, None], runs.dtype)


def _coalition_means(experiment: Experiment, name: Hashable) -> xr.Variable:
    design, field = experiment.design, experiment.fields[name]
    if len(design) == len(design.active):
        return field.isel({experiment.dim: np.argsort(design.coalition_of_run)})
    first = field.transpose(experiment.dim, ...)
    means = cellwise(partial(_mean_of_members, design), first.data, len(design))
    return xr.Variable(first.dims, means, field.attrs, field.encoding).transpose(*field.dims)


def side_by_side(parts: Sequence[Experiment], dim: Hashable) -> Experiment:
    """Experiments of the same coalitions as one: each one's means, along a new dimension."""
    first = parts[0]
    fields = {}
    for name, field in first.fields.items():
        fields[name] = xr.Variable.concat([_coalition_means(part, name) for part in parts], dim)
        fields[name].attrs, fields[name].encoding = field.attrs, field.encoding
    control = "zero" if first.design.control == "zero" else None
    return first.with_fields(fields, first.design.with_runs(first.design.coalitions, control))


def _by_label(design: Design, labels: NDArray[Any]) -> pd.DataFrame:
    """A run of each noisy coalition (a row) with each label (a column); NaN if there is none."""
    runs = pd.DataFrame({"coalition": design.coalition_of_run, "label": labels})
    runs = runs[~design.noiseless[design.coalition_of_run]].drop_duplicates().reset_index()
    return runs.pivot(index="coalition", columns="label", values="index")


def namesakes(experiment: Experiment) -> Ints | None:
    """Runs as (coalitions, members), if a coordinate gives every coalition the same members."""
    for labels in experiment.along_runs.values():
        if labels.ndim > 1 or labels.chunks is not None:
            continue
        codes, names = pd.factorize(labels.values)
        if 1 < len(names) < len(codes):
            table = _by_label(experiment.design, codes).dropna(axis=1)
            if table.shape[1] > 1:
                return np.asarray(table, int)
    return None


def _refuse_unmatched(
    design: Design, coalitions: Bools, name: Hashable, labels: Sequence[object], lacking: Bools
) -> None:
    """`lacking` is (coalitions, labels)."""
    if not lacking.any():
        return
    faults = [
        f"{label(design.names, row)} lacks {listing(np.asarray(labels)[absent], most=3)}"
        for row, absent in zip(coalitions, lacking, strict=True)
        if absent.any()
    ]
    raise DesignError(
        f"paired=True needs every {name} in every run, but {listing(faults, most=4)}. "
        "Select those that all runs have, or leave out paired=True. One long control run serves "
        'them all if it is opened with control="mean".'
    )


def _check_dimension(experiment: Experiment, dim: Hashable) -> None:
    """Members that are all NaN are absent. In a lazy field, that shows when it is computed."""
    from xshapley.games.propagation import unmatched

    length = cell_dims(experiment)[dim]
    labels = experiment.grid[dim].values if dim in experiment.grid.coords else np.arange(length)
    for field in experiment.fields.values():
        if field.chunks is None and dim in field.dims:
            values = field.transpose(experiment.dim, dim, ...).values
            present = ~np.isnan(values).all(tuple(range(2, values.ndim)))
            design = experiment.design
            _refuse_unmatched(design, design.active, dim, labels.tolist(), unmatched(present))


def _as_dimension(experiment: Experiment, name: Hashable) -> Experiment:
    design, labels = experiment.design, experiment.along_runs[name].values
    table = _by_label(design, labels)
    coalitions = design.coalitions[table.index]
    # A run with no label is better described by the labels that it lacks.
    for part in (table.drop(columns="", errors="ignore"), table.rename(columns={"": '""'})):
        _refuse_unmatched(design, coalitions, name, list(part.columns), part.isna().to_numpy())
    shared = design.noiseless[design.coalition_of_run]
    parts = [experiment.take(np.flatnonzero((labels == one) | shared)) for one in table]
    return side_by_side(parts, name)


def matched(experiment: Experiment, request: Request) -> tuple[Experiment, Request]:
    """The experiment with its matched members along a dimension, and the replicates to ask for."""
    members, years = members_and_years(experiment, request)
    if members is None and years is not None:
        return experiment, request
    members = "member" if members is None else members
    if members in cell_dims(experiment):
        _check_dimension(experiment, members)
    elif members in experiment.along_runs and members != experiment.dim:
        experiment = _as_dimension(experiment, members)
    else:
        raise DesignError(
            f"paired=True needs to know which runs belong together, and no dimension or coordinate "
            f"is called {members!r}. Name one with replicates=, or add one along the runs."
        )
    return experiment, [name for name in (members, years) if name is not None]
