import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import experiment, table

import xshapley
from xshapley import DesignError


def rain(values, active=None, dims=None, **attrs):
    runs = experiment(np.asarray(values, float), active, dims=dims)
    runs["y"].attrs = {"units": "mm/day"} | attrs
    return runs


def test_percent_is_a_ratio_of_means():
    runs = rain([1, 9, 2, 9], table(1).repeat(2, 0))  # The members' own percentages: 100 and 0.
    result = runs.shapley.attribute(relative=True, total=True)["y"]
    assert_allclose(result, [10, 10])
    assert result.attrs["units"] == "%"


def test_the_error_includes_that_of_all_off():
    """A doubling is known only as well as what was doubled."""
    est = rain([[9, 10, 11], [20, 20, 20]], dims=["member"]).shapley.estimate(
        "member", relative=True
    )
    assert_allclose(est["y"], 100)
    assert_allclose(est["y_stderr"], 100 * 20 / 10**2 / np.sqrt(3))
    assert est["y_stderr"].attrs["units"] == "%"


@pytest.mark.parametrize("paired", [False, True])
def test_missing_where_all_off_cannot_be_told_from_zero(paired):
    off = np.array([[0, 0, 0], [-1, 1, 2], [5, 6, 7], [-5, -6, -7]]).T
    runs = rain([off, off + np.c_[1:4]], dims=["member", "cell"])
    est = runs.shapley.estimate("member", relative=True, paired=paired).squeeze()
    assert_allclose(est["y"], [np.nan, np.nan, 100 / 3, -100 / 3])
    assert est["y_stderr"].isnull().values.tolist() == [True, True, False, False]
    exact = runs.mean("member").shapley.attribute(relative=True).squeeze()
    assert_allclose(exact["y"], [np.nan, 300, 100 / 3, -100 / 3])


def test_all_off_is_needed_even_by_a_method_that_does_without():
    runs = rain([2, 3, 7], table(2)[1:])
    assert_allclose(runs.shapley.attribute("leave-one-out")["y"], [4, 5])
    with pytest.raises(DesignError, match="missing: all-off"):
        runs.shapley.attribute("leave-one-out", relative=True)


@pytest.mark.parametrize("verb", [xshapley.attribute, xshapley.estimate])
@pytest.mark.parametrize(
    "attrs",
    [
        {"units": "degC"},
        {"units": "°F"},
        {"units": "K", "standard_name": "air_temperature_anomaly"},
    ],
)
def test_an_arbitrary_zero_is_refused(verb, attrs):
    with pytest.raises(DesignError, match=r"percentage of y .* has its zero"):
        verb(rain([10, 11], **attrs), relative=True)


@pytest.mark.parametrize(
    "attrs",
    [
        {"units": "K"},
        {"units": "degC/day"},
        {"units": "degC", "units_metadata": "temperature: difference"},
    ],
)
def test_a_true_zero_is_not(attrs):
    assert_allclose(rain([10, 11], **attrs).shapley.attribute(relative=True)["y"], 10)
