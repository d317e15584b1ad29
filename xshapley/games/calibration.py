"""From posterior variances to error bars that hold, and from leave-one-out errors to a blend.

The constants were fitted to FaIR and to `CALIBRATION` in benchmarks/games.py and states.py.
benchmarks/error_bars.py measures them there, and on games that had no part in it.
"""

from __future__ import annotations

from math import comb

import numpy as np

from xshapley.games.coalitions import Design, Floats, Ints

# The covariance is fitted to the same runs that test it, and then taken for certain, so the true
# errors are larger than the posterior's. This brings 95% intervals to 97% on average, which
# leaves room for the roughest games.
WIDENING = 1.8
# The same for the emulator of states, whose draws are also only known at a sample of coalitions.
EMULATOR_WIDENING = 1.4
# Two estimates are blended by this power of their inverse mean square errors. They tend to err
# alike, so the better deserves more than plain inverse variance would give it.
_BLEND_POWER = 2
# A share in the blend that is smaller than this is dropped.
_NEGLIGIBLE_SHARE = 0.02
# The fitted scales are uncertain, so this share of each answer's variance is that of its peers.
_POOLED_SHARE = 0.5
# All the runs together count as much as this many of those that resemble the runs not made.
_BACKGROUND_RUNS = 0.5
# Each factor more between their sizes leaves this share of what a run says about a coalition.
# Residuals grow steeply toward all-off and all-on, so only the nearest sizes are alike.
_NEARNESS = 0.1
# Main effects below this share of the largest response are rounding errors.
_ROUNDING = 1e-9
# A run that is predicted from the others gathers their rounding: up to this many last digits.
_ROUNDING_STEPS = 16


def _unknown_shares(design: Design) -> Floats:
    """For each size of coalition, the share that was not run."""
    made = np.bincount(design.coalitions.sum(1), minlength=design.n + 1).tolist()
    return np.array([1 - count / comb(design.n, size) for size, count in enumerate(made)])


def shares_by_size(design: Design, tested: Ints) -> Floats:
    """How much each tested coalition's leave-one-out error says about those that were not run.

    Every size of coalition weighs the same in a Shapley value. What is unknown of each is spoken
    for by the tested coalitions that are nearest in size.
    """
    distance = np.abs(np.arange(design.n + 1)[:, None] - design.coalitions[tested].sum(1))
    nearness = _NEARNESS ** (distance - distance.min(1, keepdims=True))
    weights = _unknown_shares(design) @ (nearness / nearness.sum(1, keepdims=True))
    return weights / weights.sum()


def shares(design: Design, tested: Ints, influence: Floats) -> Floats:
    """How much each tested coalition's leave-one-out error says about the answers' error.

    That error comes from the coalitions that were not run. A response often bends most near
    all-off and all-on, where every coalition is known, so a run counts by the share of its size
    that is still unknown, and by its `influence` on the answers.
    """
    unknown = _unknown_shares(design)[design.coalitions[tested].sum(1)]
    weights = unknown * influence
    if weights.any():
        weights *= unknown.sum() / weights.sum()
    weights += _BACKGROUND_RUNS / len(tested)
    return weights / weights.sum()


def evened(variance: Floats, order: Ints) -> Floats:
    """Each answer's variance, drawn toward the mean of those with as many factors."""
    typical = np.empty_like(variance)
    for size in np.unique(order):
        typical[order == size] = variance[order == size].mean(0)
    return (1 - _POOLED_SHARE) * variance + _POOLED_SHARE * typical


def unevenness(basis: Floats, x: Floats, y: Floats) -> float:
    """1 if the factors are of one size on their own, and n if one factor is everything.

    With one run beyond an additive model, nothing says who owns the interaction. Equal shares and
    shares by size are then both plausible, and this is how far their variances can differ.
    """
    farthest = (x @ x.sum(0)).argmin()
    others = np.arange(len(x)) != farthest
    effects = np.linalg.lstsq(basis[others], y[others], rcond=None)[0][-x.shape[1] :]
    size = np.linalg.norm(effects, axis=1)
    if size.max() <= _ROUNDING * np.abs(y).max(initial=0):
        return 1.0
    return float(np.mean(size**2) / np.mean(size) ** 2)


def capped(variance: Floats, residuals: Floats, values: Floats) -> Floats:
    """With errors no larger, over all factors and cells, than the values themselves.

    Where a response saturates, the one interaction that is seen dwarfs the values, and yet they
    are known about as well as elsewhere.
    """
    errors, size = variance.sum() * np.square(residuals).sum(), np.square(values).sum()
    return variance * size / errors if 0 < size < errors else variance


def rounding_error(values: Floats) -> float:
    """The square error that rounding alone gives a run of `values` (runs, ...), over its cells."""
    precision = np.finfo(np.result_type(values.dtype, np.float32)).eps
    largest = np.abs([values.min(0), values.max(0)], dtype=float).max(0)
    return float(np.nansum((_ROUNDING_STEPS * precision * largest) ** 2))


def share_of_emulation(direct_error: float, emulated_error: float, rounding: float) -> float:
    """The weight, from 0 to 1, of the estimate through the state, by mean square errors.

    Where neither errs beyond `rounding`, the real runs do not show the statistic's bend, but the
    state may.
    """
    if emulated_error <= max(_NEGLIGIBLE_SHARE * direct_error, rounding):
        return 1.0
    odds = float(direct_error / emulated_error) ** _BLEND_POWER
    share = odds / (1 + odds)
    return share if _NEGLIGIBLE_SHARE < share < 1 - _NEGLIGIBLE_SHARE else float(round(share))


def blend_error(share: float, gap: Floats) -> Floats:
    """The least error of a blend of two estimates, `gap` apart, if `share` is one's chance to hold.

    Both may predict the real runs well and yet disagree, about a bend that none of them reaches.
    """
    return np.sqrt(share * (1 - share)) * np.abs(gap)
