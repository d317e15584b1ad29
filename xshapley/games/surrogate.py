"""A Gaussian process on the cube of coalitions, and its answers as weights on the runs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from xshapley.games import calibration, fitting, weights
from xshapley.games.coalitions import Design, Floats, Ints
from xshapley.games.covariance import Covariance, Targets, signs
from xshapley.games.errors import DesignError, count_text
from xshapley.games.threads import one_thread

MOST_RUNS = 4096
# Known noise takes the place of the fitted roughness, down to this share, which keeps it solvable.
_LEAST_ROUGHNESS = 1e-3
# With less than this share of its precision left by the flat terms, no other run predicts a run.
_UNPREDICTABLE = 1e-12


def refuse_if_too_many(runs: int, way_out: str) -> None:
    if runs > MOST_RUNS:
        raise DesignError(
            f"the surrogate's cost grows with the cube of the runs, so it takes at most "
            f"{MOST_RUNS} distinct ones, not {count_text(runs)}. {way_out}"
        )


@dataclass(frozen=True)
class Estimator:
    """In each cell the answers are `weights @ runs`, and the variance of their error is
    `variance * sum((residuals @ runs) ** 2)`. Noise is expected to make `noise_share` of that sum.
    `dof` is that variance's degrees of freedom.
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


class _Kriging:
    """The linear algebra that all answers share. The terms in `basis` have a flat prior."""

    def __init__(self, covariance: Floats, basis: Floats) -> None:
        runs = len(covariance)
        self.dof = runs - basis.shape[1]
        self._whiten = solve_triangular(np.linalg.cholesky(covariance), np.eye(runs), lower=True)
        self._q, self._r = np.linalg.qr(self._whiten @ basis)
        contrasts = self._whiten - self._q @ (self._q.T @ self._whiten)
        precision = contrasts.T @ contrasts
        self.testable = np.diag(precision) > _UNPREDICTABLE * np.square(self._whiten).sum(0)
        self.left_out_variance = 1 / np.diag(precision)[self.testable]
        # Each row gives the error in predicting one run from the others (Dubrule 1983).
        self.left_out = precision[self.testable] * self.left_out_variance[:, None]

    def solve(self, with_runs: Floats, of_basis: Floats, prior: Floats) -> tuple[Floats, Floats]:
        """Weights and posterior variances of answers, given their covariance with the runs, their
        values for each term of the basis, and their prior variance.
        """
        explained = with_runs @ self._whiten.T
        of_trend = of_basis @ np.linalg.inv(self._r) - explained @ self._q
        matrix = (explained + of_trend @ self._q.T) @ self._whiten
        return matrix, prior - np.square(explained).sum(1) + np.square(of_trend).sum(1)


@dataclass(frozen=True)
class CrossValidation:
    """Each of the `folds` is a coalition, or one and its complement, that is left out in turn.

    `errors @ responses` gives the surrogate's error in predicting each fold's `contrast` of its
    responses. `importance` weights the squares of those errors, to stand for the runs not made.
    """

    folds: Ints
    contrast: Floats
    errors: Floats
    importance: Floats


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
        if self.whole:
            self._folds = np.arange(len(design))[:, None]
            self._contrast = np.array([1.0])
            y = responses - responses.mean(0)
        else:
            first = np.flatnonzero(design.coalitions[:, 0])
            self._folds = np.column_stack([first, complement[first]])
            self._contrast = np.array([0.5, -0.5])
            y = (responses[first] - responses[complement[first]]) / 2
        self.x = signs(design.coalitions[self._folds[:, 0]])
        self.y = fitting.condense(y)
        self.covariance = fitting.fit(self.x, self.y, self.whole)
        self.noise = np.zeros(len(self.x))
        if noise is not None and noise.any() and y.any():
            self._admit_noise(noise[self._folds] @ self._contrast**2, y)

    def _admit_noise(self, noise: Floats, y: Floats) -> None:
        """The fit took noise for roughness. Put it on the diagonal, where it is not passed on."""
        root = np.linalg.cholesky(self.covariance.between(self.x, self.x))
        amplitude = np.square(solve_triangular(root, y, lower=True)).sum() / len(y)
        self.noise = noise / amplitude
        rough = self.covariance.rough
        explained = self.noise.mean() * len(self._contrast)
        left = max(rough - explained, _LEAST_ROUGHNESS * rough)
        self.covariance = replace(self.covariance, rough=left)
        # With none on all-off and all-on, the estimates sum to the total.
        self.noise[np.abs(self.x.sum(1)) == self.design.n] = 0

    def _on_coalitions(self, matrix: Floats) -> Floats:
        if self.whole:
            return matrix - matrix.mean(1, keepdims=True)
        spread = np.zeros((len(matrix), len(self.design)))
        spread[:, self._folds] = matrix[:, :, None] * self._contrast
        return spread

    def _basis(self, constant: float, additive: Floats) -> Floats:
        """Terms with a flat prior, which are reproduced exactly: the mean and the additive part."""
        columns = [np.empty((len(additive), 0))]
        if self.whole:
            columns.append(np.full((len(additive), 1), constant))
        if self._free_additive:
            columns.append(additive)
        return np.hstack(columns)

    @cached_property
    def _free_additive(self) -> bool:
        """Whether the runs determine the additive part, with one to spare."""
        basis = np.column_stack([np.ones(len(self.x)), self.x]) if self.whole else self.x
        return bool(np.linalg.matrix_rank(basis) == basis.shape[1] < len(basis))

    @property
    def _beyond_basis(self) -> Covariance:
        return replace(self.covariance, additive=0.0) if self._free_additive else self.covariance

    @cached_property
    def _kriging(self) -> _Kriging:
        among_runs = self._beyond_basis.between(self.x, self.x) + np.diag(self.noise)
        return _Kriging(among_runs, self._basis(1, self.x))

    def _solve(self, targets: Targets) -> tuple[Floats, Floats]:
        covariance = self._beyond_basis
        matrix, variance = self._kriging.solve(
            covariance.with_answers(targets, self.x),
            self._basis(0, targets.of_additive),
            covariance.of_answers(targets),
        )
        return matrix, np.maximum(variance - matrix**2 @ self.noise, 0)

    def _importance(self, matrix: Floats) -> Floats:
        """Weights on the squared errors of the runs left out, which make them an amplitude."""
        kriging = self._kriging
        influence = np.square(matrix).sum(0)[kriging.testable] * kriging.left_out_variance
        tested = self._folds[kriging.testable, 0]
        return calibration.shares(self.design, tested, influence) / kriging.left_out_variance

    @one_thread()
    def cross_validation(self, targets: Targets) -> CrossValidation:
        kriging = self._kriging
        return CrossValidation(
            self._folds[kriging.testable],
            self._contrast,
            self._on_coalitions(kriging.left_out),
            self._importance(self._solve(targets)[0]),
        )

    @one_thread()
    def estimator(self, targets: Targets) -> Estimator:
        kriging = self._kriging
        matrix, variance = self._solve(targets)
        residuals = kriging.left_out * np.sqrt(self._importance(matrix))[:, None]
        variance = calibration.evened(variance, targets.rows.sum(1))
        if kriging.dof > 1:
            variance *= calibration.WIDENING**2
        elif self._free_additive:
            variance *= calibration.unevenness(self._basis(1, self.x), self.x, self.y)
            if targets.are_shapley:
                variance = calibration.capped(variance, residuals @ self.y, matrix @ self.y)
        return Estimator(
            self._on_coalitions(matrix),
            self._on_coalitions(residuals),
            variance,
            float((residuals**2 @ self.noise).sum()),
            float(kriging.dof),
        )

    def shapley(self) -> Estimator:
        estimator = self.estimator(Targets.shapley(np.eye(self.design.n, dtype=bool)))
        # The sum is right already, but for rounding in an ill-conditioned solve.
        gap = weights.total(self.design) - estimator.weights.sum(0)
        return replace(estimator, weights=estimator.weights + gap / self.design.n)
