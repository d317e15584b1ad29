import inspect
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose
from support import (
    curved,
    expected,
    experiment,
    mean_over_orders,
    model_run,
    names,
    nothing_computes,
    values_of,
    write_runs,
)

import xshapley
from xshapley.cli import main, steps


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


def test_every_keyword_of_open_runs_is_an_option_of_each_command_that_reads_runs():
    keywords = set(inspect.signature(xshapley.open_runs).parameters) - {"preprocess", "chunks"}
    flags = {"--var" if keyword == "variables" else f"--{keyword}" for keyword in keywords}
    for name in ("attribute", "dividends", "estimate", "check", "suggest"):
        offered = {flag for option in main.commands[name].params for flag in option.opts}
        assert flags - offered == {"--source"}, name


@pytest.mark.parametrize("name", ["attribute", "estimate"])
def test_every_keyword_of_a_verb_is_an_option_of_its_command(name):
    keywords = set(inspect.signature(getattr(xshapley, name)).parameters) - {"runs", "factors"}
    assert keywords <= {option.name for option in main.commands[name].params}


def test_the_options_reach_open_runs(monkeypatch):
    given = {}

    def open_runs(source, **keywords):
        given.update(keywords)
        return experiment([0.0, 1, 2, 4])

    monkeypatch.setattr(xshapley, "open_runs", open_runs)
    flags = (
        "--var a,b --levels co2=280,560|553,1120 --by model --control 0 --absent skip --period -30 "
        "--baseline 1850:1900 --season DJF,JJA --time yearly --units pr=mm/day --mesh grid.nc "
        "--group atm --group both=f0,f1"
    )
    assert run("estimate", "runs.csv", *flags.split()).stdout.split()[1:3] == ["both", "4"]
    assert given == {
        "variables": ["a", "b"],
        "levels": {"co2": ["280", ["560", "553"], "1120"]},
        "by": "model",
        "control": 0,
        "absent": "skip",
        "period": -30,
        "baseline": (1850, 1900),
        "season": ("DJF", "JJA"),
        "time": "yearly",
        "units": {"pr": "mm/day"},
        "mesh": "grid.nc",
        "group": "atm",
    }


@pytest.mark.parametrize(
    "flags",
    [
        "--period 1995-2014",
        "--period 30",
        "--baseline -30",
        "--units mm/day",
        "--region Sahel",
        "--region a=1,2,3",
        "--region globe --region globe",
        "--group co2 --group ice",
        "--group co2,ice",
        "--split -o out.csv",
    ],
)
def test_a_bad_command_line_is_refused_before_any_run_is_opened(flags):
    assert flags.split()[0] in run("attribute", "nothing.csv", *flags.split(), status=2).stderr


def test_files_in_place_of_a_pattern_are_explained():
    assert "quoted pattern" in run("attribute", "a.nc", "b.nc", status=2).stderr


def test_a_mistake_is_found_before_the_means_are_read(pattern):
    with nothing_computes():
        flags = ["--region", "globe", "--replicates", "member"]
        assert "no such dimension" in run("estimate", pattern, *flags, status=1).stderr
        Path("runs/co2-1_ice-0.nc").unlink()
        assert "missing" in run("attribute", pattern, "--region", "globe", status=1).stderr


def test_a_statistic_is_taken_before_any_mean(pattern):
    Path("extremes.py").write_text("def hot(runs): return (runs['tas'] > 283).sum('time')")
    run("estimate", pattern, "--statistic", "extremes.py:hot", "-o", "hot.csv")
    runs = xshapley.open_runs(pattern)
    hot = runs.assign(tas=(runs["tas"] > 283).sum("time"))
    by_hand = hot.shapley.area_mean().shapley.attribute()["tas"]
    assert_allclose(pd.read_csv("hot.csv")["value"], by_hand, rtol=1e-6)
    for flags in ("extremes.py:hot --region globe", "extremes.py:cold", "none.py:hot", "math:pi"):
        run("estimate", pattern, "--statistic", *flags.split(), status=2)


def test_estimate_gives_dividends_too(pattern):
    run("estimate", pattern, "--dividends", "--max-order", 1, "-o", "out.nc", "--time", "mean")
    singles = np.multiply.outer([2, -1], expected()[0] / 2.5)
    assert_allclose(xr.load_dataset("out.nc")["tas"], singles, atol=1e-5)


def test_no_table_is_an_error_if_nothing_else_was_asked_for(pattern):
    assert "--time mean" in run("attribute", pattern, "--relative", status=1).stderr
    assert "No table is shown" in run("attribute", pattern, "--relative", "-o", "out.nc").stderr


def test_a_written_table_keeps_its_errors_beside_a_map(here, monkeypatch):
    pytest.importorskip("matplotlib")
    drawn, weather = [], np.random.default_rng(0)
    monkeypatch.setattr(steps, "_draw", lambda result, path: drawn.append(result))
    pattern = write_runs(Path("runs"), every=lambda ds, *_: ds + weather.normal(size=(3, 1, 1)))
    run("attribute", pattern, "--replicates", "time", "-o", "table.csv", "--plot", "map.png")
    assert "lat" in drawn[0].dims and (pd.read_csv("table.csv")["stderr"] > 0).all()


def test_a_mesh_and_a_packed_mask_in_files_of_their_own(here):
    def listed(ds, *_):
        return ds.stack(ncells=["lat", "lon"], create_index=False).drop_vars(["lat", "lon"])

    pattern = write_runs(Path("runs"), every=listed)
    lat, lon = (axis.values.ravel() for axis in xr.broadcast(model_run().lat, model_run().lon))
    areas, land = np.random.default_rng(0).integers(1, 100, (2, 30))
    mesh = xr.Dataset(
        {
            "latCell": ("cell", np.radians(lat)),
            "lonCell": ("cell", np.radians(lon)),
            "areaCell": ("cell", areas * 1e10),
            "land": ("cell", land / 100),
        }
    )
    mesh.to_netcdf("mesh.nc")
    packing = {"land": {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -1}}
    mesh.isel(cell=slice(None, None, -1)).to_netcdf("land.nc", encoding=packing)
    regions = ["--region", "land=land.nc:land", "--region", "north=0,360,1,90"]
    run("attribute", pattern, "--mesh", "mesh.nc", "--time", "mean", *regions, "-o", "out.nc")
    weights = np.stack([areas * land, areas * (lat > 1)], axis=1)
    by_hand = expected().reshape(2, 30) @ weights / weights.sum(0)
    assert_allclose(xr.load_dataset("out.nc")["tas"], by_hand, rtol=1e-5)


def test_check_compares_the_masks_of_each_model(here):
    for model, last in {"A": None, "B": lambda ds: ds.where(ds.lat > -70)}.items():
        write_runs(Path(model), last)
    printed = run("check", "{model}/co2-{co2}_ice-{ice}.nc", "--by", "model").stdout
    assert "tas in A: 0.0%" in printed and "tas in B: 20.0%" in printed


def test_the_cretaceous_runs(here, data):
    files = {
        "teuyo": "560,Getech",
        "teuyo1": "1120,Getech",
        "texzx1": "560,Scotese",
        "texpx2": "1103,Scotese",
    }
    rows = (f"{data}/cretaceous/{name}.clim.nc,{settings}" for name, settings in files.items())
    Path("runs.csv").write_text("\n".join(["path,co2,geography", *rows]))
    levels = ["--levels", "co2=560,1120|1103", "--levels", "geography=Getech,Scotese"]
    result = run("attribute", "runs.csv", *levels, "--time", "mean", "--var", "temp_mm_1_5m")
    assert result.stdout.split()[-6:] == ["co2", "4.085", "geography", "2.282", "total", "6.367"]
    assert "Warning" not in result.stderr


def test_a_plot_is_refused_before_any_run_is_opened(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "xshapley[plot]" in run("attribute", "nothing.csv", "--plot", "a.png", status=1).stderr


def test_a_table_of_maps_has_the_percentage_of_the_mean(here):
    def wet_and_dry(ds, co2, ice):
        return ds.assign(tas=ds["tas"] * 0 + np.array([1, 9, 1, 9, 1, 9]) + co2)

    pattern = write_runs(Path("runs"), every=wet_and_dry)
    for output in ([], ["-o", "maps.nc"]):
        printed = run("attribute", pattern, "--relative", "--time", "mean", *output).stdout
        assert printed.splitlines()[2].split() == ["co2", "20"]
    assert_allclose(xr.load_dataset("maps.nc")["tas"][0, 0, :2], [100, 100 / 9], rtol=1e-5)


def test_a_chain_and_a_residual(pattern):
    def printed(*flags):
        lines = run("attribute", pattern, "--time", "mean", "--region", "one=-1,1,-1,1", *flags)
        return dict(line.split() for line in lines.stdout.splitlines()[3:])

    singles = printed("--method", "one-at-a-time", "--residual", "--total")
    assert singles == {"co2": "3.5", "ice": "-1.75", "residual": "1.75", "total": "3.5"}
    Path("runs/co2-0_ice-1.nc").unlink()
    assert printed("--method", "sequential") == {"co2": "3.5", "ice": "0", "total": "3.5"}


def test_the_file_of_a_mask_is_an_input(pattern):
    (model_run()["tas"] > 0).to_netcdf("mask.nc")
    flags = ["--region", "all=mask.nc:tas", "-o", "mask.nc"]
    assert "is an input" in run("attribute", pattern, *flags, status=1).stderr
    assert "only tas" in run("attribute", pattern, "--region", "a=mask.nc:b", status=1).stderr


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
    assert "±" in run("estimate", "work/runs.csv", "-o", "out.nc").stdout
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
