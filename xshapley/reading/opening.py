"""`open_runs`: stack runs that can be compared, in the standard layout."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from os import PathLike

import xarray as xr

from xshapley.reading import lazy
from xshapley.reading.arranging import arranged
from xshapley.reading.options import checked_options
from xshapley.reading.origins import recorded_as
from xshapley.reading.stacking import assemble
from xshapley.sources.finding import Source, find
from xshapley.sources.runs import Levels, checked_request
from xshapley.sources.selecting import refuse_many_absent


@recorded_as("xshapley.open_runs")
def open_runs(
    source: Source,
    *,
    variables: str | Iterable[Hashable] | None = None,
    levels: Levels | None = None,
    time: str | None = None,
    calendar: str | None = None,
    preprocess: Callable[[xr.Dataset], xr.Dataset | xr.DataArray] | None = None,
    chunks: lazy.Chunks = None,
    mesh: str | PathLike[str] | xr.Dataset | None = None,
    group: str | None = None,
    period: tuple[int, int] | int | None = None,
    baseline: tuple[int, int] | None = None,
    season: str | Sequence[str] | None = None,
    units: Mapping[str, str] | None = None,
    control: int | str | None = None,
    by: str | None = None,
    absent: str = "raise",
) -> xr.Dataset:
    """Open model runs as one lazy Dataset, having checked that they can be compared.

    Parameters
    ----------
    source
        One of:

        - A pattern such as ``"runs/co2-{co2}_ice-{ice}.nc"``. It may hold ``{member}`` and globs.
        - A CSV manifest or a DataFrame, with the columns `path`, perhaps `member`, and one per
          factor.
        - Such a table with no `path`, which holds the values in the columns named by `variables`.
        - A mapping from coalitions to runs. There a run is a path, a glob, a Dataset, a DataTree
          node or a list of its parts. An ensemble is a pattern with ``{member}``, or a mapping
          from members to runs.
        - A run store.

        A run's file is NetCDF, Zarr, or CSV with a column of years or dates.
    variables
        The fields to open. By default, all that every run has.
    levels
        For factors whose settings are not booleans, (off, on): ``{"co2": (280, 400)}``. Three or
        more settings, in order, become steps: ``(280, 400, 560)`` gives the factors
        ``co2:280-400`` and ``co2:400-560``, the second requiring the first. A list in a setting's
        place names equivalents: ``(560, [1120, 1103])``. Runs at other settings are left out,
        with a warning.
    time
        ``"mean"`` averages each run, weighted by the lengths of its steps. ``"yearly"`` makes one
        such mean a year, and pairs the years in order. ``"position"`` pairs the steps in order.
        ``"common"`` keeps the steps that all runs share. By default, the times must agree.
    calendar
        The calendar of the runs that declare none.
    preprocess
        Applied to each file's lazy Dataset before anything is compared.
    chunks
        As for dask. By default, small enough that a chunk of every run fits in memory at once.
    mesh
        The file with the positions, bounds or areas of the cells, if the model keeps them apart.
    group
        The NetCDF group that holds the fields.
    period
        The first and last year to use, both included; or ``-30`` for each run's last 30 years. A
        run that does not cover the period is refused.
    baseline
        The first and last year of a period whose mean, each run's own, is subtracted.
    season
        Consecutive months by their initials, such as ``"DJF"``; a list gives a dimension `season`.
        December counts with the next January, and a season with a month absent is left out.
    units
        The units to convert variables to, such as ``{"pr": "mm/day"}``.
    control
        ``0`` if the values are anomalies: there is no all-off run, and all-off is exactly zero.
        ``"mean"`` if the all-off run's years are only labels: its whole mean stands for every
        step, and `period` does not cut it.
    by
        A placeholder or column that is no factor, such as ``"model"``. It becomes a dimension,
        and each of its values an experiment of its own.
    absent
        ``"skip"`` leaves out, with a warning, the runs whose files do not exist yet.

    Raises
    ------
    DesignError
        If the source does not say clearly which run is which.
    MismatchError
        Listing every run that cannot be read, or compared with the others.
    """
    options = checked_options(
        variables=variables,
        time=time,
        calendar=calendar,
        preprocess=preprocess,
        chunks=chunks,
        mesh=mesh,
        group=group,
        period=period,
        baseline=baseline,
        season=season,
        units=units,
        control=control,
    )
    request = checked_request(
        levels=levels,
        variables=options.variables,
        by=by,
        calendar=calendar,
        control=control,
        absent=absent,
    )
    found = find(source, request)
    refuse_many_absent(found)
    return arranged(assemble(found.names, found.runs, options), found, request)
