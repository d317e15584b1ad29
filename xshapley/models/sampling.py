"""`evaluate` and `sample`: attribution of a model that Python can call."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xshapley.analysis.planning import whole_number
from xshapley.experiment import results
from xshapley.experiment.experiment import Experiment, as_dataset
from xshapley.experiment.statistic import Statistic
from xshapley.games.coalitions import Names, as_masks, as_row, factor_names, label
from xshapley.games.errors import DesignError, listing
from xshapley.games.precedence import Precedence, Requires, combined
from xshapley.models.ledger import Ledger
from xshapley.models.outputs import Model
from xshapley.models.programs import Command
from xshapley.models.running import Runner, check_call
from xshapley.models.samplers import Sampler, every_coalition
from xshapley.models.stopping import Stop, Tolerance
from xshapley.sources.store import Store


def _design(
    model: Model, factors: Iterable[str] | None, requires: Requires | None
) -> tuple[Names, Requires | None]:
    """The factors, and what each requires. A command knows its own."""
    if not isinstance(model, Command):
        return factor_names(() if factors is None else factors), requires
    names = model.factors if factors is None else model.factors_for(factor_names(factors))
    return names, combined(model.requires, requires)


def _open_store(
    path: str | os.PathLike[str] | None, model: Model, names: Names, seed: int
) -> Store | None:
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
    names, requires = _design(model, factors, requires)
    if coalitions is None:
        masks = every_coalition(names, requires)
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
    statistic: Statistic | None = None,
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
    statistic
        Attribute this function of the runs, as in `estimate`. The store keeps the model's output,
        so another statistic costs no run. `tolerance` is in the statistic's units.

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
    given = Experiment(runs, factors) if runs is not None and as_dataset(runs).data_vars else None
    if given:
        factors, requires = given.design.names, combined(given.design.requires, requires)
    elif factors is None and runs is not None and results.FACTORS in runs.coords:
        factors = runs[results.FACTORS].values.tolist()
    names, requires = _design(model, factors, requires)
    sampler = Sampler(names, method, stop, requires, statistic)
    chosen = secrets.randbits(32) if seed is None else whole_number("seed", seed, 0)
    opened = _open_store(store, model, names, chosen)
    if opened and seed is None:
        chosen = opened.seed
    with Runner(model, Ledger(names, opened, given), executor, progress, on_failure) as runner:
        return _with_record(sampler.result(runner, chosen), model, runner)
