"""Weighted sums over a field's steps, reading each stored chunk once."""

from __future__ import annotations

import uuid
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import accumulate, product
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xshapley.cf.decoding import Packing
from xshapley.experiment.applying import summed_by_tree
from xshapley.games.coalitions import Floats, Ints
from xshapley.reading import lazy, thinning
from xshapley.reading.spans import Span, Sum, spans

# So much is read at a time: it stays in the processor's last cache until it is summed.
_READ_BYTES = 2**22
# A task reads so much: dask's work is then small, and there are still tasks for every thread.
_TASK_BYTES = 2**25
# A span that adds to more blocks than this, as a baseline does, is added to each of them last.
# Otherwise dask would begin all those blocks at once.
_FEW_BLOCKS = 4
# What a span gives a block of groups: to these places in the block, these rows of its sums.
_Use = tuple[list[int], list[int]]


@dataclass(frozen=True, eq=False)
class _Piece:
    """One part of the field, with the steps on the first axis. On dask, `blocks` holds it."""

    reader: lazy.Reader
    packing: Packing
    blocks: Any
    start: int
    cuts: Sequence[int]  # its own steps at which a read begins

    @classmethod
    def of(
        cls, reader: lazy.Reader, packing: Packing, cell_sizes: lazy.Sizes, start: int
    ) -> _Piece:
        field, dims = reader.field, reader.dims
        if field.chunks is not None:
            blocks = field.transpose(*dims).data.rechunk(dict(enumerate(cell_sizes, start=1)))
            cuts = list(accumulate(blocks.chunks[0][:-1], initial=0))
            return cls(reader, packing, blocks, start, cuts)
        stored = lazy.stored_chunk(field, dims[0])
        stored_bytes = stored * _largest(cell_sizes) * packing.dtype.itemsize
        stride = stored * max(1, _READ_BYTES // stored_bytes)
        return cls(reader, packing, None, start, range(0, field.sizes[dims[0]], stride))

    @property
    def stop(self) -> int:
        return self.start + self.reader.field.sizes[self.reader.dims[0]]

    def source(self, cut: int, numbers: tuple[int, ...]) -> Any:
        """What a task needs for one read: the reader, or dask's block."""
        from dask.task_spec import TaskRef

        if self.blocks is None:
            return self.reader
        return TaskRef((self.blocks.name, cut, *numbers))

    def index(self, cut: int, steps: Ints) -> slice | Ints:
        """Of these steps of the whole field, in the source."""
        return _as_slice(steps - self.start - (0 if self.blocks is None else self.cuts[cut]))


def _shape(box: lazy.Box) -> list[int]:
    return [cut.stop - cut.start for cut in box]


def _largest(sizes: lazy.Sizes) -> int:
    return max(1, prod(map(max, sizes)))


def _partial_sums(
    span: Span, parts: list[tuple[slice | Ints, Packing]], box: lazy.Box, *sources: Any
) -> Floats:
    totals = np.zeros((len(span.sums), *_shape(box)))
    for (_, steps), (index, packing), source in zip(span.reads, parts, sources, strict=True):
        raw = source.raw((index, *box)) if isinstance(source, lazy.Reader) else source[index]
        values = packing(raw)
        for row, whole in enumerate(span.sums):
            part = whole.between(steps[0], steps[-1] + 1)
            if part.steps.size:
                terms = values[_as_slice(steps.searchsorted(part.steps))]
                # Unlike a product of matrices, this works in float64 with no copy in float64.
                with np.errstate(invalid="ignore"):
                    totals[row] += np.einsum("s,s...->...", part.weights, terms)
    return totals


def _as_slice(places: Ints) -> slice | Ints:
    """If the places follow each other. It then takes a view, and no copy."""
    is_unbroken = (np.diff(places) == 1).all()
    return slice(int(places[0]), int(places[-1]) + 1) if is_unbroken else places


def _added(total: Floats, uses: list[_Use], *sums: Floats) -> Floats:
    """A block of groups, plus what some spans have for them."""
    total = total.copy()
    for (places, rows), partial_sums in zip(uses, sums, strict=True):
        with np.errstate(invalid="ignore"):
            total[places] += partial_sums[rows]
    return total


def _finished(total: Floats, axis: int, dtype: np.dtype[Any]) -> Floats:
    return np.ascontiguousarray(np.moveaxis(total, 0, axis), dtype)


def _output_sizes(
    field: xr.Variable, dim: Hashable, count: int, chunks: lazy.Chunks, runs: int, dtype: Any
) -> dict[Hashable, tuple[int, ...]]:
    """Blocks of whole stored chunks across the cells, and as many groups as then have room."""
    room = lazy.block_room(runs, dtype)
    others = [other for other in field.dims if other != dim]
    natural = dict(zip(field.dims, lazy.natural_block(field, room, others), strict=True))
    cells = prod(int(np.max(natural[other])) for other in others)
    natural[dim] = min(count, max(1, room // max(1, cells)))
    sizes = lazy.block_sizes(list(natural.values()), {**field.sizes, dim: count}, chunks, dtype)
    return dict(zip(field.dims, sizes, strict=True))


def _uses(span: Span, block_of: Ints) -> dict[int, _Use]:
    """For each block of groups that the span adds to."""
    uses: dict[int, _Use] = {}
    for group, row in span.rows.items():
        block = int(block_of[group])
        places, rows = uses.setdefault(block, ([], []))
        places.append(group - int(block_of.searchsorted(block)))
        rows.append(row)
    return uses


def _tasks(
    name: str, pieces: list[_Piece], sums: list[Sum], sizes: lazy.Sizes, axis: int, dtype: Any
) -> dict[Any, Any]:
    """`sizes` are those of the result's blocks, with the groups first."""
    from dask.task_spec import Task, TaskRef

    group_sizes, cell_sizes = sizes[0], sizes[1:]
    reads = [(piece, cut) for piece in pieces for cut in range(len(piece.cuts))]
    edges = np.array([piece.start + piece.cuts[cut] for piece, cut in reads] + [pieces[-1].stop])
    block_of = np.repeat(np.arange(len(group_sizes)), group_sizes)
    most_steps = _TASK_BYTES // (_largest(cell_sizes) * dtype.itemsize)
    boxes = lazy.boxes(cell_sizes)

    graph: dict[Any, Any] = {}
    own: list[dict[int, _Use]] = [{} for _ in group_sizes]
    common: list[dict[int, _Use]] = [{} for _ in group_sizes]
    for number, span in enumerate(spans(sums, edges, block_of, most_steps)):
        wanted = [(*reads[read], steps) for read, steps in span.reads]
        parts = [(piece.index(cut, steps), piece.packing) for piece, cut, steps in wanted]
        for cell, box in boxes:
            key = (f"span-{name}", number, *cell)
            sources = [piece.source(cut, cell) for piece, cut, _ in wanted]
            graph[key] = Task(key, _partial_sums, span, parts, box, *sources)
        uses = _uses(span, block_of)
        for block, use in uses.items():
            (common if len(uses) > _FEW_BLOCKS else own)[block][number] = use

    def added(total: Any, uses: dict[int, _Use], cell: tuple[int, ...]) -> Any:
        keys = [TaskRef((f"span-{name}", number, *cell)) for number in uses]
        return Task(None, _added, total, list(uses.values()), *keys)

    for (block, count), (cell, box) in product(enumerate(group_sizes), boxes):
        key = (name, *cell[:axis], block, *cell[axis:])
        zeros = Task(None, np.zeros, (count, *_shape(box)))
        terms = [added(zeros, {number: use}, cell) for number, use in own[block].items()]
        total = added(summed_by_tree(graph, key, terms or [zeros]), common[block], cell)
        graph[key] = Task(key, _finished, total, axis, dtype)
    return graph


def averaged(
    pieces: Sequence[xr.Variable],
    dim: Hashable,
    groups: Sequence[tuple[Any, Any]],
    chunks: lazy.Chunks,
    runs: int,
) -> Any:
    """A dask array with a weighted sum for each group of (steps, weights) along `dim`.

    The pieces are undecoded, and lie end to end. The result has the dimensions of the first, and
    is missing wherever a step with a weight is. Other steps are not read.
    """
    import dask.array
    from dask.highlevelgraph import HighLevelGraph

    first = pieces[0]
    dims = (dim, *(other for other in first.dims if other != dim))
    packings = [Packing.of(piece) for piece in pieces]
    dtype = np.result_type(*{packing.dtype for packing in packings})
    sizes = _output_sizes(first, dim, len(groups), chunks, runs, dtype)
    groups_first = tuple(sizes[each] for each in dims)
    starts = accumulate((piece.sizes[dim] for piece in pieces), initial=0)
    parts = [
        _Piece.of(lazy.Reader(piece, dims), packing, groups_first[1:], start)
        for piece, packing, start in zip(pieces, packings, starts, strict=False)
    ]
    name = f"shapley-average-{uuid.uuid4().hex}"
    step_bytes = first.size // first.sizes[dim] * dtype.itemsize
    sums = thinning.sums_to_read([Sum.of(*group) for group in groups], step_bytes * runs)
    graph = _tasks(name, parts, sums, groups_first, first.dims.index(dim), dtype)
    on_dask = [part.blocks for part in parts if part.blocks is not None]
    layers = HighLevelGraph.from_collections(name, graph, dependencies=on_dask)
    meta = np.empty((0,) * first.ndim, dtype)
    return dask.array.Array(layers, name, tuple(sizes.values()), meta=meta)
