"""The embedded experiments, the scripts in examples/, and every example in the manual."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import xshapley
from xshapley.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python" in page.read_text("utf-8")
]


def test_plasim_is_small_settled_and_physical():
    assert (Path(xshapley.datasets.__file__).parent / "plasim.nc").stat().st_size <= 2e6
    runs = xshapley.datasets.plasim()
    assert dict(runs["va"].sizes) == {"run": 16, "time": 5, "lat": 32, "lon": 64}
    means = runs["tas"].weighted(runs["gw"]).mean(["lat", "lon"])
    logged = pd.read_csv(ROOT / "examples" / "plasim_spinup.csv")["tas"].to_numpy().reshape(16, -1)
    assert_allclose(means, logged[:, -5:], atol=0.005)
    trends = np.polyfit(np.arange(5), means.T, 1)[0]
    assert abs(trends.mean()) < 0.05 and np.abs(trends).max() < 0.2
    phi = means.mean("time").shapley.attribute()
    assert 1 < phi.sel(factors="co2") < 4 and 1 < phi.sel(factors="solar") < 4
    tibet = runs["tas"].sel(lat=33, lon=88, method="nearest").mean("time").shapley.attribute()
    assert tibet.sel(factors="orography") < -10


def test_the_fair_table():
    table = xshapley.datasets.fair()["overshoot"]
    assert_allclose(
        table.shapley.attribute().sel(factors=["CO2", "CH4"]), [128.70, 18.29], atol=0.005
    )
    assert_allclose(table.shapley.total(), 141.33, atol=0.005)
    assert_allclose(table.shapley.attribute("one-at-a-time").sum(), 112.17, atol=0.005)


def test_the_fair_table_is_fairs(data):
    pytest.importorskip("fair")
    from fair_model import Overshoot

    model = Overshoot(data / "fair" / "ssp585_inputs.csv")
    runs = xshapley.evaluate(model, model.factors, [model.factors, ["CO2", "solar"]])
    assert_allclose(runs["overshoot"], xshapley.datasets.fair()["overshoot"][[-1, 1 + 2**12]])


def test_the_supercomputer_loop(tmp_path):
    from supercomputer_loop import TABLE, main

    est = main(tmp_path)
    assert est.attrs["shapley_runs"] < 200
    assert_allclose(est["overshoot"], TABLE.shapley.attribute()["overshoot"], atol=0.3)


def test_the_scripts_make_the_manuals_figures(tmp_path, capsys):
    pytest.importorskip("cartopy")
    import gallery
    import paper

    gallery.main(tmp_path)
    paper.main([str(tmp_path), "--replications", "20", "--most", "50"])
    made = {path.name for path in tmp_path.iterdir()} | {"error-against-runs.png"}
    assert made == {path.name for path in ROOT.glob("docs/images/*")}
    *_, runs, error, _, _ = capsys.readouterr().out.splitlines()[-1].split("|")
    # The paper's paired estimator at M = 50.
    assert float(runs) == pytest.approx(546, rel=0.02)
    assert float(error) == pytest.approx(0.52, rel=0.4)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_examples_run(page, here):
    """Blocks marked `python` and `console`, in order. Any printed output must be as shown."""
    plt = pytest.importorskip("matplotlib.pyplot")
    printed = []
    namespace = {"print": lambda *parts: printed.append(" ".join(map(str, parts)))}
    for kind, code in re.findall(
        r"```(python|console|text)\n(.*?)```", page.read_text("utf-8"), re.S
    ):
        if kind == "python":
            printed.clear()
            exec(compile(code, page.name, "exec"), namespace)
        elif kind == "text" and printed:
            assert "\n".join(printed).split() == code.split()
            printed.clear()
        for command in re.findall(r"^\$ xshapley (.*)", code, re.M) if kind == "console" else ():
            result = CliRunner().invoke(main, shlex.split(command))
            assert result.exit_code == 0, result.output
    plt.close("all")
