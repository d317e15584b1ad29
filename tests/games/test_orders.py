"""Steps, chains and ordered groups, against the mean over a list of all the orders."""

from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import experiment, mean_over_orders, names, table

import xshapley
from xshapley import DesignError

SEEDS = st.integers(0, 1000)


def with_levels(counts, seed):
    """Every combination of each factor's settings, the values, and the runs opened from those."""
    values = np.random.default_rng(seed).normal(size=counts)
    settings = list(product(*map(range, counts)))
    frame = pd.DataFrame(10 * np.array(settings), columns=names(len(counts)))
    frame["y"] = [values[setting] for setting in settings]
    levels = {f"f{i}": tuple(range(0, 10 * count, 10)) for i, count in enumerate(counts)}
    return values, xshapley.open_runs(frame, variables="y", levels=levels).compute()


def step_name(counts, factor, step):
    return f"f{factor}" if counts[factor] == 2 else f"f{factor}:{10 * step}-{10 * step + 10}"


@given(st.sampled_from([(3,), (4, 2), (3, 3), (2, 3, 2), (3, 2, 3), (5, 2)]), SEEDS)
def test_steps_are_the_mean_over_all_ways_up_the_grid_of_settings(counts, seed):
    """Faigle and Kern (1992), in terms of settings: no coalition is formed here."""
    values, runs = with_levels(counts, seed)
    moves = [factor for factor, count in enumerate(counts) for _ in range(count - 1)]
    ways = set(permutations(moves))
    expected = {}
    for way in ways:
        at = [0] * len(counts)
        for factor in way:
            name, before = step_name(counts, factor, at[factor]), values[tuple(at)]
            at[factor] += 1
            expected[name] = expected.get(name, 0) + (values[tuple(at)] - before) / len(ways)
    for result in (runs.shapley.attribute(), runs["y"].shapley.estimate()):
        assert_allclose(result["y"].sel(factors=list(expected)), list(expected.values()))
    assert runs.shapley.missing() == []


def test_dividends_of_steps_are_mixed_differences():
    values, runs = with_levels((3, 2), seed=0)
    dividends = runs.shapley.dividends()["y"]
    expected = {
        "f0:0-10": values[1, 0] - values[0, 0],
        "f1": values[0, 1] - values[0, 0],
        "f0:0-10+f0:10-20": values[2, 0] - values[1, 0],
        "f0:0-10+f1": np.diff(np.diff(values), axis=0)[0, 0],
        "f0:0-10+f0:10-20+f1": np.diff(np.diff(values), axis=0)[1, 0],
    }
    assert dividends.to_series().to_dict() == pytest.approx(expected)


def test_joined_steps_are_the_ends_of_their_range():
    values, runs = with_levels((3, 2), seed=1)
    joined = runs.shapley.merge({"f0": ["f0:0-10", "f0:10-20"]}).shapley.attribute()["y"]
    assert_allclose(joined, mean_over_orders(values[::2].ravel(order="F")))
    grouped = runs.shapley.attribute(groups={"f0": ["f0:0-10", "f0:10-20"]})["y"]
    assert_allclose([grouped[:2].sum(), grouped[2]], joined)


@pytest.mark.parametrize(
    "call",
    [
        lambda runs: runs.shapley.attribute("one-at-a-time"),
        lambda runs: runs.shapley.estimate(method="banzhaf"),
        lambda runs: runs.shapley.interactions(),
    ],
)
def test_steps_cannot_be_switched_each_by_itself(call):
    with pytest.raises(DesignError, match=r"steps \(f0:10-20\).*merge"):
        call(with_levels((3, 2), seed=0)[1])


def test_no_surrogate_stands_in_for_a_step():
    runs = with_levels((3, 3), seed=0)[1].drop_isel(run=4)
    with pytest.raises(DesignError, match=r"needs 9 runs, and 1 is missing: f0:0-10\+f1:0-10\."):
        runs.shapley.estimate()


@given(st.integers(1, 7).flatmap(lambda n: st.permutations(range(n))), SEEDS)
def test_a_chain_gives_the_differences_between_its_runs(order, seed):
    rng, n = np.random.default_rng(seed), len(order)
    active = np.argsort(order) < np.arange(n + 1)[:, None]
    values = rng.normal(size=(n + 1, 3))
    runs = experiment(values, active, dims=["member"]).isel(run=rng.permutation(n + 1))
    in_turn = [f"f{i}" for i in order]

    exact = runs.shapley.attribute("sequential")
    assert_allclose(exact["y"].sel(factors=in_turn), np.diff(values, axis=0))
    assert exact.attrs["shapley_order"] == str(in_turn).replace("'", '"')
    est = runs.shapley.estimate("member", method="sequential", paired=False).sel(factors=in_turn)
    variance = values.var(1, ddof=1) / 3
    assert_allclose(est["y"], np.diff(values.mean(1)))
    assert_allclose(est["y_stderr"] ** 2, variance[1:] + variance[:-1])


def test_requires_picks_one_chain_of_many():
    values = np.random.default_rng(0).normal(size=8)
    with pytest.raises(DesignError, match=r"more than one chain.*requires="):
        experiment(values).shapley.attribute("sequential")
    chain = experiment(values).shapley.attribute("sequential", requires={"f0": "f2", "f1": "f0"})
    assert_allclose(chain["y"], values[[5, 7, 4]] - values[[4, 5, 0]])


@given(
    st.lists(st.integers(0, 2), min_size=5, max_size=5),
    st.lists(st.permutations(range(5)).map(lambda p: sorted(p[:2])), min_size=1, max_size=3),
    SEEDS,
)
def test_groups_with_requires_are_the_mean_over_the_orders_that_keep_to_both(group_of, links, seed):
    groups = {f"g{k}": [f"f{i}" for i in range(5) if group_of[i] == k] for k in set(group_of)}
    requires = {f"f{b}": [f"f{a}" for a, c in links if c == b] for _, b in links}
    values = np.random.default_rng(seed).normal(size=32)

    def allowed(order):
        together = np.count_nonzero(np.diff([group_of[i] for i in order])) == len(groups) - 1
        return together and all(order.index(a) < order.index(b) for a, b in links)

    orders = np.array(list(filter(allowed, permutations(range(5)))))
    if not len(orders):
        with pytest.raises(DesignError, match="require each other"):
            experiment(values).shapley.attribute(groups=groups, requires=requires)
        return
    visited = np.union1d(0, np.cumsum(2**orders, axis=1))
    expected = mean_over_orders(values, allowed)
    for runs in (experiment(values), experiment(values[visited], table(5)[visited])):
        assert_allclose(runs.shapley.attribute(groups=groups, requires=requires)["y"], expected)
    with pytest.raises(DesignError, match=f"needs {len(visited)} runs, and 1 is missing"):
        runs.drop_isel(run=1).shapley.estimate(groups=groups, requires=requires)
