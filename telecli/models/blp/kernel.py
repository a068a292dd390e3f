"""The one jitted function of a search: mean utilities, markups, and the Jacobians of both."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from telecli.engines import bertrand
from telecli.engines.fixed_point import FixedPoint, squarem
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
    solve = jax.vmap(partial(_solve_market, shared))
    return jax.lax.map(lambda block: solve(*block), (markets, start, max_steps))


def _solve_market(shared: Shared, market: Market, start: Array, max_steps: Array) -> Solved:
    found = _invert(shared, market, start, max_steps)
    jacobian = _delta_jacobian(shared, market, found.value)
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


def _invert(shared: Shared, market: Market, start: Array, max_steps: Array) -> FixedPoint:
    """Berry's contraction, step 3 of the paper's procedure, damped by 1 - rho within nests."""
    tastes, rho = shared.unpack(market.traits, shared.theta)
    mu = tastes @ market.x.T
    powers, top = economics.shifted_powers(start + mu, market.present, jnp)
    outside = jnp.exp(-top)

    def update(delta: Array) -> Array:
        if market.nests.shape[1]:
            choice = economics.choose(delta + mu, market.present, market.nests, rho, jnp)
            shares = economics.market_shares(choice, market.weights)
        else:  # exp(mu) is computed once, so a step is two matrix-vector products
            moved = jnp.exp(delta - start)
            shares = moved * ((market.weights / (outside + powers @ moved)) @ powers)
        gap = jnp.where(market.present, market.log_shares - jnp.log(shares), 0.0)
        return delta + (1 - market.nests @ rho) * gap

    return squarem(update, start, shared.tolerance, max_steps)


def _delta_jacobian(shared: Shared, market: Market, delta: Array) -> Array:
    """d delta / d theta = -(ds / d delta)^-1 ds / d theta, by the implicit function theorem."""
    choice, weights = _choose(shared, market, delta, shared.theta), market.weights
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
    return -jnp.linalg.solve(by_delta / size + jnp.diag(1.0 * ~market.present), by_theta / size)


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
    return markups, -jnp.linalg.solve(matrix, jnp.hstack([by_theta, by_alpha]) / size)
