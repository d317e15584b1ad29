"""A bar per factor, in a group per region, season or model: of numbers, or of a map's means."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from xshapley.experiment import results
from xshapley.games.coalitions import Floats
from xshapley.plot import colours, entries, lettering, naming, rulers
from xshapley.plot.answers import Answers
from xshapley.plot.entries import Panels
from xshapley.plot.means import AreaMean
from xshapley.plot.options import Options, Region
from xshapley.plot.sheet import ONE_COLUMN, TWO_COLUMNS, Sheet, width_in_points

# In points: names wider than this need two columns; a row's height beyond its lines of text.
_WIDEST_IN_ONE_COLUMN = 80
_ROW_PAD = 7
# The names may take this share of the width.
_NAME_SHARE = 0.36
# In rows.
_THICKNESS, _GAP_BETWEEN_GROUPS = 0.74, 0.9


def _starts(lengths: Floats, kinds: list[str]) -> Floats:
    """In a waterfall, each bar starts where the last one ends, and the total at zero."""
    is_part = np.array(kinds) != results.TOTAL
    parts = np.where(is_part, np.nan_to_num(lengths), 0)
    return np.where(is_part, np.cumsum(parts, axis=1) - parts, 0)


def _colours(answers: Answers, panels: Panels, lengths: Floats) -> list[str]:
    """By factor if there are groups. Otherwise by sign, in the colours of the maps."""
    by_entry = colours.for_entries(panels.kinds)
    if len(lengths) > 1:
        return by_entry * len(lengths)
    cmap = colours.for_quantity(answers.field)
    by_sign = [to_hex(cmap(0.85 if length > 0 else 0.15)) for length in lengths[0]]
    return [
        signed if kind == results.FACTOR else own
        for kind, signed, own in zip(panels.kinds, by_sign, by_entry, strict=True)
    ]


def _open(panels: Panels, options: Options) -> tuple[Sheet, list[str]]:
    """A sheet that is tall enough for the rows, and the names beside them."""
    groups, count = len(panels.groups), len(panels.labels)
    names = panels.groups if groups > 1 else panels.labels
    is_narrow = max(map(lettering.width, names)) <= _WIDEST_IN_ONE_COLUMN
    inches = ONE_COLUMN if is_narrow else TWO_COLUMNS
    width = width_in_points(options, inches)
    names = [lettering.wrapped(name, _NAME_SHARE * width, "ytick.labelsize") for name in names]
    line = lettering.line_height()
    name_height = line * max(name.count("\n") + 1 for name in names) + _ROW_PAD
    height = count * name_height
    if groups > 1:
        height = groups * max(name_height, (count + _GAP_BETWEEN_GROUPS) * (line + 1))
    sheet = Sheet(1, height / width, options, width=inches, height=height)
    return sheet, names


def _write_values(ax: Axes, rows: Floats, right: Floats, lengths: Floats, texts: list[str]) -> None:
    for row, x, length, text in zip(rows.flat, right.flat, lengths.flat, texts, strict=True):
        shown = text if np.isfinite(length) else "no data"
        ax.annotate(shown, (x, row), (3, 0), textcoords="offset points", va="center_baseline")


def _explain(sheet: Sheet, answers: Answers, mean: AreaMean, panels: Panels) -> str:
    """Note what the bars and whiskers are. Returns what must stay with the axis's label."""
    if words := mean.words or answers.mean_words:
        sheet.key.note(f"{naming.sentence(words)}.")
    if panels.has_errors and mean.dims:
        # A mean's error is at most the mean of the errors, which it reaches if all cells err alike.
        return f"\nWhiskers: an upper bound on the {panels.interval}"
    if panels.has_errors:
        sheet.key.note(f"Whiskers: {panels.interval}.")
    return ""


def draw(answers: Answers, options: Options, region: Region | None, waterfall: bool) -> Figure:
    options.refuse_extent()
    mean = AreaMean(answers, region)
    if mean.dims:
        answers.require_mean()
    if waterfall and (answers.are_interactions or answers.is_uncertainty):
        raise ValueError(f"the entries of {answers.name} do not add up, so they make no waterfall.")
    panels = entries.read(answers, mean.dims)
    # From here on, arrays are (group, entry).
    lengths = panels.by_entry(mean(panels.values)).T
    starts = _starts(lengths, panels.kinds) if waterfall else np.zeros_like(lengths)
    ends = starts + np.nan_to_num(lengths)
    groups, count = lengths.shape
    rows = np.add.outer(np.arange(groups) * (count + _GAP_BETWEEN_GROUPS), np.arange(count))

    sheet, names = _open(panels, options)
    (ax,) = sheet.axes
    look: dict[str, Any] = {"color": _colours(answers, panels, lengths), "height": _THICKNESS}
    look |= options.other_style
    bars = ax.barh(rows.ravel(), lengths.ravel(), left=starts.ravel(), **look)
    for bar in bars:
        bar.sticky_edges.x.clear()
    whiskers = np.full_like(lengths, np.nan)
    if panels.half_widths is not None:
        whiskers = panels.by_entry(mean(panels.half_widths)).T
        known = np.isfinite(whiskers)
        line: dict[str, Any] = {"color": "black", "capsize": 1.5, "linewidth": 0.7, "capthick": 0.7}
        ax.errorbar(ends[known], rows[known], xerr=whiskers[known], fmt="none", **line)
    if waterfall:
        gaps = rows[:, :-1].ravel() + _THICKNESS / 2, rows[:, 1:].ravel() - _THICKNESS / 2
        ax.vlines(ends[:, :-1].ravel(), *gaps, color="0.3", linewidth=0.5)
    ax.axvline(0, color="0.2", linewidth=0.5)

    room = sheet.width - max(lettering.width(name, "ytick.labelsize") for name in names) - 30
    power = rulers.set_value_ticks(ax.xaxis, lengths, room)
    texts = lettering.signed_alike(lengths.ravel(), whiskers.ravel(), power)
    right = np.maximum(starts, ends + np.nan_to_num(whiskers))
    _write_values(ax, rows, right, lengths, texts)
    if len(lengths) > 1:
        ax.set_yticks(rows.mean(1), names)
        between = rows[1:, 0] - (1 + _GAP_BETWEEN_GROUPS) / 2
        ax.set_yticks(between, minor=True)
        ax.grid(axis="y", which="minor", color="0.85", linewidth=0.5)
        sheet.legend(bars[: len(panels.labels)], panels.labels)
    else:
        ax.set_yticks(rows[0], names)
    ax.set_ylim(rows.max() + 0.7, -0.7)
    ax.margins(x=0.06)
    rulers.set_limits(ax.xaxis, options.limits)
    ax.tick_params(axis="y", which="both", length=0)
    ax.spines[["top", "right", "left"]].set_visible(False)
    label = lettering.with_units(answers.quantity(), answers.units, power)
    label += _explain(sheet, answers, mean, panels)
    ax.set_xlabel(lettering.wrapped(label, 0.9 * room, "axes.labelsize"))
    return sheet.finish()
