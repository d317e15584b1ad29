"""Paths through the runs, from all-off to all-on, that switch on one factor at each step."""

from __future__ import annotations

import numpy as np

from xshapley.games.coalitions import Bools, Design, Floats, Ints


class Paths:
    """Those that keep to the `usable` coalitions. The design holds all-off and all-on.

    With `groups` (a row each), a path finishes a group before it starts another.
    """

    def __init__(self, design: Design, usable: Bools, groups: Bools | None = None) -> None:
        self._design = design
        steps = [self._steps_of(factor, usable, groups) for factor in range(design.n)]
        self._factor, self._start, self._end = np.concatenate(steps, axis=1)
        self._place = design.coalitions.sum(1)[self._start]
        # How many paths lead into each coalition, and onward from it. All-off is sorted first.
        self._into, self._onward = np.zeros((2, len(design)))
        self._into[0] = self._onward[-1] = 1
        by_place = [np.flatnonzero(self._place == place) for place in range(design.n)]
        for up, down in zip(by_place, reversed(by_place), strict=True):
            np.add.at(self._into, self._end[up], self._into[self._start[up]])
            np.add.at(self._onward, self._start[down], self._onward[self._end[down]])
        self.count = float(self._into[-1])

    def _steps_of(self, factor: int, usable: Bools, groups: Bools | None) -> Ints:
        """The factor, and the coalitions before and after each step that switches it on."""
        rows = self._design.coalitions
        can_start = usable & ~rows[:, factor]
        if groups is not None:
            for other in groups[~groups[:, factor]]:
                can_start &= rows[:, other].all(1) | ~rows[:, other].any(1)
        start = np.flatnonzero(can_start)
        end = self._design.find(rows[start] | (np.arange(self._design.n) == factor))
        exists = (end >= 0) & usable[end]
        return np.stack([np.full(exists.sum(), factor), start[exists], end[exists]])

    def _shares(self) -> Floats:
        """The share of the paths that take each step."""
        return self._into[self._start] * self._onward[self._end] / self.count

    def weights(self) -> Floats:
        """Each factor's step, averaged over the paths (Faigle and Kern 1992)."""
        weights = np.zeros((self._design.n, len(self._design)))
        weights[self._factor, self._end] = self._shares()
        weights[self._factor, self._start] = -self._shares()
        return weights

    def order(self) -> list[str]:
        """The factors as they are switched on, if there is just one path."""
        taken = np.flatnonzero(self._shares())
        in_turn = taken[np.argsort(self._place[taken])]
        return [self._design.names[factor] for factor in self._factor[in_turn]]

    def gap(self) -> tuple[Bools, Bools]:
        """If there is no path: the furthest coalition reached, and the nearest one beyond it."""
        rows = self._design.coalitions
        reached = rows[self._into > 0]
        last = reached[reached.sum(1).argmax()]
        beyond = rows[(rows >= last).all(1) & (rows.sum(1) > last.sum())]
        return last, beyond[beyond.sum(1).argmin()]
