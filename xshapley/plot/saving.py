"""Figures as files that a journal accepts: TrueType fonts, 300 dpi, and written whole."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.pyplot as plt
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from xshapley.writing.atomic import replacing

# What publishers ask of colour figures. In a PDF it is the resolution of the shading.
_PRINT_DPI = 300
# matplotlib's default, Type 3, is refused by many publishers. Type 42 is TrueType.
_TRUETYPE: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42}
# In points. Before 3.10, matplotlib looks this up when it draws, and not when a hatch is made.
HATCH_WIDTH: dict[Any, Any] = {"hatch.linewidth": 0.35}


class JournalFigure(Figure):
    """A Figure whose `savefig` has the defaults for print, with no change to global settings."""

    def savefig(self, fname: Any, **kwargs: Any) -> None:
        if matplotlib.rcParams["savefig.dpi"] == "figure":
            kwargs.setdefault("dpi", _PRINT_DPI)
        # PdfPages embeds its fonts when it closes, by the settings that hold then.
        fonts = {} if isinstance(fname, PdfPages) else _TRUETYPE
        with matplotlib.rc_context(fonts | HATCH_WIDTH):
            super().savefig(fname, **kwargs)


def file_format(path: Path) -> str:
    """The format that the name asks for. Call this before long work, to fail early."""
    wanted = path.suffix[1:].lower() or "png"
    known = Figure().canvas.get_supported_filetypes()
    if wanted not in known:
        raise ValueError(f"{path} is no name for a figure. End it in .pdf, .png, .svg or .tif.")
    return wanted


def save(figure: Figure, path: Path) -> None:
    """Write the figure, whole or not at all, and close it."""
    try:
        with replacing(path) as scratch, matplotlib.rc_context(_TRUETYPE):
            figure.savefig(scratch, format=file_format(path), dpi=_PRINT_DPI)
    finally:
        plt.close(figure)
