"""Signs that replicates are not what they were taken for: years that drift, members that match.

There is also the reverse of a match: members that differ by more than their years explain.
"""

from __future__ import annotations

import numpy as np
from scipy.special import fdtrc, stdtr

from xshapley.games.coalitions import Bools, Design, Floats
from xshapley.games.noise import autocorrelation, centred, member_scatter, of_years

# The tests look at about this many cells of a block, which is plenty for a majority.
_CELLS_TESTED = 256
# The chance that one call warns of steady or independent replicates is kept near these.
_FALSE_DRIFT = 2e-3
_FALSE_MATCH = 1e-3
# A cell has a trend at this level; and a run drifts if most cells have one, and more than a few.
_CELL_LEVEL = 0.01
_FEW_CELLS = 8
# A drift that flattens out leaves a bend, which must not pass for long memory.
_MOST_CORRELATION = 0.7
_LEAST_DOF = 5
# With this share of the variance common to all runs, unpaired errors are twice too wide.
_PLAINLY_MATCHED = 0.75
# Members plainly differ if they show twice the variance that years explain, beyond chance, in a
# tenth of the cells: slow variability is often confined to the oceans.
_PLAINLY_MORE_VARIANCE = 2
_FALSE_DISAGREEMENT = 1e-3
_SOME_CELLS = 0.1


def stride_for(cells: int) -> int:
    """The step between the cells that are tested."""
    return max(1, cells // _CELLS_TESTED)


def _trend_p(anomalies: Floats) -> Floats:
    """For (series, years, cells), the chance of so steep a trend in stationary noise."""
    years = anomalies.shape[1]
    time = np.arange(years) - (years - 1) / 2
    time /= np.linalg.norm(time)
    slope = np.einsum("t,rtc->rc", time, anomalies)
    rest = anomalies - slope[:, None] * time[:, None]
    rho = autocorrelation(rest, fitted=2).clip(0, _MOST_CORRELATION)
    dof = np.maximum((years - 2) * (1 - rho) / (1 + rho), min(years - 2, _LEAST_DOF))
    slope_error = np.sqrt((rest**2).sum(1) / dof + np.finfo(float).tiny)
    return np.asarray(2 * stdtr(dof, -np.abs(slope) / slope_error))


class Drift:
    """Gathers, tile by tile, the evidence that series have a trend: overall, or in most cells."""

    def __init__(self, series: int, years: int, cells: int) -> None:
        self._overall = np.zeros((series, years))
        self._trending = np.zeros(series)
        self._tested = 0
        self._stride = stride_for(cells)

    def add(self, anomalies: Floats) -> None:
        anomalies = anomalies.reshape(*self._overall.shape, -1)
        spread = np.sqrt((anomalies**2).mean((0, 1)))
        standardised = anomalies[..., spread > 0] / spread[spread > 0]
        self._overall += standardised.sum(2)
        few = standardised[..., :: self._stride]
        self._trending += (_trend_p(few) < _CELL_LEVEL).sum(1)
        self._tested += few.shape[2]

    def drifting(self) -> Bools:
        overall = _trend_p(self._overall[..., None])[:, 0] < _FALSE_DRIFT / len(self._overall)
        return np.asarray(overall | (self._trending > max(_FEW_CELLS, self._tested / 2)))


def are_matched(table: Floats) -> bool:
    """Whether, in most cells of (runs, replicates, cells), a replicate is off alike in every run.

    This is the F test of a two-way analysis of variance, and the intraclass correlation.
    """
    runs, replicates, _ = table.shape
    if runs < 2 or replicates < 2 or not table.size:
        return False
    values, _ = centred(table)
    values = values[:, ~np.isnan(values).all(2).any(0)]  # Replicates that no run lacks.
    if (replicates := values.shape[1]) < 2:
        return False
    values -= values.mean(1, keepdims=True)
    offsets = values.mean(0)
    offset_dof, rest_dof = replicates - 1, (replicates - 1) * (runs - 1)
    between = runs * (offsets**2).sum(0) / offset_dof
    rest = ((values - offsets) ** 2).sum((0, 1)) / rest_dof
    varying = between + rest > 0
    between, rest = between[varying], rest[varying]
    correlation = (between - rest) / (between + (runs - 1) * rest)
    with np.errstate(divide="ignore"):
        p = fdtrc(offset_dof, rest_dof, between / rest)
    plain = (correlation > _PLAINLY_MATCHED) & (p < _FALSE_MATCH)
    return bool(plain.sum() > len(plain) / 2)


def members_disagree(design: Design, runs: Floats) -> bool:
    """Whether (runs, members, years, cells) vary more slowly than their years can show.

    This is the F test of a one-way analysis of variance, with the years' autocorrelation.
    """
    means = of_years(design, runs, baseline_years=design.baseline_years)
    count, found, explained = member_scatter(design, runs, means)
    repeated = design.has_weather & (design.counts > 1)
    found, explained = found[repeated].sum(0), explained[repeated].sum(0)
    member_dof = (count[repeated] - 1).sum(0)
    year_dof = 1 / (1 / means.dof[repeated].sum(0) + 1 / means.shared_dof)
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = found / explained
    by_chance = fdtrc(member_dof, year_dof, ratio)
    plain = (ratio > _PLAINLY_MORE_VARIANCE) & (by_chance < _FALSE_DISAGREEMENT)
    return bool(plain.sum() > _SOME_CELLS * (found > 0).sum())
