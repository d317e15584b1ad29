"""The command line. Each command is its options and a call."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import xshapley
from xshapley.cli import options, steps
from xshapley.games.methods import METHODS, SHAPLEY


@click.group(cls=steps.Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(xshapley.__version__, prog_name="xshapley")
def main() -> None:
    """Say how much of the change in a climate model's output each factor made.

    \b
    SOURCE is one of:
      a pattern     'runs/co2-{co2}_ice-{ice}.nc' (quote it; {member} and * work too)
      a manifest    runs.csv, with a column `path` and a 0/1 column per factor
      a run store   the folder that xshapley.sample(store=...) filled
      one file      NetCDF that holds all the runs, with a coordinate per factor
    """


@main.command()
@options.source
@options.result
@click.option("--method", type=click.Choice(METHODS), default="shapley", show_default=True)
@options.structure
@options.replicates
def attribute(method: str, groups: Any, requires: Any, replicates: str | None, **io: Any) -> None:
    """Attribute the change to the factors, exactly.

    \b
    xshapley attribute 'runs/co2-{co2}_ice-{ice}.nc' -o out.nc --var tas --time mean
    """
    if replicates and (groups or requires or method not in SHAPLEY):
        raise click.UsageError("--replicates works with plain Shapley values only.")

    def compute(runs: Any) -> Any:
        exact = xshapley.attribute(runs, method, groups=groups, requires=requires)
        return xshapley.estimate(runs, replicates) if replicates else exact

    steps.run(compute, **io)


@main.command()
@options.source
@options.result
@click.option("--max-order", type=click.IntRange(1), help="Stop at so many factors together.")
@options.replicates
def dividends(max_order: int | None, replicates: str | None, **io: Any) -> None:
    """Split the change into single effects and synergies."""

    def compute(runs: Any) -> Any:
        if replicates:
            return xshapley.estimate(runs, replicates, dividends=True, max_order=max_order)
        return xshapley.dividends(runs, max_order)

    steps.run(compute, **io)


@main.command()
@options.source
@options.result
@options.replicates
@click.option("--interactions", is_flag=True, help="Estimate the pairwise indices instead.")
@options.merging
def estimate(replicates: str | None, interactions: bool, groups: Any, **io: Any) -> None:
    """Attribute with error bars, from whatever runs exist."""

    def compute(runs: Any) -> Any:
        runs = xshapley.merge(runs, groups) if groups else runs
        return xshapley.estimate(runs, replicates, interactions=interactions)

    steps.run(compute, **io)


@main.command()
@options.source
@click.option("--masks/--no-masks", default=True, help="Read the fields, to compare their masks.")
def check(masks: bool, **source: Any) -> None:
    """List the factors, the runs found and missing, and any mismatches.

    The exit status is 1 if the runs cannot be read or compared.
    """
    steps.check(masks, **source)


@main.command()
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
    steps.schedule(xshapley.plan([name.strip() for name in names], budget, seed=seed), output)


@main.command()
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
    steps.schedule(table, output, source["source"], source["levels"])


@main.command()
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    default="xshapley-demo",
    show_default=True,
    help="The folder for the result and the maps.",
)
def demo(output: Path) -> None:
    """Attribute the embedded climate-model experiment, and draw its maps."""
    steps.demo(output)
