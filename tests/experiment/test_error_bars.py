"""Arithmetic on a result gives the right test of significance, a warning, or an error."""

import warnings

import numpy as np
import pytest
import xarray as xr
from support import experiment, nothing_computes, table


def estimate(seed=0, dtype="f8", **options):
    values = np.random.default_rng(seed).normal(size=(4, 3, 4, 30)).astype(dtype)
    runs = experiment(values, dims=["member", "lev", "cell"])
    runs["y"].attrs["units"] = "K"
    return runs.shapley.estimate("member", **options)


@pytest.fixture(scope="module", params=[("f4", True), ("f4", False), ("f8", True)])
def est(request):
    return estimate(0, request.param[0], paired=request.param[1])


@pytest.mark.parametrize("keep_attrs", [True, False])
@pytest.mark.parametrize(
    "change",
    [
        lambda est: est * 86400,
        lambda est: est * 2,
        lambda est: est / 4,
        lambda est: -est,
        lambda est: est + 1,
        lambda est: est + est,
        lambda est: est - est.roll(cell=1),
        lambda est: est**2,
        lambda est: est.mean("cell"),
        lambda est: est.sum("factors"),
        lambda est: est.rolling(cell=3).mean(),
        lambda est: est.drop_vars("y_dof"),
    ],
)
def test_arithmetic_on_the_whole_is_not_passed_in_silence(est, change, keep_attrs):
    with xr.set_options(keep_attrs=keep_attrs):
        changed = change(est)
    for call in (changed.shapley.significant, changed.shapley.confidence_interval):
        with (
            warnings.catch_warnings(action="error"),
            pytest.raises((ValueError, UserWarning), match="degrees of freedom"),
        ):
            call()


def test_a_value_changed_without_its_error(est):
    with pytest.raises(ValueError, match="y is in mK, but y_stderr is in K"):
        est.assign(y=(est["y"] * 1000).assign_attrs(units="mK")).shapley.significant()
    with pytest.warns(UserWarning, match="without the other"):
        est.assign(y=est["y"].copy(data=est["y"].values * 1000)).shapley.significant()


def test_what_changes_no_test_is_let_through(est, tmp_path):
    def converted(name):
        return (est[name] * 1000).assign_attrs(est[name].attrs | {"units": "mK"})

    est.to_netcdf(tmp_path / "est.nc")
    expected = est.shapley.significant(0.3, fdr=False)["y"]
    for same in (
        est.assign(y=converted("y"), y_stderr=converted("y_stderr")),
        est.assign(y=-est["y"]),
        xr.load_dataset(tmp_path / "est.nc"),
        xr.concat([est.isel(cell=slice(9)), est.isel(cell=slice(9, None))], "cell"),
        est.transpose("cell", ...),
        est.where(est["y"].notnull()),
        est.astype("f8"),
    ):
        with warnings.catch_warnings(action="error"):
            assert (same.shapley.significant(0.3, fdr=False)["y"] == expected).all()


def test_a_lazy_result_is_checked_as_it_is_computed():
    with nothing_computes():
        found = (estimate().chunk(cell=10) * 3).shapley.significant()
    with pytest.raises(ValueError, match="degrees of freedom"):
        found.compute()


def test_noise_in_an_incomplete_design_is_not_significant_in_silence():
    runs = experiment(np.random.default_rng(0).normal(size=(5, 50)), table(3)[[0, 1, 2, 4, 7]])
    with pytest.warns(UserWarning, match="missing runs alone.*internal variability"):
        runs.shapley.estimate().shapley.significant()
    with pytest.warns(UserWarning, match="are zero.*internal variability"):
        runs.shapley.estimate(method="one-at-a-time").shapley.significant()
