"""Fields as dask arrays that read a block at a time, decoded, with fill values masked."""

from __future__ import annotations

import uuid
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise, product
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xshapley.cf.decoding import Packing, decoded_attrs
from xshapley.experiment.applying import READER
from xshapley.experiment.metadata import LINKS
from xshapley.games.coalitions import Floats
from xshapley.games.errors import MismatchError

Chunks = Mapping[Hashable, Any] | int | str | None
Sizes = tuple[tuple[int, ...], ...]
Box = tuple[slice, ...]
# One block from every run should fit in a task.
_ALL_RUNS_BYTES = 2**26
# Below the first size dask's own work counts; above the second nothing is gained.
_BLOCK_BYTES = (2**19, 2**23)


@dataclass(frozen=True, eq=False)
class Reader:
    """Gives parts of an undecoded field, with its axes in the order of `dims`."""

    field: xr.Variable
    dims: tuple[Hashable, ...]

    def raw(self, index: tuple[Any, ...]) -> Floats:
        try:
            part = self.field.isel(dict(zip(self.dims, index, strict=True))).values
        except (OSError, RuntimeError) as error:
            where = self.field.encoding.get("source", "a run")
            raise MismatchError(
                f"{where} cannot be read ({error}). Copy it or run it again."
            ) from error
        # Only now: xarray reads a lazily transposed array value by value.
        return part.transpose(self.field.get_axis_num(self.dims))


def stored_chunk(field: xr.Variable, dim: Hashable) -> int:
    """How much of this dimension the file keeps in one piece."""
    size = field.encoding.get("preferred_chunks", {}).get(dim, 1)
    return max(1, min(int(np.max(size)), field.sizes[dim]))


def block_room(runs: int, dtype: np.dtype[Any]) -> int:
    """How many values a block of one run should hold."""
    return int(np.clip(_ALL_RUNS_BYTES // runs, *_BLOCK_BYTES)) // dtype.itemsize


def natural_block(field: xr.Variable, room: int, whole: Sequence[Hashable]) -> list[Any]:
    """Stored chunks, joined along the dimensions in `whole`, the last first, to fill the room."""
    if field.chunks is not None:
        return list(field.chunks)
    sizes = {dim: stored_chunk(field, dim) for dim in field.dims}
    for dim in reversed(whole):
        multiple = max(1, room // max(1, prod(sizes.values())))
        sizes[dim] = min(field.sizes[dim], sizes[dim] * multiple)
    return list(sizes.values())


def block_sizes(
    natural: list[Any], sizes: Mapping[Hashable, int], chunks: Chunks, dtype: np.dtype[Any]
) -> Sizes:
    """As `chunks` asks, and natural where it says nothing."""
    from dask.array.core import normalize_chunks

    wanted = natural
    if isinstance(chunks, Mapping):
        wanted = [chunks.get(dim, size) for dim, size in zip(sizes, natural, strict=True)]
    elif chunks is not None:
        wanted = [chunks] * len(sizes)
    return tuple(normalize_chunks(tuple(wanted), tuple(sizes.values()), dtype=dtype))


def boxes(sizes: Sizes) -> list[tuple[tuple[int, ...], Box]]:
    """Each block's number along every axis, and its slices."""
    cuts = [[slice(*span) for span in pairwise(accumulate(axis, initial=0))] for axis in sizes]
    numbers = product(*(range(len(cut)) for cut in cuts))
    return list(zip(numbers, product(*cuts), strict=True))


def _decoded(block: Floats, packing: Packing, dtype: np.dtype[Any]) -> Floats:
    return packing(block).astype(dtype, copy=False)


def _read(reader: Reader, box: Box, packing: Packing, dtype: np.dtype[Any]) -> Floats:
    return _decoded(reader.raw(box), packing, dtype)[None]


def _from_storage(
    readers: Sequence[Reader], packings: Sequence[Packing], sizes: Sizes, dtype: np.dtype[Any]
) -> Any:
    """One layer of tasks for all runs: `from_array` and `stack` cost more than opening them."""
    import dask.array
    from dask.task_spec import Task

    name = f"{READER}{uuid.uuid4().hex}"
    blocks = boxes(sizes)
    graph = {}
    for run, (reader, packing) in enumerate(zip(readers, packings, strict=True)):
        for numbers, box in blocks:
            key = (name, run, *numbers)
            graph[key] = Task(key, _read, reader, box, packing, dtype)
    meta = np.empty((0,) * (len(sizes) + 1), dtype)
    return dask.array.Array(graph, name, ((1,) * len(readers), *sizes), meta=meta)


def stacked(fields: Sequence[xr.Variable], chunks: Chunks, runs: int) -> Any:
    """The fields along a new first axis, their dimensions in the order of the first's.

    `runs` sets the size of a block.
    """
    import dask.array

    first = fields[0]
    packings = [Packing.of(field) for field in fields]
    readers = [Reader(field, first.dims) for field in fields]
    dtype = np.result_type(*{packing.dtype for packing in packings})
    natural = natural_block(first, block_room(runs, dtype), first.dims)
    sizes = block_sizes(natural, first.sizes, chunks, dtype)
    if all(field.chunks is None for field in fields):
        return _from_storage(readers, packings, sizes, dtype)
    meta = np.empty((0,) * len(sizes), dtype)
    arrays = []
    for reader, packing in zip(readers, packings, strict=True):
        if reader.field.chunks is None:
            arrays.append(_from_storage([reader], [packing], sizes, dtype)[0])
        else:
            data = reader.field.transpose(*first.dims).data.rechunk(sizes)
            arrays.append(data.map_blocks(_decoded, packing, dtype, meta=meta))
    return dask.array.stack(arrays)


def chunked(ds: xr.Dataset, names: Sequence[Hashable], chunks: Chunks, runs: int) -> xr.Dataset:
    """One run with these fields on dask, ready for arithmetic."""
    fields = {name: ds.variables[name] for name in names}
    return ds.assign(
        {name: like_field(f, f.dims, stacked([f], chunks, runs)[0]) for name, f in fields.items()}
    )


def like_field(field: xr.Variable, dims: tuple[Hashable, ...], data: Any) -> xr.Variable:
    """Decoded data with the field's description, but not its packing."""
    links = {key: value for key, value in field.encoding.items() if key in LINKS}
    return xr.Variable(dims, data, decoded_attrs(field), links)
