"""The pairwise interactions as a matrix."""

from __future__ import annotations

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
# The names may take this share of a panel's width.
_NAME_SHARE = 0.33
# In points: around the text in a cell; the widest that a cell need be.
_PAD, _WIDEST_CELL = 4, 70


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
    """The factors; and the pair, or -1, in rows from the second and columns up to the last."""
    pairs = _members(labels)
    names = list(dict.fromkeys(name for pair in pairs for name in pair))
    places = np.full((len(names) - 1, len(names) - 1), -1)
    for index, pair in enumerate(pairs):
        column, row = sorted(map(names.index, pair))
        places[row - 1, column] = index
    return names, places


def _numbers(values: Floats, widths: Floats, power: int) -> list[str]:
    """With the half-width of any 95% interval beneath."""
    texts = lettering.signed_alike(values, widths, power)
    if (decimals := lettering.decimals_for(values, widths, power)) is None:
        return texts
    errors = [lettering.fixed(width / 10.0**power, decimals) for width in widths]
    return [f"{text}\n±{error}" for text, error in zip(texts, errors, strict=True)]


def _write_numbers(
    ax: Axes, places: Ints, texts: list[str], values: Floats, hatched: Bools
) -> None:
    mesh = ax.collections[0]
    for row, column in np.argwhere(places >= 0):
        pair = places[row, column]
        backing = {"facecolor": mesh.cmap(mesh.norm(values[pair])), "linewidth": 0, "pad": 1.5}
        box = backing if hatched[pair] else None
        ax.text(column, row, texts[pair], ha="center", va="center", bbox=box, in_layout=False)


def _open(count: int, names: list[str], options: Options, lines: int) -> tuple[Sheet, float]:
    """The sheet with its rows and columns named, and the width of a cell in points."""
    are_few = len(names) <= _MOST_IN_ONE_COLUMN
    columns = options.ncols or (min(count, 2 if count == 4 else 3) if are_few else 1)
    inches = ONE_COLUMN if are_few and columns == 1 else TWO_COLUMNS
    width = 0.93 * width_in_points(options, inches) / columns
    size = len(names) - 1
    widest = max(map(lettering.width, names))
    row_names, column_names = names[1:], names[:-1]
    cell = (width - min(widest + _PAD, _NAME_SHARE * width)) / size
    if max(map(lettering.width, column_names)) > cell - _PAD:
        # As in a table of correlations: every row is numbered, and the columns take the numbers.
        row_names = [f"{name} ({number})" for number, name in enumerate(names, 1)]
        column_names = [f"({number})" for number in range(1, len(names))]
    row_names = [lettering.wrapped(name, _NAME_SHARE * width) for name in row_names]
    cell = (width - max(map(lettering.width, row_names)) - _PAD) / size
    lines = max(lines, *(name.count("\n") + 1 for name in row_names))
    row_height = max(lines * lettering.line_height() + _PAD, 0.55 * min(cell, _WIDEST_CELL))
    height = len(row_names) * row_height
    sheet = Sheet(count, height / width, options, width=inches, columns=columns, height=height)
    rows = np.arange(size - len(row_names), size)
    for index, ax in enumerate(sheet.axes):
        ax.set(xlim=(-0.5, size - 0.5), ylim=(size - 0.5, rows[0] - 0.5), frame_on=False)
        ax.set_xticks(np.arange(size), column_names)
        ax.set_yticks(rows, row_names)
        ax.tick_params(length=0, labelleft=sheet.is_leftmost(index))
    return sheet, cell


def draw(
    result: xr.Dataset | xr.DataArray,
    name: Hashable | None,
    options: Options,
    region: Region | None,
) -> Figure:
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
    is_tested = panels.has_errors and not mean.dims
    widths = np.full_like(values, np.nan)
    if is_tested and panels.half_widths is not None:
        widths = panels.by_entry(panels.half_widths).T

    sheet, cell = _open(len(values), names, options, 2 if is_tested else 1)
    sides = np.arange(len(names)) - 0.5
    tiles = Tiles.between(sides, sides, places)
    cmap = colours.for_quantity(answers.field)
    quantity = Quantity(answers.quantity(), answers.units, cmap, _SHADING_DEPTH)
    grout = {"edgecolors": "white", "linewidth": 1, "rasterized": False}
    sheet.options = replace(options, style=grout | dict(options.style))
    power = shade(sheet, tiles, values, quantity, np.zeros(len(values), bool))
    for index, ax in enumerate(sheet.axes):
        tiles.cover(ax, np.isnan(values[index]), facecolor=colours.MISSING)
        doubtful = (np.abs(values[index]) <= widths[index]) & (values[index] != 0)
        if is_tested:
            significance.hatch_cells(sheet, ax, tiles, doubtful, "the interval includes zero")
        texts = _numbers(values[index], widths[index], power)
        if max(map(lettering.width, texts)) < cell - 1:
            _write_numbers(ax, places, texts, values[index], doubtful)
    if words := mean.words or answers.mean_words:
        sheet.key.note(f"{naming.sentence(words)}.")
    if is_tested:
        sheet.key.note(f"±: {panels.interval}.")
    elif panels.has_errors:
        sheet.key.note("Not tested: the error of a mean does not follow from a map of errors.")
    return sheet.finish(panels.groups if len(values) > 1 else ())
