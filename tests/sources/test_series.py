"""Runs that are CSV files."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xshapley
from xshapley import MismatchError, open_runs

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
CLEAN = "year,tas,pr\n2000,1.5,-0.25\n2001,2.5,0.5\n2002,5,0.75\n"
MEMBERS = "YEAR, r1i1p1f3, r2i1p1f3, Ensemble-mean,\n2000.00, 1, 3, 2,\n2001.00, 2, 6, 4,\n"


@pytest.fixture
def opened(here):
    def open_text(text, encoding="utf-8", **keywords):
        (here / "run.csv").write_bytes(text.encode(encoding))
        return open_runs({"co2": "run.csv"}, control=0, **keywords).isel(run=slice(1, None))

    return open_text


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(",", ";").replace(".", ",").replace("-", "\u2212"),
        CLEAN.replace(",", "\t").replace("year", "Year (CE)"),
        "# year  tas  pr" + CLEAN[11:].replace(",", "  "),
        "Global means, by year\n\n" + CLEAN + ",,\n# the end\n",
        CLEAN.replace("year", ""),
        CLEAN.replace("pr\n", "pr\nyear,K,[mm]\n"),
        "| "
        + CLEAN.replace("pr\n", "pr\n---,:---,---\n").replace(",", " | ").replace("\n", " |\n| "),
        "```csv\n" + CLEAN.replace("5", "\uff15") + "```",
        CLEAN.replace("year", "time"),
        "year,tas,pr\n2002,5,0.75\n2000,1.5,-0.25\n2001,2.5,0.5\n",
        ",tas,year,pr,notes\n0,1.5,2000,-0.25,\n1,2.5,2001,0.5,rerun\n2,5,2002,0.75,\n",
    ],
)
def test_as_people_save_it(opened, text):
    runs = opened(text, "utf-16")
    assert runs["year"].values.tolist() == [2000, 2001, 2002]
    assert_array_equal(runs["tas"], [[1.5, 2.5, 5]])
    assert_array_equal(runs["pr"], [[-0.25, 0.5, 0.75]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("2.5", "2.5 K"), "'tas' of run.csv.*'2.5 K' in line 3"),
        (CLEAN.replace("2.5", "2,5"), "line 3 of run.csv.*decimal comma"),
        (CLEAN.replace("2001", "2000"), "line 2 and line 3 of run.csv.*same time"),
        (CLEAN.replace("2001", ""), "blank in line 3"),
        (CLEAN + "Mean,3,0.3\n", "'Mean' in line 5"),
        (CLEAN.replace("200", "2.00"), "no thousands mark"),
        (CLEAN.replace(",", " ").replace("2.5", ""), "line 3.*2 entries for 3 columns"),
        ("depth,tas\n5,1\n10,2\n", "no header with a column `year` or `date`"),
        ("year,tas\n", "no rows"),
        ("", "no header"),
        ("date,tas\n01/02/2000,1\n01/03/2000,2\n", "line 2.*day or the month"),
        ("date,tas\n2000-02-29,1\n2000-02-30,2\n", "line 3.*calendar="),
        ("date,tas\n36526,1\n36527,2\n", "'36526' in line 2, which is no date"),
    ],
)
def test_doubt_names_the_run_and_the_row(opened, text, message):
    with pytest.raises(MismatchError, match=f"- co2: .*{message}"):
        opened(text)


@pytest.mark.parametrize(
    "dates",
    [
        ("2000-01-15", "2000-02-15"),
        ("2000-01-15T00:00:00Z", "2000-02-15 00:00"),
        ("15.01.2000", "15.2.2000"),
        ("15/01/2000", "15/02/2000"),
        ("1/15/2000 12:00 AM", "2/15/2000"),
        ("15 Jan 2000", '"February 15, 2000"'),
        ("20000115", "20000215"),
    ],
)
def test_dates(opened, dates):
    runs = opened("Date,tas\n{},1\n{},2\n".format(*dates))
    assert_array_equal(runs["time"], np.array(["2000-01-15", "2000-02-15"], "M8[ns]"))


@pytest.mark.parametrize(
    ("text", "calendar", "mean"),
    [
        ("time,tas\n2001-01,0\n2001-02,59\n", None, 28),
        ("year,month,tas\n2001,Jan,0\n2001,2,59\n", None, 28),
        ("time,tas\n200101,0\n200102,59\n", "360_day", 29.5),
    ],
)
def test_months_count_by_their_length(opened, text, calendar, mean):
    assert_allclose(opened(text, time="mean", calendar=calendar)["tas"], [mean])


def test_a_thousands_mark_that_shifts_a_row_is_noticed(opened):
    with pytest.warns(UserWarning, match="line 3 of run.csv has 4 entries for 3 columns"):
        opened(CLEAN.replace("2.5,0.5", "1,002.5,"))


def test_members_in_columns_and_their_mean_is_none(opened):
    runs = opened(MEMBERS)
    assert runs["member"].values.tolist() == ["r1i1p1f3", "r2i1p1f3"]
    assert_array_equal(runs["value"], [[1, 2], [3, 6]])
    assert_array_equal(opened(MEMBERS, variables="Ensemble-mean")["Ensemble-mean"], [[2, 4]])
    with pytest.warns(UserWarning, match="members, but for 'spread'"):
        assert opened(MEMBERS.replace("Ensemble-mean", "spread")).sizes["run"] == 2


def test_members_of_several_variables_or_in_rows(opened):
    wide = opened("year,tas_ens1,pr_ens1,tas_ens2,pr_ens2,tas_ens3\n2000,1,2,3,4,\n")
    long = opened("year,member,tas,pr\n2000,ens1,1,2\n2000,ens2,3,4\n")
    assert wide.identical(long) and long["pr"].values.tolist() == [[2], [4]]
    assert list(opened("year,R10,R20\n2000,1,2\n")) == ["R10", "R20"]


def test_units_text_and_derived_variables(opened):
    text = "year,down (W m-2),up [W m-2],scenario\n2000,5,2,low\n"
    with pytest.warns(UserWarning, match="'scenario' of run.csv holds text"):
        assert opened(text)["up"].attrs["units"] == "W m-2"
    net = opened(text, variables="net", preprocess=lambda ds: ds.assign(net=ds.down - ds.up))
    assert net["net"].values.tolist() == [[3]]


def test_a_manifest_picks_members_but_no_file_serves_twice(here):
    (here / "a.csv").write_text(MEMBERS)
    rows = {"path": "a.csv", "member": ["r1i1p1f3", "r2i1p1f3"], "co2": [0, 1]}
    assert open_runs(pd.DataFrame(rows))["value"].values.tolist() == [[1, 2], [3, 6]]
    with pytest.raises(MismatchError, match=r"a\.csv is listed more than once"):
        open_runs({(): "a.csv", "co2": here / "a.csv"})


def test_files_are_joined_named_in_errors_and_never_overwritten(here):
    (here / "hist.csv").write_text(MEMBERS)
    (here / "ssp.csv").write_text(MEMBERS.replace("2000", "2002").replace("2001", "2003"))
    runs = open_runs({"co2": ["ssp.csv", "hist.csv"]}, control=0)
    assert runs["value"][2].values.tolist() == [3, 6, 3, 6]
    with pytest.raises(MismatchError, match=r"ssp\.csv"):
        open_runs({(): "hist.csv", "co2": "ssp.csv"})
    with pytest.raises((ValueError, OSError), match="is an input"):
        xshapley.write(runs.shapley.attribute(), "hist.csv")


def test_dataframes_and_series_as_runs():
    series = pd.Series([1.234, 2.0], index=[2000, 2001], name="tas")
    dated = series.set_axis(pd.to_datetime(["2000-07-01", "2001-07-01"]))
    for run in (series, series.rename_axis("year").reset_index(), dated.to_frame()):
        runs = open_runs({(): run * 1, "co2": run})
        assert runs["tas"].values.tolist() == [[1.234, 2]] * 2


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%Y"])
def test_a_spreadsheets_first_days_of_months(opened, spelling):
    months = pd.date_range("2000-11-01", periods=4, freq="MS")
    runs = opened("date,tas\n" + "".join(f"{month:{spelling}},1\n" for month in months))
    assert runs["time"].dt.month.values.tolist() == [11, 12, 1, 2]
