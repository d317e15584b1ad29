"""A table with no column `path` is the experiment itself: its rows hold the runs' values."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from xshapley.games.errors import DesignError, listing, warn
from xshapley.sources import levels, manifest, numerals, values
from xshapley.sources.delimited import MEMBER, Table
from xshapley.sources.runs import Found, Request, RunSource


class Columns:
    """What each column of the table is: `values` by variable, `time`, `by`, or in `factors`."""

    def __init__(self, table: Table, request: Request) -> None:
        self.values: dict[Hashable, str] = {}
        for name in request.variables:
            if (heading := values.heading_of(name, table.columns)) is None:
                raise DesignError(
                    f"{table.name} has no column {name!r}, only {listing(table.columns, most=20)}. "
                    "Correct variables=."
                )
            self.values[name] = heading
        self.by = manifest.by_column(table.columns, request.by)
        rest = manifest.factor_columns(table.columns, self.by)
        rest = [heading for heading in rest if heading not in self.values.values()]
        leveled = {values.heading_of(name, rest) for name in request.levels}
        # These are factors only if nothing else explains them.
        unclear = [h for h in rest if h not in leveled and not _mostly_switches(table, h)]
        self.time = values.time_columns(unclear)
        unclear = [heading for heading in unclear if heading not in self.time]
        certain = [heading for heading in rest if heading not in (*unclear, *self.time)]
        labels = [heading for heading in table.columns if heading in (self.by, MEMBER, *self.time)]
        self.unused = _superfluous(table, unclear, certain, labels)
        self.factors = [heading for heading in rest if heading not in (*self.unused, *self.time)]


def _mostly_switches(table: Table, heading: str) -> bool:
    """Mostly, so that a slip of the pen gets an error and does not hide a factor."""
    counts = Counter(table.column(heading).values())
    switches = sum(count for cell, count in counts.items() if levels.is_switch(cell))
    return 2 * switches >= len(table.rows)


def _distinct_rows(table: Table, headings: Sequence[str]) -> int:
    return len({tuple(row[heading] for heading in headings) for row in table.rows.values()})


def _superfluous(
    table: Table, unclear: list[str], factors: list[str], labels: list[str]
) -> list[str]:
    """Other variables and the runs' names: many-valued, and not needed to tell the rows apart."""
    if not factors or _distinct_rows(table, [*factors, *labels]) < len(table.rows):
        return []
    # A factor of a factorial takes each of its levels in at least two coalitions.
    most_levels = max(2, _distinct_rows(table, factors) // 2)
    return [heading for heading in unclear if _distinct_rows(table, [heading]) > most_levels]


def _rows_by_run(table: Table, columns: Columns, design: levels.Coalitions) -> list[list[str]]:
    runs: dict[object, list[str]] = defaultdict(list)
    for where in design.active:
        experiment, member = manifest.labels_of(table.rows[where], columns.by)
        if member or columns.time:
            runs[design.variants[where], experiment, member].append(where)
        else:  # rows that repeat a coalition are its members
            runs[where].append(where)
    return list(runs.values())


def _filled_rows(table: Table, columns: Columns, wanted: Iterable[str]) -> Table:
    """Without the rows that wait for their run, and so have no time yet."""
    rows = {where: table.rows[where] for where in wanted}
    if columns.time:
        headings = [*columns.values.values(), *columns.time]
        rows = {
            where: row
            for where, row in rows.items()
            if not all(numerals.is_missing(row[heading]) for heading in headings)
        }
    return replace(table, rows=rows)


def _runs(
    table: Table, columns: Columns, design: levels.Coalitions, calendar: str | None
) -> tuple[list[RunSource], list[RunSource]]:
    """The runs that have some value, and those that have none."""
    filled = _filled_rows(table, columns, design.active)
    number = {where: index for index, where in enumerate(filled.rows)}
    when = values.steps(filled, columns.time, calendar) if columns.time and number else None
    numbers = [
        values.Column(name, values.numbers(filled, heading), values.split_heading(heading)[1])
        for name, heading in columns.values.items()
    ]
    has_value = np.asarray(~np.isnan([column.values for column in numbers]).all(axis=0))
    made: list[RunSource] = []
    blank: list[RunSource] = []
    for places in _rows_by_run(table, columns, design):
        first = places[0]
        experiment, member = manifest.labels_of(table.rows[first], columns.by)
        run = RunSource(design.active[first], [], member, experiment)
        if own := {number[where]: where for where in places if where in number}:
            ds = values.dataset(numbers, when, own, table.name)
            ds.encoding["source"] = f"{first} of {table.name}"
            run.parts.append(ds)
        (made if has_value[list(own)].any() else blank).append(run)
    return made, blank


def _with_units_in_headings(table: Table, request: Request) -> Table:
    """A row of units has words where the values belong, and no setting that another row has."""
    first, *others = table.rows.values()
    headings = [h for name in request.variables if (h := values.heading_of(name, table.columns))]
    words = [first[heading] for heading in headings if not numerals.is_missing(first[heading])]
    has_units = words and not any(re.match(r"\W*\d", word) for word in words)
    has_settings = any(
        levels.is_switch(cell) or any(row[name] == cell for row in others)
        for name, cell in first.items()
        if cell and name in table.columns
    )
    is_units_row = others and has_units and not has_settings
    return values.first_row_as_units(table, headings) if is_units_row else table


def from_table(table: Table, request: Request) -> Found:
    table = _with_units_in_headings(table, request)
    columns = Columns(table, request)
    design = levels.coalitions(columns.factors, table.rows, request)
    made, blank = _runs(table, columns, design, request.calendar)
    if columns.unused:
        warn(
            f"{table.name} has columns that are neither factors nor named in variables=, and are "
            f"left out: {listing(map(repr, columns.unused))}."
        )
    if blank:
        warn(f"these runs have no values: {listing(run.describe(design.names) for run in blank)}.")
    if request.skip_absent:
        return Found(design.names, made, design.requires, queued=blank)
    if not request.by:
        # A coalition's only run stays, so that the answers which need it are missing, not refused.
        held = {run.active.tobytes() for run in made}
        made += [run for run in blank if run.parts and run.active.tobytes() not in held]
    return Found(design.names, made, design.requires)
