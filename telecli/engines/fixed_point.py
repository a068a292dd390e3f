"""Fixed points by SQUAREM (Varadhan and Roland 2008), for use inside `jit` and `vmap`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

_ROUNDING = 4 * 2.0**-52
_GROWTH = 4.0  # of the longest extrapolation allowed, each time that it is reached
_WORSENING = 100.0  # an extrapolation is undone if the map then moves this many times further


class FixedPoint(NamedTuple):
    value: Array
    converged: Array
    steps: Array  # calls of the map


class _State(NamedTuple):
    x: Array
    kept: Array  # the cycle's first point; after an extrapolation, the plain iterate it replaced
    change: Array
    longest: Array
    steps: Array
    converged: Array
    failed: Array


def squarem(
    update: Callable[[Array], Array], start: Array, tolerance: Any = 1e-13, max_steps: Any = 1000
) -> FixedPoint:
    """Solve x = update(x) until no element moves by more than `tolerance`, or than rounding.

    A cycle is two plain steps, an extrapolation along them, and a plain step from there. If that
    last step is not finite, or far longer than before, the cycle ends at its second plain step
    instead. A plain step that is not finite ends the search, unconverged, at the point before it.
    The loop calls `update` in one place, so that it is compiled once. Differentiate the solution by
    the implicit function theorem, not through this loop.
    """

    def advance(state: _State) -> _State:
        x, phase = state.x, state.steps % 3
        mapped = update(x)
        moved = mapped - x
        change = jnp.max(abs(moved) - _ROUNDING * abs(x))
        finite = jnp.isfinite(moved).all()
        converged = finite & (change <= tolerance)
        first = x - state.kept
        bend = moved - first
        ratio = jnp.sqrt(jnp.sum(first**2) / jnp.maximum(jnp.sum(bend**2), 1e-300))
        length = jnp.clip(ratio, 1.0, state.longest)
        leap = (phase == 1) & finite & ~converged
        undo = (phase == 2) & ~(finite & (change <= _WORSENING * state.change)) & ~converged
        plain = jnp.where(undo, state.kept, jnp.where(finite, mapped, x))
        longest = jnp.where(leap & (ratio >= state.longest), _GROWTH, 1.0) * state.longest
        return _State(
            x=jnp.where(leap, state.kept + 2 * length * first + length**2 * bend, plain),
            kept=jnp.where(phase == 0, x, mapped),
            change=change,
            longest=jnp.where(undo, 1.0, longest),
            steps=state.steps + 1,
            converged=converged,
            failed=~finite & ~undo,
        )

    def unfinished(state: _State) -> Array:
        return ~state.converged & ~state.failed & (state.steps < max_steps)

    no, one = jnp.zeros((), bool), jnp.ones((), start.dtype)
    end = jax.lax.while_loop(
        unfinished, advance, _State(start, start, one, one, jnp.zeros((), int), no, no)
    )
    return FixedPoint(end.x, end.converged, end.steps)
