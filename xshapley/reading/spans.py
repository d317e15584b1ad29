"""Plan weighted sums over steps: what is read together, and which sums each read adds to."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from xshapley.games.coalitions import Floats, Ints


@dataclass(frozen=True)
class Sum:
    """Rising steps, and their weights."""

    steps: Ints
    weights: Floats

    @classmethod
    def of(cls, steps: Any, weights: Any) -> Sum:
        """Without the steps that have no weight. A step may come twice."""
        steps, weights = np.asarray(steps, int), np.asarray(weights, float)
        order = np.argsort(steps, kind="stable")
        order = order[weights[order] != 0]
        return cls(steps[order], weights[order])

    def between(self, start: int, stop: int) -> Sum:
        first, last = self.steps.searchsorted((start, stop))
        return Sum(self.steps[first:last], self.weights[first:last])


@dataclass(frozen=True)
class Span:
    """Neighbouring reads that make one task.

    `sums` are the distinct parts of the groups that fall within it, and `rows` says which of them
    each group takes. So a baseline that all groups subtract is summed once.
    """

    reads: list[tuple[int, Ints]]  # each one's number, and the steps that it is for
    sums: list[Sum]
    rows: dict[int, int]


def _span(reads: list[tuple[int, Ints]], groups: Sequence[Sum], touched: set[int]) -> Span:
    start, stop = reads[0][1][0], reads[-1][1][-1] + 1
    sums: list[Sum] = []
    known: dict[tuple[bytes, bytes], int] = {}
    rows = {}
    for number in sorted(touched):
        part = groups[number].between(start, stop)
        rows[number] = known.setdefault((part.steps.tobytes(), part.weights.tobytes()), len(sums))
        if rows[number] == len(sums):
            sums.append(part)
    return Span(reads, sums, rows)


def spans(groups: Sequence[Sum], edges: Ints, blocks: Ints, most_steps: int) -> Iterator[Span]:
    """Read k holds the steps from `edges[k]` to `edges[k + 1]`; group g goes to `blocks[g]`.

    A span ends where the blocks that it adds to change, so that none is held back for long.
    """
    used = np.zeros(edges[-1], bool)
    users: list[list[int]] = [[] for _ in edges[1:]]
    for number, group in enumerate(groups):
        used[group.steps] = True
        for read in np.unique(edges.searchsorted(group.steps, "right") - 1):
            users[read].append(number)
    reads: list[tuple[int, Ints]] = []
    touched: set[int] = set()
    targets: set[int] = set()
    steps = 0
    for read, (start, stop) in enumerate(pairwise(edges)):
        if not users[read]:
            continue
        own_targets = set(blocks[users[read]].tolist())
        if reads and (own_targets != targets or steps >= most_steps):
            yield _span(reads, groups, touched)
            reads, touched, steps = [], set(), 0
        reads.append((read, start + np.flatnonzero(used[start:stop])))
        touched.update(users[read])
        targets = own_targets
        steps += stop - start
    if reads:
        yield _span(reads, groups, touched)
