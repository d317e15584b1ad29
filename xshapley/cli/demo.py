"""`xshapley demo`."""

from __future__ import annotations

from pathlib import Path

import click

import xshapley
from xshapley.cli import steps
from xshapley.cli.printing import show
from xshapley.plot import require_matplotlib


@click.command()
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    default="xshapley-demo",
    show_default=True,
    help="The folder for the result, the maps and the report.",
)
def demo(output: Path) -> None:
    """Attribute the embedded climate-model experiment, draw its maps, and write a report."""
    runs = xshapley.datasets.plasim()
    result = xshapley.estimate(runs, replicates="time")
    click.echo(f"{runs.attrs['source']}: 16 runs.\n{runs.attrs['comment']}.\n")
    show(result)
    xshapley.write(result, output / "attribution.nc")
    steps.note(f"Wrote {output / 'attribution.nc'}")
    try:
        require_matplotlib()
        with_total = xshapley.estimate(runs, replicates="time", total=True)
        steps.save(xshapley.plot(with_total, "tas"), output / "temperature.png")
        steps.save(xshapley.plot(with_total, ("ua", "va")), output / "wind.png")
        xshapley.report(runs, output / "report.html", "time")
    except ImportError as error:
        steps.note(f"No more is written, since {error}")
    else:
        steps.note(f"Wrote {output / 'report.html'}")
