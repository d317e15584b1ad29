"""From a pattern, a manifest, a table, a mapping or a store to a list of runs, unopened."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from xshapley.experiment.experiment import as_dataset
from xshapley.games.coalitions import Bools, Names, as_masks, as_row, as_rows, factor_names, label
from xshapley.games.errors import DesignError
from xshapley.sources import manifest, patterns
from xshapley.sources.levels import Levels, switches
from xshapley.sources.manifest import MEMBER, PATH, Table
from xshapley.sources.store import Store, is_store
from xshapley.writing import inputs

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Mapping[Any, Any]
Part = Path | xr.Dataset


@dataclass
class RunSource:
    """One run: its coalition, and the files or Datasets that make it up."""

    active: Bools
    parts: list[Part] = field(default_factory=list)
    member: str | None = None

    def describe(self, names: Names) -> str:
        member = f" member {self.member}" if self.member else ""
        files = [part for part in self.parts if isinstance(part, Path)]
        where = f" ({files[0]}{', ...' * bool(files[1:])})" if files else ""
        return f"{label(names, self.active)}{member}{where}"


def _grouped(
    columns: list[str],
    rows: Mapping[str, Mapping[str, str]],
    parts: Mapping[str, list[Part]],
    levels: Levels | None,
    join: bool,
) -> tuple[Names, list[RunSource]]:
    """With `join`, the rows of one coalition and member are parts of one run."""
    names = factor_names(name for name in columns if manifest.is_factor(name))
    runs: dict[object, RunSource] = {}
    for where, active in switches(names, rows, levels).items():
        member = rows[where].get(MEMBER) or None
        key = (active.tobytes(), member) if join or member else where
        runs.setdefault(key, RunSource(active, member=member)).parts.extend(parts[where])
    return names, list(runs.values())


def _from_pattern(pattern: str, levels: Levels | None) -> tuple[Names, list[RunSource]]:
    fields, files = patterns.match(pattern)
    rows = {str(path): settings for path, settings in files.items()}
    return _grouped(fields, rows, {str(path): [path] for path in files}, levels, join=True)


def _from_table(table: Table, root: Path, levels: Levels | None) -> tuple[Names, list[RunSource]]:
    if not table.rows:
        raise DesignError("the manifest lists no runs. Add a row for each.")
    parts: dict[str, list[Part]] = {}
    for where, row in table.rows.items():
        if not row[PATH]:
            raise DesignError(
                f"{where} of the manifest has no path. Fill it in, or remove the row."
            )
        path = root / Path(row[PATH]).expanduser()
        parts[where] = [*patterns.expand(path if path.exists() else root / _forward(row[PATH]))]
    return _grouped(table.columns, table.rows, parts, levels, join=False)


def _forward(text: str) -> Path:
    return Path(text.replace("\\", "/")).expanduser()


def _as_table(frame: pd.DataFrame) -> Table:
    if PATH in (str(name).lower() for name in frame.index.names):
        frame = frame.reset_index()
    columns = manifest.column_names([manifest.clean(str(c)) for c in frame.columns], "the table")
    if PATH not in columns:
        raise DesignError("the table needs a column `path`, with each run's file.")
    cells = frame.astype(object).where(frame.notna(), "").to_numpy()
    rows = ([manifest.clean(str(cell)) for cell in row] for row in cells)
    return Table(
        columns, {f"row {i}": dict(zip(columns, r, strict=True)) for i, r in enumerate(rows)}
    )


def _parts(value: object) -> list[Part]:
    if isinstance(value, str | os.PathLike):
        return [*patterns.expand(Path(value))]
    if isinstance(value, xr.DataTree):
        return [value.to_dataset()]
    if isinstance(value, xr.Dataset | xr.DataArray):
        return [as_dataset(value)]
    if isinstance(value, Iterable) and not hasattr(value, "shape"):
        return [part for item in value for part in _parts(item)]
    raise TypeError(
        f"a run is a path, a Dataset, a DataTree node or a list of them, not {value!r}."
    )


def _from_mapping(source: Mapping[Any, Any]) -> tuple[Names, list[RunSource]]:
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
        ensemble = isinstance(value, Mapping) and not isinstance(value, xr.Dataset | xr.DataTree)
        for member, run in value.items() if ensemble else [(None, value)]:
            text = None if member is None else str(member)
            runs.append(RunSource(as_row(names, on[key]), _parts(run), text))
    return names, runs


def _from_store(path: Path) -> tuple[Names, list[RunSource]]:
    store = Store(path)
    masks = store.masks()
    rows = as_rows(masks, len(store.names))
    return store.names, [RunSource(r, [store.file(m)]) for r, m in zip(rows, masks, strict=True)]


def _from_path(path: Path, levels: Levels | None) -> tuple[Names, list[RunSource]]:
    if not path.exists() and patterns.has_fields(str(path)):
        return _from_pattern(str(path), levels)
    if path.is_file() and not is_netcdf(path):
        inputs.remember(path)
        return _from_table(manifest.read(path), path.parent, levels)
    if is_store(path) and not levels:
        return _from_store(path)
    problem = "is no manifest and no run store" if path.exists() else "does not exist"
    raise DesignError(
        f"{path} {problem}. Give a CSV manifest, or a pattern with each factor in braces, such as "
        '"runs/co2-{co2}_ice-{ice}.nc". For one file that holds all the runs, use xr.open_dataset.'
    )


def is_netcdf(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def find_runs(source: Source, levels: Levels | None = None) -> tuple[Names, list[RunSource]]:
    """The factors, and the runs in binary order."""
    if isinstance(source, pd.DataFrame):
        names, runs = _from_table(_as_table(source), Path(), levels)
    elif isinstance(source, str | os.PathLike):
        names, runs = _from_path(Path(source).expanduser(), levels)
    elif isinstance(source, Mapping) and not isinstance(source, xr.Dataset | xr.DataTree):
        if levels:
            raise DesignError("levels= is for patterns and manifests: a mapping's keys say it all.")
        names, runs = _from_mapping(source)
    else:
        raise TypeError(
            "give a filename pattern, a manifest, a DataFrame, or a mapping from coalitions to "
            f"runs, not a {type(source).__name__}."
        )
    if not runs:
        raise DesignError(
            "there are no runs to open: none is stored yet, or none is at the levels."
        )
    return names, sorted(runs, key=lambda run: as_masks(run.active[None])[0])
