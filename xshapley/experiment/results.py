"""The labels and marks of a result, and how to find one's way around it."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xshapley.experiment import metadata
from xshapley.experiment.layout import FACTORS
from xshapley.games.coalitions import Bools, Names, labels
from xshapley.games.errors import DesignError, listing

Result = TypeVar("Result", xr.Dataset, xr.DataArray)

COALITION = "coalition"
ANSWER_DIMENSIONS = (FACTORS, COALITION)
CHANGE = "change in"
CONTRIBUTION = "contribution to the change in"
DIVIDEND = "dividend of the change in"
INTERACTION = "pairwise interaction index of the change in"
CONVERGENCE = "shapley_convergence"
ORDER = "shapley_order"
VARIABILITY = "shapley_variability"
NO_REPLICATES = "the error bars leave out internal variability: no run has replicates"
# On the answers' coordinate, where it outlives any reduction: how many of them make up the total.
_PARTS = "shapley_parts"
# There too: which of its labels are no factors. A factor may itself be called "total".
_SUMMARIES = "shapley_summaries"
FACTOR, RESIDUAL, TOTAL = "factor", "residual", "total"
# On a variable that is in percent of the all-off run.
RELATIVE = "shapley_relative"
# On an error that has no variable of degrees of freedom: the one number that stands for them.
ONE_DOF = "shapley_dof"
# On degrees of freedom that carry check digits (`games.check_digits`): the type that holds those.
CHECK_DIGITS = "shapley_check_digits"


def factor_coords(
    names: Names, complete: bool = True, *, residual: bool = False, total: bool = False
) -> dict[Hashable, Any]:
    """The factors, then any residual and total. `complete`: the factors alone make the total."""
    summaries = [label for label, wanted in ((RESIDUAL, residual), (TOTAL, total)) if wanted]
    if clashing := [label for label in summaries if label in names]:
        raise DesignError(
            f"a factor is called {clashing[0]!r}, and {clashing[0]}=True needs that label. "
            "Rename the factor."
        )
    attrs: dict[str, Any] = {"long_name": "factor", _PARTS: len(names) if complete else 0}
    if residual:
        attrs[_PARTS] = len(names) + 1
    if summaries:
        attrs[_SUMMARIES] = " ".join(summaries)
    return {FACTORS: (FACTORS, np.array([*names, *summaries]), attrs)}


def coalition_coords(names: Names, rows: Bools, complete: bool) -> dict[Hashable, Any]:
    attrs = {"long_name": "coalition", _PARTS: len(rows) if complete else 0}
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


def answer_dimension(obj: xr.Dataset | xr.DataArray) -> str | None:
    return next((dim for dim in ANSWER_DIMENSIONS if dim in obj.dims), None)


def entry_kinds(coord: xr.DataArray) -> NDArray[np.str_]:
    """FACTOR, RESIDUAL or TOTAL for each label along the answers. A coalition is a FACTOR."""
    if _PARTS in coord.attrs:
        summaries = str(coord.attrs.get(_SUMMARIES, "")).split()
    else:
        summaries = [RESIDUAL, TOTAL]  # The attributes were lost, so go by the labels.
    labels = np.atleast_1d(coord.values).tolist()
    return np.array([label if label in summaries else FACTOR for label in labels], str)


def total_entry(result: Result) -> Result | None:
    """What ``total=True`` added, with its own error and no `factors` dimension; or None."""
    dim = answer_dimension(result)
    if dim is None:
        return None
    places = np.flatnonzero(entry_kinds(result[dim]) == TOTAL)
    return result.isel({dim: places[0]}, drop=True) if places.size else None


def sums_to_total(coord: xr.DataArray) -> bool:
    """Whether the entries, leaving out any that is the total, add up to the total change."""
    parts = int((entry_kinds(coord) != TOTAL).sum())
    return bool(coord.attrs.get(_PARTS, parts) == parts)


def is_relative(values: xr.DataArray | xr.Variable) -> bool:
    """Whether these are percentages of all-off. Their mean would be a mean of ratios: take none."""
    return RELATIVE in values.attrs


def value_names(result: xr.Dataset) -> list[Hashable]:
    """The variables that hold answers, as opposed to their errors, or the grid."""
    dim = answer_dimension(result)
    errors = set(metadata.error_names(result.data_vars))
    return [k for k, v in result.data_vars.items() if dim in v.dims and k not in errors]
