import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose
from plot.looking import COORDS, bumpy, corner_means, drawn, panels, plt, titles, words
from support import experiment

import xshapley
from xshapley.cli import main
from xshapley.plot import saving

RELEASED = Path(__file__).parents[1] / "released" / "0.1.0"


def invoke(*arguments):
    return CliRunner().invoke(main, ["plot", *map(str, arguments)])


@pytest.fixture
def figure_of(monkeypatch):
    """The figure that the command would save."""

    def draw(*arguments):
        figures = []
        monkeypatch.setattr(saving, "save", lambda figure, path: figures.append(figure))
        done = invoke(*arguments, "-o", "unused.png")
        assert done.exit_code == 0, done.output
        return figures[0]

    yield draw
    plt.close("all")


@pytest.fixture
def runs(here):
    """A month of 31 days with no change, then one of 28 in which the factors add 1 and 2."""
    values = np.zeros((4, 2, 18, 36))
    values[:, 1] = np.arange(4)[:, None, None]
    time = {"units": "days since 0001-01-01", "calendar": "noleap", "bounds": "time_bnds"}
    runs = experiment(values, dims=["time", "lat", "lon"])
    runs["time_bnds"] = ("time", "bnds"), [[0.0, 31], [31, 59]]
    runs = runs.assign_coords(COORDS | {"time": ("time", [15.5, 45], time)})
    xshapley.write(runs.shapley.attribute(total=True), "out.nc")
    return runs


@pytest.mark.parametrize(("name", "split"), [("a.nc", False), ("b.nc", True), ("c.zarr", True)])
def test_a_result_draws_alike_however_it_was_written(here, figure_of, name, split):
    if name.endswith("zarr"):
        pytest.importorskip("zarr")
    runs = experiment(bumpy(4), dims=["lat", "lon"]).assign_coords(COORDS)
    phi = runs.shapley.attribute("one-at-a-time", residual=True, total=True)
    xshapley.write(phi, name, split)
    figure, expected = figure_of(name), phi.shapley.plot()
    assert titles(figure) == titles(expected) and corner_means(figure) == corner_means(expected)


def test_the_first_releases_split_result_draws_with_its_errors(figure_of):
    whole, split = (figure_of(RELEASED / f"{name}.nc") for name in ("estimate", "estimate-split"))
    assert words(split) == words(whole) and "significant" in words(split)
    assert figure_of(RELEASED / "sample.nc", "--kind", "convergence").axes[0].lines


def test_steps_are_picked_or_averaged_by_their_length(runs, figure_of):
    assert corner_means(figure_of("out.nc", "--sel", "time=0001-02")) == [1, 2, 3]
    assert corner_means(figure_of("out.nc", "--isel", "time=-1", "--sel", "factors=f1")) == [2, 2]
    bars = figure_of("out.nc", "--time", "mean", "--kind", "waterfall", "--region", "0,90,0,45")
    assert_allclose([bar.get_width() for bar in bars.axes[0].patches], np.arange(1, 4) * 28 / 59)


def test_options_reach_the_figure(runs, figure_of):
    xr.Dataset({"land": (("lat", "lon"), bumpy()[0] > 1)}, COORDS).to_netcdf("mask.nc")
    options = "--isel time=1 --levels -1,0,4 --ncols 1 --figsize 4 --title T --label f0=Ice"
    options += " --projection equalearth --extent -30,60,0,70 --coastlines mask.nc:land"
    figure = figure_of("out.nc", *options.split())
    first = panels(figure)[0]
    assert (first.get_title(), figure.get_suptitle(), figure.get_figwidth()) == ("(a) Ice", "T", 4)
    assert drawn(first).norm.boundaries.tolist() == [-1, 0, 4]
    assert type(first.projection).__name__ == "EqualEarth" and "Present-day" not in words(figure)


def test_without_matplotlib_it_says_what_to_install_before_reading(here, monkeypatch):
    Path("broken.nc").write_text("not NetCDF")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    done = invoke("broken.nc", "-o", "a.pdf")
    assert done.exit_code == 1 and 'pip install "xshapley[plot]"' in done.output


def test_the_file_is_written(runs):
    assert invoke("out.nc", "--time", "mean", "--kind", "zonal", "-o", "new/a.pdf").exit_code == 0
    assert b"/FontFile2" in Path("new/a.pdf").read_bytes()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "--isel time=0, or pass --time mean"),
        ("--var pr", "The result has y"),
        ("--sel season=JJA", "no dimension 'season'"),
        ("--sel factors=co2", "only f0, f1, total"),
        ("--isel time=2", "from 0 to 1"),
        ("--extent 1,2", "write W,E,S,N"),
        ("--projection flat", "Robinson"),
        ("--region 0,90,0,45", "--region does not apply to --kind auto"),
        ("-o a.doc", "no name for a figure"),
    ],
)
def test_bad_input_is_explained(runs, options, message):
    done = invoke("out.nc", "-o", "a.png", *options.split())
    assert done.exit_code and message in done.output
    assert not list(Path().glob("a.*"))
