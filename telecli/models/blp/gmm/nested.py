"""A market with nests, whose derivatives are left to JAX."""

import jax
import jax.numpy as jnp
from jax import Array

from telecli.engines.fixed_point import FixedPoint, squarem
from telecli.models.blp import economics
from telecli.models.blp.gmm.market import (
    Market,
    Shared,
    Solved,
    ones_on_padding,
    price_setting,
    solve_for_delta,
)


def solve(shared: Shared, market: Market, start: Array, max_steps: Array) -> Solved:
    found, choice = _invert(shared, market, start, max_steps)
    jacobian = _delta_jacobian(shared, market, found.value, choice)
    if market.pricing is None:
        return Solved(found.value, found.converged, jacobian)
    n_theta = len(shared.nonlinear.theta)

    def moved_markups(move: Array) -> tuple[Array, Array]:
        theta_move, alpha_move = jnp.split(move, [n_theta])
        moved = shared._replace(
            nonlinear=shared.nonlinear.moved(theta_move), alpha=shared.alpha + alpha_move
        )
        choice = _choose(moved.nonlinear, market, found.value + jacobian @ theta_move)
        markups = price_setting(moved, market, choice).markups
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
    mu = tastes @ market.x.T

    def choose(delta: Array) -> economics.Choice:
        return economics.choose(delta + mu, market.present, market.nests, rho, jnp)

    def update(delta: Array) -> Array:
        shares = economics.market_shares(choose(delta), market.weights)
        gap = jnp.where(market.present, market.log_shares - jnp.log(shares), 0.0)
        return delta + (1 - market.nests @ rho) * gap

    found = squarem(update, start, shared.tolerance, max_steps)
    return found, choose(found.value)


def _delta_jacobian(
    shared: Shared, market: Market, delta: Array, choice: economics.Choice
) -> Array:
    """d delta / d theta = -(ds / d delta)^-1 ds / d theta, by the implicit function theorem."""
    weights, nonlinear = market.weights, shared.nonlinear
    by_delta, own = economics.share_jacobian(choice, weights, 1.0, market.nests, nonlinear.rho, jnp)

    def shares(theta: Array) -> Array:
        moved = _choose(nonlinear._replace(theta=theta), market, delta)
        return economics.market_shares(moved, weights)

    by_theta = jax.jacfwd(shares)(nonlinear.theta)
    size = jnp.where(market.present, own, 1.0)[:, None]  # shares differ by orders of magnitude
    return -solve_for_delta(by_delta / size + ones_on_padding(market), by_theta / size)
