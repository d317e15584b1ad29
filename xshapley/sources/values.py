"""The numbers in a table as Datasets: which columns are time, variables and members."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xshapley.experiment.experiment import UNNAMED
from xshapley.games.coalitions import Floats
from xshapley.games.errors import DesignError
from xshapley.sources import dates, numerals
from xshapley.sources.delimited import Table

_WITH_UNITS = re.compile(r"(?P<name>.+?)\s*(\((?P<round>.+)\)|\[(?P<square>.+)\])")
_MEMBER = re.compile(
    r"((?P<variable>.+?)[ _.-])??"
    r"(?P<member>r\d+i\d+p\d+(f\d+)?|(ensemble[ _-])?(member|mem|ens|run|reali[sz]ation)[ _-]?\d+)",
    re.I,
)
_BARE_MEMBER = re.compile(r"r(\d+)", re.I)
# Rows of years that lie closer than this are not years: "1.850" may have been meant as 1850.
_HALF_A_DAY = 0.5 / 365


def split_heading(heading: str) -> tuple[str, str | None]:
    """A column's name and units.

    >>> split_heading("pr (kg/(m2 s))"), split_heading("tas [K]"), split_heading("tas")
    (('pr', 'kg/(m2 s)'), ('tas', 'K'), ('tas', None))
    """
    match = _WITH_UNITS.fullmatch(heading)
    return (
        (match["name"], (match["round"] or match["square"]).strip()) if match else (heading, None)
    )


def plain_name(heading: str) -> str:
    return split_heading(heading)[0].casefold()


def heading_of(variable: Hashable, headings: Sequence[str]) -> str | None:
    """The one heading that means the variable, which may leave out the units or differ in case."""
    name = str(variable)
    for matches in (
        [heading for heading in headings if heading == name],
        [heading for heading in headings if heading.casefold() == name.casefold()],
        [heading for heading in headings if split_heading(heading)[0] == name],
        [heading for heading in headings if plain_name(heading) == name.casefold()],
    ):
        if len(matches) == 1:
            return matches[0]
    return None


def first_row_as_units(table: Table, headings: Collection[str]) -> Table:
    """The table without its first row, which gives the units of the columns with these headings."""
    (_, first), *others = table.rows.items()
    renamed = {name: name for name in first}
    for name in headings:
        if not numerals.is_missing(first[name]):
            renamed[name] = f"{name} ({_unbracketed(first[name])})"
    rows = {where: {renamed[name]: cell for name, cell in row.items()} for where, row in others}
    return replace(table, columns=[renamed[name] for name in table.columns], rows=rows)


def _unbracketed(units: str) -> str:
    return units[1:-1] if re.fullmatch(r"\[.*\]|\([^()]*\)", units) else units


def member_columns(headings: Sequence[str]) -> dict[str, tuple[str, str]]:
    """The variable and the member, for each heading that names a member."""
    names = {heading: split_heading(heading)[0] for heading in headings}
    found = {
        heading: (match["variable"] or UNNAMED, match["member"])
        for heading, name in names.items()
        if (match := _MEMBER.fullmatch(name))
    }
    bare = {
        h: int(match[1]) for h, name in names.items() if (match := _BARE_MEMBER.fullmatch(name))
    }
    # R10 and R20 are indices of heavy rain, so a bare number counts only if r1 and r2 are there.
    if {1, 2} <= set(bare.values()):
        found |= {heading: (UNNAMED, names[heading]) for heading in bare}
    return found


def time_columns(headings: Sequence[str]) -> list[str]:
    """Those that say when a row is: one of dates, or a year and perhaps its month and day."""
    named = {plain_name(heading): heading for heading in reversed(headings)}
    year = next((named[name] for name in named if name in dates.YEAR_HEADINGS), None)
    if year and "month" in named:
        return [year, *(named[name] for name in ("month", "day") if name in named)]
    dated = [heading for heading in headings if plain_name(heading) in dates.DATE_HEADINGS]
    return dated[:1] or ([year] if year else [])


def _described(table: Table, heading: str) -> str:
    return f"the column {heading!r} of {table.name}" if heading else f"the index of {table.name}"


def numbers(table: Table, heading: str) -> Floats:
    column = _described(table, heading)
    return numerals.parse(table.column(heading), column, table.cells, table.separator)


def steps(table: Table, headings: Sequence[str], calendar: str | None) -> dates.Steps:
    """The time axis that these columns give."""
    heading = headings[0]
    cells, column = table.column(heading), _described(table, heading)
    if blank := [where for where, cell in cells.items() if numerals.is_missing(cell)]:
        raise DesignError(f"{column} is blank in {blank[0]}. Fill it in, or remove the row.")
    if len(headings) > 1:
        texts = {at: dates.joined(*(row[h] for h in headings)) for at, row in table.rows.items()}
        return dates.from_dates(texts, column, calendar)
    name, units = plain_name(heading), split_heading(heading)[1]
    are_years = name in dates.YEAR_HEADINGS or dates.look_like_years(cells.values())
    are_numbers = [numerals.is_number(cell) for cell in cells.values()]
    are_dates = [dates.is_date(cell) for cell in cells.values()]
    if sum(are_dates) > sum(are_numbers) or (all(are_dates) and not are_years):
        return dates.from_dates(cells, column, calendar)
    values = numbers(table, heading)
    if name == "time" and units and units.lower() not in dates.YEAR_HEADINGS:
        return dates.Steps("time", values, {"units": units})
    if are_years or (name == "time" and units):
        _refuse_false_years(values, cells, column)
        return dates.from_years(values)
    if name in ("time", "month"):
        return dates.Steps(name, values, {})
    return dates.from_dates(cells, column, calendar)


def _refuse_false_years(years: Floats, cells: dict[str, str], column: str) -> None:
    distinct = np.unique(years)
    if len(distinct) > 1 and np.median(np.diff(distinct)) < _HALF_A_DAY:
        where, cell = next(iter(cells.items()))
        raise DesignError(
            f"{column} has {cell!r} in {where}, and its years lie only hours apart. Write them "
            "with no thousands mark, or give dates."
        )


@dataclass(frozen=True)
class Column:
    """The numbers of one variable, a row each."""

    variable: Hashable
    values: Floats
    units: str | None


def dataset(
    columns: Sequence[Column], when: dates.Steps | None, rows: dict[int, str], source: str
) -> xr.Dataset:
    """One run from some rows of a table, each given by its number and where it stands."""
    index = np.array(list(rows))
    if when is not None:
        index = index[np.argsort(when.values[index], kind="stable")]
    repeats = np.diff(index * 0 if when is None else when.values[index]) == 0
    if repeats.any():
        first = int(repeats.argmax())
        both = f"{rows[index[first]]} and {rows[index[first + 1]]}"
        raise DesignError(
            f"{both} of {source} are the same run{'' if when is None else ' at the same time'}. "
            "Remove one; or tell them apart by a column `member`, or one that by= names."
        )
    dims, place = ((), index[0]) if when is None else ((when.dim,), index)
    fields = {
        column.variable: (
            dims,
            column.values[place],
            {"units": column.units} if column.units else {},
        )
        for column in columns
    }
    ds = xr.Dataset(fields, {} if when is None else when.coords(index))
    ds.encoding["source"] = source
    return ds
