"""Compute several Datasets in one pass over whatever they share."""

from __future__ import annotations

from collections.abc import Iterable

import xarray as xr


def computed_together(datasets: Iterable[xr.Dataset]) -> list[xr.Dataset]:
    """Array by array: given a Dataset, dask fails where one variable is made from another."""
    import dask.base

    copies = [ds.copy() for ds in datasets]
    lazy = [v for ds in copies for v in ds.variables.values() if v.chunks is not None]
    arrays = dask.base.compute(*(variable.data for variable in lazy))
    for variable, values in zip(lazy, arrays, strict=True):
        variable.data = values
    return copies
