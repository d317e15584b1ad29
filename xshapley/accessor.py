"""``.shapley`` on Dataset and DataArray. Each method forwards to the function of its name."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any, Generic

import pandas as pd
import xarray as xr

from xshapley.analysis import (
    area_means,
    attributing,
    designs,
    estimating,
    merging,
    missing,
    planning,
    synergies,
    tables,
    totals,
    uncertainty,
    wind,
)
from xshapley.analysis.regions import Regions
from xshapley.experiment.experiment import Runs, as_dataset
from xshapley.experiment.statistic import Statistic
from xshapley.games.coalitions import Requires
from xshapley.games.grouping import Groups
from xshapley.models import sampling
from xshapley.models.outputs import Model
from xshapley.plot import plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Factors = Iterable[str] | None


class PlotAccessor:
    """``result.shapley.plot``: see `xshapley.plot`."""

    def __init__(self, result: xr.Dataset | xr.DataArray) -> None:
        self._result = result

    def __call__(self, name: Any = None, **options: Any) -> Figure:
        """A map per factor and one of the total; arrows for a pair such as ``("ua", "va")``."""
        return plot(self._result, name, **options)

    def dominant(self, name: Hashable | None = None, **options: Any) -> Figure:
        """A map of which factor is largest where."""
        return plot.dominant(self._result, name, **options)

    def bars(self, name: Hashable | None = None, **options: Any) -> Figure:
        """Global or regional (`region=`) means as bars, or as a waterfall (`waterfall=True`)."""
        return plot.bars(self._result, name, **options)

    def zonal(self, name: Hashable | None = None, **options: Any) -> Figure:
        """Means along circles of latitude."""
        return plot.zonal(self._result, name, **options)

    def synergy(self, name: Hashable | None = None, **options: Any) -> Figure:
        """The pairwise interactions as a matrix."""
        return plot.synergy(self._result, name, **options)

    def convergence(self, name: Hashable | None = None, **options: Any) -> Figure:
        """The running estimates of a sample, with 95% intervals."""
        return plot.convergence(as_dataset(self._result), name, **options)


@xr.register_dataset_accessor("shapley")
@xr.register_dataarray_accessor("shapley")
class ShapleyAccessor(Generic[Runs]):
    """Factor separation. The top-level function of each method's name has the details."""

    def __init__(self, obj: Runs) -> None:
        self._obj: Runs = obj

    def design(self, *, factors: Factors = None) -> str:
        """Which design these runs are, and the call that suits it."""
        return designs.design(self._obj, factors=factors)

    def attribute(
        self,
        method: str = "shapley",
        *,
        groups: Groups | None = None,
        requires: Requires | None = None,
        residual: bool = False,
        total: bool = False,
        relative: bool = False,
        factors: Factors = None,
    ) -> Runs:
        """How much of the change each factor made, exactly. See `xshapley.attribute`."""
        return attributing.attribute(
            self._obj,
            method,
            groups=groups,
            requires=requires,
            residual=residual,
            total=total,
            relative=relative,
            factors=factors,
        )

    def total(self, *, factors: Factors = None) -> Runs:
        """All on minus all off."""
        return totals.total(self._obj, factors=factors)

    def dividends(self, max_order: int | None = None, *, factors: Factors = None) -> Runs:
        """The part of each factor alone, and of each synergy. See `xshapley.dividends`."""
        return synergies.dividends(self._obj, max_order, factors=factors)

    def interactions(self, *, factors: Factors = None) -> Runs:
        """The Shapley interaction index of each pair of factors."""
        return synergies.interactions(self._obj, factors=factors)

    def merge(self, groups: Groups, *, factors: Factors = None) -> Runs:
        """The coarser experiment, in which each group of factors is one."""
        return merging.merge(self._obj, groups, factors=factors)

    def missing(
        self, *, requires: Requires | None = None, factors: Factors = None
    ) -> list[tuple[str, ...]]:
        """The coalitions that have no run."""
        return missing.missing(self._obj, requires=requires, factors=factors)

    def estimate(
        self,
        replicates: str | tuple[str, ...] | None = None,
        *,
        method: str = "shapley",
        groups: Groups | None = None,
        requires: Requires | None = None,
        residual: bool = False,
        total: bool = False,
        relative: bool = False,
        paired: bool | None = None,
        interactions: bool = False,
        dividends: bool = False,
        max_order: int | None = None,
        factors: Factors = None,
        statistic: Statistic | None = None,
    ) -> xr.Dataset:
        """Values with standard errors, from whatever runs exist. See `xshapley.estimate`."""
        return estimating.estimate(
            self._obj,
            replicates,
            method=method,
            groups=groups,
            requires=requires,
            residual=residual,
            total=total,
            relative=relative,
            paired=paired,
            interactions=interactions,
            dividends=dividends,
            max_order=max_order,
            factors=factors,
            statistic=statistic,
        )

    def area_mean(self, regions: Regions | None = None, *, factors: Factors = None) -> Runs:
        """The runs' means over the globe, or over each region. See `xshapley.area_mean`."""
        return area_means.area_mean(self._obj, regions, factors=factors)

    def table(self, name: tables.Names = None, *, tidy: bool = False) -> pd.DataFrame:
        """A result as a table for people or, if `tidy`, for programs. See `xshapley.table`."""
        return tables.table(self._obj, name, tidy=tidy)

    def sample(self, model: Model, factors: Factors = None, **options: Any) -> xr.Dataset:
        """Call `model` for more runs, starting from these. See `xshapley.sample`."""
        return sampling.sample(model, factors, runs=self._obj, **options)

    def suggest(
        self,
        k: int,
        *,
        replicates: str | tuple[str, ...] | None = None,
        seed: int = 0,
        factors: Factors = None,
        statistic: Statistic | None = None,
    ) -> pd.DataFrame:
        """The `k` new runs that would teach the most. See `xshapley.suggest`."""
        return planning.suggest(
            self._obj, k, replicates=replicates, seed=seed, factors=factors, statistic=statistic
        )

    def significant(
        self, level: float = 0.05, *, fdr: bool = True, dims: Iterable[Hashable] | None = None
    ) -> xr.Dataset:
        """Where each value differs from zero. See `xshapley.significant`."""
        return uncertainty.significant(as_dataset(self._obj), level, fdr=fdr, dims=dims)

    def confidence_interval(self, confidence: float = 0.95) -> xr.Dataset:
        """Each value's lower and upper `bound`, by Student's t."""
        return uncertainty.confidence_interval(as_dataset(self._obj), confidence)

    def convergence(self) -> xr.Dataset:
        """The running estimates of a sample."""
        return uncertainty.convergence(as_dataset(self._obj))

    def along_total(self, u: Hashable, v: Hashable) -> xr.DataArray:
        """Each factor's component along the total change in the vector (`u`, `v`)."""
        return wind.along_total(as_dataset(self._obj), u, v)

    @property
    def plot(self) -> PlotAccessor:
        """Figures of a result. See `xshapley.plot`."""
        return PlotAccessor(self._obj)
