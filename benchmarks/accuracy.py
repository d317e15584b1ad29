"""Error per distinct run, beside the paper's estimators and shapiq's.

    python benchmarks/accuracy.py [--seeds 20] [--cache FOLDER] [--plot FILE] [--slow-seeds 5]

The peers need shapiq 1.8, and so Python 3.12. OddSHAP also needs lightgbm, and ShaplEIG needs
`pip install "shapiq[shapleig]" "torch<2.10"`. A peer that is not installed is left blank.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path

import games
import numpy as np
from games import Game
from study import Study, header, largest_error, outcome, parser, row
from threadpoolctl import threadpool_limits

import xshapley

OURS = ("surrogate", "paired", "permutation")
PEERS = ("KernelSHAP", "LeverageSHAP", "OddSHAP")
# It refits after every run, which takes most of a minute for each cell at 64 runs.
SLOW_PEER = "ShaplEIG"
PEER_OPTIONS = {
    "KernelSHAP": {"pairing_trick": True},
    "LeverageSHAP": {"pairing_trick": True},
    "OddSHAP": {},
    "ShaplEIG": {"show_progress": False},
}
BUDGETS = {14: (64, 128, 292, 546), 8: (40, 100), 12: (64, 200), 30: (150, 400)}
Kind = Callable[[int, int], Game]


def by_peer(name: str, game: Game, budget: int, seed: int) -> np.ndarray:
    """Its values for a game of one cell; NaN if it cannot work with so few runs."""
    import shapiq

    n, seen = len(game.factors), set()
    empty = game(frozenset())[0]

    def play(rows: np.ndarray) -> np.ndarray:
        seen.update(row.tobytes() for row in rows.astype(bool))
        return game.play(rows.astype(bool))[:, 0] - empty

    with warnings.catch_warnings(action="ignore"):
        peer = getattr(shapiq.approximator, name)(n, random_state=seed, **PEER_OPTIONS[name])
        try:
            values = peer.approximate(budget, play)
        except ValueError:
            return np.full((n, 1), np.nan)
    assert len(seen) <= budget
    return np.array([[values[(i,)]] for i in range(n)])


def trial(method: str, game: Game, budget: int, seed: int) -> np.ndarray:
    """As `study.outcome`. A peer takes each cell apart, with runs of its own for each."""
    if method in PEER_OPTIONS:
        cells = range(game.truth.shape[1])
        values = np.hstack([by_peer(method, game.cell(k), budget, seed) for k in cells])
        return np.stack([values - game.truth, values * np.nan])
    result = xshapley.sample(game, game.factors, method=method, budget=budget, seed=seed)
    return outcome(result, game.truth)


def trials(
    study: Study, method: str, kind: Kind, n: int, budget: int, seeds: int | None = None
) -> np.ndarray:
    name = f"{method}-{kind.__name__}-{n}-{budget}"
    return study.trials(name, lambda seed: trial(method, kind(n, seed), budget, seed), seeds)


@cache
def error(
    study: Study, method: str, kind: Kind, n: int, budget: int, seeds: int | None = None
) -> float:
    try:
        return largest_error(trials(study, method, kind, n, budget, seeds))
    except (ImportError, AttributeError):
        if method in OURS:
            raise
        return np.nan


def compared(errors: list[float]) -> list[object]:
    """With the least in bold."""
    least = np.nanmin(errors)
    return [f"**{e:.2g}**" if e == least else "" if np.isnan(e) else e for e in errors]


def draw(study: Study, path: Path) -> None:
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(figsize=(6.5, 4), layout="constrained")
    colours = ["#D55E00", "#0072B2", "#56B4E9", "0.2", "0.45", "0.65"]
    for method, colour in zip((*OURS, *PEERS), colours, strict=True):
        errors = [error(study, method, games.fair, 14, budget) for budget in BUDGETS[14]]
        style = "o-" if method in OURS else "s--"
        ax.loglog(BUDGETS[14], errors, style, color=colour, label=method)
    ax.loglog(64, error(study, SLOW_PEER, games.fair, 14, 64), "kD", label=SLOW_PEER)
    ax.set_xticks(BUDGETS[14], BUDGETS[14])
    ax.set_xticks([], minor=True)
    ax.set(xlabel="distinct runs of FaIR, of 16,384", ylabel="median largest error (degree-years)")
    ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    figure.savefig(path, dpi=110)


def beside_the_slow_peer(study: Study, slow_seeds: int) -> None:
    methods = ("surrogate", SLOW_PEER)
    header("At 64 runs: the median of the largest error", "Game", "Factors", "Seeds", *methods)
    cases = [(games.fair, 14, study.seeds)]
    cases += [(kind, 12, min(slow_seeds, study.seeds)) for kind in games.KINDS]
    for kind, n, seeds in cases:
        errors = [error(study, method, kind, n, 64, seeds) for method in methods]
        row(kind(n, 0).name, n, seeds, *compared(errors))


def main(arguments: list[str] | None = None) -> None:
    options = parser(__doc__)
    options.add_argument("--plot", type=Path)
    options.add_argument("--slow-seeds", type=int, default=5, help=f"for {SLOW_PEER}, but on FaIR")
    args = options.parse_args(arguments)
    study, methods = Study(args.seeds, args.cache), (*OURS, *PEERS)

    header("FaIR: the median of the largest error", "Distinct runs", *BUDGETS[14])
    for method in methods:
        row(method, *(error(study, method, games.fair, 14, budget) for budget in BUDGETS[14]))
    beside_the_slow_peer(study, args.slow_seeds)
    if args.plot:
        draw(study, args.plot)

    header("The median of the largest error", "Game", "Factors", "Runs", *methods)
    for kind in games.KINDS:
        for n in (8, 12, 30):
            for budget in BUDGETS[n]:
                errors = [error(study, method, kind, n, budget) for method in methods]
                row(kind(n, 0).name, n, budget, *compared(errors))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
