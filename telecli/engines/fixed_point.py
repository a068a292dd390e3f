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
    """Each field costs a kernel to compile, so what follows from the others is left out."""

    x: Array
    kept: Array  # the cycle's first move; after an extrapolation, the plain iterate it replaced
    change: Array  # the size of the last move
    longest: Array
    steps: Array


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
        x, first, phase = state.x, state.kept, state.steps % 3
        moved = update(x) - x
        sizes = abs(moved) - _ROUNDING * abs(x)
        sizes = jnp.where(jnp.isnan(sizes), jnp.inf, sizes)  # a CPU's maximum may drop NaN
        change = jnp.max(sizes)
        finite, going = change < jnp.inf, change > tolerance
        ratio = jnp.sqrt(jnp.sum(first**2) / jnp.maximum(jnp.sum((moved - first) ** 2), 1e-300))
        length = jnp.clip(ratio, 1.0, state.longest)
        leap = (phase == 1) & finite & going
        undo = (phase == 2) & (change > _WORSENING * state.change) & going
        extrapolated = x + length**2 * moved - (length - 1) ** 2 * first
        plain = jnp.where(undo, state.kept, jnp.where(finite, x + moved, x))
        longest = jnp.where(leap & (ratio >= state.longest), _GROWTH, 1.0) * state.longest
        return _State(
            x=jnp.where(leap, extrapolated, plain),
            kept=jnp.where(phase == 0, moved, x + moved),
            change=change,
            longest=jnp.where(undo, 1.0, longest),
            steps=state.steps + 1,
        )

    def unfinished(state: _State) -> Array:
        ended_cycle = state.steps % 3 == 0  # a last step that was not finite has been undone
        can_go_on = (state.change < jnp.inf) | ended_cycle
        return (state.change > tolerance) & can_go_on & (state.steps < max_steps)

    one = jnp.ones((), start.dtype)
    before = _State(
        x=start,
        kept=start,
        change=jnp.full_like(one, jnp.inf),
        longest=one,
        steps=jnp.zeros((), int),
    )
    end = jax.lax.while_loop(unfinished, advance, before)
    return FixedPoint(end.x, end.change <= tolerance, end.steps)
