"""The keywords of `estimate` in combination, against textbook formulas in plain NumPy."""

import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from noise import CASES
from numpy.testing import assert_allclose
from scipy import stats
from support import experiment, mean_over_orders, nothing_computes, table

import xshapley
from xshapley import DesignError

EACH = np.eye(8)  # A linear method, applied to this, gives its weights.
TOTAL = EACH[7] - EACH[0]
SIGNS = np.where(table(3).T, 1, -1)


def f0_before_f1(order):
    return order.index(0) < order.index(1)


def f0_beside_f2(order):
    return abs(order.index(0) - order.index(2)) == 1


GROUPS, REQUIRES = {"groups": {"g": ["f0", "f2"]}}, {"requires": {"f1": ["f0"]}}
METHODS = {
    "shapley": ({}, mean_over_orders(EACH)),
    "banzhaf": ({"method": "banzhaf"}, SIGNS / 4),
    "singles": ({"method": "one-at-a-time"}, EACH[[1, 2, 4]] - EACH[0]),
    "all but one": ({"method": "leave-one-out"}, EACH[7] - EACH[[6, 5, 3]]),
    "chain": (
        {"method": "sequential", "requires": {"f0": ["f1"], "f2": ["f0"]}},
        EACH[[3, 2, 7]] - EACH[[2, 0, 3]],
    ),
    "groups": (GROUPS, mean_over_orders(EACH, f0_beside_f2)),
    "requires": (REQUIRES, mean_over_orders(EACH, f0_before_f1)),
    "both": (
        GROUPS | REQUIRES,
        mean_over_orders(EACH, lambda order: f0_beside_f2(order) and f0_before_f1(order)),
    ),
}
SYNERGIES = {
    "interactions": ({"interactions": True}, SIGNS[[0, 0, 1]] * SIGNS[[1, 2, 2]] / 2),
    "dividends": ({"dividends": True, "max_order": 1}, EACH[[1, 2, 4]] - EACH[0]),
}


@st.composite
def questions(draw):
    """Keywords, and the weights that they stand for."""
    name = draw(st.sampled_from([*METHODS, *SYNERGIES]))
    if name in SYNERGIES:
        return SYNERGIES[name]
    options, weights = METHODS[name]
    residual, total = draw(st.booleans()), draw(st.booleans())
    rows = [weights, *[(TOTAL - weights.sum(0)).round(12)] * residual, *[TOTAL] * total]
    return options | {"residual": residual, "total": total}, np.vstack(rows)


def ensemble(seed, members=4):
    """(coalitions, members, cells), far from zero, and each coalition as noisy as it likes."""
    rng = np.random.default_rng(seed)
    return rng.normal(50, 5, (8, 1, 2)) + rng.normal(
        0, rng.uniform(0.1, 1, (8, 1, 1)), (8, members, 2)
    )


def as_repeats(values):
    """A run per member, in no order, leaving out the members that are NaN."""
    members = values.shape[1]
    runs = experiment(values.reshape(-1, 2), table(3).repeat(members, 0), dims=["cell"])
    runs = runs.assign_coords(member=("run", np.tile([f"r{i}" for i in range(members)], 8)))
    return runs.isel(run=np.random.default_rng(0).permutation(8 * members)).dropna("run")


def as_dimension(values):
    return experiment(values, dims=["member", "cell"])


def lazily(values):
    runs = as_dimension(values)
    return runs.assign(y=runs["y"].variable.chunk({"run": 3, "cell": 1}))


LAYOUTS = st.sampled_from([as_repeats, as_dimension, lazily])


def assert_estimate(est, value, stderr, dof):
    est = est.compute()
    assert_allclose(est["y"], value, atol=1e-10)
    assert_allclose(est["y_stderr"], stderr, atol=1e-10)
    assert_allclose(est["y_dof"].values[stderr > 1e-10], (dof + 0 * stderr)[stderr > 1e-10])


@settings(max_examples=40)
@given(questions(), LAYOUTS, st.booleans(), st.lists(st.integers(2, 4), min_size=8, max_size=8))
def test_independent_members_add_in_quadrature(question, layout, relative, counts):
    options, weights = question
    values = ensemble(sum(counts))
    values[np.arange(4) >= np.array(counts)[:, None]] = np.nan
    counts = np.array(counts)[:, None]
    mean, variance = np.nanmean(values, 1), np.nanvar(values, 1, ddof=1) / counts
    value, slopes = weights @ mean, weights[:, :, None] + np.zeros(2)
    if relative:
        slopes = 100 * (slopes - EACH[0, :, None] * (value / mean[0])[:, None]) / mean[0]
        value = 100 * value / mean[0]
    terms = slopes**2 * variance
    with np.errstate(invalid="ignore"):
        dof = terms.sum(1) ** 2 / (terms**2 / (counts - 1)).sum(1)

    with nothing_computes():
        est = layout(values).shapley.estimate("member", relative=relative, paired=False, **options)
    assert_estimate(est, value, np.sqrt(terms.sum(1)), dof)
    if "factors" in est.dims:
        exact = as_repeats(values).shapley.attribute(relative=relative, **options)
        assert_allclose(exact["y"], value, atol=1e-10)


@settings(max_examples=40)
@given(questions(), LAYOUTS, st.booleans(), st.integers(3, 6))
def test_paired_members_are_attributed_each_by_itself(question, layout, relative, members):
    options, weights = question
    values = ensemble(members, members) + np.linspace(0, 9, members)[:, None]
    within = np.tensordot(weights, values, 1)
    value = within.mean(1)
    if relative:  # Cochran's ratio estimator.
        ratio = value / values[0].mean(0)
        value, within = 100 * ratio, 100 * (within - ratio[:, None] * values[0]) / values[0].mean(0)
    with nothing_computes():
        est = layout(values).shapley.estimate("member", paired=True, relative=relative, **options)
    assert_estimate(est, value, stats.sem(within, axis=1), members - 1)


def scaled_residual(values):
    banzhaf = np.tensordot(SIGNS / 4, values, 1)
    left_over = values[7] - values[0] - banzhaf.sum(0)
    return banzhaf + left_over * abs(banzhaf) / abs(banzhaf).sum(0)


@pytest.mark.parametrize("relative", [False, True])
def test_scaled_residuals_have_the_error_of_their_tangent(relative):
    def answers(means):
        rows = np.vstack([scaled_residual(means), [0, 0], means[7] - means[0]])
        return rows * (100 / means[0] if relative else 1)

    values = ensemble(0)
    mean, nudges = values.mean(1), 1e-5 * EACH[:, :, None]
    slopes = np.array([(answers(mean + d) - answers(mean - d)) / 2e-5 for d in nudges])
    est = as_dimension(values).shapley.estimate(
        "member", method="scaled-residual", residual=True, total=True, relative=relative
    )
    assert_allclose(est["y"], answers(mean))
    variance = (slopes**2 * stats.sem(values, axis=1)[:, None] ** 2).sum(0)
    assert_allclose(est["y_stderr"] ** 2, variance, rtol=1e-6)


def test_paired_scaled_residuals_are_shared_out_in_each_member():
    values = ensemble(1)
    est = as_dimension(values).shapley.estimate("member", method="scaled-residual", paired=True)
    within = scaled_residual(values)
    assert_estimate(est, within.mean(1), stats.sem(within, axis=1), 3)


@pytest.mark.parametrize("method", ["shapley", "one-at-a-time"])
@pytest.mark.parametrize("paired", [False, True])
def test_a_residual_is_missing_where_the_values_are(method, paired):
    values = ensemble(2)
    values[1, :, 0] = np.nan
    runs, options = as_dimension(values), {"method": method, "residual": True}
    for result in (
        runs.shapley.estimate("member", paired=paired, **options),
        runs.isel(member=0).shapley.estimate(**options),
        runs.isel(member=0).shapley.attribute(**options),
    ):
        for field in result.sel(factors="residual").data_vars.values():
            assert field.isnull().values.tolist() == [True, False]


def test_a_gap_in_one_paired_member_takes_it_out_of_every_run_in_that_cell():
    values = ensemble(3)
    gappy = values.copy()
    gappy[5, 0, 0] = np.nan
    est = as_dimension(gappy).shapley.estimate("member", paired=True)
    for cell, kept in enumerate([values[:, 1:, 0], values[:, :, 1]]):
        within = mean_over_orders(kept)
        assert_estimate(
            est.isel(cell=cell), within.mean(1), stats.sem(within, axis=1), kept.shape[1] - 1
        )


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("relative", [False, True])
def test_beside_a_surrogate_the_total_has_only_the_error_of_its_two_runs(paired, relative):
    runs = as_dimension(ensemble(4))
    options = {"total": True, "residual": True, "paired": paired, "relative": relative}
    whole = runs.shapley.estimate("member", **options).sel(factors="total")
    part = runs.drop_isel(run=3).shapley.estimate("member", **options)
    assert part.attrs["shapley_method"] == "surrogate"
    xr.testing.assert_allclose(part.sel(factors="total"), whole)
    assert_allclose(part["y"][:4].sum("factors"), whole["y"])


@pytest.mark.parametrize("paired", [False, True])
def test_a_statistic_of_all_the_runs_is_attributed_like_any_field(paired):
    def warmest(runs):
        return runs.max("cell")

    runs = as_dimension(ensemble(5))
    options = {"method": "one-at-a-time", "residual": True, "relative": True, "paired": paired}
    xr.testing.assert_allclose(
        runs.shapley.estimate("member", statistic=warmest, **options),
        warmest(runs).shapley.estimate("member", **options),
    )


def test_members_and_years_in_either_layout_and_order():
    values = np.random.default_rng(6).normal(size=(2, 3, 12, 2))
    along = experiment(values, dims=["member", "time", "cell"])
    repeats = experiment(values.reshape(6, 12, 2), table(1).repeat(3, 0), dims=["time", "cell"])
    repeats = repeats.assign_coords(member=("run", list("abcabc")))
    for paired in (False, True):
        est = along.shapley.estimate(("member", "time"), paired=paired)
        assert_allclose(est["y"][0], (values[1] - values[0]).mean((0, 1)))
        xr.testing.assert_allclose(est, repeats.shapley.estimate(("time", "member"), paired=paired))


def test_members_that_lie_far_apart_set_the_error_however_many_years_they_have():
    rng = np.random.default_rng(7)
    values = rng.normal(size=(2, 4, 1)) + rng.normal(0, 1e-3, (2, 4, 30))
    est = experiment(values, dims=["member", "time"]).shapley.estimate(("member", "time"))
    student = stats.ttest_ind(values[1].mean(1), values[0].mean(1))
    assert_allclose(est["y"] / est["y_stderr"], student.statistic)
    assert 0.9 * student.df < est["y_dof"] <= student.df


@pytest.mark.parametrize("name", CASES)
def test_each_kind_of_interval_holds_the_truth_about_as_often_as_it_says(name):
    with warnings.catch_warnings(action="error"):
        shares = CASES[name].entries(5, cells=1000)
    # Wider than the benchmark's 93 to 98%, by the scatter of so few cells.
    assert shares.min() >= 0.915 and shares.max() <= 0.99


@pytest.mark.parametrize(("bytes_kept", "passes"), [(0, 2), (2**27, 1)])
def test_a_field_is_read_twice_at_most_and_a_small_one_once(bytes_kept, passes, monkeypatch):
    monkeypatch.setattr("xshapley.experiment.experiment._MOST_BYTES_KEPT", bytes_kept)
    reads = []

    def counted(block):
        reads.append(block.size)
        return block

    values = np.random.default_rng(8).normal(size=(8, 2, 6000))
    runs = as_dimension(values)
    data = runs["y"].chunk(cell=2000).data
    runs["y"].data = data.map_blocks(counted, meta=np.empty((0, 0, 0)))
    runs.shapley.estimate("member", relative=True, residual=True).compute()
    assert sum(reads) == values.size
    reads.clear()
    part = runs.drop_isel(run=3).shapley.estimate("member", relative=True, total=True)
    part.shapley.significant().compute()
    assert sum(reads) == passes * values.size


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (["banzhaf"], {}, "Write method='banzhaf'"),
        ([("member", "cell")], {}, "one of members and one of years"),
        ([], {"method": "best"}, "unknown.*sequential"),
        ([], {"interactions": True, "total": True}, "call of their own"),
        ([], {"dividends": True, "method": "banzhaf"}, "call of their own"),
        ([], {"dividends": True, "interactions": True}, "not both"),
        ([], {"requires": ["f0", "f1"]}, "requires as a mapping"),
        (["member"], {"paired": "member"}, "paired must be True or False"),
        ([], {"max_order": 2}, "max_order is for dividends"),
        ([], {"method": "sequential"} | GROUPS, "apply to Shapley values"),
        (["model"], {"paired": True}, "no dimension or coordinate is called 'model'"),
    ],
)
def test_bad_requests(arguments, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        xshapley.estimate(as_dimension(ensemble(0)), *arguments, **options)


def test_a_factor_may_be_called_total_unless_the_total_is_asked_for():
    runs = experiment([0, 1, 2, 5], factors=["total", "ice"])
    assert_allclose(runs.shapley.attribute(residual=True)["y"], [2, 3, 0])
    with pytest.raises(DesignError, match="a factor is called 'total'"):
        runs.shapley.attribute(total=True)
