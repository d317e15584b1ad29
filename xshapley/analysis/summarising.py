"""Reduce a result to the numbers of a table, and say in words whatever that took."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import xarray as xr

from xshapley.analysis.area_means import kind_without_mean
from xshapley.analysis.common_cells import common_means
from xshapley.analysis.coverage import AREAS, COVERAGE, UNWEIGHTED
from xshapley.analysis.regions import REGION, cell_weights
from xshapley.cf.description import Description, describe
from xshapley.experiment import results
from xshapley.experiment.computing import computed_together
from xshapley.experiment.error_bars import AlteredError, error_bars_of
from xshapley.experiment.metadata import STDERR, error_names
from xshapley.games.errors import listing, warn

# These are never averaged over, even where their labels are numbers.
_COLUMNS = (REGION, "season", "model")
_WHOLE = "shapley_whole"
_NO_ERRORS = (
    "no errors are shown, since a mean of errors is not the error of a mean. For those, average "
    "the runs first, {way}"
)

Numbers = dict[str, xr.Variable]


class NoMeanError(ValueError):
    """The values would have to be averaged, and their mean would mean nothing."""


@dataclass(frozen=True)
class Summary:
    """One variable: `numbers` has `value`, and perhaps `stderr`, `dof` and `coverage`.

    `means` says in words what was averaged, and `caution` what was lost by it. Either may be empty.
    """

    name: Hashable
    units: str
    numbers: xr.Dataset
    means: str
    caution: str


def _is_column(description: Description, dim: Hashable) -> bool:
    labels = description.ds.variables.get(dim)
    if labels is None or dim == description.time_dim:
        return False
    return dim in _COLUMNS or labels.dtype.kind in "SUOT"


def _refuse_mean(field: xr.DataArray, dims: Sequence[Hashable], way: str) -> None:
    if kind := kind_without_mean(field):
        raise NoMeanError(
            f"a table of {field.name} would need a mean over {listing(dims)}, and a mean of "
            f"{kind}s is not the {kind} of the mean. Average the runs first, {way}."
        )


def _mean(
    description: Description, name: Hashable, cells: xr.Variable | None, others: list[Hashable]
) -> Numbers:
    """The mean over `cells` and `others` where every entry has a value, and the share that is."""
    field, dim = description.ds.variables[name], results.answer_dimension(description.ds)
    if cells is None:
        means, covered = field, xr.Variable((), 1.0)
    else:
        whole = cells.set_dims((*cells.dims, _WHOLE))
        means, covered = (part.squeeze(_WHOLE) for part in common_means(field, whole, [dim]))
    covered = covered * means.notnull().all(dim)
    lengths = xr.Variable((), 1.0)
    if description.time is not None and description.time.dim in others:
        lengths = xr.Variable([description.time.dim], description.time.weights)
    lengths = lengths.set_dims(dict(covered.sizes))
    weights = covered * lengths
    total = weights.sum(others)
    mean = (means.fillna(0) * weights).sum(others) / total.where(total > 0)
    return {"value": mean, "coverage": total / lengths.sum(others)}


def _how_averaged(
    description: Description, name: Hashable, cells: xr.Variable | None, others: list[Hashable]
) -> str:
    """In words, the means that were taken: of the runs beforehand, and here. Empty if none were."""
    result, time = description.ds, description.time
    weighted, unweighted = "weighted by area", "unweighted (the areas are not known)"
    parts = []
    if (coverage := result.variables.get(f"{name}{COVERAGE}")) is not None:
        place = "each region" if REGION in result.coords else "the cells"
        is_weighted = coverage.attrs.get(AREAS) != UNWEIGHTED
        parts.append(f"{place}, {weighted if is_weighted else unweighted}")
    if cells is not None and cells.size > 1:
        parts.append(f"the cells, {weighted if description.areas(name) else unweighted}")
    if time is not None and time.dim in others and time.calendar is not None:
        parts.append(f"{time.dim}, weighted by the lengths of its steps")
        others = [dim for dim in others if dim != time.dim]
    if others:
        parts.append(f"{listing(others)}, unweighted")
    return f"means over {'; and over '.join(parts)}" if parts else ""


def _way_to_average(
    description: Description, cells: xr.Variable | None, others: list[Hashable]
) -> str:
    """How the user can take these means of the runs."""
    ways = [] if cells is None else ["with .shapley.area_mean()"]
    if description.time_dim in others:
        ways.append('with time="mean"')
    if rest := [dim for dim in others if dim != description.time_dim]:
        ways.append(f"over {listing(rest)}")
    return " and ".join(ways)


def _as_they_are(result: xr.Dataset, name: Hashable, single: list[Hashable]) -> Numbers:
    """The values and their errors, without the `single` dimensions, whose length is one."""
    numbers = {"value": result.variables[name]}
    if (bars := error_bars_of(result, name)) is not None:
        # The last digits of the degrees of freedom are only a check.
        numbers |= {"stderr": bars.stderr, "dof": bars.dof.astype(float).round(2)}
    first = dict.fromkeys(single, 0)
    return {key: each.isel(first, missing_dims="ignore") for key, each in numbers.items()}


def _dims_to_average(
    description: Description, spare: list[Hashable], keep_axes: bool
) -> list[Hashable]:
    """Of a variable's dimensions beside its entries and cells."""
    if keep_axes:
        axes = (*description.ds.coords, description.time_dim)
        return [dim for dim in spare if dim not in axes]
    return [dim for dim in spare if not _is_column(description, dim)]


def _summary(description: Description, name: Hashable, keep_axes: bool) -> Summary:
    result, field = description.ds, description.ds[name]
    cells = cell_weights(description, name)
    cell_dims = () if cells is None else cells.dims
    spare = [dim for dim in field.dims if dim not in (results.answer_dimension(result), *cell_dims)]
    others = _dims_to_average(description, spare, keep_axes)
    averaged = [*others, *cell_dims]
    several = [dim for dim in others if field.sizes[dim] > 1]

    caution = ""
    if all(field.sizes[dim] == 1 for dim in averaged):
        numbers = _as_they_are(result, name, averaged)
    else:
        way = _way_to_average(description, cells, several)
        _refuse_mean(field, [*several, *cell_dims], way)
        numbers = _mean(description, name, cells, others)
        if f"{name}{STDERR}" in result:
            caution = _NO_ERRORS.format(way=way)
    if (coverage := result.variables.get(f"{name}{COVERAGE}")) is not None:
        least = coverage.min([dim for dim in coverage.dims if dim in averaged])
        numbers["coverage"] = least * numbers.get("coverage", 1)

    labels = {dim: result.variables[dim] for dim in numbers["value"].dims if dim in result.coords}
    return Summary(
        name=name,
        units=str(field.attrs.get("units", "")),
        numbers=xr.Dataset(numbers, labels),
        means=_how_averaged(description, name, cells, several),
        caution=caution,
    )


def summaries(result: xr.Dataset, names: Sequence[Hashable], keep_axes: bool) -> list[Summary]:
    """Computed, in one pass. Cells are averaged; steps and levels too, unless `keep_axes`."""
    description = describe(result, apart=[results.answer_dimension(result)], asked_for=names)
    try:
        lazy = [_summary(description, name, keep_axes) for name in names]
        computed = computed_together(summary.numbers for summary in lazy)
    except AlteredError as error:
        warn(f"the table shows no errors: {error}")
        return summaries(result.drop_vars(error_names(names), errors="ignore"), names, keep_axes)
    return [
        replace(summary, numbers=numbers) for summary, numbers in zip(lazy, computed, strict=True)
    ]
