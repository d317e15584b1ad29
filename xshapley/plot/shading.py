"""Fill panels with discrete colours, and give them a colour bar that can be read off."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import StrMethodFormatter

from xshapley.games.coalitions import Bools, Floats
from xshapley.plot import colours, lettering, levels
from xshapley.plot.sheet import Sheet
from xshapley.plot.tiles import Tiles

# Below 1, this deepens the steps near zero, where small factors lie.
_EARLY_CONTRAST = 0.85
# In points.
_BAR_THICKNESS = 7
_LONGEST_BAR = 370
_BAR_PAD = 5
_LABEL_GAP = 4


@dataclass(frozen=True)
class Quantity:
    """What is shaded. A `depth` below 1 keeps off the darkest colours, for what lies on top."""

    text: str
    units: str
    cmap: Colormap
    depth: float = 0.92  # so that coasts still show
    levels: Floats | None = None


def _centred_colours(quantity: Quantity, bounds: Floats) -> Colormap:
    """Pale at zero and darker with each step away, even if the range is lopsided."""
    signs = np.sign(np.round((bounds[1:] + bounds[:-1]) / np.ptp(bounds), 9))
    steps = np.cumsum(signs > 0) - np.cumsum(signs[::-1] < 0)[::-1]
    steps = np.r_[steps[0] - 1, steps, steps[-1] + 1]
    # A colour stands for the middle of its step.
    distance = (np.abs(steps) - 0.4).clip(0) ** _EARLY_CONTRAST
    shades = quantity.cmap(0.5 + 0.5 * quantity.depth * np.sign(steps) * distance / distance.max())
    inner = ListedColormap(shades[1:-1], quantity.cmap.name)
    return inner.with_extremes(under=shades[0], over=shades[-1])


def _overrun(values: Floats, low: float, high: float) -> str:
    below, above = bool((values < low).any()), bool((values > high).any())
    if below and above:
        return "both"
    if below or above:
        return "min" if below else "max"
    return "neither"


def _scale(
    sheet: Sheet, quantity: Quantity, values: Floats, limit: float
) -> tuple[dict[str, Any], str]:
    """The `cmap` and `norm` for these values, and which ends of the bar are pointed."""
    style = sheet.options.style
    norm, wanted, (low, high) = style.get("norm"), sheet.options.levels, sheet.options.limits
    if norm is not None and wanted is None:
        scale = {"cmap": style.get("cmap") or quantity.cmap, "norm": norm}
        return scale, style.get("extend", "both")
    if norm is not None and isinstance(wanted, int | np.integer):
        wanted = norm.inverse(np.linspace(0, 1, wanted)).tolist()
    if quantity.levels is not None and wanted is None and low is None and high is None:
        bounds = quantity.levels
    else:
        bounds = levels.boundaries(limit, wanted, low, high)
    extend = style.get("extend") or _overrun(values, bounds[0], bounds[-1])
    if style.get("cmap") is not None:
        cmap = plt.get_cmap(style["cmap"])
        # Both ends get a colour, pointed or not, so that zero stays in the middle of the map.
        ends: Literal["both", "neither"] = "both" if len(bounds) < cmap.N else "neither"
        shades = cmap(BoundaryNorm(bounds, cmap.N, extend=ends)(bounds[:-1]))
        inner = ListedColormap(shades, cmap.name)
        cmap = inner.with_extremes(
            under=tuple(cmap.get_under()), over=tuple(cmap.get_over()), bad=tuple(cmap.get_bad())
        )
    else:
        cmap = _centred_colours(quantity, bounds)
    if extend in ("neither", "min"):
        cmap = cmap.with_extremes(over=cmap(cmap.N - 1))  # for values right on the last boundary
    return {"cmap": cmap, "norm": BoundaryNorm(bounds, cmap.N)}, extend


def _tick_boundaries(bar: Colorbar, bounds: Floats, length: float) -> int:
    """Label as many boundaries as fit. Returns the labels' power of ten."""
    power = lettering.common_power(np.abs(bounds).max())
    texts = np.array([lettering.number(bound, power) for bound in bounds])
    needed = max(lettering.width(text, "xtick.labelsize") for text in texts) + _LABEL_GAP
    labelled = levels.thinned(bounds, int(np.ceil(needed * (len(bounds) - 1) / length)))
    bar.set_ticks(bounds[labelled].tolist(), labels=texts[labelled].tolist())
    bar.set_ticks(bounds[~labelled].tolist(), minor=True)
    return power


def _add_bar(sheet: Sheet, axes: Sequence[Axes], mesh: Any, extend: str, quantity: Quantity) -> int:
    is_shared = len(axes) == len(sheet.axes)
    room = sheet.width if is_shared else sheet.panel_width
    length = min(0.85 * room, _LONGEST_BAR)
    rows = sheet.rows if is_shared else 1
    height = rows * sheet.aspect * sheet.panel_width
    bar = sheet.figure.colorbar(
        mesh,
        ax=list(axes),
        location="bottom",
        extend=extend,
        shrink=length / room,
        aspect=length / _BAR_THICKNESS,
        pad=_BAR_PAD / height if sheet.is_own else 0.1,
    )
    sheet.style_ticks(bar.ax)
    power = 0
    if isinstance(mesh.norm, BoundaryNorm):
        # The pointed ends and the panels' own labels take some of the length.
        power = _tick_boundaries(bar, np.asarray(mesh.norm.boundaries), 0.85 * length)
    else:
        # matplotlib's own power of ten would run into the label.
        bar.formatter = StrMethodFormatter("{x:g}")
    if is_shared:
        label = lettering.with_units(quantity.text, quantity.units, power)
    else:
        label = lettering.typeset(quantity.units, power)
        sheet.key.note(f"{quantity.text}: each panel has its own scale.")
    bar.set_label(lettering.wrapped(label, 0.85 * room, "axes.labelsize"), labelpad=2)
    sheet.captioned = bar.ax
    return power


def shade(
    sheet: Sheet,
    tiles: Tiles,
    panels: Floats,
    quantity: Quantity,
    are_totals: Bools,
    in_view: Any = ...,
    areas: Floats | None = None,
) -> int:
    """Fill each panel, on a scale that suits the cells `in_view`. Returns its power of ten."""
    style = sheet.options.other_style
    everything = list(range(len(panels)))
    for group in [everything] if sheet.options.shared_scale else [[k] for k in everything]:
        limit = levels.limit_for(panels[group], areas, are_totals[group])
        scale, extend = _scale(sheet, quantity, panels[group][:, in_view], limit)
        for index in group:
            mesh = tiles.paint(sheet.axes[index], panels[index], **scale, **style)
            if isinstance(scale["norm"], BoundaryNorm):
                _blank_zeros(sheet, sheet.axes[index], tiles, panels[index], scale["norm"])
        power = _add_bar(sheet, [sheet.axes[index] for index in group], mesh, extend, quantity)
    if np.isnan(panels[:, in_view]).any():
        sheet.key.add(Patch(facecolor=colours.MISSING), "Grey: no data")
    return power


def _blank_zeros(sheet: Sheet, ax: Axes, tiles: Tiles, panel: Floats, norm: BoundaryNorm) -> None:
    """Where zero is a boundary, no change at all would take the colour of a small rise."""
    if 0 in norm.boundaries and (panel == 0).any():
        tiles.cover(ax, panel == 0, facecolor="white", zorder=1.1, gid="zero")
        sheet.key.add(
            Patch(facecolor="white", edgecolor="0.3", linewidth=0.5), "White: exactly zero"
        )
