"""Maps of a vector: arrows per factor, over its component along the total change."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.quiver import Quiver

from xshapley.analysis import wind
from xshapley.experiment import results
from xshapley.games.coalitions import Bools, Floats, Ints
from xshapley.plot import colours, entries, lettering, levels, significance
from xshapley.plot.answers import Answers
from xshapley.plot.entries import Panels
from xshapley.plot.maps import Maps
from xshapley.plot.options import Options
from xshapley.plot.shading import Quantity
from xshapley.plot.sheet import CORNER_INSET

# In points: from one arrow to the next; the width of a shaft; from the panel to its key.
_SPACING, _SHAFT, _KEY_HEIGHT = 9.5, 0.6, 5.5
# An arrow of a panel's typical length, which nine in ten are within, just passes the next one.
_TYPICAL_SHARE, _TYPICAL_LENGTH = 0.9, 1.3
# A panel whose arrows would be shorter than this share of the longest panel's gets its own scale.
_DWARFED = 0.4
# The shading stops short of the darkest colours, on which arrows would be lost.
_SHADING_DEPTH = 0.42
_DOUBTFUL = "0.5"
# Arrows need larger maps than shading does: up to this many wide ones stand two abreast.
_MOST_TWO_ABREAST = 6


def _components(
    result: xr.Dataset | xr.DataArray, names: Sequence[Hashable], options: Options
) -> tuple[Answers, Answers]:
    if len(names) != 2:
        raise ValueError(f'a vector has two components, such as ("ua", "va"), not {names!r}.')
    east, north = (Answers(result, name, options.labels) for name in names)
    wind.check_components(east.field, north.field)
    if east.is_uncertainty or north.is_uncertainty:
        raise ValueError("errors and bounds make no vector. Name the components themselves.")
    return east, north


def _shading(east: Answers, north: Answers, u: Panels, v: Panels) -> tuple[Floats, str]:
    """Each entry's component along the total, if there is one, and else its length."""
    vector = lettering.literal(f"{east.name} and {north.name}")
    if u.kinds[-1] != results.TOTAL or len(u.kinds) == 1:
        return np.hypot(u.values, v.values), f"Length of the change in {vector}"
    eastward, northward = u.by_entry(u.values), v.by_entry(v.values)
    along = wind.component_along(eastward, northward, eastward[-1], northward[-1])
    whole = "summed" if east.sum_name == "sum" else "total"
    return along.reshape(u.values.shape), f"Component along the {whole} change in {vector}"


def _typical_lengths(lengths: Floats, shared: bool) -> Floats:
    """What sets each panel's scale: the longest panel's arrows, unless they dwarf its own."""
    own = np.array([levels.robust_size(panel, _TYPICAL_SHARE) for panel in lengths])
    longest = own.max() or 1.0
    keeps_own = (own > 0) & (own < (_DWARFED * longest if shared else np.inf))
    return np.where(keeps_own, own, longest)


def _either(u: Panels, v: Panels) -> list[Bools | None]:
    pairs = zip(u.significant, v.significant, strict=True)
    return [None if a is None or b is None else a | b for a, b in pairs]


def _on_map(maps: Maps, u: Floats, v: Floats, cells: Ints) -> tuple[Floats, Floats]:
    """The vectors at these cells, turned to the map but of the same length."""
    answers = maps.answers
    u, v = u.ravel()[cells], v.ravel()[cells]
    bearing = np.arctan2(v, u)
    if answers.cells is not None and answers.description.along_grid(answers.name):
        bearing += answers.cells.x_angle.ravel()[cells]
    angle = maps.canvas.directions(cells, bearing)
    return np.hypot(u, v) * np.cos(angle), np.hypot(u, v) * np.sin(angle)


def _add_keys(maps: Maps, quivers: list[Quiver], typical: Floats) -> float:
    """An arrow of a round length above each panel's right corner. Returns the widest's width."""
    width, units = maps.sheet.panel_width, maps.answers.units
    lengths = [levels.round_down(1.5 * size) for size in typical]

    def labelled(length: float, units: str) -> str:
        power = lettering.common_power(length)
        return lettering.amount(lettering.number(length, power), units, power)

    labels = [labelled(length, units) for length in lengths]
    if not maps.fit_in_corners(labels):
        labels = [labelled(length, "") for length in lengths]
        maps.sheet.key.note(lettering.with_units("Top right: the arrows' scale", units) + ".")
    widest = 0.0
    for ax, quiver, length, label in zip(maps.sheet.axes, quivers, lengths, labels, strict=True):
        share = length / quiver.scale if quiver.scale and quiver.scale_units == "width" else 0.1
        x, y = 1 - share - CORNER_INSET / width, 1 + _KEY_HEIGHT / (width * maps.canvas.aspect)
        ax.quiverkey(quiver, x, y, length, label, labelpos="W", labelsep=0.04, color="black")
        widest = max(widest, lettering.width(label) + share * width + 4)
    return widest


def _draw_arrows(
    maps: Maps, u: Panels, v: Panels, greys_doubts: bool, style: dict[str, Any]
) -> tuple[Floats, float]:
    """Returns each panel's typical length, and the width of the widest key."""
    sheet, canvas = maps.sheet, maps.canvas
    across = max(4, round(sheet.panel_width / _SPACING))
    cells = np.unique(canvas.lattice(across)[2])
    cells = cells[cells >= 0]
    cells = cells[np.isfinite(canvas.centres[0][cells])]
    x, y = (centre[cells] for centre in canvas.centres)
    lengths = np.hypot(u.values, v.values).reshape(len(u.values), -1)[:, cells]
    typical = _typical_lengths(lengths, sheet.options.shared_scale and "scale" not in style)
    significant = _either(u, v) if greys_doubts else [None] * len(lengths)
    quivers = []
    for index, ax in enumerate(sheet.axes):
        look = {
            "scale": typical[index] * across / _TYPICAL_LENGTH,
            "scale_units": "width",
            "width": _SHAFT / sheet.panel_width,
            "headwidth": 4,
            "minlength": 0,
            "pivot": "middle",
            "zorder": 3,
        }
        if (found := significant[index]) is not None:
            look["color"] = np.where(found.ravel()[cells], "0", _DOUBTFUL).tolist()
        turned = _on_map(maps, u.values[index], v.values[index], cells)
        quivers.append(Axes.quiver(ax, x, y, *turned, **look | style))
        quivers[-1].set_in_layout(False)
    return typical, _add_keys(maps, quivers, typical)


def draw(result: xr.Dataset | xr.DataArray, names: Sequence[Hashable], options: Options) -> Figure:
    east, north = _components(result, names, options)
    for_arrows = options.other_style
    maps = Maps(east, replace(options, style=options.scale_style))
    u, v = entries.read_together([east, north], maps.dims, with_sum=options.ax is None)
    count = len(u.values)
    two_abreast = count <= _MOST_TWO_ABREAST and maps.canvas.is_wide and not options.figsize
    sheet = maps.open(count, u.columns or (2 if two_abreast else None))

    shading, text = _shading(east, north, u, v)
    quantity = Quantity(text, east.units, colours.for_quantity(east.field), _SHADING_DEPTH)
    sizes = [levels.robust_size(panel, areas=maps.areas) for panel in shading]
    smallest = min(filter(None, sizes), default=0)
    if options.shared_scale and 0 < smallest < _DWARFED * max(sizes):
        quantity = replace(quantity, levels=levels.widening(smallest / 2, max(sizes)))
    maps.shade(shading, quantity, u.are_totals)
    maps.add_geography(coast_colour="0.4")

    marking = significance.marking(sheet, u) if v.has_errors else None
    typical, corner = _draw_arrows(maps, u, v, marking == "doubts", for_arrows)
    if np.ptp(typical) and "scale" not in for_arrows:
        sheet.key.note("The arrows' scale differs between panels: see the key above each.")
    if marking == "dots":
        significance.stipple(sheet, *maps.dot_places(), _either(u, v), "a component is ")
    elif marking == "doubts":
        text = f"Grey arrows: neither component is significant {significance.TEST}"
        sheet.key.add(Line2D([], [], color=_DOUBTFUL, marker=">", markersize=2.5), text)
        significance.note_untested(sheet, u.significant)
    return sheet.finish(u.titles, corner)
