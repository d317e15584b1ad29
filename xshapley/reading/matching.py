"""Find which entry of a dimension in one run is which in another: by label, or by position."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xshapley.cf import geometry, units
from xshapley.cf.agreement import agree, as_text
from xshapley.cf.axes import LONGITUDES, POSITIONS
from xshapley.cf.cells import degrees
from xshapley.cf.decoding import unpacked
from xshapley.cf.description import Description
from xshapley.cf.roles import Role
from xshapley.games.coalitions import Floats, Ints
from xshapley.games.errors import MismatchError, listing

REGRID = "Regrid first, or select the common part with preprocess="
_ROUNDING = 3e-7  # a few units in the last place of float32
# Labels may also be off by this share of their spacing, but never by more than the second.
_USUAL_SLACK, _MOST_SLACK = 1e-4, 0.1


def _shown(labels: xr.Variable) -> str:
    values = labels.values.ravel()
    if labels.dtype.kind in "SUO":
        return listing(as_text(values), most=4)
    first, last = (f"{v:g}" if labels.dtype.kind == "f" else v for v in values[[0, -1]])
    return f"{values.size} from {first} to {last} {labels.attrs.get('units', '')}".strip()


def _same_labels(ours: Floats, theirs: Floats) -> Ints | None:
    """Where each of their labels stands among ours, if both have the same, and each once."""
    if np.array_equal(ours, theirs):
        return np.arange(len(ours))
    if len(ours) != len(theirs) or len(np.unique(theirs)) < len(theirs):
        return None
    order = np.argsort(ours)[np.argsort(np.argsort(theirs))]
    return order if (ours[order] == theirs).all() else None


def _near_numbers(ours: Floats, theirs: Floats, cyclic: bool) -> Ints | None:
    """As `_same_labels`, but for rounding. On a circle, either may repeat a column."""
    spacing = np.diff(np.unique(theirs)).min() if np.ptp(theirs) > 0 else np.inf
    rounding = _ROUNDING * (np.full(len(theirs), 360) if cyclic else np.abs(theirs))
    slack = rounding + (_USUAL_SLACK * spacing if np.isfinite(spacing) else 1e-9)
    slack = np.minimum(slack, _MOST_SLACK * spacing)
    if len(ours) == len(theirs) and np.isclose(ours, theirs, 0, slack, equal_nan=True).all():
        return np.arange(len(ours))
    if cyclic:
        # Cut the circle just west of a point, so that rounding carries none across the cut.
        cut = theirs.min() - min(spacing, 1) / 3
        ours, theirs = (ours - cut) % 360, (theirs - cut) % 360
    elif len(ours) != len(theirs) or len(np.unique(theirs)) < len(theirs):
        return None
    order, back = _nearest(ours, theirs), _nearest(theirs, ours)
    all_found = (np.abs(ours[order] - theirs) <= slack).all()
    none_spare = (np.abs(theirs[back] - ours) <= slack[back]).all()
    return order if all_found and none_spare else None


def _nearest(among: Floats, wanted: Floats) -> Ints:
    order = np.argsort(among, kind="stable")
    borders = (among[order][1:] + among[order][:-1]) / 2
    return order[np.searchsorted(borders, wanted)]


def _by_label(name: Hashable, run: Description, reference: Description) -> Ints | None:
    ours, theirs = run.ds.variables[name], reference.ds.variables[name]
    if not (ours.dtype.kind in "iuf" and theirs.dtype.kind in "iuf"):
        return _same_labels(as_text(ours.values), as_text(theirs.values))
    if reference.axis(name) in POSITIONS:
        cyclic = reference.axis(name) in LONGITUDES
        return _near_numbers(degrees(name, ours), degrees(name, theirs), cyclic)
    spelled = ours.attrs.get("units"), theirs.attrs.get("units")
    change = units.conversion(*spelled) if all(spelled) else units.UNCHANGED
    if change is None:
        return None
    if change == units.UNCHANGED and "f" not in (ours.dtype.kind, theirs.dtype.kind):
        return _same_labels(ours.values, theirs.values)
    numbers = unpacked(ours).astype(float) * change[0] + change[1]
    return _near_numbers(numbers, unpacked(theirs).astype(float), cyclic=False)


def _is_counter(dim: Hashable, run: Description) -> bool:
    """Whether the dimension's own coordinate merely numbers its entries, if it has one."""
    labels = run.ds.variables.get(dim)
    if labels is None:
        return True
    if labels.dtype.kind not in "iuf" or run.axis(dim) or labels.attrs.get("units", "1") != "1":
        return False
    numbers = np.sort(labels.values)
    return numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def _by_position(dim: Hashable, run: Description, reference: Description) -> Ints | None:
    """For a list of cells, or the rows of a curvilinear grid, if they stand in another order."""
    for name in reference.having(Role.PLACE):
        if name not in run.ds.variables or dim not in reference.ds.variables[name].dims:
            continue
        ours, theirs = run.cells(name), reference.cells(name)
        if not ours or not theirs or theirs.lon is None or ours.sizes != theirs.sizes:
            continue
        shared = [key for key in (theirs.lat, theirs.lon) if key in run.ds.variables]
        if all(agree(key, run, reference) for key in shared):
            return np.arange(theirs.sizes[dim])
        from scipy.spatial import KDTree

        centres = []
        for cells in (ours, theirs):
            points = np.nan_to_num(geometry.unit_vectors(*cells.native_positions))
            rows = np.moveaxis(points, cells.dims.index(dim), 0)
            centres.append(rows.reshape(len(rows), -1, 3).mean(axis=1))
        order = KDTree(centres[0]).query(centres[1])[1]
        # Whether they are the same cells is for the comparison of the positions to say.
        return order if len(np.unique(order)) == len(order) else np.arange(len(order))
    return None


def _label_names(
    dim: Hashable, run: Description, reference: Description
) -> tuple[list[Hashable], list[Hashable]]:
    """The other variables that label the dimension's entries: by text, and by numbers."""
    variables = reference.ds.variables
    names = [
        name
        for name in reference.having(Role.LABEL, Role.PLACE)
        if name != dim
        and (reference.roles[name].role is Role.LABEL or reference.axis(name) == "vertical")
        and name in run.ds.variables
        and variables[name].dims == run.ds.variables[name].dims == (dim,)
    ]
    text = [name for name in names if variables[name].dtype.kind in "SUO"]
    return text, [name for name in names if name not in text]


def _first_match(names: list[Hashable], run: Description, reference: Description) -> Ints | None:
    """By the first of these labels that both have alike. A coordinate must be alike."""
    for name in names:
        if (order := _by_label(name, run, reference)) is not None:
            return order
        if name in reference.ds.coords:
            ours, theirs = (_shown(d.ds.variables[name]) for d in (run, reference))
            raise MismatchError(f"the grid differs: {name!r} has {ours}, not {theirs}. {REGRID}")
    return None


def order_of(dim: Hashable, run: Description, reference: Description) -> Ints:
    """Where each of the reference's entries stands in the run. Raises MismatchError."""
    own = [dim] if dim in run.ds.variables and dim in reference.ds.variables else []
    counted = _is_counter(dim, run) and _is_counter(dim, reference)
    text, numbers = _label_names(dim, run, reference)
    # A name says most of which entry is which, then a place, and a mere count least.
    order = _first_match(text if counted else own + text, run, reference)
    if order is None:
        order = _by_position(dim, run, reference)
    if order is None:
        order = _first_match(numbers + own, run, reference)
    if order is not None:
        return order
    sizes = run.ds.sizes[dim], reference.ds.sizes[dim]
    if sizes[0] != sizes[1]:
        raise MismatchError(
            f"the grid differs: {dim!r} has length {sizes[0]}, not {sizes[1]}. {REGRID}"
        )
    if not counted:
        raise MismatchError(
            f"the grid cannot be compared: only one of them has a coordinate for {dim!r}. "
            "Assign it with preprocess="
        )
    return np.arange(sizes[0])
