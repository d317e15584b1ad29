"""Cells are matched by name or by place, and a mesh may come from a file of its own."""

import numpy as np
import pytest
import xarray as xr
from calendar_runs import effect, opened
from numpy.testing import assert_allclose
from support import LAT, LON

import xshapley
from xshapley import MismatchError
from xshapley.cf.description import describe

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("counter", [{}, {"station": [1, 2, 3]}])
@pytest.mark.parametrize("as_coordinate", [False, True])
def test_stations_in_another_order(counter, as_coordinate):
    def run(values):
        ds = xr.Dataset({"tas": ("station", list(values.values()))}, counter)
        ds["name"] = "station", np.array(list(values))
        return ds.set_coords("name") if as_coordinate else ds

    control = run({b"Oslo": 1.0, b"Rome  ": 2.0, b"Lima": 3.0})
    assert_allclose(effect(control, run({"Lima": 33.0, "Oslo": 11.0, "Rome": 22.0})), [10, 20, 30])


def test_levels_in_other_units():
    def run(values, levels, units):
        return xr.Dataset({"tas": ("plev", values)}, {"plev": ("plev", levels, {"units": units})})

    control = run([0.0, 0.0], [85000.0, 50000.0], "Pa")
    assert_allclose(effect(control, run([5.0, 8.0], [500, 850], "mb")), [8, 5])


@pytest.mark.parametrize("lon", [np.arange(-180.0, 181, 90), np.arange(0.0, 360, 90)])
def test_a_repeated_column_in_either_run(lon):
    def run(lon, scale):
        return xr.Dataset({"tas": ("lon", scale * (lon % 360))}, {"lon": ("lon", lon, LON)})

    assert_allclose(effect(run(np.arange(0.0, 361, 90), 0), run(lon, 1)), [0, 90, 180, 270, 0])


def ocean(value, block=np.s_[:0], filler=0):
    lon, lat = np.meshgrid(np.arange(100.0, 108), np.arange(40.0, 48))
    lat[block] = lon[block] = filler
    coords = {"nav_lat": (("y", "x"), lat), "nav_lon": (("y", "x"), lon)}
    return xr.Dataset({"tas": (("y", "x"), np.full((8, 8), value))}, coords)


def test_cells_with_no_position_match_any():
    assert_allclose(effect(ocean(0.0, np.s_[:2, :4]), ocean(1.0, np.s_[4:, 6:], -1)), 1)
    with pytest.raises(MismatchError, match="co2: the grid differs: 'nav_lat'"):
        opened(ocean(0.0), ocean(1.0, np.s_[4:, 6:], 7))


def test_positions_that_only_some_runs_have_are_told():
    with pytest.warns(UserWarning, match=r"co2: .*nav_lat, nav_lon.*unchecked"):
        opened(ocean(0.0), ocean(1.0).reset_coords(drop=True))


def icon(value, **attrs):
    return xr.Dataset({"tas": ("ncells", value * np.array([1.0, 0, 0]))}, attrs=attrs)


def icon_mesh(**attrs):
    mesh = xr.Dataset({"cell_area": ("cell", [2.0, 1, 1])}, attrs=attrs)
    mesh["neighbor_cell_index"] = ("nv", "cell"), np.ones((3, 3), int)
    for name, dim, values in [("c", "cell", [1.0, 0, -1]), ("v", "vertex", [0.5] * 5)]:
        mesh[f"{name}lat"] = dim, values, {"units": "radian"}
        mesh[f"{name}lon"] = dim, values, {"units": "radian"}
    return mesh


def test_a_mesh_in_its_own_file(tmp_path):
    icon_mesh().to_netcdf(tmp_path / "grid.nc")
    runs = opened(icon(0), icon(4), mesh=tmp_path / "grid.nc")
    assert_allclose(describe(runs).cells("tas").positions[0], np.degrees([1, 0, -1]))
    assert_allclose(xshapley.area_mean(runs).shapley.total()["tas"], 2)
    assert not {"vlat", "neighbor_cell_index"} & set(runs.variables)


def test_preprocess_cuts_the_mesh_with_the_run():
    def north(run):
        return run.isel(ncells=run["clat"].values >= 0)

    assert_allclose(opened(icon(0), icon(4), mesh=icon_mesh(), preprocess=north).cell_area, [2, 1])


def test_fesom_has_an_area_for_every_level():
    mesh = xr.Dataset({"lat": ("node", [10.0, 20, 30]), "lon": ("node", [1.0, 2, 3])})
    mesh["nod_area"] = ("nz", "node"), [[6.0, 1, 1], [1, 1, 0]]
    assert_allclose(xshapley.area_mean(opened(icon(0), icon(4), mesh=mesh)).shapley.total().tas, 3)


def test_areacella_is_matched_to_the_run():
    coords = {"lat": ("lat", [-10.0, 30], LAT), "lon": ("lon", [0.0], LON)}
    run = xr.Dataset({"tas": (("lat", "lon"), [[4.0], [0]])}, coords)
    areas = xr.Dataset({"areacella": (("lat", "lon"), [[3.0], [1]])}, coords).sortby(-run.lat)
    assert_allclose(xshapley.area_mean(opened(run * 0, run, mesh=areas)).shapley.total().tas, 3)
    with pytest.raises(MismatchError, match=r"mesh= is unlike the run.*'lat'"):
        opened(run * 0, run, mesh=areas.assign_coords(lat=[5.0, 6.0]))


@pytest.mark.parametrize(
    ("mesh", "message"),
    [
        (icon_mesh().isel(cell=[0, 1]), "does not fit"),
        (icon_mesh().isel(cell=[0, 1]).rename(cell="ncells"), "has length 2, not 3"),
        (icon_mesh(uuidOfHGrid="b"), "uuidOfHGrid is b, not a"),
        (icon(1), "holds no latitudes"),
    ],
)
def test_the_wrong_mesh(mesh, message):
    with pytest.raises(MismatchError, match=message):
        opened(icon(0, uuidOfHGrid="a"), icon(4, uuidOfHGrid="a"), mesh=mesh)


def test_two_meshes_of_one_size():
    with pytest.raises(MismatchError, match=r"co2: .*uuidOfHGrid"):
        opened(icon(0, uuidOfHGrid="a"), icon(4, uuidOfHGrid="b"))
    control = icon(0).assign(latCell=("ncells", [0.1, 0.2, 0.3]), lonCell=("ncells", [1.0, 2, 3]))
    with pytest.raises(MismatchError, match=r"co2: .*latCell"):
        opened(control, control.assign(latCell=control.latCell + 0.001))


def test_a_group(tmp_path):
    for name, value in {"off": 0, "on": 4}.items():
        xr.Dataset(coords={"ncells": [5, 6, 7]}).to_netcdf(tmp_path / name)
        icon(value).to_netcdf(tmp_path / name, "a", group="atm")
        icon(-value).to_netcdf(tmp_path / name, "a", group="ocean")
    runs = opened(tmp_path / "off", tmp_path / "on", group="atm")
    assert_allclose(runs.shapley.total()["tas"].sel(ncells=5), 4)
    with pytest.raises(MismatchError, match="atm, ocean"):
        opened(tmp_path / "off", tmp_path / "on", group="land")
