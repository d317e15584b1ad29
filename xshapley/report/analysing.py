"""Every result that a report shows, from one pass over the runs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xshapley.analysis.area_means import area_mean, has_cells
from xshapley.analysis.designs import suited
from xshapley.analysis.estimating import estimate
from xshapley.analysis.regions import Regions
from xshapley.analysis.uncertainty import is_errorless
from xshapley.cf.decoding import decode
from xshapley.cf.description import describe
from xshapley.cf.roles import Role
from xshapley.experiment import metadata, results
from xshapley.experiment.computing import computed_together
from xshapley.experiment.experiment import Experiment
from xshapley.experiment.layout import read_layout, with_design
from xshapley.experiment.replicates import requested
from xshapley.experiment.separating import each_design
from xshapley.games import designs, families
from xshapley.reading import lazy
from xshapley.reading.stacking import marked

# The keywords of `estimate` that say what to ask. The others say how to treat the runs.
_QUESTION = ("method", "groups", "requires", "residual", "total", "max_order")
_OF_COALITIONS = ("interactions", "dividends")
# Beyond this, the pairs run into thousands, and a matrix of them cannot be read.
_MOST_FACTORS_IN_PAIRS = 40


def _standard(runs: xr.Dataset | xr.DataArray, factors: Any) -> xr.Dataset:
    """In the standard layout, if it takes `factors`, or being a DataArray, to say what is what."""
    if factors is None and isinstance(runs, xr.Dataset):
        return runs
    experiment = Experiment(runs, factors)
    design, fields = experiment.design, experiment.fields
    ds = experiment.grid.assign(fields).assign_coords(experiment.along_runs)
    return with_design(
        marked(ds.copy(), list(fields), [experiment.dim]),
        experiment.dim,
        design.names,
        design.active,
        requires=design.requires,
        control=design.control,
        baseline_years=design.baseline_years,
    )


def _time_mean(runs: xr.Dataset, replicates: Any) -> tuple[xr.Dataset, str | None]:
    """The runs averaged over a time axis that is not their replicates; and how, in words."""
    description = describe(runs, read_layout(runs).dims)
    dim, time = description.time_dim, description.time
    if dim is None or time is None or len(time) < 2 or {dim, "time"} & {*requested(replicates)}:
        return runs, None
    weights, means = xr.Variable([dim], time.weights), {}
    for name in (name for name in description.fields if dim in runs[name].dims):
        field = decode(runs.variables[name], name)
        mean = (field * weights).sum([dim], skipna=False)
        means[name] = lazy.like_field(field, mean.dims, mean.data)
    clocks = [name for name in description.having(Role.CLOCK) if dim in runs[name].dims]
    # What is left of time is the grid, which some models repeat at every step.
    averaged = runs.drop_vars(clocks).assign(means).isel({dim: 0}, missing_dims="ignore", drop=True)
    how = f"{len(time)} steps ({time.period_text()}), weighted {time.intervals.source}"
    return averaged, how


def _without_empty_errors(result: xr.Dataset) -> xr.Dataset:
    """Exact values with no replicates have no error bars to speak of."""
    errors = [f"{name}{metadata.STDERR}" for name in results.value_names(result)]
    if not all(is_errorless(result.variables[name]) for name in errors):
        return result
    result = result.drop_vars(errors)
    del result.attrs[results.VARIABILITY]
    return result


class Analysis:
    """Results, in memory.

    `means` is of the runs' area means, if they have cells, and then `maps` is of each cell. If the
    runs were averaged over time, `time_mean` says how, and `series` is of the means at each step.
    `synergies` are the pairs' interaction indices; or with steps between settings, the dividends.
    """

    def __init__(
        self, runs: xr.Dataset | xr.DataArray, regions: Regions | None, keywords: Mapping[str, Any]
    ) -> None:
        given = dict(keywords)
        self.runs = _standard(runs, given.pop("factors", None))
        self.designs = each_design(self.runs)
        self.design = read_layout(self.runs).design
        self._keywords = self._defaults(given) | given
        self.statistic = given.get("statistic")

        # A statistic is handed the runs with all their steps, and all their cells.
        steady, self.time_mean = self.runs, None
        if self.statistic is None:
            steady, self.time_mean = _time_mean(self.runs, given.get("replicates"))
        is_averaged = regions is not None or (has_cells(self.runs) and self.statistic is None)

        def averaged(own: xr.Dataset) -> xr.Dataset:
            return area_mean(own, regions) if is_averaged else own

        # `estimate` is lazy, so what it refuses is refused before the runs are read.
        wanted = {"whole": self._estimate(steady)}
        if is_averaged:
            wanted["means"] = averaged(steady)
        if self.time_mean:
            wanted["steps"] = averaged(self.runs)
        read = dict(zip(wanted, computed_together(wanted.values()), strict=True))

        whole = read["whole"]
        self.maps = whole if _has_maps(whole) else None
        self.means = self._estimate(read["means"]) if is_averaged else whole
        self.names = [name for name in results.value_names(whole) if name in self.means]
        self.series = self._estimate(read["steps"]) if self.time_mean else None
        self.synergies = self._synergies(read.get("means", steady))

    @property
    def period(self) -> str | None:
        time = describe(self.runs, read_layout(self.runs).dims).time
        return None if time is None else time.period_text()

    @property
    def is_of_factors(self) -> bool:
        return results.FACTORS in self.means.dims

    def _defaults(self, given: Mapping[str, Any]) -> dict[str, Any]:
        if any(map(given.get, _OF_COALITIONS)):
            return {}
        n = self.design.n
        has_ends = not families.count_absent(self.design, families.of_sizes(n, [0, n]))
        defaults: dict[str, Any] = {"total": has_ends and results.TOTAL not in self.design.names}
        if not any(map(given.get, ("method", "groups", "requires"))):
            defaults |= suited(self.runs)[1]
        return defaults

    def _estimate(self, runs: xr.Dataset) -> xr.Dataset:
        return _without_empty_errors(estimate(runs, **self._keywords))

    def _synergies(self, runs: xr.Dataset) -> xr.Dataset | None:
        """Only where runs, or the surrogate that was used anyway, can tell them."""
        if not self.is_of_factors or not 1 < self.design.n <= _MOST_FACTORS_IN_PAIRS:
            return None
        lacking = (families.count_absent(d, designs.admissible(d)) for d in self.designs.values())
        if all(lacking) and "surrogate" not in self.means.attrs["shapley_method"]:
            return None
        keywords = {key: value for key, value in self._keywords.items() if key not in _QUESTION}
        keywords["dividends" if self.design.requires else "interactions"] = True
        return _without_empty_errors(estimate(runs, **keywords)).compute()


def _has_maps(result: xr.Dataset) -> bool:
    description = describe(result, [results.answer_dimension(result)])
    return any(description.cells(name) for name in results.value_names(result))
