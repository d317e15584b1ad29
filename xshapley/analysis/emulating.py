"""`statistic=`: attribute a function of the runs, by emulating the runs themselves."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xshapley.experiment.answering import Form, estimated_answers
from xshapley.experiment.building import Answer
from xshapley.experiment.emulated import EmulatedRuns
from xshapley.experiment.experiment import Experiment
from xshapley.experiment.labelling import experiment_of
from xshapley.experiment.replicates import Replicates
from xshapley.experiment.statistic import RunStatistic, Statistic
from xshapley.games.coalitions import Floats
from xshapley.games.errors import DesignError, listing, warn
from xshapley.games.scaling import percent_per_unit

if TYPE_CHECKING:
    from xshapley.experiment.correcting import Correction
    from xshapley.games.covariance import Targets
    from xshapley.games.surrogate import Estimator, Surrogate

# On each estimate of a statistic: which way it was made, and the emulated runs' share in it.
ROUTE = "shapley_statistic"
SHARE = "shapley_emulated_share"


def _recorded(answer: Answer, share: float) -> Answer:
    route = {0.0: "estimated directly", 1.0: "of emulated runs"}.get(share, "a blend of both ways")
    return replace(answer, attrs={**answer.attrs, ROUTE: route, SHARE: round(share, 3)})


class Emulation:
    """`experiment` is that of the statistic of the real runs: all that exact weights need."""

    def __init__(
        self, runs: xr.Dataset | xr.DataArray, statistic: Statistic, factors: Iterable[str] | None
    ) -> None:
        self._statistic = RunStatistic(statistic, Experiment(runs, factors), runs)
        self.experiment = experiment_of(self._statistic)
        if self.experiment.design.control == "mean":
            warn(
                'with control="mean" the all-off run has no weather, so a statistic of thresholds '
                "or extremes in it is not comparable with the other runs'."
            )

    def answers(
        self,
        fitted: Surrogate,
        targets: Targets,
        estimator: Estimator,
        replicates: Replicates | None,
        form: Form,
    ) -> dict[Hashable, Answer]:
        """`estimator` is the direct one, from `fitted`. It may end in rows for known totals."""
        if replicates and replicates.paired:
            raise DesignError(
                "statistic= cannot emulate missing runs with paired=True. Leave that out, or apply "
                "the statistic to the runs yourself and estimate from that."
            )
        count = len(targets.rows)
        direct = replace(
            estimator, weights=estimator.weights[:count], variance=estimator.variance[:count]
        )
        shares, corrections = self._corrections(fitted, targets, direct, replicates)
        noise_only = replace(estimator, residuals=estimator.residuals[:0], noise_share=0.0)
        answers = {}
        for name, field in self.experiment.fields.items():
            alone = self.experiment.with_fields({name: field})
            if share := shares.get(name, 0.0):
                answer = estimated_answers(alone, noise_only, replicates, form)[name]
                answer = self._corrected(answer, name, corrections[name], form)
            else:
                answer = estimated_answers(alone, estimator, replicates, form)[name]
            answers[name] = _recorded(answer, share)
        return answers

    def _corrections(
        self, fitted: Surrogate, targets: Targets, direct: Estimator, replicates: Replicates | None
    ) -> tuple[dict[Hashable, float], dict[Hashable, Correction]]:
        from xshapley.experiment.correcting import Corrector
        from xshapley.games import completion, emulator

        design = self.experiment.design
        if not emulator.can_emulate(design):
            warn(
                "these runs do not tell the factors apart, so they cannot be emulated, and the "
                "statistic is estimated directly. Add the runs of each factor alone."
            )
            return {}, {}
        runs = EmulatedRuns(self._statistic)
        if uneven := runs.with_uneven_gaps():
            warn(
                f"{listing(uneven)} is missing in other cells in one run than in another, so it "
                "cannot be emulated, and the statistic is estimated directly. Fill the gaps first."
            )
            return {}, {}
        plan = completion.for_answers(design, targets, runs.values_per_run)
        if plan is None:
            return {}, {}
        corrector = Corrector(self._statistic, runs, replicates.dims if replicates else [])
        shares = corrector.shares(fitted.cross_validation(targets))
        if not any(shares.values()):
            return shares, {}
        return shares, corrector.corrections(plan, targets, direct, shares)

    def _to_percent(self, name: Hashable, kept: tuple[Hashable, ...], changes: Floats) -> Floats:
        all_off = self.experiment.design.coalition_of_run == 0
        runs = self.experiment.fields[name][all_off]
        baseline = runs.mean([dim for dim in runs.dims if dim not in kept], dtype=float)
        return percent_per_unit(baseline.values.ravel(), changes)

    def _corrected(
        self, answer: Answer, name: Hashable, correction: Correction, form: Form
    ) -> Answer:
        """`answer` holds the direct estimate, with the error from noise alone."""
        from xshapley.games import inference

        value, noise = answer.value, answer.stderr
        assert noise is not None
        shift, stderr = correction.shift, correction.stderr
        if form.relative:
            scale = self._to_percent(name, value.dims, shift)
            shift, stderr = shift * scale, stderr * np.abs(scale)
        known_totals = [(0, len(value) - len(shift)), (0, 0)]
        shift, stderr = (np.pad(a, known_totals).reshape(value.shape) for a in (shift, stderr))
        total_dof: xr.Variable | float = correction.dof
        if isinstance(answer.dof, xr.Variable):
            variance, dofs = inference.add_errors(
                np.square(noise.values, dtype=float), answer.dof.values, stderr**2, correction.dof
            )
            stderr = np.sqrt(variance)
            total_dof = answer.dof.copy(data=dofs.astype(answer.dof.dtype))
        shifted = value.copy(data=(value.values + shift).astype(value.dtype))
        stderr = np.where(shifted.isnull(), np.nan, stderr).astype(noise.dtype)
        return Answer(shifted, noise.copy(data=stderr), total_dof, answer.attrs)
