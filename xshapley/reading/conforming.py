"""Put a run on another's cells and in its units, by reordering alone; or say why that fails."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from xshapley.cf.agreement import LARGE, agree, projection_difference
from xshapley.cf.attributes import standard_name, time_method
from xshapley.cf.conventions import entries
from xshapley.cf.description import Description
from xshapley.cf.roles import Role
from xshapley.cf.units import same_unit
from xshapley.games.coalitions import Ints
from xshapley.games.errors import MismatchError
from xshapley.reading.converting import as_reference, units_of
from xshapley.reading.matching import REGRID, order_of


@dataclass
class Conformed:
    """The run as the reference is laid out. Its coordinates are reordered, but not replaced."""

    run: Description
    problems: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    differing: list[Hashable] = field(default_factory=list)  # and so not to be carried


def as_indexer(order: Ints, size: int) -> slice | Ints | None:
    """A slice where one serves, since files are read faster so; None if nothing moves."""
    steps = np.diff(order)
    if (steps == 1).all():
        return None if len(order) == size else slice(order[0], order[-1] + 1)
    return slice(None, None, -1) if len(order) == size and (steps == -1).all() else order


def _axis_names(run: Description, name: Hashable) -> list[Hashable | None]:
    cells = run.cells(name)
    levels = [dim for dim in run.ds.variables[name].dims if run.axis(dim) == "vertical"]
    positions = [None, None] if cells is None else [cells.lat, cells.lon]
    return [*positions, next(iter(levels), None)]


def _renamed(run: Description, reference: Description, fields: Collection[Hashable]) -> Description:
    """With the reference's names for its axes, such as `lat` for `latitude`."""
    ours, theirs = ({*d.ds.dims, *d.ds.variables} for d in (run, reference))
    if theirs <= ours or ours <= theirs:
        return run
    pairs = [(run.time_dim, reference.time_dim)]
    for name in fields:
        pairs += zip(_axis_names(run, name), _axis_names(reference, name), strict=True)
    names = {old: new for old, new in pairs if old and new and new not in ours}
    return run.renamed(names) if names else run


def _meanings(field: xr.Variable) -> list[str]:
    """What the field says that it is: its quantity, its sign and its statistic over time."""
    sign = str(field.attrs.get("positive", "")).lower()
    method = time_method(field)
    return [
        standard_name(field),
        f"positive {sign}" if sign in ("up", "down") else "",
        f"each step's {method}" if method else "",
    ]


def _conform_fields(
    result: Conformed, reference: Description, fields: Collection[Hashable], anomalies: bool
) -> None:
    changed = {}
    for name in fields:
        ours, theirs = result.run.ds.variables[name], reference.ds.variables[name]
        spelled = units_of(ours), units_of(theirs)
        if not same_unit(*spelled):
            try:
                ours = changed[name] = as_reference(name, ours, spelled[1], anomalies)
                result.cautions.append(f"{name!r} is converted from {spelled[0]} to {spelled[1]}")
            except MismatchError as error:
                result.problems.append(str(error))
        for meanings in zip(_meanings(ours), _meanings(theirs), strict=True):
            if all(meanings) and meanings[0] != meanings[1]:
                result.cautions.append(f"{name!r} is said to be {meanings[0]}, not {meanings[1]}")
        if set(ours.dims) != set(theirs.dims):
            result.problems.append(
                f"{name!r} has the dimensions {ours.dims}, not {theirs.dims}. {REGRID}"
            )
        elif ours.dims != theirs.dims:
            changed[name] = ours.transpose(*theirs.dims)
    result.run = result.run.replacing(changed)


def _reorder(result: Conformed, reference: Description, dims: Collection[Hashable]) -> bool:
    """Whether every dimension could be matched."""
    run, matched = result.run, True
    indexers: dict[Hashable, slice | Ints] = {}
    for dim in dims:
        try:
            indexer = as_indexer(order_of(dim, run, reference), run.ds.sizes[dim])
        except MismatchError as error:
            result.problems.append(str(error))
            matched = False
        else:
            indexers |= {} if indexer is None else {dim: indexer}
    if indexers:
        result.run = run.of(run.ds.isel(indexers), run.time)
    return matched


def _compare_grids(result: Conformed, reference: Description, names: Collection[Hashable]) -> None:
    run = result.run
    for name in names:
        verdict, theirs = reference.roles[name], reference.ds.variables[name]
        if name not in run.ds.variables:
            continue
        too_large = verdict.role is Role.NOT_A_QUANTITY and theirs.size > LARGE
        unread = too_large and reference.time_dim in theirs.dims
        if not unread and agree(name, run, reference):
            continue
        if verdict.role is not Role.PLACE:
            result.differing.append(name)
            continue
        parameter = projection_difference(run.ds.variables[name], theirs)
        detail = parameter if "grid_mapping_name" in theirs.attrs else "other values"
        result.problems.append(f"the grid differs: {name!r} has {detail}. {REGRID}")
    for key in entries("mesh_id"):
        ids = run.ds.attrs.get(key), reference.ds.attrs.get(key)
        if all(ids) and ids[0] != ids[1]:
            result.problems.append(
                f"the grid differs: its {key} is {ids[0]}, not {ids[1]}. {REGRID}"
            )


def _is_identical(run: Description, reference: Description, names: Collection[Hashable]) -> bool:
    """The quick way through, for the many files of one model that were written alike."""
    for name in names:
        ours, theirs = run.ds.variables.get(name), reference.ds.variables[name]
        if ours is None or (ours.dims, ours.dtype) != (theirs.dims, theirs.dtype):
            return False
        if ours.size > LARGE or ours.dtype.kind == "O" or str(ours.attrs) != str(theirs.attrs):
            return False
        if ours.values.tobytes() != theirs.values.tobytes():
            return False
    return True


def conform(
    run: Description,
    reference: Description,
    fields: Collection[Hashable],
    anomalies: bool = False,
    same_steps: bool = True,
) -> Conformed:
    """Hold a run to the reference in everything but time, which the caller has seen to.

    Without `fields`, every dimension that they share is matched. Unless they have the
    `same_steps`, what varies with time is not compared.
    """
    result = Conformed(_renamed(run, reference, fields))
    _conform_fields(result, reference, fields, anomalies)
    run, variables = result.run, reference.ds.variables
    used = [dim for name in fields for dim in variables[name].dims] or reference.ds.dims
    dims = [d for d in dict.fromkeys(used) if d in run.ds.dims and d != reference.time_dim]
    names = [
        name
        for name, verdict in reference.roles.items()
        if verdict.role not in (Role.FIELD, Role.CLOCK)
        and (same_steps or reference.time_dim not in variables[name].dims)
    ]
    same_sizes = all(run.ds.sizes[dim] == reference.ds.sizes[dim] for dim in dims)
    if (
        same_sizes
        and run.ds.coords.keys() <= variables.keys()
        and _is_identical(run, reference, names)
    ):
        _compare_grids(result, reference, [])
    elif _reorder(result, reference, dims):
        _compare_grids(result, reference, [name for name in names if name not in dims])
    return result
