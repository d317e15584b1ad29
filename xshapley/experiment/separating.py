"""Runs opened by model: each model is an experiment of its own, and the answers are joined."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xshapley.experiment import results
from xshapley.experiment.building import Answer, Outcome, build_result
from xshapley.experiment.experiment import Runs, as_dataset, existing
from xshapley.experiment.layout import chosen_factors, read_layout
from xshapley.experiment.remembering import BY, presence
from xshapley.games.coalitions import Design
from xshapley.games.errors import DesignError, MissingRunsError, listing, warn

T = TypeVar("T")


def model_dimension(runs: xr.Dataset | xr.DataArray) -> Hashable | None:
    """The dimension that `by=` made, unless one of its values has been selected."""
    exists = presence(as_dataset(runs))
    if exists is None:
        return None
    if exists.attrs[BY] in exists.dims:
        return str(exists.attrs[BY])
    if exists.ndim > 1:
        raise DesignError(
            f"the dimension {exists.attrs[BY]!r} was renamed or stacked, so the coordinate "
            f"{exists.name!r} no longer says which runs exist. Do that to the result instead."
        )
    return None


def each_model(runs: Runs) -> dict[str, Runs]:
    """Each model's own runs, by its name; or all the runs, under "", if there are no models."""
    by = model_dimension(runs)
    if by is None:
        return {"": existing(runs)}
    names = [str(name) for name in runs[by].values]
    if not names or len(set(names)) < len(names):
        raise DesignError(
            f"each {by} must be there once, but they are: {listing(names) or 'none'}."
        )
    return {name: existing(runs.isel({by: place})) for place, name in enumerate(names)}


def each_design(
    runs: xr.Dataset | xr.DataArray, factors: Iterable[str] | None = None
) -> dict[str, Design]:
    """As `each_model`, for those who need no field."""
    names = chosen_factors(factors)
    models = each_model(as_dataset(runs))
    return {model: read_layout(own, names).design for model, own in models.items()}


def where_possible(runs: Runs, analyse: Callable[[Runs], T]) -> dict[str, T]:
    """`analyse` of each model. One that lacks runs is left out by name, unless all do."""
    done: dict[str, T] = {}
    faults: dict[str, list[str]] = {}
    for name, own in each_model(runs).items():
        try:
            done[name] = analyse(own)
        except MissingRunsError as error:
            faults.setdefault(str(error), []).append(name)
        except DesignError as error:
            if not name:
                raise
            raise DesignError(f"in {name}, {error}") from None
    for fault, names in faults.items():
        if not done:
            raise DesignError(fault if names == [""] else f"in {listing(names)}, {fault}")
        warn(f"left out {listing(names)}: {fault}")
    return done


def _joined_attrs(attrs: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """What all models have alike; otherwise the largest count, or each one's own text."""
    joined = {}
    for key in dict.fromkeys(key for own in attrs.values() for key in own):
        having: dict[Any, list[str]] = {}
        for model, own in attrs.items():
            if key in own:
                having.setdefault(own[key], []).append(model)
        if len(having) == 1 or all(isinstance(value, int) for value in having):
            joined[key] = max(having)
        else:
            joined[key] = " | ".join(f"{', '.join(who)}: {value}" for value, who in having.items())
    return joined


def _along(variables: Sequence[xr.Variable], by: Hashable) -> xr.Variable:
    """The variables along `by`, which comes next after the answers' dimension, if there is one."""
    dims = list(variables[0].dims)
    answers = [place for place, dim in enumerate(dims) if dim in results.ANSWER_DIMENSIONS]
    dims.insert(answers[0] + 1 if answers else 0, by)
    joined = xr.Variable.concat(variables, by, combine_attrs="override")
    return joined.transpose(*dims)


def _joined_answer(answers: Mapping[str, Answer], by: Hashable) -> Answer:
    each = list(answers.values())
    attrs = _joined_attrs({model: answer.attrs for model, answer in answers.items()})
    value = _along([answer.value for answer in each], by)
    errors = [answer.stderr for answer in each if answer.stderr is not None]
    if not errors:
        return Answer(value, attrs=attrs)
    dofs = [answer.dof for answer in each]
    if not any(isinstance(dof, xr.Variable) for dof in dofs) and len(set(dofs)) == 1:
        return Answer(value, _along(errors, by), dofs[0], attrs)
    fields = [
        dof if isinstance(dof, xr.Variable) else xr.full_like(error, dof)
        for dof, error in zip(dofs, errors, strict=True)
    ]
    return Answer(value, _along(errors, by), _along(fields, by), attrs)


def _with_comparable_errors(outcomes: Mapping[str, Outcome]) -> dict[str, Outcome]:
    """Beside models with replicates, one without would look the most certain of all."""
    unreplicated = [
        model
        for model, outcome in outcomes.items()
        if outcome.heading.record.get(results.VARIABILITY) == results.NO_REPLICATES
    ]
    comparable = dict(outcomes)
    if 0 < len(unreplicated) < len(outcomes):
        warn(f"with no replicates in {listing(unreplicated)}, the error bars there are missing.")
        for model in unreplicated:
            answers = {
                name: replace(answer, stderr=answer.value * np.nan, dof=np.nan)
                for name, answer in outcomes[model].answers.items()
            }
            comparable[model] = outcomes[model]._replace(answers=answers)
    return comparable


def _joined_grid(grids: Sequence[xr.Dataset], runs: xr.Dataset, by: Hashable) -> xr.Dataset:
    """The first grid, with all that differed between the models along `by` again."""
    per_model = [name for name in grids[0].variables if name in runs and by in runs[name].dims]
    grid = grids[0].drop_vars(per_model)
    exists = presence(runs)
    assert exists is not None
    for name in per_model:
        describes_runs = runs[name].dims != (by,) and {*runs[name].dims} == {*exists.dims}
        if not describes_runs and all(name in own.variables for own in grids):
            joined = {name: _along([own.variables[name] for own in grids], by)}
            grid = grid.assign_coords(joined) if name in runs.coords else grid.assign(joined)
    return grid


def result_of(runs: Runs, solve: Callable[[Runs], Outcome]) -> xr.Dataset:
    """The result of what `solve` makes of the runs, or of each model's."""
    outcomes = _with_comparable_errors(where_possible(runs, solve))
    first, by = next(iter(outcomes.values())), model_dimension(runs)
    if by is None:
        return build_result(*first)
    answers = {
        name: _joined_answer({model: o.answers[name] for model, o in outcomes.items()}, by)
        for name in first.answers
    }
    records = {model: outcome.heading.record for model, outcome in outcomes.items()}
    if len({record.get(results.ORDER) for record in records.values()}) > 1:
        warn(
            f"the chains of {listing(outcomes)} are not all in one order, so their steps do not "
            f"compare. The attribute {results.ORDER} gives each order."
        )
    grid = _joined_grid([outcome.grid for outcome in outcomes.values()], as_dataset(runs), by)
    heading = replace(first.heading, record=_joined_attrs(records))
    return build_result(grid, first.fields, answers, heading)
