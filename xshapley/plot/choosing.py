"""Which figure suits a variable, by its dimensions."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from xshapley.plot import arrows, bars, lines, maps, sections
from xshapley.plot.answers import Answers
from xshapley.plot.options import Options


def draw(result: xr.Dataset | xr.DataArray, name: Any, options: Options) -> Figure:
    if isinstance(name, tuple | list):
        return arrows.draw(result, name, options)
    answers = Answers(result, name, options.labels)
    if answers.is_map:
        return maps.draw(answers, options)
    options.refuse_extent()
    if len(answers.dims) > 1:
        return sections.draw(answers, options)
    if answers.dims:
        return lines.draw(answers, options)
    # These are keywords of `plot.bars`, which `plot` passes on.
    style = dict(options.style)
    region, waterfall = style.pop("region", None), style.pop("waterfall", False)
    return bars.draw(answers, replace(options, style=style), region, waterfall)
