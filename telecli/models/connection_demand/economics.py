"""Bandwidth choice, demands and the likelihood: Beckert (2005), section II and appendix A.

Utility is A ln v + s ln t + zeta_b, with A = exp(e + theta + z'xi) and s = var(theta). Every array
has connections on its last axis. `tastes` is an array (4, n), whose rows `Tastes` names.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from telecli.engines.bivariate_normal import normal_cdf

LARGEST_LOG_WEIGHT = 30.0  # the cheapest volume wins long before this


class Tastes(NamedTuple):
    """(n,) each."""

    var_e: Any  # of the ex ante shock e
    s: Any  # the variance of the online shock theta
    rho: Any  # their correlation
    shift: Any  # z'xi


class Options(NamedTuple):
    """(B, n) each."""

    log_volume_price: Any
    log_time_price: Any
    available: Any


class Observed(NamedTuple):
    options: Options
    chosen: Any  # (B, n), one-hot
    log_ratio: Any  # r = ln(c v / (p t)); where censored, the least it can be
    censored: Any


class Nodes(NamedTuple):
    """Standard normal points and weights for e, and for the part of theta that e does not predict.

    Quadrature shares them between connections; simulation has n of them on the last axis.
    """

    ex_ante: Any  # (K, 1 or n)
    ex_ante_weights: Any  # (K, 1)
    online: Any  # (H, 1 or K, 1 or n)
    online_weights: Any  # (H, 1, 1)


def _shock_parts(tastes: Tastes) -> tuple[Array, Array]:
    """w = e + theta is `known` * e / sd(e), plus independent noise with the SD `news`."""
    var_e, s, rho, _ = tastes
    return jnp.sqrt(var_e) + rho * jnp.sqrt(s), jnp.sqrt(s * (1 - rho**2))


def expected_weight(tastes: Tastes, x: Array, conditional: bool) -> Array:
    """The user's forecast of A at the standardised ex ante shocks x (K, n)."""
    known, news = _shock_parts(tastes)
    slope, variance = (known, news**2) if conditional else (jnp.sqrt(tastes.var_e), tastes.s)
    return jnp.exp(jnp.minimum(slope * x + tastes.shift + variance / 2, LARGEST_LOG_WEIGHT))


def option_values(weight: Array, s: Array, options: Options) -> tuple[Array, Array]:
    """Indirect utilities -weight ln c - s ln p (B, K, n) less their best, and that best (K, n)."""
    log_c, log_p, available = options
    # Relative to the cheapest volume, or a large weight would swamp the time prices in rounding.
    least = jnp.where(available, log_c, jnp.inf).min(axis=0)
    rest = jnp.where(available, -s * log_p, -1e300)
    values = rest[:, None] - jnp.where(available, log_c - least, 0)[:, None] * weight
    best = jax.lax.stop_gradient(values.max(axis=0))
    return values - best, best - least * weight


def _volume_share(tastes: Tastes, nodes: Nodes) -> Array:
    """E[A / (A + s) | e], (K, n)."""
    known, news = _shock_parts(tastes)
    odds = tastes.s * jnp.exp(-jnp.clip(known * nodes.ex_ante + tastes.shift, -300, 300))
    return (nodes.online_weights / (1 + odds * jnp.exp(-news * nodes.online))).sum(axis=0)


def _chance_of_choice(weight: Array, s: Array, data: Observed) -> tuple[Array, Array]:
    """P(b | e) (K, n), divided by exp(shift) so that it cannot underflow; and that shift.

    The likelihood spends its time here. The options are unrolled into one loop over (K, n), and
    the derivative, P times the mean price gap to the chosen option, is attached by hand.
    """
    log_c, log_p, available = data.options
    gap_c, gap_p = [
        jnp.where(available, price - jnp.where(data.chosen, price, 0).sum(axis=0), 0)
        for price in (log_c, log_p)
    ]
    held_weight, held_s = jax.lax.stop_gradient((weight, s))
    rest = jnp.where(available, -held_s * gap_p, -1e300)
    values = [rest[b] - gap_c[b] * held_weight for b in range(len(rest))]
    best = reduce(jnp.maximum, values)
    odds = [jnp.exp(value - best) for value in values]
    inverse = 1 / reduce(jnp.add, odds)
    by_weight, by_s = (
        inverse * sum(odd * gap[b] for b, odd in enumerate(odds)) for gap in (gap_c, gap_p)
    )
    shift = -best.min(axis=0)
    change = by_weight * (weight - held_weight) + by_s * (s - held_s)
    return jnp.exp(-best - shift) * inverse * (1 + change), shift


def _log_likelihood(tastes: Tastes, data: Observed, nodes: Nodes, conditional: bool) -> Array:
    """Of (r, b): the density of w, which r reveals, times E[P(b | e) | w].

    A censored connection gives E[P(b | e) Pr(w > its least value | e)] instead.
    """
    known, news = _shock_parts(tastes)
    w, variance = data.log_ratio + jnp.log(tastes.s) - tastes.shift, known**2 + news**2
    given_w = w * known / variance + news / jnp.sqrt(variance) * nodes.ex_ante
    x = jnp.where(data.censored, nodes.ex_ante, given_w)
    beyond = jax.lax.cond(
        data.censored.any(),
        lambda: jnp.where(data.censored, normal_cdf((known * x - w) / news) + 1e-290, 1),
        lambda: jnp.ones_like(x),
    )
    chance, shift = _chance_of_choice(expected_weight(tastes, x, conditional), tastes.s, data)
    terms = nodes.ex_ante_weights * beyond * chance
    density = -(w**2 / variance + jnp.log(2 * np.pi * variance)) / 2
    return shift + jnp.log(terms.sum(axis=0)) + jnp.where(data.censored, 0, density)


@partial(jax.jit, static_argnames="conditional")
def log_likelihood(
    tastes: Array, data: Observed, nodes: Nodes, conditional: bool
) -> tuple[Array, Array]:
    """Each connection's term (n,), and its derivatives by `tastes` (4, n):

        ln L = ln f(w) + ln E[P(b | e) | w],  where w = e + theta = r + ln s - z'xi

    Arguments and results have one more axis in front, of blocks.
    """

    def one_block(block: tuple[Array, Observed]) -> tuple[Array, Array]:
        at, observed = block
        terms, pull = jax.vjp(
            lambda t: _log_likelihood(Tastes(*t), observed, nodes, conditional), at
        )
        (slopes,) = pull(jnp.ones_like(terms))
        return terms, slopes

    return jax.lax.map(one_block, (tastes, data))


def _expectations(tastes: Tastes, data: Observed, nodes: Nodes, conditional: bool) -> Array:
    """(1 + B, n): volume's expected spending share given the choice, then each P(b)."""
    weight = expected_weight(tastes, nodes.ex_ante, conditional)
    values, _ = option_values(weight, tastes.s, data.options)
    chance, _ = _chance_of_choice(weight, tastes.s, data)
    posterior = nodes.ex_ante_weights * chance
    share = (posterior * _volume_share(tastes, nodes)).sum(axis=0) / posterior.sum(axis=0)
    return jnp.vstack([share, (_softmax(values) * nodes.ex_ante_weights).sum(axis=1)])


@partial(jax.jit, static_argnames="conditional")
def expectations(
    tastes: Array, data: tuple[Observed, Any], nodes: Nodes, conditional: bool
) -> tuple[Array, Array]:
    """What the moments of section III subtract from the data, and its derivatives (4, 1 + B, n).

    `data` may carry each connection's own draws of the two shocks, which replace the nodes.
    """

    def one_block(block: tuple[Array, tuple]) -> tuple[Array, Array]:
        at, (observed, draws) = block
        used = nodes if draws is None else nodes._replace(ex_ante=draws[0], online=draws[1:])
        return _with_slopes(lambda t: _expectations(Tastes(*t), observed, used, conditional), at)

    return jax.lax.map(one_block, (tastes, data))


def _with_slopes(function: Callable[[Array], Array], tastes: Array) -> tuple[Array, Array]:
    value, linear = jax.linearize(function, tastes)
    return value, jax.vmap(lambda unit: linear(unit[:, None] + jnp.zeros_like(tastes)))(jnp.eye(4))


def _softmax(values: Array) -> Array:
    return jnp.exp(values) / jnp.exp(values).sum(axis=0)


@partial(jax.jit, static_argnames="conditional")
def demand(
    tastes: Array, menus: tuple[Options, Options], nodes: Nodes, conditional: bool
) -> tuple[Array, Array, Array]:
    """On the first menu: P(b); the share of spending that goes on volume at b; and the share by
    which spending on the second menu must rise to be as good.
    """

    def one_block(block: tuple[Array, tuple[Options, Options]]) -> tuple[Array, Array, Array]:
        rows, (options, reference) = block
        at = Tastes(*rows)
        weight = expected_weight(at, nodes.ex_ante, conditional)
        (values, best), (old, old_best) = (
            option_values(weight, at.s, menu) for menu in (options, reference)
        )
        gain = best - old_best + jnp.log(jnp.exp(values).sum(axis=0) / jnp.exp(old).sum(axis=0))
        changed = jnp.any(jnp.array(options) != jnp.array(reference), axis=(0, 1))
        gain = jnp.where(changed, gain, 0 * gain)  # exactly 0, but blank where the fit failed
        chances = _softmax(values) * nodes.ex_ante_weights
        equivalent = (nodes.ex_ante_weights * jnp.expm1(gain / (weight + at.s))).sum(axis=0)
        return chances.sum(axis=1), (chances * _volume_share(at, nodes)).sum(axis=1), equivalent

    return jax.lax.map(one_block, (tastes, menus))
