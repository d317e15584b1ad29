"""The options that several commands share. Each gives the Python keyword of its name."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from xshapley.cli import values
from xshapley.games.methods import METHODS

Decorator = Callable[[Any], Any]

SOURCES = """\b
SOURCE is one of:
  a pattern    'runs/co2-{co2}_ice-{ice}.nc' (quote it; {member} and * work too)
  a manifest   runs.csv, with a column `path` and a column per factor
  a table      the same with no `path`: --var names the columns of values
  a run store  the folder that `xshapley sample --store` filled
  one file     NetCDF that holds all the runs, with a coordinate per factor
"""


def repeated(flag: str, name: str, metavar: str, parse: Callable[..., Any], text: str) -> Decorator:
    help_text = f"{text} May be repeated."
    return click.option(flag, name, multiple=True, metavar=metavar, callback=parse, help=help_text)


def together(*decorators: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


levels = repeated(
    "--levels",
    "levels",
    "FACTOR=OFF,ON",
    values.levels,
    "Which settings are off and on. Three or more become steps, as in co2=280,400,560; "
    "'co2=560,1120|1103' names equivalents.",
)
_which_runs = together(
    click.argument("source", nargs=-1, required=True, metavar="SOURCE", callback=values.source),
    repeated("--var", "variables", "NAME", values.names, "A variable; by default, all."),
    levels,
    click.option(
        "--by",
        metavar="NAME",
        help="A placeholder or column, such as model, that is no factor: "
        "each of its values is an experiment of its own.",
    ),
    click.option(
        "--control",
        type=click.Choice(["0", "mean"]),
        callback=values.control,
        help="0: the values are anomalies, and there is no all-off run. "
        "mean: the all-off run's whole mean stands for every step.",
    ),
    click.option(
        "--absent",
        type=click.Choice(["raise", "skip"]),
        default="raise",
        help="skip: leave out the runs whose files do not exist yet.",
    ),
)
_which_times = together(
    click.option(
        "--period",
        metavar="FIRST:LAST|-N",
        callback=values.period,
        help="Those years, both included; or -30 for each run's last 30.",
    ),
    click.option(
        "--baseline",
        metavar="FIRST:LAST",
        callback=values.years,
        help="Subtract each run's own mean of those years.",
    ),
    repeated("--season", "season", "MONTHS", values.one_or_more, "Only these months, such as DJF."),
    click.option(
        "--time",
        type=click.Choice(["mean", "yearly", "position", "common"]),
        help="mean: average each run. yearly: average each year, as --replicates time needs. "
        "position: pair the steps in order. common: keep the steps that all runs share. "
        "By default, the runs' times must agree.",
    ),
    click.option("--calendar", metavar="NAME", help="For the runs that declare none."),
)
_how_to_read = together(
    repeated("--units", "units", "VARIABLE=UNITS", values.named_texts, "Convert, as in pr=mm/day."),
    click.option(
        "--mesh",
        metavar="FILE",
        help="The positions, bounds or areas of the cells, if the model keeps them apart.",
    ),
)
_NETCDF_GROUP = "the NetCDF group that holds the fields."

# These are the parameters of `steps.open_source`.
source = together(
    _which_runs,
    _which_times,
    _how_to_read,
    click.option(
        "--group",
        multiple=True,
        metavar="NAME",
        callback=values.netcdf_group,
        help=f"The name of {_NETCDF_GROUP}",
    ),
)


def source_and_groups(meaning: str) -> Decorator:
    """As `source`, for a command on which ``--group NAME=A,B`` also gives `groups`."""
    text = f"{meaning} A bare NAME is {_NETCDF_GROUP}"
    group = repeated("--group", "groups", "NAME=A,B", values.both_groups, text)
    return together(_which_runs, _which_times, _how_to_read, group)


result = together(
    click.option(
        "-o",
        "--output",
        type=click.Path(path_type=Path),
        help="The result: a table if it ends in .csv, .md or .tex; Zarr for .zarr; else NetCDF.",
    ),
    click.option("--split", is_flag=True, help="Write a variable per factor, for CDO and NCO."),
    click.option("--compress/--no-compress", default=True, help="Lossless, and on by default."),
    click.option(
        "--plot",
        type=click.Path(dir_okay=False, path_type=Path),
        help="Draw the first variable to this image file. `xshapley plot` draws any other.",
    ),
)
method = together(
    click.option(
        "--method",
        type=click.Choice(METHODS),
        metavar="NAME",
        default="shapley",
        show_default=True,
        help=f"One of {', '.join(METHODS)}. `xshapley check` says which the runs allow.",
    ),
    repeated(
        "--requires",
        "requires",
        "FACTOR=A,B",
        values.named_lists,
        "Factors that must be on before FACTOR.",
    ),
)
entries = together(
    click.option("--residual", is_flag=True, help="Add what the factors leave of the total."),
    click.option("--total", is_flag=True, help="Add the total, with its own error."),
    click.option("--relative", is_flag=True, help="In percent of the all-off run."),
)
regions = repeated(
    "--region",
    "regions",
    "NAME=W,E,S,N|NAME=FILE:VARIABLE",
    values.regions,
    "Give means, not maps: over a box (west, east, south, north), or over a mask or fraction in "
    "a file. `--region globe` is all cells.",
)
paired = click.option(
    "--paired/--no-paired",
    default=None,
    help="Whether the replicates are matched across the runs, as models are.",
)
replicates = click.option(
    "--replicates",
    multiple=True,
    metavar="member|time|member,time",
    callback=values.one_or_more,
    help="Add error bars for internal variability: from members, from years, or from both.",
)
max_order = click.option(
    "--max-order",
    type=click.IntRange(1),
    metavar="N",
    help="Stop at the synergies of so many factors.",
)
statistic = click.option(
    "--statistic",
    metavar="FILE.py:FUNCTION",
    callback=values.function,
    help="Attribute this Python function of the runs. A module's name may stand for the file.",
)
seed = click.option("--seed", type=click.IntRange(0), default=0, help="For the random choices.")
