"""What emulated runs show a direct estimate of their statistic to miss, and the error left.

With S the statistic of the real runs, G that of emulated ones, and D the direct estimator, an
answer is D(S) + share * (G's own answer - D(G)). S and G agree on the real runs, unless those have
members: then G is of the members' mean state, and D(S - G) makes up for what averaging lost.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from xshapley.experiment import sketching
from xshapley.experiment.emulated import EmulatedRuns
from xshapley.experiment.statistic import RunStatistic, Values
from xshapley.games import calibration, completion
from xshapley.games.coalitions import Bools, Floats
from xshapley.games.completion import Completion
from xshapley.games.covariance import Targets
from xshapley.games.emulator import Emulator
from xshapley.games.surrogate import CrossValidation, Estimator

# So many sums stand in for the residuals of the surrogate on a sample of emulated runs.
_RESIDUAL_ROWS = 48


@dataclass(frozen=True)
class Correction:
    """The `shift` of the direct estimate, and the result's error: (answers, cells)."""

    shift: Floats
    stderr: Floats
    dof: float


class Corrector:
    """All statistics here are (runs, cells), averaged over the dimensions of `replicates`."""

    def __init__(
        self, statistic: RunStatistic, runs: EmulatedRuns, replicates: Sequence[Hashable]
    ) -> None:
        self._design, self._runs = statistic.design, runs
        self._axes = {
            name: tuple(axis for axis, dim in enumerate(dims) if dim in replicates)
            for name, dims in statistic.dims.items()
        }
        self._emulator = Emulator(self._design, runs.sketch())
        each = np.eye(len(self._design))
        real = self._flat(statistic.real)
        self._real = {name: self._design.per_run(each) @ real[name] for name in real}
        self._rounding = {k: calibration.rounding_error(v) for k, v in statistic.real.items()}
        self._of_means = self._real
        if self._design.counts.max() > 1:
            self._of_means = self._collect(each, self._design.coalitions)

    def _flat(self, values: Values) -> Values:
        return {
            name: array.mean(self._axes[name], dtype=float).reshape(len(array), -1)
            for name, array in values.items()
        }

    def _collect(self, weights: Floats, rows: Bools, sketched: bool = False) -> Values:
        parts = []
        for _, values in self._runs.in_blocks(weights, rows):
            flat = self._flat(values)
            parts.append({k: _some_cells(v) for k, v in flat.items()} if sketched else flat)
        return {name: np.concatenate([part[name] for part in parts]) for name in self._axes}

    def _contract(self, matrix: Floats, weights: Floats, rows: Bools, bent: bool = False) -> Values:
        """`matrix` (answers, rows) times the statistic of those rows, less that of all-off."""
        sums = {k: np.zeros((len(matrix), real.shape[1])) for k, real in self._real.items()}
        for part, values in self._runs.in_blocks(weights, rows, bent):
            for name, flat in self._flat(values).items():
                sums[name] += matrix[:, part] @ (flat - self._of_means[name][0])
        return sums

    def shares(self, tests: CrossValidation) -> dict[Hashable, float]:
        """How far each statistic is to rest on emulation, by how well it predicts runs left out."""
        folds = tests.folds.ravel()
        weights = self._emulator.left_out(tests.folds).reshape(len(folds), -1)
        predicted = self._collect(weights, self._design.coalitions[folds])
        shares = {}
        for name, real in self._real.items():
            of_means = self._of_means[name]
            misses = (of_means[folds] - predicted[name]).reshape(*tests.folds.shape, -1)
            emulated = tests.contrast @ misses + tests.errors @ (real - of_means)
            direct = tests.errors @ (real - real[0])
            direct_error = tests.importance @ np.nansum(direct**2, axis=1)
            emulated_error = tests.importance @ np.nansum(emulated**2, axis=1)
            rounding = tests.importance.sum() * self._rounding[name]
            shares[name] = calibration.share_of_emulation(direct_error, emulated_error, rounding)
        return shares

    def _sketch(self, plan: Completion, weights: Floats) -> Floats:
        new = self._collect(weights, plan.new, sketched=True)
        columns = [np.vstack([_some_cells(self._of_means[name]), new[name]]) for name in new]
        return np.hstack([_standardized(column) for column in columns])

    def _emulated_answers(self, plan: Completion, targets: Targets) -> tuple[Values, Values]:
        """G's own answers; and their error, if only a sample of the coalitions is emulated."""
        weights = self._emulator.weights(plan.new)
        sketch = None if plan.complete else self._sketch(plan, weights)
        estimator = plan.estimator(targets, sketch).thinned(_RESIDUAL_ROWS)
        matrix = np.vstack([estimator.weights, estimator.residuals])
        on_real, on_new = np.split(matrix, [len(self._design)], axis=1)
        answers, errors = {}, {}
        for name, sums in self._contract(on_new, weights, plan.new).items():
            sums += on_real @ (self._of_means[name] - self._of_means[name][0])
            answers[name], residuals = np.split(sums, [len(estimator.weights)])
            errors[name] = estimator.stderr(residuals)
        if targets.are_shapley:
            for name, walked in self._by_paths(plan).items():
                answers[name], errors[name] = _pooled((answers[name], errors[name]), walked)
        return answers, errors

    def _by_paths(self, plan: Completion) -> dict[Hashable, tuple[Floats, Floats]]:
        """G's Shapley values and their errors, from paired paths, where those are affordable."""
        sums: Values = {}
        count = 0
        for ranks in completion.paths_for(plan, self._runs.values_per_run):
            rows = completion.along_paths(ranks)
            count += len(ranks)
            for name, responses in self._collect(self._emulator.weights(rows), rows).items():
                steps = completion.contributions(ranks, responses)
                sums[name] = sums.get(name, 0) + np.stack([steps.sum(0), (steps**2).sum(0)])
        found = {}
        for name, moments in sums.items():
            mean, mean_square = moments / count
            found[name] = mean, np.sqrt(np.maximum(mean_square - mean**2, 0) / (count - 1))
        return found

    def _emulator_errors(self, targets: Targets, plan: Completion, draws: int) -> Values:
        """How far the answers move as states are drawn from the posterior, and as they are bent."""
        matrix = plan.estimator(targets).weights[:, len(self._design) :]
        weights = self._emulator.weights(plan.new)
        centre = self._contract(matrix, weights, plan.new)
        squares = {name: np.zeros_like(answers) for name, answers in centre.items()}
        for error in self._emulator.errors(plan.new, draws):
            for name, drawn in self._contract(matrix, weights + error, plan.new).items():
                squares[name] += (drawn - centre[name]) ** 2 / draws
        bent = self._contract(matrix, weights, plan.new, bent=True)
        errors = {}
        for name, variance in squares.items():
            scatter = np.sqrt(calibration.evened(variance, targets.rows.sum(1)))
            bias = bent[name] - centre[name]
            errors[name] = np.hypot(calibration.EMULATOR_WIDENING * scatter, bias)
        return errors

    def corrections(
        self, plan: Completion, targets: Targets, direct: Estimator, shares: dict[Hashable, float]
    ) -> dict[Hashable, Correction]:
        answers, sampling_errors = self._emulated_answers(plan, targets)
        drawn_at, draws = completion.for_errors(self._design, self._runs.values_per_run)
        emulator_errors = self._emulator_errors(targets, drawn_at, draws)
        emulator_dof = min(self._emulator.dof, draws)
        corrections = {}
        for name, share in shares.items():
            of_means = self._of_means[name] - self._of_means[name][0]
            remainder = self._real[name] - self._real[name][0] - share * of_means
            # The two errors have the same runs behind them, so they may well add up.
            stderr = direct.stderr(direct.residuals @ remainder)
            stderr += share * np.hypot(emulator_errors[name], sampling_errors[name])
            gap = answers[name] - direct.weights @ of_means
            stderr = np.maximum(stderr, calibration.blend_error(share, gap))
            dof = 1 / (share / emulator_dof + (1 - share) / direct.dof)
            corrections[name] = Correction(share * gap, stderr, dof)
        return corrections


def _pooled(first: tuple[Floats, Floats], second: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    """Two independent estimates with their errors, as one. A single weight keeps their total."""
    variances = [np.nansum(error**2) for _, error in (first, second)]
    share = variances[0] / (sum(variances) or 1)
    value = (1 - share) * first[0] + share * second[0]
    return value, np.hypot((1 - share) * first[1], share * second[1])


def _some_cells(values: Floats) -> Floats:
    return values[:, *sketching.thinning(values.shape[1:])].copy()


def _standardized(values: Floats) -> Floats:
    centred = np.nan_to_num(values - values.mean(0))
    return centred / (np.linalg.norm(centred) or 1)
