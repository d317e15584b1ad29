"""Four-sided tiles that fill a panel, each showing one cell of a field."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from xshapley.games.coalitions import Bools, Floats, Ints
from xshapley.plot import colours


@dataclass(frozen=True)
class Tiles:
    """Corners `x` and `y` in the axes' coordinates; and each tile's flat cell, or -1 for none."""

    x: Floats
    y: Floats
    cells: Ints

    @classmethod
    def between(cls, x_edges: Floats, y_edges: Floats, cells: Ints | None = None) -> Tiles:
        """Rectangles, which show the cells in their own order unless `cells` says otherwise."""
        shape = len(y_edges) - 1, len(x_edges) - 1
        if cells is None:
            cells = np.arange(shape[0] * shape[1]).reshape(shape)
        x, y = np.meshgrid(x_edges, y_edges)
        return cls(x, y, cells)

    def paint(self, ax: Axes, field: Floats, **style: Any) -> QuadMesh:
        values = np.ma.masked_where(self.cells < 0, field.ravel()[self.cells])
        ax.set_facecolor(colours.MISSING)
        # As an image, a fine grid keeps a PDF small, and shows no lines between its cells.
        style.setdefault("rasterized", True)
        # These are the map's own coordinates, so cartopy's search for cells to wrap is not needed.
        mesh = Axes.pcolormesh(ax, self.x, self.y, np.ma.masked_invalid(values), **style)
        mesh.set_in_layout(False)
        return mesh

    def cover(self, ax: Axes, chosen: Bools, **style: Any) -> None:
        """Lay one patch over exactly the chosen cells."""
        covered = chosen.ravel()[self.cells] & (self.cells >= 0)
        if not covered.any():
            return
        patch = PathPatch(self._outline(covered), linewidth=0, rasterized=True, snap=False, **style)
        ax.add_artist(patch).set_in_layout(False)

    def _outline(self, covered: Bools) -> Path:
        """A closed strip round each unbroken stretch of a row."""
        corners = np.stack([self.x, self.y], axis=-1)
        change = np.diff(covered.astype(np.int8), prepend=0, append=0, axis=1)
        rows, starts = np.nonzero(change == 1)
        stops = np.nonzero(change == -1)[1] + 1
        strips = []
        for row, start, stop in zip(rows, starts, stops, strict=True):
            lower, upper = corners[row : row + 2, start:stop]
            strips.append(np.concatenate([lower, upper[::-1], lower[:1]]))
        ends = np.cumsum([len(strip) for strip in strips])
        codes = np.full(ends[-1], Path.LINETO)
        codes[np.r_[0, ends[:-1]]] = Path.MOVETO
        codes[ends - 1] = Path.CLOSEPOLY
        return Path(np.concatenate(strips), codes)
