"""Headers that other processes read are those that this one would have."""

import subprocess
import sys

import pytest
import xarray as xr
from support import model_run

import xshapley
from xshapley.reading import ahead


@pytest.fixture
def pattern(tmp_path):
    for co2 in (0, 1):
        run = model_run(co2, steps=4)
        for year in range(4):
            run.isel(time=[year]).to_netcdf(tmp_path / f"{co2}-{year}.nc")
    return str(tmp_path / "{co2}-*.nc")


@pytest.fixture
def read_here(monkeypatch):
    """The names of the files whose headers this process reads, with two others to help it."""
    names, header_of = [], ahead.header_of
    monkeypatch.setattr(ahead, "header_of", lambda p, g: names.append(p.name) or header_of(p, g))
    monkeypatch.setattr(ahead, "_processes", lambda files: 2)
    return names


def test_the_runs_are_the_same(pattern, read_here, monkeypatch):
    helped = xshapley.open_runs(pattern)
    assert read_here == []
    monkeypatch.setattr(ahead, "_processes", lambda files: 0)
    xr.testing.assert_identical(helped, xshapley.open_runs(pattern))
    assert len(read_here) == 8


def test_a_bad_file_is_named_as_ever(pattern, read_here, tmp_path):
    (tmp_path / "0-1.nc").write_bytes((tmp_path / "0-1.nc").read_bytes()[:999])
    with pytest.raises(xshapley.MismatchError, match=r"0-1\.nc cannot be read"):
        xshapley.open_runs(pattern)
    assert read_here == ["0-1.nc"]


@pytest.mark.parametrize("program", ["raise SystemExit", "print('a greeting')"])
def test_a_process_that_fails_costs_only_time(pattern, read_here, monkeypatch, program):
    monkeypatch.setattr(ahead, "_PROGRAM", program)
    assert xshapley.open_runs(pattern).sizes["time"] == 4
    assert len(read_here) == 8


def test_the_processes_load_no_xarray(pattern, read_here, monkeypatch):
    monkeypatch.setattr(
        ahead, "_PROGRAM", "import sys; sys.modules['xarray'] = None" + ahead._PROGRAM
    )
    xshapley.open_runs(pattern)
    assert read_here == []


def test_none_is_started_for_a_few_files_or_by_another_program(pattern, monkeypatch):
    monkeypatch.setattr(subprocess, "Popen", None)
    assert xshapley.open_runs(pattern).sizes["run"] == 2
    monkeypatch.setattr(sys, "executable", "/opt/viewer")
    assert ahead._processes(10_000) == 0
