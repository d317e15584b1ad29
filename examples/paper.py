"""Redraw the FaIR figures of Jansma (2026) from the embedded table, and print their numbers.

python examples/paper.py docs/images [--replications 200] [--most 1000]
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xshapley

TABLE = xshapley.datasets.fair()
FACTORS = TABLE["factors"].values.tolist()
VALUES = TABLE["overshoot"].values
BIT = {name: 1 << i for i, name in enumerate(FACTORS)}
EXACT = TABLE.shapley.attribute()


def model(coalition: frozenset[str]) -> float:
    """FaIR, looked up; examples/fair_model.py is the same function, computed."""
    return VALUES[sum(BIT[name] for name in coalition)]


def replicate(method: str, paths: int, replications: int) -> xr.Dataset:
    """Each replication's largest error, its cost, and how many of its intervals hold the truth."""
    rows = []
    for seed in range(replications):
        est = xshapley.sample(model, FACTORS, method=method, permutations=paths, seed=seed)
        lower, upper = est.shapley.confidence_interval()["value"].values.T
        truth = EXACT["overshoot"].values
        covered = np.mean((lower <= truth) & (truth <= upper))
        rows.append([np.abs(est["value"].values - truth).max(), est.shapley_runs, covered])
    columns = zip(("error", "runs", "coverage"), np.transpose(rows), strict=True)
    return xr.Dataset({name: ("seed", column) for name, column in columns})


def values_and_running_estimates(path: Path, most: int) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4.6), layout="constrained")
    EXACT.shapley.plot.bars(ax=left)
    est = xshapley.sample(model, FACTORS, method="permutation", permutations=most, seed=0)
    est["value"].attrs = EXACT["overshoot"].attrs
    est.shapley.plot.convergence(factors=["CO2", "CH4"], ax=right)
    for name in ("CO2", "CH4"):
        right.axhline(float(EXACT["overshoot"].sel(factors=name)), color="0.3", ls="--", lw=0.8)
    figure.savefig(path, dpi=90)
    plt.close(figure)


def errors(path: Path, replications: int, most: int) -> None:
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
    print("| Method | M | Runs | Largest error | Coverage |\n|---|---|---|---|---|")
    for method, first, colour in [("permutation", 25, "#0072B2"), ("paired", 24, "#D55E00")]:
        counts = [paths for paths in (10, first, 50, 100, 300, 1000, 10000) if paths <= most]
        trials = xr.concat([replicate(method, paths, replications) for paths in counts], "paths")
        low, median, high = trials["error"].quantile([0.05, 0.5, 0.95], "seed").values
        runs, coverage = (
            trials["runs"].median("seed").values,
            trials["coverage"].mean("seed").values,
        )
        for row in zip(counts, runs, median, coverage, strict=True):
            print("| {} | {} | {:.0f} | {:.3g} | {:.1%} |".format(method, *row))
        for ax, cost in zip(axes, (counts, runs), strict=True):
            ax.loglog(cost, median, "o-", color=colour, label=method)
            ax.fill_between(cost, low, high, color=colour, alpha=0.2, linewidth=0)
    axes[0].set(xlabel="permutations, M", ylabel="largest error (degree-years)")
    axes[1].set(xlabel="distinct runs (dashed: all 16,384)")
    axes[1].axvline(2**14, color="0.3", linestyle="--")
    axes[0].legend(frameon=False, title="median, and 5 to 95%")
    figure.savefig(path, dpi=100)
    plt.close(figure)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--most", type=int, default=1000, help="the largest M")
    args = parser.parse_args(arguments)
    args.folder.mkdir(parents=True, exist_ok=True)
    values_and_running_estimates(args.folder / "paper-values.png", args.most)
    errors(args.folder / "paper-errors.png", args.replications, args.most)


if __name__ == "__main__":
    main()
