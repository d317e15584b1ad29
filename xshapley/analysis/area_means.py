"""`area_mean`: the runs, averaged over regions."""

from __future__ import annotations

import json
from collections.abc import Hashable, Iterable, Mapping
from functools import partial, reduce

import numpy as np
import xarray as xr

from xshapley.analysis.common_cells import common_means
from xshapley.analysis.regions import (
    REGION,
    Region,
    Regions,
    cell_weights,
    in_words,
    named_regions,
    region_weights,
)
from xshapley.cf.decoding import decode
from xshapley.cf.description import Description, describe
from xshapley.cf.roles import IS_FIELD
from xshapley.experiment import results
from xshapley.experiment.experiment import Experiment, Runs, as_dataset
from xshapley.experiment.layout import read_layout
from xshapley.experiment.metadata import DOF, INPUT, LINKS, STDERR
from xshapley.games.coalitions import Floats
from xshapley.games.errors import DesignError, listing, warn

# Beside each mean is a coordinate with this ending. Its attribute AREAS says where the areas came
# from, or is UNWEIGHTED.
COVERAGE = "_coverage"
AREAS = "shapley_areas"
UNWEIGHTED = "none"
# Members along a dimension of one of these names are runs too, and share the others' cells.
_MEMBERS = ("member", "member_id", "realization", "ensemble", "number")
_EVERYWHERE = "all"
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


def _refuse_blank(labels: list[str], covered: Floats) -> Floats:
    if blank := [label for label, share in zip(labels, covered, strict=True) if not share]:
        raise ValueError(
            f"the region {listing(map(repr, blank))} is empty: none of its cells has a value in "
            "all runs. Leave it out, or widen it."
        )
    return covered


def _checked(
    coverage: Mapping[Hashable, xr.Variable], labels: list[str]
) -> dict[Hashable, xr.Variable]:
    """The same, but computing them fails if no variable has any value in some region."""
    best = (share.max(set(share.dims) - {_EACH}, skipna=False) for share in coverage.values())
    covered = xr.apply_ufunc(
        partial(_refuse_blank, labels),
        reduce(np.maximum, best),
        input_core_dims=[[_EACH]],
        output_core_dims=[[_EACH]],
        dask="parallelized",
        output_dtypes=[float],
    )
    return {name: share.where(covered > 0) for name, share in coverage.items()}


def _coverage(description: Description, name: Hashable, share: xr.Variable) -> xr.Variable:
    long_name = f"share of the area in which all runs have values of {name}"
    if description.time_dim in share.dims:
        share = share.min(description.time_dim, skipna=False)
        long_name = f"least {long_name}"
    areas = description.areas(name)
    if areas is None:
        warn(f"the areas of the cells of {name} are not known, so its mean is unweighted.")
    elif areas.caution:
        warn(f"{name}: {areas.caution}.")
    source = UNWEIGHTED if areas is None else areas.source
    attrs = {"long_name": long_name, "units": "1", AREAS: source}
    # Weights that sum to 1 do so only to within rounding.
    return xr.Variable(share.dims, share.data.round(12), attrs)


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
        - A DataArray on the same cells, in any order: a boolean mask, or a fraction (0 to 1, or
          percent by its units) that weights the cells.

        regionmask's `Regions`, or its 3-D mask, serves for the whole mapping.

    Examples
    --------
    >>> import xshapley
    >>> means = area_mean(xshapley.datasets.plasim(), {"Arctic": (-180, 180, 66, 90)})
    >>> dict(means["tas"].sizes)
    {'run': 16, 'time': 5, 'region': 1}
    """
    ds = as_dataset(runs)
    named = {_EVERYWHERE: None} if regions is None else named_regions(regions)
    fields, run_dims = _fields_and_runs(runs, None if factors is None else list(factors))
    description = describe(ds, apart=run_dims, asked_for=fields)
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
    coords = {
        f"{name}{COVERAGE}": _coverage(description, name, share)
        for name, share in _checked(shares, list(named)).items()
    }
    averaged = rest.assign(means).assign_coords(coords)
    record = {label: in_words(region) for label, region in named.items()}
    averaged.attrs = ds.attrs | {f"{INPUT}regions": json.dumps(record, ensure_ascii=False)}
    if regions is None:
        averaged = averaged.squeeze(_EACH)
    else:
        labels = xr.Variable(REGION, np.array(list(named)), {"long_name": "region"})
        averaged = averaged.rename_dims({_EACH: REGION}).assign_coords({REGION: labels})
    if isinstance(runs, xr.Dataset):
        return averaged
    return averaged[fields[0]].rename(runs.name)
