"""Mark significance: hatch what lacks it, as the IPCC does, or on request dot what has it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from xshapley.games.coalitions import Bools, Floats, Ints
from xshapley.plot.entries import Panels
from xshapley.plot.sheet import Sheet
from xshapley.plot.tiles import Tiles

TEST = "at a false discovery rate of 5%"
_HATCH: dict[str, Any] = {"hatch": "//////", "facecolor": "none", "edgecolor": "0.35"}


def marking(sheet: Sheet, panels: Panels) -> Literal["doubts", "dots"] | None:
    """How significance is to be shown, if at all."""
    stipple = sheet.options.stipple
    if not panels.has_errors or (stipple is not None and not stipple):
        return None
    if stipple:
        return "dots"
    if panels.leaves_out_variability:
        sheet.key.note("Significance is not marked, since no run has replicates.")
        return None
    return "doubts"


def note_untested(sheet: Sheet, tests: Sequence[Bools | None]) -> None:
    if any(significant is None for significant in tests):
        sheet.key.note("The sum of the factors is not tested.")


def hatch_cells(sheet: Sheet, ax: Axes, tiles: Tiles, doubtful: Bools, meaning: str) -> None:
    tiles.cover(ax, doubtful, zorder=1.5, gid="not significant", **_HATCH)
    sheet.key.add(Patch(linewidth=0.5, **_HATCH), f"Hatched: {meaning}")


def hatch(sheet: Sheet, tiles: Tiles, panels: Panels) -> None:
    for ax, values, significant in zip(sheet.axes, panels.values, panels.significant, strict=True):
        if significant is not None:
            # What is missing, or exactly zero, has a colour of its own and no sign to doubt.
            doubtful = ~significant & (np.abs(values) > 0)
            hatch_cells(sheet, ax, tiles, doubtful, f"not significant {TEST}")
    note_untested(sheet, panels.significant)


def stipple(
    sheet: Sheet, x: Floats, y: Floats, cells: Ints, tests: Sequence[Bools | None], what: str = ""
) -> None:
    """A dot at each of the places whose cell is significant."""
    look: dict[str, Any] = {"s": 0.6, "color": "black", "linewidths": 0, "alpha": 0.75}
    for ax, significant in zip(sheet.axes, tests, strict=True):
        if significant is not None:
            marked = significant.ravel()[cells]
            Axes.scatter(ax, x[marked], y[marked], zorder=3, gid="significant", **look)
    dot = Line2D([], [], color="black", linestyle="", marker=".", markersize=2)
    sheet.key.add(dot, f"Dots: {what}significant {TEST}")
    note_untested(sheet, tests)
