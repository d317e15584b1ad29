"""What counts as a repeat of a run: a member, a year, or a run of the same coalition."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xshapley.cf import axes
from xshapley.experiment.experiment import Experiment
from xshapley.games.errors import DesignError, listing, warn


@dataclass(frozen=True)
class Replicates:
    """Along `dim`, if there is one, besides the runs that repeat a coalition."""

    dim: Hashable | None
    serial: bool
    description: str

    def stack(self, field: xr.Variable, run: Hashable) -> Any:
        """The field's data as (runs, replicates, ...)."""
        if self.dim is None:
            return field.transpose(run, ...).data[:, None]
        return field.transpose(run, self.dim, ...).data


def _warn_of_seasons(time: xr.Variable) -> None:
    if time.dtype.kind in "MO" and axes.holds_dates(time):
        days = pd.to_timedelta(np.diff(time.values)) / pd.Timedelta(days=1)
        if np.median(days) < 300 < np.sum(days.to_numpy()):
            warn(
                "the time steps are shorter than a year, so any seasonal cycle is counted as "
                'noise. Take annual means first, as in ds.resample(time="YS").mean().'
            )


def _pooling(experiment: Experiment, dim: Hashable | None) -> str:
    counts = experiment.design.counts
    pooled = "one variance is pooled over the coalitions, since only some have members"
    separate = "each coalition has its own variance"
    if dim is None:
        return pooled if counts.min() == 1 else separate
    for field in experiment.fields.values():
        if field.chunks is not None:
            return f"{separate}, but it is pooled in any cell where a coalition has one member"
        present = field.notnull().sum(dim).transpose(experiment.dim, ...).values
        if (present[(counts == 1)[experiment.design.coalition_of_run]] == 1).any():
            return pooled
    return separate


def find_replicates(experiment: Experiment, name: Hashable | None) -> Replicates | None:
    repeated = experiment.design.counts.max() > 1
    dims = {d: n for f in experiment.fields.values() for d, n in f.sizes.items()}
    del dims[experiment.dim]
    time = axes.time_dimension(xr.Dataset(experiment.fields, experiment.grid.coords))
    dim = time if name == "time" and name not in dims else name
    if dim not in dims:
        if repeated and name in (None, "member", experiment.dim, *experiment.along_runs):
            return Replicates(None, False, f"from repeated runs; {_pooling(experiment, None)}")
        if name is None:
            return None
        raise DesignError(
            f"replicates={name!r}, but there is no such dimension and no coalition was run twice. "
            f"The dimensions are: {listing(dims) or 'none'}."
        )
    if lacking := [key for key, field in experiment.fields.items() if dim not in field.dims]:
        raise DesignError(
            f"{listing(lacking)} has no dimension {dim!r}. Drop it, or treat it apart."
        )
    serial = dim in (time, "time", "year")
    if dims[dim] < (3 if serial else 2 - repeated):
        raise DesignError(
            f"{dim!r} has length {dims[dim]}, too few for a spread: it takes 2 members or 3 years."
        )
    if not serial:
        return Replicates(dim, False, f"from the spread along {dim}; {_pooling(experiment, dim)}")
    if dim in experiment.grid.variables:
        _warn_of_seasons(experiment.grid.variables[dim])
    return Replicates(dim, True, f"from the steps of {dim}, allowing for their autocorrelation")
