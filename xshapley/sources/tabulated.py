"""A table with no column `path` is the experiment itself: its rows hold the runs' values."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable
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
        self.unused = _superfluous(table, unclear, certain, [self.by, MEMBER, *self.time])
        self.factors = [heading for heading in rest if heading not in (*self.unused, *self.time)]


def _mostly_switches(table: Table, heading: str) -> bool:
    """Mostly, so that a slip of the pen gets an error and does not hide a factor."""
    counts = Counter(table.column(heading).values())
    switches = sum(count for cell, count in counts.items() if levels.is_switch(cell))
    return 2 * switches >= len(table.rows)


def _superfluous(
    table: Table, unclear: list[str], factors: list[str], labels: list[str | None]
) -> list[str]:
    """Other variables and the runs' names: many-valued, and not needed to tell the rows apart."""

    def distinct(headings: list[str | None] | list[str]) -> int:
        return len(
            {tuple(row.get(h or "", "") for h in headings if h) for row in table.rows.values()}
        )

    if not factors or distinct([*factors, *labels]) < len(table.rows):
        return []
    most_levels = max(2, distinct(factors) // 2)
    return [heading for heading in unclear if distinct([heading]) > most_levels]


def _is_blank(row: dict[str, str], headings: list[str]) -> bool:
    return all(numerals.is_missing(row[heading]) for heading in headings)


def from_table(table: Table, request: Request) -> Found:
    columns = Columns(table, request)
    if columns.unused:
        warn(
            f"{table.name} has columns that are neither factors nor named in variables=, and are "
            f"left out: {listing(map(repr, columns.unused))}."
        )
    design = levels.coalitions(columns.factors, table.rows, request)
    headings = list(columns.values.values())

    groups: dict[object, list[str]] = defaultdict(list)
    for where in design.active:
        labels = manifest.labels_of(table.rows[where], columns.by)
        # With neither members nor times, rows that repeat a coalition are its members.
        is_whole_run = not (labels[1] or columns.time)
        groups[where if is_whole_run else design.variants[where], labels].append(where)

    # A row that waits for its run has no time either.
    rows = {at: table.rows[at] for at in design.active}
    rows = {
        at: row
        for at, row in rows.items()
        if not (columns.time and _is_blank(row, [*headings, *columns.time]))
    }
    used = replace(table, rows=rows)
    number = {where: index for index, where in enumerate(rows)}
    when = values.steps(used, columns.time, request.calendar) if columns.time and rows else None
    numbers = [
        values.Column(name, values.numbers(used, heading), values.split_heading(heading)[1])
        for name, heading in columns.values.items()
    ]
    has_value = ~np.isnan([column.values for column in numbers]).all(axis=0)

    made, blank = [], []
    for places in groups.values():
        experiment, member = manifest.labels_of(table.rows[places[0]], columns.by)
        run = RunSource(design.active[places[0]], [], member, experiment)
        own = {number[where]: where for where in places if where in number}
        if own:
            run.parts.append(values.dataset(numbers, when, own, table.name))
            run.parts[0].encoding["source"] = f"{places[0]} of {table.name}"  # type: ignore[union-attr]
        (made if has_value[list(own)].any() else blank).append(run)

    if blank:
        shown = listing(run.describe(design.names) for run in blank)
        warn(f"these runs have no values, and count as not made: {shown}.")
    if not (request.skip_absent or request.by):
        # A coalition's only run stays, so that answers which need it are missing, not refused.
        have = {run.active.tobytes() for run in made}
        made += [run for run in blank if run.parts and run.active.tobytes() not in have]
    return Found(design.names, made, design.requires, blank if request.skip_absent else ())
