"""The methods of exact attribution: for each, the runs that it needs and its weights."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from xshapley.games import families, weights
from xshapley.games.coalitions import Design, Floats, Names
from xshapley.games.errors import DesignError, listing
from xshapley.games.precedence import Precedence, Requires

SHAPLEY = ("shapley", "shared-interaction", "linear-sum")
COMPLETE = (*SHAPLEY, "scaled-residual")  # these sum to the total
METHODS = (*COMPLETE, "banzhaf", "one-at-a-time", "leave-one-out")


@dataclass(frozen=True)
class Method:
    """Weights on the runs of `needs`, then perhaps a step in each cell."""

    description: str
    needs: families.Family
    weights: Callable[[Design], Floats]
    finish: Callable[[Floats], Floats] | None = None


def _banzhaf_and_total(design: Design) -> Floats:
    return np.vstack([weights.banzhaf(design), weights.total(design)])


def choose(
    names: Names,
    method: str = "shapley",
    groups: weights.Groups | None = None,
    requires: Requires | None = None,
) -> Method:
    n = len(names)
    if method not in METHODS:
        raise ValueError(f"method={method!r} is unknown. Choose from {listing(METHODS)}.")
    if groups and requires:
        raise DesignError("groups= and requires= cannot be combined. Use .shapley.merge() first.")
    if (groups or requires) and method not in SHAPLEY:
        raise DesignError(f"groups= and requires= apply to Shapley values, not to {method!r}.")
    if groups:
        parts = weights.partition(names, groups)[1]
        owen = partial(weights.owen, groups=parts)
        return Method("grouped attribution", families.grouped(parts), owen)
    if requires:
        precedence = Precedence(names, requires)
        ordered = partial(weights.ordered, precedence=precedence)
        return Method("ordered attribution", precedence.family(), ordered)
    if method == "one-at-a-time":
        return Method(f"{method} attribution", families.up_to(n, 1), weights.one_at_a_time)
    if method == "leave-one-out":
        needs = families.of_sizes(n, [n - 1, n])
        return Method(f"{method} attribution", needs, weights.leave_one_out)
    everything = families.up_to(n, n)
    if method == "banzhaf":
        return Method(f"{method} attribution", everything, weights.banzhaf)
    if method == "scaled-residual":
        finish = weights.scale_residual
        return Method(f"{method} attribution", everything, _banzhaf_and_total, finish)
    return Method("exact attribution", everything, weights.shapley)
