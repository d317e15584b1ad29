"""The commands that give a result."""

from __future__ import annotations

from typing import Any

import click

import xshapley
from xshapley.cli import options, steps
from xshapley.games.methods import SHAPLEY


@click.command()
@options.source_and_groups("Factors that belong together (Owen values).")
@options.result
@options.method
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


@click.command()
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


@click.command()
@options.source_and_groups("Factors to treat as one.")
@options.result
@options.replicates
@click.option("--interactions", is_flag=True, help="Estimate the pairwise indices instead.")
def estimate(replicates: str | None, interactions: bool, groups: Any, **io: Any) -> None:
    """Attribute with error bars, from whatever runs exist."""

    def compute(runs: Any) -> Any:
        runs = xshapley.merge(runs, groups) if groups else runs
        return xshapley.estimate(runs, replicates, interactions=interactions)

    steps.run(compute, **io)
