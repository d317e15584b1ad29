from itertools import combinations

import dask.array
import games
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import approx_fprime
from support import curved, experiment, mean_over_orders, names, nothing_computes, table, values_of
from threadpoolctl import threadpool_info, threadpool_limits

import xshapley
from xshapley import DesignError, MismatchError
from xshapley.games import fitting
from xshapley.games.covariance import Covariance, Targets, signs
from xshapley.games.threads import one_thread


def singles_and_all(n):
    return np.vstack([np.zeros(n, bool), np.eye(n, dtype=bool), np.ones(n, bool)])


@pytest.mark.parametrize("even", [None, 0.7])
def test_the_closed_forms_against_the_whole_cube(even):
    x, covariance = (
        signs(table(5)),
        Covariance(np.array([0.1, 0.5, 0.02, 1.0, 0.3]), 0.4, 0.2, even),
    )
    kernel = covariance.between(x, x)
    subsets = np.array(
        [np.isin(range(5), s) for k in range(1, 6) for s in combinations(range(5), k)]
    )
    cases = [(Targets.shapley(subsets[:5]), xshapley.attribute)]
    if even:
        cases += [
            (Targets.shapley(subsets[5:15]), xshapley.interactions),
            (Targets.dividends(subsets), xshapley.dividends),
        ]
    for targets, exact in cases:
        weights = exact(experiment(np.eye(32)))["y"].values
        assert_allclose(covariance.with_answers(targets, x), weights @ kernel, atol=1e-12)
        assert_allclose(covariance.of_answers(targets), np.diag(weights @ kernel @ weights.T))


@pytest.mark.parametrize("whole", [False, True])
def test_the_likelihoods_gradient(whole):
    rng = np.random.default_rng(0)
    likelihood = fitting._Posterior(
        signs(table(6)[1::2][:25]), rng.integers(2, size=(25, 1)) * 1.0, whole
    )
    theta = rng.normal(-1.5, 0.5, 8 + whole)
    assert_allclose(
        likelihood(theta, 1)[1], approx_fprime(theta, lambda t: likelihood(t, 1)[0]), atol=1e-4
    )


@pytest.mark.parametrize("kind", [*games.CALIBRATION, *games.HELD_OUT])
def test_the_benchmark_games_know_their_truth(kind):
    game = kind(6)
    assert_allclose(game.truth, mean_over_orders(game.play(table(6))), atol=1e-10)


@pytest.mark.parametrize(("budget", "target"), [(64, 0.70), (128, 0.11)])
def test_accuracy_and_coverage_on_fair(budget, target):
    game = games.fair()
    results = [xshapley.sample(game, game.factors, budget=budget, seed=seed) for seed in range(9)]
    errors = np.abs([est["value"].values - game.truth for est in results])
    assert np.median(errors.max((1, 2))) <= target
    assert np.mean(errors <= 1.96 * np.array([est["value_stderr"] for est in results])) >= 0.85


def test_singles_and_all_have_wide_error_bars():
    game = games.fair()
    est = game.runs(singles_and_all(14)).shapley.estimate()
    errors = abs(est["value"] - game.truth)
    assert (errors <= 1.96 * est["value_stderr"]).mean() >= 0.85
    assert est["value_stderr"].median() <= 3 * np.sqrt((errors**2).mean())


def test_with_every_run_it_is_exact():
    ds = experiment(np.random.default_rng(0).normal(size=(16, 3)))
    for options, exact in [
        ({}, xshapley.attribute),
        ({"interactions": True}, xshapley.interactions),
        ({"dividends": True}, xshapley.dividends),
    ]:
        est = ds.shapley.estimate(**options)
        xr.testing.assert_allclose(est["y"], exact(ds)["y"])
        assert set(est) == {"y", "y_stderr"} and (est["y_stderr"] == 0).all()


@pytest.mark.parametrize(
    ("options", "exact"),
    [
        ({}, xshapley.attribute),
        ({"interactions": True}, xshapley.interactions),
        ({"dividends": True, "max_order": 2}, lambda ds: xshapley.dividends(ds, 2)),
    ],
)
def test_a_factorial_with_two_crashed_runs(options, exact):
    ds = experiment(values_of(curved, 6))
    est = ds.drop_isel(run=[5, 40]).shapley.estimate(**options)
    error = abs(est["y"] - exact(ds)["y"])
    assert error.max() < 0.3 and (error <= 3 * est["y_stderr"] + 1e-6).all()
    assert est.attrs["shapley_runs"] == 62


@pytest.mark.parametrize("rows", [singles_and_all(9), ~singles_and_all(9), table(9)[::7]])
def test_additive_constant_masked_and_tiny_fields(rows):
    effects = np.arange(1.0, 10)
    additive, bent = rows @ effects, np.sqrt(rows @ effects)
    values = np.stack([280 + additive, 280 + 0 * additive, bent, bent], axis=1)
    values[3, 3] = np.nan
    ds = experiment(values, rows)
    est = ds.assign(pr=ds["y"] * 1e-12).shapley.estimate()
    assert_allclose(est["y"][:, 0], effects, atol=1e-7)
    assert est["y_stderr"][:, 0].max() < 1e-6
    assert (est["y"][:, 1] == 0).all() and (est["y_stderr"][:, 1] == 0).all()
    assert est["y"][:, 3].isnull().all() and est["y_stderr"][:, 3].isnull().all()
    assert float(est["y"][:, 2].sum()) == pytest.approx(np.sqrt(45))
    assert_allclose(est["pr"] * 1e12, est["y"], atol=1e-6)


@pytest.mark.parametrize("n", [2, 3, 70])
def test_only_the_two_ends(n):
    est = experiment([1.0, 4.0], singles_and_all(n)[[0, -1]]).shapley.estimate()
    assert_allclose(est["y"], 3 / n)
    assert (est["y_stderr"] > 1 / n).all()


def test_nothing_changes_at_all():
    est = xshapley.sample(lambda on: 280.0, names(8), budget=40)
    assert (est["value"] == 0).all() and (est["value_stderr"] == 0).all()


def test_it_reads_once_and_stays_lazy(monkeypatch):
    game, reads = games.saturating(8), []
    ds = game.runs(xshapley.plan(game.factors, 80).to_numpy()).isel(cell=np.arange(9000) % 3)
    counted = dask.array.from_array(ds["value"].values, (7, 3000)).map_blocks(
        lambda block: reads.append(1) or block, meta=np.empty((0, 0))
    )
    whole = ds.shapley.estimate()
    monkeypatch.setattr("xshapley.experiment.answering._LARGE", 0)
    monkeypatch.setattr("xshapley.experiment.answering._RESIDUAL_ROWS", 32)
    est = ds.assign(value=ds["value"].copy(data=counted)).shapley.estimate()
    assert len(reads) == counted.npartitions and est["value_stderr"].chunks
    assert_allclose(est["value"], whole["value"], atol=1e-9)
    assert_allclose(est["value_stderr"], whole["value_stderr"], rtol=0.35)
    with nothing_computes(), pytest.warns(UserWarning, match="missing runs alone"):
        est.shapley.significant()


def test_what_cannot_be_estimated():
    ds = experiment(values_of(curved, 4))
    with pytest.raises(DesignError, match=r"missing: f0\+f1\+f2\+f3"):
        ds.isel(run=slice(15)).shapley.estimate()
    with pytest.raises(MismatchError, match=r"only missing values.*f0\+f1\."):
        ds.where(ds.run != 3).drop_isel(run=5).shapley.estimate()
    with pytest.raises(DesignError, match=r"4096.*paired"):
        experiment(np.ones(8192)).drop_isel(run=5).shapley.estimate()


@pytest.mark.parametrize(("n", "budget"), [(1, 2), (3, 99), (5, 7), (5, 31), (14, 41), (70, 150)])
def test_plans(n, budget):
    plan = xshapley.plan(names(n), budget)
    assert plan.shape == (min(budget, 2**n), n) and (plan.dtypes == "bool").all()
    assert not plan.duplicated().any()
    assert_array_equal(plan[:2].sum(axis=1), [0, n])


@pytest.mark.parametrize("start", [12, 22])
def test_suggestions_are_new_and_help(start):
    game = games.saturating(10)
    rows = xshapley.plan(game.factors, start).to_numpy()
    errors = []
    for k in (21, 29):
        rows = np.vstack([rows, game.runs(rows).shapley.suggest(k)])
        errors.append(abs(game.runs(rows).shapley.estimate()["value"] - game.truth).max())
    assert len(np.unique(rows, axis=0)) == start + 50
    assert errors[1] < min(errors[0], 0.1)


def test_suggest_at_the_edges():
    ds = experiment(values_of(curved, 3))
    assert ds.shapley.suggest(3).empty
    assert_array_equal(ds.isel(run=slice(6)).shapley.suggest(5), [[1, 1, 1], [0, 1, 1]])


def test_the_users_thread_count_is_restored():
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before = counts()
        with one_thread():
            assert counts() <= {1}
        xshapley.sample(curved, names(6), budget=20)
        experiment(np.ones((16, 2**16))).chunk(d0=2**10).shapley.attribute().compute(num_workers=4)
        assert counts() == before <= {2}
