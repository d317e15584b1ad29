"""Put answers back on the input's grid as a Dataset; and find one's way around such a result."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xshapley.cf import axes
from xshapley.experiment import metadata
from xshapley.experiment.layout import FACTORS
from xshapley.games.coalitions import Bools, Names, labels
from xshapley.games.errors import DesignError, listing

COALITION = "coalition"
CONTRIBUTION = "contribution to the change in"
DIVIDEND = "dividend of the change in"
INTERACTION = "pairwise interaction index of the change in"
CONVERGENCE = "shapley_convergence"
VARIABILITY = "shapley_variability"
NO_REPLICATES = "the error bars leave out internal variability: no run has replicates"
# On the answers' coordinate, where it outlives any reduction: how many of them make up the total.
_PARTS = "shapley_parts"


def factor_coords(names: Names, complete: bool = True) -> dict[Hashable, Any]:
    attrs = {"long_name": "factor", _PARTS: len(names) * complete}
    return {FACTORS: (FACTORS, np.array(names), attrs)}


def coalition_coords(names: Names, rows: Bools, complete: bool) -> dict[Hashable, Any]:
    attrs = {"long_name": "coalition", _PARTS: len(rows) * complete}
    order = {"long_name": "number of factors in the coalition"}
    return {
        COALITION: (COALITION, labels(names, rows), attrs),
        "order": (COALITION, rows.sum(1, dtype="int32"), order),
    }


def refuse_clashes(names: Iterable[Hashable], taken: Iterable[Hashable]) -> None:
    if clashing := sorted(map(str, set(names) & set(taken))):
        raise DesignError(
            f"the result needs the name {listing(clashing)}, which the input uses. "
            "Rename or drop that in the input."
        )


def dataset(
    grid: xr.Dataset,
    variables: Mapping[Hashable, xr.Variable],
    coords: Mapping[Hashable, Any],
    call: str,
    record: Mapping[str, Any],
) -> xr.Dataset:
    """These variables on the grid, with a record of how they were made."""
    refuse_clashes(coords, [*grid.variables, *grid.dims, *variables])
    grid = grid.copy()
    bounds = axes.bounds_names(grid)
    for name, variable in grid.variables.items():
        variable.attrs = metadata.storable(variable.attrs)
        if name in bounds or name in grid.dims:
            variable.encoding = {"_FillValue": None} | variable.encoding
    short = metadata.storable({key: record[key] for key in record if key != CONVERGENCE})
    for variable in variables.values():
        variable.attrs |= short
        listed = str(variable.encoding.pop("coordinates", None) or "").split()
        if kept := [name for name in listed if name in grid.coords]:
            variable.encoding["coordinates"] = " ".join(kept + ["order"] * ("order" in coords))
    result = xr.Dataset(variables, grid.coords).assign_coords(coords)
    result = result.assign({name: grid.variables[name] for name in grid.data_vars})
    result.attrs = metadata.recorded(grid.attrs, call, record)
    result.encoding = {key: value for key, value in grid.encoding.items() if key == "source"}
    return result


def answer_dimension(obj: xr.Dataset | xr.DataArray) -> str | None:
    return next((dim for dim in (FACTORS, COALITION) if dim in obj.dims), None)


def sums_to_total(coord: xr.DataArray) -> bool:
    return bool(coord.attrs.get(_PARTS, coord.size) == coord.size)


def value_names(result: xr.Dataset) -> list[Hashable]:
    """The variables that hold answers, as opposed to their errors, or the grid."""
    dim = answer_dimension(result)
    errors = set(metadata.error_names(result.data_vars))
    return [k for k, v in result.data_vars.items() if dim in v.dims and k not in errors]
