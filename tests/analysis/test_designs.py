"""Each design is recognised, and the call that is named for it works and suits it."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import experiment, table

import xshapley
from xshapley import DesignError


def runs_of(coalitions, members=1):
    active = np.array([[name in on for name in "abc"] for on in coalitions]).repeat(members, 0)
    noise = np.random.default_rng(0).normal(0, 0.01, len(active))
    return experiment((active @ [1.0, 2.0, 4.0]) ** 2 + noise, active, list("abc"))


DESIGNS = [
    (["", "a", "b", "c", "ab", "ac", "bc", "abc"], "a full factorial", "attribute()"),
    (["", "a", "b", "c", "abc"], "singles and all-on", 'attribute("one-at-a-time", residual=True)'),
    (["", "ab", "ac", "bc", "abc"], "all but one", 'attribute("leave-one-out", residual=True)'),
    (["", "b", "bc", "abc"], "a chain (b, c, a)", 'attribute("sequential")'),
    (["", "b", "abc"], "a chain with a gap", "merge({'a+c': ['a', 'c']})"),
    (["", "abc"], "all-off and all-on alone", "total()"),
    (["", "a", "b", "c"], "singles without all-on", 'attribute("one-at-a-time")'),
    (["ab", "ac", "bc", "abc"], "without all-off", 'attribute("leave-one-out")'),
    (["a", "ab", "abc"], "holds a fixed", "design(factors=['b', 'c'])"),
    (["", "a", "bc", "abc"], "an incomplete factorial", "estimate()"),
]


@pytest.mark.parametrize(("coalitions", "name", "call"), DESIGNS)
def test_the_design_is_named_with_calls_that_work(coalitions, name, call):
    runs = runs_of(coalitions, members=2)
    text = runs.shapley.design()
    assert name in text
    assert text.splitlines()[1].startswith(f"Call: .shapley.{call}")
    for named in re.findall(r"\.shapley\..*\)", text):
        eval(f"runs{named}")


@pytest.mark.parametrize(("coalitions", "name", "call"), DESIGNS[1:])
def test_a_refusal_names_that_call_first(coalitions, name, call):
    for refused in (xshapley.attribute, xshapley.dividends, xshapley.interactions):
        with pytest.raises(DesignError) as refusal:
            refused(runs_of(coalitions))
        _, advice = str(refusal.value).split("\n")
        assert name in advice
        assert advice.split(".shapley.", 1)[1].startswith(call)


def test_the_call_for_error_bars_names_the_replicates():
    chain = runs_of(["", "b", "bc", "abc"])
    for dim in ("member", "time"):
        text = chain.expand_dims({dim: 3}).shapley.design()
        assert text.endswith(f'.shapley.estimate("{dim}", method="sequential")')
    with pytest.raises(DesignError, match='time="yearly"'):
        chain.shapley.estimate("time", method="sequential")


def test_a_chain_is_not_sent_to_the_surrogate():
    with pytest.raises(DesignError) as refusal:
        runs_of(["", "b", "bc", "abc"]).shapley.attribute()
    assert "estimate" not in str(refusal.value)


def test_one_more_run_does_not_hide_an_exact_answer():
    runs = runs_of(["", "a", "b", "c", "ab", "abc"])
    assert 'attribute("one-at-a-time", residual=True)' in runs.shapley.design()
    with pytest.raises(DesignError, match=r'exact answer, call .*"one-at-a-time"'):
        runs.shapley.attribute()
    assert 'attribute("sequential")' in runs_of(["", "a", "c", "ab", "abc"]).shapley.design()


def test_runs_that_suit_no_call_say_so():
    assert "No call suits it" in runs_of(["", "ab", "c"]).shapley.design()
    with pytest.raises(DesignError, match="control=0"):
        runs_of(["a", "b", "c", "abc"]).shapley.estimate()


def test_a_gap_in_a_chain_is_named_with_the_runs_that_would_close_it():
    with pytest.raises(DesignError, match=r"(?s)between b and a\+b\+c.*run one of a\+b, b\+c"):
        runs_of(["", "b", "abc"]).shapley.attribute("sequential")


def test_singles_and_their_residual_make_the_total():
    runs = experiment([10.0, 11, 12, 14, 27], table(3)[[0, 1, 2, 4, 7]])
    result = runs.shapley.attribute("one-at-a-time", residual=True, total=True)["y"]
    assert result.to_series().to_dict() == {"f0": 1, "f1": 2, "f2": 4, "residual": 10, "total": 17}
    with pytest.raises(DesignError, match=r"missing: f0\+f1\+f2"):
        runs.isel(run=slice(4)).shapley.attribute("one-at-a-time", residual=True)


def test_a_small_single_is_as_certain_as_its_own_runs():
    rng = np.random.default_rng(0)
    values = np.array([0, 3, -1, 0.07, 1.6])[:, None] + rng.normal(0, 0.03, (5, 10))
    runs = experiment(values, table(3)[[0, 1, 2, 4, 7]], dims=["member"])
    est = runs.shapley.estimate("member", method="one-at-a-time", residual=True).sel(factors="f2")
    assert_allclose(est["y_stderr"] ** 2, values[[0, 3]].var(1, ddof=1).sum() / 10)
    assert est.shapley.significant()["y"]
