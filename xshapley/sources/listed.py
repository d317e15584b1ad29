"""Runs whose files are listed: by a pattern, a manifest, a mapping or a run store."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from xshapley.experiment.experiment import as_dataset
from xshapley.games.coalitions import as_row, as_rows, factor_names
from xshapley.games.errors import DesignError, listing
from xshapley.sources import levels, manifest, patterns, series
from xshapley.sources.delimited import MEMBER, PATH, Table
from xshapley.sources.runs import Found, Piece, Request, RunSource, gathered
from xshapley.sources.store import Store


def _files(path: Path, request: Request) -> list[Piece]:
    """What a path, a glob, or a pattern with {member} and the `by` placeholder matches."""
    if path.expanduser().exists() or not patterns.has_fields(str(path)):
        return [Piece(file) for file in patterns.expand(path)]
    if request.skip_absent and not patterns.matches_any(str(path)):
        return [Piece(path)]
    fields, files = patterns.match(str(path))
    by = manifest.by_column(fields, request.by)
    if unknown := [f"{{{field}}}" for field in fields if field not in (MEMBER, by)]:
        raise DesignError(
            f"{path} has {listing(unknown)}, but a run's own pattern may hold only {{member}} and "
            "the placeholder that by= names. Pass by=, or write * for any text."
        )
    return [Piece(file, *manifest.labels_of(texts, by)) for file, texts in files.items()]


def from_pattern(pattern: str, request: Request) -> Found:
    fields, files = patterns.match(pattern)
    by = manifest.by_column(fields, request.by)
    rows = {str(path): settings for path, settings in files.items()}
    design = levels.coalitions(manifest.factor_columns(fields, by), rows, request)
    runs: dict[object, RunSource] = {}
    for where, active in design.active.items():
        experiment, member = manifest.labels_of(rows[where], by)
        key = (design.variants[where], experiment, member)
        runs.setdefault(key, RunSource(active, [], member, experiment)).parts.append(Path(where))
    return Found(design.names, list(runs.values()), design.requires)


def row_path(text: str, root: Path) -> Path:
    """A manifest written on Windows has backslashes."""
    path = root / Path(text).expanduser()
    return path if path.exists() else root / Path(text.replace("\\", "/")).expanduser()


def from_manifest(table: Table, root: Path, request: Request) -> Found:
    if blank := [where for where, row in table.rows.items() if not row[PATH]]:
        raise DesignError(f"{blank[0]} of the manifest has no path. Fill it in, or remove the row.")
    by = manifest.by_column(table.columns, request.by)
    design = levels.coalitions(manifest.factor_columns(table.columns, by), table.rows, request)
    runs: dict[object, RunSource] = {}
    for where, active in design.active.items():
        row = table.rows[where]
        experiment, member = manifest.labels_of(row, by)
        # A row's own cells fill in its path's placeholders.
        path = patterns.filled(row[PATH], {MEMBER: member, request.by: experiment})
        for piece in _files(row_path(path, root), request):
            labels = (piece.member or member, piece.experiment or experiment)
            # Rows are parts of one run only if they name one member.
            key = (design.variants[where] if labels[0] else where, labels)
            runs.setdefault(key, RunSource(active, [], *labels)).parts.append(piece.part)
    return Found(design.names, list(runs.values()), design.requires)


def _labelled(pieces: list[Piece], key: str, request: Request) -> list[Piece]:
    """The pieces under a key of a nested mapping. With `by`, the outermost key is its value."""
    if request.by and not any(piece.experiment for piece in pieces):
        return [piece._replace(experiment=key) for piece in pieces]
    return [
        piece._replace(member=f"{key} {piece.member}" if piece.member else key) for piece in pieces
    ]


def _pieces(value: object, request: Request, is_outermost: bool = True) -> list[Piece]:
    """What stands for one coalition in a mapping."""
    if isinstance(value, str | os.PathLike):
        return _files(Path(value), request)
    if isinstance(value, xr.DataTree):
        return [Piece(value.to_dataset())]
    if isinstance(value, xr.Dataset | xr.DataArray):
        return [Piece(as_dataset(value))]
    if isinstance(value, pd.DataFrame | pd.Series):
        return series.from_frame(value, request)
    if isinstance(value, Mapping):
        pieces = []
        for key, run in value.items():
            inner = _pieces(run, request, is_outermost=False)
            pieces += _labelled(inner, str(key), request if is_outermost else Request())
        return pieces
    if isinstance(value, Iterable) and not hasattr(value, "shape"):
        return [piece for item in value for piece in _pieces(item, request, is_outermost)]
    raise TypeError(
        f"a run is a path, a Dataset, a DataTree node, a DataFrame or a list of them: {value!r}."
    )


def from_mapping(source: Mapping[Any, Any], request: Request) -> Found:
    if request.levels:
        raise DesignError("levels= is for patterns and manifests: a mapping's keys say it all.")
    if not all(isinstance(key, str | tuple | frozenset) for key in source):
        raise DesignError('each key names the factors that are on, such as ("co2", "ice") or ().')
    if any(not isinstance(name, str) for key in source for name in key):
        raise DesignError(
            "each key holds the names of the factors that are on, not their settings."
        )
    on = {key: factor_names(key) if key else () for key in source}
    names = factor_names(list(dict.fromkeys(name for key in on.values() for name in key)))
    runs = []
    for key, value in source.items():
        runs += gathered(as_row(names, on[key]), _pieces(value, request))
    return Found(names, runs)


def from_store(path: Path) -> Found:
    store = Store(path)
    masks = store.masks()
    rows = as_rows(masks, len(store.names))
    runs = [RunSource(row, [store.file(mask)]) for row, mask in zip(rows, masks, strict=True)]
    return Found(store.names, runs)
