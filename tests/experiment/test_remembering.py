"""A control or a baseline, once named, counts in every later call."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xshapley
from xshapley import DesignError

RNG = np.random.default_rng(0)


def years(mean, count=20, cells=1, first=2000):
    values = RNG.normal(mean, 1, (count, cells))
    time = xr.date_range(str(first), periods=count, freq="YS", calendar="noleap")
    return xr.Dataset({"y": (("time", "cell"), values, {"units": "K"})}, {"time": time})


def members(mean, count, **options):
    return {f"r{i}": years(mean, **options) for i in range(count)}


def means(ensemble):
    return np.array([float(run["y"].mean()) for run in ensemble.values()])


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("control", [0, "mean"])
def test_an_exact_control_adds_no_error_and_forces_no_pooling(control, paired):
    forced = {("a",): members(1, 3), ("b",): members(2, 3), ("a", "b"): members(4, 3)}
    long_run = {(): years(0, 200, first=1000)} if control else {}
    runs = xshapley.open_runs(forced | long_run, control=control, time="mean")
    est = (runs["y"] * 1).shapley.estimate(method="one-at-a-time", paired=paired).squeeze()
    singles = np.array([means(forced["a",]), means(forced["b",])])
    assert_allclose(est["y"], singles.mean(1) - (means(long_run) if control else 0))
    assert_allclose(est["y_stderr"], stats.sem(singles, axis=1))
    assert_allclose(est["y_dof"], 2)


def test_the_members_of_a_long_control_say_nothing_of_a_short_runs_noise():
    control, repeated = members(0, 3, first=1000), members(1, 4)
    source = {(): control, ("a",): {"r0": years(1)}}
    alone = xshapley.open_runs(source, control="mean", time="mean").shapley.estimate()
    assert "leave out internal variability" in alone.attrs["shapley_variability"]

    runs = xshapley.open_runs(source | {("b",): repeated}, control="mean", time="mean")
    est = runs.shapley.estimate(method="one-at-a-time").sel(factors="a")
    variance = means(repeated).var(ddof=1) + stats.sem(means(control)) ** 2
    assert_allclose(est["y_stderr"] ** 2, variance)
    assert_allclose(est["y_dof"], 3)


@pytest.mark.parametrize("paired", [False, True])
def test_errors_from_years_include_that_of_the_baseline(paired):
    source = {on: years(280, 40, cells=2000) for on in [(), ("a",)]}
    runs = xshapley.open_runs(source, period=(2010, 2039), baseline=(2000, 2009))
    est = runs["y"].compute().shapley.estimate("time", paired=paired)
    assert_allclose(np.median(est["y_stderr"]), np.sqrt(2 / 30 + 2 / 10), rtol=0.1)
    assert est.shapley.significant(fdr=False)["y"].mean() < 0.07


@pytest.mark.parametrize("options", [{"control": 0}, {"baseline": (2000, 2004)}])
def test_anomalies_have_no_percentages(options):
    source = {
        on: years(280) for on in [(), ("a",), ("b",), ("a", "b")][options.get("control", 1) == 0 :]
    }
    runs = xshapley.open_runs(source, **options)
    held_on = runs.isel(run=runs["b"].values)
    for some, factors in [
        (runs, None),
        (runs["y"].mean("time"), None),
        (runs["y"].shapley.merge({"both": ["a", "b"]}), None),
        (held_on["y"], ["a"]),
    ]:
        with pytest.raises(DesignError, match="anomalies"):
            some.shapley.attribute(relative=True, factors=factors)


def test_with_a_factor_held_on_the_lowest_run_is_no_control():
    forced = {("a",): members(1, 3), ("b",): members(2, 3), ("a", "b"): members(4, 3)}
    runs = xshapley.open_runs(forced, control=0, time="mean")
    est = runs.isel(run=runs["b"].values).shapley.estimate(factors=["a"])
    welch = stats.ttest_ind(means(forced["a", "b"]), means(forced["b",]), equal_var=False)
    assert_allclose(est["y"] / est["y_stderr"], welch.statistic)
