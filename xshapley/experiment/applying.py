"""Apply weights, or any function of all the runs, to a field: at once on NumPy, lazily on dask."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from itertools import pairwise, product
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xshapley.games.coalitions import Floats, Ints
from xshapley.games.contraction import cell_blocks, contract

# One task multiplies at most this much, unless its result would be no smaller than its input.
_TASK_BYTES = 2**27
_TASK_CHUNKS = 128
# So many partial sums are added in a task. More would all wait in memory for the last.
_FAN_IN = 4
# Strided input is copied about this many values at a time, and never fewer cells than the second.
_COPIED_VALUES, _FEWEST_CELLS = 2**22, 256
# The start of the name of a dask array whose tasks each read a chunk, and depend on nothing.
READER = "shapley-read-"


def _reference(block: Floats, axis: int, index: int) -> Floats:
    return np.asarray(np.take(block, index, axis))


def _contract(axis: int, weights: Floats, reference: Floats, *blocks: Floats) -> Floats:
    stacks = [np.moveaxis(block, axis, 0) if axis else block for block in blocks]
    return contract(weights, reference, stacks)


def _add(first: Floats, second: Floats, *others: Floats) -> Floats:
    total = first + second
    for other in others:
        total += other
    return total


def summed_by_tree(graph: dict[Any, Any], key: tuple[Any, ...], terms: list[Any]) -> Any:
    """A dask task for the sum of these tasks. Its partial sums go in `graph`, named after `key`."""
    from dask.task_spec import Task, TaskRef

    name, *numbers = key
    depth = 0
    while len(terms) > 1:
        keys = [(f"part{depth}-{name}", *numbers, k) for k in range(len(terms))]
        for part, term in zip(keys, terms, strict=True):
            graph[part] = Task(part, np.asarray, term)
        count = -(-len(keys) // _FAN_IN)
        bounds = [len(keys) * k // count for k in range(count + 1)]
        terms = [Task(None, _add, *map(TaskRef, keys[a:b])) for a, b in pairwise(bounds)]
        depth += 1
    return terms[0]


def _batches(chunks: list[int], sizes: Ints, answers: int, run_bytes: int) -> list[list[int]]:
    """Group the chunks of runs, so that each group is one task."""
    most = max(2 * answers, _TASK_BYTES // max(run_bytes, 1))
    batches: list[list[int]] = [[]]
    runs = 0
    for chunk in chunks:
        if runs and (runs + sizes[chunk] > most or len(batches[-1]) == _TASK_CHUNKS):
            batches.append([])
            runs = 0
        batches[-1].append(chunk)
        runs += sizes[chunk]
    return batches


def _own_reads(array: Any) -> Mapping[Any, Any]:
    """The tasks of an array that comes straight from our reader; of any other, none."""
    from dask.task_spec import Task

    if not array.name.startswith(READER):
        return {}
    # Once the array is persisted, its graph holds values or futures under the same keys.
    return {
        key: task
        for key, task in array.__dask_graph__().items()
        if isinstance(task, Task) and not task.dependencies
    }


def _contract_lazily(weights: Floats, array: Any, axis: int, base: int) -> Any:
    """A graph that takes many chunks of runs in a task, as they are: no rechunking, no copies."""
    import dask.array
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph
    from dask.task_spec import DataNode, Task, TaskRef

    name = f"shapley-{tokenize(weights, array.name, axis)}"
    sizes = np.array(array.chunks[axis])
    stops = np.cumsum(sizes)
    starts = stops - sizes
    others = array.chunks[:axis] + array.chunks[axis + 1 :]
    needed = np.unique(np.searchsorted(stops, np.flatnonzero(weights.any(0)), "right")).tolist()
    base_chunk = int(np.searchsorted(stops, base, "right"))
    base_index = int(base - starts[base_chunk])
    run_bytes = prod(map(max, others)) * array.dtype.itemsize
    batches = _batches(needed or [base_chunk], sizes, len(weights), run_bytes)
    reads = _own_reads(array)

    def block(chunk: int, cell: tuple[int, ...]) -> Any:
        """Reading inside the task that multiplies sends no run from one worker to another."""
        key = (array.name, *cell[:axis], chunk, *cell[axis:])
        return reads[key] if key in reads and chunk != base_chunk else TaskRef(key)

    graph: dict[Any, Any] = {}
    weight_keys = [(f"weights-{name}", number) for number in range(len(batches))]
    for weight_key, batch in zip(weight_keys, batches, strict=True):
        columns = np.concatenate([np.arange(starts[chunk], stops[chunk]) for chunk in batch])
        graph[weight_key] = DataNode(weight_key, weights[:, columns])
    for cell in product(*(range(len(chunks)) for chunks in others)):
        reference: tuple[Any, ...] = (f"reference-{name}", *cell)
        graph[reference] = Task(reference, _reference, block(base_chunk, cell), axis, base_index)
        terms = []
        for weight_key, batch in zip(weight_keys, batches, strict=True):
            blocks = [block(chunk, cell) for chunk in batch]
            terms.append(
                Task(None, _contract, axis, TaskRef(weight_key), TaskRef(reference), *blocks)
            )
        key = (name, 0, *cell)
        graph[key] = Task(key, np.asarray, summed_by_tree(graph, key, terms))
    layers = HighLevelGraph.from_collections(name, graph, dependencies=[array])
    meta = np.empty((0,) * array.ndim, array.dtype)
    return dask.array.Array(layers, name, ((len(weights),), *others), meta=meta)


def weighted(weights: Floats, field: xr.Variable, dim: Hashable) -> Any:
    """`weights @ field`, with the answers on the first axis. Each row of weights sums to zero."""
    axis = field.dims.index(dim)
    base = int(np.count_nonzero(weights, axis=0).argmax())
    if field.chunks is not None:
        return _contract_lazily(weights, field.data, axis, base)
    values = np.asarray(field.data)
    return _contract(axis, weights, np.moveaxis(values, axis, 0)[base, ...], values)


def _by_cells(
    function: Callable[[Floats], Floats], lead: int, answers: int, block: Floats
) -> Floats:
    front, cells = block.shape[:lead], block.shape[lead:]
    if block.flags.c_contiguous and block.size:
        return function(block.reshape(*front, -1)).reshape(answers, *cells)
    out = np.empty((answers, *cells), block.dtype)
    if not block.size:
        return out
    for index in cell_blocks(cells, max(_FEWEST_CELLS, _COPIED_VALUES // prod(front))):
        part = np.ascontiguousarray(block[(slice(None),) * lead + index])
        out[(slice(None), *index)] = _by_cells(function, lead, answers, part)
    return out


def cellwise(function: Callable[[Floats], Floats], data: Any, answers: int, lead: int = 1) -> Any:
    """Map `function` from (the `lead` first axes, cells) to (answers, cells) over an array."""
    apply = partial(_by_cells, function, lead, answers)
    if isinstance(data, np.ndarray):
        return apply(data)
    # Gathering the runs multiplies a chunk's size, so cut the other axes to make up for it.
    chunks: dict[int, Any] = dict.fromkeys(range(lead), -1)
    gathered = prod(data.shape[:lead]) * prod(data.chunksize[lead:]) * data.dtype.itemsize
    if gathered > _TASK_BYTES and prod(data.numblocks[:lead]) > 1:
        chunks |= dict.fromkeys(range(lead, data.ndim), "auto")
    data = data.rechunk(chunks, block_size_limit=_TASK_BYTES)
    return data.map_blocks(
        apply,
        drop_axis=list(range(1, lead)),
        chunks=((answers,), *data.chunks[lead:]),
        meta=np.empty((0,) * (data.ndim - lead + 1), data.dtype),
    )


def in_place_of(dim: Hashable, new: Hashable, dims: tuple[Hashable, ...], data: Any) -> Any:
    """Dimensions and data, with the answers moved from the first axis to where `dim` was."""
    axis = dims.index(dim)
    moved = np.moveaxis(data, 0, axis) if axis else data
    return (*dims[:axis], new, *dims[axis + 1 :]), moved
