import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from support import names, table

import xshapley
from xshapley.games import emulator
from xshapley.games.coalitions import Design
from xshapley.games.covariance import signs


@pytest.fixture(scope="module")
def fitted():
    design = Design(names(6), xshapley.plan(names(6), 25).to_numpy())
    states = np.tanh(design.coalitions @ np.random.default_rng(0).normal(0, 0.4, (6, 5)))
    return emulator.Emulator(design, states)


def kriging(fitted, known, rows):
    """The textbook's bordered system."""
    x, z = signs(known), signs(rows)

    def covariance(a, b):
        exponent = (a * fitted.scales) @ b.T
        total = fitted.scales.sum()
        return np.exp(exponent) / (np.expm1(total) - total) + fitted.nugget * (a @ b.T == 6)

    trend = np.c_[np.ones(len(x)), x]
    system = np.block([[covariance(x, x), trend], [trend.T, np.zeros((7, 7))]])
    return np.linalg.solve(system, np.r_[covariance(x, z), np.c_[np.ones(len(z)), z].T])[:-7].T


def test_the_weights_are_universal_krigings(fitted):
    known = fitted.design.coalitions
    assert_allclose(fitted.weights(table(6)), kriging(fitted, known, table(6)), atol=1e-7)
    assert_allclose(fitted.weights(known), np.eye(25), atol=1e-9)


def test_runs_left_out_are_as_if_never_made(fitted):
    known, fold = fitted.design.coalitions, [4, 17]
    weights = fitted.left_out(np.array([fold]))[0]
    expected = kriging(fitted, np.delete(known, fold, axis=0), known[fold])
    assert_allclose(np.delete(weights, fold, axis=1), expected, atol=1e-7)
    assert_allclose(weights[:, fold], 0, atol=1e-9)


def test_the_posteriors_gradient():
    rng = np.random.default_rng(0)
    x = signs(rng.permutation(table(5))[:20])
    posterior = emulator._Posterior(x, rng.normal(size=(20, 3)), np.full(5, -1.5))
    theta = rng.normal(-1.5, 0.5, 7)
    assert_allclose(posterior(theta)[1], approx_fprime(theta, lambda t: posterior(t)[0]), atol=1e-4)
