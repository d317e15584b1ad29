"""A figure fits a journal's page, and none of its text is clipped, overlaps or is too small."""

import io
import pickle
import re
import warnings

import numpy as np
import pytest
import xarray as xr
from PIL import Image
from plot.looking import (
    QuadMesh,
    Text,
    bumpy,
    ccrs,
    corner_means,
    panels,
    plt,
    result,
    titles,
    words,
)
from support import LAT, LON

import xshapley
from xshapley.plot.saving import save

ATTRS = {"units": "kg m-2 s-1", "long_name": "contribution to the change in rain and melted snow"}
POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}


def grid(kind):
    """Dimensions and coordinates."""
    if kind == "regular":
        lat, lon = np.arange(-75.0, 90, 30), np.arange(0.0, 360, 45)
    elif kind == "regional":
        lat, lon = np.arange(-40.0, 10, 8), np.arange(160.0, 200, 8)
    elif kind == "polar":
        lat, lon = np.arange(62.0, 90, 8), np.arange(0.0, 360, 30)
    elif kind == "rotated":
        axes = {"rlat": "grid_latitude", "rlon": "grid_longitude"}
        coords = {k: (k, np.arange(-20.0, 21, 8), {"standard_name": v}) for k, v in axes.items()}
        return tuple(axes), coords | {"pole": ((), 0, POLE)}
    elif kind == "curvilinear":
        x, y = np.meshgrid(np.arange(9.0), np.arange(6.0))
        dims = ("y", "x")
        return dims, {"lat": (dims, 30 + 4 * y + x, LAT), "lon": (dims, -120 + 6 * x - y, LON)}
    elif kind == "unstructured":
        step = np.arange(200) + 0.5
        lat, lon = np.degrees(np.arcsin(step / 100 - 1)), 137.508 * step % 360
        return ("cell",), {"lat": ("cell", lat, LAT), "lon": ("cell", lon, LON)}
    else:
        axes = {
            "plev": ("plev", [1e5, 5e4, 1e4, 1e3], {"units": "Pa"}),
            "lat": ("lat", np.arange(-75.0, 90, 30), LAT),
            "region": ("region", ["the Sahel, west of Lake Chad and south of the desert", "land"]),
        }
        dims = {"section": ("plev", "lat"), "line": ("lat",), "bars": (), "groups": ("region",)}
        return dims[kind], {dim: axes[dim] for dim in dims[kind]}
    return ("lat", "lon"), {"lat": ("lat", lat, LAT), "lon": ("lon", lon, LON)}


def long_names(n):
    return [f"$black_carbon_on_snow, with a very long name {k}$ \\x" for k in range(n)]


def estimate(kind, labels, dim="factors"):
    dims, coords = grid(kind)
    ds = xr.Dataset(coords=coords | {dim: labels})
    dims = (dim, *dims)
    values = 1e-5 * np.random.default_rng(1).normal(size=[ds.sizes[dim] for dim in dims])
    for name in ("pr", "v"):
        ds[name] = dims, values, ATTRS
        ds[f"{name}_stderr"] = dims, np.full_like(values, 4e-6), {"shapley_dof": 9}
    return ds


def faults(figure, monkeypatch):
    """Of the text that is really drawn."""
    boxes = {}
    draw = Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            boxes[text] = Text.get_window_extent(text, renderer)

    with monkeypatch.context() as patch:
        patch.setattr(QuadMesh, "draw", lambda *_: None)
        patch.setattr(Text, "draw", record)
        figure.draw_without_rendering()
    assert len(boxes) > 3
    found = [f"small: {text}" for text in boxes if text.get_fontsize() < 7]
    page = figure.bbox.padded(0.5)
    for text, box in boxes.items():
        if not all(page.contains(*corner) for corner in box.corners()):
            found.append(f"clipped: {text}")
        if box.padded(-0.25).count_overlaps(list(boxes.values())) > 1:
            found.append(f"overlaps: {text}")
    return found


MAPS = ["regular", "regional", "polar", "rotated", "curvilinear", "unstructured"]


@pytest.mark.parametrize("n", [1, 4, 14])
@pytest.mark.parametrize("kind", [*MAPS, "section", "line", "bars", "groups"])
def test_text_fits_on_every_grid(monkeypatch, kind, n):
    figure = xshapley.plot(estimate(kind, long_names(n)), "pr")
    assert not faults(figure, monkeypatch)
    width, height = figure.get_size_inches()
    assert width <= 7.1 and height <= 9.7


@pytest.mark.parametrize("n", [2, 14])
@pytest.mark.parametrize("figure", ["wind", "dominant", "synergy"])
def test_text_fits_in_the_other_figures(monkeypatch, figure, n):
    names = long_names(n)
    if figure == "synergy":
        pairs = [f"{a}+{b}" for k, a in enumerate(names) for b in names[k + 1 :]]
        est = estimate("bars", pairs, "coalition")
        drawn = xshapley.plot.synergy(
            est.assign_coords(order=("coalition", [2] * len(pairs))), "pr"
        )
    elif figure == "wind":
        drawn = xshapley.plot(estimate("regular", names), ("pr", "v"))
    else:
        drawn = xshapley.plot.dominant(estimate("regular", names), "pr")
    assert not faults(drawn, monkeypatch)


def test_the_callers_layout(monkeypatch):
    labels = {"co2": "CO$_2$", "total": "Both", "tas": "Warming"}
    figure = result(bumpy()).shapley.plot(
        ncols=1, figsize=(3.2, 6), title="A title " * 12, labels=labels, shared_scale=False
    )
    assert tuple(figure.get_size_inches()) == (3.2, 6)
    assert titles(figure) == ["(a) CO$_2$", "(b) ice", "(c) Both"]
    assert [ax.get_subplotspec().rowspan.start for ax in panels(figure)] == [0, 1, 2]
    assert figure.get_suptitle().split() == ["A", "title"] * 12
    assert not faults(figure, monkeypatch)


def test_a_size_with_no_room_for_the_panels_is_named():
    with pytest.warns(UserWarning, match="height of None"):
        estimate("regional", long_names(2)).shapley.plot("pr", figsize=(3, 2.6))


def test_long_units_leave_the_corners_for_the_key_with_the_colour_bars_power():
    phi = result(np.array([2e-5, 1e-6, 0])[:, None, None] * np.ones((18, 36)), "abc")
    phi["tas"].attrs["units"] = "kg m-2 s-1"
    figure = phi.shapley.plot(ncols=4)
    assert corner_means(figure) == [2, 0.1, 0, 2.1]
    assert "area mean (10⁻⁵ kg m⁻² s⁻¹)" in words(figure) and "tas (10⁻⁵ kg" in words(figure)


def test_a_font_without_a_raised_minus_loses_no_exponent():
    with plt.rc_context({"font.family": "cmss10", "axes.unicode_minus": False}):
        figure = estimate("line", ["a"]).shapley.plot("pr")
    with warnings.catch_warnings(action="error"):
        figure.savefig(io.BytesIO(), dpi=20)
    assert figure.axes[0].yaxis.label.get_family()[0] == "cmss10"


def test_names_for_people():
    steps = result(bumpy(3), ["co2:280-400", "co2:400-560", "co2:280-400+ice"]).isel(lat=0, lon=0)

    def names(labels):
        ticks = steps.shapley.plot(labels=labels).axes[0].get_yticklabels()
        return [tick.get_text() for tick in ticks]

    assert names({"co2": "C"}) == ["C: 280-400", "C: 400-560", "C: 280-400 + ice", "Total"]
    assert names(list("abc")) == [*"abc", "Total"]


@pytest.mark.parametrize(
    "options",
    [
        {"ncols": 0},
        {"figsize": 7},
        {"levels": [2, 1]},
        {"levels": 1},
        {"levels": [0, np.inf]},
        {"vmax": np.nan},
        {"extent": (0, 10, 50, 20)},
        {"labels": ["one"]},
        {"vmin": 2, "vmax": 1},
        {"coastlines": "110m"},
    ],
    ids=str,
)
def test_bad_options_are_named_and_leave_no_figure(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        result(bumpy()).shapley.plot(**options)
    assert not plt.get_fignums()


def test_a_noisy_one_degree_map_makes_a_small_pdf_with_truetype_fonts(tmp_path):
    values = np.random.default_rng(0).normal(size=(4, 180, 360))
    dims = ("factors", "lat", "lon")
    coords = {"lat": ("lat", np.arange(-89.5, 90), LAT), "lon": ("lon", np.arange(360.0), LON)}
    errors = dims, np.full_like(values, 0.25), {"shapley_dof": 9}
    est = xr.Dataset({"tas": (dims, values), "tas_stderr": errors}, coords | {"factors": [*"abcd"]})
    save(xshapley.plot(est), tmp_path / "map.pdf")
    pdf = (tmp_path / "map.pdf").read_bytes()
    assert len(pdf) < 2e6
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    # Three maps abreast on 7 inches, at 300 dpi.
    assert 650 < max(map(int, re.findall(rb"/Width (\d+)", pdf))) < 2200
    assert not plt.get_fignums()


def test_savefig_has_the_defaults_for_print_and_yields_to_the_caller():
    figure = pickle.loads(pickle.dumps(estimate("line", ["a"]).shapley.plot("pr")))

    def saved(**options):
        figure.savefig(file := io.BytesIO(), **options)
        return file

    assert Image.open(saved(format="png")).width == 1050
    assert Image.open(saved(format="png", dpi=20)).width == 70
    assert b"/Type3" not in saved(format="pdf").getvalue()


def test_a_bad_name_writes_nothing(tmp_path):
    with pytest.raises(ValueError, match=r"map\.nc is no name for a figure"):
        save(plt.figure(), tmp_path / "map.nc")
    assert not list(tmp_path.iterdir())


def test_the_callers_axes_keep_their_limits_and_get_the_key():
    est = estimate("regular", ["a"])
    figure, ax = plt.subplots(subplot_kw={"projection": ccrs.NorthPolarStereo()})
    ax.set_extent([-180, 180, 30, 90], ccrs.PlateCarree())
    limits = ax.get_xlim()
    assert est.shapley.plot("pr", ax=ax) is figure
    assert ax.get_xlim() == limits
    assert "Hatched" in figure.axes[-1].get_xlabel()
    with pytest.raises(ValueError, match="one panel"):
        result(bumpy()).shapley.plot(ax=ax)
