"""Choose the runs that would teach the most about the Shapley values."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular

from xshapley.games import fitting
from xshapley.games.coalitions import Bools, Design, Floats, Names, cube, distinct, ends, keys
from xshapley.games.covariance import Covariance, Targets, signs
from xshapley.games.errors import DesignError
from xshapley.games.surrogate import Surrogate, refuse_if_too_many
from xshapley.games.threads import one_thread

# Each pick is the best of at least this many. More cost time, and find little that is better.
_CANDIDATES = 1500
# A surrogate that chose every run would only ever confirm itself. One pick in so many is random.
_EXPLORE = 3
# Symmetric candidates tie, and rounding must not be what decides between them.
_TIE = 1e-6


def opening(n: int) -> Bools:
    """All-off, all-on, each factor alone, each left out: the runs with the most weight."""
    singles = np.eye(n, dtype=bool)
    return distinct(np.vstack([ends(n), singles, ~singles]))


def refuse_if_too_few(n: int, budget: int) -> None:
    least = min(n + 2, 2**n)
    if budget < least:
        raise DesignError(
            f"a budget of {budget} cannot tell {n} factors apart. That takes at least {least} runs "
            "(all-off, all-on and each factor alone), and 4 runs a factor is a useful start. "
            "Raise the budget, or treat several factors as one."
        )


def _first_on(rows: Bools) -> Bools:
    """Each row or its complement: the one that stands for the pair."""
    return np.where(rows[:, :1], rows, ~rows)


def _with_complements(rows: Bools) -> Bools:
    return np.stack([rows, ~rows], axis=1).reshape(-1, rows.shape[1])


def _draw(n: int, count: int, rng: np.random.Generator) -> Bools:
    """Coalitions at random, each size being equally likely."""
    sizes = rng.integers(1, n, (count, 1))
    return rng.random((count, n)).argsort(1) < sizes


def filled(design: Design, count: int) -> Bools:
    """New coalitions that bring the design to about `count`, each with its complement.

    After the opening they are drawn at random, which is quick where runs cost next to nothing.
    """
    rng = np.random.default_rng(0)
    rows = distinct(_first_on(np.vstack([design.coalitions, opening(design.n)])))
    pairs = max(len(rows), min(count, 2**design.n) // 2)
    while len(rows) < pairs:
        rows = distinct(np.vstack([rows, _first_on(_draw(design.n, count, rng))]))
    rows = _with_complements(rows[:pairs])
    return rows[design.find(rows) < 0]


def _candidates(taken: Design, count: int, whole: bool, rng: np.random.Generator) -> Bools:
    """Coalitions that are not taken; unless `whole`, one of each complementary pair."""
    n = taken.n
    if 2**n <= 4 * (count + len(taken)):
        rows = cube(n)
    else:
        rows = np.vstack([opening(n), ~taken.coalitions])
        wanted = count + len(taken) if whole else count
        # The small and the large sizes run out of new coalitions, so draw until there are enough.
        while (taken.find(rows) < 0).sum() < wanted:
            rows = distinct(np.vstack([rows, _first_on(_draw(n, count, rng))]))
    rows = distinct(np.vstack([rows, ~rows]) if whole else _first_on(rows))
    return rows[taken.find(rows) < 0]


def _at_random(rows: Bools, free: Bools, rng: np.random.Generator) -> int:
    """A free row, each size of coalition being equally likely."""
    n = rows.shape[1]
    size = np.minimum(rows.sum(1), n - rows.sum(1))
    free_of_size = np.maximum(np.bincount(size, free)[size], 1)
    # Every other size stands for two: its own, and its complement's.
    chance = free / free_of_size * np.where(2 * size == n, 0.5, 1)
    return int(rng.choice(len(rows), p=chance / chance.sum()))


class _Candidates:
    """Their posterior variance, and covariance with the Shapley values, as runs are added.

    Each run adds a row to a Cholesky factor. Neither depends on what the run will return.
    """

    def __init__(
        self, rows: Bools, covariance: Covariance, x: Floats, noise: Floats, room: int
    ) -> None:
        self._z, self._prior, self._known = signs(rows), covariance, len(x)
        z, targets = self._z, Targets.shapley(np.eye(rows.shape[1], dtype=bool))
        self._mean_variance = 0.0 if covariance.even is None else 1.0
        root = np.linalg.cholesky(self._between(x, x) + np.diag(noise))
        explained = solve_triangular(root, self._between(x, z), lower=True)
        self._factor = np.vstack([explained, np.zeros((room, len(z)))])
        of_values = solve_triangular(root, covariance.with_answers(targets, x).T, lower=True)
        self._with_values = covariance.with_answers(targets, z) - of_values.T @ explained
        self._variance = self._between(z[:1], z[:1])[0, 0] + noise.mean() - (explained**2).sum(0)
        self._keep_positive()

    def _between(self, x: Floats, z: Floats) -> Floats:
        return self._prior.between(x, z) + self._mean_variance

    def _keep_positive(self) -> None:
        self._variance = np.maximum(self._variance, self._prior.rough / 2)

    def best(self, free: Bools) -> int:
        """The one that would most reduce the values' summed variance."""
        reduction = np.where(free, (self._with_values**2).sum(0) / self._variance, -1)
        return int(np.argmax(reduction >= reduction.max() * (1 - _TIE)))

    def add(self, pick: int) -> None:
        factor, deviation = self._factor[: self._known], self._variance[pick] ** 0.5
        row = (self._between(self._z[[pick]], self._z)[0] - factor[:, pick] @ factor) / deviation
        self._with_values -= np.outer(self._with_values[:, pick] / deviation, row)
        self._variance -= row**2
        self._keep_positive()
        self._factor[self._known] = row
        self._known += 1


@one_thread()
def _pick(
    taken: Design, covariance: Covariance, x: Floats, noise: Floats, count: int, seed: int
) -> Bools:
    """Greedily, in complementary pairs, the runs that most reduce the values' summed variance."""
    whole = covariance.even is not None
    rng = np.random.default_rng([seed, len(taken)])
    rows = _candidates(taken, max(_CANDIDATES, 3 * count // 2), whole, rng)
    steps = min(len(rows), count if whole else -(-count // 2))
    if not steps:
        return rows[:0]
    candidates = _Candidates(rows, covariance, x, noise, steps)
    place = {key: index for index, key in enumerate(keys(rows).tolist())}
    complements = [place.get(key) for key in keys(~rows).tolist()]
    free = np.ones(len(rows), bool)
    picks: list[int] = []
    pairs = len(taken) // 2
    for _ in range(steps):
        pick = complements[picks[-1]] if picks else None
        if pick is None or not free[pick]:
            pairs += 1
            explore = picks and pairs % _EXPLORE == 0
            pick = _at_random(rows, free, rng) if explore else candidates.best(free)
        candidates.add(pick)
        free[pick] = False
        picks.append(pick)
    return rows[picks] if whole else _with_complements(rows[picks])[:count]


def next_runs(
    surrogate: Surrogate,
    count: int,
    seed: int,
    queued: Bools | None = None,
    failed: Bools | None = None,
) -> Bools:
    """At most `count` new runs, best first: none that `failed`, and given those `queued`."""
    design = surrogate.design
    none = design.coalitions[:0]
    queued = none if queued is None else distinct(queued[design.find(queued) < 0])
    failed = none if failed is None else failed
    barred = Design(design.names, np.vstack([design.coalitions, queued, failed]))
    taken, first, last = barred, none, none
    if not surrogate.whole:
        # The odd part needs both of a pair, so a queued run's complement is due, and a failed
        # run's is of the least use.
        taken = Design(design.names, _with_complements(barred.coalitions))
        first, last = ~queued, ~failed
        queued = distinct(_first_on(queued))
    x = np.vstack([surrogate.x, signs(queued)])
    noise = np.r_[surrogate.noise, np.full(len(queued), surrogate.noise.mean())]
    picked = _pick(taken, surrogate.covariance, x, noise, count, seed)
    rows = distinct(np.vstack([first, picked, last]))
    return rows[barred.find(rows) < 0][:count]


def first_runs(names: Names, budget: int, seed: int) -> Bools:
    """A design of `budget` runs, before any run is known."""
    n = len(names)
    refuse_if_too_few(n, budget)
    refuse_if_too_many(budget, 'For more, call xshapley.sample(method="paired").')
    start = Design(names, opening(n))
    if budget <= len(start):
        return start.active[:budget]
    x = signs(start.coalitions[start.coalitions[:, 0]])
    more = _pick(start, fitting.prior(n, False), x, np.zeros(len(x)), budget - len(start), seed)
    return np.vstack([start.active, more])
