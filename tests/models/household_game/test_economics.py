import numpy as np
import pytest
from numpy.testing import assert_allclose

from telecli.engines.covariance import central_differences
from telecli.engines.kernel_regression import local_means
from telecli.models.household_game import economics, simulator
from tests.models.household_game.games import played
from tests.support import assert_lowers_for_cuda

A = np.array([[-0.3, 0.2]])


def probabilities(g, rho, selection):
    regions = economics.regions(A, np.array([g]), np.float64(rho))
    return np.concatenate(regions.outcomes(selection * regions.multiple))


def sample(n=40, kernel=np.nan):
    rng = np.random.default_rng(0)
    outcome = rng.integers(5, size=n).astype(np.int32)
    x, z = rng.normal(size=(n, 2, 2)), rng.normal(size=(n, 2))
    return economics.Sample(x, z, outcome, rng.random(n), np.full(n, kernel))


@pytest.mark.parametrize(
    ("g", "expected"), [(0.8, (0.13995, 0.33356, 0.52649)), (-0.8, (0.19803, 0.78959, 0.01238))]
)
def test_reference_probabilities(g, expected):
    assert_allclose(probabilities(g, -0.4, 0.7)[:3], expected, atol=2e-5)


@pytest.mark.parametrize("play", [played, simulator.play])
@pytest.mark.parametrize(("g", "rho"), [(0.8, -0.4), (-1.2, 0.5), (2.0, 0.95), (0.0, -0.95)])
def test_probabilities_match_games_played_out(play, g, rho):
    n = 300_000
    y = play(np.repeat(A, n, axis=0), np.full(n, g), rho, 0.3, np.random.default_rng(1))
    shares = [*np.bincount(y.sum(axis=1), minlength=3) / n, *(y > y[:, ::-1]).mean(axis=0)]
    assert_allclose(probabilities(g, rho, 0.3), shares, atol=4 * np.sqrt(0.25 / n))


@pytest.mark.parametrize("kernel", [np.nan, 0.2])
def test_gradient_matches_differences(kernel):
    theta, data = np.array([0.3, -0.5, 0.9, 0.4, -0.3, 0.6]), sample(kernel=kernel)
    slopes = central_differences(lambda at: economics.log_likelihood(at, data)[0], theta, 1e-6)
    assert_allclose(economics.log_likelihood(theta, data)[1], slopes, rtol=1e-5, atol=1e-7)


def test_kernels_lower_for_cuda():
    rows, ones = np.arange(4).reshape(2, 2), np.ones(4)
    assert_lowers_for_cuda(economics.log_likelihood, np.zeros(6), sample())
    assert_lowers_for_cuda(economics.regions, A, np.ones(1), np.array(0.5))
    assert_lowers_for_cuda(local_means, rows, np.ones((4, 2)), ones, ones, np.array(False))
