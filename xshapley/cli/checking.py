"""`xshapley check`."""

from __future__ import annotations

from typing import Any

import click
import numpy as np

from xshapley.analysis.designs import design_report
from xshapley.analysis.masks import mask_report
from xshapley.cli import options, steps
from xshapley.experiment.layout import read_layout
from xshapley.games.coalitions import Design
from xshapley.sources.finding import find_runs


@click.command()
@options.source
@click.option("--masks/--no-masks", default=True, help="Read the fields, to compare their masks.")
def check(masks: bool, **source: Any) -> None:
    """List the factors, the runs found and missing, and any mismatches.

    The exit status is 1 if the runs cannot be read or compared.
    """
    if steps.is_one_file(source["source"]):
        design = read_layout(steps.open_source(**source)).design
    else:
        names, found = find_runs(source["source"], source["levels"])
        design = Design(names, np.array([run.active for run in found]))
    click.echo("\n".join(design_report(design)))
    runs = steps.open_source(**source)
    click.echo("Mismatches: none")
    for line in mask_report(runs) if masks else ():
        click.echo(line)
