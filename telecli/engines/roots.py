"""Newton's method for batches of small systems inside `jit`, and the derivative of a root."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array


class Proposal(NamedTuple):
    residual: Array  # (..., n), zero at the root
    step: Array  # (..., n)
    extra: Any  # whatever the caller wants back from the last point


class Root(NamedTuple):
    x: Array
    extra: Any
    converged: Array  # (...), one flag per system


def solve_systems(
    propose: Callable[[Array], Proposal],
    start: Array,
    *,
    max_move: float,
    tolerance: float,
    max_steps: int,
) -> Root:
    """Step until every residual is within `tolerance`. The last axis holds one system's unknowns.

    A system whose residual grows takes shorter steps for a while, which breaks Newton's cycles.
    """

    def unfinished(state: tuple) -> Array:
        _, _, _, error, _, steps = state
        return jnp.any(error > tolerance) & ~jnp.any(jnp.isnan(error)) & (steps <= max_steps)

    def advance(state: tuple) -> tuple:
        x, step, _, last_error, reach, steps = state
        proposal = propose(x := x + step)
        error = jnp.max(jnp.abs(proposal.residual), axis=-1)
        reach = jnp.where(error >= last_error, reach / 2, jnp.minimum(1.5 * reach, 1.0))
        size = jnp.max(jnp.abs(proposal.step), axis=-1)
        shrink = reach * max_move / jnp.maximum(size, max_move)
        step = jnp.where((error > tolerance)[..., None], shrink[..., None] * proposal.step, 0.0)
        return x, step, proposal.extra, error, reach, steps + 1

    # The first pass takes a zero step, so that `propose` is compiled once and not twice.
    propose = jax.jit(propose, inline=True)
    extra = jax.tree.map(jnp.zeros_like, propose.eval_shape(start).extra)
    batch = jnp.ones(start.shape[:-1])
    state = (start, jnp.zeros_like(start), extra, jnp.inf * batch, batch, 0)
    x, _, extra, error, _, _ = jax.lax.while_loop(unfinished, advance, state)
    return Root(x, extra, error <= tolerance)


def differentiable_root(root: Array, residual: Array, inverse_jacobian: Array) -> Array:
    """The root, carrying the implicit function theorem's derivative through `residual`.

    This is one Newton step from the solution. It is right to first order only, so it must never
    be differentiated twice.
    """
    return root - jnp.einsum("...ij,...j->...i", jax.lax.stop_gradient(inverse_jacobian), residual)
