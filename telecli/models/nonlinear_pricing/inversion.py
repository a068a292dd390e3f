"""The three nested inversions and the likelihood: Huang (2007), sections 5.2 to 5.5.

Subscribers give delta, survey spending gives the tastes, and volumes give eta. Each is solved
without derivatives; `gradient` then differentiates the solutions, not the loops.
Without a survey the tastes are parameters. Shapes are as in `market`.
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
from telecli.models.nonlinear_pricing.market import Market
from telecli.models.nonlinear_pricing.menus import Pieces

TOLERANCE = 1e-11  # on log shares and log volumes


class Menu(NamedTuple):
    """All that does not depend on delta or the tastes."""

    surplus: Array  # (T, K, G)
    pieces: Pieces
    survey_bills: Array | None  # (2, 12, K, G)


class Residuals(NamedTuple):
    """(N, K) each, and 0 where there is nothing to explain."""

    quality: Array  # eta less its mean
    standard_quality: Array  # the same, made independent with variance 1
    revenue: Array  # log(observed / model)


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
        return cls(
            surplus=menu.surplus[months],
            serves=market.serves[months],
            active=market.active[months],
            observed=observed[months],
            sigma_eps=parameters.sigma_eps,
        )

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


def build_menu(parameters: Parameters, market: Market, chosen: Plan) -> Menu:
    preferences = parameters.preferences
    surplus, pieces = menus.surplus_and_pieces(chosen, preferences, market.grid)
    if market.survey is None:
        return Menu(surplus, pieces, None)
    months = market.survey.months
    in_survey = jax.tree.map(lambda values: values[:, months], pieces)
    preferences = preferences._replace(eta_mean=preferences.eta_mean[months])
    return Menu(surplus, pieces, market_model.node_bills(in_survey, preferences, market.grid))


@jit_optimised
def choose_plans(parameters: Parameters, market: Market) -> Plan:
    """(T, K, G): the plan that each taste takes from each carrier (equation 13)."""
    plans = menus.plans_at(market.tariffs, market.subscribers, market.receivers)
    best = menus.best_plans(plans, market.tariffs.on_sale, parameters.preferences, market.grid)
    return menus.pick(plans, best)


menu_of = jit_optimised(build_menu)


@jax.jit
def spending_gap(
    tastes: Array, parameters: Parameters, market: Market, menu: Menu, delta: Array, inverse: Array
) -> Array:
    """Log ratios of the model's spending moments to the survey's. Delta follows the tastes.

    `delta` and its `inverse` Jacobian are the solution for the survey's months at these tastes.
    """
    assert market.survey is not None and menu.survey_bills is not None
    shares = Shares.of(parameters, market, menu, market.survey.months)
    moved = differentiable_root(delta, shares.gap(delta, people_at_nodes(tastes, market)), inverse)
    # This is differentiated once and at the root, so the bills may be linear in delta's move.
    choice = shares.choice(delta)
    slopes = market_model.regional_bill_slopes(choice, menu.survey_bills, parameters.sigma_eps)
    shift = jnp.einsum("mtrkg,tk->mtrg", jax.lax.stop_gradient(slopes), moved - delta)
    weights = market_model.taste_weights(tastes, market.grid)
    moments = market_model.spending_moments(
        choice, menu.survey_bills, weights, market.group_shares, parameters.c_theta, shift
    )
    power = jnp.repeat(jnp.array([1.0, 2.0]), len(weights))  # of lambda, in means and variances
    return jnp.log(moments / market.survey.spending) - power * jnp.log(parameters.spend_share)


@jit_optimised
def solve_tastes(
    parameters: Parameters, market: Market, menu: Menu, start: Array, delta: Array
) -> Root:
    """Equations 17 and 18. `extra` is the inverse Jacobian of the spending gap."""
    assert market.survey is not None
    months = market.survey.months
    shares = Shares.of(parameters, market, menu, months)

    def propose(tastes: Array) -> Proposal:
        root = shares.solve(delta[months], people_at_nodes(tastes, market))

        def gap_twice(at: Array) -> tuple[Array, Array]:
            gap = spending_gap(at, parameters, market, menu, root.x, root.extra)
            return gap, gap  # one to differentiate, and one to keep

        jacobian, gap = jax.jacfwd(gap_twice, has_aux=True)(tastes)
        inverse = jnp.linalg.inv(jacobian)
        return Proposal(jnp.where(root.converged.all(), gap, jnp.nan), -inverse @ gap, inverse)

    return solve_systems(propose, start, max_move=0.25, tolerance=10 * TOLERANCE, max_steps=40)


@jax.jit
def solve_delta(
    parameters: Parameters, market: Market, menu: Menu, tastes: Array, start: Array
) -> Root:
    """Equation 16: the (T, K) delta at which predicted subscribers are the observed ones."""
    shares = Shares.of(parameters, market, menu, slice(None))
    return shares.solve(start, people_at_nodes(tastes, market))


class Volumes(NamedTuple):
    """The system that gives eta, which has one (N, K) value for each period and carrier."""

    parameters: Parameters
    market: Market
    pieces: Pieces
    density: Array  # of subscribers, on each piece

    @classmethod
    def of(
        cls, parameters: Parameters, market: Market, menu: Menu, tastes: Array, delta: Array
    ) -> "Volumes":
        choice = Shares.of(parameters, market, menu, slice(None)).choice(delta)
        weights = market_model.subscriber_weights(choice, people_at_nodes(tastes, market))
        density = menu.pieces.at_midpoints(weights) / market.cell_width
        return cls(parameters, market, menu.pieces, density)

    def monthly(self, eta: Array) -> Array:
        return self.market.monthly_quality(eta, self.parameters.eta_mean)

    def volume_and_slope(self, eta: Array) -> tuple[Array, Array]:
        """Q and dQ/deta."""
        parameters, market = self.parameters, self.market
        by_month = market_model.volume_and_slope(
            self.pieces, self.density, parameters.alpha_b, self.monthly(eta), parameters.sigma_nu
        )
        volume, slope = (
            jnp.where(market.active_by_period, market.period_totals(values), 1.0)
            for values in by_month
        )
        return volume, slope

    def gap(self, eta: Array) -> tuple[Array, Array]:
        """Log predicted less log observed volume, and its slope in eta."""
        volume, slope = self.volume_and_slope(eta)
        return jnp.log(volume / self.market.volume), slope / volume

    def revenue_errors(self, eta: Array) -> Array:
        parameters, observed = self.parameters, self.market.revenue
        if observed is None:
            return jnp.zeros_like(eta)
        real = market_model.revenue(
            self.pieces, self.density, parameters.alpha_b, self.monthly(eta), parameters.sigma_nu
        )
        nominal = self.market.period_totals(real * observed.price_index[:, None])
        return jnp.log(observed.amount / jnp.where(observed.known, nominal, 1.0))

    def log_likelihood(self, eta: Array, log_slope: Array) -> tuple[Array, Residuals]:
        """Equation 20, summed: log density(eta - its mean) - log dQ/deta, with Q volume per head.

        Revenue adds the normal log density of its errors.
        """
        parameters, market, active = self.parameters, self.market, self.market.active_by_period
        spread = parameters.sigma_eta, parameters.rho_eta
        shock = jnp.where(active, eta - market.period_means(parameters.eta_mean), 0.0)
        standard = market_model.standardised(shock, active, *spread)
        value = market_model.shock_log_density(standard, active, *spread)
        value -= jnp.sum(jnp.log(jnp.maximum(log_slope, parameters.least_slope) * market.volume))
        errors = self.revenue_errors(eta)
        if market.revenue is not None:
            variance = parameters.sigma_revenue**2
            log_density = -(jnp.log(2 * jnp.pi * variance) + errors**2 / variance) / 2
            value += jnp.sum(log_density, where=market.revenue.known)
        return value, Residuals(shock, standard, errors)


@jit_optimised
def solve_eta(
    parameters: Parameters, market: Market, menu: Menu, tastes: Array, delta: Array, start: Array
) -> tuple[Root, Array, Residuals]:
    """Equation 19 by period (`extra` is dlog Q/deta), then the log-likelihood and residuals."""
    volumes = Volumes.of(parameters, market, menu, tastes, delta)

    def propose(eta: Array) -> Proposal:
        gap, slope = volumes.gap(eta[..., 0])  # each carrier and period is a system of one
        return Proposal(gap[..., None], (-gap / jnp.maximum(slope, 1e-9))[..., None], slope)

    root = solve_systems(
        propose, start[..., None], max_move=0.3, tolerance=TOLERANCE, max_steps=150
    )
    root = root._replace(x=root.x[..., 0])
    return root, *volumes.log_likelihood(root.x, root.extra)
