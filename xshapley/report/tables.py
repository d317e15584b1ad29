"""A report's tables, as rows of text: of results, and of the design."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np
import xarray as xr

from xshapley.analysis.tables import Column, for_people
from xshapley.experiment import results
from xshapley.games.coalitions import Design, as_masks, label
from xshapley.plot.lettering import common_power, typeset

# So many columns of "1.32 ± 0.02" fit across a sheet of paper.
_MOST_COLUMNS = 5
# Of coalitions, which may number thousands: all the pairs of 8 factors, and all runs of 6.
_MOST_PAIRS = 28
_MOST_RUNS = 64
_NUMBER = re.compile(r"\d[\d.]*(e[-+]?\d+)?")


@dataclass(frozen=True)
class Row:
    """A `summary` is a residual or a total."""

    name: str
    cells: Sequence[str]
    summary: bool = False


@dataclass(frozen=True)
class Block:
    """As many columns as fit side by side. A heading is a name, and what stands beneath it."""

    caption: str
    headings: list[tuple[str, str]]
    rows: list[Row]


@dataclass(frozen=True)
class ResultTable:
    row_kind: str
    blocks: list[Block]
    notes: list[str]


def _typeset(columns: list[Column]) -> list[Column]:
    """With the power of ten that a variable's numbers share in its units: no digit changes."""
    largest: dict[str, float] = {}
    for column in columns:
        size = np.abs(column.values).max(initial=0, where=np.isfinite(column.values))
        largest[column.name] = max(size, largest.get(column.name, 0))
    # Large numbers that are written out in full stay so: their last zeros are no digits.
    raised = {c.name for c in columns if any(re.search("e[-+]", cell) for cell in c.cells)}
    powers = {name: common_power(largest[name]) for name in raised}
    return [_in_power(column, powers.get(column.name, 0)) for column in columns]


def _in_power(column: Column, power: int) -> Column:
    def shifted(number: re.Match[str]) -> str:
        return f"{Decimal(number[0]).scaleb(-power):f}" if number[0] != "0" else "0"

    cells = [_NUMBER.sub(shifted, cell) for cell in column.cells] if power else column.cells
    return replace(column, cells=cells, units=typeset(column.units, power))


def _side_by_side(columns: list[Column]) -> list[list[Column]]:
    """A variable with several regions, seasons or models has a block to itself."""
    groups: dict[str, list[Column]] = {}
    for column in columns:
        groups.setdefault(column.name if column.label else "", []).append(column)
    starts = [(own, at) for own in groups.values() for at in range(0, len(own), _MOST_COLUMNS)]
    return [own[at : at + _MOST_COLUMNS] for own, at in starts]


def _strongest(columns: list[Column]) -> list[int]:
    """The rows that come nearest to the largest value of some column, in their own order."""
    sizes = np.abs(np.nan_to_num([column.values for column in columns]))
    shares = sizes / np.maximum(sizes.max(axis=1, keepdims=True), np.finfo(float).tiny)
    return sorted(np.argsort(-shares.max(axis=0), kind="stable")[:_MOST_PAIRS].tolist())


def result_table(result: xr.Dataset, names: Sequence[Hashable]) -> ResultTable:
    table = for_people(result, list(names))
    kinds = results.entry_kinds(result[results.answer_dimension(result)])
    shown, notes = list(range(len(table.rows))), [*table.means, *table.notes]
    if results.COALITION in result.dims and len(shown) > _MOST_PAIRS:
        shown = _strongest(table.columns)
        notes.insert(0, f"These are the {len(shown)} largest of {len(table.rows)}.")
    blocks = []
    for columns in _side_by_side(_typeset(table.columns)):
        rows = [
            Row(table.rows[at], [c.cells[at] for c in columns], kinds[at] != results.FACTOR)
            for at in shown
        ]
        first = columns[0]
        if first.label:
            caption = f"{first.name} ({first.units})" if first.units else first.name
            blocks.append(Block(caption, [(c.label, "") for c in columns], rows))
        else:
            blocks.append(Block("", [(c.name, c.units) for c in columns], rows))
    return ResultTable(table.row_kind, blocks, notes)


@dataclass(frozen=True)
class Combination:
    """Which factors are `on`, and how many runs each model has of it."""

    name: str
    on: list[bool]
    runs: list[str]


@dataclass(frozen=True)
class DesignGrid:
    factors: Sequence[str]
    models: list[str]
    rows: list[Combination]
    not_shown: int


def design_grid(whole: Design, each: Mapping[str, Design]) -> DesignGrid:
    counts = [Counter(as_masks(design.active)) for design in each.values()]
    coalitions = whole.coalitions
    if len(coalitions) > _MOST_RUNS:
        coalitions = np.concatenate([coalitions[: _MOST_RUNS - 1], coalitions[-1:]])
    rows = []
    for row, mask in zip(coalitions, as_masks(coalitions), strict=True):
        is_implied = whole.control == "zero" and not mask
        runs = ["\N{EN DASH}" if is_implied else str(own[mask]) for own in counts]
        rows.append(Combination(label(whole.names, row), row.tolist(), runs))
    return DesignGrid(whole.names, list(each), rows, len(whole) - len(rows))
