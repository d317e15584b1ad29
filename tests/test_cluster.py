"""The same calls on a real cluster of processes, each with a memory limit, one of them killed."""

import dask.array
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support import (
    assert_expected,
    curved,
    experiment,
    mean_over_orders,
    names,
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
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as running:
        yield running


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster) as connected:
        yield connected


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
    values = values_of(curved, 4).astype("f4")
    shape = (16, 24, 2**20 + 2**19)
    field = (
        dask.array.ones(shape, "f4", chunks=(1, 1, -1))
        * dask.array.from_array(values, 1)[:, None, None]
    )
    assert field.nbytes > 4 * LIMIT
    field = field.map_blocks(pass_or_die, str(tmp_path / "died"), meta=field._meta)
    runs = experiment(values).assign(y=(("run", "time", "cell"), field))
    phi = runs.shapley.attribute()["y"]
    low, high = dask.compute(phi.min(["time", "cell"]), phi.max(["time", "cell"]))
    assert (tmp_path / "died").exists()
    for extreme in (low, high):
        assert_allclose(extreme, mean_over_orders(values), rtol=1e-5)
