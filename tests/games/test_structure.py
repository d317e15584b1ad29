import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import curved, experiment, mean_over_orders, names, table, values_of

import xshapley
from xshapley import DesignError
from xshapley.games.precedence import Precedence

VALUES = np.random.default_rng(0).normal(size=(32, 2))
LINKS = st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4)), min_size=1, max_size=6)


@given(st.lists(st.integers(0, 2), min_size=5, max_size=5))
def test_owen_values_are_the_mean_over_orders_that_keep_groups_together(group_of):
    groups = {f"g{k}": [f"f{i}" for i in range(5) if group_of[i] == k] for k in set(group_of)}

    def together(order):
        return np.count_nonzero(np.diff([group_of[i] for i in order])) == len(groups) - 1

    ds = experiment(VALUES)
    parts = [(table(5)[:, np.equal(group_of, k)]) for k in set(group_of)]
    needed = sum(part.any(1) & ~part.all(1) for part in parts) <= 1
    owen = ds.isel(run=needed).shapley.attribute(groups=groups)["y"]
    assert_allclose(owen, mean_over_orders(VALUES, together), atol=1e-12)
    merged = ds.shapley.merge(groups)
    assert merged.sizes["run"] == 2 ** len(groups)
    for name, members in groups.items():
        whole = merged["y"].shapley.attribute().sel(factors=name)
        assert_allclose(owen.sel(factors=members).sum("factors"), whole, atol=1e-12)


@given(LINKS, st.permutations(range(5)))
def test_requires_is_the_mean_over_admissible_orders(links, rank):
    links = [(rank[min(pair)], rank[max(pair)]) for pair in links if pair[0] != pair[1]]
    requires = {f"f{b}": [f"f{a}" for a, c in links if c == b] for _, b in links}
    admissible = np.array([all(row[a] or not row[b] for a, b in links) for row in table(5)])
    ds = experiment(np.where(admissible[:, None], VALUES, np.nan))
    truth = mean_over_orders(VALUES, lambda o: all(o.index(a) < o.index(b) for a, b in links))
    for runs in (ds, ds.isel(run=admissible)):
        assert_allclose(runs.shapley.attribute(requires=requires)["y"], truth, atol=1e-12)
    assert len(ds.isel(run=[0]).shapley.missing(requires=requires)) == admissible.sum() - 1
    assert xshapley.evaluate(len, names(5), requires=requires).sizes["run"] == admissible.sum()


def test_admissible_orders_are_drawn_uniformly():
    precedence = Precedence(tuple("abcde"), {"c": ["a", "b"], "d": ["b"]})
    rng = np.random.default_rng(0)
    orders, counts = np.unique(
        [precedence.draw(rng) for _ in range(2500)], axis=0, return_counts=True
    )
    assert len(orders) == 25
    assert ((counts - 100) ** 2 / 100).sum() < 52  # chi-squared on 24 degrees of freedom, p = 0.001


def test_the_sampler_keeps_to_requires():
    def model(on):
        assert "f1" in on or "f0" not in on
        return curved(on)

    truth = mean_over_orders(values_of(curved, 5), lambda o: o.index(1) < o.index(0))
    options = {"requires": {"f0": ["f1"]}, "method": "permutation", "seed": 0}
    est = xshapley.sample(model, names(5), permutations=400, **options)
    assert (abs(est["value"] - truth) < 4 * est["value_stderr"]).all()
    assert_allclose(xshapley.sample(model, names(5), budget=24, **options)["value"], truth)
    with pytest.raises(DesignError, match="permutation"):
        xshapley.sample(model, names(5), budget=20, requires={"f0": ["f1"]})


def test_long_chains_and_wide_stars_are_not_listed():
    chain = {f"f{i}": [f"f{i - 1}"] for i in range(1, 80)}
    runs = xshapley.evaluate(lambda on: len(on) ** 2, names(80), requires=chain)
    assert_allclose(runs.shapley.attribute(requires=chain)["value"], 2 * np.arange(80) + 1)
    star = {"f0": names(60)[1:]}
    est = xshapley.sample(len, names(60), method="permutation", permutations=2, requires=star)
    assert_allclose(est["value"], 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"requires": {"f0": ["f1"], "f1": ["f2"], "f2": "f0"}}, "cycle"),
        ({"requires": {"f0": ["f0"]}}, "cycle"),
        ({"requires": {"f0": ["ice"]}}, "'ice'"),
        ({"groups": {"a": ["f0", "f1"], "b": ["f1"]}}, "one group only"),
        ({"groups": {"a": ["sun"]}}, "'sun'"),
        ({"groups": {"a": ["f0", "f1"]}, "method": "banzhaf"}, "Shapley"),
    ],
)
def test_bad_structure(options, message):
    with pytest.raises(DesignError, match=message):
        experiment(VALUES).shapley.attribute(**options)
