"""Error per distinct run, beside the paper's estimators and shapiq's; and the error bars' coverage.

    python benchmarks/accuracy.py [--seeds 20] [--cache FOLDER] [--plot FILE]

LeverageSHAP and OddSHAP need a recent shapiq (and Python 3.12), and OddSHAP needs lightgbm.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path

import games
import numpy as np
from games import Game
from threadpoolctl import threadpool_limits

import xshapley

OURS = ("surrogate", "paired", "permutation")
PEERS = ("KernelSHAP", "LeverageSHAP", "OddSHAP")
BUDGETS = {14: (64, 128, 292, 546), 8: (40, 100), 12: (64, 200), 30: (150, 400)}


def by_peer(name: str, game: Game, budget: int, seed: int) -> np.ndarray:
    """Its values for a game of one cell; NaN if it cannot work with so few runs."""
    import shapiq

    n, seen = len(game.factors), set()

    def play(rows: np.ndarray) -> np.ndarray:
        seen.update(row.tobytes() for row in rows.astype(bool))
        return game.play(rows.astype(bool))[:, 0] - empty

    empty = game(frozenset())[0]
    options = {} if name == "OddSHAP" else {"pairing_trick": True}
    try:
        with warnings.catch_warnings(action="ignore"):
            peer = getattr(shapiq.approximator, name)(n, random_state=seed, **options)
            values = peer.approximate(budget, play)
    except (ValueError, AttributeError):
        return np.full((n, 1), np.nan)
    assert len(seen) <= budget
    return np.array([[values[(i,)]] for i in range(n)])


def trial(method: str, game: Game, budget: int, seed: int) -> np.ndarray:
    """Errors and standard errors: (2, factors, cells)."""
    if method in PEERS:
        cells = range(game.truth.shape[1])
        values = np.hstack([by_peer(method, game.cell(k), budget, seed) for k in cells])
        return np.stack([values - game.truth, values * np.nan])
    est = xshapley.sample(game, game.factors, method=method, budget=budget, seed=seed)
    return np.stack([est["value"].values - game.truth, est["value_stderr"].values])


class Study:
    """Each seed draws both the game, of its kind, and the estimator's choices."""

    def __init__(self, seeds: int, folder: Path | None) -> None:
        self.seeds, self.folder = seeds, folder
        self.game = cache(lambda kind, n, seed: kind(n, seed))
        self.trials = cache(self._trials)

    def _trials(self, method: str, kind: Callable, n: int, budget: int) -> np.ndarray:
        name = f"{method}-{kind.__name__}-{n}-{budget}-{self.seeds}.npy"
        if self.folder and (self.folder / name).exists():
            return np.load(self.folder / name)
        made = np.stack(
            [trial(method, self.game(kind, n, s), budget, s) for s in range(self.seeds)], 1
        )
        if self.folder:
            self.folder.mkdir(exist_ok=True)
            np.save(self.folder / name, made)
        return made

    def error(self, method: str, kind: Callable, n: int, budget: int) -> float:
        return float(np.median(np.abs(self.trials(method, kind, n, budget)[0]).max((1, 2))))


def fair(n: int, seed: int) -> Game:
    return games.fair()


def honesty(trials: np.ndarray) -> str:
    errors, stderr = trials
    # The ratio is taken game by game, since each seed's game has a size of its own.
    ratio = np.median(np.median(stderr, (1, 2)) / np.sqrt((errors**2).mean((1, 2)) + 1e-300))
    return f"{np.mean(np.abs(errors) <= 1.96 * stderr + 1e-12):.0%} ({ratio:.1f})"


def singles_and_all(study: Study, kind: Callable, n: int) -> np.ndarray:
    made = []
    for game in (study.game(kind, n, seed) for seed in range(study.seeds)):
        est = xshapley.estimate(game.runs(xshapley.plan(game.factors, n + 2).to_numpy()))
        made.append([est["value"].values - game.truth, est["value_stderr"].values])
    return np.stack(made, 1)


def row(*cells: object) -> None:
    print(
        "|",
        " | ".join(f"{c:.2g}" if isinstance(c, float) else str(c) for c in cells),
        "|",
        flush=True,
    )


def header(title: str, *columns: object) -> None:
    print(f"\n{title}\n")
    row(*columns)
    print("|---" * len(columns) + "|")


def draw(study: Study, path: Path) -> None:
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(figsize=(6.5, 4), layout="constrained")
    for method, colour in zip(
        (*OURS, *PEERS), ["#D55E00", "#0072B2", "#56B4E9", "0.2", "0.45", "0.65"], strict=True
    ):
        errors = [study.error(method, fair, 14, budget) for budget in BUDGETS[14]]
        ax.loglog(
            BUDGETS[14], errors, "o-" if method in OURS else "s--", color=colour, label=method
        )
    ax.set_xticks(BUDGETS[14], BUDGETS[14])
    ax.set_xticks([], minor=True)
    ax.set(xlabel="distinct runs of FaIR, of 16,384", ylabel="median largest error (degree-years)")
    ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    figure.savefig(path, dpi=110)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--cache", type=Path, help="keep trials here, to resume from")
    parser.add_argument("--plot", type=Path)
    args = parser.parse_args(arguments)
    study = Study(args.seeds, args.cache)
    cases = [(kind, n) for kind in games.KINDS for n in (8, 12, 30)]

    header("FaIR: the median of the largest error", "Distinct runs", *BUDGETS[14])
    for method in (*OURS, *PEERS):
        row(method, *(study.error(method, fair, 14, budget) for budget in BUDGETS[14]))
    if args.plot:
        draw(study, args.plot)
    row("coverage", *(honesty(study.trials("surrogate", fair, 14, b)) for b in BUDGETS[14]))
    row("singles and all", honesty(singles_and_all(study, fair, 14)))

    header(
        "Coverage of 1.96 stderr (stderr over RMS error)",
        "Game",
        "Factors",
        "Fewer runs",
        "More runs",
        "Singles and all",
    )
    for kind, n in cases:
        sampled = [honesty(study.trials("surrogate", kind, n, budget)) for budget in BUDGETS[n]]
        row(study.game(kind, n, 0).name, n, *sampled, honesty(singles_and_all(study, kind, n)))

    header("The median of the largest error", "Game", "Factors", "Runs", *OURS, *PEERS)
    for kind, n in cases:
        for budget in BUDGETS[n]:
            errors = [study.error(method, kind, n, budget) for method in (*OURS, *PEERS)]
            cells = [f"**{e:.2g}**" if e == np.nanmin(errors) else e for e in errors]
            row(study.game(kind, n, 0).name, n, budget, *cells)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
