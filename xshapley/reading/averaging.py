"""Weighted sums over a field's steps, reading each stored chunk once."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xshapley.reading import lazy


def averaged(
    pieces: Sequence[xr.Variable],
    dim: Hashable,
    groups: Sequence[tuple[Any, Any]],
    chunks: lazy.Chunks,
    runs: int,
) -> Any:
    """One weighted sum for each group of (steps, weights), along `dim`, as a dask array."""
    import dask.array

    axis = pieces[0].dims.index(dim)
    joined = dask.array.concatenate([lazy.stacked([p], chunks, runs)[0] for p in pieces], axis)
    joined = dask.array.moveaxis(joined, axis, -1)
    sums = []
    for steps, weights in groups:
        used = np.flatnonzero(weights)
        sums.append((joined[..., np.asarray(steps)[used]] * np.asarray(weights)[used]).sum(-1))
    return dask.array.stack(sums, axis).astype(joined.dtype)
