"""Pass the noise of the coalitions' means through the weights, to errors with their dof."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import prod

import numpy as np

from xshapley.games import assumptions, inference, noise
from xshapley.games.coalitions import Bools, Design, Floats, Ints, label
from xshapley.games.errors import listing, warn
from xshapley.games.scaling import ScaledResidual, percent_per_unit
from xshapley.games.surrogate import Estimator
from xshapley.games.threads import one_thread

# Values in a tile: some float64 copies of it stay in the cache.
_TILE = 2**19
# However much of the residuals is thought to be noise, the rest is inflated at most fourfold.
_LEAST_MISFIT_SHARE = 0.25
# A baseline whose interval of this confidence holds zero gives no percentage.
_BASELINE_CONFIDENCE = 0.95

Answers = tuple[Floats, Floats, Floats]  # values, variances and degrees of freedom


def _times(weights: Floats, values: Floats) -> Floats:
    """`weights @ values`, the weights being (answers, runs), or (cells, answers, runs)."""
    return weights @ values if weights.ndim == 2 else np.einsum("car,rc->ac", weights, values)


def _noise(weights: Floats, means: noise.Means) -> tuple[Floats, Floats]:
    """The variance of weighted means, and Welch and Satterthwaite's degrees of freedom."""
    gaps = np.isnan(means.mean)
    variances = np.where(gaps, 0, means.variance)
    variance = _times(weights**2, variances)
    unit = np.where(variances.max(0) > 0, variances.max(0), 1)  # Squares must not underflow.
    with np.errstate(invalid="ignore", divide="ignore"):
        terms = np.where(gaps, 0, (variances / unit) ** 2 / means.dof)
        separate = _times(weights**4, terms) / (variance / unit) ** 2
        pooled = 1 / means.dof[-1]  # The first may be a control, which is outside the pool.
        dof = 1 / (np.where(means.pooled, pooled, separate) + 1 / means.shared_dof)
    return variance, np.where(variance == 0, np.inf, dof)


def _margin(variance: Floats, dof: Floats) -> Floats:
    return inference.half_width(np.sqrt(variance), dof, _BASELINE_CONFIDENCE)


@dataclass(frozen=True)
class Propagation(ABC):
    """From (runs, members, years, cells) to values, standard errors and degrees of freedom.

    `average` is the function of `noise` that suits the replicates. With `years_alone`, it leaves
    out the spread between the means of repeated runs.
    """

    name: str
    design: Design
    estimator: Estimator
    average: Callable[..., noise.Means]
    scaled_residual: ScaledResidual | None
    relative: bool
    years_alone: bool

    @property
    def answers(self) -> int:
        return len(self.estimator.weights) - (self.scaled_residual is not None)

    @one_thread()
    def __call__(self, runs: Floats) -> Floats:
        cells = runs.shape[-1]
        out = np.empty((3, self.answers, cells), runs.dtype)
        per_cell = prod(runs.shape[:-1])
        if self.scaled_residual or self.relative:
            per_cell = max(per_cell, self.estimator.weights.size)
        width = max(16, _TILE // per_cell)
        drift = assumptions.Drift(len(self._series(runs)), runs.shape[2], cells)
        for start in range(0, cells, width):
            span = slice(start, start + width)
            value, variance, dof = self._tile(runs[..., span], drift)
            unknown = np.isnan(value) | np.isnan(variance)
            out[0, :, span] = value
            out[1, :, span] = np.where(unknown, np.nan, np.sqrt(variance))
            out[2, :, span] = np.where(unknown, np.nan, dof)
        some_cells = runs[..., :: assumptions.stride_for(cells)]
        if runs.shape[2] > 1:
            self._warn_of_drift(self._series(runs)[drift.drifting()])
            self._warn_of_absent_years(some_cells)
            self._warn_of_slow_variability(some_cells)
        self._check_matching(some_cells)
        return out.reshape(-1, cells)

    @abstractmethod
    def _tile(self, runs: Floats, drift: assumptions.Drift) -> Answers: ...

    @abstractmethod
    def _series(self, runs: Floats) -> Floats:
        """The name of each series of years that may drift."""

    @abstractmethod
    def _check_matching(self, runs: Floats) -> None:
        """Warn if the replicates are matched and taken not to be, or the reverse."""

    def _misfit(self, residuals: Floats, their_noise: Floats) -> Floats:
        """The variance of the surrogate's own error. Its residuals hold the noise as well."""
        excess = np.maximum((residuals**2).sum(0) - their_noise, 0)
        share = max(1 - self.estimator.noise_share, _LEAST_MISFIT_SHARE)
        return np.outer(self.estimator.variance[: self.answers], excess / share)

    def _warn_of_absent_years(self, runs: Floats) -> None:
        present = np.asarray(~np.isnan(runs).all(3))
        shorter = np.any(present.any(2) & ~present.all(2), axis=1)
        if shorter.any():
            names = (label(self.design.names, row) for row in self.design.active[shorter])
            warn(
                f"{self.name} lacks some years in {listing(dict.fromkeys(names))}, so the answers "
                "that need those runs are missing. Keep the years that all runs have, or open "
                'the last of each, as with period=-30 and time="yearly".'
            )

    def _warn_of_slow_variability(self, runs: Floats) -> None:
        testable = self.years_alone and self.design.has_repeats
        if testable and assumptions.members_disagree(self.design, runs):
            warn(
                f"the members of {self.name} lie further apart than their years explain, so error "
                'bars from years alone are too narrow. Pass replicates=("member", "time").'
            )

    def _warn_of_drift(self, drifting: Floats) -> None:
        if drifting.size:
            warn(
                f"{self.name} is still drifting in {listing(dict.fromkeys(drifting))}: its years "
                "have a trend, so they are not replicates, and the error bars do not hold. Drop "
                'the spin-up with period=, or use replicates="member" if the trend is forced.'
            )


@dataclass(frozen=True)
class Independent(Propagation):
    """Each run has noise of its own.

    With `may_be_paired`, the user has not said so, and the replicates are tested for it. If
    repeated runs have names, `namesakes` are those that would pair, as (coalitions, members).
    """

    may_be_paired: bool = False
    namesakes: Ints | None = None

    def _tile(self, runs: Floats, drift: assumptions.Drift) -> Answers:
        means = self.average(self.design, runs if runs.shape[2] > 1 else runs[:, :, 0])
        if means.anomalies is not None:
            drift.add(means.anomalies)
        weights, residuals = self.estimator.weights, self.estimator.residuals
        gaps = np.isnan(means.mean)
        mean, variances = np.where(gaps, 0, means.mean), np.where(gaps, 0, means.variance)
        value = weights @ mean
        if gaps.any():
            value[(weights != 0).astype(float) @ gaps > 0] = np.nan
        misfit = self._misfit(residuals @ mean, (residuals**2).sum(0) @ variances)

        # What is not linear has the errors of its tangent: weights that differ from cell to cell.
        if self.scaled_residual:
            weights = self.scaled_residual.gradient(np.nan_to_num(value)) @ weights
            value = self.scaled_residual(value)
        if self.relative:
            all_off = np.eye(1, len(self.design))
            margin = _margin(*_noise(all_off, means))[0]
            scale = percent_per_unit(means.mean[0] + means.origin, value, margin)
            value, misfit = value * scale, misfit * scale**2
            weights = (weights - value.T[:, :, None] / 100 * all_off) * scale[:, None, None]
        return value, *inference.add_errors(*_noise(weights, means), misfit, self.estimator.dof)

    def _series(self, runs: Floats) -> Floats:
        names = [label(self.design.names, row) for row in self.design.active]
        return np.repeat(names, runs.shape[1])

    def _check_matching(self, runs: Floats) -> None:
        if not self.may_be_paired:
            return
        noisy = self.design.has_weather[self.design.coalition_of_run]
        if runs.shape[1] > 1:
            table = runs[noisy].mean(2, dtype=float)
        elif self.namesakes is not None:
            table = runs[self.namesakes, 0].mean(2, dtype=float)
        elif len(self.design) == len(runs):
            table = runs[noisy, 0]
        else:
            return
        if assumptions.are_matched(table):
            warn(
                f"the replicates of {self.name} are matched: one that is high in one run is high "
                "in all. That cancels in every difference, but is counted as noise, so the error "
                "bars are far too wide. Pass paired=True; or paired=False, to keep them."
            )


@dataclass(frozen=True)
class Paired(Propagation):
    """The replicates are matched across runs: attribute within each, then take the mean."""

    def _tile(self, runs: Floats, drift: assumptions.Drift) -> Answers:
        runs, origin = noise.centred(runs)
        # A replicate counts in all answers or in none, so that they still sum to the total.
        runs[:, np.isnan(runs).any(0)] = np.nan
        persistence = noise.persistence_of_differences(runs) if runs.shape[2] > 1 else None
        mean = partial(self._mean, persistence=persistence)
        within = self._within(self.estimator.weights, runs)
        if self.scaled_residual:
            within = self.scaled_residual(within)
        value, variance, dof = mean(within, drift=drift)
        misfit = np.zeros_like(variance)
        if len(self.estimator.residuals):
            residuals, their_noise, _ = mean(self._within(self.estimator.residuals, runs))
            misfit = self._misfit(residuals, their_noise.sum(0))

        if self.relative:
            all_off = self._within(np.eye(1, len(self.design)), runs) + origin
            baseline, *errors = self._mean(all_off)
            scale = percent_per_unit(baseline[0], value, _margin(*errors)[0])
            value, misfit = value * scale, misfit * scale**2
            # A ratio of means errs as the mean of what that ratio leaves in each replicate.
            _, variance, dof = mean((within - value[:, None, None] / 100 * all_off) * scale)
        return value, *inference.add_errors(variance, dof, misfit, self.estimator.dof)

    def _within(self, weights: Floats, runs: Floats) -> Floats:
        return np.tensordot(self.design.per_run(weights), runs, 1)

    def _mean(
        self,
        within: Floats,
        persistence: noise.Persistence | None = None,
        drift: assumptions.Drift | None = None,
    ) -> Answers:
        """From (answers, members, years, cells), each answer being a series of its own."""
        answers, members, years, cells = within.shape
        series = np.moveaxis(within, 0, 2).reshape(1, members, years, answers * cells)
        if persistence is not None:
            for_each = noise.Persistence(*(np.tile(part, answers) for part in persistence))
            means = self.average(noise.ALONE, series, for_each)
            # Adding up both uncertainties makes the intervals of short series hold over 98%.
            means = replace(means, dof=np.minimum(means.dof, means.shared_dof), shared_dof=np.inf)
        else:
            means = self.average(noise.ALONE, series if years > 1 else series[:, :, 0])
        if drift and means.anomalies is not None:
            drift.add(means.anomalies)
        value, (variance, dof) = means.mean + means.origin, _noise(np.ones((1, 1)), means)
        shape = (answers, cells)
        return value.reshape(shape), variance.reshape(shape), dof.reshape(shape)

    def _series(self, runs: Floats) -> Floats:
        return np.repeat("the differences between runs", runs.shape[1])

    def _check_matching(self, runs: Floats) -> None:
        present = np.asarray(~np.isnan(runs).all((2, 3)))
        if (lacking := unmatched(present)).any():
            names = (label(self.design.names, row) for row in self.design.active[lacking.any(1)])
            warn(
                f"{self.name} lacks replicates in {listing(names)} that other runs have. "
                "With paired=True, they are left out of every run."
            )


def unmatched(present: Bools) -> Bools:
    """Of (runs, members): where a run that holds any lacks a member that another run has."""
    return np.asarray(~present & present.any(0) & present.any(1, keepdims=True))
