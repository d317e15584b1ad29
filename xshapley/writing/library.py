"""The netCDF library, used so that it cannot crash the interpreter."""

from __future__ import annotations

import importlib
import mmap
import sys
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from pathlib import Path, PurePosixPath
from typing import Any

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# netCDF's prefix for a variable that has a dimension's name, and is not its coordinate.
_NOT_A_COORDINATE = "_nc4_non_coord_"
# The library is not safe in threads. Hold this around any call to xarray that uses it, since
# xarray takes its own lock for the values only.
NETCDF_LOCK = threading.RLock()


@cache
def lock_of_xarray() -> Any:
    """What xarray holds while it reads or writes values. Only a store gives it out."""
    import netCDF4
    import xarray as xr

    with netCDF4.Dataset(uuid.uuid4().hex, "w", memory=0, format="NETCDF3_CLASSIC") as empty:
        return xr.backends.NetCDF4DataStore(empty).lock


@contextmanager
def exclusive() -> Iterator[None]:
    """Keep other threads, xarray's too, out of netCDF and HDF5. Call no xarray I/O within."""
    with NETCDF_LOCK, lock_of_xarray() if sys.modules.get("xarray") else nullcontext():
        yield


def import_h5py() -> Any:
    """Always after netCDF4.

    Some pairs of their wheels, such as 3.11 and 1.7.2, give one name to their copies of HDF5's
    high-level library, which then fails whichever comes second. Only h5py can do without it.
    """
    importlib.import_module("netCDF4")
    return importlib.import_module("h5py")


@cache
def takes_ready_chunks() -> bool:
    """Whether h5py can store a chunk that is already compressed, which may need that library."""
    h5py = import_h5py()
    name = uuid.uuid4().hex
    with exclusive(), h5py.File(name, "w", driver="core", backing_store=False) as file:
        try:
            file.create_dataset("v", (1,), "u1", chunks=(1,)).id.write_direct_chunk((0,), b"0")
        except RuntimeError:
            return False
    return True


def hdf5_name(name: str, exists: Callable[[str], bool]) -> str:
    """Of the dataset that holds this NetCDF variable."""
    place = PurePosixPath(name)
    alias = str(place.with_name(_NOT_A_COORDINATE + place.name))
    return alias if exists(alias) else name


def _image(path: Path) -> mmap.mmap | None:
    """An HDF5 file mapped into memory; None for other files, and where nothing can be mapped."""
    with path.open("rb", buffering=0) as file:
        if file.read(len(HDF5_SIGNATURE)) != HDF5_SIGNATURE:
            return None
        try:
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        except OSError:
            return None


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """A `netCDF4.Dataset` that gives the stored values, and shares nothing with any other handle.

    Handles on one path share HDF5's state. If the file holds strings, closing one handle makes the
    next opening crash. An image in memory is a file of its own.
    """
    import netCDF4

    image = _image(path)
    with exclusive(), netCDF4.Dataset(path, memory=image) as file:
        file.set_auto_maskandscale(False)
        file.set_auto_chartostring(False)
        yield file
