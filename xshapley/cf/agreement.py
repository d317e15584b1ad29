"""Whether two runs agree in a variable that is no field."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xshapley.cf import units
from xshapley.cf.axes import POSITIONS
from xshapley.cf.cells import degrees
from xshapley.cf.decoding import unpacked
from xshapley.cf.description import Description
from xshapley.cf.roles import Role
from xshapley.games.coalitions import Bools, Floats

# A dozen units in the last place of float32: of any number, and of a position near 100 degrees.
_ROUNDING = 1.2e-6
_DEGREES = 1.2e-4
# Areas and weights are computed, and compilers differ.
_COMPUTED = 1e-5
# Of a grid that is repeated at every step, only the first and last are read if it is this large.
LARGE = 2**22
# Other texts of a grid mapping, such as its long name or its WKT, vary with the tool that wrote it.
_DEFINING_TEXTS = ("grid_mapping_name", "healpix_order", "indexing_scheme", "sweep_angle_axis")


def as_text(values: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    """Labels without the padding and the encoding that writers give them."""
    texts = (v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values.flat)
    return np.array([text.strip(" \0") for text in texts]).reshape(values.shape)


def same_numbers(ours: Floats, theirs: Floats, role: Role) -> Bools:
    if role is Role.NOT_A_QUANTITY or "f" not in (ours.dtype.kind, theirs.dtype.kind):
        tolerance = 0.0
    else:
        tolerance = _ROUNDING if role is Role.PLACE else _COMPUTED
    return np.isclose(ours, theirs, rtol=tolerance, atol=0, equal_nan=True)


def same_degrees(ours: Floats, theirs: Floats) -> Bools:
    """A cell with no position in either run agrees."""
    return ~(np.abs((ours - theirs + 180) % 360 - 180) > _DEGREES)


def projection_difference(ours: xr.Variable, theirs: xr.Variable) -> str | None:
    """The first parameter in which two grid mappings differ, with its values."""
    for key in [key for key in theirs.attrs if key in ours.attrs]:
        a, b = np.asarray(ours.attrs[key]), np.asarray(theirs.attrs[key])
        if a.dtype.kind in "iuf" and b.dtype.kind in "iuf":
            differs = a.shape != b.shape or not np.allclose(a, b, equal_nan=True)
        else:
            differs = key in _DEFINING_TEXTS and bool(a != b)
        if differs:
            return f"{key} = {a}, not {b}"
    return None


def _sampled(run: Description, name: Hashable) -> xr.Variable:
    variable = run.ds.variables[name].to_base_variable()
    if run.time_dim in variable.dims and variable.size > LARGE:
        return variable.isel({run.time_dim: [0, -1]})
    return variable


def _placed(run: Description, name: Hashable, variable: xr.Variable) -> xr.Variable:
    """A position, or its bounds, in degrees: NaN in the cells that have none."""
    owner = run.bounds.get(name) or name
    values = degrees(owner, _sampled(run, owner), unpacked(variable))
    placed, cells = xr.Variable(variable.dims, values), run.cells(owner)
    if cells is None or cells.are_bands:
        return placed
    return placed.where(xr.Variable(cells.dims, ~np.isnan(cells.native_positions[0])))


def _in_units_of(ours: xr.Variable, theirs: xr.Variable) -> Floats:
    spelled = ours.attrs.get("units"), theirs.attrs.get("units")
    scale, offset = (all(spelled) and units.conversion(*spelled)) or units.UNCHANGED
    return unpacked(ours) * scale + offset


def _same_corners(ours: Floats, theirs: Floats) -> bool:
    """In any order, and on either side of the date line."""
    matches = same_degrees(ours[..., :, None], theirs[..., None, :])
    return bool(matches.any(-1).all() and matches.any(-2).all())


def agree(name: Hashable, run: Description, reference: Description) -> bool:
    """The two are laid out alike already. Either may repeat the variable at every step."""
    ours, theirs = _sampled(run, name), _sampled(reference, name)
    if "grid_mapping_name" in theirs.attrs:
        return projection_difference(ours, theirs) is None
    owner = reference.bounds.get(name) or name
    is_position = reference.axis(owner) in POSITIONS and reference.roles[owner].role is Role.PLACE
    numeric = ours.dtype.kind in "biuf" and theirs.dtype.kind in "biuf"
    if is_position and numeric:
        ours, theirs = _placed(run, name, ours), _placed(reference, name, theirs)
    sizes = {**ours.sizes, **theirs.sizes}
    unshared = set(ours.dims) ^ set(theirs.dims)
    if unshared - {reference.time_dim} or sizes != {**theirs.sizes, **ours.sizes}:
        return False
    sizes = dict(sorted(sizes.items(), key=lambda item: item[0] not in unshared))
    ours, theirs = ours.set_dims(sizes), theirs.set_dims(sizes)
    if not numeric:
        return bool((as_text(ours.values) == as_text(theirs.values)).all())
    if is_position and name in reference.bounds:
        corner = [dim for dim in sizes if dim not in reference.ds.variables[owner].dims][-1:]
        return _same_corners(*(v.transpose(..., *corner).values for v in (ours, theirs)))
    if is_position:
        return bool(same_degrees(ours.values, theirs.values).all())
    a, b = _in_units_of(ours, theirs), unpacked(theirs)
    if name in reference.bounds and b.ndim:
        a, b = np.sort(a), np.sort(b)
    same = xr.Variable(ours.dims, same_numbers(a, b, reference.roles[name].role))
    if not same.all() and reference.roles[name].role is Role.GRID:
        # CICE writes no grid over the blocks of land that a run's layout of processors leaves out.
        for cells in (run.cells(name), reference.cells(name)):
            if cells is not None:
                same = same | xr.Variable(cells.dims, np.isnan(cells.native_positions[0]))
    return bool(same.all())
