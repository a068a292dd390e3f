import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from telecli.engines import kernel_regression as engine


@pytest.mark.parametrize(
    ("n", "d", "printed"), [(3500, 4, 0.343), (500, 4, 0.437), (1000, 4, 0.401), (3489, 22, 0.682)]
)
def test_bandwidths_printed_by_huang_2013(n, d, printed):
    assert engine.scott_bandwidth(n, d) == pytest.approx(printed, abs=5e-4)


@pytest.mark.parametrize("leave_one_out", [False, True])
def test_blocks_give_the_whole_matrix_formula(leave_one_out, monkeypatch):
    monkeypatch.setattr(engine, "_PAIRS_PER_CALL", 100_000)
    rng = np.random.default_rng(0)
    points, outcome, weights = rng.normal(size=(701, 3)), rng.random(701), rng.poisson(1, 701)
    kernel = np.exp(-cdist(points, points, "sqeuclidean") / 2) * weights
    kernel *= 1 - leave_one_out * np.eye(701)
    found = engine.kernel_regression(points + 1e4, outcome, weights, leave_one_out=leave_one_out)
    assert_allclose(found, kernel @ outcome / kernel.sum(axis=1), rtol=1e-9)


def test_an_isolated_point_takes_its_nearest_neighbour():
    points, outcome = np.array([[0.0], [1.0], [500.0]]), np.array([0.0, 0.25, 1.0])
    assert engine.kernel_regression(points, outcome, np.ones(3), leave_one_out=True)[2] == 0.25
