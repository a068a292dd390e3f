"""A market without nests, whose derivatives have closed forms.

Demand's matrices are (J, I), so that the long axis of agents is the one that is vectorised.
"""

from functools import partial

import jax.numpy as jnp
from jax import Array

from telecli.engines.fixed_point import FixedPoint, squarem
from telecli.engines.shards import as_one_kernel, spare_row_product
from telecli.models.blp import economics
from telecli.models.blp.gmm.market import (
    Market,
    Shared,
    Solved,
    ones_on_padding,
    price_setting,
    solve_by_lu,
    solve_for_delta,
)


def solve(shared: Shared, market: Market, start: Array, max_steps: Array) -> Solved:
    found, chosen = _invert(shared, market, start, max_steps)
    jacobian = _delta_jacobian(shared, market, chosen)
    if market.pricing is None:
        return Solved(found.value, found.converged, jacobian)
    supply = _supply(shared, market, economics.Choice(chosen.T, None, None), jacobian)
    return Solved(found.value, found.converged, jacobian, *supply)


def _invert(
    shared: Shared, market: Market, start: Array, max_steps: Array
) -> tuple[FixedPoint, Array]:
    """Berry's contraction, step 3 of the paper's procedure, and the probabilities at its end.

        delta_j <- delta_j + log observed (s_j / s_0) - log predicted (s_j / s_0)

    With the outside share s_0 in it, this is Sinkhorn's scaling of the agents' choices to their
    weights and the shares. It too converges from any start, and in fewer steps. exp(mu) is computed
    once, so a step is two matrix-vector products.
    """
    offered = jnp.where(market.present, start, -jnp.inf)[:, None]
    mu = spare_row_product(market.x, shared.nonlinear.tastes(market.traits, jnp).T)
    top = jnp.maximum(jnp.max(mu + offered, axis=0), 0.0)
    powers, outside = jnp.exp(mu + offered - top), jnp.exp(-top)

    def update(delta: Array) -> Array:
        moved = jnp.exp(delta - start)
        scales = market.weights / (outside + moved @ powers)
        odds = moved * (powers @ scales) / (scales @ outside)
        return delta + jnp.where(market.present, market.log_odds - jnp.log(odds), 0.0)

    found = as_one_kernel(partial(squarem, update), start, shared.tolerance, max_steps)
    powers *= jnp.exp(found.value - start)[:, None]
    return found, powers * (1 / (outside + powers.sum(axis=0)))


def _delta_jacobian(shared: Shared, market: Market, chosen: Array) -> Array:
    """d delta / d theta = -(ds / d delta)^-1 ds / d theta, by the implicit function theorem.

    Parameter p moves utility at traits_ip x_jp, where x_jp is the term that it belongs to:

        ds_j / ddelta_k = [j = k] s_j - sum_i w_i P_ij P_ik
        ds_j / dtheta_p = sum_i w_i P_ij traits_ip (x_jp - sum_l P_il x_lp)

    Every sum over agents comes from one matrix product.
    """
    traits = shared.nonlinear.taste_slopes(market.traits, jnp).T
    x = market.x @ shared.nonlinear.selector.T
    summed = [chosen, traits * (x.T @ chosen), traits, jnp.ones((1, len(market.weights)))]
    sums = chosen @ (market.weights * jnp.concatenate(summed)).T
    products, parameters = x.shape
    pairs, crowding, direct, shares = jnp.split(
        sums, [products, products + parameters, products + 2 * parameters], axis=1
    )
    size = jnp.where(market.present[:, None], shares, 1.0)  # shares differ by orders of magnitude
    return solve_for_delta(jnp.eye(products) - pairs / size, (crowding - x * direct) / size)


def _supply(
    shared: Shared, market: Market, choice: economics.Choice, by_delta: Array
) -> tuple[Array, Array]:
    """Markups m and their Jacobian, by the implicit function theorem on the pricing conditions

        s_j + sum_i w_i slope_ij P_ij (m_j - M_ij) = 0,  M_ij = sum_k O_jk P_ik m_k.

    Written as matrix products, this takes half the time of automatic differentiation.
    """
    assert market.pricing
    pricing, selector = market.pricing, shared.nonlinear.selector
    traits = shared.nonlinear.taste_slopes(market.traits, jnp)
    markups, slopes, counted_jacobian = price_setting(shared, market, choice)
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
    matrix = counted_jacobian / size + ones_on_padding(market)
    return markups, -solve_by_lu(matrix, jnp.hstack([by_theta, by_alpha]) / size)
