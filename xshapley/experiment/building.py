"""The one way from answers to a result, be they exact, estimated or sampled."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Any, NamedTuple

import xarray as xr

from xshapley.cf.description import describe
from xshapley.experiment import metadata, results
from xshapley.games import check_digits


@dataclass(frozen=True)
class Answer:
    """The numbers for one field, and any attributes that they need beside the field's own.

    `dof`, the error's degrees of freedom, may be one number.
    """

    value: xr.Variable
    stderr: xr.Variable | None = None
    dof: xr.Variable | float = inf
    attrs: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Heading:
    """What the answers are: a `kind` from `results`, their labels, and how they were made."""

    kind: str
    coords: Mapping[Hashable, Any]
    call: str
    record: Mapping[str, Any]


class Outcome(NamedTuple):
    """All that `build_result` takes, for those who hand it on."""

    grid: xr.Dataset
    fields: Mapping[Hashable, xr.Variable]
    answers: Mapping[Hashable, Answer]
    heading: Heading


def _with_error(
    name: Hashable, value: xr.Variable, stderr: xr.Variable, dof: xr.Variable | float
) -> dict[Hashable, xr.Variable]:
    stderr_name, dof_name = metadata.error_names([name])
    error = value.copy(deep=False, data=stderr.data)
    error.attrs["long_name"] = f"standard error of the {value.attrs['long_name']}"
    value.attrs["ancillary_variables"] = stderr_name
    if not isinstance(dof, xr.Variable):
        error.attrs[results.ONE_DOF] = float(dof)
        return {name: value, stderr_name: error}
    error.attrs["ancillary_variables"] = dof_name
    checked_dof = xr.apply_ufunc(
        check_digits.with_check_digits,
        value,
        error,
        dof,
        dask="parallelized",
        output_dtypes=[dof.dtype],
    )
    checked_dof.attrs = {"long_name": f"degrees of freedom of {stderr_name}", "units": "1"}
    checked_dof.attrs[results.CHECK_DIGITS] = dof.dtype.name
    return {name: value, stderr_name: error, dof_name: checked_dof}


def _storable_grid(grid: xr.Dataset) -> xr.Dataset:
    grid = grid.copy()
    bounds = describe(grid).bounds
    for name, variable in grid.variables.items():
        variable.attrs = metadata.storable(variable.attrs)
        if name in bounds or name in grid.dims:
            variable.encoding = {"_FillValue": None} | variable.encoding
    return grid


def _dataset(
    grid: xr.Dataset, variables: Mapping[Hashable, xr.Variable], heading: Heading
) -> xr.Dataset:
    """These variables on the grid, each with a record of how it was made."""
    results.refuse_clashes(heading.coords, [*grid.variables, *grid.dims, *variables])
    grid = _storable_grid(grid)
    record = metadata.storable(heading.record)
    record.pop(results.CONVERGENCE, None)
    labels = [str(name) for name in heading.coords if name not in results.ANSWER_DIMENSIONS]
    for variable in variables.values():
        variable.attrs |= record
        listed = str(variable.encoding.pop("coordinates", None) or "").split()
        if kept := [name for name in listed if name in grid.coords]:
            variable.encoding["coordinates"] = " ".join(kept + labels)
    result = xr.Dataset(variables, grid.coords).assign_coords(heading.coords)
    result = result.assign({name: grid.variables[name] for name in grid.data_vars})
    if any(results.CHECK_DIGITS in variable.attrs for variable in variables.values()):
        # Here the mark outlives the arithmetic that drops a variable's attributes.
        result[results.answer_dimension(result)].attrs[results.CHECK_DIGITS] = (
            "in the degrees of freedom"
        )
    result.attrs = metadata.recorded(grid.attrs, heading.call, heading.record)
    result.encoding = {key: value for key, value in grid.encoding.items() if key == "source"}
    return result


def build_result(
    grid: xr.Dataset,
    fields: Mapping[Hashable, xr.Variable],
    answers: Mapping[Hashable, Answer],
    heading: Heading,
) -> xr.Dataset:
    """Put the answers on the grid. `fields` lend their attributes, and are not read."""
    with_errors = [name for name, answer in answers.items() if answer.stderr is not None]
    results.refuse_clashes(metadata.error_names(with_errors), [*fields, *grid.variables])
    variables: dict[Hashable, xr.Variable] = {}
    for name, answer in answers.items():
        dims = answer.value.dims
        value = metadata.difference(name, fields[name], heading.kind, dims, answer.value.data)
        value.attrs.update(answer.attrs)
        if results.is_relative(value):
            metadata.as_percent(value)
        if answer.stderr is None:
            variables[name] = value
        else:
            variables |= _with_error(name, value, answer.stderr, answer.dof)
    return _dataset(grid, variables, heading)
