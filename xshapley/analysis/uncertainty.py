"""What a result's error bars say: intervals, significance, and how a sample converged."""

from __future__ import annotations

import json
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xshapley.cf.description import Description, describe
from xshapley.experiment import results
from xshapley.experiment.error_bars import error_bars
from xshapley.experiment.layout import FACTORS
from xshapley.experiment.metadata import DOF, STDERR, error_names
from xshapley.games.coalitions import Floats, Names
from xshapley.games.errors import listing, warn

# The methods whose errors are those of missing runs. All others are exact.
_APPROXIMATE = ("surrogate", "permutation", "paired")


def _on_grid(result: xr.Dataset, variables: Mapping[Hashable, xr.Variable]) -> xr.Dataset:
    return result.drop_vars(error_names(variables), errors="ignore").assign(variables)


def _refuse_improbable(name: str, value: float) -> None:
    if not 0 < value < 1:
        raise ValueError(f"{name} must lie between 0 and 1, not {value!r}.")


def confidence_interval(result: xr.Dataset, confidence: float = 0.95) -> xr.Dataset:
    """Each value's interval by Student's t, along a new dimension `bound`: lower, upper."""
    from xshapley.games import inference

    _refuse_improbable("confidence", confidence)
    variables = {}
    for name, value, stderr, dof in error_bars(result):
        half = xr.apply_ufunc(
            inference.half_width,
            stderr,
            dof,
            kwargs={"confidence": confidence},
            dask="parallelized",
            output_dtypes=[stderr.dtype],
        )
        bounds = value + half * xr.Variable("bound", np.array([-1, 1], value.dtype))
        bounds.attrs = {k: v for k, v in value.attrs.items() if k != "ancillary_variables"}
        bounds.attrs["shapley_confidence"] = confidence
        variables[name] = bounds
    return _on_grid(result, variables).assign_coords(bound=["lower", "upper"])


def leaves_out_variability(stderr: xr.Variable) -> bool:
    """Whether no run had replicates, so that these errors cannot tell signal from weather."""
    return stderr.attrs.get(results.VARIABILITY) == results.NO_REPLICATES


def is_errorless(stderr: xr.Variable) -> bool:
    """Whether the errors are zero only because every run exists, and none was repeated."""
    methods = str(stderr.attrs.get("shapley_method"))  # Of several models, each one's.
    return leaves_out_variability(stderr) and not any(name in methods for name in _APPROXIMATE)


def _warn_of_variability(name: Hashable, stderr: xr.Variable) -> None:
    if is_errorless(stderr):
        warn(
            f"the error bars of {name} are zero, since they leave out internal variability: "
            "any change passes as significant. Give estimate() replicates."
        )
    elif leaves_out_variability(stderr):
        warn(
            f"the error bars of {name} are those of the missing runs alone, and leave out internal "
            "variability: if the model has weather, noise passes as significant. "
            "Give estimate() replicates."
        )


def _one_field(description: Description, name: Hashable) -> list[Hashable]:
    """A map's dimensions; without one, all but that of the answers."""
    result, cells = description.ds, description.cells(name)
    if cells and cells.lon is not None and cells.dims:
        return list(cells.dims)
    return [dim for dim in result[name].dims if dim != results.answer_dimension(result)]


def significant(
    result: xr.Dataset,
    level: float = 0.05,
    *,
    fdr: bool = True,
    dims: Iterable[Hashable] | None = None,
) -> xr.Dataset:
    """Boolean maps of where each value differs from zero, by Student's t. Missing cells are False.

    Parameters
    ----------
    level
        The false discovery rate; with ``fdr=False``, the chance of a false alarm in each cell.
    fdr
        Hold the false discovery rate over each field (Benjamini and Hochberg; Wilks 2016).
    dims
        The dimensions of one field. By default it is one map, or where there is no latitude and
        longitude, all of one factor's values.
    """
    from xshapley.games import inference

    _refuse_improbable("level", level)
    chosen = [dims] if isinstance(dims, str) else list(dims or ())
    variables, description = {}, describe(result)
    for name, value, stderr, dof in error_bars(result):
        if fdr and (unknown := [dim for dim in chosen if dim not in value.dims]):
            raise ValueError(
                f"dims= names {listing(unknown)}, but {name} lies along {listing(value.dims)}."
            )
        _warn_of_variability(name, stderr)
        p = xr.apply_ufunc(
            inference.p_values, value, stderr, dof, dask="parallelized", output_dtypes=[float]
        )
        field = (chosen or _one_field(description, name)) if fdr else []
        found = xr.apply_ufunc(
            inference.discoveries,
            p.chunk(dict.fromkeys(field, -1)) if p.chunks else p,
            kwargs={"level": level, "axes": len(field)},
            input_core_dims=[field],
            output_core_dims=[field],
            dask="parallelized",
            output_dtypes=[bool],
        ).transpose(*value.dims)
        found.attrs = {k: v for k, v in value.attrs.items() if k == "grid_mapping"}
        found.attrs["long_name"] = f"significance of the {value.attrs.get('long_name', name)}"
        found.attrs["comment"] = f"{'false discovery rate' if fdr else 'level'} {level}"
        variables[name] = found
    return _on_grid(result, variables)


class History:
    """The running estimates of each variable's mean, small enough to travel as an attribute."""

    def __init__(self, names: Names) -> None:
        self._record: dict[str, Any] = {"factors": names, "steps": {}, "variables": {}}

    def add(self, means: Mapping[Hashable, tuple[Floats, Floats]], **counts: float) -> None:
        for key, count in counts.items():
            self._record["steps"].setdefault(key, []).append(count)
        for name, pair in means.items():
            series = self._record["variables"].setdefault(str(name), [])
            series.append([[float(f"{v:.10g}") for v in part] for part in pair])

    def attribute(self) -> dict[str, str]:
        return {results.CONVERGENCE: json.dumps(self._record, separators=(",", ":"))}


def convergence(result: xr.Dataset) -> xr.Dataset:
    """The running estimates of a result of `sample`, with their errors, along `step`.

    The coordinates `runs` and, for permutations, `permutations` say what each step had cost. A
    field is represented by its mean, weighted by area.
    """
    if results.CONVERGENCE not in result.attrs:
        raise ValueError("only a whole Dataset from xshapley.sample() has running estimates.")
    record = json.loads(result.attrs[results.CONVERGENCE])
    dof = record["steps"].pop("dof")
    coords = {key: ("step", counts) for key, counts in record["steps"].items()}
    history = xr.Dataset(coords=coords | {FACTORS: record["factors"]})
    for name, series in record["variables"].items():
        if name in result:
            attrs = {k: v for k, v in result[name].attrs.items() if k in ("long_name", "units")}
            values = np.array(series)
            history[name] = (("step", FACTORS), values[:, 0], attrs)
            history[f"{name}{STDERR}"] = (("step", FACTORS), values[:, 1])
            history[f"{name}{DOF}"] = ("step", np.array(dof, float), {"units": "1"})
    return history
