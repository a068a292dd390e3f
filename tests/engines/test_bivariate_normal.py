import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import ndtr

from telecli.engines.bivariate_normal import bivariate_normal_cdf

cdf = jax.jit(bivariate_normal_cdf)


def by_quadrature(x, y, rho):
    spread = np.sqrt(1 - rho**2)
    steps = [y / rho + k * spread for k in (-8, 0, 8)]

    def integrand(t):
        return np.exp(-t * t / 2) / np.sqrt(2 * np.pi) * ndtr((y - rho * t) / spread)

    points = [step for step in steps if -15 < step < x] or None
    return quad(integrand, -15, x, points=points, epsabs=0, epsrel=1e-11, limit=200)[0]


def test_reference_values():
    x, y, rho = np.array([[-1, 0.3, 0.5], [-4, -2.5, -0.5], [-6, -6, 0.99], [0.3, -0.2, -0.9999]]).T
    expected = [0.1400916082, 1.869656406e-12, 6.535624578e-10, 0.03865171275]
    assert_allclose(cdf(x, y, rho), expected, rtol=1e-8)


@pytest.mark.parametrize("rho", [-0.999, -0.93, -0.92, -0.5, 0.01, 0.7, 0.92, 0.93, 0.999])
def test_relative_accuracy_on_both_branches(rho):
    x, y = np.random.default_rng(0).uniform(-7, 7, (2, 150))
    expected = np.array([by_quadrature(*point, rho) for point in zip(x, y, strict=True)])
    found = np.asarray(cdf(x, y, np.float64(rho)))
    assert_allclose(found, expected, rtol=0, atol=1e-11)
    assert_allclose(found[expected > 1e-15], expected[expected > 1e-15], rtol=1e-5)


def test_derivatives_match_differences():
    gradient = jax.jit(jax.grad(lambda p: bivariate_normal_cdf(p[0], p[1], p[2])))
    for point in np.array([[-1, 0.3, 0.5], [0.4, 0.2, -0.97], [1.0, 1.1, 0.96]]):
        moves = 1e-5 * np.eye(3)
        slopes = [(by_quadrature(*point + m) - by_quadrature(*point - m)) / 2e-5 for m in moves]
        assert_allclose(gradient(point), slopes, rtol=1e-5)


@pytest.mark.parametrize("rho", [-0.99, 0.3, 0.99])
def test_huge_arguments_give_the_limits(rho):
    x, y = np.array([[900, 900], [900, -900], [-900, -900], [900, 0.5]]).T
    assert_allclose(cdf(x, y, np.float64(rho)), [1, 0, 0, ndtr(0.5)], atol=1e-15)
