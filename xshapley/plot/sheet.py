"""The figure that holds the panels: its size, their titles, and the key beneath them."""

from __future__ import annotations

import math
import string
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import matplotlib.pyplot as plt
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.layout_engine import ConstrainedLayoutEngine

from xshapley.games.errors import warn
from xshapley.plot import key, lettering
from xshapley.plot.options import Options, Size
from xshapley.plot.saving import HATCH_WIDTH, JournalFigure

POINTS = 72  # to the inch
# In inches: 89 and 180 mm, the columns of most journals.
ONE_COLUMN, TWO_COLUMNS = 3.5, 7.08
# What the panels may take of a page's height, which leaves room for titles, key and caption.
_MOST_HEIGHT = 5.6
_MOST_PANELS = 36
# In inches: about what the colour bar and key take; and each row's titles.
_FOOT, _HEAD = 1.1, 0.35
_SMALLEST_PANEL = 28  # points: in less than a centimetre no pattern can be read
# Panels flatter than this, or that would be narrower than this many inches, are stacked.
_STRIP, _NARROWEST = 0.25, 1.6
# Type of 7 pt is the least that journals accept.
_JOURNAL: dict[Any, Any] = {
    "font.size": 7,
    "axes.titlesize": 8,
    "axes.labelsize": 8,
    "figure.titlesize": 9,
    "figure.labelsize": 8,
    "legend.fontsize": 7,
    "legend.title_fontsize": 7,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "axes.linewidth": 0.5,
    "lines.linewidth": 1.1,
}
# Names are escaped for mathtext, and LaTeX would stop at their underscores.
_ESCAPED_TEXT: dict[Any, Any] = {"text.usetex": False, "text.parse_math": True}
_TICKS: dict[str, Any] = {"labelsize": 7, "width": 0.5, "pad": 2}
# In points: between a panel and its title; between a title and what stands in the corner.
_TITLE_PAD, _CORNER_GAP = 3, 6
# In points: what stands in a corner keeps off the edge, or it would seem to lead the next title.
CORNER_INSET = 8
# In inches, around each panel: enough that a title is nearer to its own panel.
_PANEL_PAD = 0.055
# It comes with matplotlib, and has the raised minus sign that Arial and Helvetica lack.
_FALLBACK_FONT = "DejaVu Sans"


@contextmanager
def drawing(options: Options) -> Iterator[None]:
    """Set the sizes of type, unless the axes are the caller's. A failure leaves no figure open."""
    sizes = _JOURNAL if options.ax is None else {}
    fonts: dict[Any, Any] = {"font.family": [*matplotlib.rcParams["font.family"], _FALLBACK_FONT]}
    before = set(plt.get_fignums())
    try:
        with matplotlib.rc_context(sizes | fonts | HATCH_WIDTH | _ESCAPED_TEXT):
            yield
    except BaseException:
        for number in set(plt.get_fignums()) - before:
            plt.close(number)
        raise


def width_in_points(options: Options, inches: float) -> float:
    """Of the caller's axes or figure, if there is one."""
    if options.ax is not None:
        return float(options.ax.bbox.width * POINTS / options.ax.figure.dpi)
    return POINTS * (options.figsize[0] if options.figsize else inches)


def _row_height(height: float, rows: int) -> float:
    """What a figure so many inches high leaves for each panel."""
    return max((height - _FOOT) / rows - _HEAD, _HEAD)


def _columns(count: int, aspect: float, size: Size | None) -> int:
    """In a given height, as many as make the panels largest. Else the fewest that fit a page."""
    width, height = size or (TWO_COLUMNS, None)
    if height is not None:
        widths = [
            min(width / columns, _row_height(height, math.ceil(count / columns)) / aspect)
            for columns in range(1, count + 1)
        ]
        return widths.index(max(widths)) + 1
    columns = 2 if count == 4 else min(count, 3)
    if aspect < _STRIP or width < _NARROWEST * columns:
        columns = 1
    while columns < count and math.ceil(count / columns) * aspect * width / columns > _MOST_HEIGHT:
        columns += 1
    return math.ceil(count / math.ceil(count / columns))


def _letter(index: int) -> str:
    rounds, place = divmod(index, len(string.ascii_lowercase))
    return string.ascii_lowercase[place] * (rounds + 1)


class Sheet:
    """Panels in rows. Draw on `axes`, add to the `key`, then call `finish`.

    `aspect` is a panel's height over its width. `width`, in inches, and `columns` are what
    suits this kind of figure: the caller's options come first. A panel's `height`, in points,
    is for rows of text, which need the same room however wide the panel turns out. Panels that
    are `to_scale`, as maps are, keep their shape when the figure changes size.
    """

    def __init__(
        self,
        count: int,
        aspect: float,
        options: Options,
        *,
        width: float = TWO_COLUMNS,
        columns: int | None = None,
        height: float | None = None,
        to_scale: bool = False,
        **subplot: Any,
    ) -> None:
        self._to_scale = to_scale
        self.options, self.aspect, self._panel_height = options, aspect, height
        self.is_own = options.ax is None
        self.key = key.Key()
        if options.ax is not None:
            if count > 1:
                raise ValueError(
                    f'ax= holds one panel, not {count}. Pick one with .sel(factors="...").'
                )
            self.figure, self.axes = options.ax.figure.figure, [options.ax]
            self.rows = self.columns = 1
            self.width = width_in_points(options, width)
        else:
            self._open(count, width, columns, subplot)
        # On the caller's axes, the notes follow the label of this one.
        self.captioned = self.axes[0]

    def _open(self, count: int, width: float, columns: int | None, subplot: dict[str, Any]) -> None:
        if count > _MOST_PANELS:
            raise ValueError(
                f"{count} panels are too many for a figure. Pick some with .sel or .isel."
            )
        columns = (
            self.options.ncols or columns or _columns(count, self.aspect, self.options.figsize)
        )
        self.columns = min(count, columns)
        self.rows = math.ceil(count / self.columns)
        if self._panel_height is None:
            fits_page = _MOST_HEIGHT * self.columns / (self.rows * self.aspect)
            width = min(width, max(fits_page, ONE_COLUMN))
        width, height = self.options.figsize or (width, None)
        self._fits_height = height is None
        if height is None:
            # Ample, until `finish` has measured the titles and the key.
            height = self.rows * (self.aspect * width / self.columns + 1) + 2
        self.width = width * POINTS
        self._engine = ConstrainedLayoutEngine(
            hspace=0, wspace=0, h_pad=_PANEL_PAD, w_pad=_PANEL_PAD
        )
        self.figure = plt.figure(
            figsize=(width, height), layout=self._engine, FigureClass=JournalFigure
        )
        grid = self.figure.add_gridspec(self.rows, self.columns)
        self.axes = [self.figure.add_subplot(grid[index], **subplot) for index in range(count)]
        for ax in self.axes:
            self.style_ticks(ax)

    def style_ticks(self, ax: Axes) -> None:
        if self.is_own:
            ax.tick_params(which="major", length=2.5, **_TICKS)
            ax.tick_params(which="minor", length=1.5, **_TICKS)

    @property
    def panel_width(self) -> float:
        """In points, with the panel's ticks and labels."""
        width = self.width / self.columns
        if self._to_scale and self.is_own and not self._fits_height:
            height = _row_height(self.figure.get_figheight(), self.rows) * POINTS
            return min(width, height / self.aspect)
        return width

    def is_leftmost(self, index: int) -> bool:
        return index % self.columns == 0

    def is_lowest(self, index: int) -> bool:
        return index + self.columns >= len(self.axes)

    def legend(self, symbols: Sequence[Artist], labels: Sequence[str]) -> None:
        """Beside or above a lone panel, and otherwise in the key."""
        entries = list(zip(symbols, labels, strict=True))
        ax = self.axes[0]
        if not self.is_own:
            key.legend_beside(ax, entries, self.width / 2, math.inf)
        elif len(self.axes) > 1:
            self.key.add_legend(entries)
        else:
            is_wide = self.width > 1.2 * ONE_COLUMN * POINTS
            height = 0.6 * self.width * self.aspect
            if not (is_wide and key.legend_beside(ax, entries, self.width / 4, height)):
                self._grow(key.legend_above(ax, entries, 0.95 * self.width))

    def finish(self, titles: Sequence[str] = (), corner: float = 0) -> JournalFigure:
        """Add titles and key, and fit the height to them.

        `corner` is the width in points of what stands above each panel's right corner.
        """
        if not self.is_own:
            self._caption()
            titles = [self.options.title] if self.options.title else titles
            self._add_titles(titles, corner, self.width)
        else:
            self._add_key()
            if self.options.title:
                title = lettering.wrapped(self.options.title, 0.95 * self.width, "figure.titlesize")
                self.figure.suptitle(title)
            width, height = self._lay_out()
            if titles:
                # A map that is narrower than its place stands in the middle of it.
                shown = min(width, height / self.aspect) if self._to_scale else width
                self._add_titles(titles, corner + (width - shown) / 2, (width + shown) / 2)
                lines = max(ax.get_title().count("\n") for ax in self.axes) + 2
                self._grow(self.rows * lines * lettering.line_height("axes.titlesize"))
            if min(self._lay_out()) < _SMALLEST_PANEL and not self._fits_height:
                warn(
                    f"figsize={self.options.figsize} leaves the panels almost no room. Give a "
                    "height of None, which is fitted to them, or shorter labels=."
                )
        if self._to_scale:
            for ax in self.axes:
                ax.set_aspect("equal")
        return self.figure  # type: ignore[return-value]

    def _grow(self, points: float) -> None:
        if self._fits_height:
            self.figure.set_figheight(self.figure.get_figheight() + points / POINTS)

    def _lay_out(self) -> tuple[float, float]:
        """Fit the figure's height to the panels. Returns their size in points."""
        for ax in self.axes:
            ax.set_aspect("auto")  # a fixed shape would hide the room that labels need
        self._engine.execute(self.figure)
        width, height = (pixels * POINTS / self.figure.dpi for pixels in self.axes[0].bbox.size)
        if not self._fits_height:
            return width, height
        wanted = self._panel_height or self.aspect * width
        self._grow(self.rows * (wanted - height))
        return width, wanted

    def _add_titles(self, titles: Sequence[str], corner: float, room: float) -> None:
        if len(titles) > 1:
            titles = [f"({_letter(index)}) {title}" for index, title in enumerate(titles)]
        widest = max((lettering.width(title, "axes.titlesize") for title in titles), default=0)
        pad: float = _TITLE_PAD
        if corner and widest + _CORNER_GAP + corner + CORNER_INSET > room:
            pad += 1.15 * lettering.line_height("font.size")
        for ax, title in zip(self.axes, titles, strict=False):
            text = lettering.wrapped(title, room, "axes.titlesize")
            # A given `y` spares matplotlib a slow search for things to avoid.
            ax.set_title(text, pad=pad, x=0, y=1, horizontalalignment="left")

    def _caption(self) -> None:
        lines = [self.captioned.get_xlabel(), *self.key.texts]
        text = "\n".join(filter(None, lines))
        self.captioned.set_xlabel(lettering.wrapped(text, self.width, "axes.labelsize"))

    def _add_key(self) -> None:
        if spare := self.rows * self.columns - len(self.axes):
            width = self.width / self.columns
            row = _row_height(self.figure.get_figheight(), self.rows) * POINTS
            height = min(row, self._panel_height or self.aspect * width)
            if self.key.draw_after(self.axes[-1], (spare - 0.2) * width, height):
                return
        self._grow(self.key.draw_beneath(self.figure, 0.95 * self.width))
