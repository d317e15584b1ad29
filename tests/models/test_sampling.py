from collections import Counter

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import curved, experiment, mean_over_orders, model_run, names, table, values_of

import xshapley
from xshapley import DesignError, sample

METHODS = ["permutation", "paired", "surrogate"]


class Counting:
    def __init__(self, model):
        self.model, self.calls = model, Counter()

    def __call__(self, on):
        assert isinstance(on, frozenset)
        self.calls[on] += 1
        return self.model(on)


def from_table(values):
    return lambda on: values[sum(1 << int(name[1:]) for name in on)]


@given(st.integers(0, 99), st.sampled_from(["permutation", "paired"]), st.sampled_from([2, 4, 10]))
def test_axioms_hold_for_any_number_of_paths(seed, method, paths):
    f, g = np.tile(np.random.default_rng(seed).normal(size=(2, 16)), 2)

    def phi(values):
        model = Counting(from_table(values))
        est = sample(model, names(5), method=method, permutations=paths, seed=seed)
        assert max(model.calls.values()) == 1
        assert len(model.calls) == est.attrs["shapley_runs"] <= min(32, 2 + paths * 4)
        return est["value"].values

    assert phi(f).sum() == pytest.approx(f[-1] - f[0], abs=1e-13)
    assert phi(f)[-1] == 0
    assert_allclose(phi(2 * f - g), 2 * phi(f) - phi(g), atol=1e-13)
    if method == "paired":
        assert_allclose(phi(f[::-1]), -phi(f), atol=1e-13)


@pytest.mark.parametrize(
    ("method", "draws", "variance"), [("permutation", 4000, 14 / 9), ("paired", 2000, 1 / 18)]
)
def test_the_variances_of_the_papers_appendix(method, draws, variance):
    model = from_table([0, 1, 2, 4, 3, 5, 6, 10])
    est = sample(model, names(3), method=method, permutations=4000, seed=0)
    assert float(est["value_stderr"][0]) ** 2 * draws == pytest.approx(variance, rel=0.06)
    assert abs(est["value"][0] - 7 / 3) < 3 * est["value_stderr"][0]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("budget", [16, 23, 41, 63])
def test_the_budget_is_never_passed(method, budget):
    model = Counting(curved)
    est = sample(model, names(6), method=method, budget=budget, seed=1)
    assert budget - 10 <= sum(model.calls.values()) == est.attrs["shapley_runs"] <= budget
    assert float(est["value"].sum()) == pytest.approx(curved(names(6)))
    assert (est.attrs["shapley_method"], est.attrs["shapley_seed"]) == (method, "1")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n", [1, 2, 4])
def test_a_full_budget_or_an_unreachable_tolerance_is_exact(method, n):
    for stop in ({"budget": 2**n}, {"budget": 10**9}, {"tolerance": 1e-12}):
        est = sample(curved, names(n), method=method, seed=0, **stop)
        assert_allclose(est["value"], mean_over_orders(values_of(curved, n)))
        assert (est["value_stderr"] == 0).all()


@pytest.mark.parametrize("method", METHODS)
def test_tolerance_with_a_null_factor_and_a_mask(method):
    def model(on):
        return np.array([curved(on - {"f0"}), np.nan])

    est = sample(model, names(14), method=method, tolerance={"value": 0.2}, seed=0)
    assert est["value_stderr"].max() <= 0.2 and est.attrs["shapley_runs"] < 3000
    assert est["value"][:, 1].isnull().all()
    with pytest.warns(UserWarning, match="short of the tolerance"):
        sample(model, names(14), method=method, tolerance=1e-9, budget=60, seed=0)


def test_tolerance_does_not_stop_on_lucky_paths():
    # On four paths in five, each of these factors seems to do nothing.
    def model(on):
        return float({"f0", "f1", "f2", "f3", "f4"} <= on)

    for seed in range(5):
        est = sample(model, names(16), method="permutation", tolerance=0.06, seed=seed)
        assert_allclose(est["value"][:5], 0.2, atol=0.2)
        assert est.attrs["shapley_permutations"] >= 30


def test_two_hundred_factors():
    est = sample(
        lambda on: len(on) + ({"f0", "f199"} <= on), names(200), method="paired", permutations=4
    )
    assert_allclose(est["value"], [1.5] + [1] * 198 + [1.5])


@pytest.mark.parametrize("method", METHODS)
def test_fields_keep_their_labels_and_type(method, tmp_path):
    def model(on):
        run = model_run("f0" in on, "f1" in on).assign(gw=("lat", np.ones(5)))
        return run.isel(lat=slice(None, None, -1 if "f2" in on else 1))

    est = sample(model, names(5), method=method, budget=20, seed=2**70)
    assert set(est) == {"tas", "tas_stderr", "gw"} and est["tas"].dtype == "float32"
    assert est["tas"].attrs["ancillary_variables"] == "tas_stderr"
    assert_allclose(est["tas"].sum("factors"), model_run(1, 1)["tas"] - 280, atol=1e-4)
    est.to_netcdf(tmp_path / "est.nc")
    history = xr.load_dataset(tmp_path / "est.nc").shapley.convergence()
    mean = est["tas"].weighted(np.cos(np.radians(est.lat))).mean(["time", "lat", "lon"])
    assert_allclose(history["tas"][-1], mean, atol=2e-3)
    assert history["runs"][-1] == est.attrs["shapley_runs"]


def test_running_estimates_are_the_shorter_samples():
    options = {"method": "paired", "seed": 3}
    history = sample(curved, names(7), permutations=20, **options).shapley.convergence()
    short = sample(curved, names(7), permutations=8, **options)
    step = history.swap_dims(step="permutations").sel(permutations=8)
    assert_allclose(step["value"], short["value"])
    assert_allclose(step["value_stderr"], short["value_stderr"])
    bounds = short.shapley.confidence_interval(0.95)["value"]
    # Student's t at 97.5% on three degrees of freedom.
    assert_allclose(
        bounds.sel(bound="upper") - short["value"], 3.182446 * short["value_stderr"], rtol=1e-6
    )


def test_a_model_may_reuse_its_array():
    buffer = np.zeros(2)

    def model(on):
        buffer[:] = len(on)
        return buffer

    assert_array_equal(xshapley.evaluate(model, names(3))["value"][:, 0], table(3).sum(1))


@pytest.mark.parametrize("method", METHODS)
def test_starting_from_runs(method):
    start = experiment(values_of(curved, 6)).isel(run=[0, 1, 2, 7, 63])
    model = Counting(curved)
    est = start.shapley.sample(model, method=method, budget=30, seed=0)
    assert not {frozenset(), frozenset(["f0"]), frozenset(names(6))} & set(model.calls)
    assert float(est["y"].sum()) == pytest.approx(curved(names(6)))
    assert est.attrs["shapley_runs"] <= 30
    assert "value" in xr.Dataset().shapley.sample(curved, names(3), method=method, budget=8)


def test_evaluate_takes_coalitions_and_plans():
    assert_array_equal(
        xshapley.evaluate(len, names(3), [(), ["f0", "f2"], "f1"])["value"], [0, 2, 1]
    )
    plan = xshapley.plan(names(6), 20)
    assert_array_equal(xshapley.evaluate(len, names(6), plan)["active"], plan)


def test_hoeffding():
    assert xshapley.permutations_needed(0.1, 0.95, 2, 14) == np.ceil(200 * np.log(560))
    with pytest.raises(ValueError, match="confidence"):
        xshapley.permutations_needed(0.1, 95, 2, 14)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, ValueError, "when to stop"),
        ({"budget": 7}, DesignError, "at least 22"),
        ({"budget": 7, "method": "paired"}, DesignError, "40 runs"),
        ({"budget": 5000}, DesignError, "4096.*paired"),
        ({"permutations": 3, "method": "paired"}, ValueError, "even"),
        ({"permutations": 4}, ValueError, "method="),
        ({"budget": 50, "method": "kernel"}, ValueError, "unknown"),
        ({"budget": 50, "statistic": "max"}, (TypeError, ValueError), "statistic"),
        ({"budget": 50, "statistic": abs, "method": "paired"}, ValueError, "surrogate"),
        ({"tolerance": 0}, ValueError, "above zero"),
        ({"budget": 50.5}, ValueError, "whole number"),
    ],
)
def test_bad_requests_cost_no_run(options, error, message):
    model = Counting(curved)
    with pytest.raises(error, match=message):
        sample(model, names(20), **options)
    assert not model.calls
