"""Replicates that belong together across runs."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import experiment, table

from xshapley import DesignError

WEATHER = np.random.default_rng(0).normal(size=(4, 6, 20))
OFFSETS = np.random.default_rng(1).normal(0, 20, (6, 20))


def labelled(values, name="member"):
    runs = experiment(values.reshape(24, -1), table(2).repeat(6, 0), dims=["cell"])
    return runs.assign_coords({name: ("run", list("uvwxyz") * 4)})


def layouts(values):
    yield experiment(values, dims=["model", "cell"]), "model"
    yield experiment(values, dims=["time", "cell"]), "time"
    yield labelled(values), None
    yield labelled(values, "model"), "model"


def test_one_factor_is_the_paired_t_test():
    values = (WEATHER + OFFSETS)[:2]
    est = experiment(values, dims=["member", "cell"]).shapley.estimate(paired=True).squeeze()
    student = stats.ttest_rel(values[1], values[0])
    assert_allclose(est.shapley.confidence_interval()["y"].T, student.confidence_interval())


def test_matched_replicates_are_warned_of_unless_the_user_has_spoken():
    for runs, replicates in layouts(WEATHER + OFFSETS):
        with pytest.warns(UserWarning, match="matched.*paired=True"):
            runs.shapley.estimate(replicates, dividends=True)
        with warnings.catch_warnings(action="error"):
            narrow = runs.shapley.estimate(replicates, dividends=True, paired=True)
            wide = runs.shapley.estimate(replicates, dividends=True, paired=False)
        assert narrow["y_stderr"].mean() < wide["y_stderr"].mean() / 5


def test_independent_replicates_are_not():
    with warnings.catch_warnings(action="error"):
        for runs, replicates in layouts(WEATHER):
            runs.shapley.estimate(replicates)


def test_unmatched_members_are_refused_by_run_and_name():
    with pytest.raises(DesignError, match=r"f0 lacks v\. Select"):
        labelled(WEATHER).drop_isel(run=7).shapley.estimate(paired=True)
    padded = experiment(WEATHER.copy(), dims=["member", "cell"])
    padded["y"][2, 4] = np.nan
    with pytest.raises(DesignError, match="f1 lacks 4"):
        padded.shapley.estimate(paired=True)
    lazy = padded.assign(y=padded["y"].variable.chunk()).shapley.estimate(paired=True)
    with pytest.warns(UserWarning, match="lacks replicates in f1"):
        assert_allclose(lazy["y"], padded.drop_isel(member=4).shapley.estimate(paired=True)["y"])


def test_repeats_with_no_names_cannot_be_paired():
    with pytest.raises(DesignError, match="which runs belong together"):
        labelled(WEATHER).drop_vars("member").shapley.estimate(paired=True)
