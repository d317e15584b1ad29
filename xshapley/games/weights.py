"""Exact answers as weights (answers x coalitions). Each assumes that the runs it needs exist."""

from __future__ import annotations

from math import comb

import numpy as np

from xshapley.games.coalitions import Bools, Design, Floats, ends
from xshapley.games.errors import DesignError
from xshapley.games.precedence import Precedence

_MOST_WEIGHTS = 2**28  # 2 GB


def refuse_if_too_many(answers: int, design: Design) -> None:
    if answers * len(design) > _MOST_WEIGHTS:
        raise DesignError(
            f"{answers} answers from {len(design)} runs take {answers * len(design)} weights, and "
            f"the limit is {_MOST_WEIGHTS} (2^28). Ask for fewer, or merge factors first."
        )


def arrival(n: int) -> Floats:
    """The chance that just a given s of the n - 1 others come first, by s; then a spare zero."""
    return np.array([1 / (n * comb(n - 1, size)) for size in range(n)] + [0.0])


def shapley(design: Design) -> Floats:
    size = design.coalitions.sum(1)
    chance = arrival(design.n)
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
    chance = arrival(design.n - 1)
    weights = np.empty((len(both), len(design)))
    for row, pair in zip(weights, both, strict=True):
        on = design.coalitions[:, pair].sum(1)
        row[:] = np.where(on == 1, -1, 1) * chance[size - on]
    return weights


def dividends(design: Design, targets: Bools) -> Floats:
    """With steps, only the factors that no other in the target requires are switched off."""
    refuse_if_too_many(len(targets), design)
    outside = (~targets).astype(np.float32) @ design.coalitions.T.astype(np.float32)
    if design.requires:
        required = Precedence(design.names, design.requires).required_by(targets)
        outside += required.astype(np.float32) @ (~design.coalitions).T.astype(np.float32)
    odd = (targets.sum(1)[:, None] - design.coalitions.sum(1)) % 2
    return np.where(outside == 0, 1.0 - 2 * odd, 0.0)
