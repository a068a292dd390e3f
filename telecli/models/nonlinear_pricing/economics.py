"""Subscribers, spending and volume of a whole market: Huang (2007), equations 14 to 20.

Shapes: T months, K carriers, R regions, I income groups, G grid nodes.
"""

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
    least_slope: Any = np.float64(0)  # a floor on dlog Q/deta in the likelihood; see `bunching`

    @property
    def alpha_b(self) -> Array:
        return self.alpha * self.b

    @property
    def preferences(self) -> Preferences:
        variance = self.sigma_eta**2 + (0.0 if self.sigma_nu is None else self.sigma_nu**2)
        return Preferences(self.alpha, self.b, self.eta_mean, variance**0.5)


class Subscription(NamedTuple):
    """Choices of each taste in each region."""

    within: Array  # (T, R, K, G): the carrier, given that one is chosen
    inclusive: Array  # (T, R, G): sigma_eps log sum_k exp((V_k + delta_k) / sigma_eps)

    @property
    def shares(self) -> Array:
        return self.within * jax.nn.sigmoid(self.inclusive)[:, :, None]

    def spillover(self, sigma_eps: Array) -> Array:
        """d log share_k / d delta_j, for another carrier j, over `within` of j."""
        return 1 - jax.nn.sigmoid(self.inclusive) - 1 / sigma_eps


def taste_weights(tastes: Array, grid: Array) -> Array:
    """(I, G) normal weights of the nodes (equation 3); `tastes` holds means, then log SDs."""
    mean, log_sd = tastes.reshape(2, -1, 1)
    return jax.nn.softmax(-(((grid - mean) * jnp.exp(-log_sd)) ** 2) / 2, axis=1)


def subscription(surplus: Array, delta: Array, serves: Array, sigma_eps: Array) -> Subscription:
    """The nested logit below equation 14, in which every carrier is in one nest:

        within_k = exp(u_k) / sum_j exp(u_j),   u_k = (V_k + delta_k) / sigma_eps

    `surplus` is V (T, K, G), `delta` (T, K) and `serves` (T, R, K).
    """
    utility = (surplus + delta[..., None]) / sigma_eps
    utility = jnp.where(serves[..., None], utility[:, None], _UNAVAILABLE)
    top = jax.lax.stop_gradient(utility.max(axis=2))
    odds = jnp.exp(utility - top[:, :, None])
    total = odds.sum(axis=2)
    return Subscription(odds / total[:, :, None], sigma_eps * (top + jnp.log(total)))


def subscriber_weights(choice: Subscription, people: Array) -> Array:
    """(T, K, G) shares of the population; `people` is (R, G). Their sum over G is equation 16."""
    return jnp.sum(choice.shares * people[:, None], axis=1)


def market_shares(choice: Subscription, people: Array) -> Array:
    """(T, K): equation 16, as one product, which is cheap to differentiate by `people`."""
    return jnp.einsum("trkg,rg->tk", choice.shares, people)


def share_jacobian(choice: Subscription, people: Array, sigma_eps: Array) -> Array:
    """(T, K, K) derivatives of market shares by delta."""
    weighted = choice.shares * people[:, None]
    spillover = choice.spillover(sigma_eps)
    cross = jnp.einsum("trkg,trjg->tkj", weighted, choice.within * spillover[:, :, None])
    return cross + jnp.eye(cross.shape[1]) * weighted.sum(axis=(1, 3))[..., None] / sigma_eps


def node_bills(pieces: Pieces, preferences: Preferences, grid: Array) -> Array:
    """(2, T, K, G): a subscriber's expected bill and squared bill, before eta is known."""
    alpha, b, eta_mean, spread = preferences
    moments = bill_moments(pieces.plan, alpha * b, pieces.midpoint + eta_mean[..., None], spread)
    return jnp.stack([pieces.onto_nodes(moment, grid[1] - grid[0]) for moment in moments])


def _regional_bills(choice: Subscription, bills: Array) -> Array:
    """(2, T, R, G): the expected bill and squared bill of each taste in each region."""
    return jnp.sum(choice.shares * bills[:, :, None], axis=3)


def regional_bill_slopes(choice: Subscription, bills: Array, sigma_eps: Array) -> Array:
    """(2, T, R, K, G) derivatives of the regional bills by delta."""
    spillover = choice.spillover(sigma_eps)
    others = (_regional_bills(choice, bills) * spillover)[:, :, :, None] * choice.within
    return choice.shares * bills[:, :, None] / sigma_eps + others


def spending_moments(
    choice: Subscription,
    bills: Array,
    weights: Array,
    group_shares: Array,
    c_theta: Array,
    shift: Array | float = 0.0,
) -> Array:
    """Each group's mean, then variance, of yearly spending: equations 17 and 18.

    The arguments cover the survey's months. People who do not subscribe count with a bill of 0.
    `shift` is added to the regional bills.
    """
    by_region = _regional_bills(choice, bills) + shift
    bill, _ = by_region
    # Tastes are summed out before regions are mixed, so no array spans months, groups and nodes.
    mix = group_shares / group_shares.sum(axis=1, keepdims=True)
    monthly_mean, monthly_square = jnp.einsum("ir,mtri->mti", mix, by_region @ weights.T)
    yearly_mean, own_months = monthly_mean.sum(axis=0), jnp.sum(monthly_mean**2, axis=0)
    within_months = monthly_square.sum(axis=0) - own_months
    # The covariances over tastes of the expected bills of any two different months.
    yearly = bill.sum(axis=0)
    products = yearly[:, None] * yearly - jnp.sum(bill[:, :, None] * bill[:, None], axis=0)
    across_months = jnp.einsum("ir,is,rsi->i", mix, mix, products @ weights.T)
    across_months -= yearly_mean**2 - own_months
    return jnp.concatenate([yearly_mean, within_months + c_theta * across_months])


def volume_and_slope(
    pieces: Pieces,
    density: Array,
    alpha_b: Array,
    eta: Array,
    sigma_nu: Spread,
    *,
    recognisable: bool = True,
) -> tuple[Array, Array]:
    """Volume per head, Q of equation 19, and dQ/deta. `density` is of subscribers, per piece.

    Each piece is integrated exactly: the benefit is the antiderivative of the volume.
    """
    start, end = (
        expected_calls(
            pieces.plan, alpha_b, theta + eta[..., None], sigma_nu, recognisable=recognisable
        )
        for theta in (pieces.start, pieces.end)
    )
    volume = _over_pieces(density * (end.benefit - start.benefit))
    return volume, _over_pieces(density * (end.volume - start.volume))


def revenue(
    pieces: Pieces,
    density: Array,
    alpha_b: Array,
    eta: Array,
    sigma_nu: Spread,
    *,
    recognisable: bool = True,
) -> Array:
    """(T, K) bills per head at realised eta, each piece's taken at its midpoint."""
    taste = pieces.midpoint + eta[..., None]
    calls = expected_calls(pieces.plan, alpha_b, taste, sigma_nu, recognisable=recognisable)
    return _over_pieces(density * (pieces.end - pieces.start) * (pieces.plan.fee + calls.charges))


def _over_pieces(values: Array) -> Array:
    """(2, T, K, C) summed to (T, K)."""
    return jnp.sum(values, axis=-1).sum(axis=0)


def _shock_variances(active: Any, sigma: Any, rho: Any) -> tuple[Any, Any]:
    """The two eigenvalues of V = sigma^2 ((1 - rho) I + rho 11'), for each period's carriers."""
    carriers = active.sum(axis=1, keepdims=True)
    return sigma**2 * (1 - rho), sigma**2 * (1 + (carriers - 1) * rho)


def standardised(shock: Any, active: Any, sigma: Any, rho: Any) -> Any:
    """V^(-1/2) times each period's (N, K) shocks, in NumPy or JAX. They are 0 where not active."""
    shock = shock * active
    common = shock.sum(axis=1, keepdims=True) / active.sum(axis=1, keepdims=True)
    own_variance, common_variance = _shock_variances(active, sigma, rho)
    return active * ((shock - common) / own_variance**0.5 + common / common_variance**0.5)


def shock_log_density(standard: Array, active: Array, sigma: Array, rho: Array) -> Array:
    """The summed log density of equally correlated normal shocks (equation 4)."""
    own_variance, common_variance = _shock_variances(active, sigma, rho)
    carriers = active.sum(axis=1, keepdims=True)
    log_determinant = jnp.sum((carriers - 1) * jnp.log(own_variance) + jnp.log(common_variance))
    return -(active.sum() * jnp.log(2 * jnp.pi) + log_determinant + jnp.sum(standard**2)) / 2
