"""Which of a factor's settings is off and which is on. It is never guessed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from xshapley.games.coalitions import Bools, Names
from xshapley.games.errors import DesignError, listing

Levels = Mapping[str, Sequence[object]]
# With the words in which spreadsheets in other languages save a boolean.
_OFF = {0.0, "false", "f", "no", "n", "off", "falsch", "faux", "falso", "onwaar"}
_ON = {1.0, "true", "t", "yes", "y", "on", "wahr", "vrai", "verdadero", "vero", "waar"}


def _meaning(setting: object, fold: bool = True) -> object:
    """What two spellings of one setting have in common, such as `280` and `280.0`."""
    text = str(setting).strip()
    try:
        return float(text.replace(",", ".").replace("_", "x"))
    except ValueError:
        return text.casefold() if fold else text


def _column(name: str, settings: Mapping[str, str], pair: Sequence[object] | None) -> list[int]:
    """For each run 0 (off), 1 (on), or -1 (at a level that was not picked)."""
    if blank := [where for where, setting in settings.items() if not setting]:
        raise DesignError(f"{name!r} is blank in {listing(blank)}. Write 0 for off or 1 for on.")
    found = list(dict.fromkeys(settings.values()))
    if pair is None:
        meanings = [_meaning(setting) for setting in settings.values()]
        odd = [
            w for w, meaning in zip(settings, meanings, strict=True) if meaning not in _OFF | _ON
        ]
        if odd:
            raise DesignError(
                f"{name!r} has the levels {listing(found, most=20)} (see {listing(odd, most=3)}), "
                f"so which is off and which is on is not clear. Pick two with "
                f"levels={{{name!r}: (off, on)}}, or --levels {name}=OFF,ON on the command line. "
                "If it is no factor, remove it."
            )
        return [int(meaning in _ON) for meaning in meanings]
    if isinstance(pair, str) or len(pair) != 2 or str(pair[0]) == str(pair[1]):
        raise DesignError(f"levels for {name!r} must be two settings, (off, on), not {pair!r}.")
    fold = _meaning(pair[0]) != _meaning(pair[1])
    code = {_meaning(setting, fold): on for on, setting in enumerate(pair)}
    column = [code.get(_meaning(setting, fold), -1) for setting in settings.values()]
    if unused := [setting for on, setting in enumerate(pair) if on not in column]:
        raise DesignError(
            f"no run has {name!r} at {listing(unused)}. Its levels are {listing(found, most=20)}."
        )
    return column


def switches(
    names: Names, rows: Mapping[str, Mapping[str, str]], levels: Levels | None
) -> dict[str, Bools]:
    """The coalition of each row, without the rows at levels that `levels` does not pick."""
    pairs, problems, columns = {}, [], []
    for key, pair in (levels or {}).items():
        alike = [key] if key in names else [n for n in names if n.casefold() == key.casefold()]
        if len(alike) == 1:
            pairs[alike[0]] = pair
        else:
            problems.append(f"levels names {key!r}, but the factors are {listing(names, most=20)}.")
    for name in names:
        try:
            settings = {where: row[name] for where, row in rows.items()}
            columns.append(_column(name, settings, pairs.get(name)))
        except DesignError as error:
            problems.append(str(error))
    if problems:
        raise DesignError("\n".join(problems))
    table = np.array(columns).T
    return {where: row == 1 for where, row in zip(rows, table, strict=True) if row.min() >= 0}
