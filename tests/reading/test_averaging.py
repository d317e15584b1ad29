from collections import Counter

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from xshapley.reading import averaging, direct, lazy
from xshapley.reading.averaging import averaged
from xshapley.reading.netcdf import open_raw


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.data(), st.lists(st.integers(1, 12), min_size=1, max_size=3), st.integers(0, 99))
def test_against_sums_by_hand(data, lengths, seed):
    rng = np.random.default_rng(seed)
    stored = rng.integers(0, 40, (3, sum(lengths), 2)).astype("i2")
    values = np.where(stored == 0, np.nan, stored * 0.5)
    pieces = []
    for number, part in enumerate(np.split(stored, np.cumsum(lengths)[:-1], axis=1)):
        attrs = {"_FillValue": 0, "scale_factor": 0.5 / (number + 1)}
        piece = xr.Variable(("y", "time", "x"), part * np.int16(number + 1), attrs)
        piece.encoding["preferred_chunks"] = {"time": data.draw(st.integers(1, 3))}
        piece = piece.T if number and data.draw(st.booleans()) else piece
        pieces.append(piece.chunk({"time": 2, "y": 2}) if data.draw(st.booleans()) else piece)
    steps = st.lists(st.integers(0, sum(lengths) - 1), max_size=8).map(lambda s: np.array(s, int))
    baseline = data.draw(steps)
    groups = []
    for own in data.draw(st.lists(steps, min_size=1, max_size=7)):
        weights = [*rng.integers(0, 4, len(own)), *-np.ones(len(baseline))]
        groups.append((np.concatenate([own, baseline]), np.array(weights)))
    chunks = data.draw(st.sampled_from([None, {"time": 1}, {"time": 3, "x": 1}, -1]))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(averaging, "_READ_BYTES", data.draw(st.sampled_from([1, 100, 10**6])))
        patch.setattr(averaging, "_TASK_BYTES", data.draw(st.sampled_from([1, 200, 10**6])))
        found = averaged(pieces, "time", groups, chunks, 4)
    expected = [np.einsum("t,ytx->yx", w[w != 0], values[:, s[w != 0]]) for s, w in groups]
    np.testing.assert_allclose(found.compute(scheduler="sync"), np.stack(expected, 1), atol=1e-9)


def test_a_long_float32_mean_is_exact_to_rounding():
    values = 280 + np.random.default_rng(0).random((200_000, 2), np.float32)
    group = (np.arange(len(values)), np.full(len(values), 1 / len(values)))
    mean = averaged([xr.Variable(("time", "x"), values)], "time", [group], None, 1).compute()
    np.testing.assert_array_equal(mean[0], values.mean(0, float).astype("f4"), strict=True)


def test_each_chunk_is_inflated_once_and_only_if_used(tmp_path, monkeypatch):
    ds = xr.Dataset({"v": (("time", "x"), np.random.default_rng(0).random((60, 600)))})
    ds.to_netcdf(tmp_path / "v.nc", encoding={"v": {"zlib": True, "chunksizes": (4, 300)}})
    offsets, inflated = [], direct._inflated
    monkeypatch.setattr(direct, "_inflated", lambda *a: offsets.append(a[1]) or inflated(*a))
    monkeypatch.setattr(averaging, "_READ_BYTES", 60_000)
    monkeypatch.setattr(lazy, "_BLOCK_BYTES", (2**14, 2**14))
    groups = [([0, 1, k, k + 1], [-1, -1, 1, 1]) for k in range(21, 57, 2)]
    field = open_raw(tmp_path / "v.nc").variables["v"]
    averaged([field], "time", groups, None, 1).compute()
    used_chunks = {step // 4 for steps, _ in groups for step in steps}
    assert list(Counter(offsets).values()) == [1] * 2 * len(used_chunks)


@pytest.mark.parametrize("years", [1, 100], ids=["one mean", "anomalies"])
def test_what_waits_in_memory_does_not_grow_with_the_run(monkeypatch, years):
    monkeypatch.setattr(averaging, "_READ_BYTES", 1)
    monkeypatch.setattr(averaging, "_TASK_BYTES", 1)
    field = xr.Variable(("time", "x"), np.ones((400, 2)))
    groups = [([0, 1, *s], np.ones(2 + len(s))) for s in np.split(np.arange(400), years)]
    total = averaged([field], "time", groups, {"time": 1}, 1).sum(split_every=2)
    held = []

    def count(key, result, graph, state, worker):
        held.append(len(state["cache"]))

    with dask.callbacks.Callback(posttask=count):
        assert total.compute(scheduler="sync") == 2 * (400 + 2 * years)
    assert max(held) < 25
