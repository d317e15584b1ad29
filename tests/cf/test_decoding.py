"""Values are missing where the netCDF library says that they are."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xshapley

pytestmark = pytest.mark.filterwarnings("error::UserWarning:xshapley")
PACKED = {"scale_factor": 0.5, "add_offset": 100.0}


def stored(path, dtype, values, attrs):
    """None is a cell that was never written."""
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("cell", 200)
        field = file.createVariable("tas", dtype, ["cell"], fill_value=attrs.get("_FillValue"))
        field.set_auto_maskandscale(False)
        field.setncatts({key: value for key, value in attrs.items() if key != "_FillValue"})
        for cell, value in enumerate(values + values[:1] * (200 - len(values))):
            if value is not None:
                field[cell] = value
    return path


def read(source):
    zero = xr.Dataset({"tas": ("cell", np.zeros(200))})
    return xshapley.open_runs({(): zero, "co2": source}).shapley.total()["tas"].values


@pytest.mark.parametrize("opener", [lambda path: path, xr.load_dataset])
@pytest.mark.parametrize(
    ("dtype", "values", "attrs"),
    [
        ("i2", [1, None], PACKED),
        ("u2", [1, None], PACKED),
        ("i4", [1, None], {}),
        ("f8", [1, None], {}),
        ("i2", [1, -32767, -32768], PACKED | {"_FillValue": -32768}),
        ("i2", [1, 9, 8], PACKED | {"missing_value": np.int16([8, 9])}),
        ("i1", [1, -2, -1], {"_Unsigned": "true", "_FillValue": -1}),
        ("f4", [1, 5, -999], {"valid_range": np.float32([0, 5])}),
        ("f4", [1, -1], {"valid_min": np.float32(0)}),
        ("i2", [1, 10, 11], PACKED | {"valid_range": np.int16([0, 10])}),
        ("i2", [1, 10, 11], {"scale_factor": -2.0, "valid_max": np.int16(10)}),
    ],
)
def test_as_the_library_reads_it(dtype, values, attrs, opener, tmp_path):
    path = stored(tmp_path / "run.nc", dtype, values, attrs)
    with netCDF4.Dataset(path) as file:
        expected = file["tas"][:].astype(float).filled(np.nan)
    assert np.isnan(expected).any()
    assert_allclose(read(opener(path)), expected)


@pytest.mark.parametrize("opener", [lambda path: path, xr.load_dataset])
@pytest.mark.parametrize(
    ("dtype", "values", "attrs", "expected"),
    [
        ("f4", [1, 1e20], {"missing_value": 1e20}, [1, np.nan]),
        ("f8", [1, 1e20], {"missing_value": np.float32(1e20)}, [1, np.nan]),
        ("i2", [1, 500], PACKED | {"valid_range": np.float32([100, 300])}, [100.5, np.nan]),
    ],
)
def test_as_the_writer_meant_it(dtype, values, attrs, expected, opener, tmp_path):
    assert_allclose(read(opener(stored(tmp_path / "run.nc", dtype, values, attrs)))[:2], expected)


def test_a_range_that_masks_much_is_warned_of(tmp_path):
    path = stored(tmp_path / "run.nc", "f4", [280, 20], {"valid_range": np.float32([-50, 50])})
    with pytest.warns(UserWarning, match=r"much of 'tas' in .*run\.nc lies outside"):
        assert_allclose(read(path)[:2], [np.nan, 20])


def test_a_range_that_arithmetic_left_behind_masks_nothing():
    celsius = xr.Dataset({"tas": ("cell", np.full(200, 15.0), {"valid_range": [150, 350]})})
    with pytest.warns(UserWarning, match="'tas' has values outside"):
        assert_allclose(read(celsius), 15)


@pytest.mark.filterwarnings("ignore:.*converted from")
@pytest.mark.parametrize("to_file", [False, True])
def test_spans_of_time_are_numbers(to_file, tmp_path):
    runs = {}
    for key, hours in {(): [48, 24], "co2": [60, "NaT"]}.items():
        runs[key] = xr.Dataset({"frost": ("cell", np.array(hours, "m8[h]").astype("m8[ns]"))})
        if to_file:
            runs[key].to_netcdf(path := tmp_path / f"{len(runs)}.nc")
            runs[key] = path
    total = xshapley.open_runs(runs).shapley.total()["frost"]
    assert total.attrs["units"] == "days" and "dtype" not in total.attrs
    assert_allclose(total, [0.5, np.nan])
