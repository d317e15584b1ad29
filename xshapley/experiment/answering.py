"""From weights to each field's answers: exact, or with errors from replicates and a surrogate."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xshapley.experiment import matching, results
from xshapley.experiment.applying import cellwise, in_place_of, weighted
from xshapley.experiment.building import Answer
from xshapley.experiment.experiment import Experiment
from xshapley.experiment.replicates import Replicates
from xshapley.games.coalitions import Floats
from xshapley.games.contraction import mask_fill
from xshapley.games.scaling import ScaledResidual, percent_per_unit

if TYPE_CHECKING:
    from xshapley.games.propagation import Propagation
    from xshapley.games.surrogate import Estimator

# On a large field, this many sums of the residuals stand in for all of them. That keeps the cost
# near that of reading the field, and adds a scatter of about 10% to each standard error.
_RESIDUAL_ROWS = 48
_LARGE = 2**22


@dataclass(frozen=True)
class Form:
    """The dimension that the answers lie along, and the steps that follow the weights.

    `residual` is the place among the answers of what those before it leave of the total.
    """

    dim: Hashable
    scaled_residual: ScaledResidual | None = None
    relative: bool = False
    residual: int | None = None

    @property
    def attrs(self) -> dict[str, str]:
        return {results.RELATIVE: "percent of all-off"} if self.relative else {}


def _percent_kernel(members: int, rows: Floats) -> Floats:
    baseline = mask_fill(rows[:members]).mean(0, dtype=float)
    return percent_per_unit(baseline, rows[members:])[None].astype(rows.dtype)


def _to_percent(experiment: Experiment, field: xr.Variable, changes: Any) -> Any:
    """What turns a field's `changes`, which are (answers, ...), into percent of its all-off run."""
    all_off = np.flatnonzero(experiment.design.coalition_of_run == 0)
    baseline = field.transpose(experiment.dim, ...).data[all_off]
    return cellwise(partial(_percent_kernel, len(all_off)), np.concatenate([baseline, changes]), 1)


def _placed(
    experiment: Experiment, dims: tuple[Hashable, ...], form: Form, data: Any
) -> xr.Variable:
    return xr.Variable(*in_place_of(experiment.dim, form.dim, dims, data))


def _scaled(values: Any, form: Form) -> Any:
    if form.scaled_residual is None:
        return values
    return cellwise(form.scaled_residual, values, len(values) - 1)


def _with_gaps_in_residual(answer: Answer, form: Form) -> Answer:
    """A residual is missing where a value is, even if it has no weights, being zero."""
    if form.residual is None:
        return answer
    gaps = answer.value.isel({form.dim: slice(form.residual)}).isnull().any(form.dim)
    is_residual = xr.Variable([form.dim], np.arange(answer.value.sizes[form.dim]) == form.residual)
    known = ~(gaps & is_residual)
    parts = {"value": answer.value, "stderr": answer.stderr, "dof": answer.dof}
    masked = {
        key: part.where(known) for key, part in parts.items() if isinstance(part, xr.Variable)
    }
    return replace(answer, **masked)


def exact_answers(experiment: Experiment, weights: Floats, form: Form) -> dict[Hashable, Answer]:
    """`weights` are (answers, coalitions)."""
    per_run = experiment.design.per_run(weights)
    answers = {}
    for name, field in experiment.fields.items():
        values = _scaled(weighted(per_run, field, experiment.dim), form)
        if form.relative:
            values = values * _to_percent(experiment, field, values)
        answer = Answer(_placed(experiment, field.dims, form, values), attrs=form.attrs)
        answers[name] = _with_gaps_in_residual(answer, form)
    return answers


def _without_noise(
    experiment: Experiment, field: xr.Variable, estimator: Estimator, form: Form
) -> Answer:
    count = len(estimator.weights)
    matrix = experiment.design.per_run(np.vstack([estimator.weights, estimator.residuals]))
    both = weighted(matrix, field, experiment.dim)
    value = _scaled(both[:count].copy(), form)
    if len(estimator.residuals):
        stderr = cellwise(estimator.stderr, both[count:], count).astype(field.dtype)
    else:
        stderr = abs(value * 0)  # Missing where the value is.
    if form.relative:
        scale = _to_percent(experiment, field, value)
        value, stderr = value * scale, stderr * abs(scale)
    place = partial(_placed, experiment, field.dims, form)
    return Answer(place(value), place(stderr), estimator.dof, form.attrs)


def _propagation(
    experiment: Experiment, name: Hashable, estimator: Estimator, replicates: Replicates, form: Form
) -> Propagation:
    from xshapley.games import noise, propagation

    average: Callable[..., noise.Means] = noise.of_members
    if replicates.serial:
        of_years = noise.of_members_and_years if replicates.both else noise.of_years
        average = partial(of_years, baseline_years=experiment.design.baseline_years)
    title = f"{name} of {experiment.model}" if experiment.model else str(name)
    steps = (form.scaled_residual, form.relative)
    years_alone = replicates.serial and not replicates.both
    common = (title, experiment.design, estimator, average, *steps, years_alone)
    if replicates.paired:
        return propagation.Paired(*common)
    if replicates.paired is None:
        namesakes = matching.namesakes(experiment)
        return propagation.Independent(*common, may_be_paired=True, namesakes=namesakes)
    return propagation.Independent(*common)


def _with_noise(
    experiment: Experiment, name: Hashable, estimator: Estimator, replicates: Replicates, form: Form
) -> Answer:
    field = experiment.fields[name]
    kernel = _propagation(experiment, name, estimator, replicates, form)
    count = kernel.answers
    rows = cellwise(kernel, replicates.arrange(field, experiment.dim), 3 * count, lead=3)
    dims = tuple(dim for dim in field.dims if dim not in replicates.dims)
    value, stderr, dof = (
        _placed(experiment, dims, form, rows[start : start + count])
        for start in (0, count, 2 * count)
    )
    return Answer(value, stderr, dof, form.attrs)


def estimated_answers(
    experiment: Experiment, estimator: Estimator, replicates: Replicates | None, form: Form
) -> dict[Hashable, Answer]:
    """The estimator's values, with its own error and that of the replicates."""
    answers = {}
    for name, field in experiment.fields.items():
        used = estimator.thinned(_RESIDUAL_ROWS) if field.size > _LARGE else estimator
        if replicates is None:
            answer = _without_noise(experiment, field, used, form)
        else:
            answer = _with_noise(experiment, name, used, replicates, form)
        answers[name] = _with_gaps_in_residual(answer, form)
    return answers
