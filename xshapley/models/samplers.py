"""Which way `sample` goes: every run, the surrogate's rounds, or random paths."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from xshapley.analysis.estimating import apply_estimator
from xshapley.analysis.uncertainty import History
from xshapley.cf.areas import flat_mean
from xshapley.cf.description import describe
from xshapley.experiment import metadata, results
from xshapley.experiment.experiment import Experiment
from xshapley.experiment.replicates import find_replicates
from xshapley.experiment.statistic import Statistic, check_statistic
from xshapley.games import families, methods
from xshapley.games.coalitions import Names, Requires, as_masks, cube
from xshapley.games.errors import DesignError, listing
from xshapley.games.permutations import draws
from xshapley.games.precedence import Precedence
from xshapley.models.by_paths import sample_paths
from xshapley.models.running import Runner
from xshapley.models.stopping import Stop

METHODS = ("surrogate", "permutation", "paired")
# Once every run is known, a path costs only arithmetic. So many leave 2% of one path's scatter.
_FREE_PATHS = 2000
# The history is stored as JSON, which has no infinity. This many degrees of freedom are as good.
_EXACT_DOF = 1e9


def every_coalition(names: Names, requires: Requires | None) -> list[int]:
    needs = methods.shapley(names, requires=requires).needs
    way_out = "Call xshapley.sample() with a smaller budget, or name the coalitions to evaluate."
    families.refuse_if_huge(needs.size, "the full experiment", way_out)
    rows = np.array(list(needs.walk())) if requires else cube(len(names))
    return sorted(as_masks(rows))


class Sampler:
    """What was asked for. Making one checks it, before any run is made."""

    def __init__(
        self,
        names: Names,
        method: str,
        stop: Stop,
        requires: Requires | None,
        statistic: Statistic | None,
    ) -> None:
        self.names, self.method, self.stop = names, method, stop
        self.requires, self.statistic = requires, statistic
        self._exact_method = methods.shapley(names, requires=requires)
        self._everything = self._exact_method.needs.size
        only_budget = stop.permutations is None and stop.tolerance is None
        self._affords_everything = only_budget and (stop.budget or 0) >= self._everything
        if requires and self._affords_everything and method in METHODS:
            self.method = "permutation"  # for the case that a run fails
        self._check()

    def _check(self) -> None:
        method, permutations = self.method, self.stop.permutations
        if method not in METHODS:
            raise ValueError(f"method={method!r} is unknown. Choose from {listing(METHODS)}.")
        if method == "surrogate" and permutations is not None:
            raise ValueError(
                'permutations= needs method="permutation" or "paired"; or give budget=.'
            )
        if method == "paired" and (permutations or 0) % 2:
            raise ValueError("permutations counts each path and its reverse, so it must be even.")
        if self.statistic is not None:
            check_statistic(self.statistic)
            if method != "surrogate" or self.requires:
                raise ValueError(
                    'statistic= emulates the runs, so it needs method="surrogate" and no '
                    "requires=. Otherwise, have the model return the statistic."
                )
        if self.requires and method != "permutation":
            raise DesignError(
                f"method={method!r} would run coalitions that requires= rules out. "
                f'Use method="permutation", or budget={self._everything} for the exact answer.'
            )

    def result(self, runner: Runner, seed: int) -> xr.Dataset:
        from xshapley.models.by_surrogate import sample_surrogate

        record = {"shapley_method": self.method, "shapley_seed": str(seed)}
        record |= metadata.structure(requires=self.requires)

        def sampled(stop: Stop) -> xr.Dataset | None:
            """None, if it has come to try every run."""
            if self.method == "surrogate":
                return sample_surrogate(runner, stop, seed, record, self.statistic)
            paired = self.method == "paired"
            precedence = Precedence(self.names, self.requires) if self.requires else None
            stream = draws(len(self.names), seed, paired, precedence)
            return sample_paths(runner, stream, 2 if paired else 1, stop, self._everything, record)

        if self._affords_everything and self.statistic is None:
            runner.run(every_coalition(self.names, self.requires))
        elif (result := sampled(self.stop)) is not None:
            return result
        if not runner.failed:
            return self._exact(runner, record)
        # Every run has been tried, but some are missing: estimate from the rest.
        paths = None if self.method == "surrogate" else _FREE_PATHS
        result = sampled(Stop(self._everything, paths, None))
        assert result is not None
        return result

    def _exact(self, runner: Runner, record: dict[str, Any]) -> xr.Dataset:
        """Once every run has been made."""
        from xshapley.games.surrogate import Estimator
        from xshapley.models.by_surrogate import computed

        ledger = runner.ledger
        experiment = Experiment(ledger.dataset(sorted(runner.used)), None)
        estimator = Estimator.exact(self._exact_method.weights(experiment.design))
        replicates = find_replicates(experiment, None)
        coords = results.factor_coords(self.names)
        record = record | {"shapley_method": "shapley", "shapley_runs": len(runner.used)}
        lazy = apply_estimator(
            experiment, estimator, replicates, results.CONTRIBUTION, coords, "sample()", record
        )
        result = computed(lazy, ledger)

        means, description = {}, describe(result.isel({results.FACTORS: 0}))
        for name in ledger.template.names:
            values = result[name].values.reshape(len(self.names), -1)
            mean = flat_mean(values, description.flat_areas(name))
            # With replicates the mean has an error, but not one that the cells' errors can tell.
            means[name] = mean, mean * (np.nan if replicates else 0)
        history = History(self.names)
        history.add(means, runs=len(runner.used), dof=_EXACT_DOF)
        return result.assign_attrs(history.attribute())
