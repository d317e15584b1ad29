"""Games with known Shapley values, of different kinds, for any number of factors.

A game maps rows of booleans (runs, factors) to responses (runs, cells). Its `truth` has a row per
factor.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from math import comb

import numpy as np
import xarray as xr

import xshapley


@dataclass
class Game:
    name: str
    play: Callable[[np.ndarray], np.ndarray]
    truth: np.ndarray

    @property
    def factors(self) -> list[str]:
        return [f"f{i}" for i in range(len(self.truth))]

    def __call__(self, coalition: frozenset[str]) -> np.ndarray:
        return self.play(np.array([[name in coalition for name in self.factors]]))[0]

    def cell(self, k: int) -> Game:
        return Game(self.name, lambda rows: self.play(rows)[:, [k]], self.truth[:, [k]])

    def runs(self, active: np.ndarray) -> xr.Dataset:
        coords = {"factors": self.factors, "active": (("run", "factors"), active)}
        return xr.Dataset({"value": (("run", "cell"), self.play(active))}, coords)


def chance(n: int, size: int) -> float:
    return 1 / (n * comb(n - 1, size))


def of_sums(name: str, steps: np.ndarray, response: Callable) -> Game:
    """A game that depends on two sums of whole numbers; its truth comes from counting."""
    n = len(steps)
    low, high = np.minimum(steps, 0).sum(0), np.maximum(steps, 0).sum(0)
    grid = np.meshgrid(
        *(np.arange(a, b + 1) for a, b in zip(low, high, strict=True)), indexing="ij"
    )
    table = response(*(axis[..., None] for axis in grid))
    truth = []
    for i in range(n):
        counts = np.zeros((n, *table.shape[:2]))
        counts[0, -low[0], -low[1]] = 1
        for step in np.delete(steps, i, axis=0):
            counts = counts + np.roll(counts, (1, *step), (0, 1, 2))
        before = np.tensordot([chance(n, size) for size in range(n)], counts, 1)
        truth.append(np.tensordot(before, np.roll(table, -steps[i], (0, 1)) - table, 2))
    return Game(name, lambda rows: table[*(rows @ steps - low).T], np.array(truth))


def every_coalition(n: int) -> np.ndarray:
    return (np.arange(2**n)[:, None] >> np.arange(n) & 1).astype(bool)


def values_of_table(table: np.ndarray) -> np.ndarray:
    """Shapley values by their definition, from (all coalitions in binary order, cells)."""
    n = len(table).bit_length() - 1
    rows = every_coalition(n)
    size = rows.sum(1)
    chances = np.array([chance(n, k) for k in range(n)] + [0.0])
    return np.where(rows.T, chances[size - 1], -chances[size]) @ table


def tabulated(name: str, n: int, play: Callable) -> Game:
    """A game of few enough factors to play every coalition."""
    return Game(name, play, values_of_table(play(every_coalition(n))))


@cache
def ice_edge(n: int, seed: int = 0) -> Game:
    """Budyko's energy balance on 12 latitudes, read at 4. Factors force it or change its mixing."""
    rng = np.random.default_rng([seed, n, 1])
    forcing = np.ceil(rng.lognormal(1, 0.7, n)) * np.where(rng.random(n) < 0.8, 1, -1)
    transport = rng.integers(-2, 3, n) * (rng.random(n) < 0.4)
    sine = (np.arange(12) + 0.5) / 12
    sun = 340 * (1 - 0.241 * (3 * sine**2 - 1))

    def temperature(force: np.ndarray, carry: np.ndarray) -> np.ndarray:
        heat = -24 + 34 * (force - force.min()) / np.ptp(force)
        mixing = 3.2 + 0.6 * carry / max(1, np.abs(transport).sum())
        t = np.broadcast_to(30 - 50 * sine**2, (*force.shape[:2], 12))
        for _ in range(300):
            albedo = 0.45 - 0.15 * np.tanh((t + 10) / 2)
            gain = sun * (1 - albedo) + heat - 203 + mixing * t.mean(-1, keepdims=True)
            t = gain / (2.09 + mixing)
        return t[..., 2::3]

    steps = np.stack([forcing, transport], axis=1).astype(int)
    return of_sums("ice edge", steps, temperature)


@cache
def saturating(n: int, seed: int = 0) -> Game:
    """A smooth field: each of 3 cells bends in its own way with two mixtures of the factors."""
    rng = np.random.default_rng([seed, n, 2])
    steps = np.stack([np.ceil(rng.lognormal(0.8, 0.8, n)), rng.integers(-2, 4, n)], 1).astype(int)
    a, b, c = rng.uniform(0.5, 2, (3, 3))
    scale = np.abs(steps).sum(0)

    def response(u: np.ndarray, v: np.ndarray) -> np.ndarray:
        u, v = u / scale[0], v / scale[1]
        return 10 * np.log1p(2 * a * u) * np.exp(b * v / 2) + 4 * np.tanh(c * (u + v))

    return of_sums("saturating", steps, response)


@cache
def vote(n: int, seed: int = 0) -> Game:
    weights = np.random.default_rng([seed, n, 3]).integers(1, 10, n)
    steps = np.stack([weights, 0 * weights], axis=1)
    return of_sums("weighted vote", steps, lambda u, _: 1.0 * (u > 0.55 * weights.sum()))


def maximum(n: int, seed: int = 0) -> Game:
    heights = np.random.default_rng([seed, n, 4]).lognormal(0, 0.7, n)
    order = np.argsort(heights)
    truth = np.empty(n)
    truth[order] = np.cumsum(np.diff(heights[order], prepend=0) / np.arange(n, 0, -1))
    return Game("maximum", lambda rows: (rows * heights).max(1)[:, None], truth[:, None])


def sparse(n: int, seed: int = 0) -> Game:
    """Main effects, and four interactions of orders 3 to 6."""
    rng = np.random.default_rng([seed, n, 5])
    terms = np.vstack([np.eye(n, dtype=bool), *(rng.permutation(n) < k for k in (3, 4, 5, 6))])
    sizes = np.concatenate([rng.normal(0, 1, n), rng.choice([-1, 1], 4) * rng.uniform(2, 4, 4)])
    truth = (sizes / terms.sum(1)) @ terms

    def play(rows: np.ndarray) -> np.ndarray:
        return ((rows @ terms.T.astype(int) == terms.sum(1)) @ sizes)[:, None]

    return Game("sparse", play, truth[:, None])


@cache
def noisy(n: int, seed: int = 0) -> Game:
    """A smooth response, plus weather that is fixed for each coalition and part of the truth."""
    smooth = saturating(n, seed)

    def weather(rows: np.ndarray) -> np.ndarray:
        seeds = (hashlib.sha1(row.tobytes()).digest() for row in rows)
        return np.array([np.random.default_rng([seed, *s]).normal(0, 0.2, 1) for s in seeds])

    truth = smooth.truth[:, :1].copy()
    # Past 12 factors, the sizes left out add under 1e-4.
    for size in (s for s in range(n + 1) if n <= 12 or min(s, n - s) <= 3):
        rows = np.array([np.isin(np.arange(n), on) for on in combinations(range(n), size)])
        on, off = chance(n, size - 1) if size else 0, chance(n, size) if size < n else 0
        truth += np.where(rows, on, -off).T @ weather(rows)
    return Game("noisy", lambda rows: smooth.play(rows)[:, :1] + weather(rows), truth)


def product(n: int, seed: int = 0) -> Game:
    """Each factor multiplies the response, by up to a half more."""
    gains = np.random.default_rng([seed, n, 6]).uniform(0.05, 0.5, n)
    # Owen's integral along the diagonal is of a polynomial, so Gauss's rule is exact.
    nodes, weights = np.polynomial.legendre.leggauss(n)
    terms = 1 + np.outer((nodes + 1) / 2, gains)
    truth = gains * (weights / 2 @ (terms.prod(1, keepdims=True) / terms))
    return Game("product", lambda rows: (1 + rows * gains).prod(1)[:, None], truth[:, None])


@cache
def _fair() -> Game:
    values = xshapley.datasets.fair()["overshoot"].to_numpy()[:, None]
    return tabulated("FaIR", 14, lambda rows: values[rows @ 2 ** np.arange(14)])


def fair(n: int = 14, seed: int = 0) -> Game:
    """The paper's game, whatever the seed."""
    return _fair()


@cache
def feedback(n: int, seed: int = 0) -> Game:
    """Warming is forcing over a feedback, and factors change both."""
    rng = np.random.default_rng([seed, n, 7])
    steps = np.stack([rng.integers(-3, 9, n), rng.integers(-1, 4, n)], 1)
    scale = np.abs(steps).sum(0).clip(1)
    return of_sums("feedback", steps, lambda u, v: 8 * u / scale[0] / (1.3 - v / scale[1]))


@cache
def resonance(n: int, seed: int = 0) -> Game:
    """A forced oscillator's amplitude, in 2 cells: factors tune it through a broad peak."""
    rng = np.random.default_rng([seed, n, 8])
    steps = np.stack([rng.integers(1, 8, n), rng.integers(-2, 3, n)], 1)
    scale = np.abs(steps).sum(0).clip(1)
    peak = rng.uniform(0.3, 0.9, 2)

    def amplitude(u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return (1 + v / scale[1]) / np.hypot(u / scale[0] - peak, 0.25)

    return of_sums("resonance", steps, amplitude)


@cache
def network(n: int, seed: int = 0) -> Game:
    """A random neural network with 16 hidden units, and 3 outputs."""
    rng = np.random.default_rng([seed, n, 9])
    first = rng.normal(0, 1.5 / np.sqrt(n), (n, 16)) * rng.lognormal(0, 0.5, (n, 1))
    bias, second = rng.normal(0, 0.7, 16), rng.normal(0, 1, (16, 3))
    return tabulated("network", n, lambda rows: np.tanh(rows @ first + bias) @ second)


def overlap(n: int, seed: int = 0) -> Game:
    """Absorbers that overlap: each of 40 bands counts once, if any factor covers it."""
    rng = np.random.default_rng([seed, n, 10])
    covers = rng.random((n, 40)) < rng.uniform(0.05, 0.4, (n, 1))
    widths = rng.lognormal(0, 0.5, 40)
    truth = covers @ (widths / covers.sum(0).clip(1))
    return Game("overlap", lambda rows: ((rows @ covers) @ widths)[:, None], truth[:, None])


@cache
def rules(n: int, seed: int = 0) -> Game:
    """30 rules, as in a forest of trees: each adds its amount if 1 to 4 factors are as it asks."""
    rng = np.random.default_rng([seed, n, 11])
    asked = np.array([rng.permutation(n) < rng.integers(1, 5) for _ in range(30)])
    signs = asked * rng.choice([-1, 1], (30, n))
    amounts = rng.normal(0, 1, (30, 1))
    return tabulated("rules", n, lambda rows: ((2 * rows - 1) @ signs.T == asked.sum(1)) @ amounts)


KINDS = (saturating, ice_edge, vote, maximum, sparse, noisy)
# The error bars' constants were fitted to FaIR and the first kinds. Keep the second out of that.
CALIBRATION = (*KINDS, product)
HELD_OUT = (feedback, resonance, network, overlap, rules)
