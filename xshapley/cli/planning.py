"""The commands that say which runs to make."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import pandas as pd

import xshapley
from xshapley.cli import options, steps
from xshapley.experiment.statistic import Statistic
from xshapley.sources import delimited, schedule
from xshapley.sources.delimited import PATH
from xshapley.sources.runs import Request, checked_request


def _schedule(
    runs: pd.DataFrame, output: Path | None, source: str | None, request: Request
) -> None:
    """Print the new runs as a manifest; write them to `output`, after those of `source`."""
    root = output.parent if output else Path(source or ".").parent
    if output and output.exists() and not (source and output.resolve() == Path(source).resolve()):
        raise ValueError(f"{output} exists, and may list finished runs. Choose another name.")
    if source and output and steps.is_one_file(source):
        raise ValueError(
            f"{source} holds all its runs, so no manifest can list them. Leave out -o."
        )
    if source is None or steps.is_one_file(source):
        old = schedule.empty(list(runs.columns))
    else:
        old = schedule.listing_of(source, request, root)
    new = schedule.additions(old, runs, request, root)
    click.echo(delimited.as_text(new), nl=False)
    if output:
        delimited.write(output, replace(new, rows=old.rows | new.rows))
        task = "save each at its path" if PATH in new.columns else "fill in their values"
        steps.note(f"Wrote {output}. Make the {len(new.rows)} new runs, and {task}.")


@click.command()
@click.argument("factors", nargs=-1, required=True)
@click.option("--budget", type=int, required=True, help="How many runs.")
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The new manifest. [default: print it]",
)
@options.seed
def plan(factors: tuple[str, ...], budget: int, output: Path | None, seed: int) -> None:
    """Write a manifest of the runs to start with.

    \b
    xshapley plan co2 ice orography orbit vegetation --budget 16 -o runs.csv
    """
    names = factors[0].split(",") if len(factors) == 1 else factors
    runs = xshapley.plan([name.strip() for name in names], budget, seed=seed)
    _schedule(runs, output, None, Request())


@click.command(epilog=options.SOURCES)
@options.source
@click.option(
    "-k",
    "-n",
    "--count",
    type=click.IntRange(1),
    default=8,
    show_default=True,
    help="How many runs.",
)
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write a manifest of the old runs and the new; it may be SOURCE itself.",
)
@options.replicates
@options.statistic
@options.seed
def suggest(
    count: int,
    output: Path | None,
    replicates: str | None,
    statistic: Statistic | None,
    seed: int,
    **source: Any,
) -> None:
    """Print the runs that would teach the most, as rows of a manifest.

    \b
    xshapley suggest runs.csv -k 8 -o runs.csv

    With --absent skip, runs that are listed but not yet made are not proposed again.
    """
    runs = steps.open_source(**source)
    table = xshapley.suggest(runs, count, replicates=replicates, seed=seed, statistic=statistic)
    if table.empty:
        steps.note("No run is left to suggest: all are made, or listed.")
    request = checked_request(
        levels=source["levels"], variables=source["variables"], by=source["by"]
    )
    if request.by and request.by not in table:
        table = table.merge(runs[request.by].to_series().reset_index(drop=True), how="cross")
    _schedule(table, output, source["source"], request)
