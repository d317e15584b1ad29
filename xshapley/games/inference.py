"""From values and standard errors to decisions: Student's t, and the false discovery rate."""

from __future__ import annotations

import numpy as np
from scipy.special import stdtr, stdtrit

from xshapley.games.coalitions import Bools, Floats

_AS_GOOD_AS_NORMAL = 1e9


def p_values(value: Floats, stderr: Floats, dof: Floats) -> Floats:
    """Two-sided. A value of exactly zero, with no error, is no discovery."""
    with np.errstate(invalid="ignore", divide="ignore"):
        t = np.where(value == 0, 0, np.abs(value, dtype=float) / stderr)
    return np.asarray(2 * stdtr(np.minimum(dof, _AS_GOOD_AS_NORMAL), -t))


def half_width(stderr: Floats, dof: Floats, confidence: float) -> Floats:
    t = stdtrit(np.minimum(dof, _AS_GOOD_AS_NORMAL), (1 + confidence) / 2)
    return np.asarray(t * stderr, stderr.dtype)


def add_errors(
    variance: Floats, dof: Floats | float, other: Floats, other_dof: Floats | float
) -> tuple[Floats, Floats]:
    """The sum of two variances, and its degrees of freedom (Welch and Satterthwaite)."""
    whole = variance + other
    with np.errstate(invalid="ignore", divide="ignore"):
        combined = 1 / ((variance / whole) ** 2 / dof + (other / whole) ** 2 / other_dof)
    return whole, np.where(whole == 0, np.inf, combined)


def discoveries(p: Floats, level: float, axes: int) -> Bools:
    """Benjamini and Hochberg's rule over the last `axes` axes. Missing cells are no tests."""
    flat = p.reshape(*p.shape[: p.ndim - axes], -1)
    ranked = np.sort(flat, axis=-1)
    tests = (~np.isnan(flat)).sum(-1, keepdims=True).clip(1)
    passing = ranked <= level * np.arange(1, flat.shape[-1] + 1) / tests
    cut = np.where(passing, ranked, -1).max(-1, keepdims=True)
    return np.asarray(flat <= cut).reshape(p.shape)
