"""The same calls on a real cluster of processes, each with a memory limit, one of them killed."""

import dask
import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support import (
    assert_expected,
    curved,
    mean_over_orders,
    names,
    table,
    values_of,
    write_runs,
)
from workers import Logged, pass_or_die

import xshapley

distributed = pytest.importorskip("distributed")
LIMIT = 600e6


@pytest.fixture(scope="module")
def cluster():
    options = {"memory_limit": LIMIT, "dashboard_address": None, "host": "127.0.0.1"}
    with (
        # A cluster gives up on a killed worker after 15 s. On a busy machine its restart takes as
        # long, and the cluster then fails to close the half-started process.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1 hour"}),
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as running,
    ):
        yield running


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster) as connected:
        yield connected
        connected.wait_for_workers(2)  # so that no restart is under way when the cluster closes


def test_sampling_with_a_worker_that_dies(client, tmp_path):
    options = {"budget": 24, "seed": 0}
    model = Logged(tmp_path / "log", die_on="f3")
    est = xshapley.sample(model, names(6), executor=client, store=tmp_path / "runs", **options)
    assert (tmp_path / "log.died").exists()
    xr.testing.assert_allclose(
        est, xshapley.sample(Logged(tmp_path / "serial"), names(6), **options)
    )


def test_files_to_file(client, tmp_path):
    runs = xshapley.open_runs(write_runs(tmp_path))
    assert_expected(runs)
    xshapley.write(runs.shapley.attribute(), tmp_path / "out.nc")
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "out.nc"), runs.shapley.attribute())


def test_input_several_times_the_memory_limit(client, tmp_path):
    values = values_of(curved, 4)
    for row, value in zip(table(4).astype(int), values, strict=True):
        # With no fill, the file is one hole that reads as zeros, and takes no time to write.
        path = tmp_path / f"{''.join(map(str, row))}.nc"
        with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT") as file:
            file.set_fill_off()
            file.createDimension("step", 40), file.createDimension("cell", 2**20)
            file.createVariable("y", "f4", ("step", "cell"))[:, 7] = value
    runs = xshapley.open_runs(tmp_path / "{f0}{f1}{f2}{f3}.nc")
    assert runs.nbytes > 4 * LIMIT
    phi = runs.shapley.attribute()["y"].data
    phi = phi.map_blocks(pass_or_die, str(tmp_path / "died"), meta=np.empty((0, 0, 0), phi.dtype))
    sums = phi.sum(axis=2).compute()
    assert (tmp_path / "died").exists()
    assert_allclose(sums, mean_over_orders(values)[:, None].repeat(40, 1), rtol=1e-5)
