"""The one way from answers to a result, be they exact, estimated or sampled."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from math import inf
from typing import Any

import xarray as xr

from xshapley.experiment import metadata, results


@dataclass(frozen=True)
class Answer:
    """The numbers for one field. `dof`, the error's degrees of freedom, may be one number."""

    value: xr.Variable
    stderr: xr.Variable | None = None
    dof: xr.Variable | float = inf


@dataclass(frozen=True)
class Heading:
    """What the answers are: a `kind` from `results`, their labels, and how they were made."""

    kind: str
    coords: Mapping[Hashable, Any]
    call: str
    record: Mapping[str, Any]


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
        if answer.stderr is None:
            variables[name] = value
        else:
            dof = answer.dof.data if isinstance(answer.dof, xr.Variable) else answer.dof
            variables |= metadata.with_error(name, value, answer.stderr.data, dof)
    return results.dataset(grid, variables, heading.coords, heading.call, heading.record)
