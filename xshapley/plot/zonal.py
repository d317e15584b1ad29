"""Means along circles of latitude, on any grid."""

from __future__ import annotations

import numpy as np
import xarray as xr

from xshapley.cf.areas import flat_mean
from xshapley.experiment.layout import free_name
from xshapley.experiment.metadata import long_name
from xshapley.games.coalitions import Floats, Ints
from xshapley.plot import rulers
from xshapley.plot.answers import Answers
from xshapley.plot.means import AreaMean

# Where cells lie in no rows of latitude, they are sorted into at most this many bands.
_MOST_BANDS = 60


def _bands(lat: Floats) -> tuple[Floats, Ints]:
    """The bands' latitudes, and the band of each cell: -1 for a cell with no position."""
    if lat.ndim == 2 and (lat == lat[:, :1]).all():
        return lat[:, 0], np.indices(lat.shape)[0].ravel()
    lat = lat.ravel()
    placed = np.isfinite(lat)
    # A band is about two cells deep, so that none is empty.
    count = min(_MOST_BANDS, int(placed.sum() ** 0.5 / 2) + 1)
    sides = np.histogram_bin_edges(lat[placed], count)
    return (sides[1:] + sides[:-1]) / 2, np.where(placed, np.digitize(lat, sides[1:-1]), -1)


def zonal_mean(answers: Answers) -> xr.Dataset:
    """Without error bars: those of a mean do not follow from the cells'."""
    cells = answers.cells
    if cells is None:
        raise ValueError(f"{answers.name} has no latitude, so it has no zonal mean.")
    heights = [dim for dim in answers.dims if rulers.along(answers, dim).is_vertical]
    answers.allow_only([*cells.dims, *heights])
    if cells.lon is None:
        return answers.ds
    answers.require_mean()
    mean = AreaMean(answers)
    latitudes, band = _bands(cells.positions[0])
    field = answers.field.transpose(..., *cells.dims)
    values = field.to_numpy().reshape(*field.shape[: -len(cells.dims)], -1)
    means = [
        flat_mean(values[..., band == index], mean.weights[band == index])
        for index in range(len(latitudes))
    ]
    rest = field.isel(dict.fromkeys(cells.dims, 0), drop=True)
    dim = free_name("lat", [*rest.coords, *rest.dims])
    kind = "zonal-mean" if mean.is_weighted else "unweighted zonal-mean"
    attrs = field.attrs | {"long_name": f"{kind} {long_name(answers.name, field.attrs)}"}
    variable = xr.Variable((*rest.dims, dim), np.stack(means, axis=-1), attrs)
    coords = {**rest.coords, dim: (dim, latitudes, {"units": "degrees_north"})}
    return xr.Dataset({answers.name: variable}, coords)
