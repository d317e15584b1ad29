"""A bar per factor: of a number, or of a map's mean over the globe or a region."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xshapley.cf import areas
from xshapley.cf.geometry import true_positions
from xshapley.games.coalitions import Floats
from xshapley.plot import Region, panels
from xshapley.plot.panels import Answers


def _weights(answers: Answers, region: Region | None) -> Floats:
    """Each cell's area, or zero outside the region."""
    grid, cells = answers.grid, areas.cell_areas(answers.ds, answers.name)
    if grid is None or cells is None:
        if region is not None:
            raise ValueError(f"{answers.name} has no latitude and longitude to take a region from.")
        return np.ones(1)
    weights = cells.transpose(*grid.dims).values
    if isinstance(region, xr.DataArray):
        mask = xr.align(region, answers.field, join="exact")[0].fillna(0)
        weights = (
            weights * mask.variable.set_dims({d: answers.ds.sizes[d] for d in grid.dims}).values
        )
    elif region is not None:
        west, east, south, north = region
        lat, lon = true_positions(answers.ds, answers.name, grid)
        width = 360 if east - west >= 360 else (east - west) % 360
        weights = weights * (((lon - west) % 360 <= width) & (lat >= south) & (lat <= north))
    if not weights.any():
        raise ValueError("no cell lies in the region. Give (west, east, south, north), or a mask.")
    return np.asarray(weights).ravel()


def draw(
    answers: Answers,
    region: Region | None,
    waterfall: bool,
    ax: Axes | None,
    kwargs: dict[str, Any],
) -> Figure:
    dims = answers.grid.dims if answers.grid else ()
    answers.allow_only(dims)
    weights = _weights(answers, region)
    labels, values = answers.with_sum(dims)
    means = areas.flat_mean(values.reshape(len(values), -1), weights)
    count = len(answers.labels)
    starts = np.zeros(len(means))
    if waterfall:
        starts[1:count] = np.cumsum(means[: count - 1])
    names = [panels.wrapped(label, 30) for label in labels]
    lines = max(name.count("\n") for name in names)
    figure, ax = panels.one_panel(ax, (6.8, 1.2 + (0.3 + 0.13 * lines) * len(means)))
    rows, ends = np.arange(len(means)), starts + means
    colours = [panels.colour(int(mean > 0)) for mean in means[:count]] + ["0.35"]
    kwargs = {"color": colours[: len(means)], "height": 0.7, **kwargs}
    bars = ax.barh(rows, means, left=starts, **kwargs)
    for bar in bars:
        bar.sticky_edges.x.clear()
    if waterfall:
        ax.vlines(ends[:-1], rows[:-1] + 0.35, rows[1:] - 0.35, color="0.3", linewidth=0.6)

    reach = np.zeros(len(means))
    description = answers.description
    if dims:
        description = f"{'area' if region is None else 'regional'} mean of the {description}"
    description = panels.wrapped(description, 70)
    if (half := answers.half_widths()) is not None:
        reach[:count] = areas.flat_mean(answers.stack(half, dims).reshape(count, -1), weights)
        ax.errorbar(
            ends[:count],
            rows[:count],
            xerr=reach[:count],
            fmt="none",
            color="black",
            capsize=3,
            lw=1,
        )
        # A mean's error is at most the mean of the errors, which it reaches if all cells err alike.
        description += "\nwhiskers: " + ("an upper bound on the " * bool(dims)) + "95% interval"
    for row, mean, start, end, extra in zip(
        rows, means, starts, ends, np.nan_to_num(reach), strict=True
    ):
        place = (max(start, end + extra), row)
        ax.annotate(
            f"{mean:+.3g}", place, (4, 0), textcoords="offset points", va="center", size="small"
        )
    ax.axvline(0, color="0.2", linewidth=0.6)
    ax.set_yticks(rows, names, parse_math=False)
    ax.set_ylim(len(means) - 0.4, -0.6)
    ax.margins(x=0.12)
    ax.set_xlabel(description, parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    return figure
