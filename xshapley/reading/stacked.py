"""Open one file that holds all the runs."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import xarray as xr

from xshapley.cf import roles, times
from xshapley.experiment.layout import read_layout
from xshapley.games.errors import MismatchError
from xshapley.reading.joining import open_run
from xshapley.reading.options import Options


def open_stacked(source: Path, options: Options) -> xr.Dataset:
    names = options.variables or ()
    runs = open_run([source], replace(options, variables=None, time=None), 1)
    if absent := [name for name in names if name not in runs.data_vars]:
        raise MismatchError(f"{source} has no variable {absent[0]!r}.")
    layout = read_layout(runs)
    fields = [k for k in roles.field_names(runs, layout.dims) if k not in layout.markers]
    kept = [name for name in fields if name in names or not names]
    runs = runs.drop_vars([k for k in fields if k not in kept and {*layout.dims} & {*runs[k].dims}])
    runs = runs.assign({name: runs.variables[name].chunk("auto") for name in kept})
    return times.mean(runs, kept) if options.time == "mean" else runs
