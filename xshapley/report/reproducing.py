"""The command, or the lines of Python, that make a report again."""

from __future__ import annotations

import os
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from xshapley.reading.origins import NoLiteralError, call_text, literal, origin

_LINE_LENGTH = 76


@dataclass(frozen=True)
class Recipe:
    """`undefined` are the names in `code` whose values cannot be typed out."""

    language: str
    code: str
    undefined: Sequence[str] = ()


def in_shell(arguments: Sequence[str]) -> Recipe:
    """From what was typed after ``xshapley report``. Lines break only before a flag."""
    phrases = ["xshapley report"]
    for argument in arguments:
        if argument.startswith("--") or argument == "-o":
            phrases.append(shlex.quote(argument))
        else:
            phrases[-1] += f" {shlex.quote(argument)}"
    lines = phrases[:1]
    for phrase in phrases[1:]:
        if len(lines[-1]) + len(phrase) < _LINE_LENGTH:
            lines[-1] += f" {phrase}"
        else:
            lines.append(f"    {phrase}")
    return Recipe("a shell", " \\\n".join(lines))


def in_python(
    runs: xr.Dataset | xr.DataArray, path: str | os.PathLike[str], keywords: Mapping[str, Any]
) -> Recipe:
    opening = origin(runs)
    lines = ["import xshapley", "", *([f"runs = {opening}"] if opening else [])]
    undefined = [] if opening else ["runs"]
    arguments = ["runs", literal(path)]
    for keyword, value in keywords.items():
        try:
            arguments.append(f"{keyword}={literal(value)}")
        except NoLiteralError:
            arguments.append(f"{keyword}={keyword}")
            undefined.append(keyword)
    lines.append(call_text("xshapley.report", arguments))
    return Recipe("Python", "\n".join(lines), undefined)
