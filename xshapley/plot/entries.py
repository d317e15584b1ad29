"""The numbers of a figure, read once: a field for each entry in each group."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np
import xarray as xr

from xshapley.analysis import uncertainty
from xshapley.experiment import metadata, results
from xshapley.experiment.computing import computed_together
from xshapley.experiment.error_bars import AlteredError, error_bars_of
from xshapley.games.coalitions import Bools, Floats
from xshapley.games.errors import warn
from xshapley.plot import naming
from xshapley.plot.answers import Answers

# Up to this many seasons or models stand side by side, with a row for each entry.
_MOST_GROUPS_ACROSS = 6


def _errors_hold(numbers: xr.Dataset, name: Hashable) -> bool:
    try:
        error_bars_of(numbers, name)
    except AlteredError as error:
        warn(f"{name} is drawn without its errors, since {error}")
        return False
    return True


class Panels:
    """Arrays are (panel, *dims), with the panels of one entry together. Any sum comes last."""

    def __init__(
        self, answers: Answers, numbers: xr.Dataset, dims: Sequence[Hashable], with_sum: bool
    ) -> None:
        self._answers, self._numbers, self._dims = answers, numbers, list(dims)
        self.groups = answers.group_labels()
        names, self.kinds = answers.entries()
        self.values = self._stack(numbers[answers.name]).astype(float)
        self.values[np.isinf(self.values)] = np.nan
        self._summed = 0
        if with_sum and answers.sum_name:
            names, self.kinds = [*names, answers.sum_name], [*self.kinds, results.TOTAL]
            self.values = np.concatenate([self.values, self.by_entry(self.values).sum(0)])
            self._summed = len(self.groups)
        self._names = names
        self.has_errors = answers.has_errors and _errors_hold(numbers, answers.name)

    @property
    def labels(self) -> list[str]:
        return naming.entry_labels(self._names, self.kinds, self._answers.labels)

    def _stack(self, array: xr.DataArray) -> Floats:
        values = array.transpose(*self._leading, *self._dims).to_numpy()
        return values.reshape(-1, *values.shape[len(self._leading) :])

    @property
    def _leading(self) -> list[Hashable]:
        entries = [] if self._answers.dim is None else [self._answers.dim]
        return [*entries, *self._answers.group_dims]

    def by_entry(self, array: Floats) -> Floats:
        """As (entry, group, ...)."""
        return array.reshape(-1, len(self.groups), *array.shape[1:])

    @property
    def are_totals(self) -> Bools:
        return np.repeat(np.array(self.kinds) == results.TOTAL, len(self.groups))

    @property
    def titles(self) -> list[str]:
        return [", ".join(filter(None, [a, b])) for a in self.labels for b in self.groups]

    @property
    def columns(self) -> int | None:
        """How many columns line the panels up by group or by entry; None if any number will do."""
        if len(self.groups) == 1 or len(self.labels) == 1:
            return None
        return len(self.groups) if len(self.groups) <= _MOST_GROUPS_ACROSS else None

    @property
    def leaves_out_variability(self) -> bool:
        return self.has_errors and self._answers.leaves_out_variability

    @property
    def interval(self) -> str:
        """What `half_widths` are of, in words."""
        caveat = ", without internal variability" if self.leaves_out_variability else ""
        return f"95% intervals{caveat}"

    @cached_property
    def half_widths(self) -> Floats | None:
        """Of the 95% intervals. NaN for a sum: its error does not follow from the entries'."""
        if not self.has_errors:
            return None
        name = self._answers.name
        upper = uncertainty.confidence_interval(self._numbers)[name].sel(bound="upper", drop=True)
        widths = self._stack(upper - self._numbers[name])
        return np.concatenate([widths, np.full((self._summed, *widths.shape[1:]), np.nan)])

    @cached_property
    def significant(self) -> list[Bools | None]:
        """For each panel, by the false discovery rate over it. None where there is no test."""
        if not self.has_errors:
            return [None] * len(self.values)
        found = uncertainty.significant(self._numbers, dims=self._dims)[self._answers.name]
        return [*self._stack(found).astype(bool), *[None] * self._summed]


def _own_numbers(answers: Answers) -> xr.Dataset:
    """The variable and its errors, and nothing else that might be lazy."""
    names = [answers.name, *metadata.error_names([answers.name])]
    variables = answers.ds.variables
    own = {name: variables[name] for name in names if name in variables}
    return xr.Dataset(own, {dim: variables[dim] for dim in [answers.dim] if dim in variables})


def read_together(
    variables: Sequence[Answers], dims: Sequence[Hashable], with_sum: bool = True
) -> list[Panels]:
    """Compute them in one pass, once it is known that they have no other dimensions."""
    for answers in variables:
        answers.allow_only(dims)
    numbers = computed_together(map(_own_numbers, variables))
    return [Panels(a, own, dims, with_sum) for a, own in zip(variables, numbers, strict=True)]


def read(answers: Answers, dims: Sequence[Hashable], with_sum: bool = True) -> Panels:
    return read_together([answers], dims, with_sum)[0]
