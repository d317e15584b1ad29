"""`write` replaces earlier results, and nothing else; and a failure says what failed."""

import errno
import os
import time

import numpy as np
import pytest
import xarray as xr
from support import model_run

import xshapley
from xshapley.writing import atomic


def untraceable(values_of=lambda run: run):
    """A result that knows nothing of any file."""
    runs = xr.concat([values_of(model_run(co2)) for co2 in (0, 1)], "co2")
    return runs.assign_coords(co2=[False, True]).shapley.attribute()


def assert_refused(result, path, match="is an input"):
    files = [path] if path.is_file() else [part for part in path.rglob("*") if part.is_file()]
    before = [file.read_bytes() for file in files]
    with pytest.raises((ValueError, PermissionError), match=f"{path.name} .*{match}"):
        xshapley.write(result, path)
    assert [file.read_bytes() for file in files] == before


SAVED_RUNS = {
    "netcdf4": lambda run, path: run.to_netcdf(path),
    "classic": lambda run, path: run.to_netcdf(path, format="NETCDF3_64BIT"),
    "in a group": lambda run, path: run.to_netcdf(path, group="atm"),
    "no attributes": lambda run, path: run.drop_attrs().to_netcdf(path),
    "another variable": lambda run, path: run.rename(tas="pr").to_netcdf(path),
    "by write": xshapley.write,
}


@pytest.mark.parametrize("save", SAVED_RUNS.values(), ids=SAVED_RUNS)
def test_a_run_is_kept_however_its_values_arrived(tmp_path, save):
    save(model_run(), tmp_path / "run.nc")
    assert_refused(untraceable(), tmp_path / "run.nc")
    assert_refused(untraceable()["tas"].drop_attrs().mean("lon"), tmp_path / "run.nc")


def test_a_run_is_kept_from_a_sum_of_the_answers(tmp_path):
    """It has the run's name, dimensions and units."""
    model_run().to_netcdf(tmp_path / "run.nc")
    assert_refused(untraceable().sum("factors", keep_attrs=True), tmp_path / "run.nc")
    assert_refused(untraceable().sel(factors="co2"), tmp_path / "run.nc")


def test_a_zarr_run_is_kept(tmp_path):
    pytest.importorskip("zarr")
    model_run().to_zarr(tmp_path / "run.zarr", zarr_format=2)
    assert_refused(untraceable(), tmp_path / "run.zarr")


@pytest.mark.parametrize(
    ("name", "content", "holds"),
    [
        ("run.csv", b"year,tas\n1850,286.5\n", "a table"),
        ("runs.csv", b"# by hand\npath;co2\na.nc;0\n", "a table"),
        ("run.nc", b"GRIB\0\0\0\2", "GRIB"),
        ("paper.tex", b"% draft\n\\documentclass{article}\n", "a document"),
        ("README.md", b"# Runs\n\nSixteen.\n", "a document"),
    ],
)
def test_other_kinds_of_file_are_kept(tmp_path, name, content, holds):
    (tmp_path / name).write_bytes(content)
    assert_refused(untraceable(), tmp_path / name, holds)


@pytest.mark.parametrize("name", ["out.nc", "out.csv", "out.md", "out.tex"])
def test_a_script_replaces_its_own_result_even_as_it_changes(tmp_path, name):
    xshapley.write(untraceable(), tmp_path / name, split=name == "out.nc")
    first = (tmp_path / name).read_bytes()
    xshapley.write(untraceable(lambda run: run.rename(tas="ts").isel(time=0)), tmp_path / name)
    assert (tmp_path / name).read_bytes() != first
    assert first.startswith(b"\x89HDF") == (name == "out.nc")


@pytest.mark.parametrize(
    "make",
    [
        lambda: untraceable()["tas"].drop_attrs().sum("factors"),
        lambda: xshapley.total(xr.concat([model_run()] * 2, "co2").assign(co2=[False, True])),
        lambda: model_run().mean("time", keep_attrs=True),
    ],
    ids=["arithmetic", "total", "no result at all"],
)
def test_a_script_writes_the_same_thing_again(tmp_path, make):
    xshapley.write(make(), tmp_path / "out.nc")
    with xr.open_dataset(tmp_path / "out.nc"):  # as in a notebook
        xshapley.write(make(), tmp_path / "out.nc")
    np.testing.assert_array_equal(xr.load_dataset(tmp_path / "out.nc")["tas"], as_array(make()))


def as_array(result):
    return result if isinstance(result, xr.DataArray) else result["tas"]


@pytest.mark.skipif(os.name != "posix", reason="needs modes")
def test_a_file_keeps_its_protection(tmp_path):
    xshapley.write(untraceable(), path := tmp_path / "out.nc")
    path.chmod(0o640)
    xshapley.write(untraceable(), path)
    assert path.stat().st_mode & 0o777 == 0o640
    path.chmod(0o444)
    assert_refused(untraceable(), path, "write-protected")


def test_a_name_that_promises_another_format(tmp_path):
    with pytest.warns(UserWarning, match=r"out\.xlsx will hold NetCDF"):
        xshapley.write(untraceable(), tmp_path / "out.xlsx")
    with pytest.raises(ValueError, match="is a table"):
        xshapley.write(untraceable(), tmp_path / "out.csv", split=True)


@pytest.mark.parametrize(
    ("name", "lazy"), [("a.nc", False), ("a.nc", True), ("a.csv", False), ("a.zarr", True)]
)
def test_a_full_disk_is_named_and_the_older_result_stays(tmp_path, name, lazy):
    resource = pytest.importorskip("resource")
    if name.endswith("zarr"):
        pytest.importorskip("zarr")
    values = np.random.default_rng(0).random((2, 30_000))
    coords = {"co2": [False, True], "site": np.arange(30_000)}
    result = xr.DataArray(values, coords, name="y").shapley.attribute()
    xshapley.write(result.isel(site=[0]), tmp_path / name)
    older = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        with pytest.raises(OSError, match=f"{name} cannot be written .* space") as caught:
            xshapley.write(result.chunk() if lazy else result, tmp_path / name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert caught.value.errno == errno.EFBIG
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == older


def test_what_killed_writes_left_is_cleared_but_not_a_write_under_way(tmp_path):
    old, store, busy = (tmp_path / f".{digit * 16}{atomic.PARTIAL}" for digit in "012")
    theirs = tmp_path / f".notes{atomic.PARTIAL}"
    store.mkdir(), busy.mkdir()
    for path in (old, theirs, store / "0", busy / "0"):
        path.write_bytes(b"half")
    for path in (old, theirs, store / "0", store, busy):
        os.utime(path, (time.time() - 7 * 86400,) * 2)
    xshapley.write(untraceable(), tmp_path / "out.nc")
    assert set(tmp_path.iterdir()) == {busy, theirs, tmp_path / "out.nc"}
