"""Tables with a row per run: manifests, which list files, and those that hold the values."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path

import pandas as pd

from xshapley.games.errors import DesignError, listing
from xshapley.sources import delimited, values
from xshapley.sources.delimited import MEMBER, PATH, Table

_NOTES = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
_HOW = (
    "A manifest starts like this:\npath,co2,ice\ncontrol.nc,0,0\n"
    "If the table holds the values themselves, name their columns with variables=."
)


def is_factor(column: str) -> bool:
    return bool(column) and column.lower() not in (PATH, MEMBER, *_NOTES)


def factor_columns(columns: Sequence[str], by: str | None) -> list[str]:
    return [column for column in columns if is_factor(column) and column != by]


def by_column(columns: Sequence[str], by: str | None) -> str | None:
    """The column or placeholder that `by` names, in whatever case."""
    if by is None or by in columns:
        return by
    return next((column for column in columns if column.casefold() == by.casefold()), None)


def labels_of(row: Mapping[str, str], by: str | None) -> tuple[str | None, str | None]:
    """The experiment and the member that a row belongs to, as far as it says."""
    experiment = row[by] if by else None
    member = None if by == MEMBER else row.get(MEMBER)
    return experiment or None, member or None


def _lists_paths(cells: list[str], _below: list[str]) -> bool:
    return PATH in map(str.lower, cells)


def _no_header(name: str, variables: Sequence[Hashable]) -> DesignError:
    nor = f", nor one with a column {listing(map(repr, variables))}" if variables else ""
    return DesignError(
        f"{name} has no header with a column `path` and a column per factor{nor}. {_HOW}"
    )


def read(path: Path, variables: Sequence[Hashable] = ()) -> Table:
    """The manifest in the file; or else the table that has columns for these variables."""

    def names_values(cells: list[str]) -> bool:
        return any(values.heading_of(name, cells) for name in variables)

    def heads_values(cells: list[str], below: list[str]) -> bool:
        return names_values(cells) and not names_values(below)  # a title may name them too

    text = delimited.decode(path)
    for is_header in (_lists_paths, heads_values):
        if table := delimited.parse(text, str(path), is_header):
            return table
    raise _no_header(str(path), variables)


def from_frame(frame: pd.DataFrame, variables: Sequence[Hashable], by: str | None) -> Table:
    columns = [str(name).strip().lower() for name in frame.columns]
    levels = [name for name in frame.index.names if name and str(name).lower() not in columns]
    if PATH in columns:  # then the index only numbers the runs
        levels = [name for name in levels if name == by]
    table = delimited.from_frame(frame.reset_index(levels) if levels else frame)
    if PATH not in table.columns and not variables:
        raise _no_header(table.name, variables)
    return table
