"""Subscribers, spending and volume of a whole market: Huang (2007), equations 14 to 16 and 19.

Shapes: T months, K carriers, R regions, I income groups, G grid nodes.
"""

import operator
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from telecli.models.nonlinear_pricing.calls import Spread, bill_moments, expected_calls
from telecli.models.nonlinear_pricing.menus import Pieces, Preferences

_UNAVAILABLE = -1e30  # finite, so that a region with no carrier gives shares of 0 and not NaN


class Parameters(NamedTuple):
    alpha: Array
    b: Array
    sigma_eps: Array
    eta_mean: Array  # (T, K)
    sigma_eta: Array
    rho_eta: Array
    sigma_nu: Array | None  # None for 0, which compiles a much cheaper kernel
    spend_share: Any = None  # the paper's lambda. This and c_theta need a survey
    c_theta: Any = None
    theta_mean: Any = None  # this and theta_sd stand in for a survey
    theta_sd: Any = None
    sigma_revenue: Any = None

    @property
    def alpha_b(self) -> Array:
        return self.alpha * self.b

    @property
    def preferences(self) -> Preferences:
        variance = self.sigma_eta**2 + (0.0 if self.sigma_nu is None else self.sigma_nu**2)
        return Preferences(self.alpha, self.b, self.eta_mean, variance**0.5)


class Subscription(NamedTuple):
    """Choices of each taste in each region."""

    within: Array  # (T, K, R, G): the carrier, given that one is chosen
    inclusive: Array  # (T, 1, R, G): sigma_eps log sum_k exp((V_k + delta_k) / sigma_eps)
    subscribes: Array  # (T, 1, R, G): the chance of choosing any carrier

    @property
    def shares(self) -> Array:
        return self.within * self.subscribes

    def spillover(self, sigma_eps: Array) -> Array:
        """d log share_k / d delta_j, for another carrier j, over `within` of j."""
        return 1 - self.subscribes - 1 / sigma_eps

    def expected(self, payoffs: Array) -> Array:
        """Of (..., T, K, R, G) payoffs from each carrier, and of 0 from none. K becomes 1."""
        return jnp.sum(self.shares * payoffs, axis=-3, keepdims=True)

    def slopes(self, payoffs: Array, sigma_eps: Array) -> Array:
        """Derivatives of `expected` by each carrier's V, or equally by its delta."""
        through_others = self.expected(payoffs) * self.spillover(sigma_eps)
        return self.within * (self.subscribes * payoffs * (1 / sigma_eps) + through_others)


def _scores(tastes: np.ndarray, grid: np.ndarray) -> np.ndarray:
    mean, log_sd = tastes.reshape(2, -1, 1)
    return (grid - mean) * np.exp(-log_sd)


def taste_weights(tastes: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """(I, G) normal weights of the nodes (equation 3); `tastes` holds means, then log SDs."""
    log_density = -(_scores(tastes, grid) ** 2) / 2
    density = np.exp(log_density - log_density.max(axis=1, keepdims=True))
    return density / density.sum(axis=1, keepdims=True)


def taste_weight_slopes(tastes: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """(2, I, G): by each group's own mean, and by its log SD."""
    _, log_sd = tastes.reshape(2, -1, 1)
    scores, weights = _scores(tastes, grid), taste_weights(tastes, grid)
    of_log_density = np.stack([scores * np.exp(-log_sd), scores**2])
    return weights * (of_log_density - np.sum(weights * of_log_density, axis=2, keepdims=True))


def subscription(surplus: Array, delta: Array, serves: Array, sigma_eps: Array) -> Subscription:
    """The nested logit below equation 14, in which every carrier is in one nest:

        within_k = exp(u_k) / sum_j exp(u_j),   u_k = (V_k + delta_k) / sigma_eps

    `surplus` is V (T, K, G), `delta` (T, K) and `serves` (T, R, K).
    """
    utility = (surplus + delta[..., None]) * (1 / sigma_eps)
    utility = jnp.where(serves.swapaxes(1, 2)[..., None], utility[:, :, None], _UNAVAILABLE)
    top = utility.max(axis=1, keepdims=True)
    odds = jnp.exp(utility - top)
    total = odds.sum(axis=1, keepdims=True)
    inclusive = sigma_eps * (top + jnp.log(total))
    return Subscription(odds * (1 / total), inclusive, jax.nn.sigmoid(inclusive))


def subscriber_weights(choice: Subscription, people: Array) -> Array:
    """(T, K, G) shares of the population; `people` is (R, G). Their sum over G is equation 16."""
    return jnp.sum(choice.shares * people, axis=2)


def market_shares(choice: Subscription, people: Array) -> Array:
    """(T, K): equation 16."""
    return jnp.einsum("tkrg,rg->tk", choice.shares, people)


def share_jacobian(choice: Subscription, people: Array, shares: Array, sigma_eps: Array) -> Array:
    """(T, K, K) derivatives of the market `shares` by delta."""
    spillover = choice.within * (people * choice.spillover(sigma_eps))
    cross = jnp.einsum("tkrg,tjrg->tkj", choice.shares, spillover)
    return cross + jnp.eye(cross.shape[1]) * shares[..., None] / sigma_eps


def node_bills(pieces: Pieces, preferences: Preferences, grid: Array) -> Array:
    """(2, T, K, 1, G): a subscriber's expected bill and squared bill, before eta is known."""
    alpha, b, eta_mean, spread = preferences
    taste = pieces.midpoints(grid) + eta_mean[..., None]
    moments = bill_moments(pieces.plan, alpha * b, taste, spread)
    return jax.vmap(pieces.onto_nodes)(moments)[:, :, :, None]


def volume_and_slope(
    pieces: Pieces,
    weights: Array,
    grid: Array,
    alpha_b: Array,
    eta: Array,
    sigma_nu: Spread,
    *,
    recognisable: bool = True,
) -> tuple[Array, Array]:
    """Volume per head, Q of equation 19, and dQ/deta. `weights` are of subscribers, at the nodes.

    Each piece is integrated exactly: the benefit is the antiderivative of the volume. So a knot
    counts with the density of the piece that ends there, less that of the piece that starts there.
    """
    below, above = pieces.at_midpoints(weights) * (1 / (grid[1] - grid[0]))
    drop = jnp.stack([-below, below - above, above])
    taste = pieces.knots(grid) + eta[..., None]
    calls = expected_calls(pieces.plan, alpha_b, taste, sigma_nu, recognisable=recognisable)
    return _over_pieces(drop * calls.benefit), _over_pieces(drop * calls.volume)


def revenue(
    pieces: Pieces,
    weights: Array,
    grid: Array,
    alpha_b: Array,
    eta: Array,
    sigma_nu: Spread,
    *,
    recognisable: bool = True,
) -> Array:
    """(T, K) bills per head at realised eta, each piece's taken at its midpoint."""
    taste = pieces.midpoints(grid) + eta[..., None]
    calls = expected_calls(pieces.plan, alpha_b, taste, sigma_nu, recognisable=recognisable)
    return _over_pieces(pieces.masses(weights) * (pieces.plan.fee + calls.charges))


def _over_pieces(values: Array) -> Array:
    """(..., T, K, G) summed to (T, K)."""
    return over_nodes(reduce(operator.add, values))


def over_nodes(values: Array) -> Array:
    """The sum over the last axis, as a product: XLA adds along that axis one number at a time."""
    return values @ np.ones(values.shape[-1])
