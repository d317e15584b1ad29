"""The chunks that we compress ourselves are those that any netCDF library reads."""

import shutil
import subprocess

import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from support import expected, write_runs

import xshapley
from xshapley.writing import library, netcdf

TYPES = ["f4", "f8", ">f4", "i1", "i2", "u4", "i8", "?"]


def blocks(length):
    cuts = st.sets(st.integers(1, length), max_size=2)
    return cuts.map(lambda inner: tuple(np.diff(sorted({0, length, *inner})).tolist()))


@settings(max_examples=100)
@given(st.data(), st.lists(st.integers(1, 9), max_size=3), st.sampled_from(TYPES), st.booleans())
def test_any_array_comes_back_bit_for_bit(tmp_path_factory, data, shape, dtype, compress):
    values = np.asarray(np.random.default_rng(0).integers(-99, 99, shape) / 7).astype(dtype)
    if values.dtype.kind == "f" and shape:
        values.flat[-1] = np.nan
    dims = ("time", "factors", "x")[: len(shape)]
    ds = xr.Dataset({"v": (dims, values)})
    if data.draw(st.booleans()):
        ds = ds.chunk({dim: data.draw(blocks(n)) for dim, n in zip(dims, shape, strict=True)})
    ds.encoding["unlimited_dims"] = dims[: data.draw(st.integers(0, 1))]
    path = tmp_path_factory.mktemp("written") / "out.nc"
    with pytest.MonkeyPatch.context() as patch:
        # Small arrays must meet the ways of writing that large ones do.
        patch.setattr(netcdf, "_FEW_VALUES", data.draw(st.sampled_from([2, 256])))
        patch.setattr(netcdf, "_SMALL_BYTES", 0)
        patch.setattr(netcdf, "_CHUNK_BYTES", data.draw(st.sampled_from([40, 200, 2**22])))
        if data.draw(st.booleans()):
            patch.setattr(library, "takes_ready_chunks", lambda: False)
        netcdf.write_netcdf(ds, path, compress)
    back = xr.load_dataset(path, engine="netcdf4")["v"].values
    np.testing.assert_array_equal(back, values.astype(values.dtype.newbyteorder("=")), strict=True)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tools")
    pattern = write_runs(folder, every=lambda run, *_: run.isel(time=[0] * 40).assign(time=days()))
    result = xshapley.open_runs(pattern, chunks={"time": 16}).shapley.attribute()
    xshapley.write(result, folder / "out.nc", split=True)
    return folder / "out.nc"


def days():
    return "time", np.arange(40.0), {"units": "days since 2000-01-01"}


def test_it_needs_nothing_newer_than_hdf5_1_8(written):
    assert written.read_bytes()[8] <= 2  # the version of the superblock
    with netCDF4.Dataset(written) as file:
        used = {name for name, on in file["tas_co2"].filters().items() if on}
        assert used == {"zlib", "shuffle", "complevel"}
        assert all(variable.dtype is not str for variable in file.variables.values())


@pytest.mark.parametrize(
    "command", ["cdo -s timmean", "ncra", "nccopy -d0"], ids=lambda command: command.split()[0]
)
def test_other_tools_read_it(written, tmp_path, command):
    if not shutil.which(command.split()[0]):
        pytest.skip(f"{command.split()[0]} is not installed")
    subprocess.run([*command.split(), written, tmp_path / "copy.nc"], check=True)
    copy = xr.load_dataset(tmp_path / "copy.nc")
    np.testing.assert_allclose(copy["tas_ice"][-1], expected()[1], atol=1e-5)


def test_a_cluster_of_processes_reads_and_writes(tmp_path):
    distributed = pytest.importorskip("distributed")

    def compressed(run, *_):
        run = run.isel(time=[0] * 40).assign(time=days())
        run["tas"].encoding = {"zlib": True, "chunksizes": (3, 5, 6)}
        return run

    pattern = write_runs(tmp_path, every=compressed)
    cluster = {"n_workers": 2, "threads_per_worker": 2, "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(host="127.0.0.1", **cluster):
        for name, keywords in {"steps": {"chunks": {"time": 6}}, "mean": {"time": "mean"}}.items():
            result = xshapley.open_runs(pattern, **keywords).shapley.attribute()
            xshapley.write(result, tmp_path / f"{name}.nc")
    for name in ("steps", "mean"):
        phi = xr.load_dataset(tmp_path / f"{name}.nc")["tas"].transpose(
            ..., "factors", "lat", "lon"
        )
        np.testing.assert_allclose(phi, np.broadcast_to(expected(), phi.shape), atol=1e-5)
