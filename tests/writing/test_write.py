import dask.array
import numpy as np
import pytest
import xarray as xr
from support import write_runs

import xshapley


@pytest.fixture
def phi(tmp_path):
    return xshapley.open_runs(write_runs(tmp_path / "runs")).shapley.attribute()


@pytest.mark.parametrize("name", ["out.nc", "new/out.zarr"])
def test_round_trip_and_replacement(phi, tmp_path, name, capsys):
    if name.endswith("zarr"):
        pytest.importorskip("zarr")
    xshapley.write(phi * 0, tmp_path / name)
    xshapley.write(phi, tmp_path / name, progress=True)
    assert "writing out" in capsys.readouterr().err
    xr.testing.assert_identical(xr.load_dataset(tmp_path / name), phi.compute())
    assert not list((tmp_path / name).parent.glob(".*"))


def test_compressed_and_never_packed(tmp_path):
    field = xr.DataArray(np.full(1_000_003, 500.25), name="y")  # a prime
    field.encoding = {"dtype": "i2", "scale_factor": 0.001}
    xshapley.write(field, tmp_path / "out.nc")
    back = xr.load_dataset(tmp_path / "out.nc")["y"]
    assert back.encoding["chunksizes"][0] > 10**5
    assert back.encoding["zlib"] and (back == 500.25).all()


def test_a_failure_leaves_the_older_file(tmp_path):
    def fail(block):
        raise RuntimeError("disk full")

    (tmp_path / "out.nc").write_bytes(b"older")
    broken = dask.array.ones(4, chunks=2).map_blocks(fail, meta=np.ones(0))
    with pytest.raises(RuntimeError, match="disk full"):
        xshapley.write(xr.DataArray(broken), tmp_path / "out.nc")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"older"]


def test_never_over_an_input(phi, tmp_path):
    target = tmp_path / "runs" / "co2-1_ice-0.nc"
    (tmp_path / "link.nc").symlink_to(target)
    for result in (phi, phi.compute() * 2, phi["tas"].mean("time")):
        for path in (target, tmp_path / "link.nc"):
            with pytest.raises(ValueError, match="is an input"):
                xshapley.write(result, path)
    with pytest.raises(ValueError, match="is a folder"):
        xshapley.write(phi, tmp_path / "runs")


def test_never_over_an_input_that_xarray_opened(tmp_path):
    pattern = write_runs(tmp_path)
    paths = [pattern.format(co2=on, ice=0) for on in (0, 1)]
    with xr.open_mfdataset(paths, combine="nested", concat_dim="co2") as runs:
        runs = runs.assign_coords(co2=[False, True])
        with pytest.raises(ValueError, match="is an input"):
            xshapley.write(runs.shapley.attribute(), paths[1])
        # Lazily, old xarrays can deadlock: reading and writing take their locks in unlike orders.
        runs.load().to_netcdf(tmp_path / "all.nc")
    with pytest.raises(ValueError, match="is an input"):
        xshapley.write(
            xr.load_dataset(tmp_path / "all.nc").shapley.attribute(), tmp_path / "all.nc"
        )


def test_split_keeps_names_apart_and_errors_linked(tmp_path):
    factors = ["é/1", "e 1", "stderr"]
    est = xshapley.sample(lambda on: 1.0 * len(on) + ("e 1" in on), factors, budget=8)
    xshapley.write(est, tmp_path / "out.nc", split=True)
    back = xr.load_dataset(tmp_path / "out.nc")
    values = {
        v.attrs["shapley_label"]: v for v in back.values() if "ancillary_variables" in v.attrs
    }
    assert {label: round(float(v), 9) for label, v in values.items()} == {
        "é/1": 1,
        "e 1": 2,
        "stderr": 1,
    }
    assert all(back[v.attrs["ancillary_variables"]] == 0 for v in values.values())
