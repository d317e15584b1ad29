"""The call that gave some runs, kept with them for as long as they stay as it gave them."""

from __future__ import annotations

import os
import zlib
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ParamSpec

import numpy as np
import xarray as xr

from xshapley.cf.agreement import LARGE

P = ParamSpec("P")
# In the Dataset's encoding, which is never written: the call, and the runs' fingerprint.
_ORIGIN = "shapley_origin"
_LINE_LENGTH = 80


class NoLiteralError(TypeError):
    """A value, such as a function or a Dataset, cannot be typed out."""


def _plain(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.generic):
        return _plain(value.item())
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping) and not isinstance(value, xr.Dataset | xr.DataTree):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, tuple):
        return tuple(map(_plain, value))
    if isinstance(value, set | frozenset):
        return tuple(sorted(map(_plain, value), key=str))
    raise NoLiteralError(type(value).__name__)


def literal(value: Any) -> str:
    """The value as one would type it. Raises NoLiteralError."""
    return repr(_plain(value))


def call_text(function: str, arguments: list[str]) -> str:
    """On one line, or if that is long, with an argument to a line."""
    line = f"{function}({', '.join(arguments)})"
    if len(line) <= _LINE_LENGTH:
        return line
    return "\n".join([f"{function}(", *(f"    {argument}," for argument in arguments), ")"])


def _content(variable: xr.Variable) -> object:
    """Reads no field: dask renames an array whenever it changes."""
    if variable.chunks is not None:
        return variable.data.name
    if variable.size > LARGE:
        return None
    if variable.dtype.kind == "O":
        return str(variable.values)  # NumPy leaves out the middle of a long array
    return zlib.crc32(variable.values.tobytes())


def _fingerprint(runs: xr.Dataset) -> int:
    parts = [(name, dict(v.sizes), v.attrs, _content(v)) for name, v in runs.variables.items()]
    return zlib.crc32(repr([runs.attrs, parts]).encode(errors="replace"))


def recorded_as(name: str) -> Callable[[Callable[P, xr.Dataset]], Callable[P, xr.Dataset]]:
    """Decorate a function that gives runs, and whose public `name` is this."""

    def decorate(function: Callable[P, xr.Dataset]) -> Callable[P, xr.Dataset]:
        @wraps(function)
        def recording(*args: P.args, **kwargs: P.kwargs) -> xr.Dataset:
            runs = function(*args, **kwargs)
            try:
                arguments = [*map(literal, args), *(f"{k}={literal(v)}" for k, v in kwargs.items())]
            except NoLiteralError:
                return runs
            runs.encoding[_ORIGIN] = call_text(name, arguments), _fingerprint(runs)
            return runs

        return recording

    return decorate


def origin(runs: xr.Dataset | xr.DataArray) -> str | None:
    """The call that gives these very runs; None if there is none, or they were changed since."""
    if not isinstance(runs, xr.Dataset) or _ORIGIN not in runs.encoding:
        return None
    call, fingerprint = runs.encoding[_ORIGIN]
    return str(call) if fingerprint == _fingerprint(runs) else None
