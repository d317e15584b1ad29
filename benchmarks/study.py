"""What the accuracy benchmarks share: trials that are kept on disk, summaries, and tables."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

# Errors below this share of the largest value are rounding, which no error bar describes.
ROUNDING = 1e-9


@dataclass(frozen=True)
class Study:
    """Each seed draws both the game, of its kind, and the estimator's choices."""

    seeds: int
    folder: Path | None

    def trials(
        self, name: str, trial: Callable[[int], np.ndarray], seeds: int | None = None
    ) -> np.ndarray:
        """`trial` of each seed, stacked. With a folder, none is made twice."""
        return np.stack([self._kept(name, trial, seed) for seed in range(seeds or self.seeds)])

    def _kept(self, name: str, trial: Callable[[int], np.ndarray], seed: int) -> np.ndarray:
        if self.folder is None:
            return trial(seed)
        path = self.folder / f"{name}-{seed}.npy"
        if not path.exists():
            self.folder.mkdir(parents=True, exist_ok=True)
            np.save(path, trial(seed))
        return np.load(path)


def parser(description: str) -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(description=description.splitlines()[0])
    options.add_argument("--seeds", type=int, default=20)
    options.add_argument("--cache", type=Path, help="keep trials here, to resume from")
    return options


def outcome(result: xr.Dataset, truth: np.ndarray) -> np.ndarray:
    """The errors of `value`, and the half widths of its 95% intervals: (2, factors, cells)."""
    bounds = result.shapley.confidence_interval()["value"].transpose("bound", "factors", ...)
    lower, upper = bounds.values.reshape(2, *truth.shape)
    errors = result["value"].transpose("factors", ...).values.reshape(truth.shape) - truth
    errors[np.abs(errors) < ROUNDING * np.abs(truth).max()] = 0
    return np.stack([errors, (upper - lower) / 2])


def largest_error(trials: np.ndarray) -> float:
    """The median over the seeds of the largest error of any factor in any cell."""
    return float(np.median(np.abs(trials[:, 0]).max((1, 2))))


def coverage_and_width(trials: np.ndarray) -> tuple[float, float]:
    """The share of intervals that hold the truth, and their width over what the errors warrant.

    Errors warrant 1.96 times their root mean square, and the widths are averaged likewise. The
    ratio is taken game by game, since each has a size of its own, and then its median.
    """
    errors, half_widths = trials[:, 0], trials[:, 1]
    warranted = 1.96 * np.sqrt((errors**2).mean((1, 2)))
    given = np.sqrt((half_widths**2).mean((1, 2)))
    inexact = warranted > 0
    width = np.median(given[inexact] / warranted[inexact]) if inexact.any() else np.nan
    return float(np.mean(np.abs(errors) <= half_widths)), float(width)


def honesty(trials: np.ndarray) -> str:
    coverage, width = coverage_and_width(trials)
    return f"{coverage:.0%} ({width:.1f})"


def row(*cells: object) -> None:
    texts = [f"{cell:.2g}" if isinstance(cell, float) else str(cell) for cell in cells]
    print("|", " | ".join(texts), "|", flush=True)


def header(title: str, *columns: object) -> None:
    print(f"\n{title}\n")
    row(*columns)
    print("|---" * len(columns) + "|")
