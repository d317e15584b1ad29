"""Weighted means over the cells that all runs have, for any number of regions, in one pass.

A run with no value at all, such as a member that a model lacks, is absent: its mean is missing, and
it takes no cell from the others. A chunk that holds a piece of the map cannot tell such a run from
one with a large gap. So each piece gives its sums, and they are judged when they are added up.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xshapley.games.coalitions import Floats

# A task holds a chunk of every run, up to this size.
_TASK_BYTES = 2**26
# It makes float64 copies of so many values at a time, which then stay in the processor's cache.
_SLAB_VALUES = 2**17


def _sums(block: Floats, weights: Floats, run_axes: int) -> Floats:
    """From (runs..., others..., cells...) and (cells..., regions), to the weighted sum and the sum
    of the weights: (runs..., others..., 1..., regions, 2). NaN for a run with no value here."""
    cell_axes = weights.ndim - 1
    front = block.shape[:-cell_axes]
    weights = weights.reshape(-1, weights.shape[-1])
    values = block.reshape(prod(front[:run_axes]), prod(front[run_axes:]), len(weights))
    sums = np.empty((*values.shape[:2], weights.shape[1], 2))
    step = max(1, _SLAB_VALUES // max(1, len(values) * len(weights)))
    for start in range(0, values.shape[1], step):
        rows = np.s_[:, start : start + step]
        known = np.isfinite(values[rows])
        absent = ~known.any(axis=-1)
        common = (known | np.expand_dims(absent, -1)).all(axis=0)
        sums[rows][..., 0] = np.where(known & common, values[rows], np.float64(0)) @ weights
        sums[rows][..., 1] = common @ weights
        sums[rows][absent] = np.nan
    return sums.reshape(*front, *[1] * cell_axes, *sums.shape[2:])


def _means(sums: Floats, run_axes: int, cell_axes: int) -> Floats:
    """From the sums of all pieces, to the mean and the weight: (runs..., others..., regions, 2)."""
    front = sums.shape[: -cell_axes - 2]
    sums = sums.reshape(prod(front[:run_axes]), prod(front[run_axes:]), -1, *sums.shape[-2:])
    blank = np.isnan(sums[..., 0, 0])
    absent = blank.all(axis=-1, keepdims=True)
    # A piece that is blank in a run which is not absent is missing, and so left out of all.
    counted = ~blank & (~blank | absent).all(axis=0)
    totals = sums.sum(axis=2, where=counted[..., None, None])
    with np.errstate(invalid="ignore"):
        totals[..., 0] /= totals[..., 1]
    return totals.reshape(*front, *totals.shape[2:])


def _lazily(data: Any, weights: Floats, run_axes: int) -> Any:
    import dask.array

    cell_axes = weights.ndim - 1
    chunks: dict[int, Any] = dict.fromkeys(range(run_axes), -1)
    gathered = prod(data.shape[:run_axes]) * prod(data.chunksize[run_axes:]) * data.dtype.itemsize
    if gathered > _TASK_BYTES and prod(data.numblocks[:run_axes]) > 1:
        chunks |= dict.fromkeys(range(run_axes, data.ndim), "auto")
    data = data.rechunk(chunks, block_size_limit=_TASK_BYTES)
    axes = list(range(data.ndim))
    cells = axes[-cell_axes:]
    region, pair = data.ndim, data.ndim + 1
    sums = dask.array.blockwise(
        partial(_sums, run_axes=run_axes),
        [*axes, region, pair],
        data,
        axes,
        dask.array.from_array(weights, (*data.chunks[-cell_axes:], -1)),
        [*cells, region],
        new_axes={pair: 2},
        adjust_chunks=dict.fromkeys(cells, 1),
        meta=np.empty((0,) * (data.ndim + 2)),
    )
    add_up = partial(_means, run_axes=run_axes, cell_axes=cell_axes)
    return sums.map_blocks(add_up, drop_axis=cells, meta=np.empty((0,) * (sums.ndim - cell_axes)))


def common_means(
    field: xr.Variable, weights: xr.Variable, runs: Sequence[Hashable]
) -> tuple[xr.Variable, xr.Variable]:
    """The means, in float64, and the share of each region's weight that had values.

    `weights` lie along the cells and then the regions, and the runs along the dimensions `runs`.
    """
    *cells, region = weights.dims
    runs = [dim for dim in field.dims if dim in runs]
    field = field.transpose(*runs, ..., *cells)
    shares = weights.values / weights.sum(cells).values
    if field.chunks is None:
        both = _means(_sums(field.values, shares, len(runs)), len(runs), len(cells))
    else:
        both = _lazily(field.data, shares, len(runs))
    dims = (*field.dims[: -len(cells)], region)
    return xr.Variable(dims, both[..., 0]), xr.Variable(dims, both[..., 1]).max(runs, skipna=False)
