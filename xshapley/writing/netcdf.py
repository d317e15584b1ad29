"""Write NetCDF-4 with every thread compressing: xarray lays the file out, and we add the chunks."""

from __future__ import annotations

import unicodedata
import uuid
from collections.abc import Hashable
from contextlib import closing, nullcontext
from dataclasses import dataclass
from functools import partial
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xshapley.experiment import results
from xshapley.writing import library

# Higher levels take much longer, and gain little on the noise in a float's last digits.
_LEVEL = 1
# A chunk's own index outweighs what compression saves on fewer values than this.
_FEW_VALUES = 256
# HDF5's advice, and within the chunk cache of old netCDF libraries.
_CHUNK_BYTES = 2**22
# A smaller array in memory is written sooner than dask is imported.
_SMALL_BYTES = 2**22


def _disk_chunk(variable: xr.Variable) -> tuple[int, ...]:
    """It divides dask's blocks, if it can, and holds one factor unless the field is tiny."""
    sizes = [max(blocks) for blocks in variable.chunks] if variable.chunks else list(variable.shape)
    for axis, dim in enumerate(variable.dims):
        room = _CHUNK_BYTES // (prod(sizes[axis + 1 :]) * variable.dtype.itemsize)
        if dim in (results.FACTORS, results.COALITION) and room < _FEW_VALUES:
            sizes[axis] = 1
        room = max(room, 1)
        if sizes[axis] > room:
            fewest = -(-sizes[axis] // room)
            divisors = (k for k in range(fewest, 8 * fewest) if sizes[axis] % k == 0)
            sizes[axis] //= next(divisors, fewest)
    return tuple(sizes)


def _shuffled(values: NDArray[Any]) -> NDArray[np.uint8]:
    """The first bytes of all the values, then the second, and so on."""
    value_bytes = values.reshape(-1, 1).view(np.uint8)
    planes = np.empty(value_bytes.shape[::-1], np.uint8)
    for k, plane in enumerate(planes):
        plane[...] = value_bytes[:, k]
    return planes


@dataclass(frozen=True)
class _Target:
    """A variable that is laid out in the file. It holds no handle, so any worker can fill it."""

    path: Path
    name: str
    dtype: np.dtype[Any]
    fill: Any
    chunk: tuple[int, ...] | None
    compress: bool
    lock: Any

    @classmethod
    def of(cls, file: Any, name: Hashable, variable: xr.Variable, lock: Any) -> _Target:
        normal = unicodedata.normalize("NFC", str(name))
        stored = file[library.hdf5_name(normal, file.__contains__)]
        if stored.shape != variable.shape:
            stored.resize(variable.shape)  # along an unlimited dimension
        chunk = stored.chunks if "chunksizes" in variable.encoding else None
        compress = stored.compression is not None
        path = Path(file.filename)
        return cls(path, stored.name, stored.dtype, stored.fillvalue, chunk, compress, lock)

    def _encoded(self, values: NDArray[Any], chunk: tuple[int, ...]) -> Any:
        import deflate

        if values.shape != chunk:
            whole = np.full(chunk, self.fill, self.dtype)
            whole[tuple(map(slice, values.shape))] = values
            values = whole
        values = np.ascontiguousarray(values, self.dtype)
        return deflate.zlib_compress(_shuffled(values).data, _LEVEL) if self.compress else values

    def _chunks(self, block: NDArray[Any], corner: list[int]) -> list[tuple[tuple[int, ...], Any]]:
        """Each chunk's corner in the variable, and its bytes."""
        assert self.chunk is not None
        chunks = []
        steps = zip(block.shape, self.chunk, strict=True)
        for starts in product(*(range(0, length, size) for length, size in steps)):
            part = tuple(slice(a, a + size) for a, size in zip(starts, self.chunk, strict=True))
            place = tuple(a + b for a, b in zip(corner, starts, strict=True))
            chunks.append((place, self._encoded(block[part], self.chunk)))
        return chunks

    def write(self, block: NDArray[Any], block_info: Any) -> NDArray[np.bool_]:
        h5py = library.import_h5py()
        block = np.asarray(block)
        spans = block_info[0]["array-location"]
        by_chunks = self.chunk and library.takes_ready_chunks()
        chunks = self._chunks(block, [start for start, _ in spans]) if by_chunks else []
        # With a cache of chunks, a full disk shows only on closing, which HDF5 may not survive.
        with self.lock, library.exclusive(), h5py.File(self.path, "r+", rdcc_nbytes=0) as file:
            stored = file[self.name]
            if not by_chunks:
                stored[tuple(slice(*span) for span in spans)] = block.astype(self.dtype)
            for corner, content in chunks:
                stored.id.write_direct_chunk(corner, content)
        return np.ones((1,) * block.ndim, bool)

    def filled_with(self, data: Any) -> Any:
        """A dask array whose computing writes the data."""
        if self.chunk:
            pairs = zip(data.chunksize, self.chunk, strict=True)
            data = data.rechunk([max(1, block // size) * size for block, size in pairs])
        meta = np.empty((0,) * data.ndim, bool)
        name = f"write-{uuid.uuid4().hex}"
        return data.map_blocks(self.write, chunks=(1,) * data.ndim, meta=meta, name=name)


def _lock_between_workers(arrays: list[Any]) -> Any:
    """Threads need none but the library's. Asking dask would import all of `distributed`."""
    import dask.threaded
    from dask.base import get_scheduler
    from dask.utils import get_scheduler_lock

    if get_scheduler(collections=arrays) in (dask.threaded.get, dask.get):
        return nullcontext()
    return get_scheduler_lock(arrays[0])


def _fill(path: Path, variables: dict[Hashable, xr.Variable], in_memory: bool) -> None:
    import dask

    h5py = library.import_h5py()
    arrays = [variable.data for variable in variables.values()]
    # What is in this process's memory is not sent to a cluster.
    lock = nullcontext() if in_memory else _lock_between_workers(arrays)
    with library.exclusive(), h5py.File(path, "r+") as file:
        targets = [_Target.of(file, name, variable, lock) for name, variable in variables.items()]
    writes = [target.filled_with(data) for target, data in zip(targets, arrays, strict=True)]
    dask.compute(writes, scheduler="threads" if in_memory else None)


def _on_dask(variable: xr.Variable) -> xr.Variable:
    import dask.array

    data = dask.array.from_array(variable.values, variable.encoding["chunksizes"], name=False)
    return variable.copy(deep=False, data=data)


def write_netcdf(ds: xr.Dataset, path: Path, compress: bool) -> None:
    """The variables' encodings must leave numbers as they are."""
    ds = ds.copy()
    lazy, large = {}, {}
    for name, variable in ds.variables.items():
        if variable.dtype.kind == "U":
            variable.encoding["dtype"] = "S1"  # as characters, which every reader takes
        if variable.dtype.kind not in "biuf" or not variable.size:
            variable.load()
            continue
        is_large = variable.nbytes > _SMALL_BYTES and name not in ds.indexes
        is_lazy = variable.chunks is not None
        if variable.size > _FEW_VALUES and (compress or is_lazy):
            variable.encoding["chunksizes"] = _disk_chunk(variable)
            variable.encoding |= {"zlib": compress, "shuffle": compress, "complevel": _LEVEL}
        if is_lazy:
            lazy[name] = variable
        elif is_large and "chunksizes" in variable.encoding:
            large[name] = _on_dask(variable)
            variable.data = large[name].data
        else:
            variable.load()
    # Left to choose a lock, xarray would import all of `distributed` to look for a cluster.
    opened = partial(xr.backends.NetCDF4DataStore.open, str(path), "w")
    with library.NETCDF_LOCK, closing(opened(lock=library.lock_of_xarray())) as store:
        # This defines every variable, and writes those that are not on dask.
        ds.dump_to_store(store, unlimited_dims=ds.encoding.get("unlimited_dims", ()))
    if large:
        _fill(path, large, in_memory=True)
    if lazy:
        _fill(path, lazy, in_memory=False)
