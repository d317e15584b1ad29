"""Models that are programs. The program is a shell script that copies a run made beforehand."""

import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose
from support import expected, write_runs
from workers import calls

import xshapley
from xshapley import DesignError
from xshapley.cli import main

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="shell scripts and POSIX signals")
LINE = "./run_model {co2} {ice} made/co2-{co2}_ice-{ice}.nc {output}"
FACTORS = ["co2", "ice"]


@pytest.fixture
def program(here):
    """Writes `run_model`, which runs `before` with the settings as $1 and $2."""
    write_runs(here / "made")

    def write(before=""):
        lines = ["#!/bin/sh", f"HERE='{here}'", 'echo "$1$2" >> "$HERE/calls"', before]
        Path("run_model").write_text("\n".join([*lines, 'cp "$3" "$4"\n']))
        Path("run_model").chmod(0o755)

    write()
    return write


def assert_right(result):
    assert_allclose(result["tas"].isel(time=0).sel(factors=FACTORS), expected(), atol=1e-4)


def test_each_run_has_a_folder_and_a_log(program):
    program('echo "$1$2" > fort.10; echo out; echo err >&2; sleep 0.1; grep -q "$1$2" fort.10')
    with ThreadPoolExecutor(4) as pool:
        result = xshapley.sample(xshapley.command(LINE), budget=4, store="runs", executor=pool)
    assert_right(result)
    assert result.attrs["shapley_command"].startswith("./run_model")
    assert {p.name for p in Path("runs/work").iterdir()} == {"all-off", "co2", "ice", "co2+ice"}
    assert Path("runs/work/co2/fort.10").read_text() == "10\n"
    assert calls("runs/work/co2/log.txt")[1:] == ["out", "err"]
    assert not Path("fort.10").exists()


def test_settings_arrive_whole_and_no_shell_sees_them(program, here):
    program('for a in "$@"; do echo "$a"; done > arguments')
    awkward = "a b; touch made/oops $(id) '{ice}' *"
    for name in ("280", "namelist.in"):
        Path(name).touch()
    line = (
        "./run_model {co2} '{{{ice}}}' made/co2-0_ice-0.nc {output} --in=namelist.in made/ new.nc"
    )
    model = xshapley.command(line, {"co2": (280, awkward)}, folder="scratch")
    os.chdir("made")
    assert "tas" in model({"co2"}) and "tas" in model({"ice"})
    first, second, _, _, *paths = calls(here / "scratch/co2/arguments")
    assert (first, second) == (awkward, "{0}")
    assert paths == [f"--in={here}/namelist.in", f"{here}/made/", "new.nc"]
    assert calls(here / "scratch/ice/arguments")[:2] == ["280", "{1}"]


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("seq 1000; printf 'CFL \\377\\n' >&2; exit 3", r"exit status 3.*log\.txt.* 1000\n +CFL"),
        ("kill -KILL $$", "killed by signal 9"),
        ("exit 0", "wrote nothing"),
        ('echo junk > "$4"; exit 0', "cannot be read"),
        ('cp "$3" "$4"; exit 1', "exit status 1"),
    ],
)
def test_a_failure_shows_the_log_and_a_second_try_starts_clean(program, fault, message):
    program(f'if [ "$1$2" = 01 ]; then {fault}; fi')
    model = xshapley.command(LINE)
    with pytest.raises(RuntimeError, match=f"(?s)run of ice failed.*{message}") as error:
        xshapley.sample(model, FACTORS, budget=4, store="runs")
    assert len(str(error.value).splitlines()) < 20
    program()
    assert_right(xshapley.sample(model, FACTORS, budget=4, store="runs"))
    assert calls("calls") == ["00", "10", "01", "01", "11"]
    assert len(list(Path("runs/work").glob("ice*/log.txt"))) == 2


def test_a_program_that_cannot_start(program):
    with pytest.raises(RuntimeError, match=r"run_model cannot be started.*\./run_model"):
        xshapley.evaluate(xshapley.command(LINE[2:]), FACTORS, on_failure="skip")


@pytest.mark.parametrize(
    ("line", "levels", "message"),
    [
        ("./run_model {co2} {ice}", None, "must hold {output}"),
        ("./run_model {output}", None, "placeholder for each factor"),
        ("./run_model {co2} {output}", None, "no placeholder for ice"),
        (LINE + " {dust}", None, "has {dust}"),
        (LINE + " > log", None, "no shell"),
        (LINE + " 'open", None, "quotation"),
        (LINE, {"ch4": (1, 2)}, "levels names .ch4"),
        (LINE, {"co2": "12"}, "two settings"),
        (LINE, {"co2": {1, 2}}, "two settings"),
        (LINE, {"co2": (1, "1")}, "two settings"),
    ],
)
def test_a_bad_command_costs_no_run(here, line, levels, message):
    with pytest.raises(ValueError, match=message):
        xshapley.sample(xshapley.command(line, levels), FACTORS, budget=4, store="runs")
    assert not list(here.iterdir())


def test_three_settings_are_two_steps(program):
    for setting, value in {"280": 0.0, "400.5": 2.0, "560.0": 5.0}.items():
        for ice in (0, 1):
            xr.Dataset({"tas": value * (1 + ice)}).to_netcdf(f"made/co2-{setting}_ice-{ice}.nc")
    model = xshapley.command(LINE, {"co2": (280, 400.5, 560.0)})
    result = xshapley.sample(model, FACTORS, budget=6)
    assert result["factors"].values.tolist() == ["co2:280-400.5", "co2:400.5-560.0", "ice"]
    # Ice comes first, second or last, in the three orders that there are.
    assert_allclose(result["tas"], [(4 + 2 + 2) / 3, (6 + 6 + 3) / 3, (0 + 2 + 5) / 3])
    assert len(calls("calls")) == 6


def test_a_store_knows_its_command(program):
    xshapley.evaluate(xshapley.command(LINE), FACTORS, [()], store="runs")
    with pytest.raises(DesignError, match="co2 at 0, 1, not 0, 2"):
        xshapley.evaluate(xshapley.command(LINE, {"co2": (0, 2)}), FACTORS, store="runs")
    with pytest.warns(UserWarning, match="another command"):
        xshapley.evaluate(xshapley.command(f"{LINE} --fast"), FACTORS, [()], store="runs")


def test_from_the_shell(program):
    program('[ "$1$2" != 01 ] || [ -e "$HERE/mended" ] || exit 1')
    line = ["sample", LINE, "--factor", "co2", "--factor", "ice", "--budget", "4", "-o", "out.nc"]
    failed = CliRunner().invoke(main, line)
    assert failed.exit_code == 1 and "--store xshapley-runs-1" in failed.output
    line += ["--store", "xshapley-runs-1", "--jobs", "2"]
    skipped = CliRunner().invoke(main, [*line, "--on-failure", "skip"])
    assert skipped.exit_code == 0 and "may bias" in skipped.output
    assert json.loads(xr.load_dataset("out.nc").attrs["shapley_failed"]) == [["ice"]]
    Path("mended").touch()
    assert CliRunner().invoke(main, line).exit_code == 0
    assert_right(xr.load_dataset("out.nc"))


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGTERM", 143)])
def test_a_signal_stops_the_children_and_loses_no_finished_run(program, name, status):
    # Two runs hang in a grandchild that holds a pipe open, and pretend to succeed when stopped.
    os.mkfifo("pipe")
    pipe = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)
    program(
        'if [ "$2" = 1 ]; then trap \'cp "$3" "$4"; exit 0\' TERM; exec 5> "$HERE/pipe"\n'
        "(trap '' TERM; touch hanging; sleep 100) & wait; fi"
    )
    start = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    start += "from xshapley.cli import main; main()"
    options = ["--budget", "4", "--store", "runs", "--jobs", "2", "--on-failure", "skip"]
    with subprocess.Popen([sys.executable, "-c", start, "sample", LINE, *options]) as process:
        wait_until(lambda: len(list(Path("runs").glob("work/*/hanging"))) == 2)
        process.send_signal(getattr(signal, name))
    assert process.returncode == status
    os.set_blocking(pipe, True)
    began = time.monotonic()
    assert os.read(pipe, 1) == b"" and time.monotonic() - began < 50
    os.close(pipe)
    assert sorted(path.name for path in Path("runs").glob("run-*")) == ["run-0.nc", "run-1.nc"]
    assert not Path("runs/failed").exists() and not list(Path("runs/work").glob(".stop*"))


def test_submitit(program):
    submitit = pytest.importorskip("submitit")
    executor = submitit.AutoExecutor("jobs", cluster="local")
    executor.update_parameters(timeout_min=5)
    program('[ "$1" = 0 ] || { echo unstable; exit 1; }')
    with pytest.warns(UserWarning, match="(?s)left out: co2.*unstable"):
        runs = xshapley.evaluate(
            xshapley.command(LINE), FACTORS, ["co2", "ice"], executor=executor, on_failure="skip"
        )
    assert_allclose(runs["tas"][0], xr.load_dataset("made/co2-0_ice-1.nc")["tas"])


def test_dask_jobqueue(program):
    local = pytest.importorskip("dask_jobqueue.local")
    options = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        local.LocalCluster(
            1, cores=1, memory="1GB", nanny=False, scheduler_options=options
        ) as jobs,
        jobs.get_client() as client,
    ):
        assert_right(xshapley.sample(xshapley.command(LINE), budget=4, executor=client))
