"""A statistic's error through emulated states, beside its direct estimate from the same runs.

python benchmarks/statistic.py [--seeds 20] [--cache FOLDER]
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import states
from states import StateGame
from study import Study, header, largest_error, outcome, parser, row
from threadpoolctl import threadpool_limits

import xshapley

Kind = Callable[[int], StateGame]
# The number of runs for n factors.
BUDGETS = {"n + 2": (1, 2), "2n + 2": (2, 2), "3n": (3, 0), "6n": (6, 0)}


def runs_for(budget: str, n: int) -> int:
    per_factor, more = BUDGETS[budget]
    return per_factor * n + more


def trial(game: StateGame, runs: int, seed: int) -> np.ndarray:
    """`study.outcome` through the state, and then directly, from one plan's runs."""
    made = game.runs(xshapley.plan(game.factors, runs, seed=seed).to_numpy())
    emulated = xshapley.estimate(made, statistic=game.statistic)
    direct = xshapley.estimate(made.assign(value=game.statistic(made)).drop_vars("state"))
    return np.stack([outcome(result, game.truth) for result in (emulated, direct)])


def both_ways(study: Study, kind: Kind, budget: str) -> tuple[np.ndarray, np.ndarray]:
    """The trials through the state, and the direct ones."""
    runs = runs_for(budget, kind(0).n)
    # Up to 2n + 2 runs, a plan is the same for every seed, and so is this one game.
    seeds = 1 if kind is states.fair else None
    name = f"statistic-{kind.__name__}-{runs}"
    trials = study.trials(name, lambda seed: trial(kind(seed), runs, seed), seeds)
    return trials[:, 0], trials[:, 1]


def errors(study: Study, kinds: tuple[Kind, ...], budgets: list[str]) -> None:
    for kind in kinds:
        cells = []
        for budget in budgets:
            emulated, direct = map(largest_error, both_ways(study, kind, budget))
            cells.append(f"{emulated:.2g} / {direct:.2g} = {emulated / direct:.2g}")
        row(kind(0).name, kind(0).n, *cells)


def main(arguments: list[str] | None = None) -> None:
    args = parser(__doc__).parse_args(arguments)
    study = Study(args.seeds, args.cache)
    title = "The median of the largest error: through the state / directly"
    header(title, "Game", "n", *BUDGETS)
    errors(study, (states.fair,), ["n + 2", "2n + 2"])
    errors(study, (*states.CALIBRATION, *states.HELD_OUT), list(BUDGETS))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
