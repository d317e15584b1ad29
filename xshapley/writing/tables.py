"""Write a result as a table: CSV for programs; Markdown, LaTeX and plain text for people."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from xshapley.analysis.tables import Table, for_people, tidy_table
from xshapley.writing.atomic import replacing
from xshapley.writing.latex import as_latex

# A spreadsheet would run a cell that starts so as a formula.
FORMULA_STARTS = ("=", "+", "-", "@")
_GAP = "  "


def spreadsheet_text(cell: Any) -> Any:
    """The cell, with a quote before any text that a spreadsheet would take for a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(FORMULA_STARTS)
    return f"'{cell}" if is_formula else cell


def _as_csv(result: xr.Dataset) -> str:
    frame = tidy_table(result).rename(columns=spreadsheet_text)
    for name in frame.select_dtypes(exclude=["number", "datetime"]):
        frame[name] = frame[name].map(spreadsheet_text)
    return str(frame.to_csv(index=False, lineterminator="\n"))


def _markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|~$&])", r"\\\1", " ".join(text.split()))


def _aligned(columns: list[list[str]]) -> list[list[str]]:
    """Rows of cells, padded to their columns' widths: names to the left, numbers to the right."""
    names, *numbers = columns
    width = max(map(len, names))
    padded = [[name.ljust(width) for name in names]]
    for column in numbers:
        width = max(map(len, column))
        padded.append([cell.rjust(width) for cell in column])
    return [list(row) for row in zip(*padded, strict=True)]


def as_markdown(table: Table) -> str:
    columns = [[table.row_kind, ":--", *map(_markdown_text, table.rows)]]
    columns += [[_markdown_text(c.heading), "--:", *c.cells] for c in table.columns]
    lines = [f"| {' | '.join(row)} |" for row in _aligned(columns)]
    if notes := [*table.means, *table.notes]:
        lines += ["", *map(_markdown_text, notes)]
    return "\n".join(lines) + "\n"


def _blocks(names: list[str], columns: list[list[str]], width: int) -> Iterator[list[list[str]]]:
    """The columns in groups that fit the width, each beside the names."""
    block = [names]
    for column in columns:
        needed = sum(max(map(len, each)) + len(_GAP) for each in (*block, column))
        if len(block) > 1 and needed > width:
            yield block
            block = [names]
        block.append(column)
    yield block


def as_text(table: Table, width: int) -> str:
    """For a terminal, without the notes."""
    labelled = any(column.label for column in table.columns)
    names = ["", "", *table.rows] if labelled else ["", *table.rows]
    columns = [
        [column.quantity, column.label, *column.cells]
        if labelled
        else [column.quantity, *column.cells]
        for column in table.columns
    ]
    blocks = (_aligned(block) for block in _blocks(names, columns, width))
    return "\n\n".join("\n".join(_GAP.join(row).rstrip() for row in rows) for rows in blocks)


_FORMATS: dict[str, Callable[[xr.Dataset], str]] = {
    ".csv": _as_csv,
    ".md": lambda result: as_markdown(for_people(result)),
    ".tex": lambda result: as_latex(for_people(result)),
}
SUFFIXES = tuple(_FORMATS)


def is_table(path: Path) -> bool:
    return path.suffix.lower() in _FORMATS


def write_table(result: xr.Dataset, path: Path) -> None:
    """In the format that the name's ending asks for, whole or not at all."""
    text = _FORMATS[path.suffix.lower()](result)
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")
