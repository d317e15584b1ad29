"""The one hot loop: a small matrix of weights times a big stack of runs, reading it once."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import prod
from typing import Any

import numpy as np

from xshapley.games.coalitions import Floats, Ints
from xshapley.games.threads import one_thread

# What netCDF leaves in cells that were never written, whether or not an attribute says so.
_FILL = 9.969209968386869e36
_SUSPECT = 1e30
# A tile of differences stays in the second-level cache between being written and multiplied.
# Its rows are no power of two long, or they would all compete for the same cache lines.
_TILE_BYTES = 482 * 2**10
_TILE_RUNS = 32


def _is_missing(values: Floats) -> Any:
    return ~np.isfinite(values) | ((values > _FILL * (1 - 1e-6)) & (values < _FILL * (1 + 1e-6)))


def mask_fill(values: Floats) -> Floats:
    """Floats with NaN for netCDF's default fill value; the same array if it holds none."""
    if values.size and np.fmax.reduce(values, axis=None) > _SUSPECT:
        return np.where(_is_missing(values), np.nan, values)
    return values


def usable_reference(run: Floats) -> Floats:
    """A run to subtract from all the others, with zero where it is missing."""
    return np.where(_is_missing(run), 0, run)


def cell_blocks(shape: tuple[int, ...], cells: int) -> Iterator[tuple[slice, ...]]:
    """Slices that cut an array of this shape into blocks of at most about `cells` cells."""
    if prod(shape) <= cells:
        yield (slice(None),) * len(shape)
        return
    inner = prod(shape[1:])
    step = max(1, cells // inner)
    for start in range(0, shape[0], step):
        for rest in cell_blocks(shape[1:], cells):
            yield (slice(start, start + step), *rest)


def _flat(block: Floats) -> Floats | None:
    """A view of (runs, ...) as (runs, cells), if there is one."""
    if block.ndim <= 2 or block[0].flags.c_contiguous:
        return block.reshape(len(block), -1)
    return None


def _repair(weights: Floats, values: Floats) -> Floats:
    """The product for cells with gaps: missing only in the answers that need the missing run."""
    gaps = _is_missing(values)
    spoiled = (weights != 0).astype(np.float32) @ gaps.astype(np.float32) > 0
    return np.where(spoiled, np.nan, weights @ np.where(gaps, 0, values))


Piece = tuple[Floats, slice]


def _tiles(blocks: Sequence[Floats], runs: int) -> list[tuple[slice, list[Piece]]]:
    """Groups of at most `runs` runs: their place among all, and each block's part in them."""
    total = sum(map(len, blocks))
    tiles: list[tuple[slice, list[Piece]]] = [
        (slice(start, min(start + runs, total)), []) for start in range(0, total, runs)
    ]
    done = 0
    for block in blocks:
        while len(block):
            index, start = divmod(done, runs)
            part, block = block[: runs - start], block[runs - start :]
            tiles[index][1].append((part, slice(start, start + len(part))))
            done += len(part)
    return tiles


def _contract_flat(
    weights: Floats, reference: Floats, blocks: Sequence[Floats], out: Floats
) -> None:
    (answers, runs), cells = weights.shape, out.shape[1]
    # Many small sums lose accuracy in float32, and with so few cells speed is no concern.
    dtype = np.dtype(float) if runs > 4096 or cells < 64 else out.dtype
    tile_runs = min(runs, max(_TILE_RUNS, 2 * answers, _TILE_BYTES // (cells * dtype.itemsize)))
    width = min(cells, max(256, _TILE_BYTES // (tile_runs * dtype.itemsize)))
    tiles = _tiles(blocks, tile_runs)
    # A last row of ones adds up each cell, which shows a gap or a fill value at no further reading.
    matrices = [
        np.vstack([weights[:, place], np.ones(place.stop - place.start)], dtype=dtype)
        for place, _ in tiles
    ]
    dense = bool(weights.all())
    buffer = np.empty((tile_runs, width), dtype)
    sums, term = np.empty((2, answers + 1, width), dtype)
    for start in range(0, cells, width):
        span = slice(start, start + width)
        base = reference[span].astype(dtype, copy=False)
        if not np.abs(base).max() < _SUSPECT:
            base = usable_reference(base)
        used = len(base)
        product = sums[:, :used]
        for index, (matrix, (_, pieces)) in enumerate(zip(matrices, tiles, strict=True)):
            # Subtract first: float32 cannot resolve 1e-4 K on top of 280 K.
            for part, place in pieces:
                np.subtract(part[:, span], base, out=buffer[place, :used])
            tile = buffer[: matrix.shape[1], :used]
            if index:
                product += np.matmul(matrix, tile, out=term[:, :used])
            else:
                np.matmul(matrix, tile, out=product)
        check = product[-1]
        if not np.abs(check).max() < _SUSPECT:
            suspect = ~(np.abs(check) < _SUSPECT)
            if dense:
                product[:-1, np.isnan(check)] = np.nan
                suspect &= ~np.isnan(check)
            if suspect.any():
                values = np.concatenate([block[:, span][:, suspect] for block in blocks])
                product[:-1, suspect] = _repair(weights, values - base[suspect].astype(float))
        out[:, span] = product[:-1]


def _take(blocks: Sequence[Floats], used: Ints) -> list[Floats]:
    """Views of the blocks that hold just the runs at `used`."""
    taken, offset = [], 0
    for block in blocks:
        local = used[(used >= offset) & (used < offset + len(block))] - offset
        stretches = np.split(local, np.flatnonzero(np.diff(local) > 1) + 1)
        taken += [block[s[0] : s[-1] + 1] for s in stretches if s.size]
        offset += len(block)
    return taken


@one_thread()
def contract(weights: Floats, reference: Floats, blocks: Sequence[Floats]) -> Floats:
    """`weights @ (runs - reference)`, the runs being the blocks end to end on their first axis.

    An answer is missing in a cell exactly if a run with a weight in that answer is.
    """
    used = np.flatnonzero(weights.any(0))
    if len(used) < weights.shape[1]:
        weights, blocks = weights[:, used], _take(blocks, used)
    out = np.zeros((len(weights), *reference.shape), reference.dtype)
    if not out.size or not len(used):
        return out
    with np.errstate(invalid="ignore", over="ignore"):
        views = [flat for flat in map(_flat, blocks) if flat is not None]
        if len(views) == len(blocks):
            _contract_flat(weights, reference.reshape(-1), views, out.reshape(len(out), -1))
            return out
        # Strided input is copied a little at a time.
        for index in cell_blocks(reference.shape, max(1024, 2**21 // len(used))):
            cut = (slice(None), *index)
            parts = [np.ascontiguousarray(block[cut]) for block in blocks]
            out[cut] = contract(weights, reference[index], parts)
    return out
