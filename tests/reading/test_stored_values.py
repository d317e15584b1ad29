"""Reading by offset gives what the netCDF library gives, bit for bit."""

import os
import pickle
import subprocess
import sys
import threading

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xshapley
from xshapley.reading import backend, direct
from xshapley.reading.netcdf import open_raw
from xshapley.writing import library

CLASSIC_TYPES = ["i1", "i2", "i4", "f4", "f8"]
TYPES = [*CLASSIC_TYPES, "u1", "u2", "u4", "i8", "u8"]


def any_bits(shape, dtype, seed=0):
    size = np.prod(shape) * np.dtype(dtype).itemsize
    return np.random.default_rng(seed).integers(0, 256, size, "u1").view(dtype).reshape(shape)


def store(path, values, format="NETCDF4", unlimited=False, written=..., **storage):
    dims = ("t", "y", "x")[: values.ndim]
    with netCDF4.Dataset(path, "w", format=format) as file:
        for dim, length in zip(dims, values.shape, strict=True):
            file.createDimension(dim, None if unlimited and dim == "t" else length)
        file.createVariable("step", "i2", "t")[:] = np.arange(len(values))
        order = {"big": ">", "little": "<"}.get(storage.get("endian"), "=")
        variable = file.createVariable("v", values.dtype.newbyteorder(order), dims, **storage)
        variable.set_auto_maskandscale(False)
        variable[written] = values[written]
        variable.setncatts({"scale_factor": 0.5, "add_offset": 7.0})
    return path


def by_library(path):
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        values = file["v"][...]
    return values.astype(values.dtype.newbyteorder("="))


def assert_same_bits(ours, theirs):
    assert (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape)
    assert ours.tobytes() == theirs.tobytes()


def refuse(*_):
    raise AssertionError("the values were left to the netCDF library")


@st.composite
def layouts(draw, shape):
    format = draw(st.sampled_from(["NETCDF4"] * 6 + ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA"]))
    layout = {"format": format, "unlimited": draw(st.booleans())}
    if format == "NETCDF4":
        layout["endian"] = draw(st.sampled_from(["little", "big"]))
        layout["fill_value"] = draw(st.sampled_from([None, False, 99]))
        if layout["unlimited"] or draw(st.integers(0, 4)):
            layout["chunksizes"] = [draw(st.integers(-(-n // 4), n)) for n in shape]
            layout |= {"zlib": draw(st.booleans()), "shuffle": draw(st.booleans())}
    return layout


def indices(length):
    position = st.integers(0, length - 1)
    ends = st.none() | position
    steps = st.sampled_from([1, 1, 2, 3])
    return st.one_of(
        st.sampled_from([slice(None), slice(None, None, -1)]),
        st.builds(slice, ends, ends, steps),
        position,
        st.lists(position, min_size=1, max_size=5).map(np.array),
    )


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.data(), st.lists(st.integers(1, 9), min_size=1, max_size=3))
def test_any_layout_and_any_selection(tmp_path_factory, data, shape):
    layout = data.draw(layouts(shape))
    dtype = data.draw(st.sampled_from(CLASSIC_TYPES if "CLASSIC" in layout["format"] else TYPES))
    if dtype.endswith("1"):
        layout.pop("endian", None)
    path = store(tmp_path_factory.mktemp("bits") / "v.nc", any_bits(shape, dtype), **layout)
    field = open_raw(path).variables["v"]
    expected = xr.Variable(field.dims, by_library(path))
    index = tuple(data.draw(indices(length)) for length in shape)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(library, "opened", refuse)
        # Small files must meet the ways of reading that large ones do.
        patch.setattr(direct, "_SKIP_BYTES", data.draw(st.sampled_from([0, 16, 2**15])))
        patch.setattr(direct, "_BUFFER_BYTES", data.draw(st.sampled_from([8, 2**24])))
        assert_same_bits(field.values, expected.values)
        assert_same_bits(field[index].values, expected[index].values)


@pytest.mark.parametrize(
    "layout",
    [
        {"zlib": True, "fletcher32": True},
        {"zlib": True, "written": np.s_[:2], "fill_value": -5},
        {"zlib": True, "written": np.s_[:2], "unlimited": True},
        {"written": np.s_[:0], "chunksizes": None},
        {"zlib": True, "chunksizes": (1, 1, 1)},
    ],
    ids=["checksum", "absent chunks", "short variable", "never written", "tiny chunks"],
)
def test_what_is_not_understood_goes_to_the_library(tmp_path, layout):
    layout = {"chunksizes": (2, 3, 4)} | layout
    path = store(tmp_path / "v.nc", any_bits((5, 6, 7), "f4"), **layout)
    field = open_raw(path).variables["v"]
    assert_same_bits(field.values, by_library(path))
    assert_same_bits(field[[4, 0], 1, ::2].values, by_library(path)[[4, 0], 1, ::2])


@pytest.mark.parametrize("maxshape", [None, (None, 6), (5, None), (None, None)])
@pytest.mark.parametrize("options", [{"libver": "latest"}, {"userblock_size": 512}])
def test_files_that_hdf5_wrote_itself(tmp_path, maxshape, options):
    values = any_bits((5, 6), "f4")
    with h5py.File(tmp_path / "v.nc", "w", **options) as file:
        storage = {"chunks": (2, 2), "compression": "gzip", "shuffle": True, "maxshape": maxshape}
        file.create_dataset("v", data=values, **storage)
    assert_same_bits(open_raw(tmp_path / "v.nc")["v"].values, values)


@pytest.mark.skipif(not library.takes_ready_chunks(), reason="this h5py cannot make such a file")
def test_a_chunk_that_skipped_its_filters(tmp_path):
    values = any_bits((4, 6), "i2")
    path = store(tmp_path / "v.nc", values, zlib=True, chunksizes=(2, 6))
    with h5py.File(path, "r+") as file:
        file["v"].id.write_direct_chunk((2, 0), values[2:].tobytes(), filter_mask=3)
    assert_same_bits(open_raw(path)["v"].values, by_library(path))


def test_a_variable_with_the_name_of_a_dimension(tmp_path):
    values = any_bits((3, 4), "f4")
    with netCDF4.Dataset(tmp_path / "v.nc", "w") as file:
        file.createDimension("y", 3), file.createDimension("v", 4)
        file.createVariable("v", "f4", ("y", "v"), zlib=True)[:] = values
    assert_same_bits(open_raw(tmp_path / "v.nc").variables["v"].values, values)


def test_a_damaged_chunk_names_its_file(tmp_path):
    path = store(tmp_path / "hurt.nc", any_bits((4, 500), "f4"), zlib=True, chunksizes=(1, 500))
    with h5py.File(path) as file:
        offset = file["v"].id.get_chunk_info(2).byte_offset
    with path.open("r+b") as file:
        file.seek(offset + 900)
        file.write(b"rot")
    field = open_raw(path).variables["v"]
    assert_same_bits(field[[0, 3]].values, any_bits((4, 500), "f4")[[0, 3]])
    with pytest.raises(xshapley.MismatchError, match=r"hurt\.nc cannot be read"):
        field.load()


def test_a_file_that_changed_is_not_mixed_with_its_old_header(tmp_path):
    path = store(tmp_path / "v.nc", np.ones((2, 3)))
    before = open_raw(path)
    store(path, np.zeros((2, 3), "f4"))
    os.utime(path, (1, 1))
    with pytest.raises(xshapley.MismatchError, match=r"v\.nc has changed"):
        before["v"].load()
    assert not open_raw(path)["v"].values.any()


def test_a_field_travels_without_its_values(tmp_path):
    values = any_bits((50, 100), "f8")
    sent = pickle.dumps(open_raw(store(tmp_path / "v.nc", values, zlib=True)).variables["v"])
    assert len(sent) < values.nbytes / 10
    assert_same_bits(pickle.loads(sent).values, values)


def test_opening_reads_no_field(tmp_path, monkeypatch):
    monkeypatch.setattr(backend.StoredArray, "_read", refuse)
    assert open_raw(store(tmp_path / "v.nc", np.ones((2, 3))))["v"].shape == (2, 3)


def test_our_lock_keeps_xarray_out(tmp_path):
    """This fails if xarray comes to guard the library with another lock."""
    with xr.open_dataset(store(tmp_path / "v.nc", np.ones((2, 3))), engine="netcdf4") as ds:
        reader = threading.Thread(target=ds["v"].load)
        with library.exclusive():
            reader.start()
            reader.join(0.3)
            assert reader.is_alive()
        reader.join()


def test_a_file_with_strings_that_is_open_elsewhere(tmp_path):
    basins = np.array(["atlantic", "pacific"], object)
    xr.Dataset({"v": ("basin", [1.0, 2.0])}, {"basin": basins}).to_netcdf(tmp_path / "v.nc")
    code = """if True:
        import pathlib, xarray as xr
        from xshapley.reading.netcdf import open_raw
        mine = xr.open_dataset("v.nc")
        for _ in range(3):
            ours = open_raw(pathlib.Path("v.nc")).load()
        assert ours.equals(mine) and xr.open_dataset("v.nc").equals(mine)
    """
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


@pytest.mark.parametrize("steps", [256, 257, 700])
def test_a_long_axis_of_small_chunks_is_read_whole(tmp_path, steps):
    edges = np.arange(steps + 1.0)
    bounds = ("time", "ends"), np.c_[edges[:-1], edges[1:]]
    ds = xr.Dataset({"time_bnds": bounds}, {"time": ("time", edges[1:], {"bounds": "time_bnds"})})
    ds.to_netcdf(tmp_path / "run.nc", encoding={"time_bnds": {"chunksizes": (1, 2)}})
    xr.testing.assert_equal(open_raw(tmp_path / "run.nc"), ds)
