"""Exact answers as weights (answers x coalitions). Each assumes that the runs it needs exist."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from math import comb

import numpy as np

from xshapley.games.coalitions import Bools, Design, Floats, Names, as_row, ends, factor_names
from xshapley.games.errors import DesignError, listing
from xshapley.games.precedence import Precedence

Groups = Mapping[str, Iterable[str]]
_MOST_WEIGHTS = 2**28


def refuse_if_too_many(answers: int, design: Design) -> None:
    if answers * len(design) > _MOST_WEIGHTS:
        raise DesignError(
            f"{answers} answers from {len(design)} runs take {answers * len(design)} weights, and "
            f"the limit is {_MOST_WEIGHTS} (2^28). Ask for fewer, or merge factors first."
        )


def _arrival(n: int) -> Floats:
    """The chance that just a given s of the n - 1 others come first, by s; then a spare zero."""
    return np.array([1 / (n * comb(n - 1, size)) for size in range(n)] + [0.0])


def shapley(design: Design) -> Floats:
    size = design.coalitions.sum(1)
    chance = _arrival(design.n)
    return np.where(np.ascontiguousarray(design.coalitions.T), chance[size - 1], -chance[size])


def banzhaf(design: Design) -> Floats:
    return np.where(design.coalitions.T, 1.0, -1.0) / 2 ** (design.n - 1)


def differences(design: Design, on: Bools, off: Bools) -> Floats:
    """Each coalition of `on` minus the matching one of `off`."""
    weights = np.zeros((len(on), len(design)))
    weights[np.arange(len(on)), design.find(on)] = 1
    weights[np.arange(len(on)), design.find(off)] = -1
    return weights


def total(design: Design) -> Floats:
    off, on = ends(design.n)
    return differences(design, on[None], off[None])


def one_at_a_time(design: Design) -> Floats:
    singles = np.eye(design.n, dtype=bool)
    return differences(design, singles, np.zeros_like(singles))


def leave_one_out(design: Design) -> Floats:
    singles = np.eye(design.n, dtype=bool)
    return differences(design, np.ones_like(singles), ~singles)


def pairs(n: int) -> Bools:
    """The coalitions of two factors."""
    if n < 2:
        raise DesignError("interactions need at least two factors; with one, use attribute().")
    singles = np.eye(n, dtype=bool)
    first, second = np.triu_indices(n, 1)
    return singles[first] | singles[second]


def interactions(design: Design) -> Floats:
    """The Shapley interaction index (Grabisch and Roubens 1999) of each pair."""
    both = pairs(design.n)
    refuse_if_too_many(len(both), design)
    size = design.coalitions.sum(1)
    chance = _arrival(design.n - 1)
    weights = np.empty((len(both), len(design)))
    for row, pair in zip(weights, both, strict=True):
        on = design.coalitions[:, pair].sum(1)
        row[:] = np.where(on == 1, -1, 1) * chance[size - on]
    return weights


def dividends(design: Design, targets: Bools) -> Floats:
    refuse_if_too_many(len(targets), design)
    outside = (~targets).astype(np.float32) @ design.coalitions.T.astype(np.float32)
    odd = (targets.sum(1)[:, None] - design.coalitions.sum(1)) % 2
    return np.where(outside == 0, 1.0 - 2 * odd, 0.0)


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
        outer = _arrival(len(groups))[wholes - whole[k]] * (partials == partial[k])
        inner = _arrival(int(sizes[k]))
        inside = design.coalitions.T[group]
        weights[group] = outer * np.where(inside, inner[on[k] - 1], -inner[on[k]])
    return weights


def ordered(design: Design, precedence: Precedence) -> Floats:
    """The mean over the admissible orders, by counting the paths through each step."""
    rows = design.coalitions
    admissible = precedence.admits(rows)
    steps = []
    for i in range(design.n):
        start = np.flatnonzero(admissible & ~rows[:, i])
        end = design.find(rows[start] | (np.arange(design.n) == i))
        valid = (end >= 0) & admissible[end]
        steps.append(np.stack([np.full(valid.sum(), i), start[valid], end[valid]]))
    factor, start, end = np.concatenate(steps, axis=1)
    level = rows.sum(1)[start]
    levels = [np.flatnonzero(level == size) for size in range(design.n)]
    into, onward = np.zeros((2, len(design)))
    into[0] = onward[-1] = 1
    for up, down in zip(levels, reversed(levels), strict=True):
        np.add.at(into, end[up], into[start[up]])
        np.add.at(onward, start[down], onward[end[down]])
    share = into[start] * onward[end] / into[-1]
    weights = np.zeros((design.n, len(design)))
    weights[factor, end] = share
    weights[factor, start] = -share
    return weights


def scale_residual(banzhaf_and_total: Floats) -> Floats:
    """Share what the Banzhaf values leave of the total (the last row) by their absolute size."""
    plain, whole = banzhaf_and_total[:-1].astype(float), banzhaf_and_total[-1]
    size = np.abs(plain)
    sizes = size.sum(0)
    # Values that cancel leave rounding errors, which must not decide who gets the residual.
    nothing = sizes <= 4 * np.finfo(banzhaf_and_total.dtype).eps * np.abs(whole)
    share = np.where(nothing, 1 / len(plain), size / np.where(nothing, 1, sizes))
    return np.asarray(plain + (whole - plain.sum(0)) * share, banzhaf_and_total.dtype)
