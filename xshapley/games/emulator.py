"""Emulate a model's state at any coalition, by universal kriging: as weights on the real runs.

With coalitions as x in {-1, +1}^n, the state is a free linear trend in x, plus a Gaussian process
with the kernel exp(sum_i l_i x_i z_i), plus a nugget for weather. All cells share the kernel.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, null_space, solve_triangular
from scipy.optimize import minimize

from xshapley.games import calibration
from xshapley.games.coalitions import Bools, Design, Floats, Ints
from xshapley.games.covariance import signs
from xshapley.games.threads import one_thread

# The priors were chosen on FaIR and on the calibration games of benchmarks/states.py.
# A factor interacts in proportion to its main effect: l_i is this, times that over the largest.
_LARGEST_SCALE = 0.3
# A factor with no effect of its own may still interact, as if it had this share of the largest.
_LEAST_EFFECT = 0.03
# Each log scale strays from that by Student's t, whose tails let the runs rule a factor out.
_SCALE_SPREAD, _SCALE_DOF = 0.7, 4
# All the log scales may also move together, by a normal shift.
_SHIFT_SPREAD = 1.5
# The log of the nugget over the kernel's variance: most likely none to speak of, but it may rule.
_NUGGET_MEAN, _NUGGET_SPREAD, _NUGGET_START = -8.0, 5.0, -4.0
# Bounds on the same three, which keep the covariance positive definite in float64.
_SCALE_BOUNDS, _SHIFT_BOUNDS, _NUGGET_BOUNDS = (-16.0, 1.0), (-8.0, 8.0), (-22.0, 6.0)
# The fit costs the cube of its runs, and gains little from more than this many beyond the trend.
_MOST_SPARE_RUNS = 256
# Rounding leaves a variance of about this share where there should be none.
_ROUNDING = 1e-10


def _trend_basis(x: Floats) -> Floats:
    return np.column_stack([np.ones(len(x)), x])


def can_emulate(design: Design) -> bool:
    """Whether the runs determine the trend, with one to spare by which to judge it."""
    basis = _trend_basis(signs(design.coalitions))
    return bool(np.linalg.matrix_rank(basis) == design.n + 1 < len(design))


def _beyond_linear(exponent: Floats) -> Floats:
    """exp() less the two terms that the trend holds, which would only cost precision."""
    return np.expm1(exponent) - exponent


def _kernel(scales: Floats, x: Floats, z: Floats) -> Floats:
    return _beyond_linear((x * scales) @ z.T) / _beyond_linear(scales.sum())


class _Posterior:
    """Minus the log posterior of n log scales, the log nugget and the shift, with its gradient.

    The likelihood is the restricted one (Patterson and Thompson 1971), pooled over the cells,
    with the amplitude profiled out.
    """

    def __init__(self, x: Floats, y: Floats, expected: Floats) -> None:
        self.x, self.expected = x, expected
        self.contrasts = null_space(_trend_basis(x).T)
        projected = self.contrasts.T @ y
        self.scatter = projected @ projected.T

    def _likelihood(self, scales: Floats, nugget: float) -> tuple[float, Floats]:
        x, contrasts, dof = self.x, self.contrasts, len(self.scatter)
        exponent = (x * scales) @ x.T
        variance = _beyond_linear(scales.sum())
        kernel = _beyond_linear(exponent) / variance
        root = np.linalg.cholesky(contrasts.T @ kernel @ contrasts + nugget * np.eye(dof))
        precision = cho_solve((root, True), np.eye(dof))
        energy = np.vdot(precision, self.scatter)
        value = dof / 2 * np.log(energy) + np.log(np.diag(root)).sum()

        by_covariance = (precision - dof / energy * precision @ self.scatter @ precision) / 2
        by_kernel = contrasts @ by_covariance @ contrasts.T
        by_exponent = (((by_kernel * np.expm1(exponent)) @ x) * x).sum(0)
        by_variance = np.vdot(by_kernel, kernel) * np.expm1(scales.sum())
        by_log_scales = scales * (by_exponent - by_variance) / variance
        return value, np.r_[by_log_scales, nugget * np.trace(by_covariance), 0]

    def _prior(self, theta: Floats) -> tuple[float, Floats]:
        log_scales, log_nugget, shift = theta[:-2], theta[-2], theta[-1]
        t = (log_scales - self.expected - shift) / _SCALE_SPREAD
        z_nugget = (log_nugget - _NUGGET_MEAN) / _NUGGET_SPREAD
        z_shift = shift / _SHIFT_SPREAD
        value = (_SCALE_DOF + 1) * np.log1p(t**2 / _SCALE_DOF).sum() + z_nugget**2 + z_shift**2
        by_log_scales = (_SCALE_DOF + 1) * t / (_SCALE_DOF + t**2) / _SCALE_SPREAD
        by_shift = z_shift / _SHIFT_SPREAD - by_log_scales.sum()
        return value / 2, np.r_[by_log_scales, z_nugget / _NUGGET_SPREAD, by_shift]

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        likelihood, slope = self._likelihood(np.exp(theta[:-2]), np.exp(theta[-2]))
        prior, prior_slope = self._prior(theta)
        return likelihood + prior, slope + prior_slope


def _fit(x: Floats, y: Floats) -> tuple[Floats, float]:
    """The most probable scales and nugget."""
    runs, n = x.shape
    coefficients = np.linalg.lstsq(_trend_basis(x), y, rcond=None)[0]
    effects = np.linalg.norm(coefficients[1:], axis=1)
    relative = effects / effects.max() if effects.any() else np.ones(n)
    expected = np.log(_LARGEST_SCALE * np.maximum(relative, _LEAST_EFFECT))
    kept = np.random.default_rng(0).permutation(runs)[: n + 1 + _MOST_SPARE_RUNS]
    posterior = _Posterior(x[kept], y[kept], expected)
    theta = np.r_[expected, _NUGGET_START, 0]
    if posterior.scatter.any():
        bounds = [_SCALE_BOUNDS] * n + [_NUGGET_BOUNDS, _SHIFT_BOUNDS]
        options = {"maxiter": 100, "ftol": 1e-7}
        theta = minimize(posterior, theta, jac=True, bounds=bounds, options=options).x
    return np.exp(theta[:n]), float(np.exp(theta[n]))


class Emulator:
    """Fitted to `states` (coalitions, cells). All weights are on `design.coalitions`."""

    @one_thread()
    def __init__(self, design: Design, states: Floats) -> None:
        self.design = design
        self._x = signs(design.coalitions)
        self.scales, self.nugget = _fit(self._x, states)
        basis = _trend_basis(self._x)
        self._least_squares = np.linalg.pinv(basis)
        self._among_runs = self._covariance(self._x, self._x)
        self._contrasts = contrasts = null_space(basis.T)
        root = np.linalg.cholesky(contrasts.T @ self._among_runs @ contrasts)
        self._whiten = solve_triangular(root, contrasts.T, lower=True)
        self._precision = self._whiten.T @ self._whiten

    def _covariance(self, x: Floats, z: Floats) -> Floats:
        return _kernel(self.scales, x, z) + self.nugget * (x @ z.T == self.design.n)

    @one_thread()
    def weights(self, rows: Bools) -> Floats:
        """The emulated run of each row. Each sums to one, and a real run emulates itself."""
        z = signs(rows)
        trend = _trend_basis(z) @ self._least_squares
        unexplained = self._covariance(z, self._x) - trend @ self._among_runs
        # In two steps: with a small nugget, the precision itself would magnify rounding errors.
        return trend + (unexplained @ self._whiten.T) @ self._whiten

    @one_thread()
    def left_out(self, folds: Ints) -> Floats:
        """The runs of each fold (folds, runs in it), as emulated from all the others.

        By the closed form of Dubrule (1983), so with no new fit.
        """
        blocks = self._precision[folds[:, :, None], folds[:, None, :]]
        errors = np.linalg.pinv(blocks, hermitian=True) @ self._precision[folds]
        return np.eye(len(self.design))[folds] - errors

    @cached_property
    def _residuals(self) -> Floats:
        """Leave-one-out errors, as sums of whitened runs, whose squares give the amplitude.

        A run's complement would give away all its interactions of even order, so it is a pair's
        sum, or its difference, that is left out.
        """
        design = self.design
        parts = np.eye(len(design))
        complement = design.find(~design.coalitions)
        paired = np.flatnonzero(complement >= 0)
        parts[paired, complement[paired]] = self._x[paired, 0]
        whitened = parts @ self._whiten.T
        # A run that the trend cannot do without is not predicted by the others.
        tested = np.flatnonzero(np.linalg.norm(parts @ self._contrasts, axis=1) > _ROUNDING)
        directions = whitened[tested] / np.linalg.norm(whitened[tested], axis=1, keepdims=True)
        shares = calibration.shares_by_size(design, tested)
        return np.sqrt(shares)[:, None] * directions

    @property
    def dof(self) -> float:
        """The degrees of freedom of that amplitude (Satterthwaite 1946)."""
        return float(1 / np.square(self._residuals.T @ self._residuals).sum())

    def errors(self, rows: Bools, count: int) -> Iterator[Floats]:
        """Draws of how far the true runs are from the emulated, as weights.

        Each is a draw from the posterior, whose covariance between cells is that of the errors
        in emulating each real run from the others.
        """
        rng = np.random.default_rng(0)
        points = np.vstack([self._x, signs(rows)])
        covariance = self._covariance(points, points) + _ROUNDING * np.eye(len(points))
        root = np.linalg.cholesky(covariance)
        root = root[len(self._x) :] - self.weights(rows) @ root[: len(self._x)]
        standardized = self._residuals @ self._whiten
        for _ in range(count):
            yield root @ rng.standard_normal((len(points), len(standardized))) @ standardized
