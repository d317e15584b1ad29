import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import LAT, LON, experiment

from xshapley.analysis.area_means import area_mean
from xshapley.analysis.rounding import rounded
from xshapley.analysis.tables import table

REGIONS = {"globe": None, "north": (-180, 180, 0, 90)}


@pytest.fixture
def runs():
    """Three bands of latitude, whose areas are as 1 to 2 to 1."""
    values = np.random.default_rng(0).normal(size=(4, 8, 3, 2)) + np.arange(4)[:, None, None, None]
    runs = experiment(10 + values, dims=("year", "lat", "lon"))
    runs["y"].attrs["units"] = "mm/day"
    grid = {"lat": ("lat", [-60.0, 0, 60], LAT), "lon": ("lon", [0.0, 180], LON)}
    return runs.assign_coords(grid | {"year": np.arange(2001, 2009)})


def notes(frame):
    return " ".join(frame.attrs["notes"])


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.996, 0.096, "1.00 ± 0.10"),
        (-0.001, 0.04, "0.00 ± 0.04"),
        (5.0, 0.0, "5"),
        (2.28194, 1e-16, "2.282"),
        (np.nan, 1.0, "n/a"),
        (1.0, np.nan, "1 ± n/a"),
        (1.0, np.inf, "1 ± inf"),
        (3.2e-9, 4e-7, "0e-07 ± 4e-07"),
        (9.8e-7, 3e-7, "1.0e-06 ± 0.3e-06"),
        (6.02e15, 1.3e13, "6.020e+15 ± 0.013e+15"),
    ],
)
def test_rounding(value, error, text):
    assert rounded(value, error) == text


@given(st.floats(-1e3, 1e3), st.floats(1e-3, 1e2), st.integers(-20, 20))
def test_rounding_loses_much_less_than_the_error(value, error, power):
    value, error = value * 10.0**power, error * 10.0**power
    shown_value, shown_error = map(float, rounded(value, error).split(" ± "))
    assert abs(shown_value - value) <= 0.26 * error and abs(shown_error - error) <= 0.26 * error


def test_a_row_per_factor_and_a_column_per_region(runs):
    result = area_mean(runs, REGIONS).shapley.estimate("year", total=True)
    frame = table(result)
    assert list(frame.index) == ["f0", "f1", "total"]
    assert list(frame.columns) == ["y (mm/day), globe", "y (mm/day), north"]
    one = result.sel(factors="f1", region="north")
    assert frame.iloc[1, 1] == rounded(float(one["y"]), float(one["y_stderr"]))
    assert table(one).to_dict() == {"y (mm/day), north": {"f1": frame.iloc[1, 1]}}
    assert "one standard error" in notes(frame) and "each region, weighted" in notes(frame)

    tidy = table(result, tidy=True).set_index(["variable", "factor", "region"])
    row = tidy.loc["y", "f1", "north"]
    assert len(tidy) == 6 and (row["units"], row["coverage"]) == ("mm/day", 1)
    assert (row["value"], row["stderr"]) == (one["y"], one["y_stderr"]) and row["dof"] > 1


def test_a_lazy_result_that_was_rearranged(runs):
    result = area_mean(runs.chunk(), REGIONS).shapley.estimate("year")
    assert table(result.transpose("region", ...)).equals(table(result.compute()))


def test_maps_show_their_area_means_but_no_mean_of_errors(runs):
    result = runs.shapley.estimate("year")
    expected = result["y"].mean("lon").values @ [0.25, 0.5, 0.25]
    frame = table(result)
    assert list(frame.iloc[:, 0]) == [f"{value:.4g}" for value in expected]
    assert "weighted by area" in notes(frame) and "no errors" in notes(frame).lower()
    tidy = table(result, tidy=True)
    assert_allclose(tidy["value"], expected)
    assert "stderr" not in tidy and "weighted by area" in tidy["note"][0]


def test_errors_that_were_averaged_by_hand_are_not_shown(runs):
    averaged = runs.shapley.estimate("year").mean(["lat", "lon"], keep_attrs=True)
    with pytest.warns(UserWarning, match="shows no errors"):
        assert "±" not in table(averaged).to_string()


def test_no_mean_is_taken_of_percentages_or_intervals(runs):
    climate = runs.mean("year", keep_attrs=True)
    for result in (
        climate.shapley.attribute(relative=True),
        area_mean(runs).shapley.attribute(relative=True),
        runs.shapley.estimate("year").shapley.confidence_interval(),
    ):
        with pytest.raises(ValueError, match="Average the runs first"):
            table(result)
    assert list(table(area_mean(climate).shapley.attribute(relative=True))) == ["y (%)"]


def test_steps_are_weighted_by_their_lengths_and_keep_their_rows_when_tidy():
    runs = experiment([[0.0, 0, 0], [0, 90, 0]], dims=["time"])
    runs = runs.assign_coords(time=xr.date_range("2001-01", periods=3, freq="MS"))
    result = runs.shapley.attribute()
    assert table(result).iloc[0, 0] == "28" and "lengths of its steps" in notes(table(result))
    assert list(table(result, tidy=True)["value"]) == [0, 90, 0]


def test_unweighted_means_and_gaps_are_told(runs):
    plain = experiment([[0.0, 0], [1, 2]]).shapley.attribute()
    assert table(plain).iloc[0, 0] == "1.5" and "d0, unweighted" in notes(table(plain))
    gappy = runs.where((runs["lat"] < 50) | ~runs["active"].all("factors"))
    for result in (gappy.shapley.attribute(), area_mean(gappy).shapley.attribute()):
        assert "75.0% for y" in notes(table(result))
    lost_year = runs.where((runs["year"] > 2001) | ~runs["active"].all("factors"))
    assert "87.5% for y" in notes(table(area_mean(lost_year).shapley.attribute()))


def test_variables_and_coalitions(runs):
    result = runs.assign(z=runs["y"].variable * 2).chunk().shapley.dividends()
    assert list(table(result).index) == ["f0", "f1", "f0+f1"]
    assert len(table(result).columns) == 2 and table(result, "z").columns[0].startswith("z")
    assert list(table(result["z"], tidy=True))[:2] == ["variable", "coalition"]
    with pytest.raises(ValueError, match="no 'pr', only y, z"):
        table(result, "pr")
    with pytest.raises(ValueError, match="Pass the result"):
        table(runs)
