import numpy as np
import pytest
from numpy.testing import assert_allclose

from telecli.engines.least_squares import levenberg_marquardt


def rosenbrock(x):
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]]), np.array([[-20 * x[0], 10], [-1, 0]])


@pytest.mark.parametrize("unit", [1.0, 1e6, 1e-6])
def test_rosenbrock_in_any_units(unit):
    units = np.array([unit, 1.0])

    def scaled(x):
        r, jacobian = rosenbrock(x * units)
        return r, jacobian * units

    optimum = levenberg_marquardt(scaled, np.array([-1.2, 1]) / units)
    assert optimum.converged
    assert_allclose(optimum.x * units, 1, atol=1e-5)


def test_a_bound_holds():
    optimum = levenberg_marquardt(rosenbrock, np.array([-1.2, 1]), upper=np.array([0.5, np.inf]))
    assert optimum.converged
    assert_allclose(optimum.x, [0.5, 0.25], atol=1e-6)


def test_a_minimum_at_which_the_jacobian_vanishes():
    def residuals(x):
        return np.array([1 + x[0] ** 2, x[1] - 2]), np.array([[2 * x[0], 0], [0, 1]])

    optimum = levenberg_marquardt(residuals, np.array([0.7, 0.0]))
    assert optimum.converged
    assert_allclose(optimum.x, [0, 2], atol=1e-5)


def test_undefined_points_reject_a_step_and_failures_are_named():
    def logarithm(x):
        return np.log(x) if x[0] > 0 else x * np.nan, 1 / x[None]

    assert levenberg_marquardt(logarithm, np.array([50.0])).x == pytest.approx(1, abs=1e-5)
    assert levenberg_marquardt(logarithm, np.array([-1.0])).status == "undefined"
    assert levenberg_marquardt(rosenbrock, np.zeros(2), max_iterations=1).status == "iterations"
    assert levenberg_marquardt(lambda x: (x, -np.eye(1)), np.ones(1)).status != "converged"
