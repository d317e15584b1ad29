"""Going on without runs that fail."""

import json
import shutil
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support import curved, mean_over_orders, names, values_of

import xshapley
from xshapley import DesignError, sample

FACTORS = names(6)
BAD = [["f1"], ["f0", "f1", "f3", "f4", "f5"]]
pytestmark = pytest.mark.filterwarnings("ignore:.*may bias")


class Fragile:
    def __init__(self, fails=lambda on: sorted(on) in BAD):
        self.fails, self.calls = fails, []

    def __call__(self, on):
        self.calls.append(on)
        if self.fails(on):
            if len(on) == 5:
                return np.nan
            raise FloatingPointError("blew up")
        return curved(on)


@pytest.mark.parametrize("budget", [40, 64])
@pytest.mark.parametrize("method", ["surrogate", "permutation", "paired"])
def test_the_answer_stands_without_them(method, budget):
    model = Fragile()
    with pytest.warns(UserWarning, match="left out: f[01].*may bias"):
        est = sample(model, FACTORS, method=method, budget=budget, seed=3, on_failure="skip")
    failed = json.loads(est.attrs["shapley_failed"])
    assert failed == [bad for bad in BAD if frozenset(bad) in model.calls]
    assert len(set(model.calls)) == len(model.calls) <= budget
    assert est.attrs["shapley_runs"] == len(model.calls) - len(failed)
    assert est.attrs["shapley_method"] == method
    assert float(est["value"].sum()) == pytest.approx(curved(FACTORS))
    assert_allclose(est["value"], mean_over_orders(values_of(curved, 6)), atol=0.8)
    assert (est["value_stderr"] > 0).any()


def test_the_store_remembers_them_until_told_otherwise(here):
    options = {"budget": 30, "seed": 0, "store": "runs", "on_failure": "skip"}
    first = sample(Fragile(), FACTORS, **options)
    assert "blew up" in Path("runs/failed/run-02.txt").read_text()
    assert json.loads(Path("runs/store.json").read_text())["version"] == 1
    assert xshapley.open_runs("runs").sizes["run"] == first.attrs["shapley_runs"]
    model = Fragile()
    with pytest.warns(UserWarning, match="delete runs.failed"):
        xr.testing.assert_identical(sample(model, FACTORS, **options), first)
    assert not model.calls
    xshapley.evaluate(curved, FACTORS, BAD[:1], store="runs")
    assert not Path("runs/failed/run-02.txt").exists()
    shutil.rmtree("runs/failed")
    assert "shapley_failed" not in sample(curved, FACTORS, **options).attrs


def test_the_executor_changes_nothing():
    options = {"budget": 30, "seed": 0, "on_failure": "skip"}
    with ThreadPoolExecutor(3) as pool:
        threaded = sample(Fragile(), FACTORS, executor=pool, **options)
    xr.testing.assert_identical(threaded, sample(Fragile(), FACTORS, **options))


@pytest.mark.parametrize("size", [0, 6])
def test_the_ends_cannot_be_skipped_and_are_tried_first(size, here):
    model = Fragile(lambda on: len(on) == size)
    with pytest.raises(RuntimeError, match="cannot be skipped"):
        sample(model, FACTORS, budget=64, store="runs", on_failure="skip")
    assert len(model.calls) <= 2 and not Path("runs/failed").exists()


def test_many_in_a_row_stop_it():
    model = Fragile(lambda on: 0 < len(on) < 6)
    with pytest.raises(RuntimeError, match="5 failures in a row") as error:
        sample(model, FACTORS, budget=40, on_failure="skip")
    assert len(model.calls) == 7 and error.value.runs.sizes["run"] == 2


def test_what_is_not_the_models_fault_is_not_skipped(here, monkeypatch):
    class Broken:
        def submit(self, *task):
            future = Future()
            future.set_exception(BrokenExecutor())
            return future

    options = {"coalitions": BAD, "store": "runs", "on_failure": "skip"}
    with pytest.raises(RuntimeError, match="Broken"):
        xshapley.evaluate(curved, FACTORS, executor=Broken(), **options)

    def full_disk(*args, **kwargs):
        raise OSError("No space left")

    monkeypatch.setattr(xr.Dataset, "to_netcdf", full_disk)
    with pytest.raises(RuntimeError, match="No space") as error:
        xshapley.evaluate(curved, FACTORS, **options)
    assert error.value.runs.sizes["run"] == 1 and not Path("runs/failed").exists()


def test_nothing_left_to_estimate_from():
    model = Fragile(lambda on: on == {"f1"})
    with pytest.raises(DesignError, match="every path passes through a run that failed: f1"):
        sample(model, names(2), method="paired", budget=4, on_failure="skip")
    with pytest.raises(RuntimeError, match="no run succeeded"):
        xshapley.evaluate(model, names(2), ["f1"], on_failure="skip")
    with pytest.raises(ValueError, match="raise, skip"):
        sample(model, names(2), budget=4, on_failure="ignore")
