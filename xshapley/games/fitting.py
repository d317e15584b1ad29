"""Fit the surrogate's covariance to the runs, by marginal likelihood with weak priors."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from xshapley.games.coalitions import Floats
from xshapley.games.covariance import Covariance, smooth_parts

# The priors are weak, and were chosen by the error that they give on FaIR and on the games in
# `KINDS` of benchmarks/games.py.
# The spread of the factors' log scales about their mean: for a stiff fit, then a supple one.
_STIFF_SPREAD, _SUPPLE_SPREAD = 0.4, 1.5
# The likelihood rewards n free scales too readily. To be chosen, the supple fit must lower the log
# of the leave-one-out error by this, and by n over the runs, as in Akaike's criterion.
_SUPPLE_PENALTY = 0.3
# The spread of that mean about log(1 / n), at which interactions fade with their order.
_MEAN_SCALE_SPREAD = 3.0
# From a factor with no effect to one with which nearby coalitions have next to nothing in common.
_LOG_SCALE_BOUNDS = (-16.0, 1.5)
# The log amplitudes of the additive, rough and even parts, each relative to the smooth odd part.
_AMPLITUDE_MEANS = np.array([0.0, -8.0, 0.0])
_AMPLITUDE_SPREADS = np.array([4.0, 5.0, 1.0])
_AMPLITUDE_STARTS = np.array([0.0, -6.0, 0.0])
_AMPLITUDE_BOUNDS = [(-12.0, 10.0), (-20.0, 6.0), (-6.0, 6.0)]
# Before any run: the additive and the rough part's amplitudes.
_FIRST_ADDITIVE, _FIRST_ROUGH = 0.5, 1e-3
# The least roughness of a response with two levels, such as the weighted vote, and the power at
# which that floor falls with more levels.
_TWO_LEVEL_ROUGHNESS, _LEVELS_POWER = 0.5, 6
# Responses that agree to so many decimals of the largest are the same.
_DECIMALS = 6
# The fit costs the cube of its runs, and gains little past this many.
_MOST_POINTS = 512
_OPTIMIZER_OPTIONS = {"maxiter": 60, "ftol": 1e-6}
# What the optimizer is told where the covariance cannot be factorized, so that it turns back.
_INFEASIBLE = 1e10
# The cells are condensed to so many principal components, and as many random sums of the rest.
_COMPONENTS = 12


def condense(responses: Floats) -> Floats:
    """A few columns with the same covariance between runs: exactly for its leading part."""
    if responses.shape[1] <= 2 * _COMPONENTS:
        return responses
    rng = np.random.default_rng(0)
    # A randomized range finder with one power iteration (Halko, Martinsson and Tropp 2011).
    basis = responses @ rng.standard_normal((responses.shape[1], _COMPONENTS))
    basis = np.linalg.qr(responses @ (responses.T @ np.linalg.qr(basis)[0]))[0]
    inside = basis.T @ responses
    leading = basis @ np.linalg.qr(inside.T)[1].T
    mix = rng.standard_normal((responses.shape[1], _COMPONENTS)) / np.sqrt(_COMPONENTS)
    return np.hstack([leading, responses @ mix - basis @ (inside @ mix)])


def _least_roughness(x: Floats, y: Floats) -> float:
    """A floor for a response with a few levels only, such as whether a threshold was crossed.

    A run of it tells about one bit, so a simple model may fit all the runs by chance.
    """
    runs, n = x.shape
    size = np.abs(y).max()
    basis = np.column_stack([np.ones(runs), x])
    nonadditive = y - basis @ np.linalg.lstsq(basis, y, rcond=None)[0]
    if np.abs(nonadditive).max() < 10.0**-_DECIMALS * size:
        return 0.0
    levels = len(np.unique(np.abs(y / size).round(_DECIMALS), axis=0))
    scarcity = min(1.0, n / runs)
    repetition = 1 - levels / runs
    return _TWO_LEVEL_ROUGHNESS * scarcity * repetition * min(1.0, 2 / levels) ** _LEVELS_POWER


class _Posterior:
    """Minus the log posterior of n log scales and then the log amplitudes, with its gradient.

    The overall amplitude is profiled out, and with `whole` the mean is too.
    """

    def __init__(self, x: Floats, y: Floats, whole: bool) -> None:
        self.x, self.y, self.whole = x, y, whole
        self.n = x.shape[1]
        self.overlap = x @ x.T / self.n
        self.floor = _least_roughness(x, y)
        self.parts = 3 if whole else 2
        self.dof = len(x) - 1 if whole else len(x)

    def covariance(self, theta: Floats) -> Covariance:
        scales = np.exp(theta[: self.n])
        additive, rough, *even = np.exp(theta[self.n :])
        odd_variance = -np.expm1(-2 * scales.sum()) / 2
        rough += self.floor * (1 + additive)
        return Covariance(
            scales, additive * odd_variance, rough * odd_variance, even[0] if even else None
        )

    def _precision(self, matrix: Floats) -> tuple[Floats, float]:
        """The inverse and half the log determinant; with the even part, for a free mean."""
        root, failed = lapack.dpotrf(matrix, lower=1)
        if failed:
            raise np.linalg.LinAlgError
        inverse = lapack.dpotri(root, lower=1)[0]
        inverse += np.tril(inverse, -1).T
        half_log_determinant = np.log(np.diag(root)).sum()
        if self.whole:
            column = inverse.sum(1)
            if column.sum() <= 0:
                raise np.linalg.LinAlgError
            inverse -= np.outer(column, column / column.sum())
            half_log_determinant += np.log(column.sum()) / 2
        return inverse, half_log_determinant

    def leave_one_out_error(self, theta: Floats) -> float:
        """The mean square error in predicting each run from the others."""
        precision = self._precision(self.covariance(theta).between(self.x, self.x))[0]
        return float(np.mean((precision @ self.y / np.diag(precision)[:, None]) ** 2))

    def _likelihood(self, theta: Floats) -> tuple[float, Floats]:
        """Rasmussen and Williams (2006), equations 5.8 and 5.9."""
        n, x = self.n, self.x
        scales = np.exp(theta[:n])
        additive, rough = np.exp(theta[n : n + 2])
        even_amplitude = np.exp(theta[-1]) if self.whole else 0.0
        odd, even = smooth_parts(scales, x, x)
        odd_variance = odd[0, 0]
        smooth = odd + even_amplitude * even if self.whole else odd
        derivative = even + even_amplitude * odd if self.whole else even
        rough_share = 1.0 if self.whole else 0.5
        matrix = smooth / odd_variance + additive * self.overlap
        matrix[np.diag_indices(len(x))] += rough_share * (rough + self.floor * (1 + additive))
        precision, half_log_determinant = self._precision(matrix)
        solved = precision @ self.y
        sum_of_squares = max(np.vdot(solved, self.y), 1e-300)
        value = self.dof / 2 * np.log(sum_of_squares) + half_log_determinant

        by_matrix = (precision - self.dof / sum_of_squares * solved @ solved.T) / 2
        by_exponent = (((by_matrix * derivative) @ x) * x).sum(0)
        by_variance = np.vdot(by_matrix, smooth) * even[0, 0] / odd_variance
        by_diagonal = rough_share * np.trace(by_matrix)
        by_amplitudes = [
            additive * (np.vdot(by_matrix, self.overlap) + self.floor * by_diagonal),
            rough * by_diagonal,
        ]
        if self.whole:
            by_amplitudes.append(even_amplitude * np.vdot(by_matrix, even) / odd_variance)
        return value, np.r_[scales * (by_exponent - by_variance) / odd_variance, by_amplitudes]

    def _prior(self, theta: Floats, spread: float) -> tuple[float, Floats]:
        log_scales, log_amplitudes = theta[: self.n], theta[self.n :]
        amplitude_spreads = _AMPLITUDE_SPREADS[: self.parts]
        z_scales = (log_scales - log_scales.mean()) / spread
        z_mean = (log_scales.mean() + np.log(self.n)) / _MEAN_SCALE_SPREAD
        z_amplitudes = (log_amplitudes - _AMPLITUDE_MEANS[: self.parts]) / amplitude_spreads
        value = (z_scales @ z_scales + z_mean**2 + z_amplitudes @ z_amplitudes) / 2
        by_log_scales = z_scales / spread + z_mean / _MEAN_SCALE_SPREAD / self.n
        return value, np.r_[by_log_scales, z_amplitudes / amplitude_spreads]

    def __call__(self, theta: Floats, spread: float) -> tuple[float, Floats]:
        try:
            likelihood, slope = self._likelihood(theta)
        except np.linalg.LinAlgError:
            return _INFEASIBLE, np.zeros_like(theta)
        prior, prior_slope = self._prior(theta, spread)
        return likelihood + prior, slope + prior_slope

    def mode(self, start: Floats, spread: float) -> Floats:
        bounds = [_LOG_SCALE_BOUNDS] * self.n + _AMPLITUDE_BOUNDS[: self.parts]
        return minimize(
            self, start, (spread,), "L-BFGS-B", jac=True, bounds=bounds, options=_OPTIMIZER_OPTIONS
        ).x


def prior(n: int, whole: bool) -> Covariance:
    """What is assumed before any run: interactions that fade with their order."""
    return Covariance(np.full(n, 1 / n), _FIRST_ADDITIVE, _FIRST_ROUGH, 1.0 if whole else None)


def fit(x: Floats, y: Floats, whole: bool) -> Covariance:
    """`y` is the response at `x`, or unless `whole` its odd part, with a column per cell."""
    runs, n = x.shape
    if runs < 3 or not y.size or not np.ptp(y, axis=0).any():
        return prior(n, whole)
    if runs > _MOST_POINTS:
        keep = np.random.default_rng(0).permutation(runs)[:_MOST_POINTS]
        x, y = x[keep], y[keep]
    posterior = _Posterior(x, y, whole)
    start = np.r_[np.full(n, -np.log(n)), _AMPLITUDE_STARTS[: posterior.parts]]
    stiff = posterior.mode(start, _STIFF_SPREAD)
    supple = posterior.mode(stiff, _SUPPLE_SPREAD)
    penalty = np.exp(_SUPPLE_PENALTY + n / len(x))
    if penalty * posterior.leave_one_out_error(supple) < posterior.leave_one_out_error(stiff):
        return posterior.covariance(supple)
    return posterior.covariance(stiff)
