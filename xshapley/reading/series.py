"""The pieces of a run that hold the same fields, end to end in time."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import xarray as xr

from xshapley.cf import dates, timeline
from xshapley.cf.description import Description
from xshapley.cf.roles import Role
from xshapley.cf.timeline import Timeline
from xshapley.games.errors import MismatchError, listing
from xshapley.reading import lazy
from xshapley.reading.conforming import conform
from xshapley.reading.findings import Findings
from xshapley.reading.options import Options
from xshapley.reading.pieces import decoded

MEMBERS = (
    "If they are members of an ensemble, say so with {member} in a pattern, a row each in a "
    "manifest, or {coalition: {member: path}}; if not, leave one out"
)


@dataclass(frozen=True)
class Series:
    """`pieces` are in order of time, on the cells of the first. `fields` vary along `time`."""

    pieces: list[Description]
    fields: list[Hashable]
    time: Timeline
    left_out: list[Hashable]

    @property
    def dim(self) -> Hashable:
        return self.time.dim

    def stored(self, name: Hashable) -> list[xr.Variable]:
        return [piece.ds.variables[name] for piece in self.pieces]

    def first(self) -> Description:
        piece = decoded(self.pieces[0])
        return piece.of(piece.ds.drop_vars(self.left_out), piece.time) if self.left_out else piece


def with_time_dimension(piece: Description, options: Options, runs: int) -> Description:
    """A file of one step may hold its date as a scalar."""
    time = piece.time
    if time is None or time.dim is not None:
        return piece
    ds = lazy.chunked(piece.ds, piece.fields, options.chunks, runs)
    variables = {name: ds.variables[name] for name in piece.having(Role.FIELD, Role.CLOCK)}
    stepped = {k: v.set_dims({time.name: 1, **v.sizes}) for k, v in variables.items()}
    coords = {name: stepped.pop(name) for name in ds.coords if name in stepped}
    ds = ds.drop_vars(variables).assign_coords(coords).assign(stepped)
    return piece.of(ds, replace(time, dim=time.name, stamps=time.stamps.set_dims([time.name])))


def _in_order(times: Mapping[str, Timeline]) -> list[str]:
    (first, leading), *_ = times.items()
    for where, time in times.items():
        if not time.counts_like(leading):
            raise MismatchError(
                f"its files count time differently: {first} has {leading}, and {where} has "
                f"{time}. Pass calendar= for files that declare none, or use preprocess="
            )
    spans = {where: time.middles if time.bounds else time.points for where, time in times.items()}
    order = sorted(times, key=lambda where: spans[where].min())
    for before, after in pairwise(order):
        if spans[after].min() <= spans[before].max():
            raise MismatchError(f"{before} and {after} overlap in time. {MEMBERS}")
    return order


def series_of(
    pieces: Mapping[str, Description],
    fields: list[Hashable],
    run: str,
    options: Options,
    findings: Findings,
) -> Series:
    """From pieces that each have a time dimension."""
    times = {where: piece.time for where, piece in pieces.items() if piece.time}
    leader, *others = _in_order(times) if len(times) > 1 else times
    first = pieces[leader]
    ordered = [first]
    left_out: dict[Hashable, None] = {}
    for where in others:
        conformed = conform(pieces[where], first, fields, options.control == 0, same_steps=False)
        if conformed.problems:
            raise MismatchError(f"{where} is unlike {leader}: {'; '.join(conformed.problems)}")
        findings.caution(run, *(f"in some of its files, {text}" for text in conformed.cautions))
        left_out |= dict.fromkeys(conformed.differing)
        ordered.append(conformed.run)
    for name in left_out:
        blamed = None if first.roles[name].role is Role.BOOKKEEPING else run
        findings.leave_out(name, "differs between the files of one run", blamed)
    parts = [times[where] for where in (leader, *others)]
    time = timeline.joined(parts, first.time_dim) if others else parts[0]
    return Series(ordered, fields, time, list(left_out))


def _concatenated(name: Hashable, parts: list[xr.Variable], dim: Hashable) -> xr.Variable:
    parts = [part.to_base_variable().transpose(*parts[0].dims) for part in parts]
    origins = dict.fromkeys(str(part.attrs.get("units")) for part in parts)
    if len(origins) > 1 and " since " in "".join(origins):
        raise MismatchError(
            f"its files count {name!r} in {listing(origins)}, which cannot be held as dates. "
            'Pass time="mean" or time="yearly", or mend the units with preprocess='
        )
    return xr.Variable.concat(dates.of_one_kind(parts), dim)


def joined(
    series: Series, options: Options, runs: int, run: str, findings: Findings
) -> Description:
    """Every step of the series, in one lazy Dataset."""
    first = series.first()
    if len(series.pieces) == 1:
        return first
    pieces = [first.ds, *(decoded(piece).ds for piece in series.pieces[1:])]
    pieces = [lazy.chunked(ds, series.fields, options.chunks, runs) for ds in pieces]
    stepped = {}
    for name in (k for k, v in first.ds.variables.items() if series.dim in v.dims):
        parts = [ds.variables[name] for ds in pieces if name in ds.variables]
        if len(parts) == len(pieces) and all({*p.dims} == {*parts[0].dims} for p in parts):
            stepped[name] = _concatenated(name, parts, series.dim)
        else:
            is_note = first.roles[name].role in (Role.CLOCK, Role.BOOKKEEPING)
            findings.leave_out(name, "is in only some files of a run", None if is_note else run)
    coords = {name: stepped.pop(name) for name in first.ds.coords if name in stepped}
    ds = first.ds.drop_dims([series.dim]).assign_coords(coords).assign(stepped)
    return first.of(ds, series.time)
