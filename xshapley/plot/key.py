"""What a figure's symbols mean, and its notes: in a spare place, or in lines of their own."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.transforms import blended_transform_factory

from xshapley.plot import lettering

Entries = Sequence[tuple[Artist, str]]

_LOOK: dict[str, Any] = {
    "frameon": False,
    "borderpad": 0,
    "handlelength": 1.8,
    "handletextpad": 0.6,
    "columnspacing": 1.6,
}
# In points, at 7 pt: a symbol and the gap after it; the gap between columns.
_SYMBOL, _GAP = 17, 12
# In lines of text, between entries.
_SPACING = 0.45


def _height(texts: Sequence[str]) -> float:
    return sum(text.count("\n") + 1 + _SPACING for text in texts) * lettering.line_height()


def _in_rows(entries: Entries, room: float) -> tuple[list[Artist], list[str], int]:
    """Symbols and texts that read across, in as many columns as fit; and that number."""
    texts = [lettering.wrapped(text, room - _SYMBOL) for _, text in entries]
    widths = [lettering.width(text) + _SYMBOL + _GAP for text in texts]
    columns = next(
        count
        for count in range(len(texts), 0, -1)
        if count == 1 or sum(max(widths[k::count]) for k in range(count)) <= room + _GAP
    )
    # matplotlib fills a column at a time.
    order = sorted(range(len(texts)), key=lambda index: index % columns)
    return [entries[k][0] for k in order], [texts[k] for k in order], columns


def _in_a_column(entries: Entries, width: float, height: float) -> list[str] | None:
    texts = [lettering.wrapped(text, width - _SYMBOL) for _, text in entries]
    return texts if _height(texts) <= height else None


def legend_beside(ax: Axes, entries: Entries, width: float, height: float) -> bool:
    """To the right of the panel, if it fits in that many points."""
    if (texts := _in_a_column(entries, width, height)) is None:
        return False
    symbols = [symbol for symbol, _ in entries]
    ax.legend(symbols, texts, loc="center left", bbox_to_anchor=(1.01, 0.5), **_LOOK)
    return True


def legend_above(ax: Axes, entries: Entries, room: float) -> float:
    """Over a figure's only panel. Returns about how many points it takes."""
    symbols, texts, columns = _in_rows(entries, room)
    across_figure = blended_transform_factory(ax.figure.transFigure, ax.transAxes)
    place: dict[str, Any] = {
        "loc": "lower center",
        "bbox_to_anchor": (0.5, 1),
        "bbox_transform": across_figure,
    }
    ax.legend(symbols, texts, ncols=columns, **place, **_LOOK)
    return _height(texts) / columns


class Key:
    """Each thing is said once, however many panels ask for it."""

    def __init__(self) -> None:
        self._entries: list[tuple[Artist, str]] = []
        self._notes: list[str] = []

    def add(self, symbol: Artist, text: str) -> None:
        """`text` must make sense alone: on the caller's axes the symbol is left out."""
        if text not in self.texts:
            self._entries.append((symbol, text))

    def add_legend(self, entries: Entries) -> None:
        self._entries += entries

    def note(self, text: str) -> None:
        if text not in self._notes:
            self._notes.append(text)

    @property
    def _with_notes(self) -> Entries:
        return [*self._entries, *((Patch(visible=False), note) for note in self._notes)]

    @property
    def texts(self) -> list[str]:
        return [text for _, text in self._with_notes]

    def draw_after(self, ax: Axes, width: float, height: float) -> bool:
        """In the spare place after the last panel, if it fits in that many points."""
        entries = self._with_notes
        if not entries or (texts := _in_a_column(entries, width, height)) is None:
            return False
        place: dict[str, Any] = {
            "loc": "center left",
            "bbox_to_anchor": (1.08, 0.5),
            "bbox_transform": ax.transAxes,
        }
        symbols = [symbol for symbol, _ in entries]
        ax.figure.legend(symbols, texts, **place, **_LOOK).set_in_layout(False)
        return True

    def draw_beneath(self, figure: Figure, room: float) -> float:
        """At the foot of the figure. Returns about how many points it takes."""
        notes = " ".join(self._notes)
        if lettering.width(notes) > room:
            notes = lettering.wrapped("\n".join(self._notes), room)
        if not self._entries:
            if notes:
                figure.supxlabel(notes, fontsize="medium")
            return _height([notes])
        symbols, texts, columns = _in_rows(self._with_notes, room)
        if columns == len(texts):
            notes = ""  # they fit on the one line, after the symbols
        else:
            symbols, texts, columns = _in_rows(self._entries, room)
        legend = figure.legend(
            symbols, texts, loc="outside lower center", ncols=columns, title=notes or None, **_LOOK
        )
        legend.get_title().set_multialignment("center")
        return _height(texts) / columns + _height([notes])
