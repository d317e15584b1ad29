"""Write a result: compressed, a chunk at a time, all or nothing, and never over an input."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from xshapley.cf.description import describe
from xshapley.experiment.experiment import as_dataset
from xshapley.experiment.metadata import storable
from xshapley.games.errors import warn
from xshapley.writing.atomic import clear_abandoned, replacing
from xshapley.writing.netcdf import write_netcdf
from xshapley.writing.rejoining import rejoined
from xshapley.writing.splitting import split_answers
from xshapley.writing.tables import is_table, write_table
from xshapley.writing.targets import refuse_target

# Attributes that name other variables. xarray may have moved them into the encoding.
_LINKS = (
    "bounds",
    "climatology",
    "grid_mapping",
    "cell_measures",
    "formula_terms",
    "geometry",
    "node_coordinates",
    "node_count",
    "part_node_count",
    "interior_ring",
)
_DATES_AND_TEXT = ("units", "calendar", "char_dim_name")
_PACKING = ("scale_factor", "add_offset", "_Unsigned")
_RANGES = ("valid_range", "valid_min", "valid_max")
# Whoever gives a name like these expects something else than NetCDF.
_OTHER_FORMATS = {".txt", ".tsv", ".json", ".html", ".xls", ".xlsx", ".ods", ".parquet"}
_OTHER_FORMATS |= {".png", ".jpg", ".jpeg", ".pdf", ".svg", ".eps", ".tif", ".tiff"}
_OTHER_FORMATS |= {".grb", ".grb2", ".grib", ".grib2", ".npy", ".npz", ".mat", ".gz", ".zip"}


def _encoding(variable: xr.Variable, ds: xr.Dataset) -> dict[str, Any]:
    """Without any packing that came with the input, which would wrap round."""
    kept = [key for key in (*_LINKS, *_DATES_AND_TEXT) if key not in variable.attrs]
    if variable.dtype.kind not in "biuf":
        kept.append("dtype")
    encoding = {key: variable.encoding[key] for key in kept if key in variable.encoding}
    listed = str(variable.encoding.get("coordinates") or "").split()
    if present := [name for name in listed if name in ds.coords]:
        encoding["coordinates"] = " ".join(present)
    return encoding


def _encoded(ds: xr.Dataset) -> xr.Dataset:
    ds = ds.copy()
    ds.attrs = storable(ds.attrs)
    bounds = describe(ds).bounds
    for name, variable in ds.variables.items():
        variable.attrs = storable(variable.attrs)
        if any(key in variable.encoding for key in _PACKING):
            # A range in packed units would have readers mask the unpacked values.
            variable.attrs = {k: v for k, v in variable.attrs.items() if k not in _RANGES}
        variable.encoding = _encoding(variable, ds)
        if (name in bounds or name in ds.dims) and "_FillValue" not in variable.attrs:
            variable.encoding["_FillValue"] = None
        if name in bounds:
            variable.encoding["coordinates"] = None
    return ds


def _write_zarr(ds: xr.Dataset, path: Path, compress: bool) -> None:
    for variable in ds.variables.values():
        if variable.chunks:
            variable.data = variable.data.rechunk(variable.data.chunksize)
        if not compress:
            variable.encoding["compressors"] = None
    # Version 3 has as yet no agreed form for strings, or for consolidated metadata.
    ds.to_zarr(path, mode="w", zarr_format=2)


@contextmanager
def progress_bar(activity: str, shown: bool | None) -> Iterator[None]:
    """For dask's work within. If `shown` is None, only in a terminal or a notebook."""
    if shown is None:
        shown = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not shown:
        yield
        return
    from tqdm.dask import TqdmCallback

    with TqdmCallback(desc=activity):
        yield


def write(
    result: xr.Dataset | xr.DataArray,
    path: str | os.PathLike[str],
    split: bool = False,
    *,
    compress: bool = True,
    progress: bool | None = None,
) -> None:
    """Compute a result and write it: as NetCDF, unless the name's ending asks for another format.

    ``.zarr`` gives Zarr. ``.csv`` gives the tidy form of `table`, and ``.md`` and ``.tex`` its form
    for people.

    An older file of that name is replaced only once the new one is whole. An input is never
    replaced, nor is a file that holds other data than a result.

    Parameters
    ----------
    split
        Write a variable per factor (``tas_co2``, ``tas_ice``), for CDO, NCO and CF checkers.
    compress
        Compression is lossless, and uses all of dask's threads.
    progress
        Show a bar on standard error. By default, only in a terminal or a notebook.
    """
    ds, path = as_dataset(result), Path(path).expanduser()
    refuse_target(path, ds)
    clear_abandoned(path.resolve().parent)
    if is_table(path):
        if split:
            raise ValueError(f"split=True is for NetCDF and Zarr, and {path} is a table.")
        with progress_bar(f"writing {path.name}", progress):
            write_table(rejoined(ds), path)
        return
    if path.suffix.lower() in _OTHER_FORMATS:
        warn(f"{path} will hold NetCDF, despite its name. For a table, use .csv, .md or .tex.")
    ds = _encoded(split_answers(ds) if split else ds)
    write_file = _write_zarr if path.suffix == ".zarr" else write_netcdf
    with replacing(path) as scratch, progress_bar(f"writing {path.name}", progress):
        write_file(ds, scratch, compress)
