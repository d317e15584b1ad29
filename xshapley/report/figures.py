"""A report's figures: drawn for a page and for a phone, embedded, and described in words."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass

import matplotlib.pyplot as plt
import PIL.Image
import xarray as xr
from matplotlib.figure import Figure

from xshapley.analysis.tables import for_people
from xshapley.plot import plot
from xshapley.plot.answers import Answers
from xshapley.plot.lettering import typeset
from xshapley.plot.sheet import ONE_COLUMN
from xshapley.report.analysing import Analysis
from xshapley.report.methods import in_prose

# Sharp on a screen with two pixels to each of CSS's, and on an office printer.
_DPI = 200
# With more panels than this, each season or model gets a figure of its own.
_MOST_PANELS = 16
# With more numbers than this, a description refers to the table.
_MOST_IN_WORDS = 16
# A matrix of two factors would be one cell.
_LEAST_IN_MATRIX = 3

Draw = Callable[..., Figure]


@dataclass(frozen=True)
class Image:
    uri: str
    inches: float  # wide


@dataclass(frozen=True)
class Picture:
    """`narrow` is for a phone, where `image` is too wide. With no `image`, the caption says why."""

    caption: str
    description: str = ""
    image: Image | None = None
    narrow: Image | None = None
    is_tested: bool = False


def _embedded(figure: Figure) -> Image:
    drawn, file = io.BytesIO(), io.BytesIO()
    try:
        figure.savefig(drawn, format="png", dpi=_DPI, facecolor="white")
    finally:
        plt.close(figure)
    # A palette holds the few colours of discrete levels in a third of the space.
    PIL.Image.open(drawn).convert("RGB").quantize().save(file, "png")
    uri = f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"
    return Image(uri, round(figure.get_figwidth(), 2))


def _picture(
    draw: Draw, result: xr.Dataset, name: Hashable, caption: str, numbers: str, tested: bool = False
) -> Picture:
    try:
        with plt.ioff():  # or a notebook would show each figure as well
            image, narrow = _embedded(draw(result, name)), None
            if image.inches > ONE_COLUMN:
                narrow = _embedded(draw(result, name, ncols=1, figsize=(ONE_COLUMN, None)))
    except ValueError as error:  # too many dimensions, or too many panels
        return Picture(f"{caption} This is not drawn: {error}")
    return Picture(caption, f"{caption} {numbers}", image, narrow, tested)


def _in_words(result: xr.Dataset, name: Hashable) -> str:
    """The table's numbers, for those who cannot see the figure."""
    table = for_people(result, [name])
    if len(table.rows) * len(table.columns) > _MOST_IN_WORDS:
        return f"It shows {in_prose(table.rows)}. The table has the numbers."
    sentences = []
    for column in table.columns:
        pairs = zip(table.rows, column.cells, strict=True)
        numbers = "; ".join(f"{row} {cell} {typeset(column.units)}".strip() for row, cell in pairs)
        sentences.append(f"{column.label or 'The table has'}: {numbers}.")
    return " ".join(sentences)


def _subject(result: xr.Dataset, name: Hashable) -> str:
    """Such as "contribution to the change in precipitation"."""
    return str(result[name].attrs["long_name"])


def _by_group(result: xr.Dataset, name: Hashable) -> Iterator[tuple[str, xr.Dataset]]:
    """The result whole; or, if that would take too many panels, by season or model."""
    answers = Answers(result, name)
    panels = len(answers.entries()[0]) * len(answers.group_labels())
    if panels <= _MOST_PANELS or not answers.group_dims:
        yield "", result
        return
    dim = answers.group_dims[0]
    for place, label in enumerate(result[dim].values):
        for inner, part in _by_group(result.isel({dim: place}), name):
            yield f", {label}{inner}", part


def _maps(maps: xr.Dataset, name: Hashable, numbers: str) -> Iterator[Picture]:
    whole = Answers(maps, name)
    if whole.cells is None:
        return
    has_levels = whole.is_map and len(whole.dims) > len(whole.cell_dims)
    are_maps = whole.is_map and not has_levels
    draw = plot.zonal if has_levels else plot
    kind = "Maps" if are_maps else "Zonal means"
    tested = are_maps and whole.has_errors and not whole.leaves_out_variability
    for group, part in _by_group(maps, name):
        caption = f"{kind} of the {_subject(maps, name)}{group}."
        yield _picture(draw, part, name, caption, numbers, tested)


def of_variable(analysis: Analysis, name: Hashable) -> list[Picture]:
    """Its maps, the table's values, and their course in time."""
    numbers = _in_words(analysis.means, name)
    pictures: list[Picture] = []
    if analysis.maps is not None and name in analysis.maps:
        pictures += _maps(analysis.maps, name, numbers)
    if Answers(analysis.means, name).cells is None:
        caption = f"The {_subject(analysis.means, name)}, as in the table."
        pictures.append(_picture(plot, analysis.means, name, caption, numbers))
    series = analysis.series
    if series is not None and series[name].ndim > analysis.means[name].ndim:
        caption = f"The {_subject(series, name)}, at each step in time."
        pictures.append(_picture(plot, series, name, caption, numbers))
    return pictures


def of_synergies(analysis: Analysis, name: Hashable) -> list[Picture]:
    pairs = analysis.synergies
    if pairs is None or analysis.design.requires or analysis.design.n < _LEAST_IN_MATRIX:
        return []
    caption = f"The synergy of each pair of factors in {name}."
    return [_picture(plot.synergy, pairs, name, caption, _in_words(pairs, name))]
