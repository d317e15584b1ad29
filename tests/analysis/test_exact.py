from itertools import combinations

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import experiment, mean_over_orders, names, nothing_computes, table

import xshapley
from xshapley import DesignError

FIRST, SECOND = [0, 1, 2, 4, 3, 5, 6, 10], [10, 12, 11, 15, 7, 9, 6, 14]
CALLS = [
    *(
        lambda ds, m=m: ds.shapley.attribute(m)
        for m in ("shapley", "scaled-residual", "banzhaf", "one-at-a-time", "leave-one-out")
    ),
    xshapley.total,
    xshapley.dividends,
    lambda ds: xshapley.dividends(ds, 1),
    xshapley.interactions,
    xshapley.estimate,
]


@st.composite
def games(draw, least=1):
    n, seed = draw(st.integers(least, 5)), draw(st.integers(0, 2**32))
    return np.random.default_rng(seed).normal(size=(2**n, 3)) * draw(
        st.sampled_from([1e-6, 1, 1e6])
    )


def phi(values, method="shapley"):
    return experiment(values).shapley.attribute(method)["y"].values


def close(a, b, scale):
    assert_allclose(a, b, rtol=0, atol=1e-11 * np.abs(scale).max())


@pytest.mark.parametrize(
    ("values", "method", "answer"),
    [
        (FIRST, "shapley", [7 / 3, 10 / 3, 13 / 3]),
        (SECOND, "shared-interaction", [13 / 3, 7 / 3, -8 / 3]),
        (SECOND, "linear-sum", [13 / 3, 7 / 3, -8 / 3]),
        (SECOND, "banzhaf", [4, 2, -3]),
        (SECOND, "scaled-residual", [40 / 9, 20 / 9, -8 / 3]),
        (SECOND, "one-at-a-time", [2, 1, -3]),
        (SECOND, "leave-one-out", [8, 5, -1]),
        # Every Banzhaf value is zero, but for rounding.
        ([0, 0.3, 0.3, 0, 0.3, 0, 0, 0.3], "banzhaf", [0, 0, 0]),
        ([0, 0.3, 0.3, 0, 0.3, 0, 0, 0.3], "scaled-residual", [0.1, 0.1, 0.1]),
    ],
)
def test_known_answers(values, method, answer):
    assert_allclose(phi(values, method), answer, atol=1e-15)


def test_known_dividends():
    result = experiment(FIRST, factors=["co2", "ice", "sun"]).shapley.dividends()
    assert list(result.coalition) == [
        "co2",
        "ice",
        "sun",
        "co2+ice",
        "co2+sun",
        "ice+sun",
        "co2+ice+sun",
    ]
    assert_array_equal(result["order"], [1, 1, 1, 2, 2, 2, 3])
    assert_array_equal(result["y"], [1, 2, 3, 1, 1, 1, 1])


@given(games())
def test_dividends_rebuild_every_run_and_share_out_to_the_mean_over_orders(values):
    result = experiment(values).shapley.dividends()["y"]
    n = len(values).bit_length() - 1
    sets = np.array([[f in c.split("+") for f in names(n)] for c in result.coalition.values])
    for row, value in zip(table(n), values, strict=True):
        close(result.values[(sets <= row).all(1)].sum(0), value - values[0], values)
    shared = (sets / sets.sum(1, keepdims=True)).T @ result.values
    close(shared, mean_over_orders(values), values)
    for method in ("shapley", "shared-interaction", "linear-sum"):
        close(phi(values, method), shared, values)


@given(games(), st.sampled_from(["shapley", "scaled-residual"]))
def test_efficiency(values, method):
    close(phi(values, method).sum(0), values[-1] - values[0], values)
    close(experiment(values).shapley.total()["y"], values[-1] - values[0], values)


@given(games())
def test_null_factor_linearity_and_reversal(values):
    close(phi(np.concatenate([values, values]))[-1], 0, values)
    other = np.roll(values, 1, axis=0) ** 2 / np.abs(values).max()
    close(phi(2 * values - other), 2 * phi(values) - phi(other), values)
    close(phi(values[::-1]), -phi(values), values)


@given(games(2), st.randoms())
def test_exchanging_factors_and_shuffling_runs(values, random):
    n = len(values).bit_length() - 1
    columns, rows = random.sample(range(n), n), random.sample(range(2**n), 2**n)
    shuffled = experiment(values[rows], table(n)[rows][:, columns])
    close(shuffled.shapley.attribute()["y"], phi(values)[columns], values)


@given(games(), st.floats(0, 6.3))
def test_commutes_with_a_mean_and_a_rotation(values, angle):
    close(phi(values @ [0.2, 0.3, 0.5]), phi(values) @ [0.2, 0.3, 0.5], values)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    close(phi(values[:, :2] @ turn), phi(values[:, :2]) @ turn, values)


@given(games(2), st.integers(1, 9), st.integers(1, 3), st.sampled_from(CALLS), st.booleans())
def test_dask_is_lazy_and_equals_numpy(values, runs, cells, call, transpose):
    values[1, 0] = np.nan
    ds = experiment(values).transpose(*["d0"] * transpose, ...)
    chunked = ds.assign(y=ds["y"].variable.chunk({"run": runs, "d0": cells}))
    with nothing_computes():
        lazy = call(chunked)
    assert lazy["y"].chunks
    xr.testing.assert_allclose(lazy, call(ds), atol=1e-11 * np.nanmax(np.abs(values)), rtol=0)


def test_one_run_per_chunk_in_a_graph_of_linear_size():
    values = np.random.default_rng(0).normal(size=(1024, 4))
    ds = experiment(values)
    lazy = ds.assign(y=ds["y"].variable.chunk({"run": 1})).shapley.attribute()["y"]
    assert len(lazy.data.dask) < 1.1 * 1024
    assert_allclose(lazy, phi(values), atol=1e-12)


@pytest.mark.parametrize("n", [1, 4, 10, 13])
@pytest.mark.parametrize("chunk", [None, 100])
def test_float32_near_280_kelvin(n, chunk):
    rng = np.random.default_rng(n)
    values = (280 + 0.01 * (table(n) @ rng.random((n, 70)) + rng.random((2**n, 70)))).astype("f4")
    ds = experiment(values).chunk(run=chunk) if chunk else experiment(values)
    for call in [xshapley.attribute, xshapley.total] + [xshapley.dividends] * (n < 13):
        single, double = call(ds)["y"], call(experiment(values.astype(float)))["y"]
        assert single.dtype == single.values.dtype == "float32"
        assert np.abs(single - double).max() <= 1e-5 * np.ptp(values, axis=0).max()


@pytest.mark.parametrize("gap", [np.nan, 9.96921e36, np.inf])
@pytest.mark.parametrize("run", range(8))
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_gap_spoils_only_the_answers_that_need_it(gap, run, dtype):
    values = (280 + np.random.default_rng(1).normal(size=(8, 100))).astype(dtype)
    holed, nudged = values.copy(), values.copy()
    holed[run, 7], nudged[run, 7] = gap, 300
    for call in CALLS:
        clean, result, moved = (call(experiment(v))["y"].values for v in (values, holed, nudged))
        needed = np.abs(moved - clean) > 1e-3
        assert_array_equal(~np.isfinite(result), needed)
        assert_allclose(result[~needed], clean[~needed], atol=1e-4)


@pytest.mark.parametrize("filled", [[0, 3], [1, 2], [0, 1, 2, 3]])
def test_fill_values_that_would_cancel(filled):
    values = np.ones((4, 100), "f4")
    values[filled, 0] = 9.96921e36
    assert_array_equal(np.isnan(phi(values)).all(0), np.arange(100) == 0)


def test_large_real_values_are_no_fill_values():
    assert_allclose(phi(np.array(FIRST) * 1e38), np.array([7, 10, 13]) / 3 * 1e38)


def test_each_coalition_counts_once_however_many_members():
    rows = [0, 0, 0, 1, 2, 3, 3]
    ds = experiment([-1, 0, 1, 2, 1, 4, 6], table(2)[rows])
    assert_allclose(ds.shapley.attribute()["y"], [3, 2])
    assert_allclose(ds.shapley.dividends()["y"], [2, 1, 2])
    assert ds.shapley.attribute().attrs["shapley_runs"] == 4


def test_strided_input_and_no_change_to_it():
    values = np.random.default_rng(2).normal(size=(8, 40, 30))
    ds = experiment(values).isel(d1=slice(None, None, 2)).transpose("d0", "run", ...)
    before = ds.copy(deep=True)
    result = ds.shapley.attribute()["y"]
    assert result.dims == ("d0", "factors", "d1")
    assert_allclose(
        result.transpose("factors", ...), mean_over_orders(values[..., ::2]), atol=1e-12
    )
    for call in CALLS:
        call(ds)
    xr.testing.assert_identical(ds, before)


def singles(n):
    active = np.vstack([np.zeros(n, bool), np.eye(n, dtype=bool)])
    return experiment(active @ np.arange(n, dtype=float), active)


@pytest.mark.parametrize(("n", "count"), [(40, 2**40 - 41), (100, r"about 1\.3e\+30")])
def test_many_factors_with_few_runs(n, count):
    ds = singles(n)
    assert_allclose(ds.shapley.attribute("one-at-a-time")["y"], np.arange(n))
    assert_allclose(ds.shapley.dividends(1)["y"], np.arange(n))
    with pytest.raises(DesignError, match=rf"{count} are missing: f0\+f1, f0\+f2"):
        ds.shapley.attribute()
    for call in (xshapley.dividends, xshapley.missing):
        with pytest.raises(DesignError, match="limit is 4194304"):
            call(ds)


def test_dividends_need_only_the_low_orders():
    values = np.random.default_rng(3).normal(size=32)
    low = table(5).sum(1) <= 2
    full = experiment(values).shapley.dividends()["y"]
    assert_allclose(experiment(values[low], table(5)[low]).shapley.dividends(2)["y"], full[:15])


def test_missing_runs_are_named_with_the_way_out():
    ds = experiment(FIRST, factors=["co2", "ice", "orography"]).isel(run=[0, 1, 2, 4, 5, 7])
    assert ds.shapley.missing() == [("co2", "ice"), ("ice", "orography")]
    with pytest.raises(DesignError, match=r"(?s)2 are missing: co2\+ice, ice\+orography.*estimate"):
        ds.shapley.attribute()
    with pytest.raises(DesignError, match="all-off"):
        ds.isel(run=slice(1, None)).shapley.total()
    with pytest.raises(ValueError, match="banzhaf"):
        ds.shapley.attribute("shapely")


def test_agrees_with_shapiq():
    shapiq = pytest.importorskip("shapiq")
    values = np.random.default_rng(4).normal(size=32)
    peer = shapiq.ExactComputer(n_players=5, game=lambda rows: values[rows @ 2 ** np.arange(5)])
    ds = experiment(values)
    subsets = [s for k in range(1, 6) for s in combinations(range(5), k)]
    for ours, theirs, keys in [
        (ds.shapley.attribute(), peer("SV", 1), subsets[:5]),
        (ds.shapley.attribute("banzhaf"), peer("BV", 1), subsets[:5]),
        (ds.shapley.interactions(), peer("SII", 2), subsets[5:15]),
        (ds.shapley.dividends(), peer("Moebius", 5), subsets),
    ]:
        assert_allclose(ours["y"], [theirs[key] for key in keys], atol=1e-10)
