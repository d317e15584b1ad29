"""Small results, and ways to read a figure back."""

import numpy as np
import pytest
import xarray as xr
from support import LAT, LON

plt = pytest.importorskip("matplotlib.pyplot")
ccrs = pytest.importorskip("cartopy.crs")
from matplotlib.collections import QuadMesh  # noqa: E402
from matplotlib.text import Text  # noqa: E402

LATS, LONS = np.arange(85.0, -90, -10), np.arange(0.0, 360, 10)
COORDS = {"lat": ("lat", LATS, LAT), "lon": ("lon", LONS, LON)}
AREAS = np.cos(np.radians(LATS))[:, None] * np.ones(36)


def result(fields, factors=("co2", "ice"), **others):
    variables = {"tas": fields} | others
    variables = {k: (("factors", "lat", "lon"), v, {"units": "K"}) for k, v in variables.items()}
    return xr.Dataset(variables, COORDS | {"factors": list(factors)})


def bumpy(n=2):
    return np.random.default_rng(0).normal(size=(n, 18, 36))


def panels(figure):
    return [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]


def titles(figure):
    return [ax.get_title() for ax in panels(figure)]


def drawn(ax, kind=QuadMesh):
    return next(artist for artist in ax.get_children() if isinstance(artist, kind))


def marked(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def corner_means(figure):
    texts = [text.get_text() for ax in panels(figure) for text in marked(ax, "mean")]
    return [float(text.split()[0].replace("\N{MINUS SIGN}", "-")) for text in texts]


def words(figure):
    return " ".join(" ".join(text.get_text().split()) for text in figure.findobj(Text))


def on_map(ax, lat, lon):
    if not hasattr(ax, "projection"):
        return (lon + 180) % 360 - 180, lat
    return ax.projection.transform_point(lon, lat, ccrs.PlateCarree())


def value_at(ax, lat, lon):
    mesh = drawn(ax)
    corners = mesh.get_coordinates()
    centres = (corners[1:, 1:] + corners[:-1, :-1] + corners[1:, :-1] + corners[:-1, 1:]) / 4
    nearest = np.linalg.norm(centres - on_map(ax, lat, lon), axis=-1).argmin()
    return mesh.get_array().ravel()[nearest]
