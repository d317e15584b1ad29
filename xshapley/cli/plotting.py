"""`xshapley plot`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

from xshapley.cli import drawing_values, options, steps, values
from xshapley.cli.picking import picked, time_mean
from xshapley.plot import plot as figures
from xshapley.reading.written import open_result
from xshapley.writing.tables import is_table
from xshapley.writing.targets import refuse_target

_ANY = {"title", "labels", "figsize"}
_SCALED = _ANY | {"vmin", "vmax"}
_SHADED = _SCALED | {"ncols", "levels", "cmap", "shared_scale"}
_MAP = {"projection", "coastlines", "extent"}
# Each kind of figure: its call, and the keywords that it takes.
_KINDS: dict[str, tuple[Callable[..., Any], set[str]]] = {
    "auto": (figures, _SHADED | _MAP | {"stipple"}),
    "zonal": (figures.zonal, _SHADED),
    "dominant": (figures.dominant, _ANY | _MAP | {"ncols"}),
    "bars": (figures.bars, _SCALED | {"region"}),
    "waterfall": (partial(figures.bars, waterfall=True), _SCALED | {"region"}),
    "synergy": (figures.synergy, _SHADED | {"region"}),
    "convergence": (figures.convergence, _SCALED),
}


def _parsed(flag: str, metavar: str, parse: Callable[[str], Any], text: str) -> options.Decorator:
    def callback(_: click.Context, option: click.Parameter, given: str | None) -> Any:
        try:
            return None if given is None else parse(given)
        except drawing_values.Malformed:
            raise click.BadParameter(f"write {metavar}, not {given!r}.", param=option) from None

    return click.option(flag, metavar=metavar, callback=callback, help=text)


def _keywords(kind: str, given: dict[str, Any]) -> dict[str, Any]:
    keywords = {key: value for key, value in given.items() if value is not None}
    for option in click.get_current_context().command.params:
        if option.name in keywords.keys() - _KINDS[kind][1]:
            raise click.UsageError(f"{option.opts[0]} does not apply to --kind {kind}.")
    return keywords


@click.command()
@click.argument("result", type=click.Path(exists=True, path_type=Path))
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    help="The figure: .pdf, .png, .svg or .tif.",
)
@options.repeated("--var", "variables", "NAME", values.names, "The variable; two make a vector.")
@click.option(
    "--kind",
    type=click.Choice(list(_KINDS)),
    default="auto",
    help="By default maps, sections, lines or bars, as the dimensions suggest.",
)
@options.repeated(
    "--sel", "by_label", "DIM=A,B", values.named_lists, "Pick by label, as in season=JJA."
)
@options.repeated(
    "--isel", "by_position", "DIM=I,J", values.named_lists, "Pick by position; -1 is the last."
)
@click.option("--time", type=click.Choice(["mean"]), help="Average over time, without the errors.")
@_parsed("--region", "W,E,S,N|FILE:VARIABLE", values.region, "What to average a map over.")
@_parsed("--extent", "W,E,S,N", drawing_values.box, "The part of the map to show.")
@_parsed("--projection", "NAME", drawing_values.projection, "One of cartopy's, such as EqualEarth.")
@_parsed(
    "--coastlines",
    "today|none|FILE:VARIABLE",
    drawing_values.coastlines,
    "A land mask is outlined in place of today's coasts.",
)
@_parsed("--levels", "N|A,B,...", drawing_values.levels, "The colours' boundaries, or how many.")
@click.option("--vmin", type=float, help="The lower end of the colours, or of the axis.")
@click.option("--vmax", type=float, help="The upper end of the colours, or of the axis.")
@click.option("--cmap", metavar="NAME", help="One of matplotlib's colour maps.")
@click.option("--shared-scale/--own-scales", default=None, help="One scale, or one for each panel.")
@click.option(
    "--stipple/--no-significance",
    default=None,
    help="Dot what is significant, or mark nothing. By default, what is not is hatched.",
)
@click.option("--ncols", type=click.IntRange(1), help="How many panels stand side by side.")
@_parsed("--figsize", "WIDTH[,HEIGHT]", drawing_values.size, "In inches.")
@click.option("--title", help="Above the figure.")
@options.repeated("--label", "labels", "NAME=TEXT", values.named_texts, "A name for people.")
def plot(
    result: Path,
    output: Path,
    variables: list[str],
    kind: str,
    by_label: dict[str, list[str]],
    by_position: dict[str, list[str]],
    time: str | None,
    **given: Any,
) -> None:
    """Draw a RESULT that was written as NetCDF or Zarr, split or not."""
    steps.check_outputs(None, output)
    from xshapley.plot.answers import ExtraDimensionError

    keywords = _keywords(kind, given)
    if len(variables) > (2 if kind == "auto" else 1):
        raise click.UsageError("give one --var; or with --kind auto, a vector's two components.")
    name = tuple(variables) if len(variables) == 2 else next(iter(variables), None)
    if is_table(result):
        raise ValueError(f"{result} is a table. Figures need a result in NetCDF or Zarr.")
    # Times stay numbers, which the description reads in any calendar and century.
    whole = open_result(result, decode_times=False)
    refuse_target(output, whole)
    part = picked(whole, by_label, by_position)
    if time:
        part = time_mean(part, variables)
    try:
        figure = _KINDS[kind][0](part, name, **keywords)
    except ExtraDimensionError as error:
        dim = error.dims[0]
        average = ", or pass --time mean" if error.is_time else ""
        raise click.ClickException(
            f"{error.problem} Pick one with --sel {dim}=LABEL or --isel {dim}=0{average}."
        ) from error
    steps.save(figure, output)
