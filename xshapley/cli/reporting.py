"""`xshapley report`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from xshapley.cli import options, steps
from xshapley.report import check_target, reproducing, write_report
from xshapley.report.cautions import Cautions

_TYPED = "xshapley.typed"
# The parameters that are keywords of `xshapley.report`. The others say how to open the runs.
_KEYWORDS = (
    *("regions", "title", "replicates", "paired", "statistic"),
    *("method", "groups", "requires", "residual", "relative"),
)


class _Remembering(click.Command):
    """Keeps its arguments as they were typed."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[_TYPED] = list(args)
        return super().parse_args(ctx, args)


@click.command(cls=_Remembering, epilog=options.SOURCES)
@options.source_and_groups("Factors that belong together (Owen values).")
@options.regions
@options.method
@options.entries
@options.replicates
@options.paired
@options.statistic
@click.option("--title", help="By default the runs' own, or else one made from the factors.")
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    default="report.html",
    show_default=True,
    help="The page.",
)
@click.pass_context
def report(context: click.Context, output: Path, total: bool, **parameters: Any) -> None:
    """Write one HTML page for co-authors: table, maps, synergies, design and methods.

    Unless --method is given, the one that suits the design is used. The total is always included,
    and --region chooses the table's columns: the maps show every cell.

    \b
    xshapley report 'runs/co2-{co2}_ice-{ice}.nc' --time yearly --replicates time
    """
    check_target(output)
    steps.check_outputs(output, None)
    asked = {keyword: parameters.pop(keyword) for keyword in _KEYWORDS}
    typed = {
        keyword: value
        for keyword, value in (asked | {"total": total}).items()
        if context.get_parameter_source(keyword) is not ParameterSource.DEFAULT
    }
    cautions = Cautions()
    with cautions.noting():
        runs = steps.open_source(**parameters)
    write_report(runs, output, typed, reproducing.in_shell(context.meta[_TYPED]), cautions)
    steps.note(f"Wrote {output}")
