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

_CANDIDATES = 1500
# A surrogate that chose every run would only ever confirm itself. One pick in so many is random.
_EXPLORE = 3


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


def _candidates(design: Design, count: int, whole: bool, rng: np.random.Generator) -> Bools:
    """Coalitions that were not run; unless `whole`, one of each complementary pair."""
    n = design.n
    if 2**n <= 4 * (count + len(design)):
        rows = cube(n)
    else:
        rows = np.vstack([opening(n), ~design.coalitions])
        # The small and the large sizes run out of new coalitions, so draw until there are enough.
        while (design.find(rows) < 0).sum() < count + len(design) * whole:
            sizes = rng.integers(1, n, (count, 1))
            drawn = rng.random((count, n)).argsort(1) < sizes
            rows = distinct(np.vstack([rows, np.where(drawn[:, :1], drawn, ~drawn)]))
    rows = distinct(np.vstack([rows, ~rows]) if whole else np.where(rows[:, :1], rows, ~rows))
    return rows[design.find(rows) < 0]


def _at_random(rows: Bools, free: Bools, rng: np.random.Generator) -> int:
    """A free row, each size of coalition being equally likely."""
    n = rows.shape[1]
    size = np.minimum(rows.sum(1), n - rows.sum(1))
    chance = free / np.maximum(np.bincount(size, free)[size], 1) * np.where(2 * size == n, 0.5, 1)
    return int(rng.choice(len(rows), p=chance / chance.sum()))


@one_thread()
def _pick(
    design: Design, covariance: Covariance, x: Floats, noise: Floats, count: int, seed: int
) -> Bools:
    """Greedily, in complementary pairs, the runs that most reduce the values' summed variance."""
    whole = covariance.even is not None
    rng = np.random.default_rng([seed, len(design)])
    rows = _candidates(design, max(_CANDIDATES, 3 * count // 2), whole, rng)
    z, targets = signs(rows), Targets.shapley(np.eye(design.n, dtype=bool))
    steps = min(len(rows), count if whole else -(-count // 2))
    if not steps:
        return rows[:0]
    mean = float(whole)  # the variance of the unknown mean
    root = np.linalg.cholesky(covariance.between(x, x) + mean + np.diag(noise))
    explained = np.zeros((len(x) + steps, len(z)))
    explained[: len(x)] = solve_triangular(root, covariance.between(x, z) + mean, lower=True)
    reach = solve_triangular(root, covariance.with_answers(targets, x).T, lower=True)
    gain = covariance.with_answers(targets, z) - reach.T @ explained[: len(x)]
    doubt = covariance.between(z[:1], z[:1])[0, 0] + mean + noise.mean() - (explained**2).sum(0)

    place = {key: i for i, key in enumerate(keys(rows).tolist())}
    free = np.ones(len(rows), bool)
    picks: list[int] = []
    choices = len(design) // 2
    for step in range(len(x), len(x) + steps):
        doubt = np.maximum(doubt, covariance.rough / 2)
        best = place.get(keys(~rows[picks[-1:]]).item(), -1) if whole and picks else -1
        if best < 0 or not free[best]:
            choices += 1
            score = np.where(free, (gain**2).sum(0) / doubt, -1)
            # Symmetric candidates tie, and rounding must not be what decides between them.
            best = int(np.argmax(score >= score.max() * (1 - 1e-6)))
            if choices % _EXPLORE == 0 and picks:
                best = _at_random(rows, free, rng)
        shared = covariance.between(z[[best]], z)[0] + mean
        explained[step] = (shared - explained[:step, best] @ explained[:step]) / doubt[best] ** 0.5
        gain -= np.outer(gain[:, best] / doubt[best] ** 0.5, explained[step])
        doubt -= explained[step] ** 2
        free[best] = False
        picks.append(best)
    chosen = rows[picks]
    return chosen if whole else np.stack([chosen, ~chosen], 1).reshape(-1, design.n)[:count]


def next_runs(surrogate: Surrogate, count: int, seed: int) -> Bools:
    """At most `count` new runs, best first."""
    return _pick(surrogate.design, surrogate.covariance, surrogate.x, surrogate.noise, count, seed)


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
