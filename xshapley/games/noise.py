"""Internal variability: each coalition's mean and its variance, passed through the weights."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from xshapley.games.coalitions import Design, Floats, label
from xshapley.games.contraction import mask_fill
from xshapley.games.errors import listing, warn
from xshapley.games.surrogate import Estimator
from xshapley.games.threads import one_thread

_TILE = 2**19
_MOST_CORRELATION = 0.9


@dataclass(frozen=True)
class Means:
    """Per coalition and cell: the mean, its variance, and that variance's degrees of freedom.

    In the cells that are `pooled`, all coalitions share one estimate of the variance. `doubt` is
    the relative variance of a factor that they share in any case.
    """

    mean: Floats
    variance: Floats
    dof: Floats
    pooled: Floats
    anomalies: Floats | None = None
    doubt: Floats | float = 0.0


def _by_coalition(design: Design, values: Floats) -> Floats:
    order = np.argsort(design.coalition_of_run, kind="stable")
    return np.add.reduceat(values[order], np.cumsum(design.counts) - design.counts)


def _centred(runs: Floats) -> Floats:
    """In float64, less a value of each cell's own, so that a constant cell is exactly zero."""
    runs = mask_fill(runs).astype(float)
    runs[np.isinf(runs)] = np.nan
    return runs - np.fmax.reduce(runs, axis=(0, 1))


def of_members(design: Design, runs: Floats) -> Means:
    """From (runs, members, cells). NaN along `members` is padding; a run with none is missing."""
    runs = _centred(runs)
    present = ~np.isnan(runs)
    count = _by_coalition(design, np.where(present.any(1), present.sum(1), np.nan))
    mean = _by_coalition(design, np.where(present, runs, 0).sum(1)) / count
    deviation = np.where(present, runs - mean[design.coalition_of_run, None], 0)
    squares = _by_coalition(design, (deviation**2).sum(1))
    pooled = (count == 1).any(0)
    dof = np.where(pooled, np.nansum(count - 1, 0), count - 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        return Means(
            mean, np.where(pooled, np.nansum(squares, 0), squares) / dof / count, dof, pooled
        )


def _autocorrelation(series: Floats, axes: tuple[int, ...], fitted: int) -> Floats:
    """At lag one along axis 1, less the bias from having fitted so many terms to each series."""
    steps = series.shape[1]
    power = np.nansum(series**2, axes)
    raw = np.nansum(series[:, 1:] * series[:, :-1], axes) / np.where(power > 0, power, 1)
    # Marriott and Pope (1954): with the mean removed, the bias is -(1 + 4 rho) / steps.
    return np.asarray(raw + (fitted + 4 * (raw + fitted / steps)) / steps)


def of_years(design: Design, runs: Floats) -> Means:
    """From (runs, years, cells), the years being a first-order autoregression in each cell."""
    runs, years = _centred(runs), runs.shape[1]
    members = design.counts[:, None]
    shared = _by_coalition(design, runs) / members[..., None]
    # What the members of a coalition share from year to year is forced, not noise.
    alone = (design.counts == 1)[design.coalition_of_run, None, None]
    anomalies = runs - np.where(alone, 0, shared[design.coalition_of_run])
    anomalies -= anomalies.mean(1, keepdims=True)
    rho = _autocorrelation(anomalies, (0, 1), 1).clip(0, _MOST_CORRELATION)
    lag = np.arange(1, years)[:, None]
    effective = years / (1 + 2 * ((1 - lag / years) * rho**lag).sum(0))
    series = np.maximum(members - 1, 1)
    scatter = _by_coalition(design, (anomalies**2).mean(1)) / series
    variance = scatter / (effective - 1) / members
    dof = series * np.maximum(effective - 1, 1)
    # The variance of rho, (1 - rho^2) / steps, times the square of d log(variance) / d rho.
    doubt = 4 / (1 - rho**2) / (series.sum() * years)
    return Means(shared.mean(1), variance, dof, np.zeros(runs.shape[2], bool), anomalies, doubt)


def _trend_p(anomalies: Floats) -> Floats:
    """For (runs, years, cells), the chance of so steep a trend in stationary noise."""
    years = anomalies.shape[1]
    time = np.arange(years) - (years - 1) / 2
    time /= np.linalg.norm(time)
    slope = np.einsum("t,rtc->rc", time, anomalies)
    rest = anomalies - slope[:, None] * time[:, None]
    # A drift that flattens out leaves a bend, which must not pass for long memory.
    rho = _autocorrelation(rest, (0, 1), 2).clip(0, 0.7)
    effective = np.maximum((years - 2) * (1 - rho) / (1 + rho), min(years - 2, 5))
    t = np.abs(slope) / np.sqrt((rest**2).sum(1) / effective + 1e-300)
    return np.asarray(2 * stdtr(effective, -t))


@dataclass(frozen=True)
class Propagation:
    """From (runs, replicates, cells) to values, standard errors and their degrees of freedom."""

    name: str
    design: Design
    estimator: Estimator
    serial: bool

    def means(self, runs: Floats) -> Means:
        return (of_years if self.serial else of_members)(self.design, runs)

    @one_thread()
    def __call__(self, runs: Floats) -> Floats:
        out = np.empty((3 * len(self.estimator.weights), runs.shape[2]), runs.dtype)
        common = np.zeros(runs.shape[:2])
        trending, cells = np.zeros(len(runs)), 0
        width = max(16, _TILE // (runs.shape[0] * runs.shape[1]))
        for start in range(0, runs.shape[2], width):
            means = self.means(runs[..., start : start + width])
            out[:, start : start + width] = self._answers(means)
            if means.anomalies is not None:
                spread = np.sqrt((means.anomalies**2).mean((0, 1)))
                anomalies = means.anomalies[..., spread > 0] / spread[spread > 0]
                common += anomalies.sum(2)
                few = anomalies[..., :: max(1, runs.shape[2] // 256)]
                trending += (_trend_p(few) < 0.01).sum(1)
                cells += few.shape[2]
        if cells:
            drifting = _trend_p(common[..., None])[:, 0] < 2e-3 / len(runs)
            self._warn_of_drift(drifting | (trending > max(8, cells / 2)))
        return out

    def _warn_of_drift(self, drifting: Floats) -> None:
        if drifting.any():
            runs = (label(self.design.names, row) for row in self.design.active[drifting])
            warn(
                f"{self.name} is still drifting in {listing(runs)}: its years have a trend, so "
                "they are not replicates, and the error bars do not hold. Drop the spin-up with "
                '.isel(), or use replicates="member" if the trend is forced.'
            )

    def _answers(self, means: Means) -> Floats:
        weights, residuals = self.estimator.weights, self.estimator.residuals
        gaps = np.isnan(means.mean)
        mean, variance = np.where(gaps, 0, means.mean), np.where(gaps, 0, means.variance)
        noise = weights**2 @ variance
        # The residuals hold the noise as well as the surrogate's own error.
        misfit = ((residuals @ mean) ** 2).sum(0) - (residuals**2).sum(0) @ variance
        amplitude = np.maximum(misfit, 0) / max(1 - self.estimator.noise_share, 0.25)
        whole = noise + np.outer(self.estimator.variance, amplitude)
        with np.errstate(invalid="ignore", divide="ignore"):
            # Welch and Satterthwaite's degrees of freedom, in units that cannot overflow.
            unit = np.where(variance.max(0) > 0, variance.max(0), 1)
            terms = np.where(gaps, 0, (variance / unit) ** 2 / means.dof)
            separate = weights**4 @ terms
            shared = (noise / unit) ** 2 / np.fmax.reduce(means.dof, axis=0)
            common = (noise / unit) ** 2 * means.doubt / 2
            dof = (whole / unit) ** 2 / (np.where(means.pooled, shared, separate) + common)
        answers = np.stack([weights @ mean, np.sqrt(whole), np.where(whole == 0, np.inf, dof)])
        if gaps.any():
            answers[:, (weights != 0).astype(float) @ gaps > 0] = np.nan
        return answers.reshape(-1, answers.shape[2])
