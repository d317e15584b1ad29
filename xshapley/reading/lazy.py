"""Fields as dask arrays that read a chunk at a time, decoded, with fill values masked."""

from __future__ import annotations

import uuid
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from itertools import accumulate, pairwise, product
from typing import Any

import numpy as np
import xarray as xr

from xshapley.cf.decoding import ENCODING, as_floats, decode, float_type, is_encoded
from xshapley.experiment.applying import READER
from xshapley.experiment.metadata import LINKS
from xshapley.games.coalitions import Floats
from xshapley.games.contraction import mask_fill
from xshapley.games.errors import MismatchError

Chunks = Mapping[Hashable, Any] | int | str | None
# One chunk from every run should fit in a task, within these limits on a chunk.
_ALL_RUNS_BYTES = 2**26
_CHUNK_BYTES = (2**19, 2**23)


def _chunk_sizes(field: xr.Variable, runs: int, chunks: Chunks) -> tuple[tuple[int, ...], ...]:
    """As asked; otherwise slabs that are contiguous on disk, or whole chunks of the file's own."""
    from dask.array.core import normalize_chunks

    dtype = float_type(field.dtype)
    room = int(np.clip(_ALL_RUNS_BYTES // runs, *_CHUNK_BYTES)) // dtype.itemsize
    stored = field.encoding.get("preferred_chunks", {})
    sizes = [min(stored.get(dim, 1), length) for dim, length in field.sizes.items()]
    for axis in reversed(range(field.ndim)):
        sizes[axis] = min(field.shape[axis], sizes[axis] * max(1, room // int(np.prod(sizes))))
    wanted: list[Any] = list(field.chunks or sizes)
    if isinstance(chunks, Mapping):
        wanted = [chunks.get(dim, size) for dim, size in zip(field.dims, wanted, strict=True)]
    elif chunks is not None:
        wanted = [chunks] * field.ndim
    return tuple(normalize_chunks(tuple(wanted), field.shape, dtype=dtype))


def _values(block: Floats, dtype: np.dtype[Any]) -> Floats:
    return mask_fill(as_floats(block)).astype(dtype, copy=False)


def _read(field: xr.Variable, dtype: np.dtype[Any], index: tuple[slice, ...]) -> Floats:
    try:
        return _values(field[index].values, dtype)[None]
    except (OSError, RuntimeError) as error:
        where = field.encoding.get("source", "a run")
        raise MismatchError(
            f"{where} cannot be read ({error}). Copy it or run it again."
        ) from error


def _from_storage(fields: Sequence[xr.Variable], sizes: Any, dtype: np.dtype[Any]) -> Any:
    """One layer of tasks for all runs: `from_array` and `stack` cost more than opening them."""
    import dask.array

    name = f"{READER}{uuid.uuid4().hex}"
    cuts = [[slice(*span) for span in pairwise(accumulate(axis, initial=0))] for axis in sizes]
    blocks = list(zip(product(*(range(len(cut)) for cut in cuts)), product(*cuts), strict=True))
    graph = {
        (name, run, *place): (partial(_read, field, dtype, index),)
        for run, field in enumerate(fields)
        for place, index in blocks
    }
    meta = np.empty((0,) * (len(sizes) + 1), dtype)
    return dask.array.Array(graph, name, ((1,) * len(fields), *sizes), meta=meta)


def stacked(fields: Sequence[xr.Variable], chunks: Chunks, runs: int) -> Any:
    """The fields, which have one shape, along a new first axis. `runs` sets the size of a chunk."""
    import dask.array

    fields = [decode(f.chunk()) if is_encoded(f) else f for f in fields]
    dtype = np.result_type(*{float_type(field.dtype) for field in fields})
    sizes = _chunk_sizes(fields[0], runs, chunks)
    if all(field.chunks is None for field in fields):
        return _from_storage(fields, sizes, dtype)
    meta = np.empty((0,) * len(sizes), dtype)
    return dask.array.stack(
        [
            _from_storage([field], sizes, dtype)[0]
            if field.chunks is None
            else field.data.rechunk(sizes).map_blocks(_values, dtype, meta=meta)
            for field in fields
        ]
    )


def chunked(ds: xr.Dataset, names: Sequence[Hashable], chunks: Chunks, runs: int) -> xr.Dataset:
    """One run with these fields on dask, ready for arithmetic."""
    fields = {name: ds.variables[name] for name in names}
    return ds.assign(
        {name: like_field(f, f.dims, stacked([f], chunks, runs)[0]) for name, f in fields.items()}
    )


def like_field(field: xr.Variable, dims: tuple[Hashable, ...], data: Any) -> xr.Variable:
    """Decoded data with the field's description, but not its packing."""
    attrs = {key: value for key, value in field.attrs.items() if key not in ENCODING}
    attrs |= {"units": "days"} if field.dtype.kind == "m" else {}
    return xr.Variable(dims, data, attrs, {k: v for k, v in field.encoding.items() if k in LINKS})
