"""The statistic of emulated runs, which are made a block at a time and never all kept."""

from __future__ import annotations

from collections.abc import Hashable, Iterator

import numpy as np
import xarray as xr

from xshapley.experiment import sketching
from xshapley.experiment.applying import cellwise, weighted
from xshapley.experiment.statistic import (
    BLOCK_VALUES,
    RunStatistic,
    Values,
    blocks,
    values_per_run,
)
from xshapley.games.bending import MissedBend
from xshapley.games.coalitions import Bools, Floats
from xshapley.games.contraction import mask_fill

# States up to this size are read once and kept. Larger ones are read again for each block,
# so their blocks are as large as memory is sure to allow.
_MOST_BYTES_KEPT = 2**30
_BLOCK_VALUES_FROM_DISK = 2**26


class EmulatedRuns:
    """All `weights` here are (emulated runs, real coalitions), and `rows` are those runs'."""

    def __init__(self, statistic: RunStatistic) -> None:
        self._statistic, self._design = statistic, statistic.design
        self.states = {name: statistic.states[name] for name in statistic.states_in_use()}
        self.values_per_run = values_per_run(self.states)
        kept = sum(state.nbytes for state in self.states.values()) <= _MOST_BYTES_KEPT
        if kept:
            self.states = {k: v.copy(data=np.ascontiguousarray(v)) for k, v in self.states.items()}
        self._block = (BLOCK_VALUES if kept else _BLOCK_VALUES_FROM_DISK) // self.values_per_run
        self._first = {name: mask_fill(state[0].values) for name, state in self.states.items()}

    def with_uneven_gaps(self) -> list[Hashable]:
        """The states that are missing in other cells in one run than in another."""

        def gaps(name: Hashable, run: int) -> Bools:
            return ~np.isfinite(mask_fill(self.states[name][run].values))

        runs = range(1, len(self._design.active))
        return [
            name
            for name, first in self._first.items()
            if any((gaps(name, run) == np.isfinite(first)).any() for run in runs)
        ]

    def sketch(self) -> Floats:
        """(coalitions, some cells) of the states, to fit the emulator to."""
        samples = sketching.read([state.data[:, None] for state in self.states.values()])
        return sketching.standardized(self._design, samples)[0]

    def _state(self, name: Hashable, weights: Floats) -> xr.Variable:
        # As changes from the first run, so that a cell that no factor touches is exactly itself.
        changes = self._design.per_run(weights).copy()
        changes[:, 0] -= changes.sum(1)
        real = self.states[name]
        values = np.asarray(weighted(changes, real, self._statistic.dim))
        values += self._first[name]
        return xr.Variable(real.dims, values, real.attrs, real.encoding)

    def in_blocks(
        self, weights: Floats, rows: Bools, bent: bool = False
    ) -> Iterator[tuple[slice, Values]]:
        """If `bent`, the states also have the curvature that the emulator misses."""
        for part in blocks(len(rows), self._block):
            states = {name: self._state(name, weights[part]) for name in self.states}
            if bent:
                bend = MissedBend(self._design, weights[part], rows[part])
                for name, state in states.items():
                    state.data += np.asarray(cellwise(bend, self.states[name].data, len(state)))
            yield part, self._statistic.of_emulated(states, rows[part])
