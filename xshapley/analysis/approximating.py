"""Answer a question by the surrogate, where runs that it needs are missing."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np

from xshapley.analysis.emulating import Emulation
from xshapley.analysis.questions import Question
from xshapley.experiment import results, sketching
from xshapley.experiment.answering import estimated_answers
from xshapley.experiment.building import Answer
from xshapley.experiment.experiment import Experiment
from xshapley.experiment.replicates import Replicates
from xshapley.games import designs, families
from xshapley.games.coalitions import Design


def needs_surrogate(question: Question, design: Design) -> bool:
    """Whether runs are missing, and the question is one that a surrogate can answer."""
    lacking = families.count_absent(design, question.needs(design))
    return question.targets is not None and lacking > 0


def surrogate_answers(
    question: Question,
    experiment: Experiment,
    replicates: Replicates | None,
    emulation: Emulation | None,
) -> Mapping[Hashable, Answer]:
    """With an `emulation`, the runs behind a statistic are emulated as well."""
    from xshapley.games import surrogate
    from xshapley.games.covariance import Targets

    design = experiment.design
    designs.require(design, families.of_sizes(design.n, [0, design.n]), "an estimate")
    way_out = 'Run the rest and call attribute(), or use sample(method="paired").'
    surrogate.refuse_if_too_many(len(design), way_out)
    assert question.targets is not None
    of_rows = Targets.dividends if question.kind == results.DIVIDEND else Targets.shapley
    targets = of_rows(question.targets)
    of_factors = question.kind == results.CONTRIBUTION
    experiment = experiment.read_once()
    fitted = sketching.fit(experiment, replicates, whole=not of_factors)
    estimator = fitted.shapley() if of_factors else fitted.estimator(targets)
    # The total is known, so the surrogate adds no error to it.
    weights = question.with_summaries(design, estimator.weights)
    variance = np.pad(estimator.variance, (0, len(weights) - len(estimator.weights)))
    estimator = replace(estimator, weights=weights, variance=variance)
    if emulation is not None:
        return emulation.answers(fitted, targets, estimator, replicates, question.form)
    return estimated_answers(experiment, estimator, replicates, question.form)
