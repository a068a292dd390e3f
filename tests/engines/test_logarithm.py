"""The vectorised logarithm, against NumPy's and SciPy's."""

import jax
import numpy as np
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from telecli.engines.logarithm import log_above_one, shifted_sum


def test_the_log_is_right_to_rounding_over_its_whole_range():
    near_one = 1 + np.geomspace(1e-16, 1, 10_000)
    edges = np.nextafter(2 ** np.arange(0.5, 50, 0.5), [[0], [np.inf]]).ravel()
    x = np.concatenate([[1, np.nan], near_one, edges, np.geomspace(1, 1e307, 100_000)])
    assert_allclose(jax.jit(log_above_one)(x), np.log(x), rtol=5e-16, atol=0)
    assert jax.grad(log_above_one)(4.0) == 0.25


def test_a_shifted_sum_survives_huge_absent_and_undefined_values():
    values = np.random.default_rng(0).normal(size=(4, 1000)) * np.geomspace(0.01, 1e4, 1000)
    values[0, ::3], values[1, ::2], values[3, ::5] = -np.inf, -np.inf, -np.inf
    values[range(4), range(4)] = np.nan
    top, total = jax.jit(shifted_sum)(list(values))
    assert_allclose(top + log_above_one(total), logsumexp(values, axis=0), rtol=1e-14, atol=1e-15)
