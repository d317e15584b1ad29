"""No finished run is lost, on any executor."""

import json
import os
import signal
import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support import curved, model_run, names
from workers import Logged, calls

import xshapley
from xshapley import DesignError, MismatchError, sample

FACTORS = names(7)


def stored(folder):
    return len(list(Path(folder).glob("run-*.nc")))


@pytest.mark.parametrize("method", ["surrogate", "paired"])
@pytest.mark.parametrize("fault", [ValueError, KeyboardInterrupt])
def test_resuming_and_enlarging_repeat_nothing(method, fault, here):
    made = []

    def model(on):
        if len(made) == 19 and not Path("failed").exists():
            Path("failed").touch()
            raise fault("boom")
        made.append(on)
        return curved(on)

    options = {"method": method, "store": "runs"}
    with pytest.raises(RuntimeError if fault is ValueError else fault):
        sample(model, FACTORS, budget=30, **options)
    assert stored("runs") == 19
    sample(model, FACTORS, budget=30, **options)
    larger = sample(model, FACTORS, budget=50, **options)
    assert len(made) == len(set(made)) == larger.attrs["shapley_runs"]
    fresh = sample(
        curved, FACTORS, budget=50, method=method, seed=int(larger.attrs["shapley_seed"])
    )
    xr.testing.assert_allclose(larger, fresh)
    runs = xshapley.open_runs("runs")
    assert_allclose(runs["value"], [curved(runs.factors.values[row]) for row in runs.active.values])


def test_the_surrogate_builds_on_runs_of_another_method(here):
    first = sample(curved, FACTORS, method="paired", budget=40, store="runs", seed=1)
    assert first.attrs["shapley_runs"] == stored("runs")
    sample(curved, FACTORS[::-1], budget=50, store="runs", seed=2)
    assert stored("runs") == 50


def test_a_failure_names_its_coalition_and_keeps_those_in_flight(here):
    def model(on):
        if on == {"f0"}:
            raise ZeroDivisionError
        time.sleep(0.2)
        return 1.0

    with (
        ThreadPoolExecutor(4) as pool,
        pytest.raises(RuntimeError, match="run of f0 failed") as error,
    ):
        xshapley.evaluate(model, FACTORS, store="runs", executor=pool)
    assert isinstance(error.value.__cause__, ZeroDivisionError)
    assert 1 <= stored("runs") <= 8


def test_without_a_store_the_error_carries_the_runs():
    with pytest.raises(RuntimeError) as error:
        xshapley.evaluate(lambda on: 1 / (3 - len(on)), names(3))
    assert error.value.runs.sizes["run"] == 7
    est = sample(lambda on: 2.0, runs=error.value.runs, budget=8)
    assert float(est["value"].sum()) == pytest.approx(2 - 1 / 3)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda run: run.where(run.lat > 90), "NaN"),
        (lambda run: run.isel(lat=slice(3)), "grid differs"),
        (lambda run: run.isel(time=[0]), "its time"),
        (lambda run: run.rename(tas="t"), "lacks tas"),
    ],
)
def test_a_bad_run_is_reported_at_once_and_set_aside(spoil, message, here):
    with pytest.raises(MismatchError, match=f"run of f1 .*{message}"):
        xshapley.evaluate(
            lambda on: spoil(model_run()) if "f1" in on else model_run(), FACTORS, store="runs"
        )
    assert (stored("runs"), stored("runs/rejected")) == (2, 1)


def test_foreign_newer_and_damaged_stores(here):
    xshapley.evaluate(curved, names(2), store="runs")
    with pytest.raises(DesignError, match="made for the factors f0, f1"):
        xshapley.evaluate(curved, names(3), store="runs")
    Path("runs/run-2.nc").write_bytes(b"")
    with pytest.raises(MismatchError, match=r"Move runs.run-2\.nc away"):
        sample(curved, names(2), method="paired", permutations=2, store="runs")
    Path("runs/store.json").write_text('{"version": 2}')
    with pytest.raises(DesignError, match="Upgrade"):
        xshapley.open_runs("runs")


def test_format_version_1(here):
    """Written by hand from the manual: stores like this must open in every later release."""
    Path("runs").mkdir()
    index = {"format": "xshapley run store", "version": 1, "factors": list("abcde"), "seed": "7"}
    Path("runs/store.json").write_text(json.dumps(index))
    for name, value in {"00": 0.0, "01": 1.0, "1f": 9.0}.items():
        xr.Dataset({"value": value}).to_netcdf(f"runs/run-{name}.nc")
    runs = xshapley.evaluate(
        lambda on: 1 / 0, list("edcba"), [(), "a", list("abcde")], store="runs"
    )
    assert (
        runs["value"].values.tolist()
        == xshapley.open_runs("runs")["value"].values.tolist()
        == [0, 1, 9]
    )


@pytest.mark.parametrize("method", ["permutation", "surrogate"])
def test_memory_does_not_grow_with_the_runs(method, tmp_path):
    field = np.linspace(0, 1, 2**17)
    peaks = []
    for budget in (70, 120):
        tracemalloc.start()
        sample(
            lambda on: field * curved(on),
            FACTORS,
            method=method,
            budget=budget,
            seed=0,
            store=tmp_path / str(budget),
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 0.25 * 50 * field.nbytes


def test_the_progress_bar_counts(here, capsys):
    xshapley.evaluate(curved, names(2), [()], store="runs")
    xshapley.evaluate(curved, names(2), store="runs", progress=True)
    assert "done=3, reused=1, left=0" in capsys.readouterr().err


def script(model):
    code = "import xshapley; from workers import Logged\n"
    code += f"xshapley.evaluate({model}, {names(4)}, store='runs')"
    paths = os.pathsep.join([str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH", "")])
    return subprocess.Popen([sys.executable, "-c", code], env=os.environ | {"PYTHONPATH": paths})


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals and locks")
def test_a_kill_and_then_two_processes_sharing_the_store(here):
    assert script("Logged('log', die_on='f2')").wait() == -signal.SIGKILL
    assert stored("runs") == 4
    pair = [script("Logged('log', seconds=0.15)") for _ in range(2)]
    assert [process.wait() for process in pair] == [0, 0]
    assert len(calls("log")) == len(set(calls("log"))) == stored("runs") == 16


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
def test_ctrl_c_waits_for_the_runs_in_flight(here):
    finished = []

    def model(on):
        if not on:
            time.sleep(0.1)
            os.kill(os.getpid(), signal.SIGINT)
        time.sleep(0.3)
        finished.append(on)
        return 1.0

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with ThreadPoolExecutor(3) as pool, pytest.raises(KeyboardInterrupt):
            xshapley.evaluate(model, FACTORS, store="runs", executor=pool)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert 3 <= stored("runs") == len(finished) < 20


def test_threads_and_processes_give_the_same_and_survive_a_death(here):
    options = {"budget": 30, "seed": 0}
    serial = sample(Logged(here / "serial"), FACTORS, **options)
    with ThreadPoolExecutor(3) as pool:
        xr.testing.assert_identical(
            sample(Logged(here / "threads"), FACTORS, executor=pool, **options), serial
        )
    model = Logged(here / "log", die_on="f3")
    with (
        ProcessPoolExecutor(1, get_context("spawn")) as pool,
        pytest.raises(RuntimeError, match="Broken"),
    ):
        sample(model, FACTORS, executor=pool, store="runs", **options)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        xr.testing.assert_allclose(
            sample(model, FACTORS, executor=pool, store="runs", **options), serial
        )
    assert len(calls(here / "log")) == 30
