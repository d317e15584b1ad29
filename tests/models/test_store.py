"""No finished run is lost, on any executor."""

import json
import os
import signal
import subprocess
import sys
import threading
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
    finished = []

    def model(on):
        if on == {"f0"}:
            raise ZeroDivisionError
        time.sleep(0.2)
        finished.append(on)
        return 1.0

    with (
        ThreadPoolExecutor(4) as pool,
        pytest.raises(RuntimeError, match="run of f0 failed") as error,
    ):
        xshapley.evaluate(model, FACTORS, store="runs", executor=pool)
    assert isinstance(error.value.__cause__, ZeroDivisionError)
    assert 1 <= stored("runs") == len(finished) < 64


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


@pytest.mark.parametrize("store", [None, "runs"])
@pytest.mark.parametrize("method", ["surrogate", "paired"])
def test_later_runs_are_put_in_the_first_ones_order_and_units(method, store, here):
    def model(on):
        run = model_run("f0" in on, "f1" in on).assign(gw=("lat", np.ones(5) + len(on)))
        if not on:
            return run
        run["tas"] = (run["tas"].astype(float) - 273.15).assign_attrs(units="degC")
        return run.assign(extra=run["tas"]).isel(lat=slice(None, None, -1))

    with pytest.warns(UserWarning) as caught:
        est = sample(model, names(4), method=method, budget=12, seed=0, store=store)
    texts = [str(warning.message) for warning in caught]
    assert sum("converted from degC to K" in text for text in texts) == 1
    for name in ("gw", "extra"):
        assert name not in est and any(f"{name!r}" in text for text in texts)
    assert est["tas"].attrs["units"] == "K"
    assert_allclose(est["tas"].sum("factors"), model_run(1, 1)["tas"] - 280, atol=1e-4)


@pytest.mark.parametrize("store", [None, "runs"])
def test_a_models_only_output_is_attributed_whatever_its_name(store, here):
    def model(on):
        return xr.DataArray([curved(on)], {"lat": [80.0]}, name="area", attrs={"units": "m2"})

    est = sample(model, names(3), budget=8, store=store)
    assert_allclose(est["area"].sum(), curved(names(3)))
    assert not store or xshapley.open_runs(store)["area"].dims == ("run", "lat")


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


@pytest.fixture
def ctrl_c():
    """Press it. A shell starts background jobs with Ctrl-C ignored, so the handler is set here."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


def test_ctrl_c_while_a_run_is_handed_out_keeps_all_that_began(here, ctrl_c):
    began, go_on, finished = threading.Semaphore(0), threading.Event(), []

    def model(on):
        began.release()
        go_on.wait(60)
        finished.append(on)
        return 1.0

    class Interrupted(ThreadPoolExecutor):
        def submit(self, task, on):
            future = super().submit(task, on)
            began.acquire()
            if on == {"f1"}:
                threading.Timer(0.2, go_on.set).start()
                ctrl_c()
            return future

    with Interrupted(3) as pool, pytest.raises(KeyboardInterrupt):
        xshapley.evaluate(model, FACTORS, store="runs", executor=pool)
    assert stored("runs") == len(finished) == 3


@pytest.mark.parametrize(("presses", "kept"), [(1, 1), (2, 0)])
def test_ctrl_c_lets_a_write_finish_unless_repeated(presses, kept, here, ctrl_c, monkeypatch):
    write = xr.Dataset.to_netcdf

    def interrupted(*args, **kwargs):
        for _ in range(presses):
            ctrl_c()
        write(*args, **kwargs)

    monkeypatch.setattr(xr.Dataset, "to_netcdf", interrupted)
    with pytest.raises(KeyboardInterrupt):
        xshapley.evaluate(curved, FACTORS, store="runs")
    assert stored("runs") == kept and not list(Path("runs").glob("*.partial"))


def test_an_executor_that_shuts_down_with_runs_queued(here):
    queued = threading.Event()

    class Closing(ThreadPoolExecutor):
        def submit(self, task, on):
            future = super().submit(task, on)
            if on == {"f1"}:  # the last to be handed out
                self.shutdown(wait=False, cancel_futures=True)
                queued.set()
            return future

    with Closing(1) as pool, pytest.raises(RuntimeError, match="cancelled"):
        xshapley.evaluate(
            lambda on: queued.wait(60), names(2), store="runs", executor=pool, on_failure="skip"
        )
    assert not Path("runs/failed").exists()


def test_a_large_pool_is_filled():
    everyone = threading.Barrier(32, timeout=60)
    with ThreadPoolExecutor(32) as pool:
        runs = xshapley.evaluate(lambda on: everyone.wait(), names(5), executor=pool)
    assert sorted(runs["value"].values) == list(range(32))


def test_threads_share_a_store_however_its_path_is_spelled(here):
    model = Logged(here / "log", seconds=0.02)

    def fill(store):
        return xshapley.sample(model, names(3), budget=8, store=store)

    with ThreadPoolExecutor(3) as pool:
        first, *others = pool.map(fill, ["runs", here / "runs", "runs/../runs"])
    assert len(calls("log")) == 8
    for other in others:
        xr.testing.assert_equal(other, first)


@pytest.mark.parametrize(
    "restate",
    [
        lambda x: xr.DataArray((36 * x).astype("m8[h]").astype("m8[ns]"), dims="site"),
        lambda x: xr.DataArray(np.where(x == 9, "NaT", x.astype(str)).astype("m8[s]"), dims="site"),
        lambda x: xr.DataArray(x, dims="site", attrs={"units": "days"}),
        lambda x: xr.DataArray(x, dims="site", attrs={"scale_factor": 0.5, "_FillValue": 9}),
        lambda x: xr.DataArray(x * 1.0, dims="site", attrs={"missing_value": 9}),
        lambda x: xr.DataArray(x, {"lead": np.array([6, 48], "m8[h]").astype("m8[ns]")}),
        lambda x: xr.DataArray(x, {"basin": np.array(["Pacific", "Indian"], object)}),
        lambda x: x.astype("f2"),
        lambda x: x.astype("u1"),
        lambda x: x > 3,
    ],
)
def test_the_store_changes_no_answer(restate, here):
    def answer(store):
        def model(on):
            return restate(np.array([len(on) ** 2, 2 + ("f0" in on)]))

        return sample(model, names(3), budget=8, seed=0, store=store)

    fresh = answer(None)
    xshapley.evaluate(lambda on: restate(np.array([0, 2])), names(3), [()], store="runs")
    for stored_result in (answer("runs"), answer("runs")):
        xr.testing.assert_allclose(stored_result, fresh)
        assert stored_result["value"].attrs.get("units") == fresh["value"].attrs.get("units")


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
