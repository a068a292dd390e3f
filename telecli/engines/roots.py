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


class _State(NamedTuple):
    x: Array
    step: Array  # the next one
    extra: Any
    error: Array  # (...), each system's largest residual
    reach: Array  # (...), the share of the proposed step that is taken
    steps: Any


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

    def unfinished(state: _State) -> Array:
        undefined = jnp.any(jnp.isnan(state.error))
        return jnp.any(state.error > tolerance) & ~undefined & (state.steps <= max_steps)

    def advance(state: _State) -> _State:
        x = state.x + state.step
        proposal = propose(x)
        error = jnp.max(jnp.abs(proposal.residual), axis=-1)
        longer = jnp.minimum(1.5 * state.reach, 1.0)
        reach = jnp.where(error >= state.error, state.reach / 2, longer)
        size = jnp.max(jnp.abs(proposal.step), axis=-1)
        shrink = reach * max_move / jnp.maximum(size, max_move)
        step = jnp.where((error > tolerance)[..., None], shrink[..., None] * proposal.step, 0.0)
        return _State(x, step, proposal.extra, error, reach, state.steps + 1)

    # The first pass takes a zero step, so that `propose` is compiled once and not twice.
    propose = jax.jit(propose, inline=True)
    extra = jax.tree.map(jnp.zeros_like, propose.eval_shape(start).extra)
    batch = jnp.ones(start.shape[:-1])
    first = _State(start, jnp.zeros_like(start), extra, jnp.inf * batch, batch, 0)
    end = jax.lax.while_loop(unfinished, advance, first)
    return Root(end.x, end.extra, end.error <= tolerance)


def differentiable_root(root: Array, residual: Array, inverse_jacobian: Array) -> Array:
    """The root, carrying the implicit function theorem's derivative through `residual`.

    This is one Newton step from the solution. It is right to first order only, so it must never
    be differentiated twice.
    """
    return root - jnp.einsum("...ij,...j->...i", jax.lax.stop_gradient(inverse_jacobian), residual)
