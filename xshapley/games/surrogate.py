"""A Gaussian process on the cube of coalitions, and its answers as weights on the runs."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from xshapley.games import fitting, weights
from xshapley.games.coalitions import Design, Floats
from xshapley.games.covariance import Targets, signs
from xshapley.games.errors import DesignError
from xshapley.games.threads import one_thread

MOST_RUNS = 4096


def refuse_if_too_many(runs: int, way_out: str) -> None:
    if runs > MOST_RUNS:
        raise DesignError(
            f"the surrogate's cost grows with the cube of the runs, so it takes at most "
            f"{MOST_RUNS} distinct ones, not {runs}. {way_out}"
        )


@dataclass(frozen=True)
class Estimator:
    """In each cell the answers are `weights @ runs`, and the variance of their error is
    `variance * sum((residuals @ runs) ** 2)`. Noise is expected to make `noise_share` of that sum.
    """

    weights: Floats
    residuals: Floats
    variance: Floats
    noise_share: float = 0.0
    dof: float = np.inf

    @classmethod
    def exact(cls, matrix: Floats) -> Estimator:
        return cls(matrix, matrix[:0], np.zeros(len(matrix)))

    def thinned(self, rows: int) -> Estimator:
        """With the residuals added up, under random signs, to so many rows: the same on average."""
        if len(self.residuals) <= rows:
            return self
        rng = np.random.default_rng(0)
        mixed = rng.permutation(self.residuals) * rng.choice([-1, 1], (len(self.residuals), 1))
        return replace(self, residuals=np.stack([mixed[k::rows].sum(0) for k in range(rows)]))

    def stderr(self, residuals: Floats) -> Floats:
        """From `self.residuals @ runs`, which is (rows, cells)."""
        return np.sqrt(np.outer(self.variance, np.square(residuals, dtype=float).sum(0)))


class Surrogate:
    """Fitted to `responses` (coalitions, cells), in which each variable has its own scale removed.

    Shapley values depend on the odd part of the response alone. If every run's complement was run
    too, and `whole` is not asked for, only that part is modelled. `noise` is the known variance
    of each coalition's response, summed over the cells.
    """

    @one_thread()
    def __init__(
        self, design: Design, responses: Floats, noise: Floats | None = None, whole: bool = False
    ) -> None:
        self.design = design
        complement = design.find(~design.coalitions)
        self.whole = whole or bool((complement < 0).any())
        self._own = np.flatnonzero(self.whole | design.coalitions[:, 0])
        self._other = complement[self._own]
        self.x = signs(design.coalitions[self._own])
        if self.whole:
            y = responses - responses.mean(0)
        else:
            y = (responses[self._own] - responses[self._other]) / 2
        self.y = fitting.condense(y)
        self.covariance = fitting.fit(self.x, self.y, self.whole)
        self.noise = np.zeros(len(self.x))
        if noise is not None and noise.any() and y.any():
            self._admit(noise if self.whole else (noise[self._own] + noise[self._other]) / 4, y)

    def _admit(self, noise: Floats, y: Floats) -> None:
        """The fit took noise for roughness. Put it on the diagonal, where it is not passed on."""
        root = np.linalg.cholesky(self.covariance.between(self.x, self.x))
        amplitude = np.square(solve_triangular(root, y, lower=True)).sum() / len(y)
        self.noise = noise / amplitude
        rough = self.covariance.rough
        left = max(rough - self.noise.mean() * (1 if self.whole else 2), 1e-3 * rough)
        self.covariance = replace(self.covariance, rough=left)
        # With none on all-off and all-on, the estimates sum to the total.
        self.noise[np.abs(self.x.sum(1)) == self.design.n] = 0

    def _on_coalitions(self, matrix: Floats) -> Floats:
        if self.whole:
            return matrix - matrix.mean(1, keepdims=True)
        spread = np.zeros((len(matrix), len(self.design)))
        spread[:, self._own], spread[:, self._other] = matrix / 2, -matrix / 2
        return spread

    @one_thread()
    def estimator(self, targets: Targets) -> Estimator:
        x, (runs, n) = self.x, self.x.shape
        # Terms with a flat prior are reproduced exactly: the mean and, if the runs determine it
        # with one to spare, the additive part.
        basis = np.column_stack([np.ones((runs, int(self.whole))), x])
        known = np.column_stack(
            [np.zeros((len(targets.rows), int(self.whole))), targets.of_additive]
        )
        covariance = replace(self.covariance, additive=0.0)
        if not np.linalg.matrix_rank(basis) == basis.shape[1] < runs:
            basis, known, covariance = basis[:, :-n], known[:, :-n], self.covariance

        root = np.linalg.cholesky(covariance.between(x, x) + np.diag(self.noise))
        whiten = solve_triangular(root, np.eye(runs), lower=True)
        reach = covariance.with_answers(targets, x) @ whiten.T
        q, r = np.linalg.qr(whiten @ basis)
        extra = known @ np.linalg.inv(r) - reach @ q
        matrix = (reach + extra @ q.T) @ whiten
        variance = covariance.of_answers(targets) - (reach**2).sum(1) + (extra**2).sum(1)
        variance = np.maximum(variance - matrix**2 @ self.noise, 0)

        free = whiten - q @ (q.T @ whiten)
        precision = free.T @ free
        testable = np.diag(precision) > 1e-12 * (whiten**2).sum(0)
        doubt = 1 / np.diag(precision)[testable]
        # Each row gives the error in predicting one run from the others.
        left_out = precision[testable] * doubt[:, None]
        # Responses are rougher in some places than others, so a run's error counts for more where
        # the answers lean on it, and where it is as far from other runs as those never made are.
        influence = (matrix**2).sum(0)[testable] * doubt + 1e-300
        say = (2 / len(doubt) + influence / influence.sum() + doubt / doubt.sum()) / 4
        residuals = left_out * np.sqrt(say / doubt)[:, None]
        return Estimator(
            self._on_coalitions(matrix),
            self._on_coalitions(residuals),
            self._calibrated(variance, left_out, runs - basis.shape[1], targets),
            float((residuals**2 @ self.noise).sum()),
        )

    def _calibrated(
        self, variance: Floats, left_out: Floats, spare: int, targets: Targets
    ) -> Floats:
        """The posterior variance, widened for all that fitting the covariance took for certain.

        The constants are empirical: `benchmarks/accuracy.py` measures the coverage that they give.
        """
        order = targets.rows.sum(1)
        typical = (np.bincount(order, variance) / np.bincount(order).clip(1))[order]
        if spare == 1:
            return (variance + typical) / 2 * self._lopsidedness()
        unexplained = np.sum((left_out @ self.y) ** 2) / max(np.sum(self.y**2), 1e-300)
        widening = 1.15 * (1 + 1.5 / spare) * (1 + min(1.0, unexplained) ** 0.25)
        return (0.7 * variance + 0.3 * typical) * widening**2

    def _lopsidedness(self) -> float:
        """1 if the factors are of one size on their own, and n if one factor is everything.

        With one run beyond an additive model, nothing says who owns the interaction. Equal shares
        and shares by size are then both plausible, and this is how far they can disagree.
        """
        near = np.arange(len(self.x)) != (self.x @ self.x.sum(0)).argmin()
        basis = np.column_stack([np.ones((near.sum(), int(self.whole))), self.x[near]])
        effects = np.linalg.lstsq(basis, self.y[near], rcond=None)[0][-self.design.n :]
        size = np.linalg.norm(effects, axis=1)
        if size.max() <= 1e-9 * np.abs(self.y).max(initial=0):
            return 1.0
        return float(np.mean(size**2) / np.mean(size) ** 2)

    def shapley(self) -> Estimator:
        estimator = self.estimator(Targets.shapley(np.eye(self.design.n, dtype=bool)))
        # The sum is right already, but for rounding in an ill-conditioned solve.
        gap = weights.total(self.design) - estimator.weights.sum(0)
        return replace(estimator, weights=estimator.weights + gap / self.design.n)
