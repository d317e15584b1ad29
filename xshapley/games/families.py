"""The coalitions that a method needs, described without listing them, and the check for them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, combinations, islice
from math import comb

import numpy as np

from xshapley.games.coalitions import Bools, Design, keys
from xshapley.games.errors import DesignError, count_text

MOST_COALITIONS = 2**22


@dataclass(frozen=True)
class Family:
    """A set of coalitions: how many, a test for membership, and a lazy walk through them."""

    size: int
    contains: Callable[[Bools], Bools]
    walk: Callable[[], Iterator[Bools]]


def _subsets(n: int, sizes: Iterable[int]) -> Iterator[Bools]:
    for size in sizes:
        for on in combinations(range(n), size):
            row = np.zeros(n, bool)
            row[list(on)] = True
            yield row


def of_sizes(n: int, sizes: Iterable[int]) -> Family:
    """The coalitions with any of these numbers of factors on."""
    wanted = sorted(set(sizes))
    return Family(
        sum(comb(n, size) for size in wanted),
        lambda rows: np.isin(rows.sum(1), wanted),
        lambda: _subsets(n, wanted),
    )


def up_to(n: int, order: int) -> Family:
    """The coalitions with at most `order` factors on."""
    return of_sizes(n, range(min(order, n) + 1))


def listed(coalitions: Bools) -> Family:
    """Just these coalitions, which are distinct."""
    known = keys(coalitions)
    return Family(len(known), lambda rows: np.isin(keys(rows), known), lambda: iter(coalitions))


def including(family: Family, coalitions: Bools) -> Family:
    """The family, and these few coalitions too."""
    new = coalitions[~family.contains(coalitions)]
    if not len(new):
        return family
    added = listed(new)
    return Family(
        family.size + added.size,
        lambda rows: family.contains(rows) | added.contains(rows),
        lambda: chain(added.walk(), family.walk()),
    )


def grouped(groups: Bools) -> Family:
    """The coalitions in which at most one group (a row of `groups`) is partly on."""
    sizes = groups.sum(1)
    count = len(groups)

    def contains(rows: Bools) -> Bools:
        on = rows.astype(np.float32) @ groups.T.astype(np.float32)
        return np.asarray(((on > 0) & (on < sizes)).sum(1) <= 1)

    def unions(parts: Bools) -> Iterator[Bools]:
        return (np.asarray(parts[on].any(0)) for on in _subsets(len(parts), range(len(parts) + 1)))

    def walk() -> Iterator[Bools]:
        yield from unions(groups)
        for index, size in enumerate(sizes):
            for part in _subsets(size, range(1, size)):
                for row in unions(np.delete(groups, index, axis=0)):
                    row[groups[index]] = part
                    yield row

    partial = sum(2 ** int(size) - 2 for size in sizes)
    return Family(2**count + 2 ** (count - 1) * partial, contains, walk)


def count_absent(design: Design, family: Family) -> int:
    return family.size - int(family.contains(design.coalitions).sum())


def absent(design: Design, family: Family) -> Iterator[Bools]:
    """The family's coalitions that the design lacks, found only as they are asked for."""
    walk = family.walk()
    while batch := list(islice(walk, 1024)):
        rows = np.array(batch)
        yield from rows[design.find(rows) < 0]


def refuse_if_huge(count: int, what: str, way_out: str) -> None:
    if count > MOST_COALITIONS:
        raise DesignError(
            f"{what} would be {count_text(count)} coalitions, and the limit is "
            f"{MOST_COALITIONS} (2^22). {way_out}"
        )
