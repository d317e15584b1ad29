"""From a command's source to its result: of the maps, of their area means, or of both."""

from __future__ import annotations

import textwrap
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

import xarray as xr

from xshapley.analysis.area_means import area_mean, has_cells
from xshapley.analysis.regions import Region
from xshapley.cli import steps
from xshapley.experiment import results
from xshapley.experiment.metadata import INPUT
from xshapley.experiment.separating import each_design
from xshapley.games.errors import counted
from xshapley.writing.tables import is_table

Compute = Callable[[xr.Dataset], xr.Dataset]
# Characters: two lines of a terminal.
_LONGEST_PERIODS = 160


class _WouldRead(Exception):
    """A rehearsal has come to its first read."""


def _stop(*_: Any, **__: Any) -> NoReturn:
    raise _WouldRead


def _rehearse(compute: Compute, runs: xr.Dataset) -> None:
    """Raise now whatever error `compute` can find without reading a field."""
    import dask

    with suppress(_WouldRead), dask.config.set(scheduler=_stop), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        compute(runs)


def _of_means(
    compute: Compute, runs: xr.Dataset, regions: Mapping[str, Region] | None
) -> xr.Dataset:
    """The means are kept, so the files are read once however often `compute` looks at them."""
    means = area_mean(runs, regions)
    _rehearse(compute, means)
    return compute(steps.kept_if_small(means, "averaging"))


def _note_runs(runs: xr.Dataset) -> None:
    designs = list(each_design(runs).values())
    # Anomalies have an all-off of zeros, which nobody ran.
    count = sum(len(design.active) - (design.control == "zero") for design in designs)
    steps.note(f"{counted(count, 'run')} of {counted(designs[0].n, 'factor')}")
    if periods := runs.attrs.get(f"{INPUT}period"):
        more = " ... (`xshapley check` gives the rest)"
        steps.note(f"Period: {textwrap.shorten(periods, _LONGEST_PERIODS, placeholder=more)}")


def analyse(
    compute: Compute,
    table_needs_means: bool,
    regions: Mapping[str, Region] | None,
    output: Path | None,
    split: bool,
    compress: bool,
    plot: Path | None,
    **source: Any,
) -> None:
    """Open the runs, `compute` their result, and deliver it.

    A table of errors or percentages needs the area means of the runs: those of maps will not do.
    """
    steps.check_outputs(output, plot, split)
    runs = steps.open_source(**source)
    steps.check_outputs(output, plot, split)  # again, now that the inputs are known
    _note_runs(runs)

    writes_table = output is not None and is_table(output)
    wants_maps = plot is not None or (output is not None and not writes_table)
    needs_means = table_needs_means and has_cells(runs)
    if regions or (needs_means and not wants_maps):
        steps.deliver(_of_means(compute, runs, regions), output, split, compress, plot)
        return
    maps = compute(runs)
    in_percent = any(map(results.is_relative, maps.data_vars.values()))
    # Errors that would only be printed are not worth a second pass over the files.
    needs_both = needs_means and (in_percent or writes_table)
    tabulated = _of_means(compute, runs, None) if needs_both else None
    steps.deliver(maps, output, split, compress, plot, tabulated)
