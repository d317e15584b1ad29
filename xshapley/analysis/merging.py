"""The coarser experiment, in which groups of factors switch as one."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import xarray as xr

from xshapley.experiment.experiment import Experiment, Runs, like
from xshapley.experiment.layout import FACTORS, TAG, with_design
from xshapley.games import grouping
from xshapley.games.coalitions import Design
from xshapley.games.errors import DesignError


def merge(runs: Runs, groups: grouping.Groups, *, factors: Iterable[str] | None = None) -> Runs:
    """The coarser experiment, in which each group of factors is one factor.

    Keeps the runs in which every group is wholly on or wholly off, in the standard layout.
    A factor in no group stays as it is.
    """
    experiment = Experiment(runs, factors)
    design: Design = experiment.design
    names, parts = grouping.partition(design.names, groups)
    first_of_group, group_of_factor = parts.argmax(1), parts.argmax(0)
    merged = design.active[:, first_of_group]
    keep = np.flatnonzero((merged[:, group_of_factor] == design.active).all(1))
    if not keep.size:
        raise DesignError("in no run is every group wholly on or wholly off. Run some that are.")
    dim = "run" if experiment.dim == FACTORS else experiment.dim

    def kept(variable: xr.Variable) -> xr.Variable:
        part = variable.isel({experiment.dim: keep})
        dims = [dim if name == experiment.dim else name for name in part.dims]
        return xr.Variable(dims, part.data, part.attrs, part.encoding)

    fields = {name: kept(experiment.raw[name]) for name in experiment.fields}
    labels = {
        name: kept(coord)
        for name, coord in experiment.along_runs.items()
        if TAG not in coord.attrs and name not in (FACTORS, *design.names)
    }
    ds = experiment.grid.assign(fields).assign_coords(labels)
    requires = grouping.between_groups(design.names, groups, design.requires)
    ds = with_design(
        ds,
        dim,
        names,
        merged[keep],
        requires=requires,
        control=design.control,
        baseline_years=design.baseline_years,
    )
    return like(runs, ds)
