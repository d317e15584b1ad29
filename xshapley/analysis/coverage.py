"""The record that goes with an area mean: how much of each region had values, and its weights."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import partial, reduce
from typing import Any

import numpy as np
import xarray as xr

from xshapley.cf.description import Description
from xshapley.games.coalitions import Floats
from xshapley.games.errors import listing, warn

# Beside each mean is a coordinate with this ending. Its attribute AREAS says where the areas came
# from, or is UNWEIGHTED.
COVERAGE = "_coverage"
AREAS = "shapley_areas"
UNWEIGHTED = "none"


def _refuse_blank(labels: list[str], covered: Floats) -> Floats:
    if blank := [label for label, share in zip(labels, covered, strict=True) if not share]:
        raise ValueError(
            f"the region {listing(map(repr, blank))} is empty: none of its cells has a value in "
            "all runs. Leave it out, or widen it."
        )
    return covered


def _checked(
    coverage: Mapping[Hashable, xr.Variable], dim: Hashable, labels: list[str]
) -> dict[Hashable, xr.Variable]:
    """The same, but computing them fails if no variable has any value in some region."""
    best: list[Any] = [
        share.max(set(share.dims) - {dim}, skipna=False) for share in coverage.values()
    ]
    covered = xr.apply_ufunc(
        partial(_refuse_blank, labels),
        reduce(np.maximum, best),
        input_core_dims=[[dim]],
        output_core_dims=[[dim]],
        dask="parallelized",
        output_dtypes=[float],
    )
    return {name: share.where(covered > 0) for name, share in coverage.items()}


def _described(description: Description, name: Hashable, share: xr.Variable) -> xr.Variable:
    long_name = f"share of the area in which all runs have values of {name}"
    if description.time_dim in share.dims:
        share = share.min([description.time_dim], skipna=False)
        long_name = f"least {long_name}"
    areas = description.areas(name)
    if areas is None:
        warn(f"the areas of the cells of {name} are not known, so its mean is unweighted.")
    elif areas.caution:
        warn(f"{name}: {areas.caution}.")
    source = UNWEIGHTED if areas is None else areas.source
    attrs = {"long_name": long_name, "units": "1", AREAS: source}
    # Weights that sum to 1 do so only to within rounding.
    return xr.Variable(share.dims, share.data.round(12), attrs)


def coverage_coords(
    description: Description,
    shares: Mapping[Hashable, xr.Variable],
    dim: Hashable,
    labels: list[str],
) -> dict[Hashable, xr.Variable]:
    """A coordinate for each variable's `shares`, which have the regions `labels` along `dim`."""
    return {
        f"{name}{COVERAGE}": _described(description, name, share)
        for name, share in _checked(shares, dim, labels).items()
    }
