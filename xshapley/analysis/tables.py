"""`table`: a result as a table, for people or for programs."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xshapley.analysis.regions import REGION
from xshapley.analysis.rounding import rounded
from xshapley.analysis.summarising import Summary, summaries
from xshapley.experiment import results
from xshapley.experiment.experiment import as_dataset
from xshapley.experiment.layout import FACTORS
from xshapley.experiment.metadata import INPUT
from xshapley.games.coalitions import Floats
from xshapley.games.errors import listing

Names = Hashable | Iterable[Hashable] | None
# Coverage from here up would print as 100%, and gets no note.
_FULL_COVERAGE = 0.9995
_TIDY_NUMBERS = ("value", "stderr", "dof", "coverage")


@dataclass(frozen=True)
class Column:
    """One variable, for the region, season or model in `label`, if any."""

    name: str
    units: str
    label: str
    values: Floats
    cells: list[str]  # the values as they are printed
    coverage: float

    @property
    def has_errors(self) -> bool:
        return any("±" in cell for cell in self.cells)

    @property
    def quantity(self) -> str:
        return f"{self.name} ({self.units})" if self.units else self.name

    @property
    def heading(self) -> str:
        return f"{self.quantity}, {self.label}" if self.label else self.quantity


@dataclass(frozen=True)
class Table:
    """What every format shows. `row_kind` is "factor" or "coalition".

    `means` say what was averaged, and how; `notes` what else a reader must know.
    """

    row_kind: str
    rows: list[str]
    columns: list[Column]
    means: list[str]
    notes: list[str]

    @property
    def has_errors(self) -> bool:
        return any(column.has_errors for column in self.columns)


def _prepared(obj: xr.Dataset | xr.DataArray, name: Names) -> tuple[xr.Dataset, list[Hashable]]:
    """The result, and the variables to show. What was selected by its label keeps that label."""
    result = as_dataset(obj)
    for dim in (FACTORS, results.COALITION, REGION, "season", "model"):
        if dim in result.coords and dim not in result.dims and not result[dim].ndim:
            result = result.expand_dims(dim)
    known = [key for key in results.value_names(result) if result[key].dtype.kind in "biuf"]
    if not known:
        raise ValueError(
            "a table has a row per factor, and nothing here does. Pass the result of "
            ".shapley.attribute(), .estimate(), .dividends() or .interactions()."
        )
    if name is None:
        return result, known
    names: list[Any] = list(name) if isinstance(name, list | tuple) else [name]
    if unknown := [key for key in names if key not in known]:
        raise ValueError(f"the result has no {listing(map(repr, unknown))}, only {listing(known)}.")
    return result, names


def _row_kind(result: xr.Dataset) -> str:
    return "factor" if results.answer_dimension(result) == FACTORS else results.COALITION


def _text(label: object) -> str:
    return label.decode(errors="replace") if isinstance(label, bytes) else str(label)


def _columns(summary: Summary, dim: Hashable) -> Iterator[Column]:
    numbers = summary.numbers
    across = [other for other in numbers["value"].dims if other != dim]
    for place in product(*(range(numbers.sizes[other]) for other in across)):
        one = numbers.isel(dict(zip(across, place, strict=True)))
        values = one["value"].values.astype(float)
        errors = one.get("stderr", xr.DataArray(0.0)).broadcast_like(one["value"]).values
        yield Column(
            name=str(summary.name),
            units=summary.units,
            label=", ".join(_text(one[other].item()) for other in across),
            values=values,
            cells=list(map(rounded, values.tolist(), errors.tolist())),
            coverage=float(one["coverage"].min()) if "coverage" in one else 1.0,
        )


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def _each_once(remarks: Mapping[Hashable, str]) -> list[str]:
    """From a remark on each variable, sentences that name theirs unless they are about all."""
    subjects: dict[str, list[Hashable]] = {}
    for name, remark in remarks.items():
        if remark:
            subjects.setdefault(remark, []).append(name)
    return [
        _sentence(remark) if len(names) == len(remarks) else f"{listing(names)}: {remark}."
        for remark, names in subjects.items()
    ]


def _notes(result: xr.Dataset, found: Sequence[Summary], columns: Sequence[Column]) -> list[str]:
    notes = _each_once({summary.name: summary.caution for summary in found})
    # Several seasons head their columns, and any of them may have been dropped since.
    season = result.attrs.get(f"{INPUT}season", "")
    if season and "," not in season:
        notes.append(f"Season: {season}.")
    partial = [
        f"{column.coverage:.1%} for {column.name}{f' ({column.label})' if column.label else ''}"
        for column in columns
        if column.coverage < _FULL_COVERAGE
    ]
    if partial:
        notes.append(f"Coverage (the share that has values): {listing(partial)}.")
    if any(column.has_errors for column in columns):
        notes.append("± is one standard error.")
    variability = result.attrs.get(results.VARIABILITY)
    if variability == results.NO_REPLICATES:
        notes.append(_sentence(variability))
    elif variability:
        notes.append(f"Internal variability: {variability}.")
    return notes


def for_people(obj: xr.Dataset | xr.DataArray, name: Names = None) -> Table:
    result, names = _prepared(obj, name)
    dim = results.answer_dimension(result)
    found = summaries(result, names, keep_axes=False)
    columns = [column for summary in found for column in _columns(summary, dim)]
    rows = [_text(label) for label in result[dim].values]
    means = _each_once({summary.name: summary.means for summary in found})
    return Table(_row_kind(result), rows, columns, means, _notes(result, found, columns))


def tidy_table(obj: xr.Dataset | xr.DataArray, name: Names = None) -> pd.DataFrame:
    result, names = _prepared(obj, name)
    dim = results.answer_dimension(result)
    found = summaries(result, names, keep_axes=True)
    axes = dict.fromkeys(axis for one in found for axis in (dim, *one.numbers["value"].dims))
    results.refuse_clashes(["variable", "units", "note", *_TIDY_NUMBERS], axes)
    frames = []
    for summary in found:
        order = [axis for axis in axes if axis in summary.numbers.dims]
        frame = summary.numbers.to_dataframe(order).reset_index()
        note = "; ".join(filter(None, (summary.means, summary.caution))) or np.nan
        frames.append(frame.assign(variable=summary.name, units=summary.units, note=note))
    whole = pd.concat(frames, ignore_index=True)
    if whole["note"].isna().all():
        del whole["note"]
    wanted = ["variable", *axes, "value", "stderr", "dof", "units", "coverage", "note"]
    whole = whole[[column for column in wanted if column in whole]]
    return whole.rename(columns={dim: _row_kind(result)})


def table(
    result: xr.Dataset | xr.DataArray, name: Names = None, *, tidy: bool = False
) -> pd.DataFrame:
    """A row per factor, and a column per variable, region, season or model: "1.32 ± 0.02".

    A value is rounded to its standard error, or else to four digits. Maps, steps and levels are
    averaged, and then no error is shown: for the error or the percentage of a mean, attribute
    ``runs.shapley.area_mean()``. The list ``.attrs["notes"]`` says what was averaged, and how.

    Parameters
    ----------
    name
        A variable, or a list of them. By default, all.
    tidy
        Give numbers, not rounded, a row each: the columns are `variable`, `factor`, any other
        dimensions, `value` and `units`, and where they apply `stderr`, `dof`, `coverage` and
        `note`. Steps and levels keep their own rows.
    """
    if tidy:
        return tidy_table(result, name)
    shown = for_people(result, name)
    frame = pd.DataFrame(
        np.array([column.cells for column in shown.columns], object).T,
        index=pd.Index(shown.rows, name=shown.row_kind),
        columns=[column.heading for column in shown.columns],
    )
    frame.attrs["notes"] = [*shown.means, *shown.notes]
    return frame
