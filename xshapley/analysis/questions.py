"""What a verb asks of a design: the runs that it needs, its weights, and its answers' labels.

`attribute` and `estimate` ask the same questions, and so use the same weights.
"""

from __future__ import annotations

import json
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np

from xshapley.cf.units import has_arbitrary_zero
from xshapley.experiment import metadata, results
from xshapley.experiment.answering import Form, exact_answers
from xshapley.experiment.building import Heading, Outcome
from xshapley.experiment.experiment import Experiment
from xshapley.games import designs, families, methods, weights
from xshapley.games.coalitions import Bools, Design, Floats, Requires, ends
from xshapley.games.errors import DesignError, listing
from xshapley.games.grouping import Groups
from xshapley.games.moebius import by_order
from xshapley.games.precedence import combined


@dataclass(frozen=True)
class Question:
    """`targets` are the answers' coalitions, if a surrogate may stand in for missing runs.

    `otherwise` is a way out that a refusal for missing runs offers.
    """

    method: methods.Method
    kind: str
    coords: Mapping[Hashable, Any]
    record: Mapping[str, Any] = field(default_factory=dict)
    targets: Bools | None = None
    otherwise: str = ""
    residual: bool = False
    total: bool = False
    relative: bool = False

    @property
    def form(self) -> Form:
        dim = next(iter(self.coords))
        residual = None
        if self.residual:
            _, labels, _ = self.coords[dim]
            residual = labels.tolist().index(results.RESIDUAL)
        return Form(dim, self.method.scaled_residual, self.relative, residual)

    def needs(self, design: Design) -> families.Family:
        if self.residual or self.total:
            return families.including(self.method.needs, ends(design.n))
        if self.relative:
            return families.including(self.method.needs, ends(design.n)[:1])
        return self.method.needs

    def require(self, design: Design) -> None:
        designs.require(design, self.needs(design), self.method.description, self.otherwise)

    def with_summaries(self, design: Design, matrix: Floats) -> Floats:
        """The method's weights, then those of any residual and total."""
        rows = [matrix]
        if self.residual and self.record["shapley_method"] in methods.COMPLETE:
            rows.append(np.zeros((1, len(design))))
        elif self.residual:
            rows.append(weights.total(design) - matrix.sum(0))
        if self.total:
            rows.append(weights.total(design))
        return np.vstack(rows) if len(rows) > 1 else matrix

    def weights(self, design: Design) -> Floats:
        return self.with_summaries(design, self.method.weights(design))

    def heading(self, design: Design, call: str) -> Heading:
        record = {**self.record, "shapley_runs": self.needs(design).size}
        return Heading(self.kind, self.coords, call, record)

    def answer(self, experiment: Experiment, call: str) -> Outcome:
        """Exactly, and with no error bars."""
        design = experiment.design
        self.require(design)
        answers = exact_answers(experiment, self.weights(design), self.form)
        return Outcome(experiment.grid, experiment.fields, answers, self.heading(design, call))


def refuse_unless_boolean(**switches: object) -> None:
    """``paired="member"`` would pass for True, and pair something else."""
    for name, setting in switches.items():
        if setting not in (None, False, True):
            raise TypeError(f"{name} must be True or False, not {setting!r}.")


def call_text(verb: str, first: str, value: object, **keywords: object) -> str:
    """A call for the history: its first argument, and the keywords that were set.

    >>> call_text("attribute", "method", "shapley", residual=False, total=True)
    "attribute(method='shapley', total=True)"
    """
    given = {first: value} | {name: setting for name, setting in keywords.items() if setting}
    return f"{verb}({', '.join(f'{name}={setting!r}' for name, setting in given.items())})"


def of_factors(
    design: Design,
    method: str = "shapley",
    groups: Groups | None = None,
    requires: Requires | None = None,
    residual: bool = False,
    total: bool = False,
) -> Question:
    chosen = methods.for_design(design, method, groups, requires)
    requires = combined(design.requires, requires)
    record = {"shapley_method": method} | metadata.structure(groups=groups, requires=requires)
    if chosen.order:
        record[results.ORDER] = json.dumps(chosen.order, ensure_ascii=False)
    complete = method in methods.COMPLETE
    coords = results.factor_coords(design.names, complete, residual=residual, total=total)
    plain = method in methods.SHAPLEY and not groups and not requires
    targets = np.eye(design.n, dtype=bool) if plain else None
    return Question(
        chosen, results.CONTRIBUTION, coords, record, targets, residual=residual, total=total
    )


def of_interactions(design: Design) -> Question:
    if design.requires:
        raise DesignError(
            f"the interaction index switches each factor by itself, which cannot be done with "
            f"steps ({listing(design.requires)}). Call .shapley.dividends(), or join the steps "
            "with .shapley.merge() first."
        )
    pairs = weights.pairs(design.n)
    everything = families.up_to(design.n, design.n)
    method = methods.Method("the interaction index", everything, weights.interactions)
    coords = results.coalition_coords(design.names, pairs, False)
    record = {"shapley_method": "interactions"}
    otherwise = "call .shapley.estimate(interactions=True) for values with error bars"
    return Question(method, results.INTERACTION, coords, record, pairs, otherwise)


def dividend_order(design: Design, max_order: int | None) -> int:
    if max_order is not None and (not isinstance(max_order, int | np.integer) or max_order < 1):
        raise ValueError(f"max_order must be a whole number from 1 up, not {max_order!r}.")
    order = design.n if max_order is None else min(design.n, int(max_order))
    candidates = designs.admissible(design) if design.requires else families.up_to(design.n, order)
    what = f"the dividends of {design.n} factors up to order {order}"
    families.refuse_if_huge(candidates.size, what, "Pass a smaller max_order.")
    return order


FEWER_DIVIDENDS = "pass a smaller max_order, or call .shapley.estimate(dividends=True)"


def of_dividends(design: Design, max_order: int | None) -> Question:
    order = dividend_order(design, max_order)
    if design.requires:
        rows = np.array([row for row in designs.admissible(design).walk() if row.sum() <= order])
        needs = families.listed(rows)
        rows = rows[by_order(rows)[1:]]
    else:
        needs = families.up_to(design.n, order)
        weights.refuse_if_too_many(needs.size - 1, design)
        rows = np.array(list(islice(needs.walk(), 1, None)))
    what = f"separation up to order {order}"
    method = methods.Method(what, needs, lambda present: weights.dividends(present, rows))
    coords = results.coalition_coords(design.names, rows, order == design.n)
    record = {"shapley_method": "dividends"} | metadata.structure(requires=design.requires)
    if design.requires:
        return Question(method, results.DIVIDEND, coords, record)
    return Question(method, results.DIVIDEND, coords, record, rows, FEWER_DIVIDENDS)


def _arbitrary_zero(attrs: Mapping[Hashable, Any]) -> str | None:
    """What shows that a field's zero is a matter of convention, if anything does."""
    if str(attrs.get("standard_name")).endswith("_anomaly"):
        return str(attrs["standard_name"])
    is_difference = attrs.get("units_metadata") == "temperature: difference"
    if "units" in attrs and not is_difference and has_arbitrary_zero(attrs["units"]):
        return str(attrs["units"])
    return None


def in_percent(question: Question, experiment: Experiment) -> Question:
    """The same question, relative to all-off; refused where that would mean nothing."""
    if experiment.design.anomalies:
        raise DesignError(
            "relative=True divides by the all-off run, but these runs are anomalies. "
            "Open the full values, without baseline= or control=0."
        )
    zeros = {name: _arbitrary_zero(field.attrs) for name, field in experiment.fields.items()}
    if arbitrary := [f"{name} ({why})" for name, why in zeros.items() if why]:
        raise DesignError(
            f"a percentage of {listing(arbitrary)} depends on where that scale has its zero. "
            "Leave out relative=True, select the other variables, or use absolute values, as in K."
        )
    return replace(question, relative=True)
