"""The one way from answers to a result, be they exact, estimated or sampled."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Any, NamedTuple

import xarray as xr

from xshapley.experiment import metadata, results
from xshapley.games import sealing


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
    sealed = xr.apply_ufunc(
        sealing.seal, value, error, dof, dask="parallelized", output_dtypes=[dof.dtype]
    )
    sealed.attrs = {"long_name": f"degrees of freedom of {stderr_name}", "units": "1"}
    sealed.attrs[results.SEAL] = dof.dtype.name
    return {name: value, stderr_name: error, dof_name: sealed}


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
        value.attrs |= answer.attrs
        if results.is_relative(value):
            metadata.as_percent(value)
        if answer.stderr is None:
            variables[name] = value
        else:
            variables |= _with_error(name, value, answer.stderr, answer.dof)
    result = results.dataset(grid, variables, heading.coords, heading.call, heading.record)
    if any(results.SEAL in variable.attrs for variable in variables.values()):
        result[next(iter(heading.coords))].attrs[results.SEAL] = "in the degrees of freedom"
    return result
