"""Periods, seasons, yearly means, baselines and units, against sums over cftime's dates."""

import cftime
import dask.array
import numpy as np
import pytest
import xarray as xr
from calendar_runs import ORIGIN, effect, month_edges, monthly, opened, stepped
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import xshapley
from xshapley import MismatchError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
YEARS = np.repeat(np.arange(10.0), 12)  # 0 in 2001, and 9 in 2010


@given(
    calendar=st.sampled_from(["standard", "noleap", "360_day", "julian", "all_leap"]),
    first=st.integers(1, 12),
    length=st.integers(2, 12),
    daily=st.booleans(),
    stamp=st.sampled_from([0, 0.5, 1]),
    bounds=st.booleans(),
)
def test_any_season_in_any_calendar(calendar, first, length, daily, stamp, bounds):
    edges = month_edges((2002, 1), 60, calendar)
    edges = np.arange(edges[0], edges[-1] + 1) if daily else edges
    values = np.random.default_rng(first).normal(size=len(edges) - 1)
    months = [(first + k - 1) % 12 + 1 for k in range(length)]
    dates = cftime.num2date(edges[:-1], ORIGIN, calendar)
    year = np.array([d.year + (months[-1] < first <= d.month) for d in dates])
    days = np.diff(edges) * np.isin([d.month for d in dates], months)
    options = {"season": "".join("JFMAMJJASOND"[m - 1] for m in months), "period": (2003, 2005)}
    control, forced = (
        stepped(v, edges, calendar, stamp, bounds or stamp == 1) for v in (0, values)
    )
    yearly = opened(control, forced, time="yearly", **options).shapley.total()["tas"][:, 0]
    assert yearly["time"].dt.year.values.tolist() == [2003, 2004, 2005]
    assert_allclose(
        yearly, [np.average(values, weights=days * (year == y)) for y in (2003, 2004, 2005)]
    )
    expected = np.average(values, weights=days * (year >= 2003) * (year <= 2005))
    assert_allclose(effect(control, forced, time="mean", **options), expected)


def test_a_season_with_a_month_absent_is_left_out():
    control, forced = monthly(0, count=36), monthly(YEARS[:36], count=36)
    winters = opened(control, forced, season="DJF", time="yearly").shapley.total()["tas"][:, 0]
    assert winters["time"].dt.year.values.tolist() == [2002, 2003]
    assert_allclose(winters, np.array([0, 1]) + 59 / 90)
    assert opened(control, forced, season="DJF").sizes["time"] == 6
    with pytest.raises(MismatchError, match="no whole DJF"):
        opened(monthly(0), monthly(1), season="DJF", time="mean")


def test_a_year_that_one_run_lacks_is_left_out_of_all():
    forced = monthly(2 * YEARS, count=120).drop_isel(time=30)
    with pytest.warns(UserWarning, match=r"co2: (there is a gap|it has 9 whole years)"):
        found = effect(monthly(YEARS, count=120), forced, time="yearly")
    assert_allclose(found, [0, 1, *range(3, 10)])


def test_several_seasons():
    values = np.tile(np.arange(12.0), 3)
    control, forced = (monthly(v, count=36, calendar="360_day") for v in (0, values))
    means = opened(control, forced, season=["JJA", "DJF", "Jul"], time="mean").shapley.total()
    assert_allclose(means["tas"].sel(season=["DJF", "JJA", "JUL"], lat=30), [4, 6, 6])
    yearly = opened(control, forced, season=["JJA", "DJF"], time="yearly")
    assert dict(yearly["tas"].sizes) == {"run": 2, "season": 2, "time": 2, "lat": 2}


def test_each_runs_last_years():
    control, forced = monthly(YEARS, count=120), monthly(np.r_[10 * YEARS, 99], (1801, 1), 121)
    assert_allclose(effect(control, forced, period=-3, time="yearly"), [63, 72, 81])
    assert_allclose(effect(control, forced, period=-3, time="mean"), 72)


@pytest.mark.parametrize(
    ("steps", "options", "message"),
    [
        (slice(12, None), {"period": (2001, 2005)}, "2001 to 2005.*lacks all or part of 2001"),
        (slice(119), {"period": (2001, 2010)}, "lacks all or part of 2010"),
        (np.arange(120) != 40, {"period": (2001, 2010)}, "lacks all or part of 2004"),
        (slice(24), {"period": -3}, "3 whole years"),
        (slice(24, None), {"baseline": (2001, 2002)}, "baseline, 2001 to 2002"),
    ],
)
def test_a_period_that_a_run_does_not_cover(steps, options, message):
    with pytest.raises(MismatchError, match=f"- co2: it does not cover.*{message}"):
        opened(
            monthly(0, count=120), monthly(1, count=120).isel(time=steps), time="mean", **options
        )


def test_steps_longer_than_the_season_are_refused():
    for edges in (365 * np.arange(4), month_edges((2001, 3), 24)[::3]):
        with pytest.raises(MismatchError, match="beyond the ends of the JFM"):
            opened(stepped(0, edges), stepped(1, edges), season="JFM", time="mean")


def test_no_step_outside_the_period_is_read():
    read = []

    def step(block, block_id):
        read.append(block_id[0])
        return block

    forced = monthly(YEARS, count=120)
    lazy = dask.array.from_array(forced["tas"].values, (1, 2)).map_blocks(
        step, meta=np.empty((0, 0))
    )
    forced["tas"].data = lazy
    options = {"period": (2003, 2004), "season": "JJA", "time": "yearly"}
    assert_allclose(effect(monthly(0, count=120), forced, **options), [2, 3])
    assert sorted(read) == [29, 30, 31, 41, 42, 43]


@pytest.mark.parametrize(
    ("time", "expected"), [("mean", 8), ("yearly", [7.5, 8.5]), (None, np.repeat([7.5, 8.5], 12))]
)
def test_each_run_loses_its_own_baseline(time, expected):
    control, forced = monthly(280, count=120), monthly(290 + YEARS, count=120)
    options = {"baseline": (2001, 2002), "period": (2009, 2010), "units": {"tas": "degC"}}
    assert_allclose(effect(control, forced, time=time, **options), expected)


@pytest.mark.parametrize("time", [None, "mean", "yearly"])
def test_the_mean_of_a_control_stands_for_every_step(time):
    control, forced = monthly(YEARS, (5001, 1), 120), monthly(10, count=36)
    found = effect(control, forced, control="mean", period=(2002, 2003), time=time)
    assert_allclose(found, 5.5)
    assert found.size == {None: 24, "mean": 1, "yearly": 2}[time]
    forced = monthly(YEARS[:36], count=36)
    options = {"period": (2003, 2003), "baseline": (2001, 2001), "control": "mean", "time": time}
    assert_allclose(effect(control, forced, **options), 2)


@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
def test_the_steps_in_common(calendar):
    forced = monthly(np.arange(24), (2001, 7), 24, calendar, stamp=1)
    assert_allclose(effect(monthly(0), forced, time="common"), np.arange(6))
    with pytest.raises(MismatchError, match="share no step"):
        opened(monthly(0), monthly(1, (2005, 1), calendar=calendar), time="common")


def test_years_that_are_mere_numbers():
    def run(values):
        return xr.Dataset({"tas": ("year", values)}, {"year": np.arange(1850, 1856)})

    assert_allclose(effect(run(np.zeros(6)), run(np.arange(6.0)), period=-2, time="mean"), 4.5)
    yearly = opened(run(np.zeros(6)), run(np.arange(6.0)), period=(1851, 1852), time="yearly")
    assert yearly["year"].values.tolist() == [1851, 1852]


def labelled(value, units, **attrs):
    return xr.Dataset({"tas": ("cell", [value], {"units": units, **attrs})})


@pytest.mark.parametrize(
    ("source", "target", "value", "change"),
    [
        ("kg m-2 s-1", "mm/day", 86400, 86400),
        ("m/s", "mm day-1", 8.64e7, 8.64e7),
        ("mm/day", "kg m-2 s-1", 1 / 86400, 1 / 86400),
        ("K", "degC", -272.15, 1),
        ("degC", "degF", 33.8, 1.8),
        ("1", "%", 100, 100),
    ],
)
def test_units(source, target, value, change):
    runs = opened(labelled(0.0, source), labelled(1.0, source), units={"tas": target})
    assert runs["tas"].attrs["units"] == target
    assert_allclose(runs["tas"][1], value)
    assert_allclose(runs.shapley.total()["tas"], change)


def test_anomalies_convert_with_no_offset():

    runs = xshapley.open_runs({"co2": labelled(2.0, "K")}, control=0, units={"tas": "degC"})
    assert_allclose(runs.shapley.total()["tas"], 2)


def test_a_run_in_other_units_is_converted_and_named():
    with pytest.warns(UserWarning, match="co2: 'tas' is converted from degC to K"):
        assert_allclose(effect(labelled(273.15, "K"), labelled(2.0, "degC")), 2)
    with pytest.raises(MismatchError, match=r"co2: .*'1e-3', not '1'.*units="):
        opened(labelled(35.0, "1"), labelled(35.0, "1e-3"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"units": {"tas": "K"}}, "do not convert to 'K'"),
        ({"units": {"tas": "mm/day"}}, "do not convert to 'mm/day'"),
        ({"units": {"pr": "mm/day"}}, "units= names pr"),
        ({"period": 30}, "-30 for the last"),
        ({"period": (2014, 1995)}, "first and a last year"),
        ({"season": "JAJ"}, "no consecutive months"),
        ({"season": "J"}, "no consecutive months"),
        ({"season": ["DJF", "JJA"]}, 'time="mean"'),
        ({"time": "annual"}, '"yearly"'),
    ],
)
def test_bad_options(options, message):
    carbon = labelled(1.0, "kg m-2 s-1", standard_name="net_primary_productivity_of_carbon")
    with pytest.raises(ValueError, match=message):
        opened(carbon, carbon, **options)
