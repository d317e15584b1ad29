"""Internal variability: each coalition's mean over its replicates, and that mean's variance."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xshapley.games.coalitions import Bools, Design, Floats
from xshapley.games.contraction import mask_fill

# Nearer to 1, a few decades hold less than one independent year.
_MOST_CORRELATION = 0.9
# One series by itself, as a difference between matched runs is.
ALONE = Design(["series"], np.ones((1, 1), bool))


@dataclass(frozen=True)
class Means:
    """Per coalition and cell: the mean less `origin`, its variance, and that variance's dof.

    In the cells that are `pooled`, the coalitions share one estimate of the variance. If they
    share a part of it in any case, that part is known with `shared_dof` degrees of freedom.
    """

    origin: Floats
    mean: Floats
    variance: Floats
    dof: Floats
    pooled: Bools
    shared_dof: Floats | float = np.inf
    anomalies: Floats | None = None  # of years: (runs, members, years, cells)


class Persistence(NamedTuple):
    """Each cell's autocorrelation, and the degrees of freedom that its own error amounts to."""

    rho: Floats
    dof: Floats


def centred(runs: Floats) -> tuple[Floats, Floats]:
    """In float64, less an origin of each cell's own, so that a constant cell is exactly zero."""
    runs = mask_fill(runs).astype(float)
    runs[np.isinf(runs)] = np.nan
    origin = np.fmax.reduce(runs, axis=tuple(range(runs.ndim - 1)))
    runs -= origin
    return runs, origin


def _count(design: Design, present: Bools) -> Floats:
    """From (runs, members, cells), each coalition's members; NaN if one of its runs has none."""
    return design.sum_members(np.where(present.any(1), present.sum(1), np.nan))


def _scatter(design: Design, values: Floats) -> tuple[Floats, Floats, Floats]:
    """From (runs, members, cells): each coalition's count, mean and sum of squared deviations."""
    present = ~np.isnan(values)
    count = _count(design, present)
    mean = design.sum_members(np.where(present, values, 0).sum(1)) / count
    deviation = np.where(present, values - mean[design.coalition_of_run, None], 0)
    return count, mean, design.sum_members((deviation**2).sum(1))


def of_members(design: Design, runs: Floats) -> Means:
    """From (runs, members, cells). NaN along `members` is padding; a run with none is missing."""
    runs, origin = centred(runs)
    count, mean, squares = _scatter(design, runs)
    alike = design.has_weather
    pooled = (count[alike] == 1).any(0)
    in_pool = pooled & alike[:, None]
    squares = np.where(in_pool, np.nansum(squares[alike], 0), squares)
    dof = np.where(in_pool, np.nansum(count[alike] - 1, 0), np.maximum(count - 1, 1))
    with np.errstate(invalid="ignore", divide="ignore"):
        variance = squares / dof / count
    return Means(origin, mean, variance, dof, pooled)


def autocorrelation(series: Floats, fitted: int) -> Floats:
    """Of (series, years, cells) at lag one, less the bias from fitting so many terms to each."""
    steps = series.shape[1]
    power = np.nansum(series**2, (0, 1))
    raw = np.nansum(series[:, 1:] * series[:, :-1], (0, 1)) / np.where(power > 0, power, 1)
    # Marriott and Pope (1954): with the mean removed, the bias is -(1 + 4 rho) / steps.
    return np.asarray(raw + (fitted + 4 * (raw + fitted / steps)) / steps)


def _independent_years(rho: Floats, years: int) -> Floats:
    """How many independent years would give as good a mean as these of an autoregression."""
    lag = np.arange(1, years)[:, None]
    return np.asarray(years / (1 + 2 * ((1 - lag / years) * rho**lag).sum(0)))


def _anomalies(design: Design, runs: Floats) -> tuple[Floats, Floats, Floats]:
    """From centred (runs, members, years, cells), which become the noise about their means: each
    coalition's members and mean, and that noise. A member with no year is padding, and zero.
    """
    padding = np.asarray(np.isnan(runs).all(2, keepdims=True))
    members = _count(design, ~padding[:, :, 0])
    np.copyto(runs, 0, where=padding)
    shared = design.sum_members(runs.sum(1)) / members[:, None]
    if (members > 1).any():
        # What the members of a coalition share from year to year is forced, not noise.
        forced = np.where(members[:, None] == 1, 0, shared)
        runs -= forced[design.coalition_of_run, None]
        np.copyto(runs, 0, where=padding)
    runs -= runs.mean(2, keepdims=True)
    return members, shared.mean(1), runs


def _persistence(anomalies: Floats, series: Floats) -> Persistence:
    """From (..., years, cells), among which so many `series` are independent."""
    years, cells = anomalies.shape[-2:]
    rho = autocorrelation(anomalies.reshape(-1, years, cells), fitted=1)
    rho = rho.clip(0, _MOST_CORRELATION)
    # The variance of rho is (1 - rho^2) / steps, and d log(variance) / d rho is 2 / (1 - rho^2).
    # A relative variance of v is that of 2 / v degrees of freedom.
    return Persistence(rho, series * years * (1 - rho**2) / 2)


def persistence_of_differences(runs: Floats) -> Persistence:
    """Of what is left of (runs, members, years, cells) without all that the runs share."""
    differences = runs - runs.mean(0)
    left = [_anomalies(ALONE, run[None]) for run in differences]
    members = left[0][0][0]
    series = (len(runs) - 1) * np.maximum(members - 1, 1)
    return _persistence(np.stack([anomalies for _, _, anomalies in left]), series)


def of_years(
    design: Design, runs: Floats, persistence: Persistence | None = None, baseline_years: int = 0
) -> Means:
    """From (runs, years, cells) or (runs, members, years, cells): an autoregression in each cell.

    Its `persistence` is estimated from all these runs together, unless it is given. If the mean of
    `baseline_years` other years was subtracted from each run, that mean's error is added: being
    the same in every year, it does not show in their spread.
    """
    runs, origin = centred(runs if runs.ndim == 4 else runs[:, None])
    members, mean, anomalies = _anomalies(design, runs)
    series = np.maximum(members - 1, 1)
    if persistence is None:
        persistence = _persistence(anomalies, np.nansum(series[design.has_weather], 0))
    independent = _independent_years(persistence.rho, years=runs.shape[2])
    scatter = design.sum_members((anomalies**2).mean(2).sum(1)) / series
    variance = scatter / (independent - 1) / members
    if baseline_years:
        variance *= 1 + independent / _independent_years(persistence.rho, baseline_years)
    dof = series * np.maximum(independent - 1, 1)
    pooled = np.zeros(len(origin), bool)
    return Means(origin, mean, variance, dof, pooled, persistence.dof, anomalies)


class MemberScatter(NamedTuple):
    """Sums of squares of the members' means: as found, and as their years would explain.

    Both are (coalitions, cells), as is the number of `members`.
    """

    members: Floats
    found: Floats
    explained: Floats


def member_scatter(design: Design, runs: Floats, means: Means) -> MemberScatter:
    """From (runs, members, years, cells), and what `of_years` makes of them."""
    count, _, squares = _scatter(design, centred(runs)[0].mean(2))
    return MemberScatter(count, squares, (count - 1) * count * means.variance)


def of_members_and_years(
    design: Design, runs: Floats, persistence: Persistence | None = None, baseline_years: int = 0
) -> Means:
    """As `of_years`; but where the members' means lie further apart than their years explain,
    as slow variability makes them, the excess is noise too.
    """
    means = of_years(design, runs, persistence, baseline_years)
    count, found, explained = member_scatter(design, runs, means)
    alike = design.has_weather
    member_dof = np.nansum(count[alike] - 1, 0)
    excess = np.nansum((found - explained)[alike], 0).clip(0) / np.maximum(member_dof, 1)
    of_long_means = found / np.maximum(count - 1, 1)
    variance = means.variance + np.where(alike[:, None], excess, of_long_means) / count
    shared_dof = np.where(excess > 0, member_dof, means.shared_dof)
    return replace(means, variance=variance, shared_dof=shared_dof)
