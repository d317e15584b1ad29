"""Read a result's error bars back, having checked that they still belong to its values."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from xshapley.cf.units import same_unit
from xshapley.experiment import results
from xshapley.experiment.metadata import DOF, STDERR
from xshapley.games import check_digits
from xshapley.games.coalitions import Floats
from xshapley.games.errors import warn

_WAY_OUT = (
    "Convert, subtract or average the runs, and estimate again; "
    "or scale the value and its error alike, and nothing else."
)


class AlteredError(ValueError):
    """Arithmetic on a result has left its error bars meaningless."""


class ErrorBars(NamedTuple):
    name: Hashable
    value: xr.Variable
    stderr: xr.Variable
    dof: xr.Variable


@dataclass(frozen=True)
class _Check:
    """Passes a block of errors through, so that a lazy result is checked as it is computed.

    `checked_as` is the type in which the degrees of freedom have check digits, if they have.
    `units` are those of the value and of the error, if they differ.
    """

    name: Hashable
    checked_as: str | None
    units: tuple[object, object] | None

    def __call__(self, value: Floats, stderr: Floats, dof: Floats) -> Floats:
        name = self.name
        value, stderr, dof = np.broadcast_arrays(value, stderr, dof)
        if self.checked_as:
            dof = np.asarray(dof, self.checked_as)
        # A single path has no degree of freedom, and so no error either.
        is_impossible = (dof <= 0) & np.isfinite(stderr)
        if is_impossible.any() or (self.checked_as and check_digits.dof_changed(dof)):
            raise AlteredError(
                f"the degrees of freedom in {name}{DOF} have been changed, as arithmetic or a mean "
                f"on the whole result does, so no test on them would hold. {_WAY_OUT}"
            )
        if np.any(stderr < 0):
            raise AlteredError(
                f"{name}{STDERR} is negative, as negating or subtracting results makes it. "
                f"{_WAY_OUT}"
            )
        if self.checked_as and check_digits.ratio_changed(value, stderr, dof):
            self.refuse_other_units()
            warn(
                f"one of {name} and {name}{STDERR} has been changed without the other. Unless you "
                f"subtracted a known value, to test against it, this is now wrong. {_WAY_OUT}"
            )
        return stderr

    def refuse_other_units(self) -> None:
        if self.units:
            raise AlteredError(
                f"{self.name} is in {self.units[0]}, but {self.name}{STDERR} is in "
                f"{self.units[1]}. Convert the error too, and give it the same units."
            )


def _degrees_of_freedom(result: xr.Dataset, name: Hashable) -> xr.Variable:
    if f"{name}{DOF}" in result:
        return result.variables[f"{name}{DOF}"]
    attrs = result.variables[f"{name}{STDERR}"].attrs
    if results.ONE_DOF in attrs:
        return xr.Variable((), float(attrs[results.ONE_DOF]))
    raise AlteredError(
        f"the degrees of freedom of {name}{STDERR} are lost. Keep the variable "
        f"{name}{DOF}, if there was one, and the attribute `{results.ONE_DOF}`."
    )


def _checked_type(result: xr.Dataset, name: Hashable, dof: xr.Variable) -> str | None:
    """None if there are no check digits to read, as in results that 0.1.0 stored."""
    if f"{name}{DOF}" not in result:
        return None
    if results.CHECK_DIGITS in dof.attrs:
        checked_as = str(dof.attrs[results.CHECK_DIGITS])
        if dof.dtype.itemsize >= np.dtype(checked_as).itemsize:
            return checked_as
    elif dof.attrs:
        return None
    elif any(results.CHECK_DIGITS in coord.attrs for coord in result.coords.values()):
        return dof.dtype.name  # Older xarray drops attributes in arithmetic, but not these.
    warn(
        f"{name}{DOF} has lost its attributes or its precision, so it cannot be checked. "
        "If arithmetic or a mean has changed these degrees of freedom, no test on them holds."
    )
    return None


def error_bars_of(result: xr.Dataset, name: Hashable) -> ErrorBars | None:
    """That value, its error and the error's degrees of freedom; None if it has no error."""
    if f"{name}{STDERR}" not in result.data_vars:
        return None
    value, stderr = result.variables[name], result.variables[f"{name}{STDERR}"]
    dof = _degrees_of_freedom(result, name)
    units = (value.attrs.get("units"), stderr.attrs.get("units"))
    differ = None not in units and units[0] != units[1] and not same_unit(*units)
    check = _Check(name, _checked_type(result, name, dof), units if differ else None)
    if not check.checked_as:
        check.refuse_other_units()
    checked = xr.apply_ufunc(
        check, value, stderr, dof, dask="parallelized", output_dtypes=[stderr.dtype]
    )
    checked.attrs = stderr.attrs
    return ErrorBars(name, value, checked, dof)


def error_bars(result: xr.Dataset) -> list[ErrorBars]:
    """Those of every value that has an error."""
    names = [] if isinstance(result, xr.DataArray) else result.data_vars
    found = [bars for name in names if (bars := error_bars_of(result, name))]
    if not found:
        raise ValueError(
            f"no variable here has a `{STDERR}` beside it. Call this on the whole Dataset that "
            ".shapley.estimate() or xshapley.sample() returned."
        )
    return found
