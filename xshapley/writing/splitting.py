"""A result as one variable per factor: the form that CDO, NCO and the CF checker all accept."""

from __future__ import annotations

import json
import re
import unicodedata
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xshapley.cf.attributes import attribute_of, holds_dates, linked
from xshapley.cf.cells import Cells
from xshapley.cf.description import Description, describe
from xshapley.experiment import results
from xshapley.experiment.layout import free_name
from xshapley.experiment.metadata import DOF, STDERR, storable

# On each piece: its factor, and the variable that it came from. On the file: the factors' axis.
LABEL, WHOLE_NAME, RECORD = "shapley_label", "shapley_variable", "shapley_split"
_CF_UNITS = {"latitude": "degrees_north", "longitude": "degrees_east"}
# Besides dimensions and coordinates, CF 7.3.4 lets a cell method name an axis by its standard name.
_STANDARD_AXES = {"area", "area_type", "region", "realization", "latitude", "longitude"}
_STANDARD_AXES |= {"grid_latitude", "grid_longitude"}
_STANDARD_AXES |= {"projection_x_coordinate", "projection_y_coordinate"}
_STANDARD_AXES |= {"depth", "height", "altitude", "model_level_number"}
_STANDARD_AXES |= {"air_pressure", "sea_water_pressure"}
_STANDARD_AXES |= {"time", "forecast_period", "forecast_reference_time"}
# netCDF allows 256 bytes, and the field's name and a suffix need room too.
_LONGEST_LABEL = 100


def identifier(text: str) -> str:
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"\W+", "_", plain).strip("_")[:_LONGEST_LABEL] or "factor"


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _by_answer(result: xr.Dataset, dim: str) -> xr.Dataset:
    values = results.value_names(result)
    labels = [str(label) for label in result[dim].values]
    out = result.drop_dims(dim)
    variables: dict[Hashable, xr.Variable] = {}
    for name in values:
        for index, label in enumerate(labels):
            stem = free_name(f"{name}_{identifier(label)}", [*out.variables, *variables], "_x")
            present = [suffix for suffix in ("", STDERR, DOF) if f"{name}{suffix}" in result]
            for suffix, following in zip(present, [*present[1:], None], strict=True):
                part = result.variables[f"{name}{suffix}"].isel({dim: index}).copy(deep=False)
                part.attrs["long_name"] = f"{part.attrs.get('long_name', name)}: {label}"
                part.attrs |= {LABEL: label, WHOLE_NAME: f"{name}{suffix}"}
                part.attrs.pop("ancillary_variables", None)
                if following:
                    part.attrs["ancillary_variables"] = stem + following
                variables[stem + suffix] = part
    along = {name: result[name] for name in result.coords if result[name].dims == (dim,)}
    coords = {k: {"data": v.values, "attrs": storable(v.attrs)} for k, v in along.items()}
    record = json.dumps({"dim": dim, "coords": coords}, default=_plain, ensure_ascii=False)
    return xr.Dataset(variables, out.coords, out.attrs | {RECORD: record}).assign(out.data_vars)


def _positions(ds: xr.Dataset, cells: Cells) -> dict[Hashable, xr.Variable]:
    """What places these cells. CF wants latitudes and longitudes beside a rotated grid's own."""
    own = {name: ds.variables[name] for name in (cells.lat, cells.lon) if name is not None}
    if not cells.rotated or cells.lon is None or cells.pole is None:
        return own
    for (axis, units), values in zip(_CF_UNITS.items(), cells.positions, strict=True):
        name = free_name(axis[:3], [*ds.variables, *ds.dims])
        own[name] = xr.Variable(cells.dims, values, {"standard_name": axis, "units": units})
    return own


def _with_positions(description: Description) -> xr.Dataset:
    """Tools place a field by its `coordinates`, so its positions must be listed there."""
    ds = description.ds.copy()
    known: dict[Hashable, list[Hashable]] = {}
    for name in description.fields:
        cells = description.cells(name)
        if cells is None:
            continue
        grid = (cells.lat, cells.lon, str(cells.pole))
        if grid not in known:
            positions = _positions(ds, cells)
            ds = ds.assign_coords({k: v for k, v in positions.items() if k not in ds.coords})
            known[grid] = [key for key in positions if key not in ds.dims]
        field = ds.variables[name]
        # A field that lists none is given all that fit by xarray.
        if listed := linked(field, "coordinates"):
            names = dict.fromkeys(map(str, (*listed, *known[grid])))
            field.attrs.pop("coordinates", None)
            field.encoding["coordinates"] = " ".join(names)
    return ds


def _mend_links(ds: xr.Dataset, variable: xr.Variable) -> None:
    """Say nothing of variables and dimensions that are not in the file."""
    for key in ("bounds", "climatology", "grid_mapping", "formula_terms"):
        if any(name not in ds.variables for name in linked(variable, key)):
            variable.attrs.pop(key, None)
            variable.encoding.pop(key, None)
    if absent := [k for k in linked(variable, "cell_measures") if k not in ds.variables]:
        listed = str(ds.attrs.get("external_variables", "")).split()
        ds.attrs["external_variables"] = " ".join(dict.fromkeys(listed + absent))
    known = {*variable.dims, *ds.coords, *_STANDARD_AXES}
    known |= {ds.variables[name].attrs.get("standard_name") for name in ds.coords}
    methods = re.sub(r"\(.*?\)", "", str(variable.attrs.get("cell_methods", "")))
    if not known.issuperset(re.findall(r"(\w+):", methods)):
        variable.attrs["original_cell_methods"] = variable.attrs.pop("cell_methods")


def _name_axis(name: Hashable, variable: xr.Variable, axis: str | None) -> None:
    if axis in _CF_UNITS:
        variable.attrs = {"standard_name": axis, "units": _CF_UNITS[axis]} | variable.attrs
    if variable.dims == (name,) and holds_dates(variable):
        variable.attrs.setdefault("standard_name", "time")
    if not {"long_name", "standard_name"} & set(variable.attrs):
        variable.attrs["long_name"] = str(name)


def split_answers(result: xr.Dataset) -> xr.Dataset:
    dim = results.answer_dimension(result)
    description = describe(result, apart=[dim] if dim else [])
    ds = _with_positions(description)
    if dim is not None:
        ds = _by_answer(ds, dim)
    time = description.time_dim
    if time is not None:
        ds = ds.transpose(time, ...)
    ds = ds.copy()
    declared = {attribute_of(variable, "bounds") for variable in ds.variables.values()}
    for name, variable in ds.variables.items():
        _mend_links(ds, variable)
        if name in declared:
            variable.attrs = {}  # bounds take their description from their coordinate
        elif "grid_mapping_name" not in variable.attrs and LABEL not in variable.attrs:
            _name_axis(name, variable, description.axis(name))
        if variable.dtype.kind in "UOS" and not holds_dates(variable):
            variable.encoding = variable.encoding | {"dtype": "S1"}
        elif variable.dtype.kind in "MO":
            variable.encoding = variable.encoding | {"dtype": np.dtype(float)}
    ds.attrs = {"title": "Factor separation by xshapley"} | ds.attrs | {"Conventions": "CF-1.11"}
    ds.encoding = {"unlimited_dims": set() if time is None else {time}}
    return ds
