"""A step is an interval, however a model or a tool writes it."""

import calendar
import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr
from calendar_runs import effect, month_edges, monthly, opened, stepped
from numpy.testing import assert_allclose

from xshapley import MismatchError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
needs_cdo = pytest.mark.skipif(shutil.which("cdo") is None, reason="CDO is not installed")
# A pulse of 365 in one month has that month's length for its mean over a year.
PULSE = 365.0 * np.eye(12)


def as_mpas(run):
    texts = [f"2001-{month:02}-01_00:00:00" for month in range(1, 13)] + ["2002-01-01_00:00:00"]
    run = run.drop_vars(["time", "time_bnds"]).rename(time="Time")
    run["xtime_startMonthly"] = "Time", np.array(texts[:-1], "S64")
    run["xtime_endMonthly"] = "Time", np.array(texts[1:], "S64")
    return run.assign_attrs(config_calendar_type="gregorian_noleap")


def as_gfdl(run):
    del run["time"].attrs["bounds"]
    for column, name in enumerate(["average_T1", "average_T2"]):
        run[name] = "time", run["time_bnds"].values[:, column], {"units": run["time"].units}
    return run.drop_vars("time_bnds").assign_coords(time=run["time"].copy(data=run.average_T2))


def as_absolute(run):
    edges = np.r_[20010101.0 + 100 * np.arange(12), 20020101]
    run["time_bnds"] = ("time", "bnds"), np.column_stack([edges[:-1], edges[1:]])
    attrs = run["time"].attrs | {"units": "day as %Y%m%d.%f"}
    return run.assign_coords(time=("time", edges[:-1] + 14.5, attrs))


def as_climatology(run):
    run["time_bnds"][:, 1] += 365 * 9
    run["time"].attrs["climatology"] = run["time"].attrs.pop("bounds")
    return run


def by_month(run):
    return run.drop_vars("time_bnds").rename(time="month").assign_coords(month=range(1, 13))


def from_day_zero(run):
    attrs = {"units": "days since 2000-01-00 00:00:00", "calendar": "noleap"}
    return run.drop_vars("time_bnds").assign_coords(time=("time", run.time.values + 1, attrs))


def in_months(run):
    attrs = {"units": "months since 2001-01-01", "calendar": "standard"}
    return run.drop_vars("time_bnds").assign_coords(time=("time", np.arange(12) + 0.5, attrs))


def shuffled(run):
    return run.isel(time=np.random.default_rng(0).permutation(12))


FORMS = [
    as_mpas,
    as_gfdl,
    as_absolute,
    as_climatology,
    by_month,
    lambda run: by_month(run).assign_coords(month=range(12)),
    lambda run: by_month(run).assign_coords(month=calendar.month_name[1:]),
    from_day_zero,
    in_months,
    shuffled,
    xr.decode_cf,
    lambda run: run.drop_vars("time_bnds"),
    lambda run: run.assign_coords(time=run["time"].copy(data=run["time_bnds"][:, 1])),
]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_monthly_steps_is_weighted_by_its_months(form):
    forced = form(monthly(PULSE[1] + 100 * PULSE[11]))
    assert_allclose(effect(monthly(0), forced, time="mean"), 28 + 3100)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_monthly_steps_knows_its_seasons(form):
    forced = form(monthly(np.arange(12.0)))
    expected = np.average([2, 3, 4], weights=[31, 30, 31])
    assert_allclose(effect(monthly(0), forced, time="mean", season="MAM"), expected)


@pytest.mark.parametrize("form", [as_mpas, as_absolute, lambda run: run.drop_vars("time_bnds")])
def test_a_file_for_each_month(form):
    run = form(monthly(PULSE[1]))
    dim = run["tas"].dims[0]
    files = [run.isel({dim: [month]}) for month in reversed(range(12))]
    assert_allclose(effect(monthly(0), files, time="mean"), 28)
    assert_allclose(effect(form(monthly(0)), files), PULSE[1])


def through_cdo(operator, folder, **runs):
    for name, run in runs.items():
        run["tas"] = run["tas"].expand_dims(lon=[0.0], axis=2)
        run.to_netcdf(folder / f"{name}.nc")
        command = ["cdo", "-s", *operator.split(), f"{name}.nc", f"{name}-cdo.nc"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return [folder / f"{name}-cdo.nc" for name in runs]


@needs_cdo
@pytest.mark.parametrize("bounds", [True, False])
@pytest.mark.parametrize("operator", ["-a copy", "ymonmean", "seasmean", "yearmonmean"])
def test_what_cdo_makes_of_months(operator, bounds, tmp_path):
    values = np.random.default_rng(0).normal(size=36)
    off, on = (monthly(v, count=36, bounds=bounds) for v in (0, values))
    files = through_cdo(operator, tmp_path, off=off, on=on)
    if operator == "seasmean":
        # CDO gives the months of a season equal weights.
        seasons = (np.arange(36) + 1) // 3
        values = (np.bincount(seasons, values) / np.bincount(seasons))[seasons]
    period = None if operator in ("ymonmean", "seasmean") else (2001, 2003)
    expected = np.average(values, weights=np.diff(month_edges((2001, 1), 36)))
    assert_allclose(effect(*files, time="mean", period=period), expected, rtol=1e-6)


@needs_cdo
@pytest.mark.parametrize(("per_day", "stamp"), [(1, 0), (1, 0.5), (4, 0)])
def test_what_cdo_makes_of_days_that_have_no_bounds(per_day, stamp, tmp_path):
    edges = np.arange(730 * per_day + 1) / per_day
    values = np.random.default_rng(0).normal(size=len(edges) - 1)
    off, on = (stepped(v, edges, stamp=stamp, bounds=False) for v in (0, values))
    files = through_cdo("monmean", tmp_path, off=off, on=on)
    yearly = effect(*files, time="yearly").ravel()
    assert_allclose(yearly, values.reshape(2, -1).mean(1), atol=1e-9)


def test_stamps_that_close_their_months_and_have_no_bounds():
    with pytest.warns(UserWarning, match=r"co2: .*end of its month"):
        forced = monthly(PULSE[1], stamp=1, bounds=False)
        assert_allclose(effect(monthly(0), forced, time="mean"), 28)


def test_uneven_stamps_with_no_bounds_are_said_to_be_unweighted():
    forced = stepped([1, 2, 6], [0, 10, 20, 95], stamp=1, bounds=False)
    control = stepped([0, 0, 0], [0, 10, 20, 95], stamp=1, bounds=False)
    with pytest.warns(UserWarning, match="unweighted"):
        assert_allclose(effect(control, forced, time="mean"), 3)


def test_what_may_be_undated_months_is_said_to_be_unweighted():
    run = xr.Dataset({"tas": ("time", np.arange(24.0))})
    with pytest.warns(UserWarning, match="no dates, so the mean over time is unweighted"):
        assert_allclose(effect(run * 0, run, time="mean"), 11.5)


def test_instants_are_not_means():
    instants = monthly(1)
    instants["time_bnds"][:] = instants["time"].values[:, None]
    with pytest.raises(MismatchError, match=r"co2: .*instants"):
        opened(monthly(0), instants)
    control, forced = monthly(0), monthly(1)
    control["tas"].attrs["cell_methods"] = "area: time: mean"
    forced["tas"].attrs["cell_methods"] = "area: mean time: point"
    with pytest.warns(UserWarning, match="co2: 'tas' is said to be each step's point, not each"):
        opened(control, forced)


def test_a_month_that_every_year_lacks_is_a_gap():
    run = monthly(0, count=48).drop_isel(time=[6, 18, 30, 42])
    with pytest.warns(UserWarning, match="gap in time"):
        opened(run, run, time="mean")


def test_bounds_outlive_preprocess():
    control, forced = (stepped(values, [0, 1, 3, 10]) for values in (0, [10, 0, 0]))
    assert_allclose(effect(control, forced, time="mean", preprocess=lambda run: run["tas"]), 1)


def test_bounds_that_resampling_left_behind_are_not_believed():
    def yearly(run):
        return run.resample(time="YS").mean(keep_attrs=True)

    control, forced = monthly(0, count=24), monthly(np.repeat([1, 3], 12), count=24)
    assert_allclose(effect(control, forced, time="mean", preprocess=yearly), 2)


@pytest.mark.parametrize("own_file", [False, True])
def test_a_first_record_of_no_length_has_no_weight(own_file):
    forced = stepped([np.nan, 1, 2, 6], [0, 0, 1, 2, 3], stamp=1)
    parts = [forced.isel(time=[0]), forced.isel(time=[1, 2, 3])] if own_file else forced
    assert_allclose(effect(stepped(0, [0, 1, 2, 3]), parts, time="mean"), 3)


def test_a_gap_is_named():
    forced = monthly(1).drop_isel(time=6)
    for parts in (forced, [forced.isel(time=[step]) for step in range(11)]):
        with pytest.warns(UserWarning, match=r"co2: .*gap in time, 2001-07-01 to 2001-08-01"):
            opened(monthly(0), parts, time="mean")
    with pytest.raises(MismatchError, match=r"co2: .*out of step from 2001-08"):
        opened(monthly(0), forced, time="position")


def test_a_series_of_summers_has_no_gap():
    summers = [step for step in range(48) if step % 12 in (5, 6, 7)]
    control, forced = (monthly(value, count=48).isel(time=summers) for value in (0, 1))
    assert_allclose(effect(control, forced, time="mean", period=(2002, 2003)), 1)


@pytest.mark.parametrize("time", ["mean", "position"])
def test_steps_repeated_after_a_restart_count_once(time):
    forced = monthly(PULSE[1]).isel(time=[0, 1, 2, *range(1, 12)])
    forced["tas"][1] = 1e6
    with pytest.warns(UserWarning, match="co2: it repeats the steps of 2001-02-15, 2001-03"):
        assert_allclose(effect(monthly(0), forced, time=time), 28 if time == "mean" else PULSE[1])


def test_a_mean_over_part_of_a_year_is_told():
    with pytest.warns(UserWarning, match=r"co2: .*seasons do not weigh alike"):
        opened(monthly(0, count=120), monthly(1, (1900, 1), 119), time="mean")
    assert_allclose(effect(monthly(0, count=120), monthly(1, (1900, 7), 24), time="mean"), 1)


def test_a_run_that_was_cut_short_is_told():
    with pytest.warns(UserWarning, match=r"co2: .*cut short"):
        opened(stepped(0, 365 * np.arange(11)), stepped(1, 365 * np.arange(9)), time="mean")


def test_stamps_may_differ_but_intervals_may_not():
    assert_allclose(effect(monthly(0, stamp=1), monthly(np.arange(12))), np.arange(12))
    with pytest.raises(MismatchError, match=r"co2: .*other intervals.*2001-02-01 to 2001-03-01"):
        opened(monthly(0, stamp=1), monthly(1, (2001, 2), stamp=0))


def test_steps_are_matched_by_date_in_any_order():
    assert_allclose(effect(monthly(0), shuffled(monthly(np.arange(12)))), np.arange(12))


def test_january_is_not_paired_with_july_nor_noon_with_midnight_in_silence():
    with pytest.raises(MismatchError, match=r"co2: .*2001-07.*paired with 2001-01"):
        opened(monthly(0), monthly(1, (2001, 7)), time="position")
    quarters = np.arange(9) / 4
    with pytest.warns(UserWarning, match=r"co2: .*another time of day"):
        opened(stepped(0, quarters), stepped(1, quarters + 0.5), time="position")


def test_pairing_other_years_is_recorded():
    result = opened(monthly(0), monthly(1, (2011, 1)), time="position").shapley.attribute()
    assert "2011-01-01 to 2012-01-01 (co2)" in result.attrs["shapley_input_period"]


def test_climatologies_pair_by_month_whichever_has_the_earliest_date():
    december_first = monthly(np.roll(np.arange(12), 1), (1900, 12)).roll(time=-1, roll_coords=True)
    assert_allclose(effect(monthly(0), december_first, time="position"), np.arange(12))


def forecast(value, hours, start="2020-01-01"):
    start, lead = np.datetime64(start, "ns"), np.timedelta64(hours, "h").astype("m8[ns]")
    coords = {
        "time": ((), start, {"standard_name": "forecast_reference_time"}),
        "step": ((), lead, {"standard_name": "forecast_period"}),
        "valid_time": ((), start + lead, {"standard_name": "time"}),
    }
    return xr.Dataset({"tas": ("cell", [value], {"units": "K"})}, coords)


def test_forecasts_run_along_their_valid_time():
    control = [forecast(0.0, hours) for hours in (6, 12, 18)]
    forced = [forecast(hours / 6, hours) for hours in (18, 6, 12)]
    assert_allclose(effect(control, forced).ravel(), [1, 2, 3])
    stacks = [
        xr.concat(run, "step", coords="different", compat="equals") for run in (control, forced)
    ]
    assert_allclose(effect(*stacks, time="mean"), 2)
    with pytest.raises(MismatchError, match=r"co2: .*other lead times"):
        opened(forecast(0.0, 6), forecast(1.0, 30, "2019-12-31"))


def test_a_mean_over_no_time_says_so():
    run = xr.Dataset({"tas": ("record", [1.0, 2.0])})
    with pytest.warns(UserWarning, match=r"no time axis was found.*\(record\)"):
        opened(run, run, time="mean")
    with pytest.raises(MismatchError, match="no time axis was found"):
        opened(run, run, period=-1)


def test_millennia_do_not_overflow():
    edges = month_edges((1, 1), 12 * 3000, "standard")[::1200]
    control, forced = (stepped(values, edges, "standard") for values in (0, np.arange(30)))
    assert_allclose(effect(control, forced, time="position"), np.arange(30))


def test_fields_of_one_run_over_other_periods_are_told():
    def run(value, months):
        return [monthly(value, count=24), monthly(value, count=months).rename(tas="pr")]

    with pytest.warns(UserWarning, match=r"co2: pr .*2002-01-01, but tas"):
        opened(run(0, 24), run(1, 12), time="mean")
