"""`area_mean`: the runs, averaged over regions."""

from __future__ import annotations

import json
from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import xarray as xr

from xshapley.analysis.common_cells import common_means
from xshapley.analysis.coverage import COVERAGE, coverage_coords
from xshapley.analysis.regions import (
    REGION,
    Region,
    Regions,
    cell_weights,
    in_words,
    named_regions,
    region_weights,
)
from xshapley.cf.attributes import linked
from xshapley.cf.decoding import decode
from xshapley.cf.description import Description, describe
from xshapley.cf.roles import IS_FIELD
from xshapley.experiment import results
from xshapley.experiment.experiment import Experiment, Runs, as_dataset
from xshapley.experiment.layout import read_layout
from xshapley.experiment.metadata import DOF, INPUT, LINKS, STDERR
from xshapley.games.errors import DesignError, listing, warn

# Members along a dimension of one of these names are runs too, and share the others' cells.
_MEMBERS = ("member", "member_id", "realization", "ensemble", "number")
_EVERYWHERE = "all"
# Cells spaced within this share of each other, as Gaussian latitudes are, meet about halfway.
_EVEN_SPACING = 0.05
# The regions lie along this until the end: the runs may have a `region` of their own.
_EACH = "shapley_region"


def kind_without_mean(values: xr.DataArray) -> str | None:
    """What these values of a result are, if their mean is not that of the runs' means."""
    if "shapley_confidence" in values.attrs:
        return "interval"
    if values.dtype.kind == "b":
        return "test"
    if str(values.name).endswith((STDERR, DOF)):
        return "error"
    return "percentage" if results.is_relative(values) else None


def _fields_and_runs(
    obj: xr.Dataset | xr.DataArray, factors: Iterable[str] | None
) -> tuple[list[Hashable], tuple[Hashable, ...]]:
    """The variables to average, and the dimensions along which they must have the same cells."""
    ds = as_dataset(obj)
    answers = [name for name in results.value_names(ds) if "shapley_method" in ds[name].attrs]
    if not answers:
        return list(Experiment(obj, factors).fields), read_layout(ds, factors).dims
    for name in answers:
        if kind := "error" if f"{name}{STDERR}" in ds else kind_without_mean(ds[name]):
            raise ValueError(
                f"a mean of {kind}s is not the {kind} of a mean. Average the runs instead, and "
                "attribute those: runs.shapley.area_mean().shapley.estimate()."
            )
    return answers, (results.answer_dimension(ds),)


def has_cells(ds: xr.Dataset) -> bool:
    """Whether these runs have a field to take an area mean of."""
    names, run_dims = _fields_and_runs(ds, None)
    description = describe(ds, apart=run_dims)
    return any(cell_weights(description, name) is not None for name in names)


def _weights(
    description: Description, names: list[Hashable], regions: Mapping[str, Region]
) -> dict[Hashable, xr.Variable]:
    """For each variable that has cells, along those and the regions. One grid's are made once."""
    by_grid: dict[Hashable, xr.Variable] = {}
    weights = {}
    for name in names:
        grid = (id(description.cells(name)), id(description.areas(name)))
        if grid not in by_grid:
            if cell_weights(description, name) is None:
                continue
            each = [region_weights(description, name, regions[label], label) for label in regions]
            stacked = np.stack([one.values for one in each], axis=-1)
            by_grid[grid] = xr.Variable((*each[0].dims, _EACH), stacked)
        weights[name] = by_grid[grid]
    return weights


def _warn_of_lost_bounds(description: Description, name: Hashable) -> None:
    """A DataArray cannot hold its cells' bounds, and uneven cells have no others to go by."""
    cells = description.cells(name)
    if cells is None:
        return
    for key in filter(None, (cells.lat, cells.lon)):
        positions = cells.first(key)
        steps = np.diff(np.unwrap(positions.values.ravel().astype(float), period=360))
        is_even = cells.are_bands and np.allclose(steps[1:], steps[:-1], rtol=_EVEN_SPACING)
        if linked(positions, "bounds") and not is_even:
            warn(
                f"a DataArray has no room for the bounds of {key}, so the areas of its uneven "
                "cells are only estimated. Call area_mean() on the whole Dataset."
            )
            return


def _like_field(field: xr.Variable, mean: xr.Variable) -> xr.Variable:
    attrs = {key: value for key, value in field.attrs.items() if key not in LINKS}
    attrs["cell_methods"] = f"{attrs.get('cell_methods', '')} area: mean".strip()
    attrs[IS_FIELD] = "an area mean"
    mean = mean.transpose(*field.dims, _EACH, missing_dims="ignore")
    source = {key: value for key, value in field.encoding.items() if key == "source"}
    return xr.Variable(mean.dims, mean.data, attrs, source)


def _without_cells(
    ds: xr.Dataset,
    fields: list[Hashable],
    weights: Mapping[Hashable, xr.Variable],
    means_already: list[Hashable],
) -> xr.Dataset:
    cells = {dim for variable in weights.values() for dim in variable.dims[:-1]}
    mappings = [name for name, v in ds.variables.items() if "grid_mapping_name" in v.attrs]
    rest = ds.drop_dims(cells).drop_vars(mappings, errors="ignore")
    others = [name for name in fields if name not in weights]
    if kept := [name for name in others if name in rest and name not in means_already]:
        warn(f"{listing(kept)}: no cells to average over were found, so it is kept as it is.")
    if lost := [name for name in others if name not in rest]:
        warn(f"{listing(lost)}: no cells to average over were found, so it is left out.")
    return rest


def _averaged(
    ds: xr.Dataset,
    description: Description,
    fields: list[Hashable],
    run_dims: tuple[Hashable, ...],
    regions: Regions | None,
) -> xr.Dataset:
    named = {_EVERYWHERE: None} if regions is None else named_regions(regions)
    weights = _weights(description, fields, named)
    if not weights:
        raise DesignError(
            f"{listing(fields)}: no latitudes or areas of cells were found to average over. If "
            "the model keeps them in a file of their own, open the runs with mesh=."
        )
    # A plain series can pass for a mean over all cells, but not for a region's.
    series = [name for name in fields if {*ds[name].dims} <= {*run_dims, description.time_dim}]
    rest = _without_cells(ds, fields, weights, series if regions is None else [])
    added = [f"{name}{COVERAGE}" for name in weights] + ([] if regions is None else [REGION])
    results.refuse_clashes(added, [*rest.variables, *ds.dims, *weights])

    means, shares = {}, {}
    for name in weights:
        field = decode(ds.variables[name])
        mean, shares[name] = common_means(field, weights[name], (*run_dims, *_MEMBERS))
        means[name] = _like_field(field, mean)
    coords = coverage_coords(description, shares, _EACH, list(named))
    averaged = rest.assign(means).assign_coords(coords)
    record = {label: in_words(region) for label, region in named.items()}
    averaged.attrs = ds.attrs | {f"{INPUT}regions": json.dumps(record, ensure_ascii=False)}
    if regions is None:
        return averaged.squeeze(_EACH)
    labels = xr.Variable(REGION, np.array(list(named)), {"long_name": "region"})
    return averaged.rename_dims({_EACH: REGION}).assign_coords({REGION: labels})


def area_mean(
    runs: Runs, regions: Regions | None = None, *, factors: Iterable[str] | None = None
) -> Runs:
    """The runs averaged over their cells, weighted by area: lazily, and in one pass over the data.

    Average first and attribute after: then errors and percentages are those of the means.

    At each step, a cell that is missing in any run is left out of all. The coordinate
    ``<name>_coverage`` holds the share of the area that was left, at the worst step.

    Parameters
    ----------
    regions
        By name, and they give a dimension `region`. Each is one of:

        - None, for all cells.
        - A box (west, east, south, north) in degrees, which may cross the date line. It holds the
          cells whose centres are in it or on its edge.
        - A DataArray on the same cells, in any order, or on a map that they are a piece of:
          a boolean mask, or a fraction (0 to 1, or percent by its units) that weights the cells.

        regionmask's `Regions`, or its 3-D mask, serves for the whole mapping.

    Examples
    --------
    >>> import xshapley
    >>> means = area_mean(xshapley.datasets.plasim(), {"Arctic": (-180, 180, 66, 90)})
    >>> dict(means["tas"].sizes)
    {'run': 16, 'time': 5, 'region': 1}
    """
    ds = as_dataset(runs)
    fields, run_dims = _fields_and_runs(runs, None if factors is None else list(factors))
    description = describe(ds, apart=run_dims, asked_for=fields)
    averaged = _averaged(ds, description, fields, run_dims, regions)
    if isinstance(runs, xr.Dataset):
        return averaged
    _warn_of_lost_bounds(description, fields[0])
    return averaged[fields[0]].rename(runs.name)
