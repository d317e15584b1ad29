"""Shapley values as the mean over random paths from all-off to all-on (Jansma 2026)."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from xshapley.games.coalitions import Floats, Ints
from xshapley.games.precedence import Precedence

Path = tuple[Ints, list[int]]
Draw = list[Path]


def permutations_needed(error: float, confidence: float, span: float, factors: int) -> int:
    """How many independent permutations guarantee an error, by Hoeffding's inequality.

    The bound is span^2 / (2 error^2) log(2 factors / (1 - confidence)). It holds for any model,
    and is far more than most need.

    Parameters
    ----------
    error
        The largest error allowed in any factor's value.
    confidence
        The chance that all the factors are within it at once.
    span
        The width of an interval that holds all of a factor's on-minus-off differences. Twice
        the range of the model's output always does.
    factors
        How many there are.

    Examples
    --------
    >>> permutations_needed(error=1.0, confidence=0.95, span=10.0, factors=14)
    317
    """
    if not (error > 0 and span >= 0 and 0 < confidence < 1 and factors >= 1):
        raise ValueError("need error > 0, 0 < confidence < 1, span >= 0 and factors >= 1.")
    return max(1, math.ceil(span**2 / (2 * error**2) * math.log(2 * factors / (1 - confidence))))


def _path(order: Ints) -> Path:
    """An order, and the coalitions along it as integers with a bit per factor."""
    masks = [0]
    for factor in order.tolist():
        masks.append(masks[-1] | 1 << factor)
    return order, masks


def draws(n: int, seed: int, paired: bool, precedence: Precedence | None) -> Iterator[Draw]:
    """Independent draws without end: each one path, or a path and its reverse."""
    rng = np.random.default_rng(seed)
    while True:
        order = precedence.draw(rng) if precedence else rng.permutation(n)
        yield [_path(order), _path(order[::-1])] if paired else [_path(order)]


class Tally:
    """A running mean and its standard error, by Welford's update."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.count = 0
        self.mean = np.zeros(shape)
        self._squares = np.zeros(shape)

    def add(self, values: Floats) -> None:
        self.count += 1
        step = values - self.mean
        step /= self.count
        self.mean += step
        step *= step
        self._squares += step * (self.count * (self.count - 1))

    @property
    def stderr(self) -> Floats:
        if self.count < 2:
            return np.full_like(self.mean, np.nan)
        return np.sqrt(self._squares / (self.count * (self.count - 1)))
