"""Maps of a scalar: a panel per factor, or one of the factor that is largest."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from xshapley.cf import areas
from xshapley.games.coalitions import Bools, Floats
from xshapley.plot import coasts, panels
from xshapley.plot.canvas import Canvas
from xshapley.plot.panels import Answers

_MOST_DOTS = 3000


@dataclass(frozen=True)
class Setting:
    projection: Any = None
    coastlines: bool | xr.DataArray = True
    shared_scale: bool = True
    stipple: bool = True
    ax: Axes | None = None


def _graticule(ax: Any) -> None:
    """A region may show no coast to know it by."""
    if hasattr(ax, "gridlines"):
        sides = {"bottom": "x"} | ({"left": "y"} if ax.get_subplotspec().is_first_col() else {})
        look = {"color": "0.4", "linewidth": 0.3, "x_inline": False, "y_inline": False}
        lines = ax.gridlines(draw_labels=sides, rotate_labels=False, **look)
        lines.xlabel_style = lines.ylabel_style = {"size": "x-small"}


class Maps:
    """The panels of a figure, all of one grid."""

    def __init__(self, answers: Answers, setting: Setting) -> None:
        grid = answers.grid
        if grid is None or grid.lon is None:
            raise ValueError(f"{answers.name} has no latitude and longitude, so it makes no map.")
        answers.allow_only(grid.dims)
        self.answers, self.setting, self.dims = answers, setting, grid.dims
        self.canvas = Canvas(answers.ds, answers.name, grid, setting.projection, setting.ax)

    def open(self, count: int) -> tuple[Figure, list[Axes]]:
        canvas, wanted = self.canvas, self.setting.coastlines
        if isinstance(wanted, np.ndarray):
            wanted = xr.DataArray(wanted, dims=self.dims)
        coast = (
            coasts.of_mask(canvas, wanted, self.dims)
            if isinstance(wanted, xr.DataArray)
            else wanted and coasts.todays(canvas)
        )
        own_bars = not self.setting.shared_scale
        figure, axes = panels.grid_of_panels(
            count, canvas.aspect, self.setting.ax, own_bars, projection=canvas.projection
        )
        for ax in axes if coast else ():
            line = Line2D(*coast, color="0.15", linewidth=0.45, zorder=2.5, gid="coastlines")  # type: ignore[misc]
            ax.add_artist(line).set_in_layout(False)
        for ax in axes if self.setting.ax is None and not canvas.whole else ():
            _graticule(ax)
        return figure, axes

    def shaded(
        self, labels: list[str], values: Floats, description: str, kwargs: dict[str, Any]
    ) -> tuple[Figure, list[Axes]]:
        figure, axes = self.open(len(labels))
        shared = self.setting.shared_scale
        panels.shade(figure, axes, values, self.canvas.paint, description, shared, kwargs)
        cells = areas.cell_areas(self.answers.ds, self.answers.name)
        assert cells is not None
        means = areas.flat_mean(
            values.reshape(len(values), -1), cells.transpose(*self.dims).values.ravel()
        )
        for index, (ax, label, mean) in enumerate(zip(axes, labels, means, strict=True)):
            text = f"{mean:+.3g} {self.answers.units}".strip() if np.isfinite(mean) else "no data"
            panels.title(ax, index if axes[1:] else None, label, text)
        return figure, axes

    def stipple(self, figure: Figure, axes: list[Axes], significant: Bools, *what: str) -> None:
        x, y = self.canvas.centres
        cells = np.arange(x.size)
        if x.size > _MOST_DOTS:
            across, up, found = self.canvas.lattice(round(52 / self.canvas.aspect**0.5))
            x, y = (places[found >= 0] for places in np.meshgrid(across, up))
            cells = found[found >= 0]
        for ax, marks in zip(axes, significant, strict=False):
            marked = marks.ravel()[cells]
            panels.stipple(ax, x[marked], y[marked])
        panels.note_stippling(figure, self.setting.ax is None, *what)


def draw(answers: Answers, setting: Setting, kwargs: dict[str, Any]) -> Figure:
    maps = Maps(answers, setting)
    labels, values = answers.with_sum(maps.dims, setting.ax)
    figure, axes = maps.shaded(labels, values, answers.description, kwargs)
    if setting.stipple and (significant := answers.significant(maps.dims)) is not None:
        maps.stipple(figure, axes, significant)
    return figure


def dominant(answers: Answers, setting: Setting, kwargs: dict[str, Any]) -> Figure:
    maps = Maps(answers, setting)
    size = np.abs(answers.stack(answers.field, maps.dims))
    winner = np.ma.masked_where(~(size.max(0) > 0), size.argmax(0))
    count = len(answers.labels)
    figure, (ax,) = maps.open(1)
    colours = ListedColormap([panels.colour(k) for k in range(count)])
    ax.set_facecolor(panels.MISSING)
    mesh = maps.canvas.paint(
        ax, winner, **{"cmap": colours, "norm": Normalize(-0.5, count - 0.5)} | kwargs
    )
    present = np.unique(winner.compressed())
    handles = [Patch(color=mesh.cmap(mesh.norm(k))) for k in present]
    panels.legend(ax, handles, [answers.labels[k] for k in present])
    name = answers.field.attrs.get("long_name", answers.name)
    ax.set_title(panels.wrapped(f"Largest {name}", 50), fontsize="medium", parse_math=False)
    return figure
