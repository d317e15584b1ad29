"""The methods of exact attribution: for each, the runs that it needs and its weights."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from xshapley.games import designs, families, grouping, weights
from xshapley.games.coalitions import Design, Floats, Names, Requires
from xshapley.games.errors import DesignError, listing
from xshapley.games.paths import Paths
from xshapley.games.precedence import Precedence, combined
from xshapley.games.scaling import ScaledResidual

SHAPLEY = ("shapley", "shared-interaction", "linear-sum")
COMPLETE = (*SHAPLEY, "scaled-residual", "sequential")  # these sum to the total
METHODS = (*COMPLETE, "banzhaf", "one-at-a-time", "leave-one-out")


@dataclass(frozen=True)
class Method:
    """Weights on the runs of `needs`, then perhaps a step in each cell. A chain has an `order`."""

    description: str
    needs: families.Family
    weights: Callable[[Design], Floats]
    scaled_residual: ScaledResidual | None = None
    order: list[str] | None = None


def _banzhaf_and_total(design: Design) -> Floats:
    return np.vstack([weights.banzhaf(design), weights.total(design)])


def _ordered(design: Design, precedence: Precedence) -> Floats:
    return Paths(design, precedence.admits(design.coalitions)).weights()


def shapley(
    names: Names, groups: grouping.Groups | None = None, requires: Requires | None = None
) -> Method:
    """The mean over all orders, or over those that keep to `groups` and `requires`."""
    if groups and requires:
        orders = grouping.OrderedGroups(names, groups, requires)
        return Method("grouped and ordered attribution", orders.family(), orders.weights)
    if groups:
        _, parts = grouping.partition(names, groups)
        owen = partial(grouping.owen, groups=parts)
        return Method("grouped attribution", families.grouped(parts), owen)
    if requires:
        precedence = Precedence(names, requires)
        ordered = partial(_ordered, precedence=precedence)
        return Method("ordered attribution", precedence.family(), ordered)
    return Method("exact attribution", families.up_to(len(names), len(names)), weights.shapley)


def _sequential(design: Design, requires: Requires) -> Method:
    order = designs.chain_order(design, requires)
    chain = {later: [earlier] for earlier, later in pairwise(order)}
    method = shapley(design.names, requires=chain)
    return replace(method, description="sequential attribution", order=order)


def for_design(
    design: Design,
    method: str = "shapley",
    groups: grouping.Groups | None = None,
    requires: Requires | None = None,
) -> Method:
    """The method of that name. What the design itself requires is kept to as well."""
    if method not in METHODS:
        raise ValueError(f"method={method!r} is unknown. Choose from {listing(METHODS, most=20)}.")
    if method in SHAPLEY:
        return shapley(design.names, groups, combined(design.requires, requires))
    if method == "sequential" and not groups:
        return _sequential(design, combined(design.requires, requires))
    if groups or requires:
        raise DesignError(f"groups= and requires= apply to Shapley values, not to {method!r}.")
    if design.requires:
        raise DesignError(
            f"{method!r} switches each factor by itself, which cannot be done with steps "
            f"({listing(design.requires)}). Join the steps with .shapley.merge() first.\n"
            f"{designs.recognise(design).advice}"
        )
    n, description = design.n, f"{method} attribution"
    if method == "one-at-a-time":
        return Method(description, families.up_to(n, 1), weights.one_at_a_time)
    if method == "leave-one-out":
        return Method(description, families.of_sizes(n, [n - 1, n]), weights.leave_one_out)
    if method == "banzhaf":
        return Method(description, families.up_to(n, n), weights.banzhaf)
    return Method(description, families.up_to(n, n), _banzhaf_and_total, ScaledResidual(n))
