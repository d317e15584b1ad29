"""Add planned runs to a manifest, each with the path at which its output is expected."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path

import pandas as pd

from xshapley.games.errors import DesignError
from xshapley.sources import levels, listed, manifest, patterns, series, tabulated
from xshapley.sources.delimited import MEMBER, PATH, Table
from xshapley.sources.runs import Request


def empty(factors: list[str]) -> Table:
    if reserved := [name for name in factors if not manifest.is_factor(name)]:
        raise DesignError(f"a manifest uses the column {reserved[0]!r} itself. Rename that factor.")
    return Table([PATH, *factors], {})


def _free_paths(table: Table, root: Path) -> Iterator[str]:
    """Paths that are not yet in use, for files of the kind that the table lists."""
    taken = [row[PATH] for row in table.rows.values()]
    suffix = Path(taken[0]).suffix.lower() if taken else ""
    suffix = suffix if suffix in (*series.SUFFIXES, ".zarr") else ".nc"
    numbered = (f"runs/run-{number:03}{suffix}" for number in count(len(taken) + 1))
    return (path for path in numbered if path not in taken and not (root / path).exists())


def additions(table: Table, runs: pd.DataFrame, request: Request, root: Path) -> Table:
    """The rows that list these runs, in the table's own columns and settings."""
    by = manifest.by_column(table.columns, request.by)
    if PATH in table.columns:
        factors = manifest.factor_columns(table.columns, by)
        paths = _free_paths(table, root)
    else:
        factors = tabulated.Columns(table, request).factors
    scales = levels.scales(factors, request.levels)
    rows = {}
    for number, run in enumerate(runs.to_dict("records"), 1):
        row = {scale.column: scale.setting(run) for scale in scales}
        if PATH in table.columns:
            row[PATH] = next(paths)
        if request.by:
            row[by or request.by] = str(run[request.by])
        rows[f"new row {number}"] = row
    # The old rows may name their model by a placeholder in the path alone.
    columns = [*table.columns, request.by] if request.by and not by else table.columns
    # In a table of values, the separator helps to tell which mark is the decimal one.
    separator = "," if PATH in table.columns else table.separator
    return Table(columns, rows, separator=separator)


def _moved(table: Table, home: Path, root: Path) -> Table:
    """The table with its paths relative to `root` in place of `home`."""
    if PATH not in table.columns or home.resolve() == root.resolve():
        return table
    rows = {
        where: row | {PATH: os.path.relpath(listed.row_path(row[PATH], home), root)}
        for where, row in table.rows.items()
    }
    return replace(table, rows=rows)


def _pattern_table(pattern: str) -> Table:
    """Every file that matches, with its settings as the name spells them."""
    fields, files = patterns.match(pattern)
    rows = {str(path): settings | {PATH: str(path)} for path, settings in files.items()}
    distinct = {tuple(settings.values()) for settings in files.values()}
    if MEMBER in fields or len(distinct) == len(files):
        return Table([PATH, *fields], rows)
    # Only rows that name one member are joined as the parts of a run.
    return Table([PATH, MEMBER, *fields], {k: row | {MEMBER: "1"} for k, row in rows.items()})


def _store_table(path: Path) -> Table:
    found = listed.from_store(path)
    rows = {}
    for run in found.runs:
        settings = {name: str(int(on)) for name, on in zip(found.names, run.active, strict=True)}
        rows[str(run.parts[0])] = settings | {PATH: str(run.parts[0])}
    return replace(empty(list(found.names)), rows=rows)


def listing_of(source: str, request: Request, root: Path) -> Table:
    """The runs of a source as the table of a manifest that will be in the folder `root`."""
    path = Path(source).expanduser()
    if path.is_file():
        return _moved(manifest.read(path, request.variables), path.parent, root)
    table = _store_table(path) if path.is_dir() else _pattern_table(source)
    rows = {k: row | {PATH: os.path.relpath(row[PATH], root)} for k, row in table.rows.items()}
    return replace(table, rows=rows)
