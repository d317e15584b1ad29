"""All dividends at once, by the butterfly: one subtraction per factor and coalition."""

from __future__ import annotations

import numpy as np

from xshapley.games.coalitions import Bools, Design, Floats, Ints, keys
from xshapley.games.contraction import mask_fill, usable_reference

_TILE_BYTES = 2**19


def by_order(rows: Bools) -> Ints:
    """The order that lists coalitions by size, and within a size as a dictionary would."""
    return np.lexsort((keys(~rows[:, ::-1]), rows.sum(1)))


class Butterfly:
    """The dividends of the coalitions with at most `order` factors on. All their runs exist."""

    def __init__(self, design: Design, order: int) -> None:
        self.runs = np.flatnonzero(design.active.sum(1) <= order)
        whole = len(self.runs) == len(design.active)
        part = design if whole else Design(design.names, design.active[self.runs])
        self._counts = part.counts
        self._sorted = np.argsort(part.coalition_of_run, kind="stable")
        self._listed = by_order(part.coalitions)[1:]
        self.coalitions: Bools = part.coalitions[self._listed]
        self._n = part.n
        self._steps = []
        for i in range(0 if part.complete else part.n):
            on = np.flatnonzero(part.coalitions[:, i])
            self._steps.append((on, part.find(part.coalitions[on] & (np.arange(part.n) != i))))

    def __call__(self, runs: Floats) -> Floats:
        """From (self.runs, cells) to (self.coalitions, cells)."""
        out = np.empty((len(self._listed), runs.shape[1]), runs.dtype)
        width = max(128, _TILE_BYTES // (len(runs) * runs.itemsize))
        for start in range(0, runs.shape[1], width):
            span = slice(start, start + width)
            tile = mask_fill(runs[self._sorted, span])
            with np.errstate(invalid="ignore"):
                out[:, span] = self._transform(tile)[self._listed]
        return out

    def _transform(self, tile: Floats) -> Floats:
        if len(tile) > len(self._counts) or len(tile) > 1024:
            # Means of members, and sums of very many terms, need more digits than float32 has.
            tile = tile - usable_reference(tile[0]).astype(float)
            starts = np.cumsum(self._counts) - self._counts
            tile = np.add.reduceat(tile, starts) / self._counts[:, None]
        for on, off in self._steps:
            tile[on] -= tile[off]
        if not self._steps:
            tile = np.ascontiguousarray(tile)
            for i in range(self._n):
                halves = tile.reshape(-1, 2, tile.shape[1] << i)
                halves[:, 1] -= halves[:, 0]
        return tile
