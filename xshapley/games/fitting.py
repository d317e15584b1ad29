"""Fit the surrogate's covariance to the runs, by marginal likelihood with weak priors."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from xshapley.games.coalitions import Floats
from xshapley.games.covariance import Covariance, smooth_parts

# How far the factors' log scales may stray from each other: a stiff fit, then a supple one.
_SPREADS = (0.4, 1.5)
# The fit costs the cube of its runs, and gains little past this many.
_MOST_POINTS = 512
# Prior mean, prior spread and bounds of the log amplitudes: additive, rough and even, each
# relative to the smooth odd part.
_AMPLITUDES = np.array([[0.0, 4.0, -12, 10], [-8.0, 5.0, -20, 6], [0.0, 1.0, -6, 6]])
_COMPONENTS = 12


def condense(responses: Floats) -> Floats:
    """A few columns with the same covariance between runs: exactly for its leading part."""
    if responses.shape[1] <= 2 * _COMPONENTS:
        return responses
    rng = np.random.default_rng(0)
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
    if np.abs(y - basis @ np.linalg.lstsq(basis, y, rcond=None)[0]).max() < 1e-6 * size:
        return 0.0
    levels = len(np.unique(np.abs(y / size).round(6), axis=0))
    return 0.5 * min(1.0, n / runs) * (1 - levels / runs) * min(1.0, 2 / levels) ** 6


class _Likelihood:
    """Of n log scales and then the log amplitudes, with the overall amplitude profiled out."""

    def __init__(self, x: Floats, y: Floats, whole: bool) -> None:
        self.x, self.y, self.whole = x, y, whole
        self.n = x.shape[1]
        self.overlap = x @ x.T / self.n
        self.floor = _least_roughness(x, y)
        self.amplitudes = _AMPLITUDES[: 2 + whole]
        self.freedom = len(x) - whole

    def covariance(self, theta: Floats) -> Covariance:
        scales = np.exp(theta[: self.n])
        additive, rough, *even = np.exp(theta[self.n :])
        unit = -np.expm1(-2 * scales.sum()) / 2
        rough += self.floor * (1 + additive)
        return Covariance(scales, additive * unit, rough * unit, even[0] if even else None)

    def precision(self, matrix: Floats) -> tuple[Floats, float]:
        """The inverse and half the log determinant; with the even part, for a free mean."""
        root, failed = lapack.dpotrf(matrix, lower=1)
        if failed:
            raise np.linalg.LinAlgError
        inverse = lapack.dpotri(root, lower=1)[0]
        inverse += np.tril(inverse, -1).T
        volume = np.log(np.diag(root)).sum()
        if self.whole:
            column = inverse.sum(1)
            if column.sum() <= 0:
                raise np.linalg.LinAlgError
            inverse -= np.outer(column, column / column.sum())
            volume += np.log(column.sum()) / 2
        return inverse, volume

    def misfit(self, theta: Floats) -> float:
        """The mean square error in predicting each run from the others."""
        inverse = self.precision(self.covariance(theta).between(self.x, self.x))[0]
        return float(np.mean((inverse @ self.y / np.diag(inverse)[:, None]) ** 2))

    def __call__(self, theta: Floats, spread: float) -> tuple[float, Floats]:
        n, x = self.n, self.x
        scales = np.exp(theta[:n])
        additive, rough, *ratio = np.exp(theta[n:])
        odd, even = smooth_parts(scales, x, x)
        unit = odd[0, 0]
        smooth, slope = (odd + ratio[0] * even, even + ratio[0] * odd) if ratio else (odd, even)
        share = 1.0 if self.whole else 0.5
        matrix = smooth / unit + additive * self.overlap
        matrix[np.diag_indices(len(x))] += share * (rough + self.floor * (1 + additive))
        try:
            inverse, volume = self.precision(matrix)
        except np.linalg.LinAlgError:
            return 1e10, np.zeros_like(theta)
        solved = inverse @ self.y
        energy = max(np.vdot(solved, self.y), 1e-300)
        value = self.freedom / 2 * np.log(energy) + volume
        pull = (inverse - self.freedom / energy * solved @ solved.T) / 2
        by_scale = (((pull * slope) @ x) * x).sum(0) - np.vdot(pull, smooth) * even[0, 0] / unit
        by_diagonal = share * np.trace(pull)
        gradient = np.r_[
            scales * by_scale / unit,
            additive * (np.vdot(pull, self.overlap) + self.floor * by_diagonal),
            rough * by_diagonal,
            [r * np.vdot(pull, even) / unit for r in ratio],
        ]
        centre = theta[:n].mean()
        apart, off_centre = (theta[:n] - centre) / spread, (centre + np.log(n)) / 3
        off = (theta[n:] - self.amplitudes[:, 0]) / self.amplitudes[:, 1]
        gradient += np.r_[apart / spread + off_centre / 3 / n, off / self.amplitudes[:, 1]]
        return value + (apart @ apart + off_centre**2 + off @ off) / 2, gradient


def prior(n: int, whole: bool) -> Covariance:
    """What is assumed before any run: interactions that fade with their order."""
    return Covariance(np.full(n, 1 / n), 0.5, 1e-3, 1.0 if whole else None)


def fit(x: Floats, y: Floats, whole: bool) -> Covariance:
    """`y` is the response at `x`, or unless `whole` its odd part, with a column per cell."""
    runs, n = x.shape
    if runs < 3 or not y.size or not np.ptp(y, axis=0).any():
        return prior(n, whole)
    if runs > _MOST_POINTS:
        keep = np.random.default_rng(0).permutation(runs)[:_MOST_POINTS]
        x, y = x[keep], y[keep]
    likelihood = _Likelihood(x, y, whole)
    theta = np.r_[np.full(n, -np.log(n)), [0.0, -6.0, 0.0][: 2 + whole]]
    bounds = [(-16.0, 1.5)] * n + [tuple(row) for row in likelihood.amplitudes[:, 2:]]
    options = {"maxiter": 60, "ftol": 1e-6}
    fits = []
    for rank, spread in enumerate(_SPREADS):
        theta = minimize(
            likelihood, theta, (spread,), "L-BFGS-B", jac=True, bounds=bounds, options=options
        ).x
        # The likelihood rewards n free scales too readily: they must also predict clearly better.
        fits.append((likelihood.misfit(theta) * np.exp(rank * (0.3 + n / len(x))), theta))
    return likelihood.covariance(min(fits, key=lambda fit: fit[0])[1])
