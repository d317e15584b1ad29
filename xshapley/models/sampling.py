"""`evaluate` and `sample`: attribution of a model that Python can call."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xshapley.analysis.estimating import apply_estimator
from xshapley.analysis.planning import whole_number
from xshapley.analysis.uncertainty import History
from xshapley.cf import areas
from xshapley.experiment import metadata, results
from xshapley.experiment.experiment import Experiment, as_dataset
from xshapley.experiment.replicates import find_replicates
from xshapley.games import families, methods
from xshapley.games.coalitions import Names, as_masks, as_row, cube, factor_names, label
from xshapley.games.errors import DesignError, listing
from xshapley.games.permutations import draws
from xshapley.games.precedence import Precedence, Requires
from xshapley.models.by_paths import sample_paths
from xshapley.models.ledger import Ledger
from xshapley.models.outputs import Model
from xshapley.models.programs import Command
from xshapley.models.running import Runner, check_call
from xshapley.models.stopping import Stop, Tolerance
from xshapley.sources.store import Store

_METHODS = ("surrogate", "permutation", "paired")
# Once every run is known, a path costs only arithmetic. So many leave 2% of one path's scatter.
_FREE_PATHS = 2000


def _open_store(
    path: str | os.PathLike[str] | None, model: Model, names: Names, seed: int
) -> Store | None:
    """Having checked that the factors, the model and the store belong together."""
    if isinstance(model, Command):
        model.check_factors(names)
    if path is None:
        return None
    store = Store(Path(path).expanduser(), names, seed)
    if isinstance(model, Command):
        model.check_store(store)
    return store


def _with_record(made: xr.Dataset, model: Model, runner: Runner) -> xr.Dataset:
    """Say which program made it and which runs failed, and warn of those."""
    runner.failures.warn_of_skipped()
    program = model.attributes() if isinstance(model, Command) else {}
    return made.assign_attrs(program | runner.failures.attributes())


def _everything(names: Names, requires: Requires | None) -> list[int]:
    needs = methods.choose(names, requires=requires).needs
    way_out = "Call xshapley.sample() with a smaller budget, or name the coalitions to evaluate."
    families.refuse_if_huge(needs.size, "the full experiment", way_out)
    return sorted(as_masks(np.array(list(needs.walk())) if requires else cube(len(names))))


def evaluate(
    model: Model,
    factors: Iterable[str],
    coalitions: Iterable[Iterable[str]] | None = None,
    *,
    requires: Requires | None = None,
    store: str | os.PathLike[str] | None = None,
    executor: Any = None,
    progress: bool | None = None,
    on_failure: str = "raise",
) -> xr.Dataset:
    """Run the model for every coalition, and return the runs in the standard layout.

    Parameters
    ----------
    coalitions
        Run these only, each given as the names that are on, or as a table from `plan`.
    requires
        Run only the coalitions that are admissible, as in `attribute`.

    The other parameters are those of `sample`. With a store, the Dataset is lazy.

    Examples
    --------
    >>> evaluate(lambda on: len(on) ** 2, ["co2", "ice"])["value"].values
    array([0., 1., 1., 4.])
    """
    check_call(model, on_failure)
    names = factor_names(factors)
    if coalitions is None:
        masks = _everything(names, requires)
    else:
        if hasattr(coalitions, "columns"):
            table: Any = coalitions
            coalitions = [np.array(names)[row] for row in table[list(names)].to_numpy(bool)]
        rows = np.array([as_row(names, coalition) for coalition in coalitions])
        if not len(rows):
            raise DesignError("coalitions= is empty, so there is nothing to run.")
        if requires and len(barred := rows[~Precedence(names, requires).admits(rows)]):
            raise DesignError(
                f"requires= rules out {listing(label(names, row) for row in barred)}."
            )
        masks = as_masks(rows)
    ledger = Ledger(names, _open_store(store, model, names, secrets.randbits(32)), None)
    with Runner(model, ledger, executor, progress, on_failure) as runner:
        runner.run(masks)
        if not runner.used:
            first, *_ = runner.failed.values()
            raise RuntimeError(f"no run succeeded. For instance, {first}")
        return _with_record(ledger.dataset(runner.used), model, runner)


def _exact(runner: Runner, requires: Requires | None, record: dict[str, Any]) -> xr.Dataset:
    """Once every run has been made."""
    from xshapley.games.surrogate import Estimator
    from xshapley.models.by_surrogate import computed

    ledger = runner.ledger
    masks = sorted(runner.used)
    experiment = Experiment(ledger.dataset(masks), None)
    weights = methods.choose(ledger.names, requires=requires).weights(experiment.design)
    record = record | {"shapley_method": "shapley", "shapley_runs": len(masks)}
    coords, replicates = results.factor_coords(ledger.names), find_replicates(experiment, None)
    estimator = Estimator.exact(weights)
    lazy = apply_estimator(
        experiment, estimator, replicates, results.CONTRIBUTION, coords, "sample()", record
    )
    result = computed(lazy, ledger)
    history, means = History(ledger.names), {}
    for name in ledger.template.names:
        values = result[name].values.reshape(len(ledger.names), -1)
        mean = areas.flat_mean(values, areas.flat_areas(ledger.template.run, name))
        means[name] = mean, mean * (np.nan if replicates else 0)
    history.add(means, runs=len(masks), dof=1e9)
    return result.assign_attrs(history.attribute())


def _sampled(
    runner: Runner,
    method: str,
    stop: Stop,
    seed: int,
    requires: Requires | None,
    record: dict[str, Any],
) -> xr.Dataset:
    from xshapley.models.by_surrogate import sample_surrogate

    names = runner.ledger.names
    everything = methods.choose(names, requires=requires).needs.size

    def until(stop: Stop) -> xr.Dataset | None:
        if method == "surrogate":
            return sample_surrogate(runner, stop, seed, record)
        paired = method == "paired"
        stream = draws(len(names), seed, paired, Precedence(names, requires) if requires else None)
        return sample_paths(runner, stream, 2 if paired else 1, stop, everything, record)

    only_budget = stop.permutations is None and stop.tolerance is None
    if only_budget and (stop.budget or 0) >= everything:
        runner.run(_everything(names, requires))
    elif (result := until(stop)) is not None:
        return result
    if not runner.failed:
        return _exact(runner, requires, record)
    # Every run has been tried, but some are missing: estimate from the rest.
    result = until(Stop(everything, None if method == "surrogate" else _FREE_PATHS, None))
    assert result is not None
    return result


def _check_method(method: str, stop: Stop, requires: Requires | None) -> None:
    if method not in _METHODS:
        raise ValueError(f"method={method!r} is unknown. Choose from {listing(_METHODS)}.")
    if method == "surrogate" and stop.permutations is not None:
        raise ValueError('permutations= needs method="permutation" or "paired"; or give budget=.')
    if method == "paired" and (stop.permutations or 0) % 2:
        raise ValueError("permutations counts each path and its reverse, so it must be even.")
    if requires and method != "permutation":
        raise DesignError(
            f'method={method!r} would run coalitions that requires= rules out. Use "permutation".'
        )


def sample(
    model: Model,
    factors: Iterable[str] | None = None,
    *,
    method: str = "surrogate",
    budget: int | None = None,
    permutations: int | None = None,
    tolerance: Tolerance | None = None,
    seed: int | None = None,
    requires: Requires | None = None,
    runs: xr.Dataset | xr.DataArray | None = None,
    store: str | os.PathLike[str] | None = None,
    executor: Any = None,
    progress: bool | None = None,
    on_failure: str = "raise",
) -> xr.Dataset:
    """Estimate Shapley values, with standard errors, from as few runs of a model as possible.

    Sampling ends at the first of `budget`, `permutations` and `tolerance` that is reached.

    Parameters
    ----------
    model
        Takes a frozenset of the factors that are on, and returns a Dataset, a DataArray, an array
        or a number. It is called once per coalition. `command` makes one out of a program.
    factors
        The factors' names; not needed with `runs`, or with a command.
    method
        ``"surrogate"`` is the most accurate. ``"permutation"`` and ``"paired"``, which also takes
        each path backwards, are unbiased.
    budget
        The most distinct coalitions to use, those in `runs` and `store` included. With 2^n or
        more, the answer is exact. A run that fails and is skipped counts too.
    permutations
        The number of paths, reversed ones included.
    tolerance
        The largest standard error in any cell, in each variable's own units; or a mapping from
        variables to theirs.
    seed
        The same seed gives the same result on any executor. By default it is the store's, so
        that a call can be resumed, or else random. The result records it.
    requires
        As in `attribute`; for ``method="permutation"``.
    runs
        Runs that exist already.
    store
        A folder that keeps each run as it finishes. No run in it is ever made again.
    executor
        A `concurrent.futures.Executor`, a `dask.distributed.Client` or a submitit executor.
    progress
        Show a bar on standard error. By default, only in a terminal or a notebook.
    on_failure
        ``"skip"`` goes on without a run that fails or cannot be used, warns, and records it in
        the store and as the result's ``shapley_failed``. It still stops if all-off or all-on
        fails, or five in a row.

    Returns
    -------
    A Dataset with ``<name>`` and ``<name>_stderr`` for each variable; ``value``, if unnamed.

    Raises
    ------
    RuntimeError
        If the model fails, once the runs in flight are kept. Without a store, the error's
        attribute `runs` holds the finished runs.
    MismatchError
        As soon as a run is all NaN, or on another grid.

    Examples
    --------
    >>> est = sample(lambda on: len(on) ** 2, list("abcdefgh"), budget=40, seed=0)
    >>> est["value"].values.round(3)
    array([8., 8., 8., 8., 8., 8., 8., 8.])
    """
    check_call(model, on_failure)
    stop = Stop.checked(budget, permutations, tolerance)
    _check_method(method, stop, requires)
    given = Experiment(runs, factors) if runs is not None and as_dataset(runs).data_vars else None
    if factors is None and runs is not None and results.FACTORS in runs.coords:
        factors = runs[results.FACTORS].values.tolist()
    if factors is None and isinstance(model, Command):
        factors = model.factors
    names = given.design.names if given else factor_names(() if factors is None else factors)
    methods.choose(names, requires=requires)  # refuses a bad requires= before a store is made
    chosen = secrets.randbits(32) if seed is None else whole_number("seed", seed, 0)
    opened = _open_store(store, model, names, chosen)
    chosen = opened.seed if opened and seed is None else chosen
    record = {"shapley_method": method, "shapley_seed": str(chosen)}
    record |= metadata.structure(requires=requires)

    with Runner(model, Ledger(names, opened, given), executor, progress, on_failure) as runner:
        result = _sampled(runner, method, stop, chosen, requires, record)
        return _with_record(result, model, runner)
