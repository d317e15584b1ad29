"""Manifests: a table with a column `path`, perhaps `member`, and one column per factor."""

from __future__ import annotations

import codecs
import csv
import io
import shlex
import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from xshapley.games.errors import DesignError, listing, warn
from xshapley.writing.atomic import replacing

PATH, MEMBER = "path", "member"
_NOTES = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA = ("=", "+", "-", "@")
_INVISIBLE = dict.fromkeys([0xFEFF, 0x200B, 0x1A])


@dataclass(frozen=True)
class Table:
    """Rows of text by column name, each under a description of where it stands."""

    columns: list[str]
    rows: dict[str, dict[str, str]]


def _decode(path: Path) -> str:
    raw = path.read_bytes()
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise DesignError(f"{path} is a workbook. Save the manifest as CSV.")
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:200].count(0) > len(raw[:200]) // 4:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        problem = f"line {line} of {path} is not in the encoding {encoding.upper()}"
    way_out = 'save the manifest as "CSV UTF-8".'
    if encoding != "utf-8" or set(raw) & {0x81, 0x8D, 0x8F, 0x90, 0x9D}:
        raise DesignError(f"{problem}: {way_out}")
    warn(f"{problem}, so it is read as Windows-1252. If names look wrong, {way_out}")
    return raw.decode("cp1252")


def clean(cell: str) -> str:
    """A cell without the spaces, invisible marks and protecting quote that may surround it."""
    text = unicodedata.normalize("NFC", cell.translate(_INVISIBLE)).strip()
    return text[1:] if text[:1] == "'" and text[1:].startswith(_FORMULA) else text


def _split(text: str, separator: str) -> list[tuple[int, list[str]]]:
    """Each record's line number and cells."""
    stream = io.StringIO(text, newline=None)
    try:
        if separator == " ":
            return [(n, shlex.split(line.replace("\\", "/"))) for n, line in enumerate(stream, 1)]
        reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
        return [(reader.line_num, row) for row in reader]
    except (csv.Error, ValueError):
        return []


def _from_header(path: Path, text: str) -> list[tuple[int, list[str]]]:
    """The records that hold anything, from the one that names the column `path` onwards."""
    for separator in ",;\t| ":
        records = [(n, [clean(cell) for cell in row]) for n, row in _split(text, separator)]
        records = [(n, row) for n, row in records if any(row) and not row[0].startswith("#")]
        for index, (_, row) in enumerate(records):
            if PATH in map(str.lower, row) and sum(map(bool, row)) > 1:
                return records[index:]
    raise DesignError(
        f"{path} has no header with a column `path` and a column per factor. "
        "A manifest starts like this:\npath,co2,ice\ncontrol.nc,0,0"
    )


def is_factor(column: str) -> bool:
    return column.lower() not in (PATH, MEMBER, *_NOTES)


def column_names(header: list[str], where: str) -> list[str]:
    names = [name.lower() if name.lower() in (PATH, MEMBER) else name for name in header]
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        raise DesignError(f"{where} has more than one column called {listing(repeated)}.")
    return names


def read(path: Path) -> Table:
    (_, header), *records = _from_header(path, _decode(path))
    names = column_names(header, str(path))
    rows = {}
    for line, cells in records:
        if cells == header:
            continue
        cells += [""] * (len(names) - len(cells))
        # The first column may be an index with no name, as pandas and R write it.
        stray = [c for i, c in enumerate(cells) if c and i and not (names[i:] or [""])[0]]
        if stray:
            raise DesignError(
                f"line {line} of {path} has {stray[0]!r} in a column with no name. Name or remove "
                "the column; a path that holds the separator needs quotes."
            )
        rows[f"line {line}"] = dict(zip(names, cells, strict=False))
    return Table([name for name in names if name], rows)


def as_text(table: Table) -> str:
    columns, rows = table.columns, table.rows.values()
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    for cells in (columns, *([row.get(name, "") for name in columns] for row in rows)):
        writer.writerow(f"'{cell}" if cell.startswith(_FORMULA) else cell for cell in cells)
    return stream.getvalue()


def write(path: Path, table: Table) -> None:
    text = as_text(table)
    with replacing(path) as scratch:
        # Without its mark, Excel would take UTF-8 for a code page.
        scratch.write_text(text, "utf-8" if text.isascii() else "utf-8-sig")
