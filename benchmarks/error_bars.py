"""How often the surrogate's 95% intervals hold the truth, and how much wider they are than needed.

python benchmarks/error_bars.py [--seeds 20] [--cache FOLDER] [--only calibration]
"""

from __future__ import annotations

import accuracy
import games
import numpy as np
import states
import statistic
from study import Study, header, honesty, outcome, parser, row
from threadpoolctl import threadpool_limits

FACTORS = (8, 14)
KINDS = {
    "calibration": (games.CALIBRATION, states.CALIBRATION),
    "held-out": (games.HELD_OUT, states.HELD_OUT),
}


def sampled(study: Study, kind: accuracy.Kind, n: int, budget: str) -> np.ndarray:
    return accuracy.trials(study, "surrogate", kind, n, statistic.runs_for(budget, n))


def at_random(study: Study, kind: accuracy.Kind, n: int) -> np.ndarray:
    """From all-off, all-on and coalitions by the toss of a coin, 6n in all: a poor design."""

    def trial(seed: int) -> np.ndarray:
        game, every = kind(n, seed), games.every_coalition(n)
        others = np.random.default_rng(seed).permutation(every[1:-1])[: 6 * n - 2]
        runs = game.runs(np.vstack([every[[0, -1]], others]))
        return outcome(runs.shapley.estimate(), game.truth)

    return study.trials(f"random-{kind.__name__}-{n}", trial)


def of_games(study: Study, part: str, kinds: tuple[accuracy.Kind, ...]) -> None:
    columns = (*statistic.BUDGETS, "6n, at random")
    header(f"sample(), {part} games: coverage (width)", "Game", "n", *columns)
    cases = [(games.fair, 14)] if part == "calibration" else []
    for kind, n in cases + [(kind, n) for kind in kinds for n in FACTORS]:
        cells = [honesty(sampled(study, kind, n, budget)) for budget in statistic.BUDGETS]
        row(kind(n, 0).name, n, *cells, honesty(at_random(study, kind, n)))


def of_states(study: Study, part: str, kinds: tuple[statistic.Kind, ...]) -> None:
    header(f"statistic=, {part} games: coverage (width)", "Game", "Way", *statistic.BUDGETS)
    for kind in kinds:
        trials = [statistic.both_ways(study, kind, budget) for budget in statistic.BUDGETS]
        for place, way in enumerate(("through the state", "directly")):
            row(kind(0).name, way, *(honesty(both[place]) for both in trials))


def main(arguments: list[str] | None = None) -> None:
    options = parser(__doc__)
    options.add_argument("--only", choices=KINDS, help="while tuning, look at calibration alone")
    args = options.parse_args(arguments)
    study = Study(args.seeds, args.cache)
    for part in [args.only] if args.only else KINDS:
        plain, with_states = KINDS[part]
        of_games(study, part, plain)
        of_states(study, part, with_states)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
