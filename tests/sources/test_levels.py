"""Steps, and equivalent settings."""

from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import model_run

from xshapley import DesignError, open_runs

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NEARLY = pd.DataFrame({"co2": [560, 1120, 560, 1103], "geo": [0, 0, 1, 1], "y": [0, 4, 2, 7]})


@given(st.integers(3, 4), st.integers(2, 3), st.integers(0, 99))
def test_steps_are_the_mean_over_the_orders_that_climb_each_factor(a, b, seed):
    y = np.random.default_rng(seed).normal(size=(a, b))
    rows = [(10 * i, 10 * j, y[i, j]) for i, j in product(range(a), range(b))]
    levels = {"a": range(0, 10 * a, 10), "b": range(0, 10 * b, 10)}
    runs = open_runs(pd.DataFrame(rows, columns=["a", "b", "y"]), variables="y", levels=levels)

    paths = set(permutations([0] * (a - 1) + [1] * (b - 1)))
    gains = [np.zeros(a - 1), np.zeros(b - 1)]
    for path in paths:
        place = [0, 0]
        for axis in path:
            before = y[tuple(place)]
            place[axis] += 1
            gains[axis][place[axis] - 1] += (y[tuple(place)] - before) / len(paths)
    phi = runs["y"].shapley.attribute()
    assert phi.factors.values[:2].tolist() == ["a:0-10", "a:10-20"]
    assert_allclose(phi, np.concatenate(gains), atol=1e-12)


def test_equivalent_settings():
    runs = open_runs(NEARLY, variables="y", levels={"co2": (560, [1120, 1103])})
    assert_allclose(runs.shapley.attribute()["y"], [4.5, 2.5])


def test_a_heading_may_give_the_units_of_the_levels():
    frame = NEARLY.rename(columns={"co2": "CO2 (ppm)"})
    runs = open_runs(frame, variables="y", levels={"co2": (560, 1103, 1120)})
    assert list(runs.factors) == ["CO2:560-1103", "CO2:1103-1120", "geo"]


def test_runs_at_equivalent_settings_are_replicates_and_not_parts(tmp_path):
    for on, co2 in enumerate([560, 1120, 1103]):
        model_run(on).to_netcdf(tmp_path / f"{co2}.nc")
    runs = open_runs(tmp_path / "{co2}.nc", levels={"co2": (560, [1120, 1103])})
    assert runs["co2"].values.tolist() == [False, True, True]


def test_runs_that_are_left_out_are_named():
    with pytest.warns(UserWarning, match=r"co2 at 1103 \(row 3\).*equivalent"):
        assert open_runs(NEARLY, variables="y", levels={"co2": (560, 1120)}).sizes["run"] == 3


def test_anomalies_need_no_run_at_the_first_level():
    frame = pd.DataFrame({"dT": ["\u22121,5", "2"], "y": [3, 8]})
    runs = open_runs(frame, variables="y", levels={"dT": (-4, -1.5, 2)}, control=0)
    assert runs["y"].values.tolist() == [0, 3, 8]


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        ((560, 800, 1120), "no run has 'co2' at 800"),
        ((560, [1120, 560]), "each named once"),
        ((560, []), "two settings"),
        ((560,), "two settings"),
        ({560, 1120}, "in order"),
        ("560,1120", "two settings"),
    ],
)
def test_bad_levels(levels, message):
    with pytest.raises(DesignError, match=message):
        open_runs(NEARLY, variables="y", levels={"co2": levels})
