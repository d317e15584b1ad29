"""Commands load only the libraries that they use."""

import subprocess
import sys

import pytest
from support import write_runs

# Where xarray and pandas import one of these themselves, that is not ours to change.
PROGRAM = """
import atexit, sys, xarray
before = set(sys.modules)
atexit.register(lambda: print(*{name.split(".")[0] for name in set(sys.modules) - before}))
from xshapley.cli import main
main()
"""
HEAVY = {"scipy", "matplotlib", "cartopy", "distributed", "jinja2", "zarr", "tqdm"}


def run(*arguments):
    command = [sys.executable, "-c", PROGRAM, *arguments]
    *printed, loaded = subprocess.check_output(command, text=True).splitlines()
    return "\n".join(printed), set(loaded.split())


def test_help_loads_nothing_that_reads():
    assert not run("attribute", "--help")[1] & (HEAVY | {"dask", "h5py"})


def test_attributing_loads_no_more_than_dask_and_the_readers(tmp_path):
    printed, loaded = run(
        "attribute", write_runs(tmp_path), "--time", "mean", "-o", tmp_path / "out.nc"
    )
    assert "co2" in printed and "dask" in loaded
    assert not loaded & HEAVY


def test_what_was_hidden_from_dask_is_there_for_error_bars(tmp_path):
    def noisy(run, co2, ice):
        return run.assign(tas=run["tas"] + (run["time"] * (1 + co2 + 2 * ice) % 7) / 100)

    pattern = write_runs(tmp_path, every=noisy)
    printed, loaded = run("estimate", pattern, "--replicates", "time")
    assert "±" in printed and "scipy" in loaded


@pytest.mark.parametrize(("before", "after"), [("enable", "True"), ("disable", "False")])
def test_importing_leaves_the_collector_as_it_was(before, after):
    code = f"import gc; gc.{before}(); import xshapley; print(gc.isenabled())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == after
