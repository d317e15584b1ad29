import netCDF4
import numpy as np
import pytest
import xarray as xr

import xshapley
from xshapley.reading.netcdf import open_raw

UNDECODED = {"mask_and_scale": False, "decode_times": False, "decode_timedelta": False}


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_64BIT"])
def test_the_same_dataset_as_xarray_opens(tmp_path, format):
    ds = xr.Dataset(
        {
            "tas": (("time", "site"), np.ones((2, 3), "f4"), {"units": "K", "range": [1.0, 2.0]}),
            "wet": ("site", [True, False, True]),
            "stamp": ("time", np.array([b"early", b"late"])),
            "note": ((), "Ångström"),
            "crs": ((), np.int32(0)),
        },
        {
            "time": ("time", [0.5, 1.5], {"units": "days since 2000-01-01"}),
            "site": np.array(["Oslo", "Tromsø", "Bergen"], object),
            "lat": ("site", [60.0, 70, 60.4]),
            "unused": ("other", [1.0, 2.0]),
        },
        {"title": "stations"},
    )
    ds["tas"].encoding = {"dtype": "i2", "scale_factor": 0.1, "_FillValue": -1}
    ds.to_netcdf(path := tmp_path / "run.nc", format=format, unlimited_dims=["time"])
    ours = open_raw(path)
    xr.testing.assert_identical(ours, xr.load_dataset(path, **UNDECODED))
    assert ours.encoding == {"source": str(path), "unlimited_dims": {"time"}}
    assert ours["tas"].encoding["coordinates"] == "lat"


def test_real_files_as_xarray_opens_them(data):
    for path in [*data.glob("grids/[cmptu]*.nc"), *data.glob("cretaceous/teuyo.*nc")]:
        xr.testing.assert_identical(open_raw(path), xr.load_dataset(path, **UNDECODED))


@pytest.fixture(params=["run.nc", "run.zarr"])
def grouped(request, tmp_path):
    lat = ("lat", [-10.0, 10], {"bounds": "lat_bnds"})
    root = xr.Dataset({"lat_bnds": (("lat", "two"), [[-20.0, 0], [0, 20]])}, {"lat": lat})
    root = root.assign(depth=[1, 2, 3]).assign_attrs(source="model", realm="all")
    air = xr.Dataset({"tas": ("lat", [1.0, 2.0])}, attrs={"realm": "air"})
    path = tmp_path / request.param
    for group, ds in {None: xr.Dataset(), "model": root, "model/atm": air}.items():
        if path.suffix == ".zarr":
            pytest.importorskip("zarr")
            ds.to_zarr(path, mode="a", group=group, consolidated=False)
        else:
            ds.to_netcdf(path, mode="a" if group else "w", group=group)
    return path


def test_a_group_sees_what_it_needs_of_those_above(grouped):
    ds = open_raw(grouped, "/model/atm")
    assert set(ds.variables) == {"tas", "lat", "lat_bnds"}
    assert ds["tas"].sel(lat=10) == 2
    assert ds.attrs == {"source": "model", "realm": "air"}


@pytest.mark.parametrize("group", [None, "ocean"])
def test_the_groups_are_listed(grouped, group):
    with pytest.raises(xshapley.MismatchError, match=r"model, model/atm.*group="):
        open_raw(grouped, group)


def test_an_enumeration_is_known_for_classes(tmp_path):
    with netCDF4.Dataset(tmp_path / "run.nc", "w") as file:
        file.createDimension("x", 2)
        kind = file.createEnumType("u1", "cover_t", {"sea": 0, "land": 1})
        file.createVariable("cover", kind, "x")[:] = [1, 0]
    cover = open_raw(tmp_path / "run.nc")["cover"]
    assert cover.attrs["flag_meanings"] == "sea land"
    assert cover.values.tolist() == [1, 0]
