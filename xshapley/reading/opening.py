"""`open_runs`: stack runs that can be compared, in the standard layout."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable

import xarray as xr

from xshapley.reading import lazy
from xshapley.reading.options import checked_options
from xshapley.reading.stacking import assemble
from xshapley.sources.finding import Source, find_runs
from xshapley.sources.levels import Levels


def open_runs(
    source: Source,
    *,
    variables: str | Iterable[Hashable] | None = None,
    levels: Levels | None = None,
    time: str | None = None,
    calendar: str | None = None,
    preprocess: Callable[[xr.Dataset], xr.Dataset | xr.DataArray] | None = None,
    chunks: lazy.Chunks = None,
) -> xr.Dataset:
    """Open model runs as one lazy Dataset, having checked that they can be compared.

    Parameters
    ----------
    source
        A pattern such as ``"runs/co2-{co2}_ice-{ice}.nc"``, which may hold ``{member}`` and
        globs; a CSV manifest or a DataFrame, with the columns `path`, perhaps `member`, and one
        per factor; a run store; or a mapping from coalitions to runs. There a run is a path, a
        glob, a Dataset, a DataTree node or a list of its parts, and an ensemble is a mapping
        from members to runs.
    variables
        The fields to open. By default, all that every run has.
    levels
        For factors whose settings are not booleans, (off, on): ``{"co2": (280, 400)}``. Runs at
        other levels are left out.
    time
        For runs whose times differ: ``"mean"`` averages each, weighted by its time bounds;
        ``"position"`` pairs the steps in order.
    calendar
        The calendar of the runs that declare none.
    preprocess
        Applied to each file's lazy Dataset before anything is compared.
    chunks
        As for dask. By default, small enough that a chunk of every run fits in memory at once.

    Raises
    ------
    DesignError
        If the source does not say clearly which run is which.
    MismatchError
        Listing every run that cannot be read, or compared with the others.
    """
    options = checked_options(variables, time, calendar, preprocess, chunks)
    return assemble(*find_runs(source, levels), options)
