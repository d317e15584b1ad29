"""A result along two dimensions that make no map, such as latitude and pressure."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from xshapley.plot import colours, entries, rulers, significance
from xshapley.plot.answers import Answers
from xshapley.plot.options import Options
from xshapley.plot.shading import Quantity, shade
from xshapley.plot.sheet import ONE_COLUMN, TWO_COLUMNS, Sheet
from xshapley.plot.tiles import Tiles

_ASPECT = 0.7


def draw(answers: Answers, options: Options) -> Figure:
    time = answers.description.time_dim
    kept = sorted(answers.dims, key=lambda dim: dim == time)[:2]
    answers.allow_only(kept)
    ruler = {dim: rulers.along(answers, dim) for dim in kept}
    # A height goes up the side, and time along the bottom.
    dims = sorted(kept, key=lambda dim: (dim == time, not ruler[dim].is_vertical))
    up, across = (ruler[dim] for dim in dims)
    panels = entries.read(answers, dims, with_sum=options.ax is None)
    count = len(panels.values)
    width = ONE_COLUMN if count == 1 else TWO_COLUMNS
    sheet = Sheet(count, _ASPECT, options, width=width, columns=panels.columns)

    cells = np.arange(panels.values[0].size).reshape(panels.values[0].shape)
    in_order = cells[np.ix_(np.argsort(up.values), np.argsort(across.values))]
    tiles = Tiles.between(across.edges, up.edges, in_order)
    quantity = Quantity(answers.quantity(), answers.units, colours.for_quantity(answers.field))
    shade(sheet, tiles, panels.values, quantity, panels.are_totals)
    marking = significance.marking(sheet, panels)
    if marking == "doubts":
        significance.hatch(sheet, tiles, panels)
    elif marking == "dots":
        x, y = np.meshgrid(across.values, up.values)
        significance.stipple(sheet, x.ravel(), y.ravel(), cells.ravel(), panels.significant)

    length = 0.85 * sheet.panel_width
    for index, ax in enumerate(sheet.axes):
        ax.set(xlim=across.edges[[0, -1]], ylim=up.edges[[0, -1]])
        across.apply(ax.xaxis, length, sheet.is_lowest(index))
        up.apply(ax.yaxis, _ASPECT * length, sheet.is_leftmost(index))
        sheet.style_ticks(ax)
        ax.tick_params(which="both", labelleft=sheet.is_leftmost(index))
    return sheet.finish(panels.titles)
