"""Read which factors are on in each run, from any of the accepted layouts; write the standard."""

from __future__ import annotations

import json
import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xshapley.experiment.metadata import structure
from xshapley.games.coalitions import Bools, Design, Names, Requires, as_row, factor_names, keys
from xshapley.games.errors import DesignError, listing

FACTORS = "factors"
# On each per-factor coordinate: the factor's name, which the coordinate's own cannot always be.
TAG = "shapley_factor"
_COUNT = "shapley_factor_count"
_REQUIRES = "shapley_requires"
_CONTROL = "shapley_control"
# On the boolean coordinate that says which runs each model has: the dimension of the models.
BY = "shapley_by"
_NEVER_FACTORS = {"run", "member", "member_id", "realization", "ensemble", "number", "time"}
_NEVER_FACTORS |= {"x", "y", "z", "lat", "lon", "lev", "level", "cell", "bnds", "nv", "year"}
_HOW = (
    "Add a boolean coordinate per factor along the run dimension, as in "
    'ds.assign_coords(co2=("run", [False, True])), or open the files with xshapley.open_runs().'
)


@dataclass(frozen=True)
class Layout:
    """A design, the dimensions that its runs lie along, and the variables that told us."""

    design: Design
    dims: tuple[Hashable, ...]
    markers: tuple[Hashable, ...]


def free_name(wanted: str, taken: Iterable[Hashable], suffix: str = "_") -> str:
    """A name close to `wanted` that netCDF accepts and that is not in use."""
    name = re.sub(r"^[^\w]|[/\x00-\x1f\x7f]|\s$", "_", wanted)
    used = set(taken)
    while name in used:
        name += suffix
    return name


def with_design(
    ds: xr.Dataset,
    dim: Hashable,
    names: Names,
    active: Bools,
    *,
    requires: Requires | None = None,
    control: str | None = None,
) -> xr.Dataset:
    """Give runs that lie along `dim` the standard layout's coordinates.

    The runs remember `requires`, and `control` ("zero" or "mean"). Each factor's coordinate holds
    them too, since selecting one variable drops `factors`.
    """
    remembered = structure(requires=requires)
    if control:
        remembered[_CONTROL] = control
    taken = {*ds.variables, *ds.dims, dim, FACTORS, "member"}
    table = free_name("active", taken | set(names))
    coords: dict[Hashable, xr.Variable] = {
        FACTORS: xr.Variable(FACTORS, np.array(names), remembered),
        table: xr.Variable((dim, FACTORS), active),
    }
    for name, column in zip(names, active.T, strict=True):
        others = set(names) - {name}
        key = free_name(name, taken | others | set(coords), "_on")
        coords[key] = xr.Variable([dim], column, {TAG: name, _COUNT: len(names), **remembered})
    return ds.assign_coords(coords)


def _switches(variable: xr.Variable) -> Bools | None:
    """The variable as booleans, if it holds nothing but off and on."""
    if variable.dtype.kind not in "biufO":
        return None
    values = variable.values
    if values.dtype.kind == "b":
        return values
    if values.dtype.kind == "O" and not all(isinstance(v, int | np.bool_) for v in values.flat):
        return None
    return values.astype(bool) if ((values == 0) | (values == 1)).all() else None


def _factors_are_runs(ds: xr.Dataset) -> bool:
    """Whether the dimension `factors` is labelled by tuples, as `stack` leaves it."""
    index = ds.indexes.get(FACTORS)
    return index is not None and len(index) > 0 and isinstance(index[0], tuple)


def _from_table(ds: xr.Dataset) -> Layout | None:
    """One boolean variable over the run dimension and `factors`."""
    if _factors_are_runs(ds):
        return None
    pairs = {k: v for k, v in ds.variables.items() if v.ndim == 2 and FACTORS in v.dims}
    names = [k for k, v in pairs.items() if v.dtype.kind == "b"]
    names = names or [k for k, v in pairs.items() if v.dtype.kind in "iuO"]
    names = names or [k for k in pairs if k in ds.coords or k == "active"]
    if "active" in names:
        names = ["active"]
    tables = {k: _switches(pairs[k].transpose(..., FACTORS)) for k in names}
    valid = {k: table for k, table in tables.items() if table is not None}
    if names and not valid:
        raise DesignError(
            f"{listing(names)} should say which factors are on, but holds values other than "
            "False and True, or 0 and 1. A factor has two levels: select the runs at those."
        )
    if len(valid) > 1:
        raise DesignError(
            f"any of {listing(valid)} could say which factors are on. "
            "Drop the others, or call the right one `active`."
        )
    if not valid:
        return None
    ((name, table),) = valid.items()
    (dim,) = set(pairs[name].dims) - {FACTORS}
    design = Design(factor_names(ds[FACTORS].values.tolist()), table)
    return Layout(design, (dim,), (name, FACTORS))


def _from_tuples(ds: xr.Dataset, factors: Names | None) -> Layout | None:
    """A plain `factors` dimension whose labels are tuples of booleans."""
    if not _factors_are_runs(ds):
        return None
    if any(name != FACTORS and c.dims == (FACTORS,) for name, c in ds.coords.items()):
        return None
    rows = ds[FACTORS].values.tolist()
    table = _switches(xr.Variable(("run", "factor"), np.array(rows)))
    if table is None:
        return None
    names = factors or tuple(f"factor{i + 1}" for i in range(table.shape[1]))
    if len(names) != table.shape[1]:
        raise DesignError(f"factors= has {len(names)} names for tuples of {table.shape[1]}.")
    return Layout(Design(names, table), (FACTORS,), (FACTORS,))


def _from_columns(ds: xr.Dataset, columns: Sequence[Hashable]) -> Layout:
    """A boolean variable per factor: all along one dimension, or each a dimension of its own."""
    switches = {}
    for name in columns:
        variable = ds.variables[name]
        if variable.ndim != 1:
            raise DesignError(f"the factor {name!r} must vary along exactly one dimension. {_HOW}")
        if (values := _switches(variable)) is None:
            raise DesignError(
                f"the factor {name!r} has the levels {listing(np.unique(variable.values))}, not "
                "False and True. Select the runs at two levels, and say which is on, as in "
                f"ds.assign_coords({name}=ds[{name!r}] == on_level)."
            )
        switches[name] = xr.Variable(variable.dims, values)
    # Stack in the order of storage, so that the fields need no copying.
    wanted = dict.fromkeys(switch.dims[0] for switch in switches.values())
    widest = max(ds.variables.values(), key=lambda v: (len(wanted.keys() & set(v.dims)), v.ndim))
    dims = tuple(dict.fromkeys([*(d for d in widest.dims if d in wanted), *wanted]))
    sizes = {dim: ds.sizes[dim] for dim in dims}
    table = np.stack([s.set_dims(sizes).values.reshape(-1) for s in switches.values()], axis=1)
    names = [str(ds.variables[name].attrs.get(TAG, name)) for name in columns]
    return Layout(Design(names, table), dims, tuple(columns))


def _tagged(ds: xr.Dataset) -> list[Hashable]:
    return [k for k, v in ds.variables.items() if TAG in v.attrs and v.ndim == 1]


def _detect_columns(ds: xr.Dataset) -> list[Hashable]:
    """The variables that look like factors; an error if that leaves any doubt."""
    booleans: list[Hashable] = []
    integers: list[Hashable] = []
    for name, variable in ds.variables.items():
        if variable.ndim != 1 or variable.dtype.kind not in "biuO" or BY in variable.attrs:
            continue
        if name in ds.dims and variable.size != 2 and variable.dtype.kind != "b":
            continue
        if variable.dtype.kind == "b":
            booleans.append(name)
        elif (
            name in ds.coords
            and name not in _NEVER_FACTORS
            and not {"units", "axis"} & set(variable.attrs)
            and _switches(variable) is not None
        ):
            (booleans if variable.dtype.kind == "O" else integers).append(name)
    along_run = [name for name in booleans + integers if ds[name].dims == ("run",)]
    tagged = _tagged(ds)
    if tagged:
        # A boolean that the user has added along the same runs is a further factor.
        return tagged + [
            n for n in booleans if n not in tagged and ds[n].dims == ds[tagged[0]].dims
        ]
    found = along_run or booleans + integers
    if any(name in ds.coords for name in found):
        found = [name for name in found if name in ds.coords]
    if not found:
        raise DesignError(f"nothing here says which factors are on in each run. {_HOW}")
    own_dimensions = all(name in ds.dims for name in found)
    one_dimension = len({ds[name].dims for name in found}) == 1
    mixed = bool(set(found) & set(booleans)) and bool(set(found) & set(integers))
    if mixed or not (own_dimensions or one_dimension):
        raise DesignError(
            f"any of {listing(found, most=20)} could be a factor. Name them with factors=[...]."
        )
    if own_dimensions:
        widest = max(ds.variables.values(), key=lambda variable: variable.ndim).dims
        found.sort(key=lambda name: widest.index(name) if name in widest else len(widest))
    return found


def _refuse_hidden_factors(ds: xr.Dataset, layout: Layout) -> None:
    """Runs that differ in a factor which was left out must not pass for members of an ensemble."""
    known = {column.tobytes() for column in layout.design.active.T}
    for name in _tagged(ds):
        column = ds.variables[name]
        if column.dims != layout.dims or (values := _switches(column)) is None:
            continue
        if values.tobytes() not in known and values.any() and not values.all():
            raise DesignError(
                f"the runs differ in {column.attrs[TAG]!r}, but the factors in use "
                f"({listing(layout.design.names)}) do not show it. To hold it fixed, select runs, "
                f"as in ds.isel({layout.dims[0]}=~ds[{name!r}].values); "
                f"if the coordinate {name!r} is out of date, drop it."
            )


def _select(layout: Layout, factors: Names) -> Layout:
    design = layout.design
    left_out = design.active[:, ~as_row(design.names, factors)]
    if left_out.size and len(np.unique(keys(left_out))) > 1:
        others = [name for name in design.names if name not in factors]
        raise DesignError(
            f"factors= leaves out {listing(others)}, in which the runs differ. Select the runs "
            "that hold it fixed, or join factors with .shapley.merge()."
        )
    order = [design.names.index(name) for name in factors]
    return Layout(Design(factors, design.active[:, order]), layout.dims, layout.markers)


def chosen_factors(factors: Iterable[str] | None) -> Names | None:
    """The keyword `factors`, checked, and in a form that can be read once for each model."""
    return None if factors is None else factor_names(factors)


def read_layout(ds: xr.Dataset, factors: Iterable[str] | None = None) -> Layout:
    names = chosen_factors(factors)
    if layout := _from_table(ds):
        layout = layout if names is None else _select(layout, names)
    elif layout := _from_tuples(ds, names):
        pass
    elif names is None:
        layout = _from_columns(ds, _detect_columns(ds))
        if len(layout.design) < len(layout.design.active):
            _refuse_false_ensembles(ds, layout)
    else:
        known = {str(k): k for k in ds.variables} | {ds[k].attrs[TAG]: k for k in _tagged(ds)}
        if unknown := [name for name in names if name not in known]:
            raise DesignError(f"no coordinate is called {listing(map(repr, unknown))}. {_HOW}")
        layout = _from_columns(ds, [known[name] for name in names])
    _refuse_hidden_factors(ds, layout)
    return Layout(_with_memory(ds, layout.design), layout.dims, layout.markers)


def _with_memory(ds: xr.Dataset, design: Design) -> Design:
    """The design, with the steps and the control that `with_design` left on the coordinates."""
    columns = [ds.variables[name] for name in _tagged(ds)]
    attrs: dict[Hashable, Any] = {}
    for holder in [*columns, ds.variables.get(FACTORS)]:
        attrs |= {} if holder is None else holder.attrs
    requires = {
        name: kept
        for name, needed in json.loads(attrs.get(_REQUIRES, "{}")).items()
        if name in design.names and (kept := [n for n in needed if n in design.names])
    }
    # With another factor held on, the run that has all of these off is not the control.
    held_on = any(c.attrs[TAG] not in design.names and c.values.all() for c in columns)
    control = None if held_on else attrs.get(_CONTROL)
    if not requires and control is None:
        return design
    return Design(design.names, design.active, requires, control)


def _refuse_false_ensembles(ds: xr.Dataset, layout: Layout) -> None:
    """Runs that seem to repeat a coalition may differ in a factor that was lost, or not seen."""
    if any(ds[name].attrs.get(_COUNT, 0) > layout.design.n for name in layout.markers):
        raise DesignError(
            f"only the factors {listing(layout.design.names)} have coordinates here, and there "
            "were more. Use the whole Dataset, or name the factors with factors=[...]."
        )
    for name, coord in ds.coords.items():
        suspect = coord.dims == layout.dims and coord.dtype.kind in "iuf" and name not in ds.dims
        suspect = suspect and name not in {*layout.markers, *_NEVER_FACTORS}
        suspect = suspect and not re.search("member|^ens|^reali|^rep|seed", str(name).lower())
        if suspect and 1 < len(np.unique(coord.values)) < min(coord.size, 5):
            raise DesignError(
                f"{name!r} has the levels {listing(np.unique(coord.values))}. If it is a factor, "
                "select the runs at two levels and make them False and True; if it is not, name "
                "the factors with factors=[...]."
            )
