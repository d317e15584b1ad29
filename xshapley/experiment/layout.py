"""Read which factors are on in each run, from any of the accepted layouts; write the standard."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xshapley.experiment import guessing, remembering
from xshapley.experiment.guessing import HOW_TO_MARK, as_switches
from xshapley.games.coalitions import Bools, Design, Names, Requires, as_row, factor_names, keys
from xshapley.games.errors import DesignError, listing

FACTORS = "factors"
# On each per-factor coordinate: the factor's name, which the coordinate's own cannot always be.
TAG = "shapley_factor"
_COUNT = "shapley_factor_count"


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
    baseline_years: int = 0,
) -> xr.Dataset:
    """Give runs that lie along `dim` the standard layout's coordinates.

    The runs remember the keywords, which are those of `Design`. Each factor's coordinate holds
    them too, since selecting one variable drops `factors`.
    """
    remembered = remembering.to_remember(ds, requires, control, baseline_years)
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
    tables = {k: as_switches(pairs[k].transpose(..., FACTORS)) for k in names}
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
    table = as_switches(xr.Variable(("run", "factor"), np.array(rows)))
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
            raise DesignError(
                f"the factor {name!r} must vary along exactly one dimension. {HOW_TO_MARK}"
            )
        if (values := as_switches(variable)) is None:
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


def _factor_variables(ds: xr.Dataset) -> list[Hashable]:
    if (exists := remembering.presence(ds)) is not None:
        ds = ds.drop_vars([exists.name])
    tagged = _tagged(ds)
    if not tagged:
        return guessing.factor_variables(ds)
    # A boolean that the user has added along the same runs is a further factor.
    booleans, _ = guessing.candidates(ds)
    return tagged + [n for n in booleans if n not in tagged and ds[n].dims == ds[tagged[0]].dims]


def _refuse_false_ensembles(ds: xr.Dataset, layout: Layout) -> None:
    """Runs that seem to repeat a coalition may differ in a factor that was lost, or not seen."""
    if any(ds[name].attrs.get(_COUNT, 0) > layout.design.n for name in layout.markers):
        raise DesignError(
            f"only the factors {listing(layout.design.names)} have coordinates here, and there "
            "were more. Use the whole Dataset, or name the factors with factors=[...]."
        )
    guessing.refuse_unseen_settings(ds, layout.dims, layout.markers)


def _refuse_hidden_factors(ds: xr.Dataset, layout: Layout) -> None:
    """Runs that differ in a factor which was left out must not pass for members of an ensemble."""
    known = {column.tobytes() for column in layout.design.active.T}
    for name in _tagged(ds):
        column = ds.variables[name]
        if column.dims != layout.dims or (values := as_switches(column)) is None:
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


def _with_memory(ds: xr.Dataset, design: Design) -> Design:
    columns = [ds.variables[name] for name in _tagged(ds)]
    attrs: dict[Hashable, Any] = {}
    for holder in [*columns, ds.variables.get(FACTORS)]:
        attrs |= {} if holder is None else holder.attrs
    remembering.warn_of_mixed_models(ds, attrs)
    others_on = any(c.attrs[TAG] not in design.names and c.values.all() for c in columns)
    return remembering.recalled(design, attrs, others_on)


def read_layout(ds: xr.Dataset, factors: Iterable[str] | None = None) -> Layout:
    names = chosen_factors(factors)
    if layout := _from_table(ds):
        layout = layout if names is None else _select(layout, names)
    elif layout := _from_tuples(ds, names):
        pass
    elif names is None:
        layout = _from_columns(ds, _factor_variables(ds))
        if len(layout.design) < len(layout.design.active):
            _refuse_false_ensembles(ds, layout)
    else:
        known = {str(k): k for k in ds.variables} | {ds[k].attrs[TAG]: k for k in _tagged(ds)}
        if unknown := [name for name in names if name not in known]:
            raise DesignError(
                f"no coordinate is called {listing(map(repr, unknown))}. {HOW_TO_MARK}"
            )
        layout = _from_columns(ds, [known[name] for name in names])
    _refuse_hidden_factors(ds, layout)
    return Layout(_with_memory(ds, layout.design), layout.dims, layout.markers)
