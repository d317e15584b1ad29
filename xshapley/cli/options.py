"""The options that several commands share."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

Decorator = Callable[[Any], Any]


def _lists(
    _: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, list[str]]:
    """From repeats of `name=a,b`."""
    parsed: dict[str, list[str]] = {}
    for text in texts:
        name, _equals, items = text.rpartition("=")
        if not name or not items:
            raise click.BadParameter(f"write {option.metavar}, not {text!r}.")
        parsed.setdefault(name.strip(), []).extend(item.strip() for item in items.split(","))
    return parsed


def _named_lists(flag: str, name: str, metavar: str, text: str) -> Decorator:
    help_text = f"{text} May be repeated."
    return click.option(flag, name, multiple=True, metavar=metavar, callback=_lists, help=help_text)


def _together(*decorators: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


source = _together(
    click.argument("source"),
    click.option(
        "--var",
        "variables",
        multiple=True,
        metavar="NAME",
        help="A variable; may be repeated. [default: all]",
    ),
    _named_lists("--levels", "levels", "FACTOR=OFF,ON", "Which settings are off and on."),
    click.option(
        "--time",
        type=click.Choice(["mean", "position"]),
        help="Average each run over time, or pair the steps in order.",
    ),
    click.option("--calendar", metavar="NAME", help="For the runs that declare none."),
)
result = _together(
    click.option(
        "-o",
        "--output",
        type=click.Path(path_type=Path),
        help="The result: NetCDF, or Zarr if it ends in .zarr.",
    ),
    click.option("--split", is_flag=True, help="Write a variable per factor, for CDO and NCO."),
    click.option("--compress/--no-compress", default=True, help="Lossless, and on by default."),
    click.option(
        "--plot",
        type=click.Path(dir_okay=False, path_type=Path),
        help="Draw the first variable to this image file.",
    ),
)
structure = _together(
    _named_lists("--group", "groups", "NAME=A,B", "Factors that belong together (Owen values)."),
    _named_lists("--requires", "requires", "FACTOR=A,B", "Factors that must be on before FACTOR."),
)
merging = _named_lists("--group", "groups", "NAME=A,B", "Factors to treat as one.")
replicates = click.option(
    "--replicates",
    metavar="member|time",
    help="Add error bars for internal variability, from members or from years.",
)
seed = click.option("--seed", type=click.IntRange(0), default=0, help="For the random choices.")
