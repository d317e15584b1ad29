"""A line per factor: along one dimension of a result, or as a sample converges."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon

from xshapley.analysis import uncertainty
from xshapley.experiment import results
from xshapley.games.coalitions import Floats
from xshapley.games.errors import listing
from xshapley.plot import colours, entries, lettering, rulers
from xshapley.plot.answers import Answers, whole
from xshapley.plot.entries import Panels
from xshapley.plot.options import Options
from xshapley.plot.rulers import Ruler
from xshapley.plot.sheet import ONE_COLUMN, TWO_COLUMNS, Sheet

# Up to this many lines, one column leaves room for the legend beneath.
_MOST_IN_ONE_COLUMN = 6
_MOST_RUNNING = 8
# A longer series is drawn in thinner lines, which keep its ups and downs apart.
_MOST_POINTS_IN_BOLD = 100
# A sample's first intervals, on a degree of freedom or two, would dwarf all that follows.
_UNSETTLED_STEPS = 4


def _draw_zero(ax: Axes, ruler: Ruler) -> None:
    """Where it is in view. It sets no limits."""
    points, across = [(0, 0), (1, 0)], ax.get_yaxis_transform()
    if ruler.is_vertical:
        points, across = [(0, 0), (0, 1)], ax.get_xaxis_transform()
    line = Polygon(points, closed=False, transform=across, color="0.3", linewidth=0.5, gid="zero")
    ax.add_artist(line).set_in_layout(False)


def _curves(
    ax: Axes, ruler: Ruler, panels: Panels, group: int, style: dict[str, Any]
) -> list[Line2D]:
    """Values go across where the dimension is a height."""
    places = ruler.values[ruler.order]
    values = panels.by_entry(panels.values)[:, group, ruler.order]
    widths = np.full_like(values, np.nan)
    if panels.half_widths is not None:
        widths = panels.by_entry(panels.half_widths)[:, group, ruler.order]
    fill = ax.fill_betweenx if ruler.is_vertical else ax.fill_between
    lines = []
    for index, colour in enumerate(colours.for_entries(panels.kinds)):
        look: dict[str, Any] = {"color": colour, "label": panels.labels[index]}
        if len(places) > _MOST_POINTS_IN_BOLD:
            look["linewidth"] = 0.8
        if panels.kinds[index] == results.TOTAL:
            look["color"] = "black"
        series = values[index]
        points = (series, places) if ruler.is_vertical else (places, series)
        lines += ax.plot(*points, **look | normalize_kwargs(style, Line2D))
        if np.isfinite(widths[index]).any():
            band = series - widths[index], series + widths[index]
            fill(places, *band, color=lines[-1].get_color(), alpha=0.2, linewidth=0)
    _draw_zero(ax, ruler)
    ax.grid(color="0.92", linewidth=0.4)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    return lines


def _chart(answers: Answers, ruler: Ruler, panels: Panels, options: Options, text: str) -> Sheet:
    count = len(panels.groups)
    is_small = count == 1 and len(panels.labels) <= _MOST_IN_ONE_COLUMN
    aspect = 1.0 if ruler.is_vertical else 0.7
    sheet = Sheet(count, aspect, options, width=ONE_COLUMN if is_small else TWO_COLUMNS)
    across = 0.78 * sheet.panel_width
    lengths = {"x": across, "y": aspect * across}
    for index, ax in enumerate(sheet.axes):
        lines = _curves(ax, ruler, panels, index, options.other_style)
        dim_axis, value_axis = (ax.yaxis, ax.xaxis) if ruler.is_vertical else (ax.xaxis, ax.yaxis)
        is_outer = {"x": sheet.is_lowest(index), "y": sheet.is_leftmost(index)}
        ruler.apply(dim_axis, lengths[dim_axis.axis_name], is_outer[dim_axis.axis_name])
        length = lengths[value_axis.axis_name]
        power = rulers.set_value_ticks(value_axis, panels.values, length)
        label = lettering.with_units(text, answers.units, power)
        if sheet.rows > 1 and not ruler.is_vertical:
            room = 0.9 * sheet.rows * length
            sheet.figure.supylabel(lettering.wrapped(label, room, "figure.labelsize"))
        elif is_outer[value_axis.axis_name]:
            value_axis.set_label_text(lettering.wrapped(label, length, "axes.labelsize"))
        if index and options.shared_scale:
            (ax.sharex if ruler.is_vertical else ax.sharey)(sheet.axes[0])
            ax.autoscale()
            value_axis.set_tick_params(label1On=is_outer[value_axis.axis_name])
    for ax in sheet.axes:
        rulers.set_limits(ax.xaxis if ruler.is_vertical else ax.yaxis, options.limits)
    sheet.legend(lines, panels.labels)
    if panels.half_widths is not None:
        sheet.key.note(f"Shading: {panels.interval}.")
    return sheet


def draw(answers: Answers, options: Options) -> Figure:
    ruler = rulers.along(answers, answers.dims[0])
    panels = entries.read(answers, answers.dims)
    sheet = _chart(answers, ruler, panels, options, answers.quantity())
    if not ruler.is_vertical:
        for ax in sheet.axes:
            ax.margins(x=0)
    return sheet.finish(panels.groups if len(panels.groups) > 1 else ())


def _running_estimates(
    result: xr.Dataset, name: Hashable | None, factors: Sequence[str] | None
) -> tuple[xr.Dataset, Hashable]:
    history = uncertainty.convergence(result)
    name = results.value_names(history)[0] if name is None else name
    if name not in history:
        raise ValueError(f"the result has no running estimates of {name!r}.")
    known = history[results.FACTORS].values.tolist()
    if factors is None:
        largest = np.argsort(-np.abs(history[name].values[-1]), kind="stable")[:_MOST_RUNNING]
        factors = [known[index] for index in np.sort(largest)]
    chosen = [factors] if isinstance(factors, str) else list(factors)
    if not chosen or set(chosen) - set(known):
        raise ValueError(f"factors must be some of {listing(known, most=20)}, not {factors!r}.")
    return history.sel({results.FACTORS: chosen}), name


def convergence(
    result: xr.Dataset, name: Hashable | None, factors: Sequence[str] | None, options: Options
) -> Figure:
    result = whole(result, name)
    history, name = _running_estimates(result, name, factors)
    by_permutations = "permutations" in history.coords
    cost: Floats = history["permutations" if by_permutations else "runs"].values
    if len(cost) == 1:
        history = history.isel(step=[0, 0])  # or the dimension would be dropped
        cost = cost.repeat(2)
    ruler = Ruler(cost, "Permutations" if by_permutations else "Distinct runs", is_logarithmic=True)
    answers = Answers(history, name, options.labels)
    panels = entries.read(answers, answers.dims, with_sum=False)
    text = answers.quantity("mean of the " if result[name].ndim > 1 else "")
    options = replace(options, style={"marker": ".", "markersize": 3, **options.style})
    sheet = _chart(answers, ruler, panels, options, text)
    assert panels.half_widths is not None
    widths = np.nan_to_num(panels.half_widths)
    settled = widths[:, min(_UNSETTLED_STEPS, len(cost) - 1) :].max()
    if margin := 0.05 * np.ptp(panels.values) + settled:
        sheet.axes[0].set_ylim(panels.values.min() - margin, panels.values.max() + margin)
        rulers.set_limits(sheet.axes[0].yaxis, options.limits)
    return sheet.finish()
