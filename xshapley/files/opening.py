"""Open all the runs, check them against each other, and stack them in the standard layout."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xshapley.fields import axes, roles
from xshapley.fields.layout import FACTORS, free_name, with_design
from xshapley.files import lazy, times
from xshapley.files.conforming import conform
from xshapley.files.levels import Levels
from xshapley.files.reading import Options, open_run
from xshapley.files.sources import RunSource, Source, find_runs
from xshapley.games.coalitions import Names, label
from xshapley.games.errors import MismatchError, listing, warn

_CALENDARS = ["standard", "gregorian", "proleptic_gregorian", "julian", "noleap", "365_day"]
_CALENDARS += ["all_leap", "366_day", "360_day"]


class _Problems:
    """What is wrong, and with which runs: runs with one fault share a line."""

    def __init__(self) -> None:
        self.runs: dict[str, list[str]] = defaultdict(list)
        self.cause: BaseException | None = None
        self.reference = ""

    def add(self, run: str, *problems: str) -> None:
        for problem in problems:
            self.runs[problem].append(run)

    def raise_any(self) -> None:
        if self.runs:
            lines = [f"- {', '.join(runs)}: {problem}." for problem, runs in self.runs.items()]
            against = f" The run that they are compared with is {self.reference}." * bool(
                self.reference
            )
            raise MismatchError(
                "\n".join([f"these runs cannot be used.{against}", *lines])
            ) from self.cause


def _shared_files(
    names: Names, sources: Sequence[RunSource], options: Options, problems: _Problems
) -> None:
    users = defaultdict(list)
    for source in sources:
        for part in source.parts:
            if isinstance(part, Path) and part.exists():
                status = part.stat()
                users[status.st_dev, status.st_ino or part.resolve()].append((part, source))
    for uses in users.values():
        path = uses[0][0]
        try:
            # A file of cell areas may well belong to every run.
            harmless = len(uses) == 1 or not options.fields(open_run([path], options, 1))
        except MismatchError:
            continue
        if not harmless:
            for other, source in uses:
                alias = f" (as {other})" * (other != path)
                problem = f"{path} is listed more than once. Each run needs its own files"
                problems.add(label(names, source.active) + alias, problem)


def _common_fields(
    runs: Mapping[str, xr.Dataset], options: Options, problems: _Problems
) -> list[Hashable]:
    held = {where: options.fields(run) for where, run in runs.items()}
    wanted = options.variables or list(dict.fromkeys(k for names in held.values() for k in names))
    common = []
    for name in wanted:
        lacking = [where for where, names in held.items() if name not in names]
        if not lacking:
            common.append(name)
        elif options.variables is None:
            warn(f"{name!r} is left out, since these runs lack it: {listing(lacking)}.")
        else:
            for where in lacking:
                problems.add(where, f"there is no variable {name!r}. Leave it out of variables=")
    if not common and options.variables is None:
        problems.add("all runs", "no field is in every one. Rename variables with preprocess=")
    return common


def _commonest(runs: Mapping[str, xr.Dataset], fields: list[Hashable]) -> str:
    """The first of the runs laid out as most are, so that it is the odd one that gets blamed."""

    def layout(run: xr.Dataset) -> Hashable:
        time = axes.time_dimension(run)
        labels = [run.variables[dim] for dim in run.dims if dim in run.variables and dim != time]
        return (
            tuple(
                (run.variables[k].dims, str(run.variables[k].attrs.get("units"))) for k in fields
            ),
            frozenset(run.sizes.items()),
            frozenset(v.values.tobytes() for v in labels if v.dtype.kind != "O"),
        )

    layouts = {where: layout(run) for where, run in runs.items()}
    counts = Counter(layouts.values())
    return max(runs, key=lambda where: counts[layouts[where]])


def time_problems(run: xr.Dataset, reference: xr.Dataset, time: str | None = None) -> list[str]:
    ours, theirs = times.stamps(run), times.stamps(reference)
    if time == "position":
        steps = times.step_days(ours), times.step_days(theirs)
        if steps[0] and steps[1] and not 0.8 < steps[0] / steps[1] < 1.25:
            return [
                f"its time steps are {steps[0]:g} days long, not {steps[1]:g}, so they cannot be "
                'paired. Resample with preprocess=, or pass time="mean"'
            ]
    elif not times.same(ours, theirs):
        return [
            f"its time is {times.describe(ours)}, not {times.describe(theirs)}. {times.WAYS_OUT}"
        ]
    return []


def _equally_long(runs: dict[str, xr.Dataset], dim: Hashable) -> dict[str, xr.Dataset]:
    lengths = {where: run.sizes.get(dim, 0) for where, run in runs.items()}
    shortest = min(lengths, key=lengths.__getitem__)
    if lengths[shortest] in (0, max(lengths.values())):
        return runs
    warn(
        f"the runs differ in length, so only the first {lengths[shortest]} steps of each are used, "
        f"of up to {max(lengths.values())}. The shortest is {shortest}. To compare their ends "
        "instead, select those with preprocess=."
    )
    return {where: run.isel({dim: slice(lengths[shortest])}) for where, run in runs.items()}


def _warn_of_differing_passengers(
    reference: xr.Dataset, runs: list[xr.Dataset], fields: list[Hashable]
) -> None:
    for name in reference.data_vars:
        if name not in fields and roles.may_differ(name, reference):
            kept = reference.variables[name]
            others = (run.variables[name] for run in runs if name in run.variables)
            if not all(
                dict(other.sizes) == dict(kept.sizes)
                and np.allclose(other.transpose(*kept.dims), kept, atol=0, equal_nan=True)
                for other in others
            ):
                roles.warn_of_passenger(name)


def shared_grid(
    reference: xr.Dataset, runs: Iterable[xr.Dataset], fields: list[Hashable]
) -> xr.Dataset:
    """The reference's passengers and attributes, less those that describe it and not the others."""
    grid = reference.drop_vars(fields)
    attrs = {key: value for key, value in reference.attrs.items() if key != "history"}
    scalars = {
        k for k, v in grid.coords.items() if not v.ndim and not axes.is_axis(k, v.variable, "time")
    }
    scalars -= {k for k in scalars if "grid_mapping_name" in grid[k].attrs}
    for run in runs:
        for key, value in list(attrs.items()):
            other: Any = run.attrs.get(key)
            if not (
                other == value
                if isinstance(value, str) and isinstance(other, str)
                else np.array_equal(other, value)
            ):
                del attrs[key]
        for name in list(scalars):
            if name not in run.variables or not run.variables[name].equals(grid.variables[name]):
                grid = grid.drop_vars([name])
                scalars.remove(name)
    grid.attrs = {
        key: value for key, value in reference.attrs.items() if key in {*attrs, "history"}
    }
    grid.encoding = {}
    return grid


def assemble(names: Names, sources: Sequence[RunSource], options: Options) -> xr.Dataset:
    problems = _Problems()
    runs: dict[str, xr.Dataset] = {}
    for number, source in enumerate(sources):
        where = source.describe(names)
        where += f" (run {number})" * (where in runs)
        try:
            runs[where] = open_run(source.parts, options, len(sources))
        except MismatchError as error:
            problems.add(f"{label(names, source.active)}", str(error))
            problems.cause = problems.cause or error.__cause__
    _shared_files(names, sources, options, problems)
    if not runs:
        problems.raise_any()

    fields = _common_fields(runs, options, problems)
    if options.time == "position":
        runs = {where: times.undated(run) for where, run in runs.items()}
    first = _commonest(runs, fields)
    reference = runs[first]
    left_out = [k for k in options.fields(reference) if k not in fields]
    reference = runs[first] = reference.drop_vars(left_out)
    for name, variable in reference.variables.items():
        if name not in fields:
            variable.load()
    for where, run in runs.items():
        if where != first:
            runs[where], found = conform(run, reference, fields)
            found += time_problems(runs[where], reference, options.time)
            problems.add(where, *found)
            problems.reference = first if found else problems.reference
    problems.raise_any()
    if options.time == "position" and (time := axes.time_dimension(reference)) is not None:
        runs = _equally_long(runs, time)
        reference = runs[first]

    _warn_of_differing_passengers(reference, list(runs.values()), fields)
    ds = shared_grid(reference, runs.values(), fields)
    if FACTORS in {*reference.dims, *reference.variables}:
        raise MismatchError(f"the runs use the name `{FACTORS}`. Rename it with preprocess=.")
    dim = free_name("run", [*reference.dims, *reference.variables])
    stacks = {}
    for name in fields:
        data = lazy.stacked(
            [run.variables[name] for run in runs.values()], options.chunks, len(runs)
        )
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
