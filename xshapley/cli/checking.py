"""`xshapley check`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import click
import xarray as xr

from xshapley.analysis.designs import design_report
from xshapley.analysis.masks import mask_report
from xshapley.cli import options, steps
from xshapley.cli.wording import in_flags
from xshapley.experiment.separating import each_design
from xshapley.reading.conclusions import conclusions
from xshapley.reading.thinning import Sample, sampled_means
from xshapley.sources.finding import find_design

# The options that bear on which runs there are.
_CHOOSING_RUNS = ("levels", "variables", "by", "calendar", "control", "absent")


def _say(lines: Iterable[str]) -> None:
    for line in lines:
        click.echo(line)


def _with_commands(report: Iterable[str]) -> Iterator[str]:
    """The lines as they are in Python, and then the calls that they name, as commands."""
    lines = list(report)
    yield from lines
    calls = (line.partition("Call: ")[2] for line in lines if line.lstrip().startswith("Call: "))
    yield from (f"From a shell: {in_flags(call)}" for call in dict.fromkeys(calls))


def _opened(source: dict[str, Any]) -> xr.Dataset:
    """The design is printed first, so that it is seen even if the runs cannot be compared."""
    if steps.is_one_file(source["source"]):
        runs = steps.open_source(**source)
        _say(_with_commands(design_report(each_design(runs))))
        return runs
    choice = {keyword: source[keyword] for keyword in _CHOOSING_RUNS}
    _say(_with_commands(design_report(find_design(source["source"], **choice))))
    return steps.open_source(**source)


def _sampled_masks(runs: xr.Dataset, sample: Sample) -> Iterator[str]:
    yield from mask_report(sample.of_runs(runs))
    if sample.is_partial:
        yield "That is from a sample of the values. --all-masks reads them all."


@click.command(epilog=options.SOURCES)
@options.source
@click.option(
    "--masks/--no-masks",
    default=True,
    help="Read the fields, or a sample of large ones, to compare their masks.",
)
@click.option("--all-masks", is_flag=True, help="Read every value, however long that takes.")
def check(masks: bool, all_masks: bool, **source: Any) -> None:
    """List the runs found and missing, any mismatches, and what was concluded from the files.

    That is: which variables are attributed, carried or left out; the period, and how its steps are
    weighted; the grid, and where its areas come from.

    The exit status is 1 if the runs cannot be read or compared.
    """
    if all_masks and not masks:
        raise click.UsageError("--all-masks and --no-masks contradict each other.")
    if all_masks:
        runs = _opened(source)
        masks_found = mask_report(runs)
    else:
        with sampled_means() as sample:
            runs = _opened(source)
        masks_found = _sampled_masks(runs, sample)
    click.echo("Mismatches: none")
    _say(map(in_flags, conclusions(runs)))
    if masks:
        _say(masks_found)
