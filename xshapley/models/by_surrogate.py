"""Sample in rounds: fit the surrogate, run the batch that it would learn most from, repeat."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from xshapley.analysis.emulating import Emulation
from xshapley.analysis.estimating import apply_estimator, estimate
from xshapley.analysis.uncertainty import History
from xshapley.cf.areas import flat_mean
from xshapley.cf.description import describe
from xshapley.experiment import results, sketching
from xshapley.experiment.experiment import Experiment
from xshapley.experiment.metadata import DOF, STDERR
from xshapley.experiment.replicates import find_replicates
from xshapley.experiment.statistic import Statistic
from xshapley.games import choosing, completion, families, surrogate
from xshapley.games.coalitions import Design, Floats, as_masks, as_rows
from xshapley.games.errors import DesignError
from xshapley.games.surrogate import Surrogate
from xshapley.models.ledger import Ledger
from xshapley.models.running import Runner
from xshapley.models.stopping import Stop

# Error bars from fewer runs a factor than this are too uncertain themselves to stop on.
_LEAST_RUNS_PER_FACTOR = 4
# The history is JSON, which has no infinity.
_AS_GOOD_AS_NORMAL = 1e9
_WAY_OUT = 'Pass method="paired", which has no such limit.'


@contextmanager
def _reading(ledger: Ledger) -> Iterator[None]:
    """The store may be on a disk that a cluster's workers do not see, so it is read here."""
    import dask

    if ledger.given or ledger.store is None:
        yield
        return
    with dask.config.set(scheduler="synchronous"):
        yield


def computed(result: xr.Dataset, ledger: Ledger) -> xr.Dataset:
    with _reading(ledger):
        return result.compute()


class _OfOutput:
    """Estimates of what the model returns. Each run is read once, for all the rounds."""

    quick = True

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        template = ledger.template
        self._cells = [sketching.thinning(field.shape) for field in template.fields]
        self._areas = [template.description.flat_areas(name) for name in template.names]
        self._origin = ledger.arrays(0)
        self._samples: dict[int, list[Floats]] = {}
        self._means: dict[int, list[Floats]] = {}

    def _digest(self, mask: int) -> None:
        arrays = self._ledger.arrays(mask)
        self._samples[mask] = [
            array[cells].flatten() for array, cells in zip(arrays, self._cells, strict=True)
        ]
        self._means[mask] = [
            flat_mean(np.subtract(array, origin, dtype=float).ravel(), areas)
            for array, origin, areas in zip(arrays, self._origin, self._areas, strict=True)
        ]

    def update(self, masks: list[int]) -> None:
        surrogate.refuse_if_too_many(len(masks), _WAY_OUT)
        for mask in masks:
            if mask not in self._samples:
                self._digest(mask)
        names = self._ledger.names
        design = Design(names, as_rows(masks, len(names)))
        fields = zip(*(self._samples[mask] for mask in masks), strict=True)
        self._fitted = sketching.fit_to_samples(design, [np.stack(field) for field in fields])
        self._masks, self._estimator = masks, self._fitted.shapley()

    def add_to(self, history: History) -> None:
        masks = as_masks(self._fitted.design.coalitions)
        table = np.array([self._means[mask] for mask in masks])
        values = self._estimator.weights @ table
        errors = self._estimator.stderr(self._estimator.residuals @ table)
        means = {
            name: (values[:, place], errors[:, place])
            for place, name in enumerate(self._ledger.template.names)
        }
        history.add(means, runs=len(masks), dof=self._estimator.dof)

    def fitted(self) -> Surrogate:
        return self._fitted

    def result(self, record: dict[str, Any]) -> xr.Dataset:
        experiment, estimator = Experiment(self._ledger.dataset(self._masks), None), self._estimator
        if replicates := find_replicates(experiment, None):
            estimator = sketching.fit(experiment, replicates).shapley()
        coords = results.factor_coords(self._ledger.names)
        record = record | {"shapley_runs": len(self._masks)}
        call = "sample(method='surrogate')"
        lazy = apply_estimator(
            experiment, estimator, replicates, results.CONTRIBUTION, coords, call, record
        )
        return computed(lazy, self._ledger)


class _OfStatistic:
    """Estimates of a statistic of what the model returns.

    Choosing runs needs no emulation. So unless that is `quick`, it waits until a result is due.
    """

    def __init__(self, ledger: Ledger, statistic: Statistic, masks: list[int]) -> None:
        self._ledger, self._statistic, self._masks = ledger, statistic, masks
        self._of_real_runs()  # A faulty statistic shows before any more runs are paid for.
        values_per_run = sum(field.size for field in ledger.template.fields)
        self.quick = completion.is_quick(len(ledger.names), values_per_run)

    def _of_real_runs(self) -> Experiment:
        with _reading(self._ledger):
            return Emulation(self._ledger.dataset(self._masks), self._statistic, None).experiment

    def update(self, masks: list[int]) -> None:
        self._masks = masks

    def fitted(self) -> Surrogate:
        experiment = self._of_real_runs()
        return sketching.fit(experiment, find_replicates(experiment, None))

    def add_to(self, history: History) -> None:
        """A map is represented by its mean, with the mean of its errors: the most it can have."""
        with _reading(self._ledger):
            self._result = estimate(self._ledger.dataset(self._masks), statistic=self._statistic)
        result, means, dof = self._result, {}, _AS_GOOD_AS_NORMAL
        description = describe(result.isel({results.FACTORS: 0}))
        for name in results.value_names(result):
            value, stderr = result[name], result[f"{name}{STDERR}"]
            areas = description.flat_areas(name)
            rows = [part.values.reshape(len(part), -1) for part in (value, stderr)]
            means[name] = flat_mean(rows[0], areas), flat_mean(rows[1], areas)
            own_dof = (
                result[f"{name}{DOF}"]
                if f"{name}{DOF}" in result
                else stderr.attrs[results.ONE_DOF]
            )
            dof = min(dof, float(np.nanmin(own_dof)))
        history.add(means, runs=len(self._masks), dof=dof)

    def result(self, record: dict[str, Any]) -> xr.Dataset:
        """The estimate knows its method: it may have been exact."""
        return self._result.assign_attrs(record | self._result.attrs)


def _budget(stop: Stop, ledger: Ledger, needed: int) -> int:
    n = len(ledger.names)
    budget = min(surrogate.MOST_RUNS if stop.budget is None else stop.budget, 2**n)
    if budget < 2**n or stop.tolerance is not None:
        surrogate.refuse_if_too_many(budget, _WAY_OUT)
    families.refuse_if_huge(budget, "the full experiment", "Give a smaller budget.")
    choosing.refuse_if_too_few(n, budget)
    if needed > budget:
        raise DesignError(
            f"the budget of {budget} counts the {needed} runs that you gave, with all-off and "
            "all-on. Raise it, or call .shapley.estimate() on them."
        )
    return budget


def _round(runner: Runner, wanted: list[int], stored: list[int], room: int) -> list[int]:
    """Stored runs from another seed, method, statistic or machine are free, so they come first."""
    wanted = [mask for mask in wanted if mask not in runner.tried]
    in_store = set(stored)
    unknown = {mask for mask in wanted if mask not in in_store and mask not in runner.ledger}
    if unknown.isdisjoint(wanted[:room]):
        return wanted[:room]
    planned = {*wanted, *runner.tried}
    others = [mask for mask in stored if mask not in planned]
    return (others or sorted(wanted, key=lambda mask: mask in unknown))[:room]


def _stops(stop: Stop, result: xr.Dataset, out_of_runs: bool) -> bool:
    names = results.value_names(result)
    errors = [result[f"{name}{STDERR}"].values for name in names]
    if out_of_runs:
        stop.warn_if_inaccurate(names, errors)
    return out_of_runs or stop.accurate(names, errors)


def sample_surrogate(
    runner: Runner,
    stop: Stop,
    seed: int,
    record: dict[str, Any],
    statistic: Statistic | None = None,
) -> xr.Dataset | None:
    """None, if there is no statistic and every coalition has been run by the end.

    The rounds do not depend on the budget, which only cuts the last one short. So a larger budget
    asks for the runs of a smaller one again, and finds them in the store.
    """
    ledger = runner.ledger
    n = len(ledger.names)
    all_on = 2**n - 1
    needed = list(dict.fromkeys([0, all_on, *ledger.given]))
    budget = _budget(stop, ledger, len(needed))
    runner.expect(budget if stop.tolerance is None else 0)
    runner.run(needed)
    stored = runner.stored()
    estimates = _OfOutput(ledger) if statistic is None else _OfStatistic(ledger, statistic, needed)
    history = History(ledger.names)
    everything = budget == 2**n and stop.tolerance is None
    wanted = list(range(2**n)) if everything else as_masks(choosing.opening(n))
    room = budget - len(runner.tried)
    while True:
        runner.run(_round(runner, wanted, stored, room))
        if statistic is None and len(runner.used) == 2**n:
            return None
        estimates.update(list(runner.used))
        room = budget - len(runner.tried)
        if all(mask ^ all_on in runner.used for mask in runner.used):
            room -= room % 2  # One run without its complement would be of next to no use.
        judged = stop.tolerance is not None and len(runner.used) >= _LEAST_RUNS_PER_FACTOR * n
        result_due = room <= 0 or judged
        if result_due or estimates.quick:
            estimates.add_to(history)
        if result_due:
            result = estimates.result(record | history.attribute())
            if _stops(stop, result, out_of_runs=room <= 0):
                return result
        half_as_many = 2 * -(-len(runner.used) // 4)
        failed = as_rows(runner.failed, n)
        count = min(half_as_many, surrogate.MOST_RUNS)
        wanted = as_masks(choosing.next_runs(estimates.fitted(), count, seed, failed=failed))
