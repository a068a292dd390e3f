import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from telecli.engines.roots import Newton, Proposal, dominant_inverse

TARGETS = np.array([[0.3, -1.2], [1.5, 0.0]])


def towards_targets(xp):
    """Plain Newton steps on an arctangent swing ever wider from far away."""

    def propose(x):
        gap = xp.arctan(x - TARGETS)
        return Proposal(gap, -gap * (1 + (x - TARGETS) ** 2), gap)

    return propose


def solved(where, newton, start):
    if where == "host":
        return newton.on_host(towards_targets(np), start)
    return jax.jit(lambda x: newton.in_kernel(towards_targets(jnp), x))(start)


@pytest.mark.parametrize("where", ["host", "kernel"])
def test_newton_finds_each_root_or_says_that_it_has_not(where):
    start = np.array([[9.0, 4.0], [1.5, 1e-3]])
    root = solved(where, Newton(max_move=2.0, tolerance=1e-12, max_steps=50), start)
    assert root.converged.all()
    assert_allclose(root.x, TARGETS, atol=1e-12)
    cut_short = solved(where, Newton(max_move=2.0, tolerance=1e-12, max_steps=2), start)
    assert cut_short.converged.tolist() == [False, True]


def test_the_inverse_of_dominant_matrices():
    matrices = np.random.default_rng(0).normal(size=(3, 5, 5)) + 8 * np.eye(5)
    assert_allclose(jax.jit(dominant_inverse)(matrices), np.linalg.inv(matrices), atol=1e-15)
