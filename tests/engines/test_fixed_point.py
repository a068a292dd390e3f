import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from telecli.engines.fixed_point import squarem


def test_a_slow_linear_contraction_takes_far_fewer_steps_than_plain_iteration():
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.normal(size=(6, 6)))[0]
    matrix, shift = basis * np.linspace(0.1, 0.995, 6) @ basis.T, rng.normal(size=6)
    found = jax.jit(lambda x: squarem(lambda x: matrix @ x + shift, x, 1e-12))(np.zeros(6))
    assert found.converged
    assert found.steps < np.log(1e-12) / np.log(0.995) / 10
    assert_allclose(found.value, np.linalg.solve(np.eye(6) - matrix, shift), atol=1e-9)


def test_an_extrapolation_out_of_the_domain_is_undone():
    def update(x):
        return jnp.where(x < 0, jnp.nan, x - 0.05 * jnp.tanh(x - 0.01))

    found = jax.jit(jax.vmap(lambda x: squarem(update, x)))(np.array([[3.0], [9.0], [20.0]]))
    assert found.converged.all()
    assert_allclose(found.value, 0.01, atol=1e-10)


@pytest.mark.parametrize("undefined", [np.nan, np.inf])
@pytest.mark.parametrize("size", [40, 5000])
def test_one_undefined_element_among_settled_ones_is_a_failure(undefined, size):
    solve = jax.jit(lambda x, step: squarem(lambda x: x + step, x))
    found = solve(np.ones(size), np.where(np.arange(size) == 17, undefined, 0.0))
    assert (bool(found.converged), int(found.steps)) == (False, 1)
    assert_allclose(found.value, 1)


def test_failures_are_reported():
    capped = squarem(jnp.cos, np.ones(1), max_steps=2)
    assert (bool(capped.converged), int(capped.steps)) == (False, 2)
    undefined = squarem(jnp.log, -np.ones(1))
    assert (bool(undefined.converged), float(undefined.value[0])) == (False, -1)
