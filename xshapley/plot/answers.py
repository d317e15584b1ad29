"""One variable of a result: its entries, its groups, and what may be done with its numbers."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xshapley.analysis import uncertainty
from xshapley.analysis.coverage import AREAS, COVERAGE, UNWEIGHTED
from xshapley.cf.description import describe
from xshapley.experiment import metadata, results
from xshapley.experiment.experiment import as_dataset
from xshapley.experiment.layout import TAG
from xshapley.experiment.metadata import DOF, STDERR
from xshapley.games.errors import listing
from xshapley.plot import lettering, naming
from xshapley.plot.options import Labels
from xshapley.writing.rejoining import rejoined

# More named things than this, such as stations, are an axis and not a set of groups.
_MOST_GROUPS = 36


class ExtraDimensionError(ValueError):
    """The variable has dimensions that the figure has no room for."""

    def __init__(self, name: Hashable, dims: list[Hashable], is_time: bool, way_out: str) -> None:
        noun = "dimensions" if len(dims) > 1 else "dimension"
        self.problem = f"{name} still has the {noun} {listing(dims)}."
        self.dims, self.is_time = dims, is_time
        super().__init__(f"{self.problem} {way_out}")


def whole(result: xr.Dataset | xr.DataArray, name: Hashable | None) -> xr.Dataset:
    """In one piece if it was written split, unless one of the pieces is asked for."""
    ds = as_dataset(result)
    return ds if isinstance(result, xr.DataArray) or name in ds.data_vars else rejoined(ds)


def _chosen_name(ds: xr.Dataset, name: Hashable | None) -> Hashable:
    if name in ds.data_vars:
        return name
    errors = set(metadata.error_names(ds.data_vars))
    choices = results.value_names(ds) or [k for k in describe(ds).fields if k not in errors]
    if name is None and len(choices) == 1:
        return choices[0]
    problem = "say which variable to plot" if name is None else f"there is no {name!r}"
    raise ValueError(f"{problem}. The result has {listing(choices, most=20)}.")


def _holds_text(coord: xr.DataArray) -> bool:
    return coord.dtype.kind in "USOT" and isinstance(coord.values.flat[0], str | bytes)


class Answers:
    """The entries (factors or coalitions, then any residual and total) lie along `dim`.

    `group_dims` are those with names along them: seasons, regions, models. `dims` are the rest.
    """

    def __init__(
        self, result: xr.Dataset | xr.DataArray, name: Any, labels: Labels | None = None
    ) -> None:
        ds = whole(result, name)
        self.name, self.labels = _chosen_name(ds, name), labels
        if "active" in ds.coords or any(TAG in c.attrs and c.ndim for c in ds.coords.values()):
            raise ValueError("these are runs. Plot a result: .shapley.attribute().shapley.plot().")
        if not ds[self.name].size:
            raise ValueError(f"{self.name} is empty: its sizes are {dict(ds[self.name].sizes)}.")
        self.dim = results.answer_dimension(ds[self.name])
        lone = [dim for dim, size in ds[self.name].sizes.items() if size == 1 and dim != self.dim]
        self.ds = ds.isel(dict.fromkeys(lone, 0))
        self.description = describe(self.ds)
        self.cells = self.description.cells(self.name)
        self.cell_dims = self.cells.dims if self.cells else ()
        others = [dim for dim in self.field.dims if dim != self.dim]
        self.group_dims = [dim for dim in others if self._holds_groups(dim)]
        self.dims = [dim for dim in others if dim not in self.group_dims]
        self.units = str(self.field.attrs.get("units", ""))

    def _holds_groups(self, dim: Hashable) -> bool:
        if dim in self.cell_dims or self.ds.sizes[dim] > _MOST_GROUPS:
            return False
        return _holds_text(self.ds[dim])

    @property
    def field(self) -> xr.DataArray:
        return self.ds[self.name]

    @property
    def is_map(self) -> bool:
        return self.cells is not None and self.cells.lon is not None

    @property
    def has_errors(self) -> bool:
        stderr = self.ds.variables.get(f"{self.name}{STDERR}")
        return stderr is not None and not uncertainty.is_errorless(stderr)

    @property
    def leaves_out_variability(self) -> bool:
        """Whether the errors are only those of the runs that are missing."""
        return self.has_errors and uncertainty.leaves_out_variability(
            self.ds.variables[f"{self.name}{STDERR}"]
        )

    @property
    def is_uncertainty(self) -> bool:
        """Whether these are errors, bounds or tests, which neither add up nor average."""
        is_error = str(self.name).endswith((STDERR, DOF))
        return is_error or "shapley_confidence" in self.field.attrs or self.field.dtype == bool

    @property
    def are_interactions(self) -> bool:
        method = self.field.attrs.get("shapley_method")
        return method == "interactions" or results.INTERACTION in self._long_name

    @property
    def why_no_mean(self) -> str | None:
        """What is wrong with a mean over the cells, if anything."""
        if self.is_uncertainty:
            return "a mean of the cells' errors is not the error of their mean"
        if results.is_relative(self.field):
            return "a mean of the cells' percentages is not the percentage of their mean"
        return None

    @property
    def mean_words(self) -> str:
        """What kind of mean the runs were reduced to by `area_mean`, if they were."""
        coverage = self.ds.variables.get(f"{self.name}{COVERAGE}")
        if coverage is None:
            return ""
        is_weighted = coverage.attrs.get(AREAS) != UNWEIGHTED
        return "area mean" if is_weighted else "unweighted mean"

    def require_mean(self) -> None:
        if self.why_no_mean:
            raise ValueError(
                f"{self.name} cannot be averaged: {self.why_no_mean}. Average the runs, as with "
                "runs.shapley.area_mean(...), and attribute or estimate those."
            )

    def entries(self) -> tuple[list[str], list[str]]:
        """The entries' own names, and their kinds."""
        key = self.dim or next(
            (k for k in (results.FACTORS, results.COALITION) if k in self.ds), None
        )
        if key is not None and (self.dim or not self.ds[key].ndim):
            names = [str(name) for name in np.atleast_1d(self.ds[key].values)]
            return names, results.entry_kinds(self.ds[key]).tolist()
        return [results.TOTAL], [results.TOTAL]

    @property
    def sum_name(self) -> str | None:
        """What the sum of the entries is called; None if it is there already, or means nothing."""
        if self.dim is None or results.TOTAL in self.entries()[1]:
            return None
        if self.are_interactions or self.is_uncertainty:
            return None
        return results.TOTAL if results.sums_to_total(self.ds[self.dim]) else "sum"

    def group_labels(self) -> list[str]:
        """One empty label if there are no groups."""
        names = [
            [naming.shown(name, self.labels) for name in self.ds[dim].values]
            for dim in self.group_dims
        ]
        return [", ".join(group) for group in itertools.product(*names)]

    @property
    def _long_name(self) -> str:
        return " ".join(metadata.long_name(self.name, self.field.attrs).split())

    def quantity(self, before: str = "") -> str:
        """What the numbers are, with any season, region or model that was picked."""
        if isinstance(self.labels, Mapping) and self.name in self.labels:
            return self.labels[str(self.name)]
        picked = [
            naming.shown(self.ds[key].values.item(), self.labels)
            for key in ("region", "season", "model")
            if key in self.field.coords and not self.ds[key].ndim
        ]
        text = naming.sentence(before + lettering.literal(naming.quiet(self._long_name)))
        return ", ".join([text, *picked])

    def allow_only(self, dims: Iterable[Hashable]) -> None:
        allowed = set(dims)
        extra = [dim for dim in self.dims if dim not in allowed]
        if not extra:
            return
        first = extra[0]
        example = f".isel({first}=0)"
        if first in self.ds.coords and self.ds[first].dtype.kind in "iuf":
            example = f".sel({first}={self.ds[first].values[0].item()!r})"
        way_out = (
            f'Reduce first, as in .mean("{first}") or .sel({first}=...), for example {example}.'
        )
        if self.has_errors or self.why_no_mean:
            way_out += " (For errors or percentages, take the mean of the runs, not of this.)"
        raise ExtraDimensionError(self.name, extra, first == self.description.time_dim, way_out)
