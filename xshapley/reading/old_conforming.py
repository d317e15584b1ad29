"""Put a run on another's grid by reordering alone, or say why that cannot be done."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from xshapley.cf import axes, roles
from xshapley.cf.units import same_unit
from xshapley.games.coalitions import Floats, Ints

_REGRID = "Regrid first, or select the common part with preprocess="
_ROUNDING = 3e-7  # a few units in the last place of float32


def _span(axis: xr.Variable) -> str:
    values = axis.values.ravel()
    first, last = (f"{v:g}" if axis.dtype.kind == "f" else v for v in values[[0, -1]])
    return f"{values.size} from {first} to {last} {axis.attrs.get('units', '')}".strip()


def _order(ours: Floats, theirs: Floats, cyclic: bool) -> Ints | None:
    """Where each of their labels stands among ours, if both have the same labels."""
    if np.array_equal(ours, theirs):
        return np.arange(len(ours))
    if not (ours.dtype.kind in "iuf" and theirs.dtype.kind in "iuf"):
        ours, theirs = ours.astype(str), theirs.astype(str)
    slack = np.zeros(len(ours))
    if "f" in (ours.dtype.kind, theirs.dtype.kind):
        ours, theirs = ours.astype(float), theirs.astype(float)
        gap = np.diff(np.unique(theirs)).min() if np.ptp(theirs) else np.inf
        rounding = _ROUNDING * (360 if cyclic else np.abs(theirs))
        slack += np.minimum(rounding + (1e-4 * gap if np.isfinite(gap) else 1e-9), gap / 10)
        if (np.abs(ours - theirs) <= slack).all():
            return np.arange(len(ours))
        if cyclic:
            # Cut the circle just west of a point, so that rounding carries none across the cut.
            cut = theirs.min() - min(gap, 1) / 3
            ours, theirs = (ours - cut) % 360, (theirs - cut) % 360
    if len(np.unique(theirs)) < len(theirs):
        return None
    order = np.argsort(ours)[np.argsort(np.argsort(theirs))]
    same = np.abs(ours[order] - theirs) <= slack if slack.any() else ours[order] == theirs
    return order if same.all() else None


def _is_longitude(name: Hashable, variable: xr.Variable) -> bool:
    rotated = variable.attrs.get("standard_name") == "grid_longitude"
    return rotated or axes.is_axis(name, variable, "longitude")


def _renamed(run: xr.Dataset, reference: xr.Dataset) -> xr.Dataset:
    """With the reference's names for its axes, such as `lat` for `latitude`."""
    names = {}
    for axis in (
        ("latitude", "longitude", "time", "vertical") if {*run.dims} - {*reference.dims} else ()
    ):
        ours, theirs = axes.find(run, axis), axes.find(reference, axis)
        if (
            ours in run.dims
            and theirs in reference.dims
            and theirs not in {*run.dims, *run.variables}
        ):
            names[ours] = theirs
    return run.rename(names) if names else run


def _reordered(
    run: xr.Dataset, reference: xr.Dataset, dims: Iterable[Hashable], problems: list[str]
) -> xr.Dataset:
    orders: dict[Hashable, slice | Ints] = {}
    for dim in dims:
        ours, theirs = run.variables.get(dim), reference.variables.get(dim)
        if ours is None or theirs is None:
            if run.sizes[dim] != reference.sizes[dim]:
                sizes = f"{run.sizes[dim]}, not {reference.sizes[dim]}"
                problems.append(f"the grid differs: {dim!r} has length {sizes}. {_REGRID}")
            elif ours is not theirs:
                problems.append(
                    f"the grid cannot be compared: only one of them has a coordinate for {dim!r}. "
                    "Assign it with preprocess="
                )
            continue
        units = ours.attrs.get("units"), theirs.attrs.get("units")
        cyclic = _is_longitude(dim, theirs)
        order = _order(ours.values, theirs.values, cyclic) if ours.size == theirs.size else None
        if order is None or (
            all(units) and not roles.is_position(dim, theirs) and not same_unit(*units)
        ):
            problems.append(
                f"the grid differs: {dim!r} has {_span(ours)}, not {_span(theirs)}. {_REGRID}"
            )
        elif (np.diff(order) != 1).any():
            orders[dim] = slice(None, None, -1) if (np.diff(order) == -1).all() else order
    return run.isel(orders) if orders else run


def _agree(name: Hashable, ours: xr.Variable, theirs: xr.Variable, time: Hashable | None) -> bool:
    # Runs may be paired by position, so a grid that is stored at every step is taken at the first.
    ours, theirs = (v.isel({time: 0}, missing_dims="ignore") for v in (ours, theirs))
    if dict(ours.sizes) != dict(theirs.sizes):
        return False
    a, b = ours.transpose(*theirs.dims).values.astype(float), theirs.values.astype(float)
    gap, size = a - b, np.abs(b)
    if roles.is_position(name, theirs):
        gap, size = (gap + 180) % 360 - 180, np.full_like(b, 100)
    return not (np.abs(gap) > 4 * _ROUNDING * size + 1e-12).any()


def _other_differences(
    run: xr.Dataset, reference: xr.Dataset, fields: list[Hashable]
) -> Iterator[str]:
    """In what else describes the grid: 2-D latitudes, a height, coefficients, a projection."""
    time = axes.time_dimension(reference)
    skipped = {*fields, *reference.dims, *axes.bounds_names(reference)}
    for name, theirs in reference.variables.items():
        if name in skipped or (ours := run.variables.get(name)) is None:
            continue
        if "grid_mapping_name" in theirs.attrs:
            for key in ours.attrs.keys() & theirs.attrs.keys() - {"long_name", "comment"}:
                a, b = np.asarray(ours.attrs[key]), np.asarray(theirs.attrs[key])
                numeric = a.shape == b.shape and a.dtype.kind in "iuf" and b.dtype.kind in "iuf"
                if not np.allclose(a, b) if numeric else key == "grid_mapping_name" and a != b:
                    yield f"the grid differs: {name!r} has {key} = {a}, not {b}. {_REGRID}"
        elif ours.dtype.kind in "iuf" and theirs.dtype.kind in "iuf":
            placing = roles.is_position(name, theirs) or axes.is_axis(name, theirs, "vertical")
            if (placing or roles.is_coefficient(name, reference)) and not _agree(
                name, ours, theirs, time
            ):
                yield f"the grid differs: {name!r} has other values. {_REGRID}"


def conform(
    run: xr.Dataset, reference: xr.Dataset, fields: list[Hashable], also: Iterable[Hashable] = ()
) -> tuple[xr.Dataset, list[str]]:
    """The run laid out as the reference is, and what stands in the way, time apart.

    `also` are dimensions to compare besides the fields'. Coordinates are reordered but not
    replaced: use the reference's.
    """
    run = _renamed(run, reference)
    problems: list[str] = []
    transposed = {}
    for name in fields:
        ours, theirs = run.variables[name], reference.variables[name]
        units = ours.attrs.get("units"), theirs.attrs.get("units")
        if not same_unit(*units):
            problems.append(
                f"{name!r} has the units {units[0]!r}, not {units[1]!r}. Convert with preprocess="
            )
        if set(ours.dims) != set(theirs.dims):
            problems.append(
                f"{name!r} has the dimensions {ours.dims}, not {theirs.dims}. {_REGRID}"
            )
        elif ours.dims != theirs.dims:
            transposed[name] = ours.transpose(*theirs.dims)
    used = dict.fromkeys([*(d for name in fields for d in reference.variables[name].dims), *also])
    time = axes.time_dimension(reference)
    dims = [dim for dim in used if dim in run.dims and dim != time]
    before = len(problems)
    run = _reordered(run.assign(transposed) if transposed else run, reference, dims, problems)
    if len(problems) == before:
        problems += _other_differences(run, reference, fields)
    return run, problems


def _same_attribute(first: Any, second: Any) -> bool:
    return first == second if type(first) is type(second) is str else np.array_equal(first, second)


def shared_grid(
    reference: xr.Dataset, runs: Iterable[xr.Dataset], fields: list[Hashable]
) -> xr.Dataset:
    """The reference's passengers and attributes, less those that describe it and not the others."""
    attrs = dict(reference.attrs)
    labels = {
        name: coord.variable
        for name, coord in reference.coords.items()
        if not coord.ndim
        and not axes.is_axis(name, coord.variable, "time")
        and "grid_mapping_name" not in coord.attrs
    }
    differing = set()
    for run in runs:
        attrs = {
            key: value
            for key, value in attrs.items()
            if key == "history" or _same_attribute(value, run.attrs.get(key))
        }
        differing |= {k for k, v in labels.items() if not v.equals(run.variables.get(k))}
    grid = reference.drop_vars([*fields, *differing])
    grid.attrs, grid.encoding = attrs, {}
    return grid
