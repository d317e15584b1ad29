import subprocess
import sys

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from plot.looking import (
    AREAS,
    COORDS,
    LATS,
    LONS,
    bumpy,
    ccrs,
    corner_means,
    drawn,
    marked,
    on_map,
    panels,
    plt,
    result,
    titles,
    value_at,
    words,
)
from support import LAT, LON, experiment, nothing_computes

import xshapley
from xshapley.plot import projections


@pytest.mark.parametrize(
    "projection", [None, ccrs.PlateCarree(), ccrs.Mollweide(150), ccrs.Orthographic(170, 30)]
)
def test_each_panel_holds_its_factor(projection):
    fields = bumpy()
    fields[:, 5, 17] = np.nan
    figure = result(fields).shapley.plot("tas", projection=projection)
    axes = panels(figure)
    weights = np.cos(np.radians(LATS))[:, None] * np.isfinite(fields[0])
    for ax, field, label in zip(
        axes, [*fields, fields.sum(0)], ["(a) co2", "(b) ice", "(c) Total"], strict=True
    ):
        assert ax.get_title() == label
        for row, column in [(3, 16), (8, 19), (10, 21)]:
            assert value_at(ax, LATS[row], LONS[column]) == field[row, column]
        assert value_at(ax, LATS[5], LONS[17]) is np.ma.masked
        assert ax.get_facecolor()[0] < 0.8
    means = np.nansum(fields * weights, axis=(1, 2)) / weights.sum()
    assert_allclose(corner_means(figure), [*means, means.sum()], rtol=0.01, atol=1e-4)
    assert "no data" in words(figure)


def test_no_seam_and_no_lost_cell():
    ax = panels(result(bumpy()).shapley.plot("tas"))[0]
    mesh = drawn(ax)
    assert_array_equal(np.sort(mesh.get_array(), axis=None), np.sort(bumpy()[0], axis=None))
    assert ax.get_xlim() == ax.projection.x_limits
    assert_allclose(mesh.get_coordinates()[9, [0, -1], 0], ax.projection.x_limits, rtol=1e-3)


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


def test_a_total_entry_is_drawn_once_and_a_residual_counts():
    fields = bumpy(8) + np.arange(8)[:, None, None] ** 2
    runs = experiment(fields, dims=["lat", "lon"]).assign_coords(COORDS)
    change = np.average(fields[-1] - fields[0], weights=AREAS)
    for total in (True, False):
        phi = runs.shapley.attribute("one-at-a-time", residual=True, total=total)
        figure = phi.shapley.plot()
        assert titles(figure)[3:] == ["(d) Residual", "(e) Total"]
        assert corner_means(figure)[-1] == pytest.approx(change, abs=0.05)
    legend = phi.shapley.plot.dominant().axes[0].get_legend()
    assert "Total" not in [text.get_text() for text in legend.get_texts()]


def test_percentages_and_errors_are_neither_averaged_nor_wrongly_summed():
    runs = experiment(10 + bumpy(4), dims=["lat", "lon"]).assign_coords(COORDS)
    percent = runs.shapley.attribute(relative=True)
    est = result(bumpy(), tas_stderr=np.ones((2, 18, 36)))
    for answers, name, count in [(percent, "y", 3), (est, "tas_stderr", 2)]:
        figure = answers.shapley.plot(name)
        assert len(panels(figure)) == count and not corner_means(figure)
        for mean in (answers.shapley.plot.bars, answers.shapley.plot.zonal):
            with pytest.raises(ValueError, match="area_mean"):
                mean(name)


def test_stations_get_a_mean_that_is_called_unweighted():
    coords = {"lat": ("site", [10.0, 50, 70], LAT), "lon": ("site", [0.0, 20, 60], LON)}
    phi = xr.DataArray([[1.0, 2, 6]], coords | {"factors": ["a"]}, ("factors", "site"))
    figure = phi.shapley.plot()
    assert corner_means(figure) == [3, 3] and "unweighted mean" in words(figure)
    assert "Unweighted mean" in words(phi.shapley.plot.bars())


def test_seasons_stand_side_by_side():
    phi = result(bumpy()) * xr.DataArray([1, -2], {"season": ["DJF", "JJA"]})
    figure = phi.shapley.plot()
    assert titles(figure)[2:5] == ["(c) ice, DJF", "(d) ice, JJA", "(e) Total, DJF"]
    assert value_at(panels(figure)[5], LATS[3], LONS[4]) == -2 * bumpy()[:, 3, 4].sum()
    assert panels(figure)[2].get_subplotspec().is_first_col()
    assert "tas, JJA" in words(phi.sel(season="JJA").shapley.plot())


def one_discovery():
    fields = np.full((2, 18, 36), 0.1)
    fields[0, 4, 9] = 9
    return result(fields, tas_stderr=fields * 0 + 1, tas_dof=fields * 0 + 30)


def test_hatching_covers_exactly_what_is_not_significant():
    figure = one_discovery().shapley.plot()
    first, _, total = panels(figure)
    (hatch,) = marked(first, "not significant")
    lon, lat = np.meshgrid(LONS, LATS)
    centres = first.projection.transform_points(ccrs.PlateCarree(), lon.ravel(), lat.ravel())
    covered = hatch.get_path().contains_points(centres[:, :2]).reshape(18, 36)
    assert hatch.get_hatch() and np.argwhere(~covered).tolist() == [[4, 9]]
    assert not marked(total, "not significant")
    assert "Hatched: not significant" in words(figure) and "not tested" in words(figure)


def test_dots_on_request_mark_what_is_significant():
    first, second, _ = panels(one_discovery().shapley.plot(stipple=True))
    assert_allclose(first.collections[-1].get_offsets(), [on_map(first, LATS[4], LONS[9])])
    assert not len(second.collections[-1].get_offsets())
    assert not marked(first, "not significant")
    assert "significant" not in words(one_discovery().shapley.plot(stipple=False))


def test_errors_that_arithmetic_has_spoilt_are_left_out():
    with pytest.warns(UserWarning, match="drawn without its errors"):
        figure = (-one_discovery()).shapley.plot()
    assert "significant" not in words(figure)


@pytest.mark.parametrize(
    ("options", "box"),
    [
        ({"extent": (150, -150, -20, 40)}, (150, 210, -20, 40)),
        ({"projection": ccrs.SouthPolarStereo()}, (0, 360, -90, -50)),
        ({"extent": (-180, 180, 60, 90)}, (0, 360, 60, 90)),
    ],
)
def test_an_extent_sets_the_view_the_scale_and_the_mean(options, box):
    west, east, south, north = box
    inside = ((south < LATS) & (north > LATS))[:, None] & (west <= LONS) & (east >= LONS)
    field = np.where(inside, 2 + bumpy(1), 1000)
    figure = result(field, "a").isel(factors=0).shapley.plot(**options)
    (ax,) = panels(figure)
    assert corner_means(figure) == [
        pytest.approx(np.average(field[0], weights=AREAS * inside), abs=0.006)
    ]
    assert drawn(ax).norm.vmax < 10
    edge = south if south > -90 else north
    assert np.abs(on_map(ax, edge, west)).max() == pytest.approx(
        np.abs([*ax.get_xlim(), *ax.get_ylim()]).max(), rel=0.4
    )
    row, column = np.argwhere(inside)[inside.sum() // 2]
    assert value_at(ax, LATS[row], LONS[column]) == field[0, row, column]


def test_a_gaussian_grid_leaves_no_hole_at_the_pole():
    lat = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(18)[0]))
    phi = result(bumpy()).isel(factors=0).assign_coords(lat=("lat", lat, LAT))
    (ax,) = panels(phi.shapley.plot(projection=ccrs.NorthPolarStereo(), figsize=(2, None)))
    assert value_at(ax, 90, 0) in bumpy()[0, -1]


def test_a_regions_edges_are_labelled_in_the_right_places():
    ax = panels(result(bumpy()).isel(factors=0).shapley.plot(extent=(150, -150, -20, 40)))[0]
    across = {tick.get_text(): tick.get_position()[0] for tick in ax.get_xticklabels()}
    up = {tick.get_text(): tick.get_position()[1] for tick in ax.get_yticklabels()}
    assert_allclose((across["170°W"], up["10°S"]), on_map(ax, -10, -170), atol=0.01)
    assert "180°" in across and marked(ax, "graticule")


def test_repeated_columns_and_cells_with_no_position_draw():
    phi = result(bumpy())
    ring = xr.concat([phi, phi.isel(lon=[0]).assign_coords(lon=[360.0])], "lon")
    assert drawn(panels(ring.shapley.plot())[0]).get_array().shape == (18, 36)
    assert corner_means(ring.shapley.plot()) == corner_means(phi.shapley.plot())
    lon, lat = np.meshgrid(np.arange(100.0, 112), np.arange(40.0, 52))
    values = lat.copy()
    lat[4:8, 4:8] = lon[4:8, 4:8] = np.nan
    dims = ("y", "x")
    basin = xr.DataArray(values, {"lat": (dims, lat, LAT), "lon": (dims, lon, LON)}, dims)
    (ax,) = panels(basin.shapley.plot())
    assert value_at(ax, 43, 105) == 43 and value_at(ax, 45.5, 105.5) is np.ma.masked


def test_a_field_that_is_zero_or_missing_everywhere_draws():
    figure = result(np.zeros((2, 18, 36))).shapley.plot()
    assert corner_means(figure) == [0, 0, 0] and marked(panels(figure)[0], "zero")
    calm = result(np.zeros((2, 18, 36)), va=np.zeros((2, 18, 36)))
    assert len(panels(calm.shapley.plot(("tas", "va")))) == 3
    blank = calm * np.nan
    for draw in (blank.shapley.plot, blank.shapley.plot.bars, blank.shapley.plot.dominant):
        assert "no data" in words(draw("tas"))


def test_a_lazy_result_is_computed_once_and_not_before_it_is_refused():
    est = one_discovery()
    est = est.assign({name.replace("tas", "va"): est[name] for name in est}).chunk(factors=1)
    passes = []

    def counting(*args, **kwargs):
        passes.append(1)
        return dask.get(*args, **kwargs)

    plot = est.shapley.plot
    with dask.config.set(scheduler=counting):
        plot(("tas", "va"))
        for draw in (plot, plot.bars, plot.zonal, plot.dominant):
            draw("tas")
    assert len(passes) == 5
    with nothing_computes(), pytest.raises(ValueError, match="time"):
        est.expand_dims(time=3).shapley.plot("tas")


def test_dominant():
    fields = bumpy(3)
    (ax,) = result(fields, "abc").shapley.plot.dominant("tas").axes
    assert [value_at(ax, LATS[k], LONS[k]) for k in range(3, 15)] == [
        abs(fields[:, k, k]).argmax() for k in range(3, 15)
    ]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == list("abc")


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


def test_todays_coasts_are_named_or_left_out_where_geography_is_a_factor():
    assert "Present-day coastlines" in words(result(bumpy()).shapley.plot())
    phi = result(bumpy(), ["co2", "palaeogeography"])
    figure = phi.shapley.plot()
    assert not figure.axes[0].lines and "No coastlines" in words(figure)
    assert phi.shapley.plot(coastlines="today").axes[0].lines


def test_plain_axes_and_no_cartopy(monkeypatch):
    phi = result(bumpy())
    _, ax = plt.subplots()
    phi.sel(factors="ice").shapley.plot("tas", ax=ax)
    assert value_at(ax, LATS[2], LONS[30]) == bumpy()[1, 2, 30]
    monkeypatch.setattr(projections, "ccrs", None)
    assert value_at(phi.shapley.plot().axes[0], LATS[2], LONS[30]) == bumpy()[0, 2, 30]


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
