"""Groups of factors: Owen values, also where factors require each other."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from xshapley.games import families
from xshapley.games.coalitions import (
    Bools,
    Design,
    Floats,
    Names,
    Requires,
    as_row,
    factor_names,
    members,
)
from xshapley.games.errors import DesignError, listing
from xshapley.games.paths import Paths
from xshapley.games.precedence import Precedence
from xshapley.games.weights import arrival

Groups = Mapping[str, Iterable[str]]


def partition(names: Names, groups: Groups) -> tuple[Names, Bools]:
    """Every group's name and factors, in the factors' order. A factor in no group is its own."""
    if not isinstance(groups, Mapping):
        raise DesignError('give groups as a mapping, such as {"greenhouse": ["co2", "ch4"]}.')
    parts = [(str(name), as_row(names, factors)) for name, factors in groups.items()]
    if empty := [name for name, row in parts if not row.any()]:
        raise DesignError(f"these groups hold no factor: {listing(empty)}.")
    uses = sum((row.astype(int) for _, row in parts), np.zeros(len(names), int))
    if shared := [name for name, count in zip(names, uses, strict=True) if count > 1]:
        raise DesignError(f"a factor can be in one group only, unlike {listing(shared)}.")
    parts += [(names[i], as_row(names, names[i])) for i in np.flatnonzero(uses == 0)]
    parts.sort(key=lambda part: part[1].argmax())
    return factor_names(name for name, _ in parts), np.array([row for _, row in parts])


def owen(design: Design, groups: Bools) -> Floats:
    """The mean over the orders in which each group's factors are next to each other."""
    sizes = groups.sum(1)
    on = np.stack([design.coalitions[:, group].sum(1) for group in groups])
    whole = on == sizes[:, None]
    partial = (on > 0) & ~whole
    wholes, partials = whole.sum(0), partial.sum(0)
    weights = np.zeros((design.n, len(design)))
    for k, group in enumerate(groups):
        no_other_is_partial = partials == partial[k]
        outer = arrival(len(groups))[wholes - whole[k]] * no_other_is_partial
        inner = arrival(int(sizes[k]))
        inside = design.coalitions.T[group]
        weights[group] = outer * np.where(inside, inner[on[k] - 1], -inner[on[k]])
    return weights


def _as_requires(names: Names, needs: Bools) -> dict[str, Names]:
    return {name: members(names, row) for name, row in zip(names, needs, strict=True) if row.any()}


def between_groups(names: Names, groups: Groups, requires: Requires) -> dict[str, Names]:
    """A group requires another if any of its factors requires one of the other's."""
    group_names, parts = partition(names, groups)
    needs = parts @ Precedence(names, requires).needs @ parts.T
    np.fill_diagonal(needs, False)
    links = _as_requires(group_names, needs)
    try:
        Precedence(group_names, links)
    except DesignError:
        raise DesignError(
            f"some of the groups {listing(links)} require each other, so that no order keeps each "
            "group's factors together. Put the factors that link them in one group."
        ) from None
    return links


class OrderedGroups:
    """The orders that keep each group together, and in which a factor follows all it requires."""

    def __init__(self, names: Names, groups: Groups, requires: Requires) -> None:
        group_names, self._parts = partition(names, groups)
        self._factors = Precedence(names, requires)
        self._between = Precedence(group_names, between_groups(names, groups, requires))
        self._within = []
        for part in self._parts:
            own, needs = members(names, part), self._factors.needs[np.ix_(part, part)]
            self._within.append(Precedence(own, _as_requires(own, needs)).family())

    def family(self) -> families.Family:
        """Whole groups, and perhaps a part of one that may come next."""
        size = self._between.family().size
        for group, within in enumerate(self._within):
            partly_on = within.size - 2
            size += partly_on * self._between.count_entries(group)
        return families.Family(size, self._contains, self._walk)

    def weights(self, design: Design) -> Floats:
        return Paths(design, self._contains(design.coalitions), self._parts).weights()

    def _contains(self, rows: Bools) -> Bools:
        started = rows @ self._parts.T
        unfinished = ~rows @ self._parts.T
        too_soon = (self._between.required_by(started) & unfinished).any(1)
        one_at_a_time = (started & unfinished).sum(1) <= 1
        return np.asarray(one_at_a_time & ~too_soon & self._factors.admits(rows))

    def _walk(self) -> Iterator[Bools]:
        for whole in self._between.family().walk():
            row = whole @ self._parts
            yield row
            waiting = (self._between.needs & ~whole).any(1)
            for group in np.flatnonzero(~whole & ~waiting):
                for part in self._within[group].walk():
                    if part.any() and not part.all():
                        longer = row.copy()
                        longer[self._parts[group]] = part
                        yield longer
