"""All dividends at once, by the butterfly: differences along one factor after another."""

from __future__ import annotations

from functools import cache, reduce
from typing import Any

import numpy as np

from xshapley.games.coalitions import Bools, Design, Floats, Ints, keys
from xshapley.games.contraction import mask_fill, usable_reference
from xshapley.games.threads import one_thread

# Both were found by timing. A tile fits the second-level cache; a step is one 16 x 16 product.
_TILE_BYTES = 1088 * 2**10
_FACTORS_A_STEP = 4
# A sum of more terms than this loses too many of float32's digits.
_MOST_SINGLE_TERMS = 1024


def by_order(rows: Bools) -> Ints:
    """The order that lists coalitions by size, and within a size as a dictionary would."""
    return np.lexsort((keys(~rows[:, ::-1]), rows.sum(1)))


@cache
def _moebius(n: int, dtype: np.dtype[Any]) -> Floats:
    return reduce(np.kron, [np.array([[1, 0], [-1, 1]], dtype)] * n)


class Butterfly:
    """The dividends of a design that holds every coalition up to some order, and no other."""

    def __init__(self, design: Design) -> None:
        self._counts = design.counts
        self._sorted = np.argsort(design.coalition_of_run, kind="stable")
        listed = by_order(design.coalitions)[1:]
        self._place = np.argsort(listed)
        self.coalitions: Bools = design.coalitions[listed]
        self._n = design.n
        self._steps = []
        for i in () if design.complete else range(design.n):
            on = np.flatnonzero(design.coalitions[:, i])
            self._steps.append(
                (on, design.find(design.coalitions[on] & (np.arange(design.n) != i)))
            )

    @one_thread()
    def __call__(self, runs: Floats) -> Floats:
        """From (runs, cells) to (self.coalitions, cells)."""
        out = np.empty((len(self._place), runs.shape[1]), runs.dtype)
        width = max(128, _TILE_BYTES // (len(runs) * runs.itemsize))
        spare = np.empty(len(runs) * min(width, runs.shape[1]), runs.dtype)
        for start in range(0, runs.shape[1], width):
            span = slice(start, start + width)
            tile = mask_fill(runs[self._sorted, span])
            with np.errstate(invalid="ignore"):
                out[self._place, span] = self._transform(tile, spare)[1:]
        return out

    def _transform(self, tile: Floats, spare: Floats) -> Floats:
        if len(tile) > len(self._counts) or len(tile) > _MOST_SINGLE_TERMS:
            # Means of members, and sums of very many terms, need more digits than float32 has.
            tile = tile - usable_reference(tile[0]).astype(float)
            starts = np.cumsum(self._counts) - self._counts
            tile = np.add.reduceat(tile, starts) / self._counts[:, None]
        for on, off in self._steps:
            tile[on] -= tile[off]
        return tile if self._steps else self._whole_cube(np.ascontiguousarray(tile), spare)

    def _whole_cube(self, tile: Floats, spare: Floats) -> Floats:
        cells = tile.shape[1]
        if np.isfinite(tile).all():
            # Several factors at once as a small matrix; its zeros would spread a NaN too far.
            tile -= tile[0].copy()
            spare = spare[: tile.size] if spare.dtype == tile.dtype else np.empty_like(tile)
            for i in range(0, self._n, _FACTORS_A_STEP):
                matrix = _moebius(min(_FACTORS_A_STEP, self._n - i), tile.dtype)
                shape = (-1, len(matrix), cells << i)
                tile, spare = np.matmul(matrix, tile.reshape(shape), out=spare.reshape(shape)), tile
            return tile.reshape(-1, cells)
        for i in range(self._n):
            halves = tile.reshape(-1, 2, cells << i)
            halves[:, 1] -= halves[:, 0]
        return tile
