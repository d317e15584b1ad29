"""What a result's error bars say: intervals, significance, and how a sample converged."""

from __future__ import annotations

import json
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xshapley.cf import geometry
from xshapley.experiment import results
from xshapley.experiment.layout import FACTORS
from xshapley.experiment.metadata import DOF, STDERR, error_names
from xshapley.games.coalitions import Floats, Names
from xshapley.games.errors import warn

Estimate = tuple[Hashable, xr.Variable, xr.Variable, xr.Variable]


def _estimates(result: xr.Dataset) -> Iterator[Estimate]:
    """Each value that has an error, that error, and its degrees of freedom."""
    names = [] if isinstance(result, xr.DataArray) else list(result.data_vars)
    names = [name for name in names if f"{name}{STDERR}" in names]
    if not names:
        raise ValueError(
            f"no variable here has a `{STDERR}` beside it. Call this on the whole Dataset that "
            ".shapley.estimate() or xshapley.sample() returned."
        )
    for name in names:
        stderr = result.variables[f"{name}{STDERR}"]
        if f"{name}{DOF}" in result:
            dof = result.variables[f"{name}{DOF}"]
        elif "shapley_dof" in stderr.attrs:
            dof = xr.Variable((), float(stderr.attrs["shapley_dof"]))
        else:
            raise ValueError(
                f"the degrees of freedom of {name}{STDERR} are lost. Keep the variable "
                f"{name}{DOF}, if there was one, and the attribute `shapley_dof`."
            )
        yield name, result.variables[name], stderr, dof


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
    for name, value, stderr, dof in _estimates(result):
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


def is_errorless(stderr: xr.Variable) -> bool:
    """Whether the errors are zero only because every run exists, and none was repeated."""
    alone = stderr.attrs.get(results.VARIABILITY) == results.NO_REPLICATES
    return alone and stderr.attrs.get("shapley_method") in ("shapley", "dividends", "interactions")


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
    chosen = [dims] if isinstance(dims, str) else dims and list(dims)
    variables = {}
    for name, value, stderr, dof in _estimates(result):
        if is_errorless(stderr):
            warn(
                f"the error bars of {name} are zero, since they leave out internal variability: "
                "any change passes as significant. Give estimate() replicates."
            )
        p = xr.apply_ufunc(
            inference.p_values, value, stderr, dof, dask="parallelized", output_dtypes=[float]
        )
        grid = geometry.horizontal(result, name)
        others = [dim for dim in value.dims if dim != results.answer_dimension(result)]
        field = list(chosen or (grid.dims if grid and grid.lon is not None else others)) * fdr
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
            history[f"{name}{DOF}"] = ("step", np.array(dof, float))
    return history
