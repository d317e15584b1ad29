import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import names, table

import xshapley
from xshapley.games.bending import MissedBend
from xshapley.games.coalitions import Design
from xshapley.games.emulator import Emulator

EFFECTS = np.random.default_rng(0).normal(0, 1, (7, 4))


def emulated(model, runs=24):
    """Every coalition's true state, its emulated one, and what that is thought to miss."""
    design = Design(names(7), xshapley.plan(names(7), runs).to_numpy())
    states = model(design.coalitions)
    weights = Emulator(design, np.nan_to_num(states)).weights(table(7))
    missed = MissedBend(design, weights, table(7))(model(design.active))
    return model(table(7)), weights @ states, missed


@pytest.mark.parametrize("unit", [1, 1e-12])
def test_a_parabola_of_the_main_effects_is_made_exact(unit):
    truth, guess, missed = emulated(lambda on: unit * (9 + on @ EFFECTS) ** 2)
    assert np.abs(guess - truth).max() > 0.1 * unit
    assert_allclose(guess + missed, truth, atol=1e-7 * unit)


def test_nothing_is_missed_where_a_cell_is_linear_constant_or_masked():
    def model(on):
        return np.c_[on @ EFFECTS, on[:, 0], np.full((len(on), 2), [3, np.nan])]

    assert_allclose(emulated(model)[2], 0, atol=1e-9)


def test_one_spare_run_shows_no_curvature():
    assert not emulated(lambda on: np.exp(on @ EFFECTS), runs=9)[2].any()
