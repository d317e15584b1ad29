"""Plain text for the command line: a table of results, and the state of an experiment."""

from __future__ import annotations

from collections.abc import Hashable

import xarray as xr

from xshapley.cf import areas
from xshapley.experiment import results
from xshapley.experiment.metadata import STDERR
from xshapley.games.coalitions import Floats

_MOST_COLUMNS = 6
_MOST_ROWS = 64


def _mean(result: xr.Dataset, name: Hashable, dim: str, cells: xr.Variable | None) -> Floats:
    weights = xr.DataArray(1.0 if cells is None else cells)
    others = [other for other in result[name].dims if other != dim]
    return (result[name].weighted(weights).mean(others) if others else result[name]).to_numpy()


def summary(result: xr.Dataset) -> str:
    """Each answer's mean over the whole field, weighted by area."""
    dim = results.answer_dimension(result) or ""
    names = results.value_names(result)
    labels = [str(text) for text in result[dim].values[:_MOST_ROWS]]
    columns = [["", *labels, "total" if results.sums_to_total(result[dim]) else "sum"]]
    sizes = {name: areas.cell_areas(result, name) for name in names[:_MOST_COLUMNS]}
    for name, size in sizes.items():
        means = _mean(result, name, dim, size)
        cells = [f"{mean:.4g}" for mean in (*means[:_MOST_ROWS], means.sum())]
        if f"{name}{STDERR}" in result and result[name].size == len(means):
            errors = result[f"{name}{STDERR}"].values.ravel()[:_MOST_ROWS]
            cells[:-1] = [f"{c} +/- {e:.2g}" for c, e in zip(cells, errors, strict=False)]
        units = result[name].attrs.get("units")
        columns.append([f"{name} ({units})" if units else str(name), *cells])
    widths = [max(map(len, column)) for column in columns]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
        for row in zip(*columns, strict=True)
    ]
    if any(result[name].ndim > 1 for name in names):
        weighted = any(size is not None for size in sizes.values()) or any(
            areas.cell_areas(result, name) is not None for name in names[_MOST_COLUMNS:]
        )
        lines.insert(0, f"Means over each field{', weighted by area' * weighted}:")
    if len(labels) < result.sizes[dim] or names[_MOST_COLUMNS:]:
        lines.append("(The file holds more than is shown.)")
    return "\n".join(lines)
