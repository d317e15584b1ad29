"""Which coalitions to emulate, and the weights that turn their statistics into answers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xshapley.games import choosing
from xshapley.games.coalitions import Bools, Design, Floats, Ints, cube
from xshapley.games.covariance import Targets
from xshapley.games.surrogate import MOST_RUNS, Estimator, Surrogate

# About ten seconds' work: so many emulated values go into the answers, and as many into errors.
_EFFORT = 2**29
# Beyond so many coalitions, or weights on them, a sample serves as well as the whole cube.
_LARGEST_CUBE, _MOST_WEIGHTS = 2**17, 2**25
# A sample has so many coalitions for each real run, so that its error is small beside theirs;
# and where runs are cheap to emulate, at least so many in all.
_PER_RUN, _CHEAP_SAMPLE = 8, 2048
# The same for each draw of the emulator's error, which need only be known roughly.
_PER_RUN_IN_DRAWS, _CHEAP_SAMPLE_IN_DRAWS = 4, 512
# The standard error from so many draws is itself uncertain by a seventh, and by a quarter.
_MOST_DRAWS, _LEAST_DRAWS = 24, 8
# Paired paths need about ten times the surrogate's coalitions to match it on a rough statistic,
# but cost no more for each. They are walked if this many times as many can be had, up to a limit.
_PATHS_PAY, _MOST_PATH_STEPS = 8, 2**19
# Finding an emulated run's weight on one real run costs as much as this many of its values.
_COST_OF_A_WEIGHT = 16
# Paths are walked in batches of about this much work, which bounds their memory.
_BATCH_EFFORT = 2**23
# So many emulated values take about a second.
_QUICK_EFFORT = 2**25


@dataclass(frozen=True)
class Completion:
    """The real coalitions, and the `new` ones beside them."""

    real: Design
    new: Bools

    @classmethod
    def of_size(cls, real: Design, count: int) -> Completion:
        if count < 2**real.n:
            return cls(real, choosing.filled(real, count))
        rows = cube(real.n)
        return cls(real, rows[real.find(rows) < 0])

    @property
    def complete(self) -> bool:
        return len(self.real) + len(self.new) == 2**self.real.n

    def estimator(self, targets: Targets, responses: Floats | None = None) -> Estimator:
        """With a column for each real coalition, and then each new one.

        Unless complete, a surrogate stands in for the rest: fitted to `responses`, if given.
        """
        rows = np.vstack([self.real.coalitions, self.new])
        if self.complete:
            return Estimator.exact(targets.exact_weights(rows))
        design = Design(self.real.names, rows)
        place: Ints = design.coalition_of_run
        responses = np.empty((len(rows), 0)) if responses is None else responses
        surrogate = Surrogate(design, responses[np.argsort(place)], whole=not targets.are_shapley)
        found = surrogate.shapley() if targets.are_shapley else surrogate.estimator(targets)
        return Estimator(found.weights[:, place], found.residuals[:, place], found.variance)


def _sample_size(runs: int, affordable: int, per_run: int, if_cheap: int) -> int:
    return min(max(per_run * runs, min(if_cheap, affordable)), MOST_RUNS)


def for_answers(real: Design, targets: Targets, values_per_run: int) -> Completion | None:
    """Every coalition where that is cheap, or else a sample. None if a sample would add little."""
    affordable = _EFFORT // values_per_run
    if 2**real.n <= min(affordable, _LARGEST_CUBE, _MOST_WEIGHTS // len(targets.rows)):
        return Completion.of_size(real, 2**real.n)
    count = _sample_size(len(real), affordable, _PER_RUN, _CHEAP_SAMPLE)
    return Completion.of_size(real, count) if count >= min(2 * len(real), 2**real.n) else None


def paths_for(sample: Completion, values_per_run: int) -> Iterator[Ints]:
    """Batches of random orders, as each factor's rank; none, if they could not beat the sample."""
    n = sample.real.n
    cost = values_per_run + _COST_OF_A_WEIGHT * len(sample.real)
    steps = min(_EFFORT // cost, _MOST_PATH_STEPS)
    if sample.complete or steps < _PATHS_PAY * len(sample.new):
        return
    rng = np.random.default_rng(0)
    steps_per_pair = 2 * (n + 1)
    pairs = max(1, min(steps, _BATCH_EFFORT // cost) // steps_per_pair)
    for _ in range(steps // (pairs * steps_per_pair)):
        yield rng.random((pairs, n)).argsort(1)


def along_paths(ranks: Ints) -> Bools:
    """The coalitions that each order passes through, and then all their complements."""
    n = ranks.shape[1]
    rows = (ranks[:, None] < np.arange(n + 1)[:, None]).reshape(-1, n)
    return np.vstack([rows, ~rows])


def contributions(ranks: Ints, responses: Floats) -> Floats:
    """From the responses `along_paths`, each factor's step, averaged over a path and its reverse.

    >>> ranks = np.array([[1, 0]])
    >>> contributions(ranks, along_paths(ranks) @ [[1.0], [4.0]]).ravel()
    array([1., 4.])
    """
    pairs, n = ranks.shape
    forward, backward = responses.reshape(2, pairs, n + 1, -1)
    steps = np.diff(forward - backward, axis=1) / 2
    return np.take_along_axis(steps, ranks[:, :, None], axis=1)


def for_errors(real: Design, values_per_run: int) -> tuple[Completion, int]:
    """The coalitions at which to draw the emulator's error, and how often."""
    affordable = _EFFORT // values_per_run
    per_draw = affordable // _MOST_DRAWS
    count = _sample_size(len(real), per_draw, _PER_RUN_IN_DRAWS, _CHEAP_SAMPLE_IN_DRAWS)
    draws = int(np.clip(affordable // count, _LEAST_DRAWS, _MOST_DRAWS))
    return Completion.of_size(real, count), draws


def is_quick(n: int, values_per_run: int) -> bool:
    """Whether an estimate through the state takes about a second, or less."""
    return bool(2**n <= min(_QUICK_EFFORT // values_per_run, _LARGEST_CUBE))
