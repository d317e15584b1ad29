"""The pairwise interactions as a matrix."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xshapley.experiment import results
from xshapley.games.coalitions import Bools, Floats, Ints
from xshapley.plot import colours, entries, lettering, naming, significance
from xshapley.plot.answers import Answers, whole
from xshapley.plot.means import AreaMean
from xshapley.plot.options import Options, Region
from xshapley.plot.shading import Quantity, shade
from xshapley.plot.sheet import ONE_COLUMN, TWO_COLUMNS, Sheet, width_in_points
from xshapley.plot.tiles import Tiles

# The shading stays pale enough for black numbers.
_SHADING_DEPTH = 0.6
_MOST_IN_ONE_COLUMN = 5
# The last name may take this share of a panel's width. Those above it have more room.
_NAME_SHARE = 0.3
# In points, around the text in a cell.
_PAD = 4


def _only_pairs(result: xr.Dataset) -> xr.Dataset:
    if results.COALITION not in result.dims or "order" not in result.coords:
        raise ValueError(
            "this result has no pairs of factors. Pass runs.shapley.interactions(), "
            "runs.shapley.dividends() or runs.shapley.estimate(interactions=True)."
        )
    pairs = np.flatnonzero(result["order"].values == 2)
    if not pairs.size:
        raise ValueError("this result has no pairs of factors. Pass a max_order of 2 or more.")
    return result.isel({results.COALITION: pairs})


def _members(labels: list[str]) -> list[tuple[str, str]]:
    """The two factors of each pair. Where names hold a `+`, the split that recurs is right."""
    splits = [
        [(label[:cut], label[cut + 1 :]) for cut, sign in enumerate(label) if sign == "+"]
        for label in labels
    ]
    uses = Counter(name for choices in splits for pair in choices for name in pair)
    return [max(choices, key=lambda pair: min(uses[name] for name in pair)) for choices in splits]


def _triangle(labels: list[str]) -> tuple[list[str], Ints]:
    """The factors, and which pair is at each place below the matrix's diagonal, or -1."""
    pairs = _members(labels)
    names = list(dict.fromkeys(name for pair in pairs for name in pair))
    places = np.full((len(names), len(names) - 1), -1)
    for index, pair in enumerate(pairs):
        column, row = sorted(map(names.index, pair))
        places[row, column] = index
    return names, places


def _numbers(values: Floats, widths: Floats | None, power: int) -> list[str]:
    """To three figures of the largest, with the half-width of any 95% interval beneath."""
    largest = np.abs(np.nan_to_num(values)).max() / 10.0**power
    decimals = max(0, 2 - math.floor(math.log10(largest or 1)))
    texts = [lettering.fixed(value / 10.0**power, decimals, "+") for value in values]
    if widths is None:
        return texts
    errors = [lettering.fixed(width / 10.0**power, decimals) for width in widths]
    return [f"{text}\n±{error}" for text, error in zip(texts, errors, strict=True)]


def _write_numbers(ax: Axes, places: Ints, texts: list[str], hatched: Bools) -> None:
    backing = {"facecolor": "white", "linewidth": 0, "pad": 0.8, "alpha": 0.85}
    for row, column in np.argwhere(places >= 0):
        pair = places[row, column]
        box = backing if hatched[pair] else None
        ax.text(column, row, texts[pair], ha="center", va="center", bbox=box, in_layout=False)


def _open(
    count: int, names: list[str], options: Options, lines: int
) -> tuple[Sheet, list[str], float]:
    """The sheet, the names broken to fit, and the width of a cell in points."""
    are_few = len(names) <= _MOST_IN_ONE_COLUMN
    columns = options.ncols or (min(count, 2 if count == 4 else 3) if are_few else 1)
    inches = ONE_COLUMN if are_few and columns == 1 else TWO_COLUMNS
    width = 0.95 * width_in_points(options, inches) / columns
    for_name = min(max(map(lettering.width, names)) + _PAD, _NAME_SHARE * width)
    cell = (width - for_name) / (len(names) - 1)
    names = [lettering.wrapped(name, width - row * cell - _PAD) for row, name in enumerate(names)]
    lines = max(lines, *(name.count("\n") + 1 for name in names))
    height = len(names) * max(lines * lettering.line_height() + _PAD, 0.4 * min(cell, 60))
    sheet = Sheet(count, height / width, options, width=inches, columns=columns, height=height)
    for ax in sheet.axes:
        ax.set(xlim=(-0.5, width / cell - 0.5), ylim=(len(names) - 0.5, -0.5))
        ax.set(xticks=[], yticks=[])
        ax.set_axis_off()
    return sheet, names, cell


def draw(
    result: xr.Dataset | xr.DataArray,
    name: Hashable | None,
    options: Options,
    region: Region | None,
) -> Figure:
    """Each name stands on the diagonal, at the end of its row and the head of its column."""
    options.refuse_extent()
    answers = Answers(_only_pairs(whole(result, name)), name, options.labels)
    mean = AreaMean(answers, region)
    if mean.dims:
        answers.require_mean()
    factors, places = _triangle(answers.entries()[0])
    names = naming.entry_labels(factors, [results.FACTOR] * len(factors), options.labels)
    panels = entries.read(answers, mean.dims, with_sum=False)
    # From here on, arrays are (group, pair).
    values = panels.by_entry(mean(panels.values)).T
    widths = None
    if panels.half_widths is not None and not mean.dims:
        widths = panels.by_entry(panels.half_widths).T

    sheet, names, cell = _open(len(values), names, options, 1 if widths is None else 2)
    tiles = Tiles.between(np.arange(len(names)) - 0.5, np.arange(len(names) + 1) - 0.5, places)
    cmap = colours.for_quantity(answers.field)
    quantity = Quantity(answers.quantity(), answers.units, cmap, _SHADING_DEPTH)
    grout = {"edgecolors": "white", "linewidth": 1, "rasterized": False}
    sheet.options = replace(options, style=grout | dict(options.style))
    power = shade(sheet, tiles, values, quantity)
    for index, ax in enumerate(sheet.axes):
        for row, factor in enumerate(names):
            place = {"textcoords": "offset points", "va": "center", "in_layout": False}
            ax.annotate(factor, (row - 0.5, row), (_PAD / 2, 0), **place)
        tiles.cover(ax, np.isnan(values[index]), facecolor=colours.MISSING)
        own_widths = None if widths is None else widths[index]
        doubtful = np.zeros(values.shape[1], bool)
        if own_widths is not None:
            doubtful = (np.abs(values[index]) <= own_widths) & (values[index] != 0)
            significance.hatch_cells(sheet, ax, tiles, doubtful, "the interval includes zero")
        texts = _numbers(values[index], own_widths, power)
        if max(map(lettering.width, texts)) < cell - 1:
            _write_numbers(ax, places, texts, doubtful)
    if words := mean.words or answers.mean_words:
        sheet.note(f"{naming.sentence(words)}.")
    if widths is not None:
        sheet.note(f"±: {panels.interval}.")
    elif panels.has_errors:
        sheet.note("Not tested: the error of a mean does not follow from a map of errors.")
    return sheet.finish(panels.groups if len(values) > 1 else ())
