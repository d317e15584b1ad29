"""`statistic=` on `estimate` and `suggest`, against the statistic of every coalition."""

import numpy as np
import pytest
import states
import xarray as xr
from games import of_sums
from numpy.testing import assert_allclose
from statistic import trial
from study import coverage_and_width, largest_error
from support import experiment, mean_over_orders, names, table, write_runs

import xshapley
from xshapley import DesignError, MismatchError

N = 6
EFFECTS = np.random.default_rng(0).uniform(-0.2, 1, (N, 20))


def linear(rows):
    return experiment(rows @ EFFECTS + 280, rows, dims=["day"])


def excess(runs):
    return (runs["y"] - 281.2).clip(min=0).sum("day").rename("excess")


def taken(runs):
    return runs.assign(excess=excess(runs)).drop_vars("y")


EVERY = linear(table(N))
TRUTH = mean_over_orders(excess(EVERY))


@pytest.fixture
def runs():
    return linear(xshapley.plan(names(N), 16).to_numpy())


def overshoot(runs):
    return (runs["warming"] - 2).clip(min=0).integrate("year").rename("overshoot")


@pytest.mark.parametrize(("count", "target"), [(16, 0.7), (30, 0.01)])
def test_the_papers_result_from_few_runs(count, target):
    runs = xshapley.datasets.fair(series=True).isel(run=slice(count))
    whole = xshapley.datasets.fair()["overshoot"]
    assert (runs["active"] == xshapley.plan(runs["factors"].values, count).to_numpy()).all()
    assert_allclose(overshoot(runs), whole[runs["active"].values @ 2 ** np.arange(14)], atol=1e-9)
    est = runs.shapley.estimate(statistic=overshoot)
    error = abs(est["overshoot"] - whole.shapley.attribute())
    assert error.max() <= target and (error <= 3 * est["overshoot_stderr"]).all()
    assert_allclose(est["overshoot"].sum(), whole.shapley.total())
    assert est["overshoot"].attrs["shapley_statistic"] == "of emulated runs"


def test_a_linear_state_gives_the_exact_answer(runs):
    before = runs.copy(deep=True)
    est = runs.shapley.estimate(statistic=excess, total=True)
    assert_allclose(est["excess"], [*TRUTH, TRUTH.sum()], atol=1e-8)
    assert est["excess_stderr"].max() < 1e-8
    xr.testing.assert_identical(runs, before)


@pytest.mark.parametrize(
    ("options", "exact"),
    [
        ({"interactions": True}, xshapley.interactions),
        ({"dividends": True, "max_order": 3}, lambda ds: xshapley.dividends(ds, 3)),
    ],
)
def test_synergies(runs, options, exact):
    est = runs.shapley.estimate(statistic=excess, **options)
    assert_allclose(est["excess"], exact(taken(EVERY))["excess"], atol=1e-7)


def test_in_percent(runs):
    est = runs.shapley.estimate(statistic=lambda runs: excess(runs) + 4, relative=True)
    assert_allclose(est["excess"], 100 * TRUTH / 4, atol=1e-6)


def test_methods_that_need_no_emulation(runs):
    assert_allclose(EVERY.shapley.estimate(statistic=excess)["excess"], TRUTH)
    singles = runs.shapley.estimate(method="one-at-a-time", statistic=excess)
    assert_allclose(singles["excess"], excess(linear(np.eye(N, dtype=bool))))


def test_a_masked_map_in_single_precision_from_dask(runs):
    def stored(runs):
        y = runs["y"].where(runs["day"] != 3).astype("f4").chunk(run=5)
        return y.assign_coords(
            {name: ("run", on) for name, on in zip(names(N), runs["active"].values.T, strict=True)}
        )

    def above(y):
        return (y - 281.2).clip(min=0)

    est = stored(runs).shapley.estimate(statistic=above)
    assert_allclose(est["y"], mean_over_orders(above(stored(EVERY))), atol=2e-4)
    assert est["y_stderr"][:, 3].isnull().all() and est["y_stderr"].count() == 19 * N


def test_each_statistic_takes_its_own_way(runs):
    """One is sharp in a smooth state. The other undoes a sharp state, and is additive."""
    runs["sharp"] = np.exp(3 * (runs["y"][:, 0] - 280))
    est = runs.shapley.estimate(statistic=lambda r: {"a": excess(r), "b": np.cbrt(r["sharp"])})
    assert_allclose(est["a"], TRUTH, atol=1e-6)
    assert est["a"].attrs["shapley_emulated_share"] == 1
    assert est["b"].attrs["shapley_emulated_share"] < 0.1


def test_variables_that_the_statistic_ignores_do_no_harm(runs):
    weather = np.random.default_rng(0).normal(size=runs["y"].shape)
    weather[4, 2] = np.nan
    est = runs.assign(rain=runs["y"].copy(data=weather)).shapley.estimate(statistic=excess)
    assert_allclose(est["excess"], TRUTH, atol=1e-8)


def test_bounds_stay_out_of_the_statistic_and_in_the_result(tmp_path):
    def with_bounds(run, co2, ice):
        run["time"].attrs["bounds"] = "time_bnds"
        return run.assign(time_bnds=(("time", "nv"), run["time"].values[:, None] + [-182, 183]))

    runs = xshapley.open_runs(write_runs(tmp_path, every=with_bounds))
    est = runs.shapley.estimate(statistic=lambda runs: runs > 281.5)
    assert_allclose(est["tas"], (runs["tas"] > 281.5).astype(float).shapley.attribute())
    assert (est["time_bnds"] == runs["time_bnds"]).all()
    assert "time_bnds" not in runs.shapley.estimate(statistic=lambda runs: runs.max("time"))


@pytest.mark.parametrize(
    ("statistic", "units"),
    [
        (lambda y: y.max("day", keep_attrs=True), "K"),
        (lambda y: y.copy(data=y > 281).mean("day", keep_attrs=True), None),
        (lambda y: y.copy(data=y**4), None),
        (lambda y: (y - 281).clip(min=0).assign_attrs(units="K"), "K"),
        (lambda y: (y**2).assign_attrs(units=f"{y.units}2"), "K2"),
    ],
)
def test_a_states_units_stay_only_where_they_hold(statistic, units):
    runs = EVERY.assign(y=EVERY["y"].assign_attrs(units="K"))
    est = runs.shapley.estimate(statistic=lambda runs: statistic(runs["y"]))
    assert est["y"].attrs.get("units") == units


def test_many_factors_take_a_sample_of_the_coalitions():

    n = 20
    steps = np.stack([1 + np.arange(n) % 4, np.zeros(n, int)], axis=1)
    truth = of_sums("", steps, lambda u, _: np.maximum(u - 30.0, 0)).truth[:, 0]
    rows = xshapley.plan(names(n), n + 2).to_numpy()
    runs = experiment(rows @ steps[:, 0], rows)
    est = runs.shapley.estimate(statistic=lambda runs: (runs - 30).clip(min=0))
    error = abs(est["y"] - truth)
    assert error.max() < 0.015 and (error <= 4 * est["y_stderr"]).all()
    assert_allclose(est["y"].sum(), 20)


@pytest.mark.parametrize("layout", ["dimension", "repeats"])
def test_members_add_their_noise(runs, layout):
    rng = np.random.default_rng(0)
    members = [runs + rng.normal(0, 0.02, runs["y"].shape) for _ in range(4)]
    if layout == "dimension":
        est = xr.concat(members, "member").shapley.estimate("member", statistic=excess)
    else:
        est = xr.concat(members, "run").shapley.estimate(statistic=excess)
    assert (abs(est["excess"] - TRUTH) < 3 * est["excess_stderr"]).all()
    assert est["excess_stderr"].min() > 0.005 and est["excess_stderr"].max() < 0.2
    assert est["excess_dof"].dims == ("factors",)


def test_complements_do_not_hide_the_emulators_error():
    trials = np.stack([trial(states.wind_power(seed), 40, seed) for seed in range(3)])
    coverage, width = coverage_and_width(trials[:, 0])
    assert coverage >= 0.8 and width < 4
    assert 3 * largest_error(trials[:, 0]) < largest_error(trials[:, 1])


def test_the_errors_hold_where_factors_multiply_the_state():
    trials = np.stack([trial(states.runoff_map(seed, 9), 54, seed)[0] for seed in range(3)])
    coverage, width = coverage_and_width(trials)
    assert coverage >= 0.9 and width <= 4


def test_weather_is_not_averaged_out_of_an_extreme():
    trials = np.stack([trial(states.hottest_day(seed, 7), 28, seed) for seed in range(5)])
    assert largest_error(trials[:, 0]) <= 1.2 * largest_error(trials[:, 1])
    assert coverage_and_width(trials[:, 0])[0] >= 0.85


@pytest.mark.parametrize(
    ("statistic", "error", "words"),
    [
        (lambda r: r - r.isel(run=0), DesignError, "mixes runs"),
        (lambda r: r > r.quantile(0.9), DesignError, "mixes runs"),
        (lambda r: r.cumsum("run"), DesignError, "mixes runs"),
        (lambda r: r.max(), DesignError, "an answer for each run"),
        (lambda r: r.where(r > 280.5).mean("day"), MismatchError, "NaN or infinite for "),
        (lambda r: r * np.nan, MismatchError, "NaN or infinite"),
        (lambda r: r["y"].values, TypeError, "a DataArray or a Dataset, not ndarray"),
        (lambda r: r.astype(str), TypeError, "must give numbers"),
        ("max", TypeError, "takes a function"),
    ],
)
def test_a_faulty_statistic(runs, statistic, error, words):
    with pytest.raises(error, match=words):
        runs.shapley.estimate(statistic=statistic)


def capped_between_the_runs(seed, dtype, noise=0.0):
    """Three factors warm and three cool, so no planned run reaches the cap. Others do."""
    rng = np.random.default_rng(seed)
    effects = rng.uniform(0.9, 1.1, N) * [1, 1, 1, -1, -1, -1]
    state = 280 + table(N) @ effects + noise * rng.standard_normal(2**N)
    rows = xshapley.plan(names(N), N + 2).to_numpy()
    runs = experiment(state[rows @ 2 ** np.arange(N)].astype(dtype), rows)
    est = runs.shapley.estimate(statistic=lambda r: r.clip(max=281.5))
    return est, mean_over_orders(experiment(state.clip(max=281.5), table(N))["y"])


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("seed", range(4))
def test_rounding_does_not_choose_the_way(seed, dtype):
    est, truth = capped_between_the_runs(seed, dtype)
    assert est["y"].attrs["shapley_statistic"] == "of emulated runs"
    assert_allclose(est["y"], truth, atol=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_the_error_bar_holds_what_the_two_ways_disagree_on(seed):
    est, truth = capped_between_the_runs(seed, "float64", noise=1e-4)
    assert (abs(est["y"] - truth) <= 2 * est["y_stderr"] + 1e-3).all()


def test_a_statistic_that_is_nan_only_between_the_runs():
    rows = xshapley.plan(names(N), N + 2).to_numpy()
    with pytest.raises(MismatchError, match="emulated run of f"):
        experiment(rows.sum(1), rows).shapley.estimate(statistic=lambda r: r.where(abs(r - 3) > 1))


def test_what_cannot_be_emulated_is_estimated_directly(runs):
    gappy = runs.copy(deep=True)
    gappy["y"][5, 2] = np.nan
    for some, words in [(runs.isel(run=slice(5)), "tell the factors apart"), (gappy, "missing in")]:
        with pytest.warns(UserWarning, match=words):
            est = some.shapley.estimate(statistic=excess)
        assert_allclose(est["excess"], taken(some).shapley.estimate()["excess"])
        assert est["excess"].attrs["shapley_statistic"] == "estimated directly"


def test_suggestions_serve_the_statistic(runs):
    assert runs.shapley.suggest(8, statistic=excess).equals(taken(runs).shapley.suggest(8))
