"""What a model returns, as fields on one grid; or why it cannot be used."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xshapley.cf.decoding import as_floats, decode
from xshapley.cf.description import Description, describe
from xshapley.experiment.experiment import UNNAMED, as_dataset
from xshapley.games.coalitions import Floats, Names
from xshapley.games.contraction import mask_fill
from xshapley.games.errors import MismatchError, listing
from xshapley.reading.comparing import Reference
from xshapley.reading.findings import Findings
from xshapley.reading.netcdf import open_raw
from xshapley.reading.pieces import decoded
from xshapley.reading.stacking import marked
from xshapley.sources.store import with_spans_restored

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


def _with_plain_fields(run: Description) -> Description:
    """Unpacked and in their final units: the numbers that are attributed."""
    return run.replacing({name: decode(run.ds.variables[name], name) for name in run.fields})


def read(path: Path) -> xr.Dataset:
    """A run's file, in memory and decoded. Raises MismatchError."""
    run = with_spans_restored(open_raw(path).load())
    return _with_plain_fields(decoded(describe(run))).ds


class _Verdicts(Findings):
    """For runs that come one by one: a problem refuses its run, and no caution is given twice."""

    def __init__(self) -> None:
        super().__init__()
        self._given: set[str] = set()

    def problem(self, run: str, *texts: str) -> None:
        if texts:
            # The ways out that follow the first sentence are keywords of `open_runs`.
            raise MismatchError("; ".join(text.partition(". ")[0] for text in texts))

    def caution(self, run: str, *texts: str) -> None:
        super().caution(run, *(text for text in texts if text not in self._given))
        self._given.update(texts)


class Template:
    """The first run, to which all the others are held. Its `fields` may be known already."""

    def __init__(
        self, run: xr.Dataset, label: str, factors: Names, fields: Collection[Hashable] = ()
    ) -> None:
        description = describe(run.compute(), asked_for=fields)
        if not description.fields:
            # A model that gives only an ice `area`, say, means that to be attributed.
            description = describe(description.ds, asked_for=list(run.data_vars))
        self.names: list[Hashable] = [k for k in description.fields if k in fields or not fields]
        if not self.names:
            raise MismatchError("it holds no numeric field")
        self.description = _with_plain_fields(decoded(description))
        self.run = marked(self.description.ds.copy(), self.names, [])
        self.fields = [self.run.variables[name] for name in self.names]
        self._empty = [bool(np.isnan(mask_fill(field.values)).all()) for field in self.fields]
        if all(self._empty):
            raise MismatchError("all its values are NaN")
        self._reference = Reference(self.description, label, self.names, factors)
        self.findings = _Verdicts()

    @property
    def grid(self) -> xr.Dataset:
        """What passes through to results: all that is no field, and alike in the runs so far."""
        return self._reference.grid()

    def _fits(self, output: Output) -> bool:
        return isinstance(output, np.ndarray) and [output.shape] == [f.shape for f in self.fields]

    def _held(self, run: xr.Dataset, label: str) -> xr.Dataset:
        first = self._reference.name
        if len(self.names) == 1 and list(run.data_vars) == [UNNAMED]:
            run = run.rename({UNNAMED: self.names[0]})
        description = decoded(describe(run.compute(), asked_for=self.names))
        if lacking := [name for name in self.names if name not in description.fields]:
            raise MismatchError(f"it lacks {listing(lacking)}, which {first} has")
        for name in description.fields:
            if name not in self.description.fields:
                self.findings.leave_out(name, f"is not in {first}", label)
        try:
            description = self._reference.hold_in_time(description, label, self.findings)
        except MismatchError as error:
            raise MismatchError(f"it is unlike {first}: {error}") from None
        return _with_plain_fields(description).ds

    def conformed(self, output: Output, label: str) -> Output:
        """On the template's cells and in its units. Raises MismatchError."""
        return output if self._fits(output) else self._held(labelled(output), label)

    def arrays(self, conformed: Output) -> list[Floats]:
        """Each field's values, in the template's order. Raises MismatchError."""
        if isinstance(conformed, xr.Dataset):
            arrays = [mask_fill(conformed.variables[name].values) for name in self.names]
        else:
            arrays = [mask_fill(as_floats(conformed))]
        for name, values, empty in zip(self.names, arrays, self._empty, strict=True):
            if not empty and not np.isfinite(values).any():
                raise MismatchError(f"all its values of {name!r} are NaN or infinite")
        return arrays

    def with_values(self, arrays: list[Floats]) -> xr.Dataset:
        pairs = zip(self.names, self.fields, arrays, strict=True)
        return self.run.assign({name: field.copy(data=values) for name, field, values in pairs})

    def for_store(self, conformed: Output) -> xr.Dataset:
        """With its fields as the numbers that are attributed, which a file gives back unchanged."""
        if isinstance(conformed, xr.Dataset):
            return marked(conformed.copy(), self.names, [])
        return self.with_values(self.arrays(conformed))
