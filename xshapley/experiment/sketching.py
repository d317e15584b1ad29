"""Read a bounded sample of the cells, once, and fit the surrogate to it."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np

from xshapley.experiment.experiment import Experiment
from xshapley.experiment.replicates import Replicates
from xshapley.games.coalitions import Design, Floats, label
from xshapley.games.contraction import mask_fill
from xshapley.games.errors import MismatchError, listing

if TYPE_CHECKING:
    from xshapley.games.surrogate import Surrogate

# The fit uses only the covariance between runs, which some thousands of cells settle.
_MOST_CELLS = 4096
# With many replicates, fewer cells do: down to the least, while a run gives this many values.
_LEAST_CELLS, _VALUES_PER_RUN = 32, 8 * _MOST_CELLS
# None divides a year of months or a day of hours, so a stride meets every season.
_STRIDES = (1, 5, 7, 11, 17, 23, 37, 53, 79, 113, 173, 257)


def _next_stride(stride: int) -> int:
    """Past the table, about half as much again, and odd."""
    return next((longer for longer in _STRIDES if longer > stride), stride * 3 // 2 | 1)


def thinning(shape: tuple[int, ...], replicates: int = 1) -> tuple[slice, ...]:
    """Evenly spread cells: all of them if they are few, and otherwise some thousands."""
    most = np.clip(_VALUES_PER_RUN // replicates, _LEAST_CELLS, _MOST_CELLS)
    strides, kept = [1] * len(shape), list(shape)
    while prod(kept) > most:
        axis = int(np.argmax(kept))
        strides[axis] = _next_stride(strides[axis])
        kept[axis] = -(-shape[axis] // strides[axis])
    return tuple(slice((n - 1) % s // 2, None, s) for n, s in zip(shape, strides, strict=True))


def _thinned(data: Any, lead: int) -> Any:
    replicates = prod(data.shape[1:lead])
    return data[(slice(None),) * lead + thinning(data.shape[lead:], replicates)]


def read(stacks: Sequence[Any], lead: int = 2) -> list[Floats]:
    """Some cells of each stack, in one pass. The axes after the `lead` first become one."""
    import dask

    samples: Any = dask.compute(*(_thinned(data, lead) for data in stacks))
    return [mask_fill(sample.reshape(*sample.shape[:lead], -1)) for sample in samples]


def _refuse_empty_runs(design: Design, samples: list[Floats]) -> None:
    empty = np.all([np.isnan(sample).all((1, 2)) for sample in samples], axis=0)
    if empty.any() and not empty.all():
        raise MismatchError(
            f"these runs hold only missing values, which would leave no cell with an estimate: "
            f"{listing((label(design.names, row) for row in design.active[empty]), most=100)}. "
            "Drop them with .isel(), and estimate from the rest."
        )


def standardized(
    design: Design, samples: list[Floats], serial: bool = False
) -> tuple[Floats, Floats]:
    """From each variable's (runs, replicates, cells): means (coalitions, cells), and their noise.

    Each variable gets the same weight, be it in kelvin or in kg m-2 s-1.
    """
    from xshapley.games import noise

    columns, variance = [np.zeros((len(design), 0))], np.zeros(len(design))
    for sample in samples:
        means = (noise.of_years if serial else noise.of_members)(design, sample)
        valid = ~np.isnan(means.mean).any(0)
        centred = means.mean[:, valid] - means.mean[:, valid].mean(0)
        if scale := np.linalg.norm(centred):
            columns.append(centred / scale)
            variance += np.nansum(means.variance[:, valid], axis=1) / scale**2
    return np.hstack(columns), variance


def fit_to_samples(design: Design, samples: list[Floats]) -> Surrogate:
    """From each variable's (runs, cells)."""
    from xshapley.games.surrogate import Surrogate

    samples = [mask_fill(sample)[:, None] for sample in samples]
    _refuse_empty_runs(design, samples)
    return Surrogate(design, *standardized(design, samples))


def _mean(sample: Floats, axis: int) -> Floats:
    """Of the values that are present; NaN, with no warning, where none is."""
    count = (~np.isnan(sample)).sum(axis)
    return np.where(count, np.nansum(sample, axis, float) / count.clip(1), np.nan)


def responses(experiment: Experiment, replicates: Replicates | None) -> tuple[Floats, Floats]:
    """As `standardized`. The noise is that of one kind of independent replicates."""
    replicates = replicates or Replicates()
    stacks = [replicates.arrange(field, experiment.dim) for field in experiment.fields.values()]
    samples = read(stacks, lead=3)
    serial = replicates.serial and replicates.members is None and not replicates.paired
    samples = [sample[:, 0] if serial else _mean(sample, axis=2) for sample in samples]
    if replicates.paired:
        samples = [_mean(sample, axis=1)[:, None] for sample in samples]
    _refuse_empty_runs(experiment.design, samples)
    return standardized(experiment.design, samples, serial)


def fit(experiment: Experiment, replicates: Replicates | None, whole: bool = False) -> Surrogate:
    from xshapley.games.surrogate import Surrogate

    return Surrogate(experiment.design, *responses(experiment, replicates), whole)
