"""Open a result that `write` has written."""

from __future__ import annotations

from pathlib import Path

import xarray as xr

from xshapley.reading.netcdf import read_header
from xshapley.writing.rejoining import rejoined


def open_result(path: Path, decode_times: bool = True) -> xr.Dataset:
    """Lazily, and in one piece even if it was split. It may be written over afterwards."""
    ds = xr.decode_cf(read_header(path), decode_times=decode_times, decode_timedelta=False)
    for name, variable in ds.variables.items():
        may_be_text = variable.dtype.kind in "OS" and variable.size
        if may_be_text and isinstance(variable.values.flat[0], str | bytes):
            ds = ds.assign({name: variable.astype(str)})
    fields = {name: ds.variables[name] for name in ds.data_vars if ds[name].dtype.kind == "f"}
    on_dask = {
        name: field.chunk(dict(field.encoding.get("preferred_chunks", {})))
        for name, field in fields.items()
    }
    return rejoined(ds.assign(on_dask))
