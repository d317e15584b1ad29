"""Maps of a scalar: a panel per factor, or one of the factor that is largest."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from xshapley.experiment import results
from xshapley.games.coalitions import Bools, Floats, Ints
from xshapley.plot import coasts, colours, entries, graticule, lettering, significance
from xshapley.plot.answers import Answers
from xshapley.plot.canvas import Canvas
from xshapley.plot.grids import Grid
from xshapley.plot.means import AreaMean
from xshapley.plot.options import Options
from xshapley.plot.shading import Quantity, shade
from xshapley.plot.sheet import CORNER_INSET, ONE_COLUMN, POINTS, TWO_COLUMNS, Sheet

# Where cells are drawn as an image: fine enough to look smooth in print, and quick to draw.
_PIXELS_PER_INCH = 200
# On a grid with more cells than this, dots stand on a lattice, this many points apart.
_MOST_DOTS, _DOT_SPACING = 3000, 2.6
# A number with its units may take this share of a panel's width. Longer units go in the key.
_CORNER_SHARE = 0.45


class Maps:
    """Maps of one grid. What would be refused is, before the result is computed."""

    def __init__(self, answers: Answers, options: Options) -> None:
        if answers.cells is None or not answers.is_map:
            raise ValueError(f"{answers.name} has no latitude and longitude, so it makes no map.")
        self.answers, self.options, self.dims = answers, options, answers.cell_dims
        answers.allow_only(self.dims)
        self.canvas = Canvas(Grid(*answers.cells.positions), answers.cells.pole, options)
        self.mean = AreaMean(answers, self.canvas.box)
        self.areas = self.mean.weights.reshape(self.canvas.grid.lat.shape)
        self.in_view = np.isfinite(self.canvas.grid.lat)
        if self.canvas.box is not None:
            self.in_view = self.areas > 0

    def open(self, count: int, columns: int | None = None) -> Sheet:
        canvas = self.canvas
        width = ONE_COLUMN if count == 1 and not canvas.is_wide else TWO_COLUMNS
        self.sheet = Sheet(
            count,
            canvas.aspect,
            self.options,
            width=width,
            columns=columns,
            to_scale=True,
            projection=canvas.projection,
        )
        self.tiles = canvas.tiles(round(_PIXELS_PER_INCH * self.sheet.panel_width / POINTS))
        return self.sheet

    def shade(self, values: Floats, quantity: Quantity, are_totals: Bools) -> int:
        """Returns the colour bar's power of ten."""
        return shade(self.sheet, self.tiles, values, quantity, are_totals, self.in_view, self.areas)

    def add_geography(self, coast_colour: str = "0.15") -> None:
        if self.sheet.is_own:
            graticule.draw(self.sheet, self.canvas)
        coasts.draw(self.sheet, self.canvas, self.answers, coast_colour)
        for ax in self.sheet.axes:
            self.canvas.frame(ax)

    def fit_in_corners(self, texts: list[str]) -> bool:
        return max(map(lettering.width, texts)) <= _CORNER_SHARE * self.sheet.panel_width

    def dot_places(self) -> tuple[Floats, Floats, Ints]:
        x, y = self.canvas.centres
        if x.size <= _MOST_DOTS:
            return x, y, np.arange(x.size)
        across, up, cells = self.canvas.lattice(round(self.sheet.panel_width / _DOT_SPACING))
        x, y = np.meshgrid(across, up)
        return x[cells >= 0], y[cells >= 0], cells[cells >= 0]


def _write_means(maps: Maps, values: Floats, power: int) -> float:
    """Above each panel's right corner. Returns the width of the widest."""
    if reason := maps.answers.why_no_mean:
        maps.sheet.key.note(f"No area means are given, since {reason}.")
        return 0
    means = maps.mean(values)
    largest = np.abs(np.nan_to_num(means)).max()
    # The colour bar's `power` of ten serves, unless it would leave the means too few figures.
    if not maps.options.shared_scale or not 1e-2 <= largest / 10.0**power < 1e4:
        power = lettering.common_power(largest)
    digits = [lettering.signed(mean, power) for mean in means]
    texts = [lettering.amount(text, maps.answers.units, power) for text in digits]
    meaning = maps.mean.words
    if not maps.fit_in_corners(texts):
        texts, meaning = digits, lettering.with_units(meaning, maps.answers.units, power)
    texts = [text if np.isfinite(m) else "no data" for text, m in zip(texts, means, strict=True)]
    for ax, text in zip(maps.sheet.axes, texts, strict=True):
        place: dict[str, Any] = {
            "xycoords": "axes fraction",
            "textcoords": "offset points",
            "in_layout": False,
        }
        ax.annotate(text, (1, 1), (-CORNER_INSET, 3), ha="right", color="0.25", gid="mean", **place)
    has_gaps = np.isnan(values[:, maps.in_view]).any()
    which = ", of the cells with data" if has_gaps else ""
    maps.sheet.key.note(f"Top right: {meaning}{which}.")
    return max(map(lettering.width, texts))


def draw(answers: Answers, options: Options) -> Figure:
    maps = Maps(answers, options)
    panels = entries.read(answers, maps.dims, with_sum=options.ax is None)
    sheet = maps.open(len(panels.values), panels.columns)
    quantity = Quantity(answers.quantity(), answers.units, colours.for_quantity(answers.field))
    power = maps.shade(panels.values, quantity, panels.are_totals)
    maps.add_geography()
    corner = _write_means(maps, panels.values, power)
    marking = significance.marking(sheet, panels)
    if marking == "doubts":
        significance.hatch(sheet, maps.tiles, panels)
    elif marking == "dots":
        significance.stipple(sheet, *maps.dot_places(), panels.significant)
    return sheet.finish(panels.titles, corner)


def dominant(answers: Answers, options: Options) -> Figure:
    if options.title is None:
        options = replace(options, title=answers.quantity("largest "))
    maps = Maps(answers, options)
    panels = entries.read(answers, maps.dims, with_sum=False)
    parts = [index for index, kind in enumerate(panels.kinds) if kind != results.TOTAL]
    if not parts:
        raise ValueError("this result holds only the total. Pass one with its factors.")
    sizes = np.abs(panels.by_entry(panels.values)[parts])
    largest = sizes.max(0)
    winners = np.where(largest > 0, sizes.argmax(0), np.nan)
    palette = colours.paler(colours.for_entries([panels.kinds[index] for index in parts]))
    style = {"cmap": ListedColormap(palette), "norm": Normalize(-0.5, len(parts) - 0.5)}
    sheet = maps.open(len(winners))
    for ax, winner in zip(sheet.axes, winners, strict=True):
        mesh: Any = maps.tiles.paint(ax, winner, **style | dict(options.style))
    shown = winners[:, maps.in_view]
    present = np.unique(shown[np.isfinite(shown)]).astype(int)
    symbols = [Patch(color=mesh.to_rgba(index)) for index in present]
    sheet.legend(symbols, [panels.labels[parts[index]] for index in present])
    if np.isnan(shown).any():
        sheet.key.add(Patch(facecolor=colours.MISSING), "Light grey: no data, or no change")
    maps.add_geography()
    return sheet.finish(panels.groups if len(winners) > 1 else ())
