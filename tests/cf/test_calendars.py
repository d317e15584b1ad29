import cftime
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from xshapley.cf import calendars


@given(
    calendar=st.sampled_from(sorted(set(calendars.CALENDARS.values()))),
    units=st.sampled_from(
        ["days since 1-1-1", "hours since 1500-02-03 04:05:06", "days since 1850-01-01T12:00:00Z"]
    ),
    number=st.integers(0, 3 * 10**6),
)
def test_dates_agree_with_cftime(calendar, units, number):
    date = cftime.num2date(number, units, calendar)
    (day,) = calendars.to_days(np.array([number]), units, calendar)
    assert_allclose(calendars.to_days(np.array([date]), "", calendar), day, rtol=0, atol=1e-6)
    assert calendars.date_text(day, calendar).startswith(
        f"{date.year:04}-{date.month:02}-{date.day:02}"
    )
    assert_allclose(calendars.from_months(calendars.to_months(day, calendar), calendar), day)


def test_numpys_dates_are_the_standard_calendars():
    ours = calendars.to_days(np.array(["1999-12-31T18"], "M8[ns]"), "", "standard")
    assert_allclose(
        ours,
        calendars.to_days(np.array([0]), "s since 2000-1-1 0:0 +06:00", "standard"),
        rtol=1e-12,
    )


@pytest.mark.parametrize(
    ("value", "units"),
    [
        (1e36, "days since 2000-01-01"),
        (1, "years BP"),
        (1, "days since the start"),
        (-9e7, "years since 1950-1-1"),
    ],
)
def test_what_is_no_date(value, units):
    assert calendars.to_days(np.array([value]), units, "standard") is None
