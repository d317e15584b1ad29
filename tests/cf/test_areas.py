"""Positions and areas of cells, against the geometry of the sphere."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support import LAT, LON

from xshapley.cf.description import describe


def shares(ds):
    weights = describe(ds).areas("tas").weights.transpose(*ds["tas"].dims).values
    return weights / weights.sum()


def curvilinear(lat, lon, **variables):
    lon, lat = np.meshgrid(np.asarray(lon, float), np.asarray(lat, float))
    coords = {"nav_lat": (("y", "x"), lat), "nav_lon": (("y", "x"), lon)}
    return xr.Dataset({"tas": (("y", "x"), lat * 0), **variables}, coords)


@pytest.mark.parametrize("halves", [None, False, True])
@pytest.mark.parametrize("start", [0, -180])
def test_a_repeated_column_counts_once(start, halves):
    lon = np.arange(0.0, 361, 60) + start
    ds = xr.Dataset({"tas": (("lat", "lon"), np.zeros((1, 7)))}, {"lat": [0.0], "lon": lon})
    if halves is not None:
        bounds = lon[:, None] + [-30, 30]
        ds["lon_bnds"] = ("lon", "bnds"), bounds.clip(lon[0], lon[-1]) if halves else bounds
    found = shares(ds)[0]
    assert_allclose([found[0] + found[-1], *found[1:-1]], 1 / 6)


@pytest.mark.parametrize("stored", [False, True])
def test_of_a_halo_and_its_original_the_original_counts(stored):
    areas = {"areacello": (("y", "x"), np.ones((5, 14)))} if stored else {}
    found = shares(curvilinear([-10, 0, 10, 20, 10], np.arange(-30, 361, 30) + 5, **areas))
    assert not found[:, [0, -1]].any() and not found[-1].any()
    assert found[:-1, 1:-1].all()


@pytest.mark.parametrize("filler", [0, -1, np.nan, 1e30])
def test_cells_beside_a_block_with_no_position_keep_their_size(filler):
    whole = curvilinear(np.arange(40, 50), np.arange(100, 110))
    holed = whole.copy(deep=True)
    holed["nav_lat"][3:6, 3:7] = holed["nav_lon"][3:6, 3:7] = filler
    expected = shares(whole)
    expected[3:6, 3:7] = 0
    assert_allclose(shares(holed), expected / expected.sum(), rtol=1e-3)


def test_a_cell_that_really_lies_at_zero_has_a_position():
    assert shares(curvilinear([-1, 0, 1], [-1, 0, 1])).all()
    assert shares(curvilinear([0, 5, 10], [0, 5, 10])).all()


@pytest.mark.parametrize("units", ["radian", "degrees"])
def test_corners_give_areas_on_the_sphere(units):
    """An octant, and the same cut in two."""
    lat = np.array([[0.0, 0, 90], [0, 0, 90], [0, 0, 90]])
    lon = np.array([[0.0, 90, 45], [90, 135, 112], [135, 180, 157]])
    ds = xr.Dataset({"tas": ("cell", np.zeros(3))})
    for name, corners in {"clat": lat, "clon": lon}.items():
        corners = np.radians(corners) if units == "radian" else corners
        ds[name] = "cell", corners.mean(1), {"units": units, "bounds": f"{name}_vertices"}
        ds[f"{name}_vertices"] = ("cell", "nv"), corners
    assert_allclose(shares(ds), [0.5, 0.25, 0.25])
    assert_allclose(describe(ds).cells("tas").positions[0], 30)


def test_bounds_spoiled_by_arithmetic_are_not_used():
    ds = xr.Dataset({"tas": ("lat", [0.0, 0, 0])}, {"lat": ("lat", [-60.0, 0, 60], LAT)})
    ds["lat_bnds"] = ("lat", "bnds"), [[-90.0, -30], [-30, 30], [30, 90]]
    for changed in (ds, ds - 273.15, ds * 86400):
        assert_allclose(shares(changed), [0.25, 0.5, 0.25])


def test_each_of_pops_grids_has_its_own_areas():
    ds = curvilinear([10, 20], [10, 20]).rename(nav_lat="TLAT", nav_lon="TLONG")
    ds = ds.assign_coords(ULAT=ds.TLAT + 5, ULONG=ds.TLONG + 5)
    ds = ds.assign(UAREA=ds.tas + 1, TAREA=ds.tas + 2, u=ds.tas + 0)
    ds["tas"].attrs["coordinates"], ds["u"].attrs["coordinates"] = "TLONG TLAT", "ULONG ULAT"
    assert [describe(ds).areas(name).source[-5:] for name in ("tas", "u")] == ["TAREA", "UAREA"]


def test_where_areas_cannot_be_known():
    stations = {"lat": ("cell", [1.0, 50, 60], LAT), "lon": ("cell", [3.0, 9, 80], LON)}
    assert describe(xr.Dataset({"tas": ("cell", np.zeros(3))}, stations)).areas("tas") is None
    metres = xr.Dataset({"tas": ("lat", np.zeros(3))}, {"lat": [0.0, 5e4, 1e5]})
    assert describe(metres).cells("tas") is None


@pytest.mark.parametrize(
    "storage", [{}, {"y": slice(None, None, -1)}, {"x": slice(None, None, -1)}]
)
@pytest.mark.parametrize("dims", [("y", "x"), ("x", "y")])
@pytest.mark.parametrize("names", [{}, {"x": "a", "y": "b"}])
def test_the_direction_of_the_rows_in_any_storage_order(storage, dims, names):
    x, y = np.meshgrid(np.arange(4) / 10, np.arange(3) / 10)
    turn = np.radians(30)
    ds = curvilinear(range(3), range(4))
    ds["nav_lon"].values = 20 + x * np.cos(turn) - y * np.sin(turn)
    ds["nav_lat"].values = 0.3 + x * np.sin(turn) + y * np.cos(turn)
    angle = describe(ds.isel(storage).transpose(*dims).rename(names)).cells("tas").x_angle
    assert_allclose(np.exp(1j * angle), np.exp(1j * turn), atol=1e-3)


@pytest.mark.parametrize(
    ("attrs", "along_grid"),
    [
        ({"standard_name": "x_wind"}, True),
        ({"shapley_difference_of": "sea_water_y_velocity"}, True),
        ({"standard_name": "grid_eastward_wind"}, True),
        ({"standard_name": "eastward_wind", "GRIB_uvRelativeToGrid": 1}, True),
        ({"MemoryOrder": "XY"}, True),
        ({"standard_name": "eastward_wind", "GRIB_uvRelativeToGrid": 0}, False),
        ({"standard_name": "eastward_wind", "MemoryOrder": "XY"}, False),
        ({"standard_name": "eastward_water_vapor_flux_in_air"}, False),
        ({}, False),
    ],
)
def test_which_components_follow_the_grid(attrs, along_grid):
    assert describe(xr.Dataset({"u": ((), 0.0, attrs)})).along_grid("u") is along_grid
