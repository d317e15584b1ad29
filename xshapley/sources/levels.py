"""From settings to coalitions: off, on, or one of several steps. The order is never guessed."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any
from unicodedata import normalize

import numpy as np

from xshapley.games.coalitions import Bools, Names, factor_names
from xshapley.games.errors import DesignError, listing, warn
from xshapley.sources import numerals, values
from xshapley.sources.delimited import PATH
from xshapley.sources.runs import Levels, Request

__all__ = ["Levels", "Scale", "coalitions", "is_switch", "scales"]

# With the words in which spreadsheets in other languages save a boolean.
_OFF = {0.0, "false", "f", "no", "n", "off", "falsch", "faux", "falso", "onwaar"}
_ON = {1.0, "true", "t", "yes", "y", "on", "wahr", "vrai", "verdadero", "vero", "waar"}

Rows = Mapping[str, Mapping[str, str]]


def _meanings(setting: str) -> set[object]:
    """What the spellings of one setting have in common, such as `280` and `280.0`."""
    return {*numerals.readings(setting).values()} or {normalize("NFKC", setting).casefold()}


def is_switch(setting: str) -> bool:
    return bool(_meanings(setting) & (_OFF | _ON))


@dataclass(frozen=True)
class Scale:
    """A column's levels in order, each with its equivalent settings. With none, it is a boolean."""

    column: str
    name: str
    levels: Sequence[Sequence[str]] = ()

    @property
    def names(self) -> list[str]:
        """The factors that it stands for: itself, or one for each step."""
        if len(self.levels) <= 2:
            return [self.name]
        return [f"{self.name}:{low[0]}-{high[0]}" for low, high in pairwise(self.levels)]

    @property
    def requires(self) -> dict[str, list[str]]:
        return {later: [earlier] for earlier, later in pairwise(self.names)}

    def matches(self, setting: str) -> list[tuple[int, int]]:
        """Each level that the setting may be, and which of that level's equivalents."""
        if not self.levels:
            meanings = _meanings(setting)
            return [(level, 0) for level, words in enumerate((_OFF, _ON)) if meanings & words]
        named = {
            (level, place): text
            for level, equivalents in enumerate(self.levels)
            for place, text in enumerate(equivalents)
        }
        if exact := [key for key, text in named.items() if text == setting]:
            return exact
        return [key for key, text in named.items() if _meanings(text) & _meanings(setting)]

    def setting(self, on: Mapping[str, bool]) -> str:
        """The setting at which just these factors are on."""
        steps = [bool(on[name]) for name in self.names]
        if steps != sorted(steps, reverse=True):
            raise DesignError(
                f"no setting of {self.column!r} takes a step without those before it."
            )
        return self.levels[sum(steps)][0] if self.levels else str(sum(steps))


def _items(value: Any) -> list[object]:
    """A list's items, or else the one value."""
    is_list = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    return list(value) if is_list else [value]


def _text(setting: object) -> str:
    return setting.strip() if isinstance(setting, str) else numerals.spelled(setting)


def _levels(column: str, given: Sequence[object]) -> list[list[str]]:
    levels = [[_text(setting) for setting in _items(level)] for level in _items(given)]
    settings = [setting for level in levels for setting in level]
    is_ordered = len(levels) > 1 and not isinstance(given, set | frozenset)
    if not is_ordered or not all(levels) or len(set(settings)) < len(settings):
        raise DesignError(
            f"levels for {column!r} must be two settings, (off, on), or more in order, each "
            f"named once, not {given!r}."
        )
    return levels


def scales(columns: Sequence[str], levels: Levels) -> list[Scale]:
    """A scale for each column that is a factor."""
    given = {}
    for key, settings in levels.items():
        if (column := values.heading_of(key, columns)) is None:
            raise DesignError(
                f"levels names {key!r}, but the factors are {listing(columns, most=20)}."
            )
        is_whole_heading = key.casefold() == column.casefold()
        name = column if is_whole_heading else values.split_heading(column)[0]
        given[column] = Scale(column, name, _levels(column, settings))
    return [given.get(column, Scale(column, column)) for column in factor_names(columns)]


def _places(scale: Scale, rows: Rows, anomalies: bool) -> dict[str, tuple[int, int]]:
    """The level and equivalent that each setting in use is, if it is any."""
    name = scale.column
    if blank := [where for where, row in rows.items() if not row[name]]:
        settings = " or ".join(texts[0] for texts in scale.levels) or "0 for off or 1 for on"
        raise DesignError(
            f"{name!r} is blank in {listing(blank)}. Write {settings}, or remove the row."
        )
    found = {
        setting: scale.matches(setting) for setting in dict.fromkeys(r[name] for r in rows.values())
    }
    places = {setting: matches[0] for setting, matches in found.items() if len(matches) == 1}
    if not scale.levels and (odd := [at for at, row in rows.items() if row[name] not in places]):
        raise DesignError(
            f"{name!r} has the levels {listing(found, most=20)} (see {listing(odd, most=3)}), "
            f"so which is off and which is on is not clear. Give them in order with "
            f"levels={{{name!r}: ('OFF', 'ON')}}; three or more become steps. If it is no factor, "
            "remove it, or name it in by= or, in a table of values, in variables=."
        )
    used = {level for level, _ in places.values()}
    if anomalies:  # the all-off run may be the only one at the first level
        used.add(0)
    if unused := [texts[0] for level, texts in enumerate(scale.levels) if level not in used]:
        raise DesignError(
            f"no run has {name!r} at {listing(unused)}. Its levels are {listing(found, most=20)}. "
            "Add a run, or correct levels=."
        )
    return places


@dataclass(frozen=True)
class Coalitions:
    """The factors of a table, and which are on in each row that is at the levels.

    `variants` tell rows at equivalent settings apart, which are replicates and not one run.
    """

    names: Names
    requires: dict[str, list[str]]
    active: dict[str, Bools]
    variants: dict[str, tuple[tuple[int, int], ...]]


def _warn_of_rows_left_out(left_out: Mapping[str, list[str]]) -> None:
    shown = "; ".join(f"{setting} ({listing(rows, most=4)})" for setting, rows in left_out.items())
    warn(
        f"levels= leaves out the runs with {shown}. To use such a run, add its setting as a "
        "further level, or as an equivalent of one: (off, [on, also_on])."
    )


def coalitions(columns: Sequence[str], rows: Rows, request: Request) -> Coalitions:
    factors = scales(columns, request.levels)
    places, problems = {}, []
    for scale in factors:
        try:
            places[scale.column] = _places(scale, rows, request.anomalies)
        except DesignError as error:
            problems.append(str(error))
    if problems:
        raise DesignError("\n".join(problems))

    active, variants, left_out = {}, {}, defaultdict(list)
    for where, row in rows.items():
        if other := [column for column in places if row[column] not in places[column]]:
            path = f", {row[PATH]}" if row.get(PATH) else ""
            left_out[f"{other[0]} at {row[other[0]]}"].append(where + path)
            continue
        variants[where] = tuple(places[column][row[column]] for column in places)
        active[where] = np.array(
            [
                step < level
                for scale, (level, _) in zip(factors, variants[where], strict=True)
                for step in range(len(scale.names))
            ]
        )
    if left_out:
        _warn_of_rows_left_out(left_out)
    names = factor_names([name for scale in factors for name in scale.names])
    requires = {name: needs for scale in factors for name, needs in scale.requires.items()}
    return Coalitions(names, requires, active, variants)
