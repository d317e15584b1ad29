"""Numbers as people type them. One that could be read in two ways is never guessed in silence."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

import numpy as np

from xshapley.games.coalitions import Floats
from xshapley.games.errors import DesignError, listing, warn

_MISSING = {"", "-", "--", "---", ".", "..", "...", "?", "missing", "none", "null", "<na>"}
_MISSING |= {"n/a", "na", "n.a.", "n.a", "nan", "-nan", "#n/a", "#nv", "\\n"}
# What tables of climate data customarily hold in place of a missing value.
_FILL_VALUES = (-99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0, 1e20)
_DASHES = "\u2010\u2011\u2012\u2013\u2014\u2212"
_SPACES = "\u00a0\u2009\u202f'\u2019"  # the Swiss group their digits with an apostrophe
_PLAIN = str.maketrans(dict.fromkeys(_DASHES, "-") | dict.fromkeys(_SPACES, " "))
# East Asian keyboards type full-width signs and digits, which lie at one distance from ASCII's.
_PLAIN |= {ord(sign) + 0xFEE0: sign for sign in "+,-.0123456789"}
_NAMES = {".": "point", ",": "comma"}


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} ]\d{{3}})+"
    digits = rf"(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    # An exponent follows no thousands mark. Fortran writes it with a D.
    scientific = rf"(?:\d+[{decimal}]?\d*|[{decimal}]\d+)[eEdD][+-]?\d+"
    return re.compile(rf"[+-]?(?:{digits}|{scientific})", re.ASCII)


# By decimal mark.
_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def readings(cell: str) -> dict[str, float]:
    """What the cell means, under each decimal mark that makes it a number.

    >>> readings("1,5"), readings("1,500"), readings("1,500.0"), readings("1,50,0")
    ({',': 1.5}, {'.': 1500.0, ',': 1.5}, {'.': 1500.0}, {})
    """
    text = cell.translate(_PLAIN)
    found = {}
    for decimal, grammar in _GRAMMARS.items():
        if grammar.fullmatch(text):
            thousands = "," if decimal == "." else "."
            bare = text.replace(thousands, "").replace(" ", "").replace(decimal, ".")
            found[decimal] = float(bare.lower().replace("d", "e"))
    return found


def is_number(cell: str) -> bool:
    return bool(readings(cell))


def is_missing(cell: str) -> bool:
    return cell.translate(_PLAIN).lower() in _MISSING


def _is_ambiguous(meanings: Mapping[str, float]) -> bool:
    return len(set(meanings.values())) > 1


def spelled(value: object) -> str:
    """A DataFrame's cell as text. A float is written so that it can be read in one way only."""
    if not isinstance(value, float | np.floating):
        return str(value)
    text = repr(float(value)).removesuffix(".0")
    return f"{text}0" if _is_ambiguous(readings(text)) else text


def _marks_shown(cells: Iterable[str]) -> set[str]:
    """The marks that some cell shows to be decimal, as 0.125 and 1,5 do, and 1.125 does not."""
    return {mark for meanings in map(readings, cells) if len(meanings) == 1 for mark in meanings}


def _mark_in(cell: str) -> str:
    return "," if "," in cell else "."


def _decimal_mark(
    doubtful: str, where: str, column: Iterable[str], table: Iterable[str], separator: str
) -> str:
    """The decimal mark of a column that holds a number such as 1,234 or 1.234."""
    written = _mark_in(doubtful)
    own = _marks_shown(column)
    shown = own or _marks_shown(table)
    if shown == {written} or (written == "." and not own and "." in shown):
        return written
    if not shown and written == "." and separator != ";":
        return written
    meanings = readings(doubtful)
    problem = f"{where} has {doubtful!r}, which could be {meanings['.']:g} or {meanings[',']:g}"
    way_out = "Write the numbers with one kind of decimal mark, and with no thousands marks."
    if len(shown) == 1:
        (mark,) = shown
        reason = f"other numbers there have a decimal {_NAMES[mark]}"
    elif separator == ";" and not own:
        mark, reason = written, f"nothing shows the {_NAMES[written]} to mark thousands"
    else:
        raise DesignError(f"{problem}. {way_out}")
    warn(f"{problem}. It and its like are read as {meanings[mark]:g}, since {reason}. {way_out}")
    return mark


def _without_fill_values(values: Floats, places: list[str], column: str) -> Floats:
    filled = np.isin(values, _FILL_VALUES)
    others = np.abs(values[~filled & ~np.isnan(values)])
    # Among values of its own size, -999 may well be a value.
    if not filled.any() or others.max(initial=0) > np.abs(values[filled]).min() / 2:
        return values
    warn(
        f"{column} has {values[filled][0]:g} in {listing(np.array(places)[filled], most=3)}, which "
        "is taken for a missing value. Write n/a to say so."
    )
    return np.where(filled, np.nan, values)


def parse(cells: Mapping[str, str], column: str, table: Iterable[str], separator: str) -> Floats:
    """A column's numbers, with NaN for the missing ones.

    `cells` are by where they stand, and `column` describes the column. The `table`'s other cells
    and its `separator` may show which mark is the decimal one.
    """
    meanings = {where: readings(cell) for where, cell in cells.items()}
    text = [where for where, cell in cells.items() if not meanings[where] and not is_missing(cell)]
    if text:
        shown = listing((f"{cells[where]!r} in {where}" for where in text), len(text), most=3)
        raise DesignError(
            f"{column} should hold numbers, but has {shown}. Write a plain number, or n/a if "
            "there is none."
        )
    decimal: dict[str, str] = {}  # for the doubtful cells, by the mark that they hold
    values = []
    for where, cell in cells.items():
        value = next(iter(meanings[where].values()), np.nan)
        if _is_ambiguous(meanings[where]):
            written = _mark_in(cell)
            if written not in decimal:
                place = f"{column}, in {where},"
                decimal[written] = _decimal_mark(cell, place, cells.values(), table, separator)
            value = meanings[where][decimal[written]]
        values.append(value)
    return _without_fill_values(np.array(values, float), list(cells), column)
