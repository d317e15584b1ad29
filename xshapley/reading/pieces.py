"""Open one file or Dataset of a run, and describe it. Its fields stay as they are stored."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from xshapley.cf import dates
from xshapley.cf.agreement import LARGE
from xshapley.cf.decoding import decode
from xshapley.cf.description import Description, describe
from xshapley.cf.missing import NAME, PACKING, RANGE
from xshapley.cf.roles import Role
from xshapley.cf.timeline import Timeline
from xshapley.experiment.experiment import as_dataset
from xshapley.games.errors import MismatchError, listing
from xshapley.reading import lazy
from xshapley.reading.converting import as_asked
from xshapley.reading.meshes import on_mesh
from xshapley.reading.netcdf import open_raw
from xshapley.reading.options import Options, Preprocess
from xshapley.sources.runs import Part
from xshapley.writing import inputs

_MARKERS = ("_FillValue", "missing_value")


def _unpacked(variable: xr.Variable) -> xr.Variable:
    """Something that is carried, as xarray would show it."""
    plain = variable.to_base_variable().copy(deep=False)
    if plain.dtype.kind not in "iuf":
        plain.attrs = {key: value for key, value in plain.attrs.items() if key not in _MARKERS}
        return plain
    plain.attrs = {key: value for key, value in plain.attrs.items() if key not in RANGE}
    if plain.size > LARGE:
        return decode(plain.chunk())
    decoded = decode(plain)
    is_packed = any(key in plain.attrs for key in PACKING)
    if plain.dtype.kind != "f" and not is_packed and not np.isnan(decoded.values).any():
        return xr.Variable(plain.dims, plain.values, decoded.attrs, decoded.encoding)
    return decoded


def decoded(piece: Description) -> Description:
    """With dates for its times, and all else unpacked that is no field."""
    changed = dates.as_dates(piece)
    for name, variable in piece.ds.variables.items():
        encoded = any(key in variable.attrs for key in (*_MARKERS, *PACKING))
        if encoded and name not in changed and name not in piece.fields:
            changed[name] = _unpacked(variable)
    return piece.replacing(changed)


def _with_lost_bounds(time: Timeline | None, before: Timeline | None) -> Timeline | None:
    """A step that `preprocess` has merely kept still stands for the interval that it did."""
    if not time or not before or time.bounds or not before.bounds or not time.counts_like(before):
        return time
    order = np.argsort(before.points, kind="stable")
    places = np.searchsorted(before.points[order], time.points - before.slack)
    steps = order[places.clip(max=len(order) - 1)]
    kept = (np.abs(before.points[steps] - time.points) <= before.slack).all()
    # Means over longer steps may be stamped like some of the old ones, but never like neighbours.
    as_close = len(time) == len(before) or (np.abs(np.diff(places)) == 1).any()
    if not (kept and as_close):
        return time
    return replace(time, bounds=before.bounds.take(steps), is_climatology=before.is_climatology)


def _preprocessed(
    piece: Description, preprocess: Preprocess, where: str, options: Options, runs: int
) -> Description:
    ds = lazy.chunked(decoded(piece).ds, piece.fields, options.chunks, runs)
    try:
        ds = as_dataset(preprocess(ds))
    except Exception as error:
        raise MismatchError(f"preprocess failed on {where}: {error!r}") from error
    after = describe(ds, piece.apart, options.variables or (), options.calendar)
    return after.of(ds, _with_lost_bounds(after.time, piece.time))


def _selected(piece: Description, wanted: list[Hashable], where: str) -> Description:
    """Without the fields, classes and directions that were not asked for."""
    for name in wanted:
        if name in piece.ds.data_vars and name not in piece.fields:
            reason = piece.roles[name].reason
            raise MismatchError(f"{name!r} in {where} holds {reason}. Leave it out of variables=")
    candidates = piece.having(Role.FIELD, Role.NOT_A_QUANTITY)
    unwanted = [
        name
        for name in candidates
        if name not in wanted and piece.ds.variables[name].dtype.kind in "biufcm"
    ]
    return piece.of(piece.ds.drop_vars(unwanted), piece.time) if unwanted else piece


def prepared(piece: Description, where: str, options: Options, runs: int) -> Description:
    """On its mesh, preprocessed, with the variables and in the units that were asked for."""
    if options.mesh is not None:
        piece = on_mesh(piece, options.mesh)
    if options.preprocess:
        piece = _preprocessed(piece, options.preprocess, where, options, runs)
    if options.variables is not None:
        piece = _selected(piece, list(options.variables), where)
    if empty := [name for name in piece.fields if not piece.ds.variables[name].size]:
        raise MismatchError(f"{where} holds no values of {listing(empty)}. Leave the run out")
    changed = {}
    for name in piece.fields:
        field = piece.ds.variables[name]
        if name in options.units:
            anomaly = options.control == 0
            field = changed[name] = as_asked(name, field, options.units[str(name)], anomaly)
        if any(key in field.attrs for key in RANGE):
            field = changed[name] = field.copy(deep=False)
            field.encoding[NAME] = name
    return piece.replacing(changed)


def open_piece(part: Part, where: str, options: Options, runs: int) -> Description:
    if isinstance(part, Path):
        ds = open_raw(part, options.group)
    else:
        ds = part
        if (source := Path(part.encoding.get("source") or "")).is_file():
            inputs.remember(source)
    piece = describe(ds, asked_for=options.variables or (), calendar=options.calendar)
    return prepared(piece, where, options, runs)
