"""Write a result: compressed, a chunk at a time, all or nothing, and never over an input."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from math import prod
from pathlib import Path
from typing import Any

import xarray as xr

from xshapley.cf import axes
from xshapley.experiment import results
from xshapley.experiment.experiment import as_dataset
from xshapley.experiment.metadata import LINKS, storable
from xshapley.writing.atomic import replacing
from xshapley.writing.inputs import is_input
from xshapley.writing.splitting import split_answers

_DATES = ("units", "calendar", "bounds", "char_dim_name")
_ZARR_MARKS = ("zarr.json", ".zgroup")
_DISK_CHUNK_BYTES = 2**22


def refuse_target(path: Path, result: xr.Dataset) -> None:
    if is_input(path, result):
        raise ValueError(f"{path} is an input, and would be written over. Choose another name.")
    is_zarr = path.suffix == ".zarr" and any((path / mark).exists() for mark in _ZARR_MARKS)
    if path.is_dir() and not is_zarr:
        raise ValueError(f"{path} is a folder. Give the name of a file, such as {path / 'out.nc'}.")
    if path.suffix == ".zarr" and find_spec("zarr") is None:
        raise ImportError(f"writing {path} needs Zarr: pip install zarr, or write to a .nc file.")


def _disk_chunks(variable: xr.Variable) -> tuple[int, ...]:
    """No larger than dask's, or compressed chunks would be read back and written again."""
    sizes = [chunks[0] for chunks in variable.chunks] if variable.chunks else list(variable.shape)
    for axis, dim in enumerate(variable.dims):
        room = _DISK_CHUNK_BYTES // (prod(sizes[axis + 1 :]) * variable.dtype.itemsize)
        if dim in (results.FACTORS, results.COALITION) and room < 256:
            sizes[axis] = 1
        room = max(room, 1)
        if sizes[axis] > room:
            fewest = -(-sizes[axis] // room)
            even = (k for k in range(fewest, 8 * fewest) if sizes[axis] % k == 0)
            sizes[axis] //= next(even, fewest)
    return tuple(sizes)


def _encoded(ds: xr.Dataset, zarr: bool, compress: bool) -> xr.Dataset:
    """With an encoding of our own: any packing that came with the input would wrap round."""
    ds = ds.copy()
    ds.attrs = storable(ds.attrs)
    bounds = axes.bounds_names(ds)
    for name, variable in ds.variables.items():
        variable.attrs = storable(variable.attrs)
        kept = (*LINKS, *_DATES, *["dtype"] * (variable.dtype.kind not in "biuf"))
        encoding = {key: value for key, value in variable.encoding.items() if key in kept}
        listed = str(encoding.pop("coordinates", None) or "").split()
        if listed := [key for key in listed if key in ds.coords]:
            encoding["coordinates"] = " ".join(listed)
        if name in bounds or name in ds.dims:
            encoding["_FillValue"] = None
        if name in bounds:
            encoding["coordinates"] = None
        if variable.dtype.kind in "biuf" and variable.size > 256 and compress and not zarr:
            encoding |= {"zlib": True, "complevel": 1, "shuffle": True}
            encoding["chunksizes"] = _disk_chunks(variable)
        if variable.dtype.kind == "U" and not zarr:
            encoding["dtype"] = "S1"  # as characters, which every reader takes
        if zarr and variable.chunks:
            variable.data = variable.data.rechunk(variable.data.chunksize)
        variable.encoding = encoding | ({"compressors": None} if zarr and not compress else {})
    return ds


@contextmanager
def progress_bar(activity: str, shown: bool | None) -> Iterator[None]:
    from tqdm.dask import TqdmCallback

    with TqdmCallback(desc=activity, disable=None if shown is None else not shown):
        yield


def write(
    result: xr.Dataset | xr.DataArray,
    path: str | os.PathLike[str],
    split: bool = False,
    *,
    compress: bool = True,
    progress: bool | None = None,
) -> None:
    """Compute a result and write it: as Zarr if `path` ends in ``.zarr``, and otherwise as NetCDF.

    An older file of that name is replaced only once the new one is whole. An input is never.

    Parameters
    ----------
    split
        Write a variable per factor (``tas_co2``, ``tas_ice``), for CDO, NCO and CF checkers.
    compress
        Compression is lossless, but on a fast disk it takes most of the time.
    progress
        Show a bar on standard error. By default, only in a terminal or a notebook.
    """
    ds, path = as_dataset(result), Path(path).expanduser()
    refuse_target(path, ds)
    zarr = path.suffix == ".zarr"
    ds = _encoded(split_answers(ds) if split else ds, zarr, compress)
    with replacing(path) as scratch, progress_bar(f"writing {path.name}", progress):
        if zarr:
            # Version 3 has as yet no agreed form for strings, or for consolidated metadata.
            ds.to_zarr(scratch, mode="w", zarr_format=2)
        else:
            options: dict[str, Any] = {"unlimited_dims": ds.encoding.get("unlimited_dims", ())}
            ds.to_netcdf(scratch, engine="netcdf4", **options)
