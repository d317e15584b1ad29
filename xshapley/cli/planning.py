"""The commands that say which runs to make."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click
import pandas as pd

import xshapley
from xshapley.cli import options, steps
from xshapley.sources import manifest
from xshapley.sources.levels import Levels
from xshapley.sources.schedule import extended, listing_of


def _schedule(
    runs: pd.DataFrame, output: Path | None, source: str | None = None, levels: Levels | None = None
) -> None:
    """Print the new runs as a manifest; write them to `output`, after those of `source`."""
    root = output.parent if output else Path(source or ".").parent
    if output and output.exists() and not (source and output.resolve() == Path(source).resolve()):
        raise ValueError(f"{output} exists, and may list finished runs. Choose another name.")
    if source and output and steps.is_one_file(source):
        raise ValueError(
            f"{source} holds all its runs, so no manifest can list them. Leave out -o."
        )
    old = None if source is None or steps.is_one_file(source) else listing_of(source, levels, root)
    table = extended(old, runs, root, levels)
    new = dict(list(table.rows.items())[len(table.rows) - len(runs) :])
    click.echo(manifest.as_text(manifest.Table(table.columns, new)), nl=False)
    if output:
        manifest.write(output, table)
        steps.note(f"Wrote {output}. Make the {len(runs)} new runs, and save each at its path.")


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
    _schedule(xshapley.plan([name.strip() for name in names], budget, seed=seed), output)


@click.command()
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
@options.seed
def suggest(
    count: int, output: Path | None, replicates: str | None, seed: int, **source: Any
) -> None:
    """Print the runs that would teach the most, as rows of a manifest.

    \b
    xshapley suggest runs.csv -k 8 -o runs.csv
    """
    table = xshapley.suggest(steps.open_source(**source), count, replicates=replicates, seed=seed)
    _schedule(table, output, source["source"], source["levels"])
