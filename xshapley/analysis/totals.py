"""The whole change."""

from __future__ import annotations

from collections.abc import Iterable

from xshapley.experiment import results
from xshapley.experiment.answering import Form, exact_answers
from xshapley.experiment.building import Answer, Heading, Outcome
from xshapley.experiment.experiment import Experiment, Runs, like
from xshapley.experiment.layout import FACTORS, chosen_factors
from xshapley.experiment.separating import result_of
from xshapley.games import designs, families, weights


def _total(experiment: Experiment) -> Outcome:
    design = experiment.design
    designs.require(design, families.of_sizes(design.n, [0, design.n]), "the total")
    rows = exact_answers(experiment, weights.total(design), Form(FACTORS))
    answers = {name: Answer(row.value.squeeze(FACTORS)) for name, row in rows.items()}
    record = {"shapley_method": "total", "shapley_runs": 2}
    heading = Heading(results.CHANGE, {}, "total()", record)
    return Outcome(experiment.grid, experiment.fields, answers, heading)


def total(runs: Runs, *, factors: Iterable[str] | None = None) -> Runs:
    """The whole change: the run with all factors on, minus the run with all off."""
    names = chosen_factors(factors)
    return like(runs, result_of(runs, lambda own: _total(Experiment(own, names))))
