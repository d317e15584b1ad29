"""The part of a state's curvature that the emulator misses alike for every pair of factors.

The emulator takes its interactions to be independent of the main effects. But a state is often a
curve of their sum, as rain is, which factors multiply. Its errors then share a sign, and add up in
a Shapley value, where draws from the posterior would have them cancel.
"""

from __future__ import annotations

import numpy as np

from xshapley.games.coalitions import Bools, Design, Floats
from xshapley.games.contraction import mask_fill
from xshapley.games.covariance import signs

# A cell's curvature counts only past this F ratio (a t of 2.8), and is shrunk by as much.
_LEAST_F = 8
# Values in a tile, of which there are some float64 copies.
_TILE = 2**19


class MissedBend:
    """From (runs, cells), what to add to the runs that `weights` emulate, at `rows`.

    In each cell, the state is regressed on the square of its own linear trend. That square is
    known for every coalition, and so is the emulator's error in it.
    """

    def __init__(self, design: Design, weights: Floats, rows: Bools) -> None:
        self._weights = weights
        self._means = design.per_run(np.eye(len(design)))
        self._real, self._emulated = signs(design.coalitions), signs(rows)
        self._basis = np.column_stack([np.ones(len(design)), self._real])
        self._least_squares = np.linalg.pinv(self._basis)
        self._dof = len(design) - design.n - 2

    def __call__(self, runs: Floats) -> Floats:
        missed = np.zeros((len(self._weights), runs.shape[1]), runs.dtype)
        if self._dof < 1:
            return missed
        width = max(1, _TILE // max(len(runs), len(missed)))
        for start in range(0, runs.shape[1], width):
            tile = mask_fill(runs[:, start : start + width]).astype(float)
            tile[~np.isfinite(tile)] = 0
            missed[:, start : start + width] = self._of_tile(self._means @ (tile - tile[0]))
        return missed

    def _beyond_trend(self, values: Floats) -> Floats:
        return values - self._basis @ (self._least_squares @ values)

    def _of_tile(self, states: Floats) -> Floats:
        effects = self._least_squares[1:] @ states
        effects = _ratio(effects, np.abs(effects).max(0))  # so that no square underflows
        squares = (self._real @ effects) ** 2
        curvature = self._curvature(self._beyond_trend(squares), self._beyond_trend(states))
        return curvature * ((self._emulated @ effects) ** 2 - self._weights @ squares)

    def _curvature(self, squares: Floats, states: Floats) -> Floats:
        spread = np.square(squares).sum(0)
        # With one factor alone at work, its square is constant, but for rounding.
        spread[spread < np.finfo(float).eps] = 0
        slope = _ratio((squares * states).sum(0), spread)
        unexplained = np.square(states - slope * squares).sum(0) / self._dof
        return slope * np.clip(1 - _LEAST_F * _ratio(unexplained, slope**2 * spread), 0, 1)


def _ratio(above: Floats, below: Floats) -> Floats:
    """Zero where there is nothing to divide by."""
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)
