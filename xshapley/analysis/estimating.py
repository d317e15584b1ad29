"""Values with error bars from whatever runs exist."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import xarray as xr

from xshapley.analysis import questions
from xshapley.analysis.approximating import needs_surrogate, surrogate_answers
from xshapley.analysis.emulating import Emulation
from xshapley.analysis.questions import Question
from xshapley.experiment import matching, results, separating
from xshapley.experiment.answering import Form, estimated_answers
from xshapley.experiment.building import Answer, Heading, Outcome, build_result
from xshapley.experiment.experiment import Experiment, Runs, as_dataset, existing
from xshapley.experiment.layout import chosen_factors, read_layout
from xshapley.experiment.replicates import (
    Replicates,
    Request,
    cell_dims,
    find_replicates,
    members_and_years,
    requested,
)
from xshapley.experiment.statistic import Statistic
from xshapley.games import designs, families
from xshapley.games.coalitions import Design, Names, Requires
from xshapley.games.errors import DesignError, warn
from xshapley.games.grouping import Groups

if TYPE_CHECKING:
    from xshapley.games.surrogate import Estimator


def _outcome(
    experiment: Experiment,
    answers: Mapping[Hashable, Answer],
    replicates: Replicates | None,
    heading: Heading,
) -> Outcome:
    grid = experiment.grid.drop_dims(replicates.dims if replicates else [], errors="ignore")
    variability = f"included, {replicates.description}" if replicates else results.NO_REPLICATES
    heading = replace(heading, record={**heading.record, results.VARIABILITY: variability})
    return Outcome(grid, experiment.fields, answers, heading)


def apply_estimator(
    experiment: Experiment,
    estimator: Estimator,
    replicates: Replicates | None,
    kind: str,
    coords: Mapping[Hashable, Any],
    call: str,
    record: Mapping[str, Any],
) -> xr.Dataset:
    """The result of an estimator that a sampler has fitted."""
    answers = estimated_answers(experiment, estimator, replicates, Form(next(iter(coords))))
    heading = Heading(kind, coords, call, record)
    return build_result(*_outcome(experiment, answers, replicates, heading))


@dataclass(frozen=True)
class _Estimation:
    """One call of `estimate`. With `among_models`, one model may lack what others have."""

    ask: Callable[[Design], Question]
    replicates: Request
    paired: bool | None
    relative: bool
    factors: Names | None
    call: str
    statistic: Statistic | None
    among_models: bool = False

    def of_runs(self, runs: xr.Dataset | xr.DataArray) -> Outcome:
        return self.of_experiment(*self._prepared(runs))

    def _prepared(self, runs: xr.Dataset | xr.DataArray) -> tuple[Experiment, Emulation | None]:
        if self.statistic is None:
            return Experiment(runs, self.factors), None
        emulation = Emulation(runs, self.statistic, self.factors)
        return emulation.experiment, emulation

    def of_experiment(self, experiment: Experiment, emulation: Emulation | None = None) -> Outcome:
        from xshapley.games.surrogate import Estimator

        question = self.ask(experiment.design)
        if self.relative:
            question = questions.in_percent(question, experiment)
        heading = question.heading(experiment.design, self.call)
        if needs_surrogate(question, experiment.design):
            experiment, replicates = self._with_replicates(experiment)
            answers = surrogate_answers(question, experiment, replicates, emulation)
            record = {"shapley_method": "surrogate", "shapley_runs": len(experiment.design)}
            heading = replace(heading, record=record)
        else:
            question.require(experiment.design)
            experiment, replicates = self._with_replicates(self._relevant(experiment, question))
            estimator = Estimator.exact(question.weights(experiment.design))
            answers = estimated_answers(experiment, estimator, replicates, question.form)
        return _outcome(experiment, answers, replicates, heading)

    def _relevant(self, experiment: Experiment, question: Question) -> Experiment:
        """Runs with no weight stay only where they may help to tell the noise."""
        needed = experiment.within(question.needs(experiment.design))
        design = needed.design
        has_lone_runs = (design.counts[design.has_weather] == 1).any()
        pools_variance = has_lone_runs and experiment.design.has_repeats
        if not self.paired and (pools_variance or question.kind == results.DIVIDEND):
            return experiment
        return needed

    def _with_replicates(self, experiment: Experiment) -> tuple[Experiment, Replicates | None]:
        request = self.replicates
        if self.paired and not self._has_one_member(experiment):
            experiment, request = matching.matched(experiment, request)
        return experiment, find_replicates(experiment, request, self.paired, self.among_models)

    def _has_one_member(self, experiment: Experiment) -> bool:
        """Among models that repeat their runs, one that does not has nothing to pair."""
        members, _ = members_and_years(experiment, self.replicates)
        in_dimension = (members or "member") in cell_dims(experiment)
        return self.among_models and not (in_dimension or experiment.design.has_repeats)

    def across_models(self, runs: Runs, by: Hashable) -> Outcome:
        """The models are the replicates: each counts once, however many members it has."""
        design = read_layout(existing(as_dataset(runs)), self.factors).design
        question = self.ask(design)
        if needs_surrogate(question, design):
            if self.statistic is not None:
                raise DesignError(
                    f"statistic= emulates the missing runs of one {by} at a time. Leave {by!r} out "
                    "of replicates=, or apply the statistic to the runs yourself."
                )
            needs = families.listed(design.coalitions)
        else:
            needs = replace(question, relative=self.relative).needs(design)

        def complete(own: Runs) -> Experiment:
            experiment, _ = self._prepared(own)
            designs.require(experiment.design, needs, f"the mean over each {by}")
            return experiment.within(needs)

        models = separating.where_possible(runs, complete)
        experiment = matching.side_by_side(list(models.values()), by)
        own_to_one = [
            name for name, coord in as_dataset(runs).variables.items() if by in coord.dims
        ]
        experiment.grid = experiment.grid.drop_vars(own_to_one, errors="ignore")
        experiment.model = None
        if self.paired is None:
            warn(
                f"each {by} made all the runs, so the replicates are matched, and its own offset "
                "is counted as noise. Pass paired=True; or paired=False, if that is what you want."
            )
        outcome = replace(self, paired=bool(self.paired)).of_experiment(experiment)
        record = {**outcome.heading.record, "shapley_replicates": ", ".join(models)}
        return outcome._replace(heading=replace(outcome.heading, record=record))


def estimate(
    runs: Runs,
    replicates: str | tuple[str, ...] | None = None,
    *,
    method: str = "shapley",
    groups: Groups | None = None,
    requires: Requires | None = None,
    residual: bool = False,
    total: bool = False,
    relative: bool = False,
    paired: bool | None = None,
    interactions: bool = False,
    dividends: bool = False,
    max_order: int | None = None,
    factors: Iterable[str] | None = None,
    statistic: Statistic | None = None,
) -> xr.Dataset:
    """The values of `attribute`, with standard errors.

    If the method's runs are all present, the values are exact. For plain Shapley values,
    interactions and dividends, any runs that include all-off and all-on will do: a surrogate then
    stands in for the rest. A sample of the cells is read at once to fit it (all of them, if they
    take little memory); the result is lazy.

    Parameters
    ----------
    replicates
        A dimension of repeats, from which to add internal variability to the errors:
        ``"member"`` (or any other) for independent ones, ``"time"`` for a run's years, or
        ``("member", "time")``. It is averaged over. Runs that repeat a coalition count as members
        in any case.
    method, groups, requires, residual, total
        As in `attribute`. The residual and the total get errors of their own.
    relative
        In percent of all-off: a ratio of means, whose error includes that of all-off. It is
        missing where all-off's 95% interval holds zero.
    paired
        The replicates are matched across runs, as models are, or members from one initial state:
        attribute within each, then take the mean and its error. If this is not given and they
        plainly are matched, there is a warning.
    interactions
        Estimate the pairwise interaction indices instead.
    dividends
        Estimate the dividends instead, up to `max_order`.
    factors
        The factors' names, where they cannot be told from other coordinates.
    statistic
        Attribute this function of the runs, which must treat each run by itself. Missing runs are
        emulated before it is taken, so a threshold in it costs no runs. The result is not lazy.

    Returns
    -------
    A Dataset with ``<name>`` and ``<name>_stderr`` for each variable; with replicates, also the
    errors' degrees of freedom, ``<name>_dof``.
    """
    if (interactions and dividends) or (max_order is not None and not dividends):
        raise ValueError("ask for interactions or dividends, not both; max_order is for dividends.")
    about_factors = method != "shapley" or groups or requires or residual or total
    if about_factors and (interactions or dividends):
        raise ValueError(
            "method=, groups=, requires=, residual= and total= are for the factors' values. "
            "Ask for interactions or dividends in a call of their own."
        )
    ask: Callable[[Design], Question]
    if dividends:
        ask = partial(questions.of_dividends, max_order=max_order)
    elif interactions:
        ask = questions.of_interactions
    else:
        ask = partial(
            questions.of_factors,
            method=method,
            groups=groups,
            requires=requires,
            residual=residual,
            total=total,
        )
    switches = {"residual": residual, "total": total, "relative": relative, "paired": paired}
    questions.refuse_unless_boolean(**switches)
    unusual_method = None if method == "shapley" else method
    call = questions.call_text(
        "estimate", "replicates", replicates, method=unusual_method, **switches
    )
    estimation = _Estimation(
        ask, replicates, paired, relative, chosen_factors(factors), call, statistic
    )

    by = separating.model_dimension(runs)
    if by in requested(replicates):
        return build_result(*estimation.across_models(runs, by))
    if by is not None:
        each = separating.each_design(runs, estimation.factors).values()
        estimation = replace(estimation, among_models=any(d.has_repeats for d in each))
    return separating.result_of(runs, estimation.of_runs)
