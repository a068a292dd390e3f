import numpy as np
from numpy.testing import assert_allclose

from telecli.engines import bertrand


def test_no_firm_gains_from_moving_a_price_under_asymmetric_linear_demand():
    rng = np.random.default_rng(0)
    jacobian = rng.uniform(0, 0.3, (4, 4)) - 2 * np.eye(4)
    quantities, firms = rng.uniform(1, 2, 4), np.array([0, 1, 0, 1])
    margins = bertrand.markups(quantities, jacobian, bertrand.ownership_matrix(firms))
    for firm, move in zip(firms, 1e-3 * np.eye(4), strict=True):
        up, down = ((margins + m) * (quantities + m @ jacobian) for m in (move, -move))
        assert abs((up - down)[firms == firm].sum()) < 1e-12


def test_padding_and_a_market_without_a_solution_leave_the_rest_alone():
    present = np.array([[True, False], [True, True]])
    ownership = bertrand.ownership_matrix(np.zeros((2, 2)), present)
    jacobian = np.array([[[-2.0, 0], [0, 0]], np.zeros((2, 2))])
    found = bertrand.markups(1.0 * present, jacobian, ownership)
    assert_allclose(found, [[0.5, 0], [np.nan, np.nan]])
