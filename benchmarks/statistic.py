"""A statistic's error through emulated states, beside its direct estimate from the same runs.

python benchmarks/statistic.py [--seeds 20] [--cache FOLDER] [--only errors | costs]
"""

from __future__ import annotations

import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import states
import xarray as xr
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


def _cost(
    model: Callable, factors: list[str], runs: int, statistic: Callable
) -> tuple[float, float]:
    """The CPU seconds of `sample`, the model's included, and the process's peak memory in GB."""
    start = time.process_time()
    with threadpool_limits(1):
        xshapley.sample(model, factors, budget=runs, seed=0, statistic=statistic)
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def cost_of_fair(runs: int) -> tuple[float, float]:
    game = states.fair(0)

    def model(on: frozenset[str]) -> xr.DataArray:
        series = game.play(np.isin(game.factors, list(on))[None])[0]
        return xr.DataArray(series, dims="year", name="state")

    return _cost(model, game.factors, runs, game.statistic)


def cost_of_a_field(runs: int) -> tuple[float, float]:
    """The statistic is as large as the state, which is the dearest case."""
    rng = np.random.default_rng(0)
    factors = [f"f{i}" for i in range(30)]
    effects = rng.normal(0.1, 0.2, (30, 250, 400)) * rng.lognormal(0, 0.5, (30, 1, 1))

    def model(on: frozenset[str]) -> xr.DataArray:
        warming = effects[np.isin(factors, list(on))].sum(0)
        return xr.DataArray(warming - 0.01 * warming**2, dims=("y", "x"), name="state")

    return _cost(model, factors, runs, lambda made: (made["state"] - 2).clip(min=0))


def costs() -> None:
    header("sample(statistic=)", "Case", "Runs", "CPU seconds", "Peak memory, GB")
    field = "30 factors, 100,000 cells"
    cases = [
        ("FaIR", cost_of_fair, 30),
        (field, cost_of_a_field, 62),
        (field, cost_of_a_field, 180),
    ]
    for name, cost, runs in cases:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            row(name, runs, *fresh.submit(cost, runs).result())


def main(arguments: list[str] | None = None) -> None:
    options = parser(__doc__)
    options.add_argument("--only", choices=["errors", "costs"])
    args = options.parse_args(arguments)
    study = Study(args.seeds, args.cache)
    if args.only != "costs":
        title = "The median of the largest error: through the state / directly"
        header(title, "Game", "n", *BUDGETS)
        errors(study, (states.fair,), ["n + 2", "2n + 2"])
        errors(study, (*states.CALIBRATION, *states.HELD_OUT), list(BUDGETS))
    if args.only != "errors":
        costs()


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
