"""`sample(statistic=)`: the store keeps states, and any statistic can be taken of them."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support import mean_over_orders, names, table

import xshapley

N = 6
EFFECTS = np.random.default_rng(0).uniform(-0.2, 1, (N, 20))


class Model:
    def __init__(self):
        self.calls = 0

    def __call__(self, on):
        self.calls += 1
        return xr.DataArray(np.isin(names(N), list(on)) @ EFFECTS, dims="day", name="tas")


def hot_days(runs):
    return (runs["tas"] > 1.2).sum("day")


def peak(runs):
    return runs["tas"].max("day")


def truth(statistic):
    return mean_over_orders(statistic(xr.Dataset({"tas": (("run", "day"), table(N) @ EFFECTS)})))


@pytest.mark.parametrize("seed", [None, 1])
def test_a_second_statistic_costs_no_run(tmp_path, seed):
    model = Model()
    for statistic, its_seed in [(hot_days, 0), (peak, seed)]:
        options = {"seed": its_seed, "store": tmp_path, "statistic": statistic}
        est = xshapley.sample(model, names(N), budget=26, **options)
        assert_allclose(est["tas"], truth(statistic), atol=1e-8)
        assert model.calls == est.attrs["shapley_runs"] == 26
    assert_allclose(est.shapley.convergence()["tas"][-1], est["tas"], atol=1e-8)
    assert xshapley.open_runs(tmp_path)["tas"].sizes == {"run": 26, "day": 20}


def test_with_every_run_it_is_exact():
    est = xshapley.sample(Model(), names(N), budget=100, statistic=peak)
    assert_allclose(est["tas"], truth(peak))
    assert est.attrs["shapley_method"] == "shapley" and est.attrs["shapley_runs"] == 2**N


def test_a_tolerance_is_in_the_statistics_units():
    model = Model()
    est = xshapley.sample(model, names(N), tolerance=1e-3, seed=0, statistic=peak)
    assert_allclose(est["tas"], truth(peak), atol=1e-3)
    assert model.calls < 2**N * 2 / 3


def test_a_large_state_is_emulated_only_for_the_result(monkeypatch):
    monkeypatch.setattr("xshapley.games.completion._QUICK_EFFORT", 0)
    est = xshapley.sample(Model(), names(N), budget=26, seed=0, statistic=peak)
    assert est.shapley.convergence()["runs"].values.tolist() == [26]
    assert_allclose(est["tas"], truth(peak), atol=1e-8)


@pytest.mark.parametrize("statistic", [lambda r: r - r.mean("run"), lambda r: r.where(r > 0)])
def test_a_faulty_statistic_shows_after_two_runs_which_are_kept(statistic):
    model = Model()
    with pytest.raises(ValueError, match="the statistic") as caught:
        xshapley.sample(model, names(N), budget=26, statistic=statistic)
    assert model.calls == caught.value.runs.sizes["run"] == 2
