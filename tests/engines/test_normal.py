import jax
import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from telecli.engines import normal


def test_the_cdf_keeps_its_relative_precision_far_into_the_tail():
    x = np.linspace(-37, 9, 2001)
    assert_allclose(jax.jit(normal.cdf)(x), stats.norm.cdf(x), rtol=1e-12)
    assert_allclose(jax.jit(normal.cdf)(x[x > -8]), stats.norm.cdf(x[x > -8]), rtol=5e-14)
    assert normal.cdf(np.array([-1e32, -50.0, 0.0, 1e32])).round(14).tolist() == [0, 0, 0.5, 1]


def test_both_forms_have_the_density_as_their_slope():
    x = np.array([-30.0, -3.0, 0.0, 0.4, 5.0])

    def scaled(at):
        return normal.scaled_cdf(at, 2.0, 2.0 * normal.bell(at)) / 2

    for form in (normal.cdf, scaled):
        assert_allclose(jax.jit(jax.vmap(jax.grad(form)))(x), stats.norm.pdf(x), rtol=1e-11)
