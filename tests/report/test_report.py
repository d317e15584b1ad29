"""What a report says. Drawing is slow, so most of these leave the figures blank."""

import re
import shlex
import sys
from html import unescape
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from support import curved, experiment, mean_over_orders, names, values_of, write_runs

import xshapley
from xshapley.cli import main

pytest.importorskip("jinja2")
pytest.importorskip("matplotlib")


@pytest.fixture(autouse=True)
def drawn(here, monkeypatch):
    """The captions of the figures that would be drawn."""
    from xshapley.report import figures

    captions = []

    def blank(draw, result, name, caption, numbers, tested=False):
        captions.append(caption)
        return figures.Picture(caption, is_tested=tested)

    monkeypatch.setattr(figures, "_picture", blank)
    return captions


def text_of(html):
    return " ".join(unescape(re.sub(r"<style.*?</style>|<[^>]*>", " ", html, flags=re.S)).split())


def section(name, path="report.html"):
    page = Path(path).read_text("utf-8")
    return re.search(rf'<section id="{name}">(.*?)</section>', page, re.S)[1]


def rows(name):
    """The cells of a section's tables, by the names of their rows."""
    found = {}
    for label, cells in re.findall(r'<th scope="row">(.*?)</th>(.*?)</tr>', section(name), re.S):
        found.setdefault(unescape(label), []).extend(re.findall(r"<td>(.*?)</td>", cells))
    return found


def recipe():
    return unescape(re.search(r"<code>(.*?)</code>", section("reproduce"), re.S)[1])


def game(n=3, runs=slice(None)):
    return experiment(values_of(curved, n)).isel(run=runs)


def test_the_tables_have_the_errors_of_the_means(drawn):
    runs = xshapley.datasets.plasim()[["tas", "pr", "gw"]]
    regions = {"globe": None, "Arctic": (-180, 180, 66, 90)}
    xshapley.report(runs, "report.html", "time", regions=regions)
    means = xshapley.area_mean(runs, regions)
    for name, asked in {"results": {"total": True}, "synergies": {"interactions": True}}.items():
        result = xshapley.estimate(means, "time", **asked)
        shown = rows(name)
        table = xshapley.table(result, "tas")
        assert {key: cells[:2] for key, cells in shown.items()} == table.T.to_dict("list")
        power = re.search(r"pr \(10⁻(.) kg m⁻² s⁻¹\)", section(name))[1]
        scale = 10.0 ** -"⁰¹²³⁴⁵⁶⁷⁸⁹".index(power)
        for cells, plain in zip(shown.values(), xshapley.table(result, "pr").values, strict=True):
            numbers = [float(number) * scale for number in cells[2].split(" ± ")]
            assert numbers == pytest.approx([float(x) for x in plain[0].split(" ± ")], abs=1e-15)
    methods = text_of(section("methods"))
    for words in ("Arctic (longitudes -180 to 180, latitudes 66 to 90)", "autocorrelation"):
        assert words in methods
    assert "(Benjamini and Hochberg 1995; Wilks 2016)" in methods and "Wilks, D. S." in methods
    assert sum(caption.startswith("Maps") for caption in drawn) == 2
    assert "areas from the weights gw" in text_of(section("inputs"))
    assert "Cautions" not in section("results")


def test_steps_that_are_not_replicates_are_averaged_by_their_lengths(drawn):
    months = xr.date_range("2001-01", periods=3, freq="MS")
    runs = (game(2) * xr.DataArray([0.0, 90.0, 0.0], {"time": months})).assign_attrs(title="Mine")
    xshapley.report(runs, "report.html")
    right = 28 * mean_over_orders(values_of(curved, 2))
    assert [float(rows("results")[name][0]) for name in names(2)] == pytest.approx(right, rel=1e-3)
    assert "mean over 3 steps" in text_of(section("methods"))
    assert any("each step in time" in caption for caption in drawn)
    assert "<h1>Mine</h1>" in Path("report.html").read_text("utf-8")


def squared(runs):
    return runs**2


@pytest.mark.parametrize(
    ("runs", "keywords", "said", "unsaid"),
    [
        (game(), {}, ["Shapley, L. S.", "8 combinations", "no error bars", "Grabisch, M."], "Owen"),
        (game(3, [0, 1, 2, 4, 7]), {}, ["with it alone", "residual is"], "Shapley value ("),
        (game(3, [0, 1, 2, 4]), {}, ["with it alone"], "residual"),
        (game(3, [0, 2, 3, 7]), {}, ["f1, then f0, then f2"], "Grabisch"),
        (game(4, np.r_[:11, 15]), {}, ["Gaussian process", "leave out internal"], "no error bars"),
        (game(), {"groups": {"g": ["f0", "f1"]}}, ["Owen, G.", "g: f0, f1"], "Faigle"),
        (game(), {"requires": {"f1": "f0"}}, ["Faigle, U.", "f1 after f0"], "Owen"),
        (game(), {"method": "scaled-residual"}, ["Lunt, D. J."], "Shapley value ("),
        (game(), {"dividends": True}, ["Stein, U."], "contribution is"),
        (game(7), {"interactions": True}, ["Grabisch, M."], "contribution is"),
        (game() + 9, {"relative": True}, ["in percent"], "Owen"),
        (game(), {"statistic": squared}, ["by the function squared"], "emulated"),
        (game(1), {}, ["1 factor (f0)"], "synergy"),
        (game(), {"factors": ["f2", "f0", "f1"]}, ["(f2, f0 and f1)"], "Owen"),
    ],
)
def test_the_methods_are_those_that_were_used(runs, keywords, said, unsaid):
    xshapley.report(runs, "report.html", **keywords)
    methods = text_of(section("methods"))
    assert [words for words in said if words not in methods] == []
    assert unsaid not in methods


def write_members(here):
    """Two models' singles and all-on, as anomalies. Only one of them has members."""
    lines = ["model,ghg,aer,nat,member,tas"]
    for model, members in {"A": 3, "B": 1}.items():
        for on, value in {"1,0,0": 1.0, "0,1,0": -0.5, "0,0,1": 0.1, "1,1,1": 0.9}.items():
            lines += [f"{model},{on},r{k},{value + k / 10}" for k in range(members)]
    (here / "runs.csv").write_text("\n".join(lines))
    return xshapley.open_runs("runs.csv", variables="tas", by="model", control=0)


def test_models_apart_and_together_and_the_warnings(here):
    runs = write_members(here)
    with pytest.warns(UserWarning, match="no replicates in B") as caught:
        xshapley.report(runs, "report.html", paired=False)
    assert len(caught) == 1 and "no replicates in B" in section("results")
    assert rows("results")["ghg"][0] == "1.10 ± 0.06"
    methods = text_of(section("methods"))
    assert "In A, standard errors include" in methods and "In B, there are no" in methods
    assert "16 runs" in section("design") and "● ○ ○ 3 1" in text_of(section("design"))
    xshapley.report(runs, "report.html", "model", paired=True)
    assert rows("results")["ghg"] == ["1.05 ± 0.05"]
    assert "means over A, B" in text_of(section("methods"))


def test_steps_between_settings_and_runs_that_failed(here):
    lines = [f"{co2},{ice},{co2 * (1 + ice)}" for co2 in (1, 2, 4) for ice in (0, 1)]
    Path("runs.csv").write_text("\n".join(["co2,ice,y", *lines]))
    xshapley.report(xshapley.open_runs("runs.csv", variables="y", levels={"co2": (1, 2, 4)}))
    assert rows("synergies")["co2:1-2+ice"] == ["1"] and "Faigle" in section("methods")
    with pytest.warns(UserWarning, match="may bias"):
        runs = xshapley.evaluate(
            lambda on: 1 / (on != {"f1"}) * curved(on), names(4), on_failure="skip"
        )
    xshapley.report(runs)
    assert "beyond its error bars: f1." in text_of(section("results"))


def test_a_large_design_is_cut_short():
    xshapley.report(game(9))
    assert "448 more" in text_of(section("design")) and len(rows("synergies")) == 28
    assert "the 28 largest of 36" in section("synergies")


def test_the_command_reproduces_it(here):
    write_runs(here / "my runs")
    typed = [
        "report",
        "my runs/co2-{co2}_ice-{ice}.nc",
        "--time",
        "mean",
        "--title",
        "CO2's <part>",
    ]
    typed += ["--region", "north=0,360,0,90", "--method", "banzhaf", "--group", "/"]
    assert CliRunner().invoke(main, typed).exit_code == 0
    first, command = Path("report.html").read_bytes(), recipe()
    Path("report.html").unlink()
    program, *arguments = shlex.split(command.replace("\\\n", ""))
    assert program == "xshapley" and CliRunner().invoke(main, arguments).exit_code == 0
    assert Path("report.html").read_bytes() == first
    assert "plain mean of the differences" in text_of(section("methods"))


def test_the_python_reproduces_it_or_says_what_it_lacks(here):
    pattern = write_runs(here / "runs")

    def opened():
        return xshapley.open_runs(pattern, time="mean")

    xshapley.report(opened(), Path("report.html"), regions={"north": (0, 360, np.int8(0), 90)})
    first, code = Path("report.html").read_bytes(), recipe()
    Path("report.html").unlink()
    exec(code, {})
    assert Path("report.html").read_bytes() == first and "define" not in section("reproduce")

    doubled = opened()
    doubled["tas"] = doubled["tas"] * 2
    for changed in (doubled, opened().isel(lat=slice(3))):
        xshapley.report(changed, regions={"warm": changed["lat"] > -99})
        assert "open_runs" not in recipe()
        assert "define runs and regions" in text_of(section("reproduce"))


@pytest.mark.parametrize(
    ("path", "keywords", "error", "message"),
    [
        ("run.nc", {}, ValueError, r"End it in \.html"),
        ("report.html", {"totals": True}, TypeError, "totals="),
        ("report.html", {"replicates": "member"}, ValueError, "no such dimension"),
        ("report.html", {"regions": {"globe": None}}, ValueError, "no latitudes"),
    ],
)
def test_a_failure_leaves_what_was_there(path, keywords, error, message, here):
    Path(path).write_text("older")
    with pytest.raises(error, match=message):
        xshapley.report(game(), path, **keywords)
    assert [file.read_text() for file in here.iterdir()] == ["older"]


@pytest.mark.parametrize("library", ["matplotlib", "jinja2"])
def test_it_says_what_to_install_before_opening_anything(library, monkeypatch):
    monkeypatch.setitem(sys.modules, library, None)
    done = CliRunner().invoke(main, ["report", "absent/{co2}.nc"])
    assert done.exit_code == 1 and f'{library}: pip install "xshapley[plot]"' in done.output
