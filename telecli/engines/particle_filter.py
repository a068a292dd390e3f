"""A particle filter for any state-space model, as one scan. Call it under jit.

A `step(key, particles, item)` moves (N, D) particles through one period, and returns them with
their log weights. `item` is that period's slice of the inputs. A period with no observations has
log weights of 0: the state moves on, and systematic resampling then keeps every particle.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

Step = Callable[[Array, Array, Any], tuple[Array, Array]]
Transition = Callable[[Array, Array, Any], Array]
LogDensity = Callable[[Array, Any], Array]


class Filtered(NamedTuple):
    increments: Array  # (T,) the log of each period's mean weight; -inf if no particle has any
    ess: Array  # (T,) effective particles
    undefined: Array  # (T,) particles whose weight was NaN or infinite, and was set to 0
    path: Array  # (T, D) the ancestry of one final particle: a draw given all the data

    @property
    def log_likelihood(self) -> Array:
        """The log of an unbiased estimate."""
        return self.increments.sum()


def bootstrap_step(transition: Transition, log_observation: LogDensity) -> Step:
    """Proposes from the model's own transition."""

    def step(key: Array, particles: Array, item: Any) -> tuple[Array, Array]:
        moved = transition(key, particles, item)
        return moved, log_observation(moved, item)

    return step


def guided_step(propose: Step, log_observation: LogDensity) -> Step:
    """`propose` also returns the log of the transition's density over its own."""

    def step(key: Array, particles: Array, item: Any) -> tuple[Array, Array]:
        moved, log_ratio = propose(key, particles, item)
        return moved, log_observation(moved, item) + log_ratio

    return step


def systematic_resampling(uniform: Array, weights: Array) -> Array:
    """Parents, each drawn the whole number of times just below or above its expectation."""
    count, totals = len(weights), jnp.cumsum(weights)
    points = (uniform + jnp.arange(count)) / count * totals[-1]
    last_alive = count - 1 - jnp.argmax(weights[::-1] > 0)  # rounding must not reach past it
    return jnp.minimum(jnp.searchsorted(totals, points, side="right"), last_alive)


def particle_filter(key: Array, step: Step, particles: Array, inputs: Any) -> Filtered:
    """`particles` (N, D) precede the first period; `inputs` is a tree of (T, ...) arrays."""
    count, periods = len(particles), len(jax.tree.leaves(inputs)[0])
    keys = jax.random.split(key, periods + 1)
    uniforms = jax.random.uniform(keys[-1], (periods + 1,))

    def forward(particles: Array, period: tuple) -> tuple[Array, tuple]:
        key, uniform, item = period
        moved, log_weights = step(key, particles, item)
        undefined = ~(log_weights < jnp.inf)
        log_weights = jnp.where(undefined, -jnp.inf, log_weights)
        top = jnp.max(log_weights)
        alive = top > -jnp.inf
        weights = jnp.where(alive, jnp.exp(log_weights - top), 1.0)
        ess = jnp.where(alive, weights.sum() ** 2 / (weights @ weights), 0.0)
        parents = systematic_resampling(uniform, weights)
        summary = top + jnp.log(weights.mean()), ess, undefined.sum()
        return moved[parents], (summary, (moved, parents))

    def backward(index: Array, period: tuple[Array, Array]) -> tuple[Array, Array]:
        moved, parents = period
        return parents[index], moved[parents[index]]

    _, (summaries, (moved, parents)) = jax.lax.scan(
        forward, particles, (keys[:-1], uniforms[:-1], inputs)
    )
    chosen = (uniforms[-1] * count).astype(parents.dtype)
    _, path = jax.lax.scan(backward, chosen, (moved, parents), reverse=True)
    increments, ess, undefined = summaries
    return Filtered(increments, ess, undefined, path)
