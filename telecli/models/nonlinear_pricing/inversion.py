"""Two of the three nested inversions: Huang (2007), sections 5.2 and 5.4.

Subscribers give delta, and volumes give eta. Between them, `spending` gives the tastes. Each is
solved without derivatives; `gradient` then differentiates the solutions, not the loops.
Shapes are as in `market`.
"""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from telecli.engines.kernel import Kernel
from telecli.engines.roots import Newton, Proposal, Root, dominant_inverse
from telecli.models.nonlinear_pricing import economics
from telecli.models.nonlinear_pricing.economics import Parameters, Subscription
from telecli.models.nonlinear_pricing.market import Market
from telecli.models.nonlinear_pricing.menus import Pieces

TOLERANCE = 1e-11  # on log shares and log volumes
_FOR_DELTA = Newton(max_move=2.0, tolerance=TOLERANCE, max_steps=400)
_FOR_SHOCKS = Newton(max_move=0.3, tolerance=TOLERANCE, max_steps=150)


class Subscribers(NamedTuple):
    """The solution of equation 16."""

    delta: Array  # (T, K)
    converged: Array  # (T,)
    inverse: Array  # (T, K, K) derivatives of delta by the market shares that it must give
    choice: Subscription
    weights: Array  # (T, K, G) shares of the population


class Shares(NamedTuple):
    """The system that gives delta. Every field is by month, so that some can be cut out."""

    surplus: Array
    serves: Array
    active: Array
    observed: Array
    start: Array

    @classmethod
    def of(cls, market: Market, surplus: Array, start: Array) -> "Shares":
        observed = jnp.where(market.active, market.subscribers / market.population[:, None], 1.0)
        return cls(surplus, market.serves, market.active, observed, start)

    def solve(self, sigma_eps: Array, people: Array) -> Subscribers:
        def propose(delta: Array) -> Proposal:
            choice = economics.subscription(self.surplus, delta, self.serves, sigma_eps)
            shares = jnp.maximum(economics.market_shares(choice, people), 1e-300)
            shares = jnp.where(self.active, shares, 1.0)
            gap = jnp.log(shares / self.observed)
            inverse = dominant_inverse(economics.share_jacobian(choice, people, shares, sigma_eps))
            newton = -jnp.sum(inverse * (shares * gap)[:, None], axis=-1)
            # Far from the root the contraction is safe; near it, it would take a hundred steps.
            near = jnp.all((jnp.abs(gap) <= 1) & jnp.isfinite(newton), axis=1, keepdims=True)
            return Proposal(gap, jnp.where(near, newton, -sigma_eps * gap), (inverse, choice))

        root = _FOR_DELTA.in_kernel(propose, self.start)
        inverse, choice = root.extra
        weights = economics.subscriber_weights(choice, people)
        return Subscribers(root.x, root.converged, inverse, choice, weights)


@partial(Kernel, quick=True)
def solve_delta(
    sigma_eps: Array, market: Market, surplus: Array, people: Array, start: Array
) -> Subscribers:
    """Equation 16: the delta at which predicted subscribers are the observed ones."""
    return Shares.of(market, surplus, start).solve(sigma_eps, people)


class Totals(NamedTuple):
    """(N, K) each, per head, and 1 where nothing is observed."""

    volume: Any  # Q
    slope: Any  # dQ/deta
    revenue: Any  # in the money of its day


class Volumes(NamedTuple):
    """The system that gives the quality shock, one (N, K) value for each period and carrier."""

    market: Market
    pieces: Pieces
    weights: Array
    alpha_b: Array
    eta_mean: Array
    sigma_nu: Array | None

    @classmethod
    def of(
        cls, parameters: Parameters, market: Market, pieces: Pieces, weights: Array
    ) -> "Volumes":
        return cls(
            market, pieces, weights, parameters.alpha_b, parameters.eta_mean, parameters.sigma_nu
        )

    def totals(self, shock: Array) -> Totals:
        market, eta = self.market, self.eta_mean + self.market.in_each_month(shock)
        realised = self.pieces, self.weights, market.grid, self.alpha_b, eta, self.sigma_nu
        volume, slope = (
            jnp.where(market.active_by_period, market.period_totals(values), 1.0)
            for values in economics.volume_and_slope(*realised)
        )
        if (observed := market.revenue) is None:
            return Totals(volume, slope, jnp.ones_like(volume))
        nominal = market.period_totals(economics.revenue(*realised) * observed.price_index[:, None])
        return Totals(volume, slope, jnp.where(observed.known, nominal, 1.0))


@Kernel
def solve_shocks(volumes: Volumes, start: Array) -> Root:
    """Equation 19, by period. `extra` holds the `Totals`."""

    def propose(shock: Array) -> Proposal:
        volume, slope, _ = volumes.totals(shock[..., 0])  # each cell is a system of one
        gap = jnp.log(volume / volumes.market.volume)
        step = -gap / jnp.maximum(slope / volume, 1e-9)
        return Proposal(gap[..., None], step[..., None], (volume, slope))

    root = _FOR_SHOCKS.in_kernel(propose, start[..., None])
    shock, (volume, slope) = root.x[..., 0], root.extra
    return Root(shock, Totals(volume, slope, volumes.totals(shock).revenue), root.converged)
