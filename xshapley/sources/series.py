"""A run that is a CSV file or a DataFrame: a row per year or date, a column per variable."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Hashable
from pathlib import Path

import numpy as np
import pandas as pd

from xshapley.experiment.experiment import UNNAMED
from xshapley.games.errors import DesignError, listing, warn
from xshapley.sources import dates, delimited, manifest, numerals, values
from xshapley.sources.delimited import INDEX, Table
from xshapley.sources.runs import Piece, Request

# A workbook is among them so that it gets the right advice.
SUFFIXES = {".csv", ".tsv", ".tab", ".txt", ".dat", ".xls", ".xlsx", ".ods"}
_MEAN = re.compile(r"mean|average|avg", re.I)


def _is_when(cell: str) -> bool:
    return dates.is_date(cell) or dates.look_like_years([cell])


def _is_title(cells: list[str], below: list[str]) -> bool:
    """As "Means, year" is above "year, tas, pr"; unlike a header above a row of units."""
    return len(below) != len(cells) and bool(values.time_columns(below))


def _is_header(cells: list[str], below: list[str]) -> bool:
    if numerals.is_number(cells[0]) or _is_when(cells[0]):
        return False
    if values.time_columns(cells):
        return not _is_title(cells, below)
    return bool(below) and _is_when(below[0]) and len(below) <= len(cells)


def _time_columns(table: Table) -> list[str]:
    if named := values.time_columns(table.columns):
        return named
    first = next(iter(next(iter(table.rows.values()))))
    cells = table.column(first).values()
    if dates.look_like_years(cells):
        years = np.unique(values.numbers(table, first))
        if len(years) > 1 and (np.diff(years) == 1).all():
            return [first]
    elif all(dates.is_date(cell) and not numerals.is_number(cell) for cell in cells):
        return [first]
    raise DesignError(f"{table.name} has no column of years or dates. Call it `year` or `date`.")


def _variable_columns(table: Table, headings: list[str], request: Request) -> list[values.Column]:
    """Every column of numbers, since `preprocess` may need more than `variables` names."""
    asked = {values.heading_of(name, headings): name for name in request.variables}
    uses = Counter(values.split_heading(heading)[0] for heading in headings)
    columns = []
    for heading in headings:
        name, units = values.split_heading(heading)
        if uses[name] > 1:  # as in "ERF (aerosol)" and "ERF (total)": those are no units
            name, units = heading, None
        cells = [cell for cell in table.column(heading).values() if not numerals.is_missing(cell)]
        if heading not in asked:
            if request.variables and not all(map(numerals.is_number, cells)):
                continue
            if cells and not any(map(numerals.is_number, cells)):
                warn(f"the column {heading!r} of {table.name} holds text, and is left out.")
                continue
        columns.append(
            values.Column(asked.get(heading, name), values.numbers(table, heading), units)
        )
    return columns


def _by_member(
    table: Table, headings: list[str], request: Request
) -> dict[str | None, list[values.Column]]:
    """The columns of each member; of None, if they are variables and not members."""
    members = values.member_columns(headings)
    variables: set[Hashable] = {variable for variable, _ in members.values()}
    asks_for_a_column = any(
        name not in variables and values.heading_of(name, headings) for name in request.variables
    )
    if not members or asks_for_a_column:
        return {None: _variable_columns(table, headings, request)}
    others = [h for h in headings if h not in members and not _MEAN.search(h)]
    if others and not request.variables:
        warn(
            f"the columns of {table.name} are members, but for {listing(map(repr, others))}. "
            "Those are left out; to open one, name it in variables=."
        )
    columns: dict[str | None, list[values.Column]] = defaultdict(list)
    for heading, (variable, member) in members.items():
        numbers = values.numbers(table, heading)
        if not np.isnan(numbers).all():  # an experiment with fewer members leaves a column blank
            units = values.split_heading(heading)[1]
            columns[member].append(values.Column(variable, numbers, units))
    return columns


def _with_units_in_headings(table: Table) -> Table:
    """A row of units may stand under the header: one with no number and no date."""
    first, *others = table.rows.values()
    if not others or any(numerals.is_number(c) or dates.is_date(c) for c in first.values()):
        return table
    return values.first_row_as_units(table, table.columns)


def _pieces(table: Table, request: Request) -> list[Piece]:
    if not table.rows:
        raise DesignError(f"{table.name} has a header, but no rows.")
    table = _with_units_in_headings(table)
    timed = _time_columns(table)
    when = values.steps(table, timed, request.calendar)
    by = manifest.by_column(table.columns, request.by)
    apart = {*timed, *values.time_columns([h for h in table.columns if h not in timed]), by}
    headings = [h for h in table.columns if h not in apart and manifest.is_factor(h)]
    groups: dict[tuple[str | None, str | None], dict[int, str]] = defaultdict(dict)
    for number, (where, row) in enumerate(table.rows.items()):
        groups[manifest.labels_of(row, by)][number] = where
    pieces = []
    for column_member, columns in _by_member(table, headings, request).items():
        for (experiment, member), rows in groups.items():
            if columns:
                ds = values.dataset(columns, when, rows, table.name)
                pieces.append(Piece(ds, experiment, column_member or member))
    if not pieces:
        raise DesignError(f"{table.name} has no column of numbers beside its times.")
    return pieces


def from_file(path: Path, request: Request) -> list[Piece]:
    """A piece for each member that the file holds."""
    table = delimited.parse(delimited.decode(path), str(path), _is_header)
    if table is None:
        raise DesignError(
            f"{path} has no header with a column `year` or `date` and a column per variable, as "
            "in year,tas,pr."
        )
    return _pieces(table, request)


def from_frame(frame: pd.DataFrame | pd.Series, request: Request) -> list[Piece]:
    if isinstance(frame, pd.Series):
        frame = frame.to_frame(frame.name or UNNAMED)
    if any(frame.index.names):
        frame = frame.reset_index()
    elif not values.time_columns([str(name) for name in frame.columns]):
        frame = frame.reset_index(names=INDEX)
    return _pieces(delimited.from_frame(frame), request)
