"""Read a sample of large fields: enough to see their masks, and good for nothing else."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from math import ceil

import numpy as np
import xarray as xr

from xshapley.cf.description import describe
from xshapley.experiment.layout import read_layout
from xshapley.experiment.separating import model_dimension
from xshapley.reading.spans import Sum

# Of all runs together. Reading so much takes a tenth of the time that the command needs to start.
_SAMPLE_BYTES = 2**25


@dataclass
class Sample:
    """`is_partial` once anything has been left out of it."""

    is_partial: bool = False

    def of_sums(self, sums: list[Sum], step_bytes: int) -> list[Sum]:
        """The first and last steps of each: a run that was cut short lacks the last."""
        ends = max(1, _SAMPLE_BYTES // (2 * max(1, step_bytes * len(sums))))
        kept = np.r_[:ends, -ends:0]
        self.is_partial |= any(len(whole.steps) > len(kept) for whole in sums)
        return [
            Sum(whole.steps[kept], whole.weights[kept]) if len(whole.steps) > len(kept) else whole
            for whole in sums
        ]

    def of_runs(self, runs: xr.Dataset) -> xr.Dataset:
        """Evenly spaced blocks of steps, and then of levels. Every run and cell is kept."""
        whole: set[Hashable] = {*read_layout(runs).dims, model_dimension(runs)}
        description = describe(runs, whole - {None})
        for name in description.fields:
            cells = description.cells(name)
            whole.update(cells.dims if cells else ())
        dims = [dim for dim in runs.dims if dim not in whole]
        for dim in sorted(dims, key=lambda dim: dim != description.time_dim):
            blocks = _largest_blocks(runs, dim)
            count = max(2, ceil(len(blocks) * _SAMPLE_BYTES / max(1, runs.nbytes)))
            if count < len(blocks):
                parts = np.split(np.arange(runs.sizes[dim]), np.cumsum(blocks)[:-1])
                chosen = np.linspace(0, len(blocks) - 1, count).round().astype(int)
                runs = runs.isel({dim: np.concatenate([parts[k] for k in chosen])})
                self.is_partial = True
        return runs


def _largest_blocks(runs: xr.Dataset, dim: Hashable) -> tuple[int, ...]:
    """Along this dimension, the sizes of the blocks of the largest variable that has it."""
    having = [variable for variable in runs.variables.values() if dim in variable.dims]
    largest = max(having, key=lambda variable: variable.nbytes)
    return largest.chunksizes.get(dim, (runs.sizes[dim],))


_current: ContextVar[Sample | None] = ContextVar("sample", default=None)


@contextmanager
def sampled_means() -> Iterator[Sample]:
    """In runs that are opened within, a mean over time is a sum over only some of its steps."""
    token = _current.set(sample := Sample())
    try:
        yield sample
    finally:
        _current.reset(token)


def sums_to_read(sums: list[Sum], step_bytes: int) -> list[Sum]:
    """All of each, except within `sampled_means`. `step_bytes` is of all the runs."""
    sample = _current.get()
    return sums if sample is None else sample.of_sums(sums, step_bytes)
