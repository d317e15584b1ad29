"""The surrogate's prior: a covariance between coalitions, and that of the answers with them.

With coalitions as x in {-1, +1}^n, the response is the sum of three parts:

- smooth, exp(sum_i l_i (x_i z_i - 1)), whose even part has an amplitude of its own;
- additive, sum_i x_i z_i / n;
- rough, independent from one coalition to the next: the smooth kernel as every l_i grows large.

The first and last are products over the factors, so an answer is a one-dimensional integral.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xshapley.games.coalitions import Bools, Floats, Ints


@dataclass(frozen=True)
class Targets:
    """Answers: each row's joint effect, averaged over the others being on with chance (1 + u)/2."""

    rows: Bools
    nodes: Floats
    weights: Floats

    @classmethod
    def shapley(cls, rows: Bools) -> Targets:
        """Shapley values for single factors, and interaction indices for pairs."""
        nodes, weights = np.polynomial.legendre.leggauss(rows.shape[1] // 2 + 1)
        return cls(rows, nodes, weights / 2)

    @classmethod
    def dividends(cls, rows: Bools) -> Targets:
        return cls(rows, np.array([-1.0]), np.array([1.0]))

    @property
    def are_shapley(self) -> bool:
        """Whether these are the factors' Shapley values, which see only the odd part."""
        is_symmetric = np.allclose(self.nodes, -self.nodes[::-1])
        return is_symmetric and np.array_equal(self.rows, np.eye(self.rows.shape[1]))

    @property
    def are_pairs(self) -> bool:
        """Whether these are interaction indices, all of which one matrix product gives."""
        return bool((self.rows.sum(1) == 2).all() and (np.abs(self.nodes) < 1).all())

    @property
    def pairs(self) -> Ints:
        return np.nonzero(self.rows)[1].reshape(-1, 2).T

    def exact_weights(self, coalitions: Bools) -> Floats:
        """Each answer's weight on these coalitions, if all 2^n are known."""
        return _product_answers(self, np.ones(coalitions.shape[1]), signs(coalitions))

    @property
    def of_additive(self) -> Floats:
        """The answers of the games x_i, one for each factor."""
        return 2.0 * (self.rows & (self.rows.sum(1) == 1)[:, None])


def signs(rows: Bools) -> Floats:
    return np.where(rows, 1.0, -1.0)


def smooth_parts(scales: Floats, x: Floats, z: Floats) -> tuple[Floats, Floats]:
    """exp(-sum l) times the sinh, and the cosh, of sum_i l_i x_i z_i."""
    inner = (x * scales) @ z.T
    near, far = np.exp(inner - scales.sum()) / 2, np.exp(-inner - scales.sum()) / 2
    return near - far, near + far


def _log(values: Floats) -> Floats:
    return np.log(np.maximum(values, 1e-300))


def _of_pairs(pairs: Ints, weights: Floats, inside: Floats, outside: Floats) -> Floats:
    """The weighted sum, over nodes, of a pair's `inside` (factors) times the others' `outside`
    (nodes, factors). Dividing the pair out of the whole product saves a factor of n.
    """
    first, second = pairs
    ratio = inside / outside
    return ((ratio.T * (weights * outside.prod(1))) @ ratio)[first, second]


def _product_answers(targets: Targets, t: Floats, z: Floats) -> Floats:
    """The answers of the games prod_i (1 + t_i x_i z_i) / (1 + t_i), one for each row of z."""
    if targets.are_pairs and len(z) < len(targets.rows) * len(targets.nodes):
        pairs = targets.pairs
        columns = [
            _of_pairs(
                pairs,
                targets.weights,
                2 * slopes / (1 + t),
                (1 + np.outer(targets.nodes, slopes)) / (1 + t),
            )
            for slopes in t * z
        ]
        return np.stack(columns, axis=1)
    inside, outside = targets.rows.astype(float), (~targets.rows).astype(float)
    log_inside = inside @ _log(2 * t) - np.log1p(t).sum()
    answers = np.zeros((len(inside), len(z)))
    for u, weight in zip(targets.nodes, targets.weights, strict=True):
        on, off = _log(1 + u * t), _log(1 - u * t)
        constant = log_inside + outside @ (on + off) / 2
        answers += weight * np.exp(constant[:, None] + (outside * (on - off) / 2) @ z.T)
    negative_factors = inside @ (z < 0).T
    return np.where(negative_factors % 2, -answers, answers)


def _product_variances(targets: Targets, t: Floats) -> tuple[Floats, Floats]:
    """The answers' variances under the odd and the even part of the same kernel."""
    u = np.outer(targets.nodes, targets.nodes).ravel()
    weights = np.outer(targets.weights, targets.weights).ravel()
    inside = 4 * t / (1 + t)

    def integral(sign: int) -> Floats:
        outside = (1 + sign * np.outer(u, t)) / (1 + t)
        if targets.are_pairs:
            return _of_pairs(targets.pairs, weights, inside, outside)
        logs = (targets.rows @ _log(inside))[:, None] + ~targets.rows @ _log(outside).T
        return np.exp(logs) @ weights * sign ** targets.rows.sum(1)

    plus, minus = integral(1), integral(-1)
    return (plus - minus) / 2, (plus + minus) / 2


@dataclass(frozen=True)
class Covariance:
    """With `even` None, the covariance of the odd part alone, (F(x) - F(-x)) / 2."""

    scales: Floats
    additive: float
    rough: float
    even: float | None

    def between(self, x: Floats, z: Floats) -> Floats:
        odd, even = smooth_parts(self.scales, x, z)
        overlap = x @ z.T / x.shape[1]
        matrix = odd + self.additive * overlap
        if self.even is None:
            same_or_complement = np.where(np.abs(overlap) == 1, overlap, 0)
            return matrix + self.rough * same_or_complement / 2
        return matrix + self.even * even + self.rough * (overlap == 1)

    def with_answers(self, targets: Targets, z: Floats) -> Floats:
        """(answers, rows of z)."""
        t, n = np.tanh(self.scales), z.shape[1]
        matrix = self.additive / n * targets.of_additive @ z.T
        matrix += self.rough * _product_answers(targets, np.ones(n), z)
        if self.even is None:
            # Shapley values see only the odd part, so those of k(., -z) are minus those of k(., z).
            return matrix + _product_answers(targets, t, z)
        near, far = _product_answers(targets, t, z), _product_answers(targets, t, -z)
        return matrix + (near - far) / 2 + self.even * (near + far) / 2

    def of_answers(self, targets: Targets) -> Floats:
        """Each answer's variance before any run."""
        n = len(self.scales)
        odd, even = _product_variances(targets, np.tanh(self.scales))
        variance = odd + 4 * self.additive / n * (targets.rows.sum(1) == 1)
        rough = sum(_product_variances(targets, np.ones(n)))
        return variance + (self.even or 0) * even + self.rough * rough
