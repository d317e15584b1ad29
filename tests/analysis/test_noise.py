import warnings

import numpy as np
import pytest
import xarray as xr
from noise import coverage, false_alarms, simulate, weather
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import LAT, LON, experiment, nothing_computes, table

import xshapley
from xshapley import DesignError


def test_one_factor_is_welchs_test():
    off, on = (
        np.random.default_rng(1).normal(size=(3, 50)),
        np.random.default_rng(2).normal(1, 3, (5, 50)),
    )
    est = experiment(np.vstack([off, on]), [[0]] * 3 + [[1]] * 5).shapley.estimate().squeeze()
    welch = stats.ttest_ind(on, off, equal_var=False)
    assert_allclose(est["y"] / est["y_stderr"], welch.statistic)
    assert_allclose(est["y_dof"], welch.df)
    assert_array_equal(est.shapley.significant(0.2, fdr=False)["y"], welch.pvalue <= 0.2)
    assert_array_equal(
        est.shapley.significant(0.4)["y"], stats.false_discovery_control(welch.pvalue) <= 0.4
    )
    assert_allclose(est.shapley.confidence_interval()["y"].T, welch.confidence_interval())


def test_members_as_a_dimension_as_repeats_and_as_padding():
    values = np.random.default_rng(3).normal(280, 1, (4, 3, 6))
    values[1, 2] = np.nan
    along = experiment(values, dims=["member", "cell"])
    repeats = experiment(values.reshape(12, 6), table(2).repeat(3, 0), dims=["cell"]).drop_isel(
        run=5
    )
    with nothing_computes():
        lazy = along.assign(y=along["y"].variable.chunk(2)).shapley.estimate("member")
    for est in (along.shapley.estimate("member"), lazy, repeats.shapley.estimate("member")):
        xr.testing.assert_allclose(est, repeats.shapley.estimate())
    variance = np.nanvar(values, 1, ddof=1) / np.array([[3], [2], [3], [3]])
    assert_allclose(lazy["y_stderr"][0] ** 2, variance.sum(0) / 4)
    assert_allclose(
        along.shapley.estimate("member", dividends=True)["y_stderr"][0] ** 2, variance[:2].sum(0)
    )


def test_pooling_and_its_absence_are_recorded():
    control = np.random.default_rng(4).normal(size=20)
    est = experiment(np.r_[control, 1, 2, 5], table(2)[[0] * 20 + [1, 2, 3]]).shapley.estimate()
    assert_allclose(est["y_stderr"] ** 2, control.var(ddof=1) * (3 + 1 / 20) / 4)
    assert_allclose(est["y_dof"], 19)
    assert "pooled" in est.attrs["shapley_variability"]
    bare = experiment([0, 1, 2, 5]).shapley.estimate()
    assert "leave out internal variability" in bare["y_stderr"].attrs["shapley_variability"]
    with pytest.warns(UserWarning, match="leave out internal variability"):
        bare.shapley.significant()


@pytest.mark.parametrize(("n", "members"), [(1, 3), (3, 3), (2, 10)])
def test_coverage_with_members(n, members):
    assert 0.93 <= coverage(*simulate(n, "member", members, cells=10000)) <= 0.97


@pytest.mark.parametrize("n", [1, 3])
def test_coverage_with_autocorrelated_years(n):
    with warnings.catch_warnings(action="error"):
        assert 0.90 <= coverage(*simulate(n, "time", 30, rho=0.5, cells=4000)) <= 0.97


def test_coverage_when_runs_are_missing_too():
    assert 0.90 <= coverage(*simulate(7, "member", 3, cells=500, budget=40)) <= 0.995


def test_pure_noise_is_rarely_significant():
    assert false_alarms("member", 3, fields=400) <= 0.07
    assert false_alarms("time", 30, fields=300, rho=0.5) <= 0.07


def test_a_shared_trend_is_not_noise():
    noise = np.random.default_rng(5).normal(size=(6, 30, 40))
    rows, trend = (
        [[0]] * 3 + [[1]] * 3,
        np.arange(30.0)[:, None] * np.repeat([1, 2], 3)[:, None, None],
    )
    with warnings.catch_warnings(action="error"):
        for replicates in ("member", "time"):
            flat, forced = (
                experiment(v, rows, dims=["time", "cell"]).shapley.estimate(replicates)
                for v in (noise, noise + trend)
            )
            assert_allclose(forced["y_stderr"], flat["y_stderr"])


@pytest.mark.parametrize("cells", [1, 200])
@pytest.mark.parametrize("drift", [0.3 * np.arange(30), -12 * np.exp(-np.arange(30) / 8)])
def test_drift_is_warned_of(cells, drift):
    values = np.random.default_rng(6).normal(size=(4, 30, cells))
    values[1] += drift[:, None]
    with pytest.warns(UserWarning, match="drifting in f0:"):
        experiment(values, dims=["time", "cell"]).shapley.estimate("time")


def test_a_run_that_is_shorter_than_the_others_is_named():
    values = np.random.default_rng(7).normal(size=(4, 10, 3))
    values[2, 7:] = np.nan
    with pytest.warns(UserWarning, match="lacks some years in f1,"):
        est = experiment(values, dims=["time", "cell"]).shapley.estimate("time")
    assert est["y"].isnull().all()


@pytest.mark.parametrize("cells", [1, 200])
def test_members_that_differ_beyond_their_years_are_warned_of(cells):
    rng = np.random.default_rng(7)
    steady = experiment(
        weather(rng, (6, 20, cells), rho=0.5), table(1).repeat(3, 0), dims=["time", "cell"]
    )
    slow = steady + rng.normal(0, 3, (6, 1, cells)) * xr.ones_like(steady["y"])
    with warnings.catch_warnings(action="error"):
        steady.shapley.estimate("time")
        slow.shapley.estimate(("member", "time"))
    with pytest.warns(UserWarning, match=r'too narrow. Pass replicates=\("member", "time"\)'):
        slow.shapley.estimate("time")


def test_months_are_warned_of():
    ds = experiment(np.random.default_rng(7).normal(size=(2, 36)), dims=["time"])
    with pytest.warns(UserWarning, match="seasonal cycle"):
        ds.assign_coords(
            time=xr.date_range("2000", periods=36, freq="MS", calendar="noleap")
        ).shapley.estimate("time")


def test_each_map_is_a_field_and_gaps_are_not_tests():
    values = np.random.default_rng(8).normal(size=(2, 5, 2, 6, 8))
    values[1, :, 0] += 2
    values[..., 0, :] = np.nan
    ds = experiment(values, dims=["member", "lev", "lat", "lon"])
    est = ds.assign_coords(
        lat=("lat", np.arange(6), LAT), lon=("lon", np.arange(8), LON)
    ).shapley.estimate("member")
    found = est.chunk(lat=2).shapley.significant()["y"].values[0]
    p = stats.ttest_ind(values[1, ..., 1:, :], values[0, ..., 1:, :], equal_var=False).pvalue
    assert_array_equal(
        found[:, 1:].reshape(2, -1), stats.false_discovery_control(p.reshape(2, -1), axis=1) <= 0.05
    )
    assert not found[:, 0].any()


def test_bad_requests():
    ds = experiment(np.ones((2, 2)), dims=["time"])
    with pytest.raises(DesignError, match="no such dimension"):
        ds.shapley.estimate("member")
    with pytest.raises(DesignError, match="3 years"):
        ds.shapley.estimate("time")
    with pytest.raises(ValueError, match="dims= names lat"):
        experiment(np.eye(2), dims=["member"]).shapley.estimate("member").shapley.significant(
            dims="lat"
        )
    with pytest.raises(ValueError, match="_stderr"):
        xshapley.significant(ds.shapley.attribute())
