"""Published experiments, from their files as they are, against plain pandas in float64."""

import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

from xshapley import open_runs
from xshapley.cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ENTRIES = ["ghg", "aer", "nat", "total", "residual"]
KEYS = [("ghg",), ("aer",), ("nat",), ("ghg", "aer", "nat")]
LAST_DIGIT = {"rtol": 0, "atol": 0.0005}

DAMIP = dict(zip(KEYS, ["hist-GHG", "hist-aer", "hist-nat", "historical"], strict=True))
# Values, then standard errors, of 1995-2014 less each member's own 1850-1900.
OWN_BASELINE = {
    "IPSL-CM6A-LR": ([1.315, -0.473, 0.000, 1.075, 0.234], [0.024, 0.035, 0.044, 0.027, 0.067]),
    "CanESM5": ([1.930, -1.064, -0.045, 1.206, 0.384], [0.060, 0.057, 0.019, 0.019, 0.087]),
    "CNRM-CM6-1": ([1.238, -0.695, 0.085, 0.815, 0.187], [0.063, 0.144, 0.106, 0.019, 0.191]),
}
# Values less the mean of the whole control run.
FROM_CONTROL = {
    "IPSL-CM6A-LR": [1.417, -0.480, 0.041, 1.151, 0.173],
    "CanESM5": [2.050, -1.013, 0.026, 1.322, 0.259],
    "CNRM-CM6-1": [1.279, -0.726, -0.006, 0.736, 0.190],
}
RFMIP = dict(zip(KEYS, ["ghg", "aer", "nat", "all"], strict=True))
FORCING = {
    (2005, 2014): ([2.893, -1.169, 0.186, 1.646, -0.264], [0.029, 0.022, 0.013, 0.034, 0.052]),
    (2090, 2099): ([5.450, -0.357, 0.062, 4.782, -0.373], [0.022, 0.024, 0.026, 0.014, 0.044]),
}


def damip(data, experiments=DAMIP):
    pattern = str(data / "damip" / "{model}" / "*_EXPERIMENT_{member}_means.csv")
    return {key: pattern.replace("EXPERIMENT", name) for key, name in experiments.items()}


def rfmip(data):
    folder = data / "rfmip"
    return {
        key: folder / f"HadGEM3-GC31-LL_1850-2099_piClim-hist{x}_ERF.csv"
        for key, x in RFMIP.items()
    }


def singles_and_residual(runs):
    est = runs.shapley.estimate(method="one-at-a-time", residual=True, total=True, paired=False)
    return est.sel(factors=ENTRIES)


def by_the_command(paths, options):
    rows = [{"path": path, **{f: f in key for f in KEYS[-1]}} for key, path in paths.items()]
    pd.DataFrame(rows).to_csv("runs.csv")
    command = "estimate runs.csv --control 0 --time mean --method one-at-a-time --residual --total"
    result = CliRunner().invoke(main, f"{command} --no-paired {options} -o out.csv".split())
    assert result.exit_code == 0, result.output
    return pd.read_csv("out.csv")


def test_damip_against_each_members_own_baseline(data):
    runs = open_runs(
        damip(data), by="model", period=(1995, 2014), baseline=(1850, 1900), control=0, time="mean"
    )
    assert runs["exists"].sum("run").values.tolist() == [13, 13, 13, 41, 13]
    est = singles_and_residual(runs)
    for model, (values, errors) in OWN_BASELINE.items():
        assert_allclose(est["tas"].sel(model=model), values, **LAST_DIGIT)
        assert_allclose(est["tas_stderr"].sel(model=model), errors, **LAST_DIGIT)


def test_damip_against_the_mean_of_the_control(data):
    source = damip(data, {(): "piControl", **DAMIP})
    runs = open_runs(
        source, variables="tas", by="model", period=(1995, 2014), control="mean", time="mean"
    )
    est = singles_and_residual(runs)
    for model, values in FROM_CONTROL.items():
        assert_allclose(est["tas"].sel(model=model), values, **LAST_DIGIT)


@pytest.mark.parametrize("period", FORCING)
def test_rfmip(data, period):
    est = singles_and_residual(open_runs(rfmip(data), period=period, control=0, time="mean"))
    assert_allclose([est["value"], est["value_stderr"]], FORCING[period], **LAST_DIGIT)


def test_damip_by_the_command(data, here):
    options = "--var tas --by model --period 1995:2014 --baseline 1850:1900"
    table = by_the_command(damip(data), options).set_index(["model", "factor"])
    for model, expected in OWN_BASELINE.items():
        assert_allclose(
            table.loc[model].loc[ENTRIES, ["value", "stderr"]].T, expected, **LAST_DIGIT
        )


def test_rfmip_by_the_command(data, here):
    table = by_the_command(rfmip(data), "--period 2005:2014").set_index("factor")
    assert_allclose(table.loc[ENTRIES, ["value", "stderr"]].T, FORCING[2005, 2014], **LAST_DIGIT)


@pytest.mark.filterwarnings("ignore")
def test_cretaceous_with_two_spellings_of_high_co2(data):
    files = [
        data / "cretaceous" / f"{job}.clim.nc" for job in ("teuyo", "teuyo1", "texzx1", "texpx2")
    ]
    table = pd.DataFrame(
        {
            "path": files,
            "co2": [560, 1120, 560, 1103],
            "geography": ["Getech"] * 2 + ["Scotese"] * 2,
        }
    )
    levels = {"co2": (560, [1120, 1103]), "geography": ("Getech", "Scotese")}
    runs = open_runs(table, variables="temp_mm_1_5m", levels=levels, time="mean")
    phi = runs.shapley.area_mean().shapley.attribute()["temp_mm_1_5m"]
    assert_allclose(phi.squeeze(), [4.0853, 2.2819], rtol=0, atol=0.0001)
