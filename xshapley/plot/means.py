"""Area means of a result's cells, and the words that say what kind of mean they are."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from xshapley.analysis.regions import region_weights
from xshapley.cf.areas import flat_mean
from xshapley.games.coalitions import Floats
from xshapley.plot import lettering, projections
from xshapley.plot.answers import Answers
from xshapley.plot.options import Box, Region


def box_text(box: Box) -> str:
    west, east, south, north = box
    text = f"{lettering.latitude(south)}\N{EN DASH}{lettering.latitude(north)}"
    if projections.box_width(box) < 360:
        text += f", {lettering.longitude(west)}\N{EN DASH}{lettering.longitude(east)}"
    return text


class AreaMean:
    """Over the `region`, or all cells. A variable with no cells is left as it is."""

    def __init__(self, answers: Answers, region: Region | None = None) -> None:
        areas = answers.description.areas(answers.name)
        self.dims: tuple[Hashable, ...] = answers.cell_dims
        if not self.dims and areas is not None:
            self.dims = areas.weights.dims
        self.weights: Floats = np.ones(1)
        self.is_weighted, self.words = areas is not None, ""
        if not self.dims:
            if region is not None:
                raise ValueError(
                    f"{answers.name} has no latitude and longitude to take a region from."
                )
            return
        weights = region_weights(answers.description, answers.name, region)
        sizes = {dim: answers.ds.sizes[dim] for dim in self.dims}
        self.weights = weights.set_dims(sizes).values.ravel()
        self.words = "area mean" if self.is_weighted else "unweighted mean"
        if isinstance(region, tuple | list):
            self.words += f" over {box_text(region)}"
        elif region is not None:
            self.words += " over the region"

    def __call__(self, panels: Floats) -> Floats:
        """A mean for each panel, over the cells that it has."""
        return flat_mean(panels.reshape(len(panels), -1), self.weights)
