"""Take from a written result the part that is to be drawn."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress

import numpy as np
import xarray as xr

from xshapley.cf.description import describe
from xshapley.experiment import metadata, results
from xshapley.games.coalitions import Bools
from xshapley.games.errors import listing, warn

Picks = Mapping[str, Sequence[str]]


def _labels(result: xr.Dataset, dim: str) -> list[str]:
    time = describe(result).time
    if time is not None and time.dim == dim:
        return [time.text(point) for point in time.points]
    return [f"{v:g}" if isinstance(v, float) else str(v) for v in result[dim].values.tolist()]


def _matches(result: xr.Dataset, dim: str, text: str) -> Bools:
    """A date matches by its start, so that a year or a month picks all its steps."""
    labels = _labels(result, dim)
    found = np.array([label == text for label in labels])
    if dim == describe(result).time_dim:
        found |= [label.lstrip("0").startswith(f"{text.lstrip('0')}-") for label in labels]
    elif result[dim].dtype.kind in "iuf":
        with suppress(ValueError):
            found |= np.isclose(result[dim].values, float(text), rtol=1e-6, atol=0)
    if not found.any():
        raise ValueError(f"--sel: {dim} has no {text!r}, only {listing(labels)}.")
    return found


def _position(result: xr.Dataset, dim: str, text: str) -> int:
    size = result.sizes[dim]
    if not text.removeprefix("-").isdigit() or not -size <= int(text) < size:
        raise ValueError(f"--isel: positions along {dim} run from 0 to {size - 1}, not {text!r}.")
    return int(text)


def picked(result: xr.Dataset, by_label: Picks, by_position: Picks) -> xr.Dataset:
    for dim in {**by_label, **by_position}:
        if dim not in result.dims:
            raise ValueError(f"the result has no dimension {dim!r}, only {listing(result.dims)}.")
    for dim, texts in by_label.items():
        found = [np.flatnonzero(_matches(result, dim, text)) for text in texts]
        result = result.isel({dim: list(dict.fromkeys(np.concatenate(found)))})
    for dim, texts in by_position.items():
        result = result.isel({dim: [_position(result, dim, text) for text in texts]})
    return result


def time_mean(result: xr.Dataset, names: Sequence[Hashable]) -> xr.Dataset:
    """Of these variables, or all. Each step counts by its length."""
    description = describe(result)
    time, dim = description.time, description.time_dim
    if dim is None:
        return result
    shares = np.full(result.sizes[dim], 1 / result.sizes[dim]) if time is None else time.weights
    weights = xr.Variable((dim,), shares)
    errors = [name for name in metadata.error_names(result.data_vars) if name in result]
    means = {}
    for name in names or results.value_names(result) or description.fields:
        if name not in result or dim not in result[name].dims:
            continue
        if name in errors or results.is_relative(result[name]):
            raise ValueError(
                f"a mean of {name} over time would be a mean of errors or of percentages. Give "
                "--time mean to the command that attributes instead."
            )
        if f"{name}{metadata.STDERR}" in errors:
            warn(f"the errors of {name} are left out: those of a mean do not follow from them.")
        field = result.variables[name]
        mean = (field * weights).sum([dim], skipna=False)
        means[name] = xr.Variable(mean.dims, mean.data, field.attrs, field.encoding)
    # What is left of time is the grid, which some models repeat at every step.
    rest = result.drop_vars(metadata.error_names(means), errors="ignore").isel({dim: 0}, drop=True)
    return rest.assign(means)
