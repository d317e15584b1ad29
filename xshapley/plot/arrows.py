"""Maps of a vector: arrows per factor, over its component along the total change."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from xshapley.analysis.wind import along_total, refuse_staggered
from xshapley.experiment.metadata import SOURCE_NAME
from xshapley.plot import panels
from xshapley.plot.maps import Maps, Setting
from xshapley.plot.panels import Answers

_ARROWS = 340
_SHADING = ("cmap", "vmin", "vmax", "norm", "levels")


def _follows_grid(component: xr.DataArray) -> bool:
    """Whether it points along the grid's rows, as CF's names or WRF's attributes say."""
    name = str(component.attrs.get(SOURCE_NAME, ""))
    return "grid_" in name or "x_" in name or "MemoryOrder" in component.attrs


def draw(
    result: xr.Dataset | xr.DataArray,
    names: Sequence[Hashable],
    setting: Setting,
    kwargs: dict[str, Any],
) -> Figure:
    if len(names) != 2:
        raise ValueError(f'a vector has two components, such as ("ua", "va"), not {names!r}.')
    east, north = (Answers(result, name) for name in names)
    refuse_staggered(east.field, north.field)
    maps = Maps(east, setting)
    (labels, u), (_, v) = (part.with_sum(maps.dims, setting.ax) for part in (east, north))
    speed = np.hypot(u, v)
    if east.sum_label:
        along = east.stack(along_total(east.ds, *names), maps.dims)
        shading = np.concatenate([along, speed[len(along) :]])
        what = f"component along the {east.sum_label.lower()} change in ({names[0]}, {names[1]})"
    else:
        shading, what = speed, f"length of the change in ({names[0]}, {names[1]})"
    description = panels.describe(what, {"long_name": what, "units": east.units})
    # The shading stops short of the darkest colours, on which arrows would be lost.
    pale = ListedColormap(colormaps["RdBu_r"](np.linspace(0.12, 0.88, 256)))
    style = {"cmap": pale} | {key: kwargs[key] for key in _SHADING if key in kwargs}
    figure, axes = maps.shaded(labels, shading, description, style)

    canvas = maps.canvas
    across = round((_ARROWS / canvas.aspect) ** 0.5)
    cells = np.unique(canvas.lattice(across)[2])
    cells = cells[cells >= 0]
    x, y = (centre[cells] for centre in canvas.centres)
    below = -0.04 if canvas.whole else -0.1  # the key, clear of a region's longitudes
    shown = speed.reshape(len(speed), -1)[:, cells]
    for index, ax in enumerate(axes):
        typical = panels.robust_limit(shown if setting.shared_scale else shown[[index]], 0.9)
        turned = canvas.directions(
            cells, u[index].ravel()[cells], v[index].ravel()[cells], _follows_grid(east.field)
        )
        look = {
            "scale": typical * across / 1.2,
            "scale_units": "width",
            "width": 0.0028,
            "minlength": 0,
        }
        look |= {"pivot": "middle", "zorder": 3} | {
            k: kwargs[k] for k in kwargs if k not in _SHADING
        }
        quiver = Axes.quiver(ax, x, y, *turned, **look)
        if index == len(axes) - 1 or not setting.shared_scale:
            ticks = MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(0, typical)
            length = max(tick for tick in ticks if tick <= typical * 1.001)
            label = f"{length:g} {east.units}".strip()
            ax.quiverkey(
                quiver, 0.95, below, length, label, labelpos="W", fontproperties={"size": "small"}
            )
    if setting.stipple:
        marks = [part.significant(maps.dims) for part in (east, north)]
        if marks[0] is not None and marks[1] is not None:
            maps.stipple(figure, axes, marks[0] | marks[1], "a component of a factor's arrow")
    return figure
