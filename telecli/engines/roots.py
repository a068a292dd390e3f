"""Newton's method for batches of small systems, inside `jit` or around jitted kernels."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


class Proposal(NamedTuple):
    residual: Any  # (..., n), zero at the root
    step: Any  # (..., n)
    extra: Any  # whatever the caller wants back from the last point


class Root(NamedTuple):
    x: Any
    extra: Any
    converged: Any  # (...), one flag per system


class _State(NamedTuple):
    x: Any
    step: Any  # the next one
    extra: Any
    error: Any  # (...), each system's largest residual
    reach: Any  # (...), the share of the proposed step that is taken
    steps: Any


class Newton(NamedTuple):
    """Steps until every residual is within `tolerance`. The last axis holds one system's unknowns.

    A system whose residual grows takes shorter steps for a while, which breaks Newton's cycles.
    """

    max_move: float
    tolerance: float
    max_steps: int

    def in_kernel(self, propose: Callable[[Array], Proposal], start: Array) -> Root:
        # The first pass takes a zero step, so that `propose` is compiled once and not twice.
        propose = jax.jit(propose, inline=True)
        extra = jax.tree.map(jnp.zeros_like, propose.eval_shape(start).extra)
        end = jax.lax.while_loop(
            self._unfinished,
            lambda state: self._advance(jnp, propose, state),
            _before_start(start, extra),
        )
        return Root(end.x, end.extra, end.error <= self.tolerance)

    def on_host(self, propose: Callable[[np.ndarray], Proposal], start: np.ndarray) -> Root:
        state = _before_start(start, None)
        while self._unfinished(state):
            state = self._advance(np, propose, state)
        return Root(state.x, state.extra, state.error <= self.tolerance)

    def _unfinished(self, state: _State) -> Any:
        """False too if any residual is NaN, which the maximum passes on."""
        return (state.error.max() > self.tolerance) & (state.steps <= self.max_steps)

    def _advance(self, xp: Any, propose: Callable[[Any], Proposal], state: _State) -> _State:
        x = state.x + state.step
        proposal = propose(x)
        error = abs(proposal.residual).max(axis=-1)
        longer = xp.minimum(1.5 * state.reach, 1.0)
        reach = xp.where(error >= state.error, state.reach / 2, longer)
        size = abs(proposal.step).max(axis=-1)
        shrink = reach * self.max_move / xp.maximum(size, self.max_move)
        step = xp.where((error > self.tolerance)[..., None], shrink[..., None] * proposal.step, 0.0)
        return _State(x, step, proposal.extra, error, reach, state.steps + 1)


def _before_start(start: Any, extra: Any) -> _State:
    batch = np.ones(start.shape[:-1])
    return _State(start, np.zeros(start.shape), extra, np.asarray(np.inf * batch), batch, 0)


def dominant_inverse(matrices: Array) -> Array:
    """Of (..., n, n) matrices whose diagonals dominate, so that elimination needs no pivoting.

    `jnp.linalg.inv` compiles a dozen kernels to order the rows, and imports SciPy.
    """
    places = jnp.arange(matrices.shape[-1])

    def eliminate(place: Array, swept: Array) -> Array:
        row = jax.lax.dynamic_index_in_dim(swept, place, axis=-2)
        column = jax.lax.dynamic_index_in_dim(swept, place, axis=-1)
        pivot = jax.lax.dynamic_index_in_dim(row, place, axis=-1)
        in_row, in_column = places[:, None] == place, places == place
        scaled_row = jnp.where(in_column, 1.0, row) / pivot
        return jnp.where(in_row, scaled_row, jnp.where(in_column, 0.0, swept) - column * scaled_row)

    return jax.lax.fori_loop(0, len(places), eliminate, matrices)
