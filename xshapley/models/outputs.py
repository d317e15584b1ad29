"""What a model returns, as fields on one grid; or why it cannot be used."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xshapley.cf import roles, times
from xshapley.cf.decoding import as_floats, decode
from xshapley.cf.description import describe
from xshapley.experiment.experiment import UNNAMED, as_dataset
from xshapley.games.coalitions import Floats
from xshapley.games.contraction import mask_fill
from xshapley.games.errors import MismatchError, listing
from xshapley.reading.conforming import conform
from xshapley.reading.stacking import shared_grid

Model = Callable[[frozenset[str]], Any]
Output = xr.Dataset | Floats


def call(model: Model, coalition: frozenset[str]) -> Output:
    """Run the model, and take a copy: it may reuse its arrays, or its output file."""
    output = model(coalition)
    if isinstance(output, Mapping) and not isinstance(output, xr.Dataset):
        output = xr.Dataset(
            {
                name: value if isinstance(value, xr.DataArray | tuple) else xr.DataArray(value)
                for name, value in output.items()
            }
        )
    if isinstance(output, xr.DataArray | xr.Dataset):
        return as_dataset(output).compute().copy(deep=True)
    if np.ma.isMaskedArray(output):
        output = np.where(np.ma.getmaskarray(output), np.nan, as_floats(output.data))
    values = np.array(output)
    if values.dtype.kind not in "biuf":
        raise TypeError(
            f"the model must return a Dataset, a DataArray, an array or a number, not {output!r}."
        )
    return values


def labelled(output: Output) -> xr.Dataset:
    return (
        output if isinstance(output, xr.Dataset) else xr.DataArray(output).to_dataset(name=UNNAMED)
    )


class Template:
    """The first run, to which all the others are held."""

    def __init__(self, run: xr.Dataset, label: str) -> None:
        self.label = label
        run = times.decoded(run, None)
        self.names: list[Hashable] = roles.field_names(run)
        if not self.names:
            raise MismatchError("it holds no numeric field")
        self.run = run.assign({name: decode(run.variables[name]) for name in self.names}).compute()
        self.description = describe(self.run)
        self.fields = [self.run.variables[name] for name in self.names]
        self.grid = shared_grid(self.run, [], self.names)
        self._empty = [bool(np.isnan(mask_fill(field.values)).all()) for field in self.fields]
        if all(self._empty):
            raise MismatchError("all its values are NaN")

    def _fits(self, output: Output) -> bool:
        return isinstance(output, np.ndarray) and [output.shape] == [f.shape for f in self.fields]

    def adopted(self, output: Output) -> xr.Dataset:
        """A bare array takes the labels of the one field that there is."""
        if self._fits(output):
            return self.run.assign({self.names[0]: self.fields[0].copy(data=np.asarray(output))})
        run = labelled(output)
        if len(self.names) == 1 and list(run.data_vars) == [UNNAMED]:
            return run.rename({UNNAMED: self.names[0]})
        return run

    def for_store(self, output: Output) -> xr.Dataset:
        """With its fields as the numbers that are attributed, which a file gives back unchanged."""
        run = self.adopted(output)
        return run.assign({name: decode(run.variables[name]) for name in self.names})

    def _aligned(self, output: Output) -> list[Floats]:
        if self._fits(output):
            return [as_floats(np.asarray(output))]
        run = times.decoded(self.adopted(output), None)
        if lacking := [name for name in self.names if name not in run.data_vars]:
            raise MismatchError(f"it lacks {listing(lacking)}, which {self.label} has")
        run = run.assign({name: decode(run.variables[name]) for name in self.names})
        run, problems = conform(run, self.run, self.names)
        ours, theirs = times.stamps(run), times.stamps(self.run)
        if not times.same(ours, theirs):
            problems.append(f"its time is {times.describe(ours)}, not {times.describe(theirs)}")
        if problems:
            causes = "; ".join(problem.partition(". ")[0] for problem in problems)
            raise MismatchError(f"it is unlike {self.label}: {causes}")
        self.grid = shared_grid(self.grid, [run], [])
        return [run.variables[name].values for name in self.names]

    def arrays(self, output: Output) -> list[Floats]:
        """Each field's values, in the template's order. Raises MismatchError."""
        arrays = [mask_fill(values) for values in self._aligned(output)]
        for name, values, empty in zip(self.names, arrays, self._empty, strict=True):
            if not empty and not np.isfinite(values).any():
                raise MismatchError(f"all its values of {name!r} are NaN or infinite")
        return arrays
