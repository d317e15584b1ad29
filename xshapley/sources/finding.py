"""From a pattern, a manifest, a table, a mapping or a store to a list of runs, unopened."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xshapley.games.coalitions import Bools, Design, Names, as_masks
from xshapley.games.errors import DesignError
from xshapley.sources import listed, manifest, patterns, selecting, tabulated, unpacking
from xshapley.sources.delimited import PATH, Table
from xshapley.sources.runs import (
    Found,
    Levels,
    Part,
    Request,
    RunSource,
    checked_request,
    is_netcdf,
)
from xshapley.sources.store import is_store

__all__ = ["Part", "RunSource", "Source", "find", "find_design", "find_runs", "is_netcdf"]

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Mapping[Any, Any]


def _from_table(table: Table, root: Path, request: Request) -> Found:
    if not table.rows:
        raise DesignError(f"{table.name} lists no runs. Add a row for each.")
    if PATH in table.columns:
        return listed.from_manifest(table, root, request)
    return tabulated.from_table(table, request)


def _from_path(path: Path, request: Request) -> Found:
    if not path.exists() and patterns.has_fields(str(path)):
        return listed.from_pattern(str(path), request)
    if path.is_file() and not is_netcdf(path):
        return _from_table(manifest.read(path, request.variables), path.parent, request)
    if is_store(path) and not request.levels:
        return listed.from_store(path)
    problem = "is no manifest and no run store" if path.exists() else "does not exist"
    raise DesignError(
        f"{path} {problem}. Give a CSV manifest, or a pattern with each factor in braces, such as "
        '"runs/co2-{co2}_ice-{ice}.nc". For one file that holds all the runs, use xr.open_dataset.'
    )


def _from_source(source: Source, request: Request) -> Found:
    if isinstance(source, pd.DataFrame):
        table = manifest.from_frame(source, request.variables, request.by)
        return _from_table(table, Path(), request)
    if isinstance(source, str | os.PathLike):
        return _from_path(Path(source).expanduser(), request)
    if isinstance(source, Mapping) and not isinstance(source, xr.Dataset | xr.DataTree):
        return listed.from_mapping(source, request)
    raise TypeError(
        "give a filename pattern, a manifest, a DataFrame, or a mapping from coalitions to "
        f"runs, not a {type(source).__name__}."
    )


def find(source: Source, request: Request) -> Found:
    """The factors, and the runs in binary order. Of the runs' files, only CSV ones are read."""
    found = _from_source(source, request)
    if request.skip_absent:
        found = selecting.without_absent(found)
    found = unpacking.with_csv_read(found, request)
    found = selecting.without_summaries(found)
    if not found.runs:
        raise DesignError("there are no runs to open: none is made yet, or none is at the levels.")
    if request.anomalies:
        selecting.refuse_control_runs(found)
    if request.by:
        all_are_needed = isinstance(source, Mapping)
        found = selecting.whole_experiments(found, request.by, all_are_needed)
    return replace(found, runs=sorted(found.runs, key=lambda run: as_masks(run.active[None])[0]))


def find_design(source: Source, **keywords: Any) -> dict[str, Design]:
    """Each experiment's design, under "" if there is one, even of runs that will not open.

    The keywords are those of `checked_request`.
    """
    request = checked_request(**keywords)
    found = find(source, request)
    control = [np.zeros(len(found.names), bool)] if request.anomalies else []
    rows: dict[str, list[Bools]] = defaultdict(control.copy)
    for run in found.runs:
        rows[run.experiment or ""].append(run.active)
    return {
        name: Design(found.names, np.array(own), found.requires, request.control)
        for name, own in rows.items()
    }


def find_runs(source: Source, levels: Levels | None = None) -> tuple[Names, list[RunSource]]:
    found = find(source, checked_request(levels=levels))
    return found.names, found.runs
