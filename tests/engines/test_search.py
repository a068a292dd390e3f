import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from telecli.engines.search import bfgs, newton

START = np.array([-1.2, 1.0, 0.3, -0.5])


def valley(x):
    return optimize.rosen(x), optimize.rosen_der(x)


def test_newton_descends_through_the_wrong_curvature():
    start = np.array([0.0, 1.0])
    assert np.linalg.eigvalsh(optimize.rosen_hess(start))[0] < 0
    optimum = newton(lambda x: (*valley(x), optimize.rosen_hess(x)), start, tolerance=1e-16)
    assert optimum.converged
    assert_allclose(optimum.x, 1, atol=1e-6)


def test_bounded_optimum_matches_scipy():
    lower, upper = np.array([0.1, -np.inf, 0.2, -1]), np.array([0.5, np.inf, 2, 1])
    options = {"ftol": 0, "gtol": 1e-10}
    theirs = optimize.minimize(
        valley, START, jac=True, bounds=optimize.Bounds(lower, upper), options=options
    )
    ours = bfgs(valley, START, lower=lower, upper=upper, tolerance=1e-14)
    assert ours.converged
    assert_allclose(ours.x, theirs.x, atol=1e-6)


def test_an_undefined_point_only_rejects_the_step():
    def barrier(x):
        with np.errstate(invalid="ignore"):
            return 50 * x[0] - np.log(x[0]), 50 - 1 / x

    assert bfgs(barrier, np.array([3.0]), tolerance=1e-14).x == pytest.approx(0.02)
    assert bfgs(barrier, np.array([-1.0])).status == "undefined"


def test_a_cheap_value_spares_gradients_and_changes_no_step():
    full = []

    def counted(x):
        full.append(x)
        return valley(x)

    usual = bfgs(valley, START)
    spared = bfgs(counted, START, value_alone=lambda x: (optimize.rosen(x),))
    assert (spared.x.tolist(), spared.evaluations) == (usual.x.tolist(), usual.evaluations)
    assert len(full) == usual.iterations + 1 < usual.evaluations


def test_caps_and_false_gradients_are_not_convergence():
    assert bfgs(valley, START, max_iterations=3).status == "iterations"
    assert bfgs(lambda x: (x @ x, -2 * x), np.ones(2), max_iterations=50).status != "converged"
    wall = bfgs(lambda x: (-x[0] if x[0] <= 0 else np.inf, -np.ones(1)), np.zeros(1), min_gain=1e-3)
    assert wall.status == "stalled"


def test_min_gain_stops_at_a_kink():
    def crease(x):
        return abs(x[0] - 0.3) + (x[1] - 1) ** 2, np.array([np.sign(x[0] - 0.3), 2 * (x[1] - 1)])

    optimum = bfgs(crease, np.array([2.0, -1.0]), min_gain=1e-6)
    assert optimum.converged
    assert optimum.value < 1e-5
