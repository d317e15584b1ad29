"""The commands that give a result."""

from __future__ import annotations

from typing import Any

import click
import xarray as xr

import xshapley
from xshapley.cli import options, steps

Replicates = str | tuple[str, ...] | None


def _taken(io: dict[str, Any], *keywords: str) -> dict[str, Any]:
    """Those parameters, which `io` then lacks."""
    return {keyword: io.pop(keyword) for keyword in keywords}


@click.command()
@options.source_and_groups("Factors that belong together (Owen values).")
@options.regions
@options.method
@options.entries
@options.replicates
@options.paired
@options.result
def attribute(replicates: Replicates, paired: bool | None, **io: Any) -> None:
    """Attribute the change to the factors, exactly.

    \b
    xshapley attribute 'runs/co2-{co2}_ice-{ice}.nc' -o out.nc --var tas --time mean
    """
    asked = _taken(io, "method", "groups", "requires", "residual", "total", "relative")
    has_errors = bool(replicates or paired)

    def compute(runs: xr.Dataset) -> xr.Dataset:
        # Even with error bars, this refuses runs that leave something to be estimated.
        exact = xshapley.attribute(runs, **asked)
        return xshapley.estimate(runs, replicates, paired=paired, **asked) if has_errors else exact

    steps.run(compute, linear=not (has_errors or asked["relative"]), **io)


@click.command()
@options.source
@options.regions
@click.option("--max-order", type=click.IntRange(1), help="Stop at so many factors together.")
@options.replicates
@options.paired
@options.result
def dividends(
    max_order: int | None, replicates: Replicates, paired: bool | None, **io: Any
) -> None:
    """Split the change into single effects and synergies."""
    has_errors = bool(replicates or paired)

    def compute(runs: xr.Dataset) -> xr.Dataset:
        if not has_errors:
            return xshapley.dividends(runs, max_order)
        return xshapley.estimate(
            runs, replicates, paired=paired, dividends=True, max_order=max_order
        )

    steps.run(compute, linear=not has_errors, **io)


@click.command()
@options.source_and_groups("Factors to treat as one.")
@options.regions
@options.method
@options.entries
@options.replicates
@options.paired
@click.option("--interactions", is_flag=True, help="Estimate the pairwise indices instead.")
@options.result
def estimate(replicates: Replicates, groups: dict[str, list[str]], **io: Any) -> None:
    """Attribute with error bars, from whatever runs exist."""
    asked = _taken(
        io, "method", "requires", "residual", "total", "relative", "paired", "interactions"
    )

    def compute(runs: xr.Dataset) -> xr.Dataset:
        merged = xshapley.merge(runs, groups) if groups else runs
        return xshapley.estimate(merged, replicates, **asked)

    steps.run(compute, linear=False, **io)
