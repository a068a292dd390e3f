"""The three nested inversions and the likelihood: Huang (2007), sections 5.2 to 5.5.

Subscribers give delta, survey spending gives the tastes, and volumes give eta. Each is solved
without derivatives; `likelihood_gradient` then differentiates the solutions, not the loops.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from telecli.engines.roots import Proposal, Root, differentiable_root, solve_systems
from telecli.engines.runtime import jit_optimised
from telecli.models.nonlinear_pricing import economics as market_model
from telecli.models.nonlinear_pricing import menus
from telecli.models.nonlinear_pricing.calls import Plan
from telecli.models.nonlinear_pricing.economics import Parameters
from telecli.models.nonlinear_pricing.menus import Pieces, Tariffs

TOLERANCE = 1e-11  # on log shares and log volumes


class Market(NamedTuple):
    """The observed market. Where a carrier does not operate, its entries are 1 or False."""

    tariffs: Tariffs
    subscribers: Array  # (T, K), 0 where inactive
    receivers: Array  # (T,)
    population: Array  # (T,)
    volume: Array  # (T, K), per head of population
    active: Array  # (T, K)
    serves: Array  # (T, R, K)
    survey_months: Array  # (12,)
    group_shares: Array  # (I, R)
    spending: Array  # (2 I,): means, then variances
    grid: Array  # (G,)


class Menu(NamedTuple):
    """All that does not depend on delta or the tastes."""

    surplus: Array  # (T, K, G)
    pieces: Pieces
    survey_bills: Array  # (2, 12, K, G)


class Shares(NamedTuple):
    """The system that gives delta, for some or all months."""

    surplus: Array
    serves: Array
    active: Array
    observed: Array
    sigma_eps: Array

    @classmethod
    def of(
        cls, parameters: Parameters, market: Market, menu: Menu, months: Array | slice
    ) -> "Shares":
        observed = jnp.where(market.active, market.subscribers / market.population[:, None], 1.0)
        by_month = (menu.surplus, market.serves, market.active, observed)
        return cls(*(values[months] for values in by_month), parameters.sigma_eps)  # type: ignore[call-arg]

    def choice(self, delta: Array) -> market_model.Subscription:
        return market_model.subscription(self.surplus, delta, self.serves, self.sigma_eps)

    def gap(self, delta: Array, people: Array) -> Array:
        """Log predicted less log observed shares."""
        shares = market_model.market_shares(self.choice(delta), people)
        return jnp.log(jnp.where(self.active, jnp.maximum(shares, 1e-300), 1.0) / self.observed)

    def solve(self, start: Array, people: Array) -> Root:
        """`extra` is the inverse Jacobian of the gap."""

        def propose(delta: Array) -> Proposal:
            gap = self.gap(delta, people)
            jacobian = market_model.share_jacobian(self.choice(delta), people, self.sigma_eps)
            jacobian /= (self.observed * jnp.exp(gap))[..., None]
            inverse = jnp.linalg.inv(
                jnp.where(self.active[..., None], jacobian, jnp.eye(gap.shape[1]))
            )
            newton = -jnp.einsum("tkj,tj->tk", inverse, gap)
            # Far from the root the contraction is safe; near it, it would take a hundred steps.
            far = jnp.max(jnp.abs(gap), axis=1, keepdims=True) > 1
            far |= ~jnp.isfinite(newton).all(axis=1, keepdims=True)
            return Proposal(gap, jnp.where(far, -self.sigma_eps * gap, newton), inverse)

        return solve_systems(propose, start, max_move=2.0, tolerance=TOLERANCE, max_steps=400)


def people_at_nodes(tastes: Array, market: Market) -> Array:
    """(R, G) shares of the population."""
    return market.group_shares.T @ market_model.taste_weights(tastes, market.grid)


def _menu(parameters: Parameters, market: Market, chosen: Plan) -> Menu:
    preferences, months = parameters.preferences, market.survey_months
    surplus, pieces = menus.surplus_and_pieces(chosen, preferences, market.grid)
    in_survey = jax.tree.map(lambda values: values[:, months], pieces)
    preferences = preferences._replace(eta_mean=preferences.eta_mean[months])
    return Menu(surplus, pieces, market_model.node_bills(in_survey, preferences, market.grid))


@jit_optimised
def choose_plans(parameters: Parameters, market: Market) -> Plan:
    plans = menus.plans_at(market.tariffs, market.subscribers, market.receivers)
    best = menus.best_plans(plans, market.tariffs.on_sale, parameters.preferences, market.grid)
    return menus.pick(plans, best)


menu_of = jit_optimised(_menu)


@jax.jit
def spending_gap(
    tastes: Array, parameters: Parameters, market: Market, menu: Menu, delta: Array, inverse: Array
) -> Array:
    """Log ratios of the model's spending moments to the survey's. Delta follows the tastes."""
    shares = Shares.of(parameters, market, menu, market.survey_months)
    moved = differentiable_root(delta, shares.gap(delta, people_at_nodes(tastes, market)), inverse)
    # This is differentiated once and at the root, so the bills may be linear in delta's move.
    choice = shares.choice(delta)
    slopes = market_model.regional_bill_slopes(choice, menu.survey_bills, parameters.sigma_eps)
    shift = jnp.einsum("mtrkg,tk->mtrg", jax.lax.stop_gradient(slopes), moved - delta)
    weights = market_model.taste_weights(tastes, market.grid)
    moments = market_model.spending_moments(
        choice, menu.survey_bills, weights, market.group_shares, parameters.c_theta, shift
    )
    power = jnp.repeat(jnp.array([1.0, 2.0]), len(weights))
    return jnp.log(moments / market.spending) - power * jnp.log(parameters.spend_share)


@jit_optimised
def solve_tastes(
    parameters: Parameters, market: Market, menu: Menu, start: Array, delta: Array
) -> Root:
    """Equations 17 and 18. `extra` is the inverse Jacobian of the spending gap."""
    shares = Shares.of(parameters, market, menu, market.survey_months)

    def propose(tastes: Array) -> Proposal:
        root = shares.solve(delta[market.survey_months], people_at_nodes(tastes, market))

        def gap_twice(at: Array) -> tuple[Array, Array]:
            return (gap := spending_gap(at, parameters, market, menu, root.x, root.extra)), gap

        jacobian, gap = jax.jacfwd(gap_twice, has_aux=True)(tastes)
        inverse = jnp.linalg.inv(jacobian)
        return Proposal(jnp.where(root.converged.all(), gap, jnp.nan), -inverse @ gap, inverse)

    return solve_systems(propose, start, max_move=0.25, tolerance=10 * TOLERANCE, max_steps=40)


@jax.jit
def solve_delta(
    parameters: Parameters, market: Market, menu: Menu, tastes: Array, start: Array
) -> Root:
    """Equation 16."""
    shares = Shares.of(parameters, market, menu, slice(None))
    return shares.solve(start, people_at_nodes(tastes, market))


def _density(shares: Shares, market: Market, menu: Menu, tastes: Array, delta: Array) -> Array:
    weights = market_model.subscriber_weights(shares.choice(delta), people_at_nodes(tastes, market))
    return menu.pieces.at_midpoints(weights) / (market.grid[1] - market.grid[0])


def _volume_gap(
    eta: Array, parameters: Parameters, market: Market, menu: Menu, density: Array
) -> tuple[Array, Array]:
    """Log predicted less log observed volume, and its slope in eta."""
    alpha_b = parameters.alpha * parameters.b
    both = market_model.volume_and_slope(menu.pieces, density, alpha_b, eta, parameters.sigma_nu)
    volume, slope = (jnp.where(market.active, values, 1.0) for values in both)
    return jnp.log(volume / market.volume), slope / volume


def _log_likelihood(
    parameters: Parameters, market: Market, eta: Array, log_slope: Array
) -> tuple[Array, Array]:
    """Equation 20 summed over months, and the standardised shocks."""
    standard, log_density = market_model.shock_density(parameters, eta, market.active)
    return log_density - jnp.sum(jnp.log(log_slope * market.volume)), standard


@jit_optimised
def solve_eta(
    parameters: Parameters, market: Market, menu: Menu, tastes: Array, delta: Array, start: Array
) -> tuple[Root, Array, Array]:
    """Equation 19 (`extra` is dlog Q/deta), then the log-likelihood and standardised shocks."""
    density = _density(
        Shares.of(parameters, market, menu, slice(None)), market, menu, tastes, delta
    )

    def propose(eta: Array) -> Proposal:
        gap, slope = _volume_gap(eta[..., 0], parameters, market, menu, density)
        return Proposal(gap[..., None], (-gap / jnp.maximum(slope, 1e-9))[..., None], slope)

    root = solve_systems(
        propose, start[..., None], max_move=0.3, tolerance=TOLERANCE, max_steps=150
    )
    root = root._replace(x=root.x[..., 0])
    return root, *_log_likelihood(parameters, market, root.x, root.extra)


@jit_optimised
def likelihood_gradient(
    parameters: Parameters, market: Market, chosen: Plan, tastes: Root, delta: Root, eta: Root
) -> Parameters:
    def log_likelihood(at: Parameters) -> Array:
        menu, months = _menu(at, market, chosen), market.survey_months
        gap = spending_gap(tastes.x, at, market, menu, delta.x[months], delta.extra[months])
        new_tastes = differentiable_root(tastes.x, gap, tastes.extra)
        shares = Shares.of(at, market, menu, slice(None))
        gap = shares.gap(delta.x, people_at_nodes(new_tastes, market))
        new_delta = differentiable_root(delta.x, gap, delta.extra)
        density = _density(shares, market, menu, new_tastes, new_delta)
        new_eta = eta.x - _volume_gap(eta.x, at, market, menu, density)[0] / eta.extra
        return _log_likelihood(
            at, market, new_eta, _volume_gap(new_eta, at, market, menu, density)[1]
        )[0]

    return jax.grad(log_likelihood)(parameters)
