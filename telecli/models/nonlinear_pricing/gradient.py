"""The likelihood's gradient, by the chain rule backwards through the inversions.

`by_x` is the derivative of the log-likelihood by x. Where x solves a system, the implicit function
theorem passes `by_x` on to that system's arguments. Each link of the chain is a small kernel.
"""

from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from telecli.engines.kernel import Kernel
from telecli.engines.roots import Root
from telecli.models.nonlinear_pricing import economics, menus, spending
from telecli.models.nonlinear_pricing.calls import Calls, expected_calls
from telecli.models.nonlinear_pricing.density import Density, DensitySlopes
from telecli.models.nonlinear_pricing.economics import Parameters, Subscription
from telecli.models.nonlinear_pricing.inversion import Subscribers, Totals, Volumes
from telecli.models.nonlinear_pricing.market import Market
from telecli.models.nonlinear_pricing.menus import Menu, Pieces, Preferences


class Solved(NamedTuple):
    """The inversions' solutions at one point."""

    density: Density
    best: Array
    menu: Menu
    tastes: np.ndarray
    survey: Root | None
    people: np.ndarray
    shares: Subscribers
    volumes: Volumes


class _Part(NamedTuple):
    """What one route, the volumes or the survey, adds to the derivatives."""

    by_preferences: Preferences
    by_menu: tuple[Array, Array]  # by V, and by the pieces' reach
    by_sigma_eps: Array


def likelihood_gradient(solved: Solved) -> Parameters:
    parameters, direct = solved.density.parameters, solved.density.slopes()
    of_volumes, by_tastes, by_sigma_nu = _of_volumes(solved, direct)
    if solved.survey is None:
        by_mean, by_log_sd = by_tastes.ravel()
        parts = [of_volumes]
        of_tastes = {"theta_mean": by_mean, "theta_sd": by_log_sd / parameters.theta_sd}
    else:
        gap, inverse = solved.survey.extra
        by_gap = -(by_tastes.ravel() @ inverse).reshape(by_tastes.shape)
        parts = [of_volumes, _of_survey(solved, gap, by_gap)]
        of_tastes = {
            "c_theta": np.sum(by_gap * gap.by_c_theta),
            "spend_share": np.sum(by_gap * gap.by_spend_share),
        }
    point = parameters.preferences, solved.menu, solved.best, solved.volumes.market.grid
    of_menu = through_menu(*point, [part.by_menu for part in parts])
    total = jax.tree.map(_add, *jax.device_get([of_menu, *(part.by_preferences for part in parts)]))
    over_spread = total.spread / parameters.preferences.spread  # of sigma_eta and sigma_nu together
    if parameters.sigma_nu is not None:
        by_sigma_nu = by_sigma_nu + over_spread * parameters.sigma_nu
    return Parameters(
        alpha=total.alpha,
        b=total.b,
        sigma_eps=_add(*(float(part.by_sigma_eps) for part in parts)),
        eta_mean=total.eta_mean,
        sigma_eta=direct.sigma_eta + over_spread * parameters.sigma_eta,
        rho_eta=direct.rho_eta,
        sigma_nu=by_sigma_nu,
        sigma_revenue=direct.sigma_revenue,
        **of_tastes,
    )


def _of_volumes(solved: Solved, direct: DensitySlopes) -> tuple[_Part, np.ndarray, Any]:
    """With the tastes held. Also the derivatives by the (2, I) tastes, and by sigma_nu."""
    parameters, market, shock = (
        solved.density.parameters,
        solved.density.market,
        solved.density.shock,
    )
    by_totals = Totals(np.zeros_like(shock), direct.volume_slope, direct.revenue)
    by = through_volumes(
        solved.volumes, solved.shares.choice, solved.people, shock, direct.shock, by_totals
    )
    by_surplus, by_sigma_eps, through_delta = _through_choices(solved, by.shares)
    by_weights = market.group_shares @ (np.asarray(by.people) + np.asarray(through_delta))
    by_tastes = economics.taste_weight_slopes(solved.tastes, market.grid) * by_weights
    by_alpha_b, by_eta_mean, by_sigma_nu = jax.device_get(by.parameters)
    by_preferences = Preferences(
        by_alpha_b * parameters.b, by_alpha_b * parameters.alpha, by_eta_mean, spread=0.0
    )
    part = _Part(by_preferences, (by_surplus, by.reach), by_sigma_eps)
    return part, by_tastes.sum(axis=2), by_sigma_nu


def _of_survey(solved: Solved, gap: spending.Gap, by_gap: np.ndarray) -> _Part:
    """What is added as the tastes follow the bills."""
    preferences, market = solved.density.parameters.preferences, solved.density.market
    by_bill = np.einsum("ai,aitg->tig", by_gap, gap.by_bill)
    _, by_variance = by_gap
    by_square = np.broadcast_to(by_variance[:, None] * gap.by_square, by_bill.shape)
    by_regions = market.regional_mix.T @ np.stack([by_bill, by_square])
    by_preferences, by_reach, by_shares = through_bills(
        preferences, solved.volumes.market, solved.menu.pieces, solved.shares.choice, by_regions
    )
    by_surplus, by_sigma_eps, _ = _through_choices(solved, by_shares)
    return _Part(by_preferences, (by_surplus, by_reach), by_sigma_eps)


def _through_choices(solved: Solved, by_shares: Array) -> tuple[Array, Array, Array]:
    point = solved.density.parameters.sigma_eps, solved.menu.surplus, solved.people, solved.shares
    return through_subscription(*point, by_shares)


def _add(*parts: Any) -> Any:
    return sum(parts)


class ByVolumes(NamedTuple):
    shares: Array  # (T, K, R, G), by each taste's chances
    people: Array
    reach: Array
    parameters: tuple[Any, Any, Any]  # alpha_b, eta_mean and sigma_nu


@Kernel
def through_volumes(
    volumes: Volumes,
    choice: Subscription,
    people: Array,
    shock: Array,
    by_shock: Array,
    by_totals: Totals,
) -> ByVolumes:
    """The shock follows whatever moves the volumes, so that they stay as observed."""
    # A shock moves only its own cell, so one direction gives every cell's response.
    _, response = jax.jvp(volumes.totals, (shock,), (jnp.ones_like(shock),))
    by_shock += by_totals.slope * response.slope + by_totals.revenue * response.revenue
    by_volume = -by_shock / jnp.where(volumes.market.active_by_period, response.volume, 1.0)

    def totals(weights: Array, reach: Array, parameters: tuple) -> Totals:
        pieces = volumes.pieces._replace(reach=reach)
        return Volumes(volumes.market, pieces, weights, *parameters).totals(shock)

    parameters = volumes.alpha_b, volumes.eta_mean, volumes.sigma_nu
    _, backwards = jax.vjp(totals, volumes.weights, volumes.pieces.reach, parameters)
    by_weights, by_reach, by_parameters = backwards(by_totals._replace(volume=by_volume))
    by_people = jnp.sum(by_weights[:, :, None] * choice.shares, axis=(0, 1))
    return ByVolumes(by_weights[:, :, None] * people, by_people, by_reach, by_parameters)


@partial(Kernel, quick=True)
def through_subscription(
    sigma_eps: Array,
    surplus: Array,
    people: Array,
    solved: Subscribers,
    by_shares: Array,
) -> tuple[Array, Array, Array]:
    """To V, sigma_eps and the people, while delta follows and keeps the market shares."""
    choice = solved.choice
    by_delta = choice.slopes(by_shares, sigma_eps).sum(axis=(2, 3))
    by_market_shares = -jnp.sum(by_delta[..., None] * solved.inverse, axis=1)[..., None, None]
    by_shares += by_market_shares * people
    by_surplus = choice.slopes(by_shares, sigma_eps).sum(axis=2)
    # Scaling V, delta and sigma_eps alike would scale the inclusive value, and change nothing else.
    by_scale = jnp.sum(choice.expected(by_shares) * (1 - choice.subscribes) * choice.inclusive)
    by_sigma_eps = (
        by_scale - jnp.sum(by_surplus * (surplus + solved.delta[..., None]))
    ) / sigma_eps
    return by_surplus, by_sigma_eps, jnp.sum(choice.shares * by_market_shares, axis=(0, 1))


@Kernel
def through_bills(
    preferences: Preferences,
    market: Market,
    pieces: Pieces,
    choice: Subscription,
    by_regions: Array,
) -> tuple[Preferences, Array, Array]:
    """From the regions' bills to the preferences, the pieces' reach and each taste's chances."""

    def expected_bills(at: Preferences, reach: Array, shares: Array) -> Array:
        bills = spending.node_bills(at, market, pieces._replace(reach=reach))
        return jnp.sum(spending.in_survey(market, shares) * bills, axis=2)

    _, backwards = jax.vjp(expected_bills, preferences, pieces.reach, choice.shares)
    return backwards(by_regions)


@partial(Kernel, threaded=True, quick=True)
def through_menu(
    preferences: Preferences,
    menu: Menu,
    best: Array,
    grid: Array,
    by_menu: list[tuple[Array, Array]],
) -> Preferences:
    """From V and the pieces' reach, whose parts in `by_menu` are summed, to the preferences.

    By the envelope theorem, b V rises with the mean taste by the volume, with its variance by half
    the volume's slope, and falls with alpha b by the whole bill.
    """
    (alpha, b, eta_mean, spread), plan = preferences, menu.pieces.plan
    _, backwards = jax.vjp(lambda nearby: menus.surplus_and_reach(nearby, best), menu.nearby)
    (by_nearby,) = backwards(jax.tree.map(_add, *by_menu))

    def weighted_sum(of: Callable[[Calls], Array]) -> Array:
        taste = eta_mean[..., None] + menus.near_nodes(grid)
        return economics.over_nodes(by_nearby * of(expected_calls(plan, alpha * b, taste, spread)))

    # As branches, each formula is one loop. Side by side they would share terms through memory.
    wanted = attrgetter("volume"), attrgetter("slope"), lambda calls: plan.fee + calls.charges
    branches = [partial(weighted_sum, of) for of in wanted]
    sums = jax.lax.map(lambda n: jax.lax.switch(n, branches), np.arange(len(branches)))
    volume, slope, bill = sums.sum(axis=1)
    surplus = jnp.vdot(by_nearby, menu.nearby)
    return Preferences(
        alpha=-bill.sum(),
        b=-(surplus + alpha * bill.sum()) / b,
        eta_mean=volume / b,
        spread=spread * slope.sum() / b,
    )
