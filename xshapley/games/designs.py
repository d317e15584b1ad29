"""Recognise the design that some runs make, and name the call that suits it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from xshapley.games import families
from xshapley.games.coalitions import Design, Requires, ends, label, members
from xshapley.games.errors import DesignError, MissingRunsError, count_text, counted, listing
from xshapley.games.paths import Paths
from xshapley.games.precedence import Precedence


@dataclass(frozen=True)
class Kind:
    """What the runs are; the accessor's `call` for them, if any, and what that `gives`.

    `options` are the keywords with which `estimate` does the same, if it can. `parts` are the
    designs that some of the runs make, whose answers are exact.
    """

    name: str
    call: str = ""
    gives: str = ""
    options: Mapping[str, object] | None = None
    parts: tuple[Kind, ...] = ()

    @property
    def advice(self) -> str:
        if not self.call:
            return f"These runs are {self.name}."
        calls = (f"call .shapley.{kind.call} for {kind.gives}" for kind in (self, *self.parts))
        return f"These runs are {self.name}: {'; or, for an exact answer, '.join(calls)}."


def _by_method(name: str, method: str, gives: str, residual: bool = False) -> Kind:
    if not residual:
        return Kind(name, f'attribute("{method}")', gives, {"method": method})
    call, options = f'attribute("{method}", residual=True)', {"method": method, "residual": True}
    return Kind(name, call, f"{gives} and the residual", options)


_SINGLES = _by_method("singles and all-on", "one-at-a-time", "each single's effect", True)
_ALL_BUT_ONE = _by_method("all-on and all but one", "leave-one-out", "what each adds last", True)


def admissible(design: Design) -> families.Family:
    """The coalitions that could be run at all."""
    if design.requires:
        return Precedence(design.names, design.requires).family()
    return families.up_to(design.n, design.n)


def _holds(design: Design, sizes: list[int]) -> bool:
    return not families.count_absent(design, families.of_sizes(design.n, sizes))


def _is_just(design: Design, sizes: list[int]) -> bool:
    return _holds(design, sizes) and len(design) == families.of_sizes(design.n, sizes).size


def _is_nested(design: Design) -> bool:
    rows = design.coalitions
    return bool((rows[:-1] <= rows[1:]).all())


def _paths(design: Design, requires: Requires) -> Paths:
    return Paths(design, Precedence(design.names, requires).admits(design.coalitions))


def _chain(design: Design) -> Kind:
    order = listing(_paths(design, design.requires).order())
    return _by_method(f"a chain ({order})", "sequential", "each step's effect")


def _as_merge(design: Design) -> str:
    """The call that joins the factors which nested runs switch on together."""
    rows = design.coalitions
    steps = [members(design.names, row) for row in rows[1:] & ~rows[:-1]]
    groups = {"+".join(step): list(step) for step in steps if len(step) > 1}
    return f"merge({groups})" if design.n <= 12 else "merge(groups)"


def _without_ends(design: Design) -> Kind:
    n = design.n
    if not design.requires and _holds(design, [0, 1]):
        return _by_method("singles without all-on", "one-at-a-time", "each single's effect")
    if not design.requires and _holds(design, [n - 1, n]):
        name = "all-on and all but one, without all-off"
        return _by_method(name, "leave-one-out", "what each adds last")
    varies = np.asarray(design.coalitions.any(0) & ~design.coalitions.all(0))
    if varies.any() and not varies.all():
        name = f"a design that holds {listing(members(design.names, ~varies))} fixed"
        call = f"design(factors={list(members(design.names, varies))})"
        return Kind(name, call, "the call that suits the other factors")
    if _holds(design, [0]):
        return Kind("an incomplete design without all-on")
    lacking = "all-off" if _holds(design, [n]) else "all-off and all-on"
    return Kind(f"an incomplete design without {lacking} (open anomalies with control=0)")


def recognise(design: Design) -> Kind:
    n = design.n
    if not families.count_absent(design, admissible(design)):
        name = "every coalition that the steps allow" if design.requires else "a full factorial"
        return Kind(name, "attribute()", "Shapley values", {})
    if not _holds(design, [0, n]):
        return _without_ends(design)
    if len(design) == 2:
        return Kind("all-off and all-on alone", "total()", "the whole change")
    if _is_nested(design) and len(design) <= n:
        call = f'{_as_merge(design)}.shapley.attribute("sequential")'
        return Kind("a chain with a gap", call, "the effect of each step that was run")
    chain = [_chain(design)] if _paths(design, design.requires).count == 1 else []
    if chain and (_is_nested(design) or design.requires):
        return chain[0]
    if design.requires:
        return Kind("some of the coalitions that the steps allow")
    if _is_just(design, [0, 1, n]):
        return _SINGLES
    if _is_just(design, [0, n - 1, n]):
        return _ALL_BUT_ONE
    parts = [
        kind for size, kind in ((1, _SINGLES), (n - 1, _ALL_BUT_ONE)) if _holds(design, [size])
    ]
    gives = "Shapley values with error bars"
    return Kind("an incomplete factorial", "estimate()", gives, {}, (*parts, *chain))


def require(design: Design, family: families.Family, what: str, otherwise: str = "") -> None:
    """Raise unless the design holds the whole family. `otherwise` is one more way out."""
    count = families.count_absent(design, family)
    if not count:
        return
    absent = (label(design.names, row) for row in families.absent(design, family))
    verb, them = ("is", "it") if count == 1 else ("are", "them")
    kind = recognise(design)
    ways_out = [f"Otherwise run {them}" if kind.call else f"Run {them}", otherwise]
    raise MissingRunsError(
        f"{what} of {counted(design.n, 'factor')} needs {counted(family.size, 'run')}, and "
        f"{count_text(count)} {verb} missing: {listing(absent, count)}.\n"
        f"{kind.advice} {', or '.join(filter(None, ways_out))}."
    )


def chain_order(design: Design, requires: Requires) -> list[str]:
    """The one order in which the runs switch the factors on, one at a time."""
    require(design, families.listed(ends(design.n)), "a chain")
    paths = _paths(design, requires)
    if paths.count > 1:
        raise DesignError(
            "the runs make more than one chain from all-off to all-on, so they do not say which "
            "order is meant. Select the runs of one chain, or give its order with requires=.\n"
            f"{recognise(design).advice}"
        )
    if paths.count == 0:
        before, after = paths.gap()
        singles = np.eye(design.n, dtype=bool)[after & ~before]
        fillers = [label(design.names, before | single) for single in singles]
        raise MissingRunsError(
            f"a chain switches on one factor at a time, and no run lies between "
            f"{label(design.names, before)} and {label(design.names, after)}.\n"
            f"{recognise(design).advice} To close the gap, run one of {listing(fillers)}."
        )
    return paths.order()
