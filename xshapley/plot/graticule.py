"""Meridians and parallels, labelled where they meet the edge of a regional map.

cartopy's own take several times as long to lay out, and are not there without cartopy.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from matplotlib.collections import LineCollection

from xshapley.games.coalitions import Floats
from xshapley.plot import lettering
from xshapley.plot.canvas import Canvas
from xshapley.plot.grids import near
from xshapley.plot.sheet import Sheet

_STEPS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60)
# In points, from one label to the next along the bottom and up the side.
_ROOM_ACROSS, _ROOM_UP = 30, 12
_MOST_LINES = 6
_SAMPLES = 400
# Labels within this share of a side's length from the lower left corner would meet each other.
_CORNER = 0.03
# In degrees: a meridian nearer than this to the edge of the world would only blur the outline.
_CLEAR_OF_EDGE = 8


def _multiples(low: float, high: float) -> Floats:
    step = next((step for step in _STEPS if (high - low) / step <= _MOST_LINES), _STEPS[-1])
    return np.round(step * np.arange(np.ceil(low / step), np.floor(high / step) + 1), 6)


def _view(canvas: Canvas) -> tuple[float, float, float, float]:
    """West, east, south and north of all that the map shows."""
    if canvas.is_world:
        return -180, 180, -90, 90
    if canvas.is_round and canvas.box is not None:
        return -180, 180, canvas.box[2], canvas.box[3]
    left, right, bottom, top = canvas.limits
    places = np.meshgrid(np.linspace(left, right, 41), np.linspace(bottom, top, 41))
    lat, lon = canvas.unproject(*np.reshape(places, (2, -1)))
    lon = near(lon, np.nan_to_num(lon[len(lon) // 2]))
    return np.nanmin(lon), np.nanmax(lon), np.nanmin(lat), np.nanmax(lat)


def _crossings(
    along: Floats, degrees: Floats, wanted: Floats, room: float, label: Callable[[float], str]
) -> tuple[list[float], list[str]]:
    """Where on one edge the lines cross, `room` apart as a share of it; and their labels."""
    offset = near(degrees[:, None] - wanted, 0)
    crosses = (offset[:-1] * offset[1:] <= 0) & (np.abs(np.diff(offset, axis=0)) < 90)
    places, labels, last = [], [], -np.inf
    for sample, line in np.argwhere(crosses):
        before, after = np.abs(offset[sample : sample + 2, line])
        position = sample + before / ((before + after) or 1)
        share = position / len(along)
        if share > _CORNER and share - last >= room:
            places.append(float(np.interp(position, np.arange(len(along)), along)))
            labels.append(label(wanted[line]))
            last = share
    return places, labels


def _label_edges(sheet: Sheet, canvas: Canvas, meridians: Floats, parallels: Floats) -> None:
    left, right, bottom, top = canvas.limits
    x, y = np.linspace(left, right, _SAMPLES), np.linspace(bottom, top, _SAMPLES)
    lon = canvas.unproject(x, np.full(_SAMPLES, bottom))[1]
    lat = canvas.unproject(np.full(_SAMPLES, left), y)[0]
    width = max(sheet.panel_width - _ROOM_ACROSS / sheet.columns, 1)
    widest = max((lettering.width(lettering.longitude(m)) for m in meridians), default=0)
    across = _crossings(x, lon, meridians, (widest + 6) / width, lettering.longitude)
    up = _crossings(y, lat, parallels, _ROOM_UP / (width * canvas.aspect), lettering.latitude)
    for index, ax in enumerate(sheet.axes):
        for axis, ticks, labelled in (
            (ax.xaxis, across, sheet.is_lowest(index)),
            (ax.yaxis, up, sheet.is_leftmost(index)),
        ):
            axis.set_visible(labelled)
            axis.set_ticks(*(ticks if labelled else ([], [])))


def draw(sheet: Sheet, canvas: Canvas) -> None:
    west, east, south, north = _view(canvas)
    meridians, parallels = _multiples(west, east), _multiples(south, north)
    meridians = meridians[meridians < west + 360]
    if canvas.is_world:
        meridians = meridians[np.abs(near(meridians - canvas.middle, 0)) < 180 - _CLEAR_OF_EDGE]
    parallels = parallels[np.abs(parallels) < 90]
    if canvas.is_round and parallels.size:
        # Meridians stop at the last parallel, or they would blot out the pole.
        south, north = (south, parallels[-1]) if north == 90 else (parallels[0], north)
        step = np.ptp(parallels[:2]) or 90 - abs(parallels[0])
        sheet.key.note(f"Circles of latitude every {step:g}°.")
    lat, lon = np.linspace(south, north, _SAMPLES), np.linspace(west, east, _SAMPLES)
    lines = [canvas.line(lat, np.full(_SAMPLES, meridian)) for meridian in meridians]
    lines += [canvas.line(np.full(_SAMPLES, parallel), lon) for parallel in parallels]
    segments = [np.column_stack(line) for line in lines]
    for ax in sheet.axes:
        net = LineCollection(segments, colors="0.3", linewidths=0.25, alpha=0.45, gid="graticule")
        ax.add_collection(net, autolim=False).set_in_layout(False)
    has_straight_edges = canvas.projection is None or not (canvas.is_world or canvas.is_round)
    if has_straight_edges:
        _label_edges(sheet, canvas, meridians, parallels)
