"""Tables of text, as people and spreadsheets save them: any encoding, separator and preamble."""

from __future__ import annotations

import codecs
import csv
import io
import re
import shlex
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from xshapley.games.errors import DesignError, listing, warn
from xshapley.sources import numerals
from xshapley.writing import inputs
from xshapley.writing.atomic import replacing
from xshapley.writing.tables import FORMULA_STARTS, spreadsheet_text

PATH, MEMBER = "path", "member"
# The key of a first column with no heading, as pandas and R write their index.
INDEX = ""
_SEPARATORS = ",;\t| "
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_IN_CP1252 = {0x81, 0x8D, 0x8F, 0x90, 0x9D}
_INVISIBLE = dict.fromkeys([0xFEFF, 0x200B, 0x1A, 0])
# Unlike a comment, a row may start with a spreadsheet's error value, such as #N/A or #DIV/0!.
_COMMENT = re.compile(r"#(?!(N/A|NV|[A-Z/0]+[!?])$)")

# A line drawn under a header, or Markdown's fence round a table.
_RULE = re.compile(r"[-=:+ ]*[-=]{3}[-=:+ ]*|```\w*")

# Whether a record is the header, given the record below it.
HeaderTest = Callable[[list[str], list[str]], bool]


@dataclass(frozen=True)
class Table:
    """Rows of text by column name, each under a description of where it stands."""

    columns: list[str]
    rows: dict[str, dict[str, str]]
    name: str = "the table"
    separator: str = ","

    @cached_property
    def cells(self) -> list[str]:
        return [cell for row in self.rows.values() for cell in row.values()]

    def column(self, name: str) -> dict[str, str]:
        return {where: row[name] for where, row in self.rows.items()}


class _Record(NamedTuple):
    line: int
    cells: list[str]


def decode(path: Path) -> str:
    """The file's text. From now on the file counts as an input, which no result may replace."""
    raw = path.read_bytes()
    inputs.remember(path)
    if raw.startswith(_WORKBOOKS):
        raise DesignError(f"{path} is a workbook. Save it as CSV.")
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8")
    start = raw[:200]
    if encoding == "utf-8" and start.count(0) > len(start) // 4:
        # UTF-16 with no mark: every other byte of Latin text is zero.
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        problem = f"line {line} of {path} is not in the encoding {encoding.upper()}"
    way_out = 'save it as "CSV UTF-8".'
    if encoding != "utf-8" or set(raw) & _NOT_IN_CP1252:
        raise DesignError(f"{problem}: {way_out}")
    warn(f"{problem}, so it is read as Windows-1252. If names look wrong, {way_out}")
    return raw.decode("cp1252")


def _clean(cell: str) -> str:
    """A cell without the spaces, invisible marks and protecting quote that may surround it."""
    text = unicodedata.normalize("NFC", cell.translate(_INVISIBLE)).strip()
    return text[1:] if text[:1] == "'" and text[1:].startswith(FORMULA_STARTS) else text


def _words(line: str) -> list[str]:
    try:
        return shlex.split(line.replace("\\", "/"))
    except ValueError:  # an apostrophe that is no quote
        return line.split()


def _split(text: str, separator: str) -> Iterator[_Record]:
    stream = io.StringIO(text.lstrip("\ufeff"), newline=None)
    if separator == " ":
        for number, line in enumerate(stream, 1):
            yield _Record(number, [_clean(cell) for cell in _words(line)])
    else:
        reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
        for cells in reader:
            yield _Record(reader.line_num, [_clean(cell) for cell in cells])


def _holds_anything(cells: list[str]) -> bool:
    return any(cell and not _RULE.fullmatch(cell) for cell in cells)


def _from_header(text: str, separator: str, is_header: HeaderTest) -> list[_Record]:
    """The header and the records below it, less comments and empty ones; or nothing."""
    try:
        filled = [record for record in _split(text, separator) if _holds_anything(record.cells)]
    except csv.Error:
        return []
    records = [record for record in filled if not _COMMENT.match(record.cells[0])]
    choices = [records]
    if records and (above := filled.index(records[0])):
        # NumPy writes the header as the last of the opening comments.
        line, (first, *others) = filled[above - 1]
        first = first.lstrip("# ")
        cells = others if separator == " " and not first else [first, *others]
        choices.append([_Record(line, cells), *records])
    for choice in choices:
        for index, (record, below) in enumerate(zip_longest(choice, choice[1:])):
            if any(record.cells[1:]) and is_header(record.cells, below.cells if below else []):
                return choice[index:]
    return []


def _column_names(header: list[str], where: str) -> list[str]:
    names = [name.lower() if name.lower() in (PATH, MEMBER) else name for name in header]
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        raise DesignError(f"{where} has more than one column called {listing(repeated)}.")
    return names


def _row(names: list[str], cells: list[str], where: str) -> dict[str, str]:
    row = {}
    for place, (name, cell) in enumerate(zip_longest(names, cells, fillvalue="")):
        if name or place == 0:
            row[name] = cell
        elif cell:
            raise DesignError(
                f"{where} has {cell!r} in a column with no name. Name or remove the column; a "
                "cell that holds the separator, as a decimal comma may, needs quotes."
            )
    return row


def _check_lengths(records: list[_Record], name: str, separator: str) -> None:
    """In a table of values, a cell too few or too many puts numbers under the wrong heading."""
    (_, header), *rows = records
    usual = max(len(header), min((len(cells) for _, cells in rows), default=0))
    for line, cells in rows:
        problem = f"line {line} of {name} has {len(cells)} entries for {len(header)} columns"
        if separator == " " and len(cells) < len(header):
            raise DesignError(
                f"{problem}. Write n/a for a missing value, and put quotes round a heading that "
                "holds a space."
            )
        if separator == "," and len(cells) > usual:
            warn(f"{problem}. If a number there holds a comma, it is misread: put it in quotes.")
            return


def parse(text: str, name: str, is_header: HeaderTest) -> Table | None:
    """The table under the first header that any separator reveals."""
    for separator in _SEPARATORS:
        if separator in text and (records := _from_header(text, separator, is_header)):
            break
    else:
        return None
    header = records[0].cells
    names = _column_names(header, name)
    rows = {}
    for line, cells in records:
        if cells != header:  # it recurs where files were put end to end
            rows[f"line {line}"] = _row(names, cells, f"line {line} of {name}")
    if PATH not in names:
        _check_lengths(records, name, separator)
    return Table([column for column in names if column], rows, name, separator)


def from_frame(frame: pd.DataFrame) -> Table:
    """A DataFrame's columns, without its index. Rows are counted from 0."""
    names = _column_names([_clean(str(name)) for name in frame.columns], "the table")
    rows = {}
    for number, cells in enumerate(frame.astype(object).where(frame.notna(), "").to_numpy()):
        texts = (_clean(numerals.spelled(cell)) for cell in cells)
        rows[f"row {number}"] = dict(zip(names, texts, strict=True))
    return Table(names, rows)


def _protected(cell: str) -> str:
    return cell if numerals.is_number(cell) else spreadsheet_text(cell)


def as_text(table: Table) -> str:
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=table.separator.strip(" ") or ",", lineterminator="\n")
    writer.writerow(_protected(name) for name in table.columns)
    for row in table.rows.values():
        writer.writerow(_protected(row.get(name, "")) for name in table.columns)
    return stream.getvalue()


def write(path: Path, table: Table) -> None:
    text = as_text(table)
    with replacing(path) as scratch:
        # Without its mark, Excel would take UTF-8 for a code page.
        scratch.write_text(text, "utf-8" if text.isascii() else "utf-8-sig")
