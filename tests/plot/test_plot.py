import socket
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support import LAT, LON, curved, experiment, names

import xshapley

plt = pytest.importorskip("matplotlib.pyplot")
ccrs = pytest.importorskip("cartopy.crs")
from matplotlib.collections import QuadMesh  # noqa: E402
from matplotlib.quiver import Quiver, QuiverKey  # noqa: E402

LATS, LONS = np.arange(85.0, -90, -10), np.arange(0.0, 360, 10)
COORDS = {"lat": ("lat", LATS, LAT), "lon": ("lon", LONS, LON)}


@pytest.fixture(autouse=True)
def offline_and_tidy(monkeypatch):
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("the network was used"))
    plt.close(plt.figure())
    before = dict(plt.rcParams)
    yield
    plt.close("all")
    assert dict(plt.rcParams) == before


def result(fields, factors=("co2", "ice"), **others):
    variables = {"tas": fields} | others
    variables = {k: (("factors", "lat", "lon"), v, {"units": "K"}) for k, v in variables.items()}
    return xr.Dataset(variables, COORDS | {"factors": list(factors)})


def bumpy(n=2):
    return np.random.default_rng(0).normal(size=(n, 18, 36))


def panels(figure):
    return [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]


def drawn(ax, kind=QuadMesh):
    return next(artist for artist in ax.get_children() if isinstance(artist, kind))


def on_map(ax, lat, lon):
    if not hasattr(ax, "projection"):
        return (lon + 180) % 360 - 180, lat
    return ax.projection.transform_point(lon, lat, ccrs.PlateCarree())


def value_at(ax, lat, lon):
    mesh = drawn(ax)
    corners = mesh.get_coordinates()
    centres = (corners[1:, 1:] + corners[:-1, :-1] + corners[1:, :-1] + corners[:-1, 1:]) / 4
    return mesh.get_array().ravel()[
        np.linalg.norm(centres - on_map(ax, lat, lon), axis=-1).argmin()
    ]


@pytest.mark.parametrize(
    "projection", [None, ccrs.PlateCarree(), ccrs.Mollweide(150), ccrs.Orthographic(170, 30)]
)
def test_each_panel_holds_its_factor(projection):
    fields = bumpy()
    fields[:, 5, 17] = np.nan
    axes = panels(result(fields).shapley.plot("tas", projection=projection))
    weights = np.cos(np.radians(LATS))[:, None] * np.isfinite(fields[0])
    for ax, field, label in zip(
        axes, [*fields, fields.sum(0)], ["(a) co2", "(b) ice", "(c) Total"], strict=True
    ):
        assert ax.get_title() == f"{label}: {np.nansum(field * weights) / weights.sum():+.3g} K"
        for row, column in [(3, 16), (8, 19), (10, 21)]:
            assert value_at(ax, LATS[row], LONS[column]) == field[row, column]
        assert value_at(ax, LATS[5], LONS[17]) is np.ma.masked
        assert ax.get_facecolor()[0] < 0.8


def test_no_seam_and_no_lost_cell():
    ax = panels(result(bumpy()).shapley.plot("tas"))[0]
    mesh = drawn(ax)
    assert_array_equal(np.sort(mesh.get_array(), axis=None), np.sort(bumpy()[0], axis=None))
    assert ax.get_xlim() == ax.projection.x_limits
    assert_allclose(mesh.get_coordinates()[9, [0, -1], 0], ax.projection.x_limits, rtol=1e-3)


def test_scales():
    fields = bumpy() * [[[1]], [[0.01]]]
    fields[0, 0, 0] = 1e6

    def limits(**options):
        return [
            drawn(ax).get_clim() for ax in panels(result(fields).shapley.plot("tas", **options))
        ]

    (low, high), *others = limits()
    assert 2 < high == -low < 3 and set(others) == {(low, high)}
    assert 0.02 < limits(shared_scale=False)[1][1] < 0.03
    assert limits(vmax=7, cmap="PuOr")[0] == (-7, 7)
    assert result(fields).shapley.plot("tas", levels=9).axes[-1].get_xlabel() == "tas (K)"


def test_a_sum_that_is_not_the_total_is_not_called_so():
    runs = experiment(bumpy(8), dims=["lat", "lon"]).assign_coords(COORDS)
    for answers, last in [
        (runs.shapley.attribute("banzhaf"), "(d) Sum"),
        (runs.shapley.attribute().isel(factors=[0, 1]), "(c) Sum"),
        (runs.shapley.dividends(), "(h) Total"),
        (runs.shapley.interactions(), "(c) f1+f2"),
        (runs.shapley.total(), "Total"),
    ]:
        assert panels(answers.shapley.plot(coastlines=False))[-1].get_title().startswith(last)
    with pytest.raises(ValueError, match="attribute"):
        runs.shapley.plot()


def test_stippling_marks_what_is_significant():
    fields = np.zeros((2, 18, 36))
    fields[0, 4, 9] = 9
    est = result(fields, tas_stderr=fields * 0 + 1, tas_dof=fields * 0 + 30)
    first, second, _ = panels(est.shapley.plot())
    assert_allclose(first.collections[-1].get_offsets(), [on_map(first, LATS[4], LONS[9])])
    assert not len(second.collections[-1].get_offsets())


def test_arrows_point_the_right_way_over_their_share_of_the_total():
    zero, one = np.zeros((18, 36)), np.ones((18, 36))
    phi = result(np.array([3 * one, zero]), va=np.array([zero, 4 * one]))
    figure = phi.shapley.plot(("tas", "va"), projection=ccrs.Orthographic(0, 90))
    east, north, total = panels(figure)
    for ax, across, outward, along in [(east, 3, 0, 1.8), (north, 0, -4, 3.2), (total, 3, -4, 5)]:
        quiver = drawn(ax, Quiver)
        x, y = np.array([quiver.X, quiver.Y]) / np.hypot(quiver.X, quiver.Y)
        assert 100 < len(x) < 400
        if ax is not total:  # the projection bends a diagonal, but no parallel or meridian
            assert_allclose(quiver.V * x - quiver.U * y, across, atol=0.01)
            assert_allclose(quiver.U * x + quiver.V * y, outward, atol=0.01)
        assert_allclose(np.hypot(quiver.U, quiver.V), np.hypot(across, outward))
        assert value_at(ax, 45, 0) == pytest.approx(along)
    assert len(figure.findobj(QuiverKey)) == 1


def test_along_total_sums_to_the_length():
    phi = result(bumpy(), va=bumpy()[::-1] ** 2)
    phi["tas"][:, 0, 0] = phi["va"][:, 0, 0] = 0
    total = phi.sum("factors")
    assert_allclose(
        phi.shapley.along_total("tas", "va").sum("factors"), np.hypot(total["tas"], total["va"])
    )


def test_dominant():
    fields = bumpy(3)
    (ax,) = result(fields, "abc").shapley.plot.dominant("tas").axes
    assert [value_at(ax, LATS[k], LONS[k]) for k in range(3, 15)] == [
        abs(fields[:, k, k]).argmax() for k in range(3, 15)
    ]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == list("abc")


def test_bars_regions_and_waterfalls():
    fields = np.ones((2, 18, 36)) * [[[2]], [[-0.5]]]
    fields[0][:, (LONS <= 20) | (LONS >= 340)] = 5
    phi = result(fields)
    for region in [(-20, 20, -30, 30), (340, 20, 0, 90), (phi.lon <= 20) & (phi.lat > 0)]:
        bars = phi.shapley.plot.bars("tas", region=region, waterfall=True).axes[0].patches
        assert_allclose(
            [(bar.get_x(), bar.get_width()) for bar in bars], [(0, 5), (5, -0.5), (0, 4.5)]
        )
    est = xshapley.sample(curved, names(6), method="paired", permutations=8, seed=0)
    whiskers = np.array(est.shapley.plot().axes[0].collections[0].get_segments())[..., 0]
    assert_allclose(whiskers, est.shapley.confidence_interval()["value"])
    bounded = result(fields, tas_stderr=fields**2, tas_dof=fields**2 + 5).shapley.plot.bars()
    assert "upper bound" in bounded.axes[0].get_xlabel()


def test_lines_sections_and_zonal_means():
    phi = result(bumpy())
    lines = phi.shapley.plot.zonal("tas").axes[0].lines
    assert_allclose(lines[1].get_xydata(), np.c_[LATS, bumpy()[1].mean(1)])
    levels = xr.DataArray([1e5, 5e4, 1e4], dims="plev", attrs={"units": "Pa"})
    deep = phi * xr.DataArray([1, 2, 3], {"plev": levels})
    ax = panels(deep.shapley.plot.zonal("tas"))[0]
    assert_allclose(drawn(ax).get_array(), np.outer([1, 2, 3], bumpy()[0].mean(1)))
    assert ax.yaxis_inverted()
    time = xr.date_range("0100", periods=4, freq="YS", calendar="360_day")
    series = xr.DataArray(bumpy()[:, 0, :4], {"factors": ["a", "b"], "time": time})
    assert_allclose(series.shapley.plot().axes[0].lines[0].get_xydata(), np.c_[100:104, series[0]])
    for draw in (deep.shapley.plot, deep.shapley.plot.bars, deep.shapley.plot.dominant):
        with pytest.raises(ValueError, match=r'plev.*\.mean\("plev"\).*\.sel\(plev=100000'):
            draw("tas")


def test_convergence():
    est = xshapley.sample(curved, names(9), budget=60, seed=0)
    ax = est.shapley.plot.convergence(factors=["f2"]).axes[0]
    assert_allclose(ax.lines[0].get_xydata()[-1], [60, est["value"][2]])


def test_coastlines():
    def outline(**options):
        ax = (
            result(bumpy())
            .isel(factors=0)
            .shapley.plot(projection=ccrs.PlateCarree(), **options)
            .axes[0]
        )
        return [line.get_xydata() for line in ax.lines]

    assert np.nanmin(np.linalg.norm(outline()[0] - [20, -34.8], axis=1)) < 1  # Cape Agulhas
    assert not outline(coastlines=False)
    grid = result(bumpy())
    island = (abs(grid.lat - 25) <= 10) & (abs(grid.lon - 100) <= 20)
    (line,) = outline(coastlines=island)
    assert_array_equal(outline(coastlines=island.values)[0], line)
    assert_allclose([np.nanmin(line, 0), np.nanmax(line, 0)], [[75, 10], [125, 40]], atol=1)


def test_ax_and_no_cartopy(monkeypatch):
    phi = result(bumpy())
    figure, ax = plt.subplots()
    assert phi.sel(factors="ice").shapley.plot("tas", ax=ax) is figure
    assert value_at(ax, LATS[2], LONS[30]) == bumpy()[1, 2, 30]
    _, polar = plt.subplots(subplot_kw={"projection": ccrs.NorthPolarStereo()})
    polar.set_extent([-180, 180, 50, 90], ccrs.PlateCarree())
    limits = polar.get_xlim()
    phi.sel(factors="ice").shapley.plot("tas", ax=polar)
    assert polar.get_xlim() == limits
    with pytest.raises(ValueError, match="one panel"):
        phi.shapley.plot("tas", ax=ax)
    monkeypatch.setattr(sys.modules["xshapley.plot.canvas"], "ccrs", None)
    assert value_at(phi.shapley.plot().axes[0], LATS[2], LONS[30]) == bumpy()[0, 2, 30]


@pytest.mark.parametrize("n", [1, 14])
def test_long_and_odd_names_fit(n):
    factors = [
        f"$black_carbon_on_snow_and_ice, with a very long name indeed {k}$ \\x" for k in range(n)
    ]
    figure = result(bumpy(n), factors).shapley.plot(coastlines=False)
    figure.draw_without_rendering()
    boxes = [ax.title.get_window_extent() for ax in panels(figure)]
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_plotting_libraries_are_imported_late_and_named_when_absent():
    code = """
import sys, xshapley
assert not {"matplotlib", "cartopy", "scipy", "dask"} & set(sys.modules)
sys.modules["matplotlib"] = None
xshapley.datasets.fair().shapley.attribute().shapley.plot()
"""
    failed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "xshapley[plot]" in failed.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    ("file", "name", "places"),
    [
        ("uv300", "U", [(35, 140), (-50, -179)]),
        ("pop", "t", [(0, -179.5), (60, -20), (-50, 100)]),
        ("camse", "T850", [(0, 179.9), (80, -40)]),
        ("mercator", "T2", [(24, -90)]),
        ("tas_rotated", "tas", [(52.5, 13.4), (40, -4)]),
    ],
)
def test_real_grids_are_drawn_in_their_place(data, file, name, places):
    (path,) = (data / "grids").glob(f"{file}*")
    ds = xr.load_dataset(path)
    ds = ds.isel({"time": 0, "Time": 0}, missing_dims="ignore")
    if file == "tas_rotated":
        pole = ccrs.RotatedPole(-162, 39.25)
        lon, lat, _ = np.moveaxis(
            ccrs.PlateCarree().transform_points(pole, *np.meshgrid(ds.rlon, ds.rlat)), -1, 0
        )
    else:
        keys = {"pop": ("lat2d", "lon2d"), "mercator": ("XLAT", "XLONG")}.get(file, ("lat", "lon"))
        lat, lon = (part.values for part in xr.broadcast(ds[keys[0]], ds[keys[1]]))
    # One factor adds each cell's own latitude, and the other the cosine of its longitude.
    runs = {(): 0 * lat, "a": lat, "b": 57 * np.cos(np.radians(lon))}
    runs = {
        key: ds.assign({name: ds[name].copy(data=v.reshape(ds[name].shape))})
        for key, v in runs.items()
    }
    phi = xshapley.open_runs(runs, variables=name).shapley.attribute("one-at-a-time")
    first, second, _ = panels(phi.shapley.plot(name))
    slack = 2 if file in ("uv300", "pop", "camse") else 0.2
    for north, east in places:
        assert value_at(first, north, east) == pytest.approx(north, abs=slack)
        assert value_at(second, north, east) == pytest.approx(
            57 * np.cos(np.radians(east)), abs=slack
        )
    if file == "camse":
        # Over the sphere, the mean of the sine of latitude, squared, is a third.
        phi[name] = np.sin(np.radians(phi[name])) ** 2
        assert phi.shapley.plot.bars(name).axes[0].patches[0].get_width() == pytest.approx(
            1 / 3, abs=1e-3
        )
        zonal = phi.shapley.plot.zonal(name).axes[0].lines[0].get_xydata()
        assert_allclose(zonal[:, 1], np.sin(np.radians(zonal[:, 0])) ** 2, atol=0.02)
