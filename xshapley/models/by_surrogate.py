"""Sample in rounds: fit the surrogate, run the batch that it would learn most from, repeat."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xshapley.analysis.estimating import apply_estimator
from xshapley.analysis.uncertainty import History
from xshapley.cf import areas
from xshapley.experiment import results, sketching
from xshapley.experiment.experiment import Experiment
from xshapley.experiment.metadata import STDERR
from xshapley.experiment.replicates import find_replicates
from xshapley.games import choosing, surrogate
from xshapley.games.coalitions import Design, Floats, as_masks, as_rows
from xshapley.games.errors import DesignError
from xshapley.games.surrogate import Estimator, Surrogate
from xshapley.models.ledger import Ledger
from xshapley.models.running import Runner
from xshapley.models.stopping import Stop


class _Digests:
    """What the fit and the history need of each run, so that no run is read once per round."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        template = ledger.template
        self._cells = [sketching.thinning(field.shape) for field in template.fields]
        self._shares = [areas.flat_areas(template.run, name) for name in template.names]
        self._origin = ledger.arrays(0)
        self._samples: dict[int, list[Floats]] = {}
        self._means: dict[int, list[Floats]] = {}

    def _digest(self, mask: int) -> None:
        arrays = self.ledger.arrays(mask)
        self._samples[mask] = [
            a[cells].flatten() for a, cells in zip(arrays, self._cells, strict=True)
        ]
        self._means[mask] = [
            areas.flat_mean(np.subtract(a, origin, dtype=float).ravel(), shares)
            for a, origin, shares in zip(arrays, self._origin, self._shares, strict=True)
        ]

    def fit(self, masks: list[int]) -> Surrogate:
        for mask in masks:
            if mask not in self._samples:
                self._digest(mask)
        design = Design(self.ledger.names, as_rows(masks, len(self.ledger.names)))
        fields = zip(*(self._samples[mask] for mask in masks), strict=True)
        return sketching.fit_to_samples(
            design, [np.stack(f)[:, None] for f in fields], False, False
        )

    def means(self, design: Design, estimator: Estimator) -> dict[Hashable, tuple[Floats, Floats]]:
        table = np.array([self._means[mask] for mask in as_masks(design.coalitions)])
        values, errors = estimator.weights @ table, estimator.stderr(estimator.residuals @ table)
        return dict(
            zip(self.ledger.template.names, zip(values.T, errors.T, strict=True), strict=True)
        )


def computed(result: xr.Dataset, ledger: Ledger) -> xr.Dataset:
    """The store may be on a disk that a cluster's workers do not see, so it is read here."""
    return result.compute() if ledger.given else result.compute(scheduler="synchronous")


def _result(runner: Runner, estimator: Estimator, record: dict[str, Any]) -> xr.Dataset:
    ledger = runner.ledger
    experiment = Experiment(ledger.dataset(runner.used), None)
    if replicates := find_replicates(experiment, None):
        estimator = sketching.fit(experiment, replicates).shapley()
    coords = results.factor_coords(ledger.names)
    record = record | {"shapley_runs": len(runner.used)}
    call = "sample(method='surrogate')"
    lazy = apply_estimator(
        experiment, estimator, replicates, results.CONTRIBUTION, coords, call, record
    )
    return computed(lazy, ledger)


def sample_surrogate(
    runner: Runner, stop: Stop, seed: int, record: dict[str, Any]
) -> xr.Dataset | None:
    """None, if every coalition has been run by the end.

    The rounds do not depend on the budget, which only cuts the last one short. So a larger budget
    asks for the runs of a smaller one again, and finds them in the store.
    """
    ledger = runner.ledger
    n = len(ledger.names)
    budget = min(surrogate.MOST_RUNS if stop.budget is None else stop.budget, 2**n)
    surrogate.refuse_if_too_many(budget, 'Pass method="paired", which has no such limit.')
    choosing.refuse_if_too_few(n, budget)
    if len(needed := dict.fromkeys([0, 2**n - 1, *ledger.given])) > budget:
        raise DesignError(
            f"the budget of {budget} counts the {len(needed)} runs that you gave, with all-off and "
            "all-on. Raise it, or call .shapley.estimate() on them."
        )
    runner.expect(budget * (stop.tolerance is None))
    runner.run(needed)
    stored = ledger.store.masks() if ledger.store else []
    digests, history = _Digests(ledger), History(ledger.names)
    wanted, room = as_masks(choosing.opening(n)), budget - len(runner.used)
    while True:
        wanted = [mask for mask in wanted if mask not in runner.used]
        if not all(mask in ledger for mask in wanted[:room]):
            # Stored runs from another seed, method or machine are free, so they come first.
            planned = {*wanted, *runner.used}
            wanted = [mask for mask in stored if mask not in planned] or wanted
        runner.run(wanted[:room])
        if len(runner.used) == 2**n:
            return None
        fitted = digests.fit(list(runner.used))
        estimator = fitted.shapley()
        history.add(digests.means(fitted.design, estimator), runs=len(runner.used), dof=1e9)
        room = budget - len(runner.used)
        # One run without its complement would be of next to no use.
        room -= room % 2 * (not fitted.whole)
        # Error bars from fewer runs than this are too uncertain themselves to stop on.
        if not room or (stop.tolerance is not None and len(runner.used) >= 4 * n):
            result = _result(runner, estimator, record | history.attribute())
            names = ledger.template.names
            errors = [result[f"{name}{STDERR}"].values for name in names]
            if not room or stop.accurate(names, errors):
                stop.warn_if_inaccurate(names, errors)
                return result
        count = min(2 * -(-len(runner.used) // 4), surrogate.MOST_RUNS)
        wanted = as_masks(choosing.next_runs(fitted, count, seed))
