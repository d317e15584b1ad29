"""`open_runs`: stack runs that can be compared, in the standard layout."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xshapley.fields import axes, roles
from xshapley.fields.layout import FACTORS, free_name, with_design
from xshapley.files import lazy
from xshapley.files.checking import comparable_runs
from xshapley.files.levels import Levels
from xshapley.files.reading import Options
from xshapley.files.sources import RunSource, Source, find_runs
from xshapley.games.coalitions import Names
from xshapley.games.errors import MismatchError, listing

_CALENDARS = ["standard", "gregorian", "proleptic_gregorian", "julian", "noleap", "365_day"]
_CALENDARS += ["all_leap", "366_day", "360_day"]


def _same_attribute(first: Any, second: Any) -> bool:
    return first == second if type(first) is type(second) is str else np.array_equal(first, second)


def shared_grid(
    reference: xr.Dataset, runs: Iterable[xr.Dataset], fields: list[Hashable]
) -> xr.Dataset:
    """The reference's passengers and attributes, less those that describe it and not the others."""
    attrs = dict(reference.attrs)
    labels = {
        name: coord.variable
        for name, coord in reference.coords.items()
        if not coord.ndim
        and not axes.is_axis(name, coord.variable, "time")
        and "grid_mapping_name" not in coord.attrs
    }
    differing = set()
    for run in runs:
        attrs = {
            key: value
            for key, value in attrs.items()
            if key == "history" or _same_attribute(value, run.attrs.get(key))
        }
        differing |= {k for k, v in labels.items() if not v.equals(run.variables.get(k))}
    grid = reference.drop_vars([*fields, *differing])
    grid.attrs, grid.encoding = attrs, {}
    return grid


def assemble(names: Names, sources: Sequence[RunSource], options: Options) -> xr.Dataset:
    reference, runs, fields = comparable_runs(names, sources, options)
    ds = shared_grid(reference, runs, fields)
    if FACTORS in {*reference.dims, *reference.variables}:
        raise MismatchError(f"the runs use the name `{FACTORS}`. Rename it with preprocess=.")
    dim = free_name("run", [*reference.dims, *reference.variables])
    stacks = {}
    for name in fields:
        data = lazy.stacked([run.variables[name] for run in runs], options.chunks, len(runs))
        field = reference.variables[name]
        stacks[name] = lazy.like_field(field, (dim, *field.dims), data)
        if options.variables is not None:
            stacks[name].attrs |= roles.as_field(name, reference)
    ds = xr.Dataset(stacks, ds.coords, ds.attrs).assign(ds.data_vars)
    if any(source.member for source in sources):
        member = free_name("member", [*ds.dims, *ds.variables])
        ds = ds.assign_coords({member: (dim, [source.member or "" for source in sources])})
    if isinstance(options.chunks, Mapping) and dim in options.chunks:
        ds = ds.assign(
            {name: ds.variables[name].chunk({dim: options.chunks[dim]}) for name in fields}
        )
    return with_design(ds, dim, names, np.array([source.active for source in sources]))


def checked_options(
    variables: str | Iterable[Hashable] | None,
    time: str | None,
    calendar: str | None,
    preprocess: Callable[[xr.Dataset], xr.Dataset | xr.DataArray] | None = None,
    chunks: lazy.Chunks = None,
) -> Options:
    if time not in (None, "mean", "position"):
        raise ValueError(f'time must be "mean" or "position", not {time!r}. See also preprocess=.')
    if calendar not in (None, *_CALENDARS):
        raise ValueError(
            f"calendar={calendar!r} is unknown. Choose from {listing(_CALENDARS, most=9)}."
        )
    wanted = [variables] if isinstance(variables, str) else list(dict.fromkeys(variables or ()))
    return Options(wanted or None, time, calendar, preprocess, chunks)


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
