"""A result as one variable per factor: the form that CDO, NCO and the CF checker all accept."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xshapley.cf import axes, geometry, roles
from xshapley.experiment import results
from xshapley.experiment.layout import free_name
from xshapley.experiment.metadata import DOF, STDERR

_CF_NAMES = {"latitude": "degrees_north", "longitude": "degrees_east"}


def _identifier(text: str) -> str:
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"\W+", "_", plain).strip("_")[:100] or "factor"


def _by_answer(result: xr.Dataset, dim: str) -> xr.Dataset:
    values = results.value_names(result)
    labels = [str(label) for label in result[dim].values]
    out = result.drop_dims(dim)
    variables: dict[Hashable, xr.Variable] = {}
    for name in values:
        for index, label in enumerate(labels):
            stem = free_name(f"{name}_{_identifier(label)}", [*out.variables, *variables], "_x")
            present = [suffix for suffix in ("", STDERR, DOF) if f"{name}{suffix}" in result]
            for suffix, following in zip(present, [*present[1:], None], strict=True):
                part = result.variables[f"{name}{suffix}"].isel({dim: index}).copy(deep=False)
                part.attrs["long_name"] = f"{part.attrs.get('long_name', name)}: {label}"
                part.attrs["shapley_label"] = label
                part.attrs.pop("ancillary_variables", None)
                if following:
                    part.attrs["ancillary_variables"] = stem + following
                variables[stem + suffix] = part
    return xr.Dataset(variables, out.coords, out.attrs).assign(out.data_vars)


def _with_true_positions(ds: xr.Dataset) -> xr.Dataset:
    """CF wants latitudes and longitudes beside a rotated grid's own."""
    for name in roles.field_names(ds):
        grid = geometry.horizontal(ds, name)
        if grid and grid.rotated and grid.lon is not None and geometry.rotated_pole(ds, name):
            places = geometry.true_positions(ds, name, grid)
            for (axis, units), values in zip(_CF_NAMES.items(), places, strict=True):
                coord = xr.Variable(grid.dims, values, {"standard_name": axis, "units": units})
                ds = ds.assign_coords({free_name(axis[:3], [*ds.variables, *ds.dims]): coord})
    return ds


def _mend_links(ds: xr.Dataset, variable: xr.Variable) -> None:
    """Say nothing of variables and dimensions that are not in the file."""
    for place in (variable.attrs, variable.encoding):
        for key in ("bounds", "grid_mapping", "formula_terms"):
            if key in place and any(
                name not in ds.variables for name in roles.linked(variable, key)
            ):
                del place[key]
    if absent := [k for k in roles.linked(variable, "cell_measures") if k not in ds.variables]:
        listed = str(ds.attrs.get("external_variables", "")).split()
        ds.attrs["external_variables"] = " ".join(dict.fromkeys(listed + absent))
    known = {*variable.dims, *ds.coords, "area"}
    methods = str(variable.attrs.get("cell_methods", ""))
    if not known.issuperset(re.findall(r"(\w+):", re.sub(r"\(.*?\)", "", methods))):
        variable.attrs["original_cell_methods"] = variable.attrs.pop("cell_methods")


def _name_axis(name: Hashable, variable: xr.Variable) -> None:
    for axis, units in _CF_NAMES.items():
        if axes.is_axis(name, variable, axis):
            variable.attrs = {"standard_name": axis, "units": units} | variable.attrs
    if variable.dims == (name,) and axes.holds_dates(variable):
        variable.attrs.setdefault("standard_name", "time")
    if not {"long_name", "standard_name"} & set(variable.attrs):
        variable.attrs["long_name"] = str(name)


def split_answers(result: xr.Dataset) -> xr.Dataset:
    dim = results.answer_dimension(result)
    ds = _with_true_positions(result if dim is None else _by_answer(result, dim))
    bounds = axes.bounds_names(ds)
    # Tools place a field by its `coordinates`, so latitudes must not pass for data.
    ds = ds.set_coords([k for k in ds.data_vars if k not in bounds and axes.places_cells(k, ds)])
    time = axes.time_dimension(ds)
    ds = (ds if time is None else ds.transpose(time, ...)).copy()
    declared = {axes.attribute_of(variable, "bounds") for variable in ds.variables.values()}
    for name, variable in ds.variables.items():
        _mend_links(ds, variable)
        if name in declared:
            variable.attrs = {}  # bounds take their description from their coordinate
        elif "grid_mapping_name" not in variable.attrs and "shapley_label" not in variable.attrs:
            _name_axis(name, variable)
        if variable.dtype.kind in "UOS" and not axes.holds_dates(variable):
            variable.encoding = variable.encoding | {"dtype": "S1"}
        elif variable.dtype.kind in "MO":
            variable.encoding = variable.encoding | {"dtype": np.dtype(float)}
    ds.attrs = {"title": "Factor separation by xshapley"} | ds.attrs | {"Conventions": "CF-1.11"}
    ds.encoding = {"unlimited_dims": set() if time is None else {time}}
    return ds
