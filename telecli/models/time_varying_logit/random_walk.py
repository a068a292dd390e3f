"""The random walks, equation 3.3, when each l_t is replaced by its quadratic expansion.

The state u = (b, drift, 1) then has a log-likelihood -u'Qu / 2, and everything random is a normal
shock to one of its entries: `initial` and `drift` get one each from their priors, and b gets C in
every period. Going backwards, each shock integrates out of Q by a rank-one update. Going forwards,
the row of Q that it met gives its distribution given all the data. No matrix is inverted, so an
`sd` of 0, a fixed parameter and a singular Hessian need no care.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from telecli.engines.runtime import current_platform
from telecli.engines.shards import as_one_kernel
from telecli.models.time_varying_logit.economics import Expansion


class Roles(NamedTuple):
    """The three parts, (..., C) each, of anything with the 3C parameters on its last axis."""

    initial: Any
    drift: Any
    sd: Any

    @classmethod
    def of(cls, parameters: Any) -> "Roles":
        size = parameters.shape[-1] // len(cls._fields)
        return cls(parameters[..., :size], parameters[..., size:-size], parameters[..., -size:])


class Walk(NamedTuple):
    gaps: Array  # (T,) time since the period before; 1 for the first
    mean: Array  # (2C,) of `initial`, then `drift`
    scale: Array  # (2C,) their prior's standard deviations; 0 for one that is known


class Shocks(NamedTuple):
    """A row for each shock; with a leading axis, for each period."""

    scale: Array
    row: Array
    pivot: Array  # the precision of the standardised shock


class Smoother(NamedTuple):
    log_likelihood: Array  # with the path, and whatever has a prior `scale`, integrated out
    prior: Shocks
    periods: Shocks


class Drawn(NamedTuple):
    log_likelihood: Array
    start: Array  # (2C,) `initial` and `drift`
    path: Array  # (T, C)
    shocks: Array  # (2C + TC,) standard normal under the prior


def quadratic_forms(expansion: Expansion, xp: Any = jnp) -> Array:
    """(T, 2C + 1, 2C + 1): each period's term of Q."""
    size = expansion.centre.shape[1]
    linear = expansion.gradient + xp.einsum("tcd,td->tc", expansion.information, expansion.centre)
    edge = xp.pad(-linear, ((0, 0), (0, size)))[:, None]
    corner = -2 * expansion.at(xp.zeros(size))[:, None, None]
    body = xp.pad(expansion.information, ((0, 0), (0, size), (0, size)))
    return xp.block([[body, edge.swapaxes(1, 2)], [edge, corner]])


def _integrate(form: Array, scale: Array) -> tuple[Array, Shocks]:
    """Integrates out a shock of SD scale_k to each leading entry k of u:

        Q becomes Q - q_k q_k' scale_k^2 / pivot_k,  with pivot_k = 1 + scale_k^2 Q_kk

    and q_k the row of Q. The integral's factor, pivot_k^(-1/2), is left to the caller.
    """

    def one(form: Array, k: Array) -> tuple[Array, Shocks]:
        row = form[k]
        pivot = 1 + scale[k] ** 2 * row[k]
        return form - jnp.outer(row, row * (scale[k] ** 2 / pivot)), Shocks(scale[k], row, pivot)

    return jax.lax.scan(one, form, jnp.arange(len(scale)), reverse=True)


def smooth(forms: Array, walk: Walk, sd: Array) -> Smoother:
    """The backward pass over `forms` (T, 2C + 1, 2C + 1), for `sd` (C,). With Q what is left:

    ln L = -(u_0'Q u_0 + sum of ln pivot) / 2,  at u_0 = (mean of initial and drift, 1)
    """
    size = len(sd)

    def back(later: Array, period: tuple[Array, Array]) -> tuple[Array, Shocks]:
        form, gap = period
        form, shocks = _integrate(later + form, jnp.sqrt(gap) * sd)
        form = form + gap * jnp.pad(form[:size], ((size, 1), (0, 0)))  # b moved by gap times drift
        return form + gap * jnp.pad(form[:, :size], ((0, 0), (size, 1))), shocks

    form, periods = jax.lax.scan(back, jnp.zeros(forms.shape[1:]), (forms, walk.gaps), reverse=True)
    form, prior = _integrate(form, walk.scale)
    state = jnp.append(walk.mean, 1.0)
    log_determinant = jnp.log(periods.pivot).sum() + jnp.log(prior.pivot).sum()
    return Smoother(-(state @ form @ state + log_determinant) / 2, prior, periods)


def log_likelihood(forms: Array, walk: Walk, sd: Array) -> Array:
    return smooth(forms, walk, sd).log_likelihood


def _shock(state: Array, shocks: Shocks, noise: Array) -> tuple[Array, Array]:
    def one(state: Array, item: tuple) -> tuple[Array, Array]:
        k, (scale, row, pivot), normal = item
        shock = normal / jnp.sqrt(pivot) - scale * jnp.sum(row * state) / pivot
        return state + jnp.where(jnp.arange(len(state)) == k, scale * shock, 0.0), shock

    return jax.lax.scan(one, state, (jnp.arange(len(noise)), shocks, noise))


def step(state: Array, gap: Array, shocks: Shocks, noise: Array) -> tuple[Array, Array]:
    """One period on, given all the data. With no noise, this follows the mode."""
    size = len(noise)
    return _shock(state + gap * jnp.pad(state[size:-1], (0, size + 1)), shocks, noise)


def draw_paths(expansion: Expansion, walk: Walk, sd: Array, noise: Array, seen: Array) -> Drawn:
    """A batch: (N, C) `sd` and (N, T + 2, C) standard normals, given the first `seen` periods."""
    forms, size = quadratic_forms(expansion), sd.shape[1]

    def one(item: tuple[Array, Array, Array]) -> Drawn:
        sd, noise, seen = item
        is_seen = jnp.arange(len(forms)) < seen
        smoother = smooth(jnp.where(is_seen[:, None, None], forms, 0.0), walk, sd)
        of_start, of_periods = jnp.split(noise, [2])  # a row each for `initial` and `drift`
        start, first = _shock(jnp.append(walk.mean, 1.0), smoother.prior, of_start.ravel())

        def forward(state: Array, period: Any) -> tuple[Array, Any]:
            state, shocks = step(state, *period)
            return state, (state[:size], shocks)

        periods: Any = walk.gaps, smoother.periods, of_periods
        _, (path, later) = jax.lax.scan(forward, start, periods)
        return Drawn(smoother.log_likelihood, start[:-1], path, jnp.append(first, later))

    if current_platform() != "cpu":
        return jax.vmap(one)((sd, noise, seen))
    return as_one_kernel(partial(jax.lax.map, one), (sd, noise, seen))
