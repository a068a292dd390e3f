"""The one jitted function of a search: mean utilities, markups, and the Jacobians of both."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from telecli.engines import bertrand
from telecli.engines.fixed_point import FixedPoint, squarem
from telecli.engines.roots import dominant_inverse
from telecli.engines.runtime import current_platform
from telecli.engines.shards import as_one_kernel, spare_row_product
from telecli.models.blp import economics

_FEW_PRODUCTS = 64


class Pricing(NamedTuple):
    owners: Any  # (J, F): a dummy for each of the market's firms
    counted: Any  # (J, F): the weight that each firm puts on each product's profit
    linear_slopes: Any  # (J, A): d x1 / d price, for the terms that use price
    random_slopes: Any  # (J, K)


class Market(NamedTuple):
    present: Any  # (J,)
    log_shares: Any  # (J,)
    outside_share: Any
    x: Any  # (J, K): the random terms
    nests: Any  # (J, H)
    weights: Any  # (I,)
    traits: Any  # (I, P)
    pricing: Pricing | None  # only with joint supply


class Shared(NamedTuple):
    nonlinear: economics.Nonlinear
    alpha: Any  # (A,): the linear coefficients of the terms that use price
    tolerance: Any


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
        supply = _unnested_supply(shared, market, choice, jacobian)
        return Solved(found.value, found.converged, jacobian, *supply)

    n_theta = len(shared.nonlinear.theta)

    def moved_markups(move: Array) -> tuple[Array, Array]:
        theta_move, alpha_move = jnp.split(move, [n_theta])
        moved = shared._replace(
            nonlinear=shared.nonlinear.moved(theta_move), alpha=shared.alpha + alpha_move
        )
        choice = _choose(moved.nonlinear, market, found.value + jacobian @ theta_move)
        markups = _price_setting(moved, market, choice).markups
        return markups, markups

    still = jnp.zeros(n_theta + len(shared.alpha))
    slopes, markups = jax.jacfwd(moved_markups, has_aux=True)(still)
    return Solved(found.value, found.converged, jacobian, markups, slopes)


def _choose(nonlinear: economics.Nonlinear, market: Market, delta: Array) -> economics.Choice:
    utility = delta + nonlinear.tastes(market.traits, jnp) @ market.x.T
    return economics.choose(utility, market.present, market.nests, nonlinear.rho, jnp)


def _invert(
    shared: Shared, market: Market, start: Array, max_steps: Array
) -> tuple[FixedPoint, economics.Choice]:
    """Berry's contraction, step 3 of the paper's procedure, damped within nests:

    delta <- delta + (1 - rho) (log observed shares - log predicted shares)
    """
    tastes, rho = shared.nonlinear.tastes(market.traits, jnp), shared.nonlinear.rho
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
    """exp(mu) is computed once, so a step is two matrix-vector products.

    The outside good's gap is taken from every other. That is Sinkhorn's scaling of the agents'
    choices to their weights and the shares, which converges from any start, and in fewer steps.
    """
    offered = jnp.where(market.present, start, -jnp.inf)
    mu = spare_row_product(tastes, market.x.T)
    top = jnp.maximum(jnp.max(mu + offered, axis=1), 0.0)
    powers = jnp.exp(mu - top[:, None] + offered)
    outside = jnp.exp(-top)

    def update(delta: Array) -> Array:
        moved = jnp.exp(delta - start)
        scales = market.weights / (outside + powers @ moved)
        shares = moved * (scales @ powers)
        return delta + _gap(market, shares * (market.outside_share / (scales @ outside)))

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
    weights, nonlinear = market.weights, shared.nonlinear
    by_delta, own = economics.share_jacobian(choice, weights, 1.0, market.nests, nonlinear.rho, jnp)

    def shares(theta: Array) -> Array:
        moved = _choose(nonlinear._replace(theta=theta), market, delta)
        return economics.market_shares(moved, weights)

    if market.nests.shape[1]:
        by_theta = jax.jacfwd(shares)(nonlinear.theta)
    else:
        traits = nonlinear.taste_slopes(market.traits, jnp)
        by_theta = economics.taste_jacobian(choice, weights, traits, market.x, nonlinear.selector)
    size = jnp.where(market.present, own, 1.0)[:, None]  # shares differ by orders of magnitude
    matrix, right = by_delta / size + _ones_on_padding(market), by_theta / size
    if _is_small(len(matrix)):  # a rise in delta_j draws more to j than it takes from the others
        return -as_one_kernel(dominant_inverse, matrix) @ right
    return -_solve(matrix, right)


def _is_small(products: int) -> bool:
    """Whether plain elimination keeps up with LAPACK, which takes a fifth of a second to load."""
    return products <= _FEW_PRODUCTS and current_platform() == "cpu"


def _ones_on_padding(market: Market) -> Array:
    """A diagonal that keeps a padded matrix invertible."""
    return jnp.diag(jnp.where(market.present, 0.0, 1.0))


def _solve(matrix: Array, right: Array) -> Array:
    """`jnp.linalg.solve`, which on a CPU takes as long to order the rows as to factorise."""
    linalg, size = jax.lax.linalg, len(matrix)
    factors, pivots, _ = linalg.lu(matrix)
    order = as_one_kernel(partial(linalg.lu_pivots_to_permutation, permutation_size=size), pivots)
    solve = partial(linalg.triangular_solve, factors, left_side=True)
    return solve(solve(right[order], lower=True, unit_diagonal=True), lower=False)


class _PriceSetting(NamedTuple):
    markups: Array  # (J,)
    slopes: Array  # (I, J): d utility / d own price
    counted_jacobian: Array  # (J, J): O * D


def _price_setting(shared: Shared, market: Market, choice: economics.Choice) -> _PriceSetting:
    """The markups that solve (O * D) markups = -shares."""
    assert market.pricing
    pricing, nonlinear = market.pricing, shared.nonlinear
    tastes = nonlinear.tastes(market.traits, jnp)
    slopes = pricing.linear_slopes @ shared.alpha + tastes @ pricing.random_slopes.T
    jacobian, _ = economics.share_jacobian(
        choice, market.weights, slopes, market.nests, nonlinear.rho, jnp
    )
    ownership = pricing.owners @ pricing.counted.T
    markups = bertrand.markups(jnp.exp(market.log_shares), jacobian, ownership, jnp)
    return _PriceSetting(markups, slopes, ownership * jacobian)


def _unnested_supply(
    shared: Shared, market: Market, choice: economics.Choice, by_delta: Array
) -> tuple[Array, Array]:
    """Markups m and their Jacobian, by the implicit function theorem on the pricing conditions

        s_j + sum_i w_i slope_ij P_ij (m_j - M_ij) = 0,  M_ij = sum_k O_jk P_ik m_k.

    Written as matrix products, this takes half the time of automatic differentiation.
    """
    assert market.pricing
    pricing, selector = market.pricing, shared.nonlinear.selector
    traits = shared.nonlinear.taste_slopes(market.traits, jnp)
    markups, slopes, counted_jacobian = _price_setting(shared, market, choice)
    chosen = choice.probabilities
    x, weighted = market.x @ selector.T, market.weights[:, None] * chosen
    earned = pricing.counted * markups[:, None]  # (J, F)
    firm_margins = chosen @ earned @ pricing.owners.T  # M, (I, J)
    gaps, moved = weighted * (markups - firm_margins), weighted * slopes
    mean_move = chosen @ by_delta + traits * (chosen @ x)  # of each agent's utilities, (I, P)
    margin_moves = jnp.einsum("ij,jfp->ifp", chosen, earned[..., None] * x[:, None])
    by_firm = jnp.einsum("ij,ifp->jfp", moved, margin_moves * traits[:, None])

    through_delta = (
        counted_jacobian @ (markups[:, None] * by_delta)
        - (moved * firm_margins).sum(axis=0)[:, None] * by_delta
    )
    through_own_utility = x * ((gaps * slopes).T @ traits)
    through_crowding = (moved * (2 * firm_margins - markups)).T @ mean_move
    through_firm_margins = by_firm[jnp.arange(len(x)), pricing.owners.argmax(axis=1)]
    through_slopes = (pricing.random_slopes @ selector.T) * (gaps.T @ traits)
    by_theta = (
        through_delta
        + through_own_utility
        + through_crowding
        - through_firm_margins
        + through_slopes
    )
    by_alpha = pricing.linear_slopes * gaps.sum(axis=0)[:, None]
    size = jnp.exp(market.log_shares)[:, None]
    matrix = counted_jacobian / size + _ones_on_padding(market)
    return markups, -_solve(matrix, jnp.hstack([by_theta, by_alpha]) / size)
