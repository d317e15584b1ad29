"""The manifests that `suggest` writes."""

from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose

import xshapley
from xshapley.cli import main

pytestmark = [pytest.mark.usefixtures("here"), pytest.mark.filterwarnings("ignore")]


def run(command):
    result = CliRunner().invoke(main, command.split())
    assert result.exit_code == 0, result.output
    return result.stdout


def make(path, y):
    Path(path).parent.mkdir(exist_ok=True)
    xr.Dataset({"y": float(y)}).to_netcdf(path)


def test_steps_and_equivalents_keep_their_settings():
    for co2, ice in [(280, 0), (400, 0), (553, 1), (280, 1), (999, 0)]:
        make(f"runs/{co2}_{ice}.nc", co2 + ice)
    run("suggest runs/{co2}_{ice}.nc --levels co2=280,400,560|553 -o runs.csv")
    table = pd.read_csv("runs.csv")
    assert sorted(table["co2"][:5]) == [280, 280, 400, 553, 999]
    assert sorted(table[["co2", "ice"]][5:].values.tolist()) == [[400, 1], [560, 0]]


def test_queued_runs_are_not_proposed_again():
    run("plan a b c d --budget 8 -o runs.csv")
    for path, row in pd.read_csv("runs.csv", index_col="path")[:6].iterrows():
        make(path, row.sum() ** 2)
    for _ in range(2):
        run("suggest runs.csv --absent skip -k 3 -o runs.csv")
    table = pd.read_csv("runs.csv")
    assert len(table) == 14 and table["path"].is_unique
    assert not table.duplicated(list("abcd")).any()


def test_each_model_gets_a_row_and_a_path_of_its_own():
    Path("runs.csv").write_text("path,a,b\n{model}/0.nc,0,0\n{model}/1.nc,1,0\n{model}/3.nc,1,1\n")
    for model in "AB":
        for code in (0, 1, 3):
            make(f"{model}/{code}.nc", code)
    run("suggest runs.csv --by model -o runs.csv")
    new = pd.read_csv("runs.csv")[3:]
    assert new[["model", "a", "b"]].values.tolist() == [["A", 0, 1], ["B", 0, 1]]
    for path in new["path"]:
        make(path, 2)
    phi = xshapley.open_runs("runs.csv", by="model").shapley.attribute()
    assert_allclose(phi["y"], [[1, 1], [2, 2]])


def test_a_table_of_values_gets_rows_to_fill_in():
    old = "year;a;b;y\n2000;0;0;0,5\n2000;1;0;-1,125\n2000;1;1;3\n"
    Path("table.csv").write_text(old)
    for _ in range(2):
        run("suggest table.csv --var y --absent skip -o table.csv")
        assert Path("table.csv").read_text() == old + ";0;1;\n"


def test_new_paths_suit_csv_runs():
    for code in ("00", "10", "11"):
        Path(f"{code}.csv").write_text(f"year,y\n2000,{code.count('1')}\n")
    assert run("suggest {a}{b}.csv").split() == ["path,a,b", "runs/run-004.csv,0,1"]
