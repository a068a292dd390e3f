"""The one jitted function of a search: mean utilities, markups, and the Jacobians of both."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from telecli.engines import bertrand
from telecli.engines.fixed_point import FixedPoint, squarem
from telecli.engines.shards import as_one_kernel, spare_row_product
from telecli.models.blp import economics


class Pricing(NamedTuple):
    owners: Any  # (J, F): a dummy for each of the market's firms
    linear_slopes: Any  # (J, A): d x1 / d price, for the terms that use price
    random_slopes: Any  # (J, K)


class Market(NamedTuple):
    present: Any  # (J,)
    log_shares: Any  # (J,)
    x: Any  # (J, K): the random terms
    nests: Any  # (J, H)
    weights: Any  # (I,)
    traits: Any  # (I, P)
    pricing: Pricing | None  # only with joint supply


class Shared(NamedTuple):
    theta: Any  # sigma, pi, rho
    alpha: Any  # (A,)
    selector: Any  # (P, K)
    nest_rho: Any  # (rhos, H)
    tolerance: Any

    def unpack(self, traits: Any, theta: Any) -> tuple[Any, Any]:
        """Each agent's departures from the mean coefficients (I, K), and each nest's rho."""
        split = len(self.selector)
        return (traits * theta[:split]) @ self.selector, theta[split:] @ self.nest_rho


class Solved(NamedTuple):
    delta: Any  # (J,)
    converged: Any
    jacobian: Any  # (J, theta)
    markups: Any = None  # (J,)
    markup_jacobian: Any = None  # (J, theta and alpha)


@jax.jit
def solve_markets(shared: Shared, markets: Market, start: Array, max_steps: Array) -> Solved:
    """All but `shared` lead with (blocks, markets). With no steps, derivatives are at `start`."""
    blocks, solve = (markets, start, max_steps), partial(_solve_market, shared)
    if start.shape[1] > 1:
        return jax.lax.map(lambda block: jax.vmap(solve)(*block), blocks)
    # Without the axis of length 1 there is less to compile.
    solved = jax.lax.map(lambda one: solve(*one), jax.tree.map(lambda a: a[:, 0], blocks))
    return jax.tree.map(lambda array: array[:, None], solved)


def _solve_market(shared: Shared, market: Market, start: Array, max_steps: Array) -> Solved:
    found, choice = _invert(shared, market, start, max_steps)
    jacobian = _delta_jacobian(shared, market, found.value, choice)
    if market.pricing is None:
        return Solved(found.value, found.converged, jacobian)
    if not market.nests.shape[1]:
        supply = _unnested_supply(shared, market, found.value, jacobian)
        return Solved(found.value, found.converged, jacobian, *supply)

    def moved_markups(move: Array) -> tuple[Array, Array]:
        theta_move, alpha_move = jnp.split(move, [len(shared.theta)])
        moved = shared._replace(theta=shared.theta + theta_move, alpha=shared.alpha + alpha_move)
        markups = _markups(moved, market, found.value + jacobian @ theta_move)[0]
        return markups, markups

    still = jnp.zeros(len(shared.theta) + len(shared.alpha))
    slopes, markups = jax.jacfwd(moved_markups, has_aux=True)(still)
    return Solved(found.value, found.converged, jacobian, markups, slopes)


def _choose(shared: Shared, market: Market, delta: Array, theta: Array) -> economics.Choice:
    tastes, rho = shared.unpack(market.traits, theta)
    return economics.choose(delta + tastes @ market.x.T, market.present, market.nests, rho, jnp)


def _invert(
    shared: Shared, market: Market, start: Array, max_steps: Array
) -> tuple[FixedPoint, economics.Choice]:
    """Berry's contraction, step 3 of the paper's procedure, damped by 1 - rho within nests."""
    tastes, rho = shared.unpack(market.traits, shared.theta)
    if not market.nests.shape[1]:
        return _invert_unnested(tastes, market, start, shared.tolerance, max_steps)
    mu = tastes @ market.x.T

    def choose(delta: Array) -> economics.Choice:
        return economics.choose(delta + mu, market.present, market.nests, rho, jnp)

    def update(delta: Array) -> Array:
        shares = economics.market_shares(choose(delta), market.weights)
        return delta + (1 - market.nests @ rho) * _gap(market, shares)

    found = squarem(update, start, shared.tolerance, max_steps)
    return found, choose(found.value)


def _invert_unnested(
    tastes: Array, market: Market, start: Array, tolerance: Array, max_steps: Array
) -> tuple[FixedPoint, economics.Choice]:
    """exp(mu) is computed once, so a step is two matrix-vector products."""
    offered = jnp.where(market.present, start, -jnp.inf)
    mu = spare_row_product(tastes, market.x.T)
    top = jnp.maximum(jnp.max(mu + offered, axis=1), 0.0)
    powers = jnp.exp(mu - top[:, None] + offered)
    outside = jnp.exp(-top)

    def update(delta: Array) -> Array:
        moved = jnp.exp(delta - start)
        shares = moved * ((market.weights / (outside + powers @ moved)) @ powers)
        return delta + _gap(market, shares)

    found = as_one_kernel(partial(squarem, update), start, tolerance, max_steps)
    moved = jnp.exp(found.value - start)
    inverse = 1 / (outside + powers @ moved)
    return found, economics.Choice(powers * moved * inverse[:, None], None, None)


def _gap(market: Market, shares: Array) -> Array:
    return jnp.where(market.present, market.log_shares - jnp.log(shares), 0.0)


def _delta_jacobian(
    shared: Shared, market: Market, delta: Array, choice: economics.Choice
) -> Array:
    """d delta / d theta = -(ds / d delta)^-1 ds / d theta, by the implicit function theorem."""
    weights = market.weights
    rho = shared.unpack(market.traits, shared.theta)[1]
    by_delta, own = economics.share_jacobian(choice, weights, 1.0, market.nests, rho, jnp)
    if market.nests.shape[1]:
        by_theta = jax.jacfwd(
            lambda theta: economics.market_shares(_choose(shared, market, delta, theta), weights)
        )(shared.theta)
    else:
        by_theta = economics.taste_jacobian(
            choice, weights, market.traits, market.x, shared.selector
        )
    size = jnp.where(market.present, own, 1.0)[:, None]
    return -_solve(by_delta / size + jnp.diag(1.0 * ~market.present), by_theta / size)


def _solve(matrix: Array, right: Array) -> Array:
    """`jnp.linalg.solve`, which on a CPU takes as long to order the rows as to factorise."""
    linalg, size = jax.lax.linalg, len(matrix)
    factors, pivots, _ = linalg.lu(matrix)
    order = as_one_kernel(partial(linalg.lu_pivots_to_permutation, permutation_size=size), pivots)
    solve = partial(linalg.triangular_solve, factors, left_side=True)
    return solve(solve(right[order], lower=True, unit_diagonal=True), lower=False)


def _markups(shared: Shared, market: Market, delta: Array) -> tuple[Array, Array, Array, Array]:
    """Markups, with the choice probabilities, price slopes and same-firm Jacobian behind them."""
    assert market.pricing
    pricing, choice = market.pricing, _choose(shared, market, delta, shared.theta)
    tastes, rho = shared.unpack(market.traits, shared.theta)
    slopes = pricing.linear_slopes @ shared.alpha + tastes @ pricing.random_slopes.T
    jacobian = economics.share_jacobian(choice, market.weights, slopes, market.nests, rho, jnp)[0]
    ownership = pricing.owners @ pricing.owners.T
    markups = bertrand.markups(jnp.exp(market.log_shares), jacobian, ownership, jnp)
    return markups, choice.probabilities, slopes, ownership * jacobian


def _unnested_supply(
    shared: Shared, market: Market, delta: Array, by_delta: Array
) -> tuple[Array, Array]:
    """Markups m and their Jacobian, by the implicit function theorem on the pricing conditions

        s_j + sum_i w_i slope_ij P_ij (m_j - M_ij) = 0,  M_ij = sum_{k in j's firm} P_ik m_k.

    Written as matrix products, this takes half the time of automatic differentiation.
    """
    assert market.pricing
    (owners, linear_slopes, random_slopes), traits = market.pricing, market.traits
    markups, chosen, slopes, within_firm = _markups(shared, market, delta)
    x, weighted = market.x @ shared.selector.T, market.weights[:, None] * chosen
    earned = owners * markups[:, None]
    firm_margins = chosen @ earned @ owners.T
    gaps, moved = weighted * (markups - firm_margins), weighted * slopes
    mean_move = chosen @ by_delta + traits * (chosen @ x)  # of each agent's utilities, (I, P)
    margin_moves = (
        jnp.einsum("ij,jfp->ifp", chosen, earned[..., None] * x[:, None]) * traits[:, None]
    )
    by_theta = (
        within_firm @ (markups[:, None] * by_delta)
        - (moved * firm_margins).sum(axis=0)[:, None] * by_delta
        + x * ((gaps * slopes).T @ traits)
        + (moved * (2 * firm_margins - markups)).T @ mean_move
        - jnp.einsum("ij,ifp->jfp", moved, margin_moves)[jnp.arange(len(x)), owners.argmax(axis=1)]
        + (random_slopes @ shared.selector.T) * (gaps.T @ traits)
    )
    by_alpha = linear_slopes * gaps.sum(axis=0)[:, None]
    size = jnp.exp(market.log_shares)[:, None]
    matrix = within_firm / size + jnp.diag(1.0 * ~market.present)
    return markups, -_solve(matrix, jnp.hstack([by_theta, by_alpha]) / size)
