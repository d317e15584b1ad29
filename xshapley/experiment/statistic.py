"""The user's statistic: handed runs in the standard layout, and held to what it must return."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xshapley.cf.decoding import decode
from xshapley.experiment.experiment import Experiment, as_dataset
from xshapley.experiment.layout import FACTORS, free_name, with_design
from xshapley.games.coalitions import Bools, Floats, Ints, label
from xshapley.games.contraction import mask_fill
from xshapley.games.errors import DesignError, MismatchError, listing

Statistic = Callable[[Any], Any]
States = Mapping[Hashable, xr.Variable]
Values = dict[Hashable, Floats]

# The statistic gets about this many values at once: enough to hide xarray's overhead.
BLOCK_VALUES = 2**23
# A run's statistic may differ by this share between calls: float32 sums depend on their order.
SUMMATION_ERROR = 1e-5
# The runs on which a statistic is tried out: the first and the last.
_PROBE = np.array([0, -1])
_EXAMPLE = 'lambda runs: (runs["tas"] > 300).sum("time")'


def check_statistic(statistic: object) -> None:
    if statistic is not None and not callable(statistic):
        raise TypeError(f"statistic= takes a function of the runs, such as {_EXAMPLE}.")


def blocks(count: int, size: int) -> Iterator[slice]:
    """Even parts of `count` runs, each of at most `size`, or of one."""
    parts = -(-count // max(size, 1))
    for part in range(parts):
        yield slice(count * part // parts, count * (part + 1) // parts)


def values_per_run(states: States) -> int:
    return max(1, sum(state[0].size for state in states.values()))


class RunStatistic:
    """`states` are the experiment's fields and `real` is their statistic, both with runs first.

    The function gets a Dataset, or a DataArray if `runs`, the user's own, was one.
    """

    def __init__(
        self, function: Statistic, experiment: Experiment, runs: xr.Dataset | xr.DataArray
    ) -> None:
        check_statistic(function)
        self._function, self.source, self._runs = function, experiment, runs
        self.design, self.dim = experiment.design, experiment.dim
        if self.dim == FACTORS:
            self.dim = free_name("run", [*runs.dims, *as_dataset(runs).variables])
        self.states: dict[Hashable, xr.Variable] = {}
        for name, field in experiment.fields.items():
            field = field.transpose(experiment.dim, ...)
            dims = (self.dim, *field.dims[1:])
            self.states[name] = xr.Variable(dims, field.data, field.attrs, field.encoding)
        self.example = self._call(self.probe(), self.design.active[_PROBE])
        self.dims = {name: example.dims for name, example in self.example.data_vars.items()}
        self.real = self._of_real_runs(list(self.states))
        self._refuse_gaps()
        self._refuse_mixing()

    def _take(self, runs: Ints | slice, names: list[Hashable] | None = None) -> States:
        """Copies, since the statistic may change what it is given."""
        chosen = {name: self.states[name][runs] for name in names or self.states}
        return {k: v.copy(data=mask_fill(v.values).copy()) for k, v in chosen.items()}

    def _call(self, states: States, rows: Bools) -> xr.Dataset:
        # As coordinates, areas and bounds stay out of arithmetic on the whole Dataset.
        grid = self.source.grid
        given: Any = grid.set_coords(list(grid.data_vars)).assign(states)
        given = with_design(given, self.dim, self.design.names, rows)
        if isinstance(self._runs, xr.DataArray):
            given = given[next(iter(states))].rename(self._runs.name)
        output = self._function(given)
        if isinstance(output, dict) and all(isinstance(v, xr.DataArray) for v in output.values()):
            output = xr.Dataset(output)
        if not isinstance(output, xr.Dataset | xr.DataArray):
            raise TypeError(
                f"the statistic must return a DataArray or a Dataset, not {type(output).__name__}. "
                f"Keep to xarray's methods, as in {_EXAMPLE}, or use xarray.apply_ufunc."
            )
        ds = as_dataset(output)
        ds = ds.drop_vars([name for name in grid.data_vars if name in ds.coords])
        lengths = {variable.sizes.get(self.dim) for variable in ds.data_vars.values()}
        if lengths != {len(rows)}:
            raise DesignError(
                "the statistic must give an answer for each run, but it reduced or selected along "
                f"{self.dim!r}. Name the dimensions to reduce, as in {_EXAMPLE}."
            )
        if others := [k for k, v in ds.data_vars.items() if v.dtype.kind not in "biufm"]:
            raise TypeError(
                f"the statistic must give numbers, unlike {listing(others)}. For a date, take "
                "its .dt.year or .dt.dayofyear."
            )
        return ds.transpose(self.dim, ...).compute()

    def _values(self, states: States, rows: Bools) -> Values:
        output = self._call(states, rows)
        for name, example in self.example.data_vars.items():
            if name not in output or output[name].shape[1:] != example.shape[1:]:
                raise DesignError(
                    f"the shape of the statistic {name!r} depends on which runs it is given. "
                    "It must keep the same cells for all: avoid drop=True and dropna()."
                )
        return {name: decode(output.variables[name]).values for name in self.example.data_vars}

    def _of_real_runs(self, names: list[Hashable]) -> Values:
        active = self.design.active
        parts = [
            self._values(self._take(part, names), active[part])
            for part in blocks(len(active), BLOCK_VALUES // values_per_run(self.states))
        ]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _gaps(self, name: Hashable, values: Floats) -> Bools:
        """Which runs lack a value. Cells that all the real runs lack are a mask, and no gap."""
        lacking = ~np.isfinite(values)
        if lacking.any() and not (masked := np.isnan(self.real[name]).all(0)).all():
            lacking &= ~masked
        return np.asarray(lacking.reshape(len(values), -1).any(1))

    def _labels(self, rows: Bools) -> str:
        return listing(label(self.design.names, row) for row in rows)

    def _refuse_gaps(self) -> None:
        for name, values in self.real.items():
            if (gaps := self._gaps(name, values)).any():
                raise MismatchError(
                    f"the statistic {name!r} is NaN or infinite for "
                    f"{self._labels(self.design.active[gaps])}. Give it a value for every run, "
                    "with .fillna() if need be."
                )

    def _refuse_mixing(self) -> None:
        """Each of a few runs, given with only a copy of itself, must come out as it did."""
        probes = {0, len(self.design.active) - 1}
        for values in self.real.values():
            size = np.nansum(np.abs(values).reshape(len(values), -1), axis=1)
            probes |= {int(size.argmin()), int(size.argmax())}
        for run in sorted(probes):
            twice = np.array([run, run])
            alone = self._values(self._take(twice), self.design.active[twice])
            for name, values in self.real.items():
                slack = SUMMATION_ERROR * np.nanmax(np.abs(values))
                if not np.allclose(alone[name], values[run], 0, slack, equal_nan=True):
                    which = self._labels(self.design.active[[run]])
                    raise DesignError(
                        f"the statistic mixes runs: {name!r} of {which} depends on which others "
                        "it is given with, or on chance. It must treat each run by itself. Work "
                        "out any reference, such as the control run or its percentile, beforehand."
                    )

    def states_in_use(self) -> list[Hashable]:
        """Those that the statistic reads. The others need be neither emulated nor fitted to."""
        used = list(self.states)
        for name in self.states:
            others = [key for key in used if key != name]
            if others and self._does_without(others):
                used = others
        if len(used) < len(self.states):
            again = self._of_real_runs(used)
            if not all(np.array_equal(again[k], v, equal_nan=True) for k, v in self.real.items()):
                return list(self.states)
        return used

    def _does_without(self, others: list[Hashable]) -> bool:
        output = self.probed(self.probe(others))
        return output is not None and output.equals(self.example)

    def of_emulated(self, states: States, rows: Bools) -> Values:
        emulated = self._values(states, rows)
        for name, values in emulated.items():
            if (gaps := self._gaps(name, values)).any():
                raise MismatchError(
                    f"the statistic {name!r} is NaN or infinite for the emulated run of "
                    f"{self._labels(rows[gaps][:1])}. An emulated state can overstep the real "
                    "ones' bounds: bring it back within the statistic, as with .clip(min=0)."
                )
        return emulated

    def probe(self, names: list[Hashable] | None = None) -> States:
        """The states of two runs. `example` is their statistic."""
        return self._take(_PROBE, names)

    def probed(self, states: States) -> xr.Dataset | None:
        """The statistic of a `probe` that was altered; None if the function cannot take it."""
        try:
            with warnings.catch_warnings(action="ignore"):
                return self._call(states, self.design.active[_PROBE])
        except Exception:  # whatever the user's code makes of them
            return None
