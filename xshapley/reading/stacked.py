"""Open one file that holds all the runs."""

from __future__ import annotations

from pathlib import Path

import xarray as xr

from xshapley.cf.decoding import decode
from xshapley.cf.description import describe
from xshapley.experiment.layout import read_layout
from xshapley.games.errors import MismatchError
from xshapley.reading import lazy
from xshapley.reading.conclusions import record
from xshapley.reading.findings import Findings
from xshapley.reading.joining import Joiner
from xshapley.reading.netcdf import open_raw
from xshapley.reading.options import Options
from xshapley.reading.pieces import prepared
from xshapley.reading.stacking import marked, refuse_unknown_units


def open_stacked(path: Path, options: Options) -> xr.Dataset:
    if options.control is not None:
        raise MismatchError(f"control= is for runs in files of their own, and {path} holds all.")
    ds, where, findings = open_raw(path, options.group), str(path), Findings()
    if absent := [name for name in options.variables or () if name not in ds.data_vars]:
        raise MismatchError(f"{path} has no variable {absent[0]!r}.")
    layout = read_layout(ds)
    ds = ds.set_coords(layout.markers)
    # A land mask beside the runs is no field of theirs, and stays whichever are asked for.
    along = {name for name, v in ds.variables.items() if {*v.dims} & {*layout.dims}}
    whole = describe(ds, layout.dims, options.variables or (), options.calendar)
    shared = [name for name in whole.fields if name not in along]
    piece = prepared(whole.of(ds.drop_vars(shared), whole.time), where, options, 1)
    refuse_unknown_units(options, piece.fields)
    run = Joiner(where, options, 1, findings).join({where: piece})
    findings.give_cautions()
    fields = run.description.fields
    runs = lazy.chunked(run.description.ds, fields, options.chunks, 1)
    constant = [name for name in shared if whole.time_dim not in ds.variables[name].dims]
    runs = runs.assign({name: decode(ds.variables[name]) for name in constant})
    runs.attrs = runs.attrs | record({where: run}, where, options, findings)
    return marked(runs, fields, layout.dims)
