"""Add planned runs to a manifest, each with the path at which its output is expected."""

from __future__ import annotations

import os
from collections.abc import Mapping
from itertools import count
from pathlib import Path

import pandas as pd

from xshapley.games.errors import DesignError
from xshapley.sources import manifest
from xshapley.sources.finding import find_runs
from xshapley.sources.levels import Levels
from xshapley.sources.manifest import MEMBER, PATH, Table


def _settings(on: Mapping[str, bool], levels: Levels | None) -> dict[str, str]:
    pairs = {name.casefold(): pair for name, pair in (levels or {}).items()}
    return {name: str(pairs.get(name.casefold(), (0, 1))[int(on[name])]) for name in on}


def extended(
    table: Table | None, runs: pd.DataFrame, root: Path, levels: Levels | None = None
) -> Table:
    """The table, or a new one, with a row per run and a path that is not yet in use."""
    if reserved := [name for name in runs.columns if not manifest.is_factor(name)]:
        raise DesignError(f"a manifest uses the column {reserved[0]!r} itself. Rename that factor.")
    table = table or Table([PATH, *runs.columns], {})
    taken = {row[PATH] for row in table.rows.values()}
    numbered = (f"runs/run-{number:03}.nc" for number in count(len(table.rows) + 1))
    paths = (path for path in numbered if path not in taken and not (root / path).exists())
    rows = dict(table.rows)
    for on, path in zip(runs.to_dict("records"), paths, strict=False):
        rows[path] = _settings(on, levels) | {PATH: path}
    return Table(table.columns, rows)


def listing_of(source: str, levels: Levels | None, root: Path) -> Table:
    """The runs of a source as the table of a manifest that will be in the folder `root`."""
    if Path(source).is_file():
        table, home = manifest.read(Path(source)), Path(source).parent
        if home.resolve() != root.resolve():
            for row in table.rows.values():
                row[PATH] = os.path.relpath(home / row[PATH], root)
        return table
    names, runs = find_runs(source, levels)
    rows = {}
    for number, run in enumerate(runs, 1):
        settings = _settings(dict(zip(names, run.active, strict=True)), levels)
        for part in run.parts:
            path = os.path.relpath(str(part), root)
            rows[path] = settings | {PATH: path, MEMBER: run.member or str(number)}
    joined = any(run.member or run.parts[1:] for run in runs)
    return Table([PATH, *[MEMBER] * joined, *names], rows)
