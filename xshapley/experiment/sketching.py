"""Read a bounded sample of the cells, once, and fit the surrogate to it."""

from __future__ import annotations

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

_MOST_CELLS = 4096
# None divides a year of months or a day of hours, so a stride meets every season.
_STRIDES = (1, 5, 7, 11, 17, 23, 37, 53, 79, 113, 173, 257)


def thinning(shape: tuple[int, ...], replicates: int = 1) -> tuple[slice, ...]:
    """Evenly spread cells: all of them if they are few, and otherwise some thousands."""
    strides, most = [1] * len(shape), np.clip(8 * _MOST_CELLS // replicates, 32, _MOST_CELLS)
    while prod(kept := [-(-n // s) for n, s in zip(shape, strides, strict=True)]) > most:
        axis = int(np.argmax(kept))
        strides[axis] = next((s for s in _STRIDES if s > strides[axis]), strides[axis] * 3 // 2 | 1)
    return tuple(slice((n - 1) % s // 2, None, s) for n, s in zip(shape, strides, strict=True))


def _refuse_empty_runs(design: Design, samples: list[Floats]) -> None:
    empty = np.all([np.isnan(sample).all((1, 2)) for sample in samples], axis=0)
    if empty.any() and not empty.all():
        raise MismatchError(
            f"these runs hold only missing values, which would leave no cell with an estimate: "
            f"{listing((label(design.names, row) for row in design.active[empty]), most=100)}. "
            "Drop them with .isel(), and estimate from the rest."
        )


def fit_to_samples(design: Design, samples: list[Floats], serial: bool, whole: bool) -> Surrogate:
    """From each variable's (runs, replicates, cells)."""
    from xshapley.games import noise
    from xshapley.games.surrogate import Surrogate

    samples = [mask_fill(sample) for sample in samples]
    _refuse_empty_runs(design, samples)
    columns, variance = [np.zeros((len(design), 0))], np.zeros(len(design))
    for sample in samples:
        means = (noise.of_years if serial else noise.of_members)(design, sample)
        valid = ~np.isnan(means.mean).any(0)
        centred = means.mean[:, valid] - means.mean[:, valid].mean(0)
        # Each variable has the same say, be it in kelvin or in kg m-2 s-1.
        if scale := np.linalg.norm(centred):
            columns.append(centred / scale)
            variance += np.nansum(means.variance[:, valid], axis=1) / scale**2
    return Surrogate(design, np.hstack(columns), variance, whole)


def fit(experiment: Experiment, replicates: Replicates | None, whole: bool = False) -> Surrogate:
    import dask

    replicates = replicates or Replicates(None, False, "")
    stacks = [replicates.stack(field, experiment.dim) for field in experiment.fields.values()]
    thinned: Any = dask.compute(
        *(data[:, :, *thinning(data.shape[2:], data.shape[1])] for data in stacks)
    )
    samples = [sample.reshape(*sample.shape[:2], -1) for sample in thinned]
    return fit_to_samples(experiment.design, samples, replicates.serial, whole)
