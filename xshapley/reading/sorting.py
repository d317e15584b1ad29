"""Sort a run's files into series: which of them hold which fields, along which time axis."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping

import xarray as xr

from xshapley.cf.description import Description, describe
from xshapley.reading.options import Options

Pieces = Mapping[str, Description]


def stepped_fields(piece: Description) -> list[Hashable]:
    return [name for name in piece.fields if piece.time_dim in piece.ds.variables[name].dims]


def by_time_axis(
    where: str, piece: Description, options: Options
) -> Iterator[tuple[str, Description]]:
    """A part for each time axis: iris and xconv give fields of other frequencies their own."""
    ds, dim = piece.ds, piece.time_dim
    others = [name for name in piece.fields if dim not in ds.variables[name].dims]
    dims = {own for name in others for own in ds.variables[name].dims}
    axes = [own for own in dims if piece.axis(own) == "time"]
    if not axes:
        yield where, piece
        return
    timed = [name for name in others if {*axes} & {*ds.variables[name].dims}]
    yield where, piece.of(ds.drop_dims(axes), piece.time)
    rest = ds.drop_dims([dim]).drop_vars(set(others) - set(timed))
    part = describe(rest, piece.apart, options.variables or (), options.calendar)
    yield from by_time_axis(f"{where} (along {part.time_dim})", part, options)


def holders(
    pieces: Pieces, held: Callable[[Description], list[Hashable]]
) -> dict[tuple[str, ...], list[Hashable]]:
    """The fields, grouped by which pieces hold them."""
    places: dict[Hashable, list[str]] = {}
    for where, piece in pieces.items():
        for name in held(piece):
            places.setdefault(name, []).append(where)
    groups: dict[tuple[str, ...], list[Hashable]] = {}
    for name, holding in places.items():
        groups.setdefault(tuple(holding), []).append(name)
    return groups


def without_copies(pieces: Pieces) -> dict[str, Description]:
    """CESM's file for each variable repeats some others, such as `co2vmr`. Keep each once."""
    alike: dict[tuple[Hashable, bytes], list[str]] = {}
    for where, piece in pieces.items():
        if piece.time is None:
            continue
        for name in stepped_fields(piece):
            alike.setdefault((name, piece.time.points.tobytes()), []).append(where)

    def last_step(where: str, name: Hashable) -> xr.Variable:
        return pieces[where].ds.variables[name].isel({pieces[where].time_dim: -1})

    kept = dict(pieces)
    for (name, _), (first, *others) in alike.items():
        # Files with just the same fields and steps are more likely members of an ensemble.
        if all(set(pieces[where].fields) == set(pieces[first].fields) for where in others):
            continue
        for where in others:
            if last_step(where, name).equals(last_step(first, name)):
                kept[where] = kept[where].of(kept[where].ds.drop_vars([name]), kept[where].time)
    return kept
