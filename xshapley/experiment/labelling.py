"""A statistic as an experiment of its own, with the grid and the labels that still hold for it."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xshapley.cf.decoding import decode
from xshapley.experiment.experiment import Experiment
from xshapley.experiment.layout import FACTORS
from xshapley.experiment.statistic import SUMMATION_ERROR, RunStatistic

# The attributes that say what a quantity is.
_LABELS = {"units", "units_metadata", "standard_name", "long_name", "cell_methods"}


def _is_level_of_a_state(statistic: RunStatistic, name: Hashable) -> bool:
    """Whether it rises just as some state does, like a mean or a maximum, and unlike a count."""
    before = statistic.example[name].values.astype(float)
    for key in statistic.states:
        states = statistic.probe()
        state = states[key]
        rise = np.nanmax(np.abs(state.values), initial=0) / 2 or 1
        after = statistic.probed({**states, key: state.copy(data=state.values + rise)})
        if after is not None and name in after and after[name].shape == before.shape:
            error = np.abs(after[name].values.astype(float) - before - rise)
            if np.nanmax(error) <= SUMMATION_ERROR * rise:
                return True
    return False


def _stale_labels(statistic: RunStatistic) -> dict[Hashable, set[str]]:
    """xarray hands a state's labels on, so that a count of hot days would be in kelvin.

    Labels that the function sets itself are told apart by giving it states that have none.
    """
    unlabelled = statistic.probe()
    for state in unlabelled.values():
        state.attrs = _without(state.attrs, _LABELS)
    output = statistic.probed(unlabelled)
    if output is None:
        return {}  # A function that needs the units knows what becomes of them.
    stale = {}
    for name in statistic.real.keys() & output.keys():
        labels = _LABELS.intersection(statistic.example[name].attrs)
        inherited = labels.difference(output[name].attrs)
        if inherited and not _is_level_of_a_state(statistic, name):
            stale[name] = inherited
    return stale


def _without(attrs: dict[Any, Any], keys: set[str]) -> dict[Any, Any]:
    return {key: value for key, value in attrs.items() if key not in keys}


def _grid(statistic: RunStatistic) -> xr.Dataset:
    """The statistic's coordinates, and the areas, bounds and the like of cells that it kept."""
    source, example = statistic.source.grid, statistic.example
    grid = example.drop_dims([statistic.dim, FACTORS], errors="ignore")
    sizes = {dim: n for state in statistic.states.values() for dim, n in state.sizes.items()}
    changed = {dim for dim, n in sizes.items() if example.sizes.get(dim) != n}
    for name, coord in grid.variables.items():
        if name in source.variables and not coord.equals(source.variables[name]):
            changed |= set(source.variables[name].dims)
    kept = source.drop_dims(changed & set(source.dims))
    kept = kept.drop_vars(list(example.variables), errors="ignore")
    grid = kept.assign_coords(grid.coords).copy()
    for variable in grid.variables.values():
        for links in (variable.attrs, variable.encoding):
            if links.get("bounds") not in grid.variables:
                links.pop("bounds", None)
    return grid


def experiment_of(statistic: RunStatistic) -> Experiment:
    """The real runs' statistic, in the same design."""
    fields, stale = {}, _stale_labels(statistic)
    for name, values in statistic.real.items():
        like = decode(statistic.example.variables[name])
        dims = (statistic.source.dim, *like.dims[1:])
        attrs = _without(like.attrs, stale.get(name, set()))
        fields[name] = xr.Variable(dims, values, attrs, like.encoding)
    experiment = statistic.source.with_fields(fields)
    experiment.grid = _grid(statistic)
    return experiment
