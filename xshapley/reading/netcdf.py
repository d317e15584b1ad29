"""Open one file lazily, having checked that it is whole."""

from __future__ import annotations

from collections.abc import Hashable
from pathlib import Path, PurePosixPath
from typing import Any
from weakref import WeakValueDictionary

import xarray as xr
from xarray.backends import NetCDF4DataStore
from xarray.backends.locks import HDF5_LOCK, NETCDFC_LOCK, combine_locks

from xshapley.cf import times
from xshapley.games.errors import MismatchError, listing
from xshapley.reading import classic
from xshapley.writing import inputs


class _SharedStore(NetCDF4DataStore):
    """One per file. netCDF crashes if a file with strings is opened twice, closed and reopened."""


_stores: WeakValueDictionary[Hashable, _SharedStore] = WeakValueDictionary()


def _open_netcdf(path: Path, **options: Any) -> xr.Dataset:
    key = (path.resolve(), inputs.identity(path))
    if (store := _stores.get(key)) is None:
        # xarray's usual locks, but not its own object for them: given that, it would reuse any
        # handle open on this path, even one to a file that has since been replaced.
        lock = combine_locks([NETCDFC_LOCK, HDF5_LOCK])
        store = _stores[key] = _SharedStore.open(str(key[0]), lock=lock)
    return xr.open_dataset(store, engine="store", **options)


def _open_zarr(path: Path, **options: Any) -> xr.Dataset:
    return xr.open_dataset(path, engine="zarr", consolidated=False, **options)


def open_file(path: Path, calendar: str | None = None) -> xr.Dataset:
    """Lazily, leaving no file open."""
    if not path.exists():
        raise MismatchError(f"{path} does not exist. Correct the path, or leave the run out")
    again = "Copy it or run it again, or leave the run out"
    try:
        if path.is_file() and not path.stat().st_size:
            raise EOFError("it is empty")
        if path.is_file() and classic.is_truncated(path):
            raise EOFError("it is truncated")
        opener = _open_zarr if path.is_dir() else _open_netcdf
        with opener(path, decode_times=False, decode_timedelta=False, cache=False) as ds:
            ds = times.decoded(ds, calendar)
    except (OSError, EOFError, ValueError, RuntimeError, KeyError, ImportError) as error:
        raise MismatchError(f"{path} cannot be read ({error}). {again}") from error
    inputs.remember(path)
    return ds


def open_raw(path: Path, group: str | None = None) -> xr.Dataset:
    """Lazily and undecoded, leaving no file open."""
    if not path.exists():
        raise MismatchError(f"{path} does not exist. Correct the path, or leave the run out")
    again = "Copy it or run it again, or leave the run out"
    raw = {"decode_times": False, "decode_timedelta": False, "mask_and_scale": False}
    try:
        if path.is_file() and not path.stat().st_size:
            raise EOFError("it is empty")
        if path.is_file() and classic.is_truncated(path):
            raise EOFError("it is truncated")
        opener = _open_zarr if path.is_dir() else _open_netcdf
        with opener(path, cache=False, **raw) as ds:
            groups = {"/": ds}
        if group or not ds.variables:
            engine = "zarr" if path.is_dir() else "netcdf4"
            groups = xr.open_groups(path, engine=engine, cache=False, **raw)
            for opened in groups.values():
                opened.close()
    except (OSError, EOFError, ValueError, RuntimeError, KeyError, ImportError) as error:
        raise MismatchError(f"{path} cannot be read ({error}). {again}") from error
    wanted = PurePosixPath("/", group or "")
    names = listing(name.lstrip("/") for name in groups if name != "/")
    if str(wanted) not in groups:
        raise MismatchError(f"{path} has no group {group!r}. Its groups: {names or 'none'}")
    ds = groups[str(wanted)]
    if not ds.variables and names:
        raise MismatchError(f"{path} keeps its variables in groups: {names}. Choose with group=")
    for parent in (groups[str(name)] for name in wanted.parents):
        seen = {k: v for k, v in parent.coords.items() if k in ds.dims and k not in ds.variables}
        ds = ds.assign_coords(seen)
        ds.attrs = parent.attrs | ds.attrs
    ds.encoding["source"] = str(path.resolve())
    inputs.remember(path)
    return ds
