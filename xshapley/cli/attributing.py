"""The commands that give a result."""

from __future__ import annotations

from typing import Any

import click
import xarray as xr

import xshapley
from xshapley.cli import options
from xshapley.cli.analysing import analyse

Replicates = str | tuple[str, ...] | None
_QUESTION = ("method", "requires", "residual", "total", "relative")


def _taken(parameters: dict[str, Any], *keywords: str) -> dict[str, Any]:
    """Those of the parameters, which then lack them."""
    return {keyword: parameters.pop(keyword) for keyword in keywords}


@click.command(epilog=options.SOURCES)
@options.source_and_groups("Factors that belong together (Owen values).")
@options.regions
@options.method
@options.entries
@options.replicates
@options.paired
@options.result
def attribute(replicates: Replicates, paired: bool | None, **others: Any) -> None:
    """Attribute the change to the factors, exactly.

    \b
    Maps of the mean change:
      xshapley attribute 'runs/co2-{co2}_ice-{ice}.nc' --time mean -o out.nc
    A table of regional means, with error bars from the years:
      xshapley attribute 'runs/co2-{co2}_ice-{ice}/pr_*.nc' --var pr --period -30 \\
          --season JJA --time yearly --replicates time --units pr=mm/day \\
          --region Sahel=-18,40,10,20 --total -o table.tex
    """
    asked = _taken(others, *_QUESTION, "groups")
    has_errors = bool(replicates or paired)

    def compute(runs: xr.Dataset) -> xr.Dataset:
        # Even with error bars, this refuses runs that leave something to be estimated.
        exact = xshapley.attribute(runs, **asked)
        return xshapley.estimate(runs, replicates, paired=paired, **asked) if has_errors else exact

    analyse(compute, table_needs_means=has_errors or asked["relative"], **others)


@click.command(epilog=options.SOURCES)
@options.source
@options.regions
@options.max_order
@options.replicates
@options.paired
@options.result
def dividends(
    max_order: int | None, replicates: Replicates, paired: bool | None, **others: Any
) -> None:
    """Split the change into single effects and synergies."""
    has_errors = bool(replicates or paired)

    def compute(runs: xr.Dataset) -> xr.Dataset:
        if not has_errors:
            return xshapley.dividends(runs, max_order)
        return xshapley.estimate(
            runs, replicates, paired=paired, dividends=True, max_order=max_order
        )

    analyse(compute, table_needs_means=has_errors, **others)


@click.command(epilog=options.SOURCES)
@options.source_and_groups("Factors to treat as one.")
@options.regions
@options.method
@options.entries
@options.replicates
@options.paired
@options.statistic
@click.option("--interactions", is_flag=True, help="Estimate the pairwise indices instead.")
@click.option("--dividends", is_flag=True, help="Estimate single effects and synergies instead.")
@options.max_order
@options.result
def estimate(replicates: Replicates, groups: dict[str, list[str]], **others: Any) -> None:
    """Attribute with error bars, from whatever runs exist.

    If the method's runs are all there, the values are exact. Otherwise a surrogate stands in for
    the missing ones, and its uncertainty is part of the errors.

    \b
    xshapley estimate runs.csv --time mean --replicates member --total -o out.nc
    """
    asked = _taken(
        others, *_QUESTION, "paired", "statistic", "interactions", "dividends", "max_order"
    )
    if asked["statistic"] and others["regions"]:
        raise click.UsageError(
            "the statistic of a region's mean is not the mean of its statistic. Say which you want "
            "by calling .shapley.area_mean() in the function, and leave out --region."
        )

    def compute(runs: xr.Dataset) -> xr.Dataset:
        merged = xshapley.merge(runs, groups) if groups else runs
        return xshapley.estimate(merged, replicates, **asked)

    analyse(compute, table_needs_means=asked["statistic"] is None, **others)
