"""Open one run: its files, each checked to be whole, joined by variable and along time."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from itertools import pairwise
from pathlib import Path

import xarray as xr

from xshapley.cf import axes, roles, times
from xshapley.experiment.experiment import as_dataset
from xshapley.games.errors import MismatchError, listing, warn
from xshapley.reading import lazy
from xshapley.reading.conforming import conform
from xshapley.reading.netcdf import open_file
from xshapley.reading.options import Options
from xshapley.sources.finding import Part
from xshapley.writing import inputs

_MEMBERS = (
    "If they are members of an ensemble, say so with {member} in a pattern, a row each in a "
    "manifest, or {coalition: {member: path}}; if not, leave one out"
)


def _open_part(part: Part, options: Options, runs: int) -> xr.Dataset:
    if isinstance(part, Path):
        ds, where = open_file(part, options.calendar), str(part)
    else:
        ds, where = times.decoded(part, options.calendar), "the Dataset"
        if (source := Path(part.encoding.get("source") or "")).is_file():
            inputs.remember(source)
    if options.preprocess:
        ds = lazy.chunked(ds, roles.field_names(ds), options.chunks, runs)
        try:
            ds = as_dataset(options.preprocess(ds))
        except Exception as error:
            raise MismatchError(f"preprocess failed on {where}: {error!r}") from error
    if empty := [name for name in options.fields(ds) if not ds.variables[name].size]:
        raise MismatchError(f"{where} holds no values of {listing(empty)}. Leave the run out")
    return ds


def _with_time_dimension(ds: xr.Dataset, fields: list[Hashable]) -> xr.Dataset:
    """A file of one step may hold its date as a scalar."""
    dates = times.scalar_dates(ds)
    if axes.time_dimension(ds) is not None or not dates:
        return ds
    return ds.assign(ds[fields].expand_dims(dates[0]).data_vars)


def _along_time(parts: dict[str, xr.Dataset], fields: list[Hashable]) -> xr.Dataset:
    """Files with the same fields, end to end."""
    timed = times.on_one_calendar([_with_time_dimension(ds, fields) for ds in parts.values()])
    parts = dict(zip(parts, timed, strict=True))
    first = next(iter(parts.values()))
    dim = axes.time_dimension(first)
    if dim is None or any(axes.time_dimension(ds) != dim for ds in parts.values()):
        raise MismatchError(f"{listing(parts)} all hold {listing(fields)}. {_MEMBERS}")
    stamps = {where: t for where, ds in parts.items() if (t := times.stamps(ds)) is not None}
    if len({times.kind(stamp) for stamp in stamps.values()}) > 1:
        shown = listing(f"{where} has {times.describe(t)}" for where, t in stamps.items())
        raise MismatchError(f"its files count time differently: {shown}. {times.WAYS_OUT}")
    order = sorted(parts, key=lambda where: stamps[where].values[0])
    for before, after in pairwise(order):
        if stamps[after].values[0] <= stamps[before].values[-1]:
            raise MismatchError(f"{before} and {after} overlap in time. {_MEMBERS}")
        step = times.step_days(stamps[before])
        if step and times.numbers(stamps[after].values, stamps[before].values[-1])[0] > 1.5 * step:
            warn(f"there is a gap in time between {before} and {after}. Is a file missing?")
    pieces = []
    for where in order:
        piece, problems = conform(parts[where], first, fields)
        if problems:
            raise MismatchError(f"{where} is unlike {next(iter(parts))}: {'; '.join(problems)}")
        pieces.append(piece)
    return xr.concat(
        pieces, dim, data_vars="minimal", coords="minimal", compat="override", join="override"
    )


def _side_by_side(groups: list[tuple[str, xr.Dataset]], options: Options) -> xr.Dataset:
    """Files with different fields, as one Dataset."""
    groups = sorted(groups, key=lambda group: not options.fields(group[1]))
    (first, run), *others = groups
    for where, ds in others:
        if twice := [name for name in options.fields(ds) if name in run.data_vars]:
            raise MismatchError(f"{where} and another file both hold {listing(twice)}. {_MEMBERS}")
        dim = axes.time_dimension(run)
        if dim in ds.dims and not times.same(times.stamps(ds), times.stamps(run)):
            raise MismatchError(
                f"{where} has {times.describe(times.stamps(ds))}, but {first} has "
                f"{times.describe(times.stamps(run))}. Open them apart, with variables="
            )
        # Temperature at 2 m and wind at 10 m each bring a `height`, and neither holds for both.
        scalars = [k for k, v in ds.coords.items() if not v.ndim and k in run.coords]
        clashing = [k for k in scalars if not ds.variables[k].equals(run.variables[k])]
        run, ds = run.drop_vars(clashing), ds.drop_vars(clashing)
        shared = [d for d in ds.dims if d in run.dims and d != dim]
        ds, problems = conform(ds, run, [], shared)
        if problems:
            raise MismatchError(f"{where} is unlike {first}: {'; '.join(problems)}")
        new = {k: v for k, v in ds.variables.items() if k not in run.variables}
        run = run.assign_coords({k: new.pop(k) for k in ds.coords if k in new}).assign(new)
    return run


def open_run(parts: Sequence[Part], options: Options, runs: int) -> xr.Dataset:
    """Raises MismatchError, which names every file that cannot be read."""
    opened, problems = {}, []
    for number, part in enumerate(parts, 1):
        try:
            where = str(part) if isinstance(part, Path) else f"Dataset {number}"
            opened[where] = _open_part(part, options, runs)
        except MismatchError as error:
            problems.append(error)
    if problems or not parts:
        message = "; ".join(map(str, problems)) or "it has no files"
        raise MismatchError(message) from (problems[0].__cause__ if problems else None)

    by_fields: dict[frozenset[Hashable], dict[str, xr.Dataset]] = {}
    for where, ds in opened.items():
        if options.variables is not None:
            ds = ds.drop_vars([k for k in roles.field_names(ds) if k not in options.variables])
        fields = options.fields(ds)
        if len(opened) > 1 or options.time == "mean":
            ds = lazy.chunked(ds, fields, options.chunks, runs)
        by_fields.setdefault(frozenset(fields), {})[where] = ds
    groups = []
    for names, group in by_fields.items():
        where, ds = next(iter(group.items()))
        if len(group) > 1 and names:
            ds = _along_time(group, options.fields(ds))
        if options.time == "mean":
            ds = times.mean(ds, options.fields(ds))
        if names or axes.time_dimension(ds) is None or len(by_fields) == 1:
            groups.append((where, ds))
    return _side_by_side(groups, options) if len(groups) > 1 else groups[0][1]
