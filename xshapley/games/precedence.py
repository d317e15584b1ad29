"""Factors that require others: the admissible coalitions, and the admissible orders.

Sets of factors are Python integers here, one bit a factor, so that there may be any number.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from math import comb

import numpy as np

from xshapley.games.coalitions import Bools, Ints, Names, Requires, as_masks, as_row, as_rows
from xshapley.games.errors import DesignError
from xshapley.games.families import Family

# Counting orders is exponential at worst. This many partial counts take some seconds.
_MOST_SUBPROBLEMS = 500_000


def _bits(mask: int) -> Iterator[int]:
    while mask:
        yield (mask & -mask).bit_length() - 1
        mask &= mask - 1


def combined(*requirements: Requires | None) -> dict[str, list[str]]:
    """All that any of them requires.

    >>> combined({"c": "a"}, None, {"c": ["b", "a"]})
    {'c': ['a', 'b']}
    """
    merged: dict[str, set[str]] = {}
    for requires in requirements:
        if requires and not isinstance(requires, Mapping):
            raise DesignError('give requires as a mapping, such as {"ice": ["orography"]}.')
        for name, others in (requires or {}).items():
            needed = [others] if isinstance(others, str) else others
            merged.setdefault(name, set()).update(map(str, needed))
    return {name: sorted(needed) for name, needed in merged.items()}


class Precedence:
    """The partial order that `requires` defines on the factors."""

    def __init__(self, names: Names, requires: Requires) -> None:
        self.n = len(names)
        self.needs = np.zeros((self.n, self.n), bool)
        for name, others in requires.items():
            self.needs[as_row(names, name)] = as_row(names, others)
        graph = {i: np.flatnonzero(row).tolist() for i, row in enumerate(self.needs)}
        try:
            self._order = list(TopologicalSorter(graph).static_order())
        except CycleError as error:
            cycle = " -> ".join(names[i] for i in reversed(error.args[1]))
            raise DesignError(
                f"requires= has a cycle, {cycle}, so none of these can come first. Remove a link, "
                "or join factors that always switch together with .shapley.merge()."
            ) from None
        for i in self._order:
            self.needs[i] |= self.needs[graph[i]].any(0)
        self._before, self._after = as_masks(self.needs), as_masks(self.needs.T)
        self._all = 2**self.n - 1
        self._orders = {0: 1}
        self._coalitions = {0: 1}

    def family(self) -> Family:
        """The admissible coalitions: those that hold all that their factors require."""
        return Family(self._count_coalitions(self._all), self.admits, self._walk)

    def admits(self, rows: Bools) -> Bools:
        return np.asarray(~(self.required_by(rows) & ~rows).any(1))

    def required_by(self, rows: Bools) -> Bools:
        """For each coalition, the factors that any of its factors requires."""
        return np.asarray(rows.astype(np.float32) @ self.needs.astype(np.float32) > 0)

    def count_entries(self, factor: int) -> int:
        """The number of admissible coalitions that this factor can join."""
        settled = self._before[factor] | self._after[factor] | 1 << factor
        return self._count_coalitions(self._all & ~settled)

    def draw(self, rng: np.random.Generator) -> Ints:
        """One admissible order, each equally likely."""
        return np.array(self._draw(self._all, rng))

    def _walk(self) -> Iterator[Bools]:
        stack = [(0, 0)]
        while stack:
            mask, start = stack.pop()
            yield as_rows([mask], self.n)[0]
            for place in reversed(range(start, self.n)):
                if not self._before[self._order[place]] & ~mask:
                    stack.append((mask | 1 << self._order[place], place + 1))

    def _components(self, mask: int) -> list[int]:
        """The parts of a set that no requirement links."""
        parts = []
        while mask:
            part, frontier = 0, mask & -mask
            while frontier:
                part |= frontier
                for i in _bits(frontier):
                    frontier |= self._before[i] | self._after[i]
                frontier &= mask & ~part
            parts.append(part)
            mask &= ~part
        return parts

    def _extremes(self, mask: int) -> tuple[list[int], bool]:
        """The factors that may come first or, if fewer, last; and whether they come first."""
        first = [i for i in _bits(mask) if not self._before[i] & mask]
        last = [i for i in _bits(mask) if not self._after[i] & mask]
        return (first, True) if len(first) <= len(last) else (last, False)

    def _remember(self, table: dict[int, int], mask: int, count: int) -> None:
        if len(table) > _MOST_SUBPROBLEMS:
            raise DesignError(
                f"requires= links too many factors too loosely to count their orders (the limit "
                f"is {_MOST_SUBPROBLEMS} partial counts). Merge some factors, or drop some links."
            )
        table[mask] = count

    def _most_linked(self, part: int) -> int:
        """The factor that settles most others, whether it is off or on."""

        def links(i: int) -> int:
            before, after = self._before[i] & part, self._after[i] & part
            return (before.bit_count() + 1) * (after.bit_count() + 1)

        return max(_bits(part), key=links)

    def _count_coalitions(self, mask: int) -> int:
        if mask not in self._coalitions:
            count = 1
            for part in self._components(mask):
                i = self._most_linked(part)
                rest = part & ~(1 << i)
                off, on = rest & ~self._after[i], rest & ~self._before[i]
                count *= self._count_coalitions(off) + self._count_coalitions(on)
            self._remember(self._coalitions, mask, count)
        return self._coalitions[mask]

    def _count_orders(self, mask: int) -> int:
        if mask not in self._orders:
            count, size = 1, 0
            for part in self._components(mask):
                size += part.bit_count()
                count *= comb(size, part.bit_count()) * sum(
                    self._count_orders(part & ~(1 << i)) for i in self._extremes(part)[0]
                )
            self._remember(self._orders, mask, count)
        return self._orders[mask]

    def _draw(self, mask: int, rng: np.random.Generator) -> list[int]:
        orders = []
        for part in self._components(mask):
            options, first = self._extremes(part)
            counts = [self._count_orders(part & ~(1 << i)) for i in options]
            total = sum(counts)
            i = options[rng.choice(len(options), p=[count / total for count in counts])]
            rest = self._draw(part & ~(1 << i), rng)
            orders.append([i, *rest] if first else [*rest, i])
        # Unlinked parts interleave freely.
        turns = rng.permutation([k for k, order in enumerate(orders) for _ in order])
        queues = [iter(order) for order in orders]
        return [next(queues[k]) for k in turns]
