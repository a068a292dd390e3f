"""The likelihood's gradient, by the chain rule backwards through the inversions.

One Newton step from each solution carries the implicit function theorem's derivative. Each link of
the chain is a kernel of its own, so that they can compile side by side.
"""

from contextlib import AbstractContextManager
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from telecli.engines.ahead import compiling_ahead, jit_ahead, placeholder
from telecli.engines.roots import Root, differentiable_root
from telecli.models.nonlinear_pricing import inversion
from telecli.models.nonlinear_pricing.calls import Plan
from telecli.models.nonlinear_pricing.economics import Parameters
from telecli.models.nonlinear_pricing.inversion import Menu, Shares, Volumes
from telecli.models.nonlinear_pricing.market import Market


class Roots(NamedTuple):
    """The inversions' solutions at one point."""

    parameters: Parameters
    market: Market
    chosen: Plan
    menu: Menu
    tastes: Root
    delta: Root
    eta: Root


def likelihood_gradient(roots: Roots) -> Parameters:
    by_parameters, by_menu, by_tastes = through_volumes(roots)
    if roots.market.survey is not None:
        by_parameters, by_menu = through_survey(roots, by_parameters, by_menu, by_tastes)
    total = through_menu(roots.parameters, roots.market, roots.chosen, by_parameters, by_menu)
    if roots.market.survey is not None:
        return total
    by_mean, by_log_sd = np.asarray(by_tastes)
    return total._replace(theta_mean=by_mean, theta_sd=by_log_sd / roots.parameters.theta_sd)


def compiling_gradient(parameters: Parameters, market: Market) -> AbstractContextManager[None]:
    """Compiles the three kernels beside the block, while that finds its start."""
    chosen = placeholder(inversion.choose_plans, parameters, market)
    menu = placeholder(inversion.menu_of, parameters, market, chosen)
    tastes, by_month = np.zeros(2 * len(market.group_shares)), np.zeros(market.active.shape)
    delta = placeholder(inversion.solve_delta, parameters, market, menu, tastes, by_month)
    eta = Root(market.volume, extra=market.volume, converged=market.active_by_period)
    inverse = None if market.survey is None else np.eye(len(tastes))
    solved = Root(*jax.device_put((tastes, inverse, np.True_)))
    roots, by_menu = (
        Roots(parameters, market, chosen, menu, solved, delta, eta),
        _with_plans(menu, None),
    )
    calls = [
        partial(through_menu, parameters, market, chosen, parameters, by_menu),
        partial(through_volumes, roots),
    ]
    if market.survey is not None:
        calls.append(partial(through_survey, roots, parameters, by_menu, tastes))
    return compiling_ahead(*calls)


def _with_plans(menu: Menu, plan: Any) -> Menu:
    """Plans are data, so they are taken out of whatever is differentiated."""
    return menu._replace(pieces=menu.pieces._replace(plan=plan))


@jit_ahead
def through_volumes(roots: Roots) -> tuple[Parameters, Menu, Array]:
    """Derivatives by the parameters, the menu and the tastes, while delta and eta follow."""
    market, delta, eta = roots.market, roots.delta, roots.eta

    def log_likelihood(at: Parameters, menu: Menu, tastes: Array) -> Array:
        menu = _with_plans(menu, roots.menu.pieces.plan)
        shares = Shares.of(at, market, menu, slice(None))
        share_gap = shares.gap(delta.x, inversion.people_at_nodes(tastes, market))
        new_delta = differentiable_root(delta.x, share_gap, delta.extra)
        volumes = Volumes.of(at, market, menu, tastes, new_delta)
        volume_gap, _ = volumes.gap(eta.x)
        new_eta = eta.x - volume_gap / eta.extra
        _, slope = volumes.volume_and_slope(new_eta)
        value, _ = volumes.log_likelihood(new_eta, slope / market.volume)
        return value

    at = roots.parameters, _with_plans(roots.menu, None), roots.tastes.x
    return jax.grad(log_likelihood, argnums=(0, 1, 2))(*at)


@jit_ahead
def through_survey(
    roots: Roots, by_parameters: Parameters, by_menu: Menu, by_tastes: Array
) -> tuple[Parameters, Menu]:
    """Adds what the parameters and the menu do by moving the tastes."""
    market, tastes, delta = roots.market, roots.tastes, roots.delta
    assert market.survey is not None
    months = market.survey.months

    def following(at: Parameters, menu: Menu) -> Array:
        gap = inversion.spending_gap(
            tastes.x, at, market, menu, delta.x[months], delta.extra[months]
        )
        return differentiable_root(tastes.x, gap, tastes.extra)

    _, backwards = jax.vjp(following, roots.parameters, _with_plans(roots.menu, None))
    return jax.tree.map(jnp.add, (by_parameters, by_menu), backwards(by_tastes))


@jit_ahead
def through_menu(
    parameters: Parameters, market: Market, chosen: Plan, by_parameters: Parameters, by_menu: Menu
) -> Parameters:
    """Adds what the parameters do by changing the menu."""

    def menu(at: Parameters) -> Menu:
        return _with_plans(inversion.build_menu(at, market, chosen), None)

    _, backwards = jax.vjp(menu, parameters)
    return jax.tree.map(jnp.add, by_parameters, *backwards(by_menu))
