"""Published model output, from files to a result that other tools read."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support import table

import xshapley

GRIDS = {
    "uv300": ["U", "V"],
    "tas_rotated": ["tas"],
    "pop": ["t", "urot"],
    "camse": ["T850"],
    "mercator": ["T2", "U", "W"],
    "o3": ["o3"],
}


def pcm(data, off, on):
    def members(numbers):
        return {k: data / "pcm" / f"TREFHT.B06.{k}.atm.1890-1999ANN.nc" for k in numbers}

    return {(): members(off), "anthropogenic": members(on)}


def test_pcm(data):
    source = pcm(data, [66, 67, 68, 69], [57, 59, 60, 61])
    with pytest.raises(xshapley.MismatchError, match=r"(?s)B06\.69.*noleap.*no calendar declared"):
        xshapley.open_runs(source)
    phi = xshapley.open_runs(source, time="position").shapley.attribute()["TREFHT"]
    weights = xr.load_dataset(data / "pcm" / "gw.nc", decode_times=False)["gw"]
    assert float(phi[:, -20:].weighted(weights).mean()) == pytest.approx(0.546, abs=5e-4)


@pytest.mark.parametrize(
    ("off", "on", "least", "most"),
    [([66, 67], [68, 69], 0, 0.01), ([66, 67, 68, 69], [57, 59, 60, 61], 0.6, 1)],
)
def test_pcm_significance(data, off, on, least, most):
    runs = xshapley.open_runs(pcm(data, off, on), time="position").isel(time=slice(-20, None))
    for est in (runs.mean("time").shapley.estimate("member"), runs.shapley.estimate("time")):
        assert least <= est.shapley.significant()["TREFHT"].mean() <= most


def factorial(data, grid, folder):
    (path,) = (data / "grids").glob(f"{grid}*")
    original = xr.load_dataset(path, decode_times=False)
    size = {name: float(abs(original[name]).mean()) / 8 for name in GRIDS[grid]}
    for a, b in table(2).astype(int):
        run = original.copy(deep=True)
        for name, step in size.items():
            run[name].values += step * (2 * a - b + a * b)
        run.to_netcdf(folder / f"{a}-{b}.nc")
    return original, size, xshapley.open_runs(folder / "{co2}-{ice}.nc").shapley.attribute()


@pytest.mark.parametrize("grid", GRIDS)
def test_every_grid_from_files_to_file(data, grid, tmp_path):
    original, size, phi = factorial(data, grid, tmp_path)
    xshapley.write(phi, tmp_path / "out.nc")
    back = xr.load_dataset(tmp_path / "out.nc", decode_times=False)
    for name, step in size.items():
        answer = np.multiply.outer([2.5, -0.5], 1 + 0 * original[name].values)
        assert_allclose(back[name] / step, answer, atol=1e-4)
        assert back[name].attrs.get("grid_mapping") == original[name].attrs.get("grid_mapping")
    passengers = {"lat", "lon", "gw", "lat_bnds", "time_bnds", "rotated_pole", "Times", "MAPFAC_M"}
    for name in {*original.coords, *passengers} & set(original.variables):
        assert_array_equal(back[name], original[name])
    means = xshapley.open_runs(tmp_path / "{co2}-{ice}.nc", time="mean", variables=GRIDS[grid])
    for name, step in size.items():
        assert float(means.shapley.total()[name].mean()) == pytest.approx(2 * step, rel=1e-4)


def test_wrf_times_are_compared(data):
    run = xr.load_dataset(data / "grids" / "mercator_sample.nc")[["T2", "Times"]]
    source = {
        (): run.isel(Time=[0, 1]),
        "co2": run.isel(Time=[0, 1]).assign(Times=run.Times[2:].variable),
    }
    with pytest.raises(xshapley.MismatchError, match="2005-08-28_"):
        xshapley.open_runs(source)
    with pytest.warns(UserWarning, match="another time of day"):
        assert (xshapley.open_runs(source, time="position").shapley.total()["T2"] == 0).all()


def tool(name, *arguments):
    path = shutil.which(name) or shutil.which(name, path=Path(sys.executable).parent)
    if path is None:
        pytest.skip(f"{name} is not installed")
    return subprocess.run([path, *map(str, arguments)], capture_output=True, text=True)


@pytest.fixture(scope="module")
def split_files(tmp_path_factory):
    folder, runs = tmp_path_factory.mktemp("split"), xshapley.datasets.plasim()
    xshapley.write(runs.shapley.attribute(), folder / "exact.nc", split=True)
    errors = runs[["tas"]].shapley.estimate("time", dividends=True, max_order=1)
    xshapley.write(errors, folder / "errors.nc", split=True)
    return [folder / "exact.nc", folder / "errors.nc"]


def cf_errors(paths):
    output = tool("compliance-checker", "-t", "cf:1.11", "-f", "json_new", "-o", "-", *paths).stdout
    decoder, errors, checked = json.JSONDecoder(), [], 0
    while output.strip():
        reports, end = decoder.raw_decode(output := output.lstrip())
        for report in reports.values():
            errors += [m for item in report["cf:1.11"]["high_priorities"] for m in item["msgs"]]
            checked += 1
        output = output[end:]
    assert checked >= len(paths)
    return errors


def test_split_passes_the_cf_checker(split_files):
    assert cf_errors(split_files) == []


def test_split_real_grids_pass_the_cf_checker(data, tmp_path):
    grids = ["tas_rotated", "pop", "camse", "o3"]
    for grid in grids:
        (tmp_path / grid).mkdir()
        xshapley.write(
            factorial(data, grid, tmp_path / grid)[2], tmp_path / f"{grid}.nc", split=True
        )
    assert not cf_errors([tmp_path / f"{grid}.nc" for grid in grids])


def test_cdo_and_nco_read_split_files(split_files):
    for path in split_files:
        field = xr.load_dataset(path)["tas_co2"]
        cdo = tool("cdo", "-s", "outputf,%.6f", "-timmax", "-fldmax", "-selname,tas_co2", path)
        assert float(cdo.stdout) == pytest.approx(float(field.max()), abs=1e-5)
        nco = tool("ncks", "-H", "-C", "-s", "%.6f ", "-v", "tas_co2", path)
        assert_allclose(np.array(nco.stdout.split(), float), field.values.ravel(), atol=1e-5)
