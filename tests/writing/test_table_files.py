import csv
import shutil
import subprocess
from html import unescape
from pathlib import Path
from re import findall

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support import experiment

import xshapley

FACTORS = ["=SUM(A1)", "R&D_50%|x", "[a] *b* <i>"]
REGIONS = ["@home", r"$\end{tabular}#~^", 'São "Tomé", CO₂--Δ', "青藏 `x`"]
NAME = "-p_r%"


@pytest.fixture
def result():
    values = 1e-6 * np.random.default_rng(0).normal(np.arange(8)[:, None, None], size=(8, 5, 4))
    runs = experiment(values, factors=FACTORS, dims=("member", "region"))
    runs["y"].attrs["units"] = "kg m-2 s-1"
    runs = runs.assign_coords(region=REGIONS).rename(y=NAME)
    return runs.shapley.estimate("member", total=True)


def test_csv_has_every_digit_and_no_formula(here, result):
    xshapley.write(result, "table.csv")
    with Path("table.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["factor"] for row in rows[::4]] == ["'=SUM(A1)", *FACTORS[1:], "total"]
    assert [row["region"] for row in rows[:4]] == ["'@home", *REGIONS[1:]]
    assert {row["variable"] for row in rows} == {f"'{NAME}"}
    assert [float(row["value"]) for row in rows] == result[NAME].values.ravel().tolist()
    assert_allclose(pd.read_csv("table.csv")["stderr"], result[f"{NAME}_stderr"].values.ravel())


def test_markdown_renders_as_the_table(here, result):
    markdown = pytest.importorskip("markdown_it").MarkdownIt().enable(["table", "strikethrough"])
    xshapley.write(result, "table.MD")
    page = markdown.render(Path("table.MD").read_text("utf-8"))
    rows = [findall("<t[hd][^>]*>([^<]*)</t", row) for row in page.split("<tr>")[1:]]
    table = result.shapley.table().reset_index()
    assert [list(map(unescape, row)) for row in rows] == [list(table), *table.to_numpy().tolist()]


@pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs LaTeX and Poppler"
)
def test_latex_compiles_with_no_package(here, result):
    xshapley.write(result, "table.tex")
    Path("paper.tex").write_text(
        r"\documentclass{article}\begin{document}\tiny\input{table}\end{document}"
    )
    latex = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "paper.tex"]
    assert not subprocess.run(latex, capture_output=True).returncode, Path("paper.log").read_text()
    text = subprocess.check_output(["pdftotext", "-layout", "paper.pdf", "-"], encoding="utf-8")
    for name in ("=SUM(A1)", "R&D", "50%|x", "[a] *b* <i>", r"\end{tabular}#", "[U+9752]"):
        assert name.replace(" ", "") in text.replace(" ", "")
    assert text.count("±") == 4 * 4 + 1


def test_a_table_that_cannot_be_made_leaves_the_old_one(here, result):
    xshapley.write(result, "table.tex")
    old = Path("table.tex").read_bytes()
    percentages = experiment([[1.0, 2], [3, 4]]).shapley.attribute(relative=True)
    with pytest.raises(ValueError, match="mean of percentages"):
        xshapley.write(percentages, "table.tex")
    assert [path.read_bytes() for path in here.iterdir()] == [old]


def test_a_result_that_was_stored_gives_the_same_table(here, result):
    result = result.rename({name: name.replace(NAME, "pr") for name in result.data_vars})
    xshapley.write(result, "result.nc")
    stored = xr.load_dataset("result.nc")
    pd.testing.assert_frame_equal(stored.shapley.table(), result.shapley.table())
