from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose
from support import curved, expected, mean_over_orders, model_run, names, values_of, write_runs

import xshapley
from xshapley.cli import main


def run(*arguments, status=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


@pytest.fixture
def pattern(here):
    return write_runs(Path("runs"))


def test_attribute(pattern):
    pytest.importorskip("matplotlib")
    result = run(
        "attribute", pattern, "-o", "out.nc", "--var", "tas", "--time", "mean", "--plot", "out.png"
    )
    assert_allclose(xr.load_dataset("out.nc")["tas"], expected(), atol=1e-5)
    assert result.stdout.splitlines()[2].split() == ["co2", f"{expected()[0].mean():.4g}"]
    assert "Wrote out.nc" in result.stderr and "Wrote" not in result.stdout
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_dividends_structure_and_one_file(pattern):
    run("dividends", pattern, "-o", "out.nc", "--split")
    assert_allclose(xr.load_dataset("out.nc")["tas_co2_ice"][0], expected()[0] / 2.5)
    xshapley.open_runs(pattern).to_netcdf("all.nc")
    run("attribute", "all.nc", "-o", "out.nc", "--requires", "ice=co2", "--time", "mean")
    assert_allclose(xr.load_dataset("out.nc")["tas"][0], expected()[0] * 0.8)
    assert "co2" in run("attribute", pattern, "--group", "both=co2,ice").stdout
    assert "both" in run("estimate", pattern, "--group", "both=co2,ice").stdout
    assert "steps of time" in run("attribute", pattern, "--replicates", "time").stdout


def test_check(here):
    pattern = write_runs(Path("runs"), lambda run: run.where(run.lat > -70))
    Path("runs/co2-0_ice-0.nc").unlink()
    output = run("check", pattern).stdout
    for line in (
        "Factors (2): co2, ice",
        "Runs missing: 1\n  all-off",
        "Possible: leave-one-out\n",
        "20.0%",
    ):
        assert line in output
    model_run().isel(lat=[0]).to_netcdf("runs/co2-0_ice-0.nc")
    failed = run("check", pattern, status=1)
    assert "Runs missing: 0" in failed.stdout and "'lat' has 1" in failed.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nothing.csv"], "does not exist"),
        (["runs/{x}.nc"], "--levels"),
        (["runs/co2-{co2}_ice-{ice}.nc", "--var", "pr"], "no variable 'pr'"),
        (["runs/co2-{co2}_ice-{ice}.nc", "-o", "runs/co2-0_ice-0.nc"], "is an input"),
        (["runs/co2-{co2}_ice-{ice}.nc", "--plot", "out.png"], "--time mean"),
        (["runs/co2-0_ice-0.nc"], "which factors are on"),
    ],
)
def test_bad_input_gives_one_message(pattern, arguments, message):
    result = run("attribute", *arguments, status=1)
    assert result.stderr.count("Error:") == 1 and message in result.stderr


def test_the_manifest_is_an_input_too(pattern):
    Path("runs.csv").write_text("path,co2\nruns/co2-0_ice-0.nc,0\nruns/co2-1_ice-0.nc,1\n")
    assert "is an input" in run("attribute", "runs.csv", "-o", "runs.csv", status=1).stderr


def test_the_loop_of_plan_run_estimate_suggest(here):
    def make_runs():
        Path("work/runs").mkdir(exist_ok=True)
        for _, row in pd.read_csv("work/runs.csv", index_col="path").iterrows():
            if not Path("work", row.name).exists():
                xr.Dataset({"y": curved(row.index[row == 1])}).to_netcdf(f"work/{row.name}")

    run("plan", *names(6), "--budget", 14, "-o", "work/runs.csv")
    run("plan", *names(6), "--budget", 14, "-o", "work/runs.csv", status=1)
    make_runs()
    assert (
        len(run("suggest", "work/runs.csv", "-k", 16, "-o", "work/runs.csv").stdout.splitlines())
        == 17
    )
    make_runs()
    assert "+/-" in run("estimate", "work/runs.csv", "-o", "out.nc").stdout
    est = xr.load_dataset("out.nc")
    assert est.attrs["shapley_runs"] == 30
    assert np.abs(est["y"] - mean_over_orders(values_of(curved, 6))).max() < 0.05


def test_suggest_turns_a_pattern_into_a_manifest(pattern):
    Path("runs/co2-1_ice-0.nc").rename("kept.nc")
    path, *settings = run("suggest", pattern, "-o", "runs.csv").stdout.split()[1].split(",")
    assert settings == ["1", "0"]
    Path("kept.nc").rename(path)
    assert_allclose(xshapley.open_runs("runs.csv").shapley.attribute()["tas"][:, 0], expected())


def test_a_name_that_looks_like_a_formula_stays_text(here):
    run("plan", "--budget", 2, "-o", "runs.csv", "--", "=é")
    assert "'=é" in Path("runs.csv").read_text("utf-8")
    assert "Factors (1): =é" in run("check", "runs.csv", status=1).stdout


def test_help_and_version():
    assert xshapley.__version__ in run("--version").stdout
    for command in main.commands:
        assert "--help" in run(command, "--help").stdout


def test_demo(here):
    pytest.importorskip("matplotlib")
    output = run("demo").stdout
    result = xr.load_dataset("xshapley-demo/attribution.nc")
    mean = result["tas"].sel(factors="co2").weighted(result["gw"]).mean()
    assert f"{float(mean):.4g}" in output
    assert sorted(path.name for path in Path("xshapley-demo").glob("*.png")) == [
        "temperature.png",
        "wind.png",
    ]
