"""Several models, each an experiment of its own."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from support import mean_over_orders

import xshapley
from xshapley import DesignError

RNG = np.random.default_rng(0)
# Each model's (coalitions, members), about a mean of its own.
VALUES = {
    model: offset + np.array([[0], [3], [-1], [4]]) + RNG.normal(0, 0.3, (4, members))
    for model, offset, members in [("A", 280, 2), ("B", 290, 5), ("C", 285, 3)]
}
MEANS = np.stack([own.mean(1) for own in VALUES.values()], axis=1)


def opened(keep=lambda model, coalition, member: True, **options):
    rows = [
        {"model": model, "co2": code & 1, "ice": code >> 1, "member": f"r{member}", "y": value}
        for model, own in VALUES.items()
        for (code, member), value in np.ndenumerate(own)
        if keep(model, code, member)
    ]
    return xshapley.open_runs(pd.DataFrame(rows), variables="y", by="model", **options).compute()


def without(runs, model, co2, ice):
    absent = (runs["model"] == model) & (runs["co2"] == co2) & (runs["ice"] == ice)
    exists = runs["exists"].copy(data=(runs["exists"] & ~absent).values)
    return runs.where(exists).assign_coords(exists=exists)


@pytest.mark.parametrize(
    "options",
    [
        {"paired": False, "total": True},
        {"paired": True, "relative": True},
        {"method": "one-at-a-time", "residual": True},
        {"interactions": True},
        {"statistic": np.log},
    ],
)
def test_each_model_is_estimated_as_if_it_were_alone(options):
    runs = opened()
    together = runs.shapley.estimate(**options)
    for model, values in VALUES.items():
        on = {"ice": [False, True], "co2": [False, True]}
        alone = xr.DataArray(values.reshape(2, 2, -1), on, ["ice", "co2", "member"], "y")
        expected = alone.shapley.estimate("member", factors=["co2", "ice"], **options)
        xr.testing.assert_allclose(together.sel(model=model, drop=True), expected)
    xr.testing.assert_allclose(
        runs.sel(model="A").shapley.estimate(**options), together.sel(model="A")
    )


def test_the_exact_verbs_work_model_by_model():
    runs = opened()["y"]
    synergy = MEANS[3] - MEANS[2] - MEANS[1] + MEANS[0]
    assert_allclose(runs.shapley.attribute(), mean_over_orders(MEANS))
    assert_allclose(runs.shapley.total(), MEANS[3] - MEANS[0])
    assert_allclose(runs.shapley.dividends().sel(coalition="co2+ice"), synergy)
    assert_allclose(runs.shapley.interactions()[0], synergy)
    merged = runs.shapley.merge({"both": ["co2", "ice"]})
    assert_allclose(merged.shapley.attribute()[0], MEANS[3] - MEANS[0])


def test_as_replicates_models_count_once_each_and_their_offsets_cancel():
    est = opened().shapley.estimate("model", paired=True, interactions=True).squeeze()
    synergy = MEANS[3] - MEANS[2] - MEANS[1] + MEANS[0]
    assert_allclose(
        [est["y"], est["y_stderr"], est["y_dof"]], [synergy.mean(), stats.sem(synergy), 2]
    )
    with pytest.warns(UserWarning, match="paired=True"):
        opened().shapley.estimate("model")


def test_models_with_a_control_of_zeros():
    runs = opened(lambda model, code, member: code > 0, control=0)
    within = mean_over_orders(MEANS * [[0], [1], [1], [1]])
    est = runs.shapley.estimate("model", paired=True)
    assert_allclose([est["y"], est["y_stderr"]], [within.mean(1), stats.sem(within, axis=1)])


def test_a_model_that_lacks_a_needed_run_is_left_out_by_name():
    runs = without(opened(), "B", co2=False, ice=True)
    with pytest.warns(UserWarning, match=r"left out B: .*missing: ice\."):
        assert runs.shapley.attribute()["model"].values.tolist() == ["A", "C"]
    with pytest.warns(UserWarning, match="left out B"):
        est = runs.shapley.estimate("model", paired=True)
    assert_allclose(est["y"], mean_over_orders(MEANS[:, ::2]).mean(1))
    with warnings.catch_warnings(action="error"):
        assert runs.shapley.total().sizes["model"] == 3
    assert runs.shapley.missing() == [("ice",)]
    assert "For B:\n  Design: a chain (co2, ice)" in runs.shapley.design()


def test_if_all_models_lack_it_the_refusal_stands():
    with pytest.raises(DesignError, match=r"in A, B, C, .*missing: ice\."):
        opened(lambda model, code, member: code != 2).shapley.attribute()


@pytest.mark.parametrize("paired", [None, True])
@pytest.mark.parametrize("replicates", [None, "member"])
def test_a_model_with_one_member_does_not_look_the_most_certain(replicates, paired):
    runs = opened(lambda model, code, member: model != "B" or member == 0)
    with pytest.warns(UserWarning, match="no replicates in B"):
        est = runs.shapley.estimate(replicates, paired=paired)
    assert est["y"].notnull().all()
    assert est["y_stderr"].isnull().any("factors").values.tolist() == [False, True, False]
    assert not est.shapley.significant()["y"].sel(model="B").any()


def test_a_refusal_names_the_model():
    runs = opened(lambda *run: run != ("C", 1, 2))
    with pytest.raises(DesignError, match=r"in C, paired=True .* co2 lacks r2"):
        runs.shapley.estimate(paired=True)


def test_chains_in_different_orders_are_warned_of():
    runs = without(opened().sel(model=["A", "B"]), "A", co2=True, ice=False)
    runs = without(runs, "B", co2=False, ice=True)
    with pytest.warns(UserWarning, match="not all in one order"):
        runs.shapley.attribute("sequential")


def test_a_mean_over_models_with_unlike_members_is_warned_of():
    with pytest.warns(UserWarning, match="reduced over 'model'"):
        opened()["y"].mean("model").shapley.attribute()
    with warnings.catch_warnings(action="error"):
        opened(lambda model, code, member: member < 2).mean("model").shapley.attribute()
        opened().sel(model="B", drop=True).shapley.attribute()
