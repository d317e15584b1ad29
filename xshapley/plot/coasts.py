"""Coastlines, with no network: cartopy's if they are on disk, else our own, or a mask's outline."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from functools import cache
from importlib.resources import as_file, files
from pathlib import Path

import numpy as np
import xarray as xr
from contourpy import LineType, contour_generator
from matplotlib.lines import Line2D

from xshapley.cf.description import describe
from xshapley.games.coalitions import Floats
from xshapley.plot.answers import Answers
from xshapley.plot.canvas import Canvas
from xshapley.plot.grids import Grid
from xshapley.plot.sheet import Sheet

_BREAK = np.full((1, 2), np.nan)
# A factor with such a name moves the coasts, so that today's are right for one run at most.
_MOVES_COASTS = re.compile(r"geog|tectonic|continents|land.?sea|pala?eo(?!clim)", re.IGNORECASE)
# A mask's outline is traced in an image this many pixels across.
_MASK_PIXELS = 600


@cache
def _embedded() -> list[Floats]:
    """Natural Earth at 1:110 million (public domain), as lines of (longitude, latitude)."""
    with as_file(files("xshapley.plot") / "coastlines.npz") as path, np.load(path) as stored:
        return np.split(stored["points"] / 100, np.cumsum(stored["lengths"])[:-1])


def _on_disk(scale: str) -> list[Floats] | None:
    try:
        from cartopy import config
        from cartopy.io import shapereader
    except ImportError:
        return None
    for folder in filter(None, (config["pre_existing_data_dir"], config["data_dir"])):
        path = Path(folder, "shapefiles", "natural_earth", "physical", f"ne_{scale}_coastline.shp")
        if path.exists():
            shapes = shapereader.Reader(path).geometries()
            return [np.array(line.coords) for s in shapes for line in getattr(s, "geoms", [s])]
    return None


def _todays(canvas: Canvas) -> tuple[Floats, Floats]:
    """As one line on the map, with NaN where the pen lifts."""
    scales = ("110m", "50m") if canvas.is_world else ("50m", "110m")
    lines = next(filter(None, map(_on_disk, scales)), None) or _embedded()
    lon, lat = np.concatenate([part for line in lines for part in (line, _BREAK)]).T
    # Natural Earth closes its shapes along the date line and the South Pole, which are no coasts.
    on_seam = (np.abs(lon) > 179.99) | (lat < -89.9)
    cuts = np.flatnonzero((np.abs(np.diff(lon)) > 180) | (on_seam[1:] & on_seam[:-1])) + 1
    return canvas.line(np.insert(lat, cuts, np.nan), np.insert(lon, cuts, np.nan))


def _mask_on_grid(
    canvas: Canvas, mask: xr.DataArray, dims: Sequence[Hashable]
) -> tuple[Grid, xr.DataArray]:
    """On its own grid, if it has one, and otherwise on the field's."""
    ds = mask.squeeze().to_dataset(name="mask")
    cells = describe(ds).cells("mask")
    is_placed = cells is not None and cells.lon is not None and not cells.rotated
    if cells is not None and is_placed and set(cells.dims) == set(ds["mask"].dims):
        return Grid(*cells.positions), ds["mask"].transpose(*cells.dims)
    if dict(ds["mask"].sizes) == dict(zip(dims, canvas.grid.lat.shape, strict=True)):
        return canvas.grid, ds["mask"].transpose(*dims)
    raise ValueError(
        f"a land mask must be one map, with latitudes and longitudes; this has {mask.dims}."
    )


def _of_mask(canvas: Canvas, mask: xr.DataArray, dims: Sequence[Hashable]) -> tuple[Floats, Floats]:
    """The outline of the land: where the mask is above half its largest value."""
    grid, mask = _mask_on_grid(canvas, mask, dims)
    fraction = np.nan_to_num(mask.to_numpy().astype(float)).ravel()
    is_land = fraction > fraction.max() / 2
    x, y, cells = canvas.lattice(_MASK_PIXELS, grid)
    image = np.ma.masked_where(cells < 0, is_land[cells].astype(float))
    lines = contour_generator(x, y, image, line_type=LineType.Separate).lines(0.5)
    outline = np.concatenate([_BREAK, *(part for line in lines for part in (line, _BREAK))])
    return outline[:, 0], outline[:, 1]


def draw(sheet: Sheet, canvas: Canvas, answers: Answers, colour: str) -> None:
    wanted = sheet.options.coastlines
    if isinstance(wanted, np.ndarray):
        wanted = xr.DataArray(wanted, dims=answers.cell_dims)
    if isinstance(wanted, xr.DataArray):
        x, y = _of_mask(canvas, wanted, answers.cell_dims)
    elif not wanted:
        return
    elif wanted != "today" and any(map(_MOVES_COASTS.search, answers.entries()[0])):
        sheet.key.note("No coastlines are drawn, since the geography differs between the runs.")
        return
    else:
        x, y = _todays(canvas)
        # Few files say what age they are of, and a reader could take these for the model's own.
        left, right, bottom, top = canvas.limits
        if sheet.is_own and ((x > left) & (x < right) & (y > bottom) & (y < top)).any():
            sheet.key.add(Line2D([], [], color=colour, linewidth=0.6), "Present-day coastlines")
    for ax in sheet.axes:
        line = Line2D(x, y, color=colour, linewidth=0.35, zorder=2.5, gid="coastlines")
        ax.add_artist(line).set_in_layout(False)
