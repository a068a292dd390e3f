"""Bundle choice and usage: Foncel and Ivaldi (1999), sections 2 and 4.2.

Everything is in terms that do not depend on the unidentified scale. With k = mu / beta,

    ln x_njk = ln theta_n - (mu h_n) p / k + beta psi_j + beta psi_k          (equation 3)
    mu W_njk = k x_njk + u_nj + u_nk                                          (equations 4 and 17)
    u_nj = (1 + ln theta_n) mu (psi_j + xi_j) - (mu h_n) c_nj f_j

`reduced` is the vector of parameters in these terms, and `Reduced` names its parts. There are N
households and J phones.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from telecli.engines.blocks import sum_over_blocks


class Traits(NamedTuple):
    usage: Any  # (N, K)
    income: Any  # (N, I)
    recent: Any  # (N,)


class Offer(NamedTuple):
    """What households choose from."""

    quality: Any  # (J, L)
    valuation: Any  # (J, G)
    price: Any  # (J,)
    rented: Any
    available: Any
    call_price: Any


class Indices(NamedTuple):
    level: Any  # (N,) ln theta
    money: Any  # (N,) mu h
    log_usage: Any  # (N,) ln x before the phones add their quality
    if_bought: Any  # (N,) the cost factors c, equations 14 to 16
    if_rented: Any
    quality: Any  # (J,) beta psi
    appeal: Any  # (J,) mu (psi + xi)
    k: Any


class Reduced(NamedTuple):
    """The parts of `reduced`, or of anything that has an entry or a column for each."""

    usage: Any  # (K,) of ln theta
    income: Any  # (I,) of mu h
    quality: Any  # (L,) of beta psi
    valuation: Any  # (G,) of mu xi
    rho1: Any
    rho2: Any
    rho3: Any
    mu: Any  # unused
    log_sigma: Any
    log_k: Any

    @classmethod
    def of(cls, reduced: Any, traits: Traits, offer: Offer, xp: Any = jnp) -> "Reduced":
        sizes = [matrix.shape[-1] for matrix in design_matrices(traits, offer).values()]
        *blocks, scalars = xp.split(reduced, np.cumsum(sizes))
        return cls._make([*blocks, *scalars])


def design_matrices(traits: Traits, offer: Offer) -> dict[str, Any]:
    """By the prefix of their coefficients, in the parameters' order."""
    of_households = {"usage": traits.usage, "income": traits.income}
    return of_households | {"quality": offer.quality, "valuation": offer.valuation}


def indices(reduced: Any, traits: Traits, offer: Offer, xp: Any = jnp) -> Indices:
    p = Reduced.of(reduced, traits, offer, xp)
    level, money, k = traits.usage @ p.usage, traits.income @ p.income, xp.exp(p.log_k)
    quality, old = offer.quality @ p.quality, 1 - traits.recent
    return Indices(
        level=level,  # equation 11
        money=money,  # equation 12
        log_usage=level - money * offer.call_price / k,  # equation 3
        if_bought=1 + old * p.rho2,
        if_rented=1 + traits.recent * p.rho1 + old * p.rho3,
        quality=quality,  # equation 13
        appeal=k * quality + offer.valuation @ p.valuation,  # with equation 18
        k=k,
    )


def price_slopes(index: Indices, offer: Offer, xp: Any = jnp) -> Any:
    """mu h c (N, J): the utility that a unit of a phone's price takes away."""
    factor = xp.where(offer.rented[None, :], index.if_rented[:, None], index.if_bought[:, None])
    return index.money[:, None] * factor


def phone_utilities(index: Indices, offer: Offer, xp: Any = jnp) -> Any:
    """u (N, J)."""
    utility = xp.outer(1 + index.level, index.appeal) - price_slopes(index, offer, xp) * offer.price
    return xp.where(offer.available, utility, -xp.inf)


def largest_exponent(index: Indices, offer: Offer, xp: Any = jnp) -> tuple[Any, Any]:
    """ln of each household's largest k x, and the quality of the phone (or of none) behind it."""
    best = xp.maximum(xp.where(offer.available, index.quality, 0).max(), 0)
    return xp.log(index.k) + index.log_usage + 2 * best, best


class Sums(NamedTuple):
    """The log of a sum over a household's bundles, and means under its terms as weights.

    `pull` is the derivative of a term's log by ln x.
    """

    log_total: Any  # (N,)
    units: Any  # (N, J) how many of each phone the bundle has
    pulled_units: Any  # (N, J) pull times units
    pull: Any  # (N,)
    usage_utility: Any  # (N,) k x


def all_bundles(index: Indices, offer: Offer, terms: int) -> Sums:
    """The denominator of equation 7, without listing the J (J + 3) / 2 bundles.

    Only exp(k x) = exp(A e_j e_k) ties j to k. With s = sum_j w_j e_j^m, term m of its series has
    s for the single phones and s^2 / 2 for the pairs. That counts two of a kind by half, and their
    other half needs no series.
    Every term is positive, and they fall like a Poisson tail whose mean is the largest k x.
    """
    log_z, best = largest_exponent(index, offer)
    m = jnp.asarray(np.arange(terms, dtype=float))
    log_factorials = np.array([math.lgamma(n + 1) for n in range(terms)])
    poisson = jnp.exp(jnp.outer(log_z, m) - log_factorials - jnp.exp(log_z)[:, None])
    log_e = jnp.minimum(index.quality - best, 0)
    powers = jnp.exp(jnp.outer(log_e, m))
    utility = phone_utilities(index, offer)
    top = jnp.maximum(utility.max(axis=1, keepdims=True), 0)
    w, nil = jnp.exp(utility - top), jnp.exp(-top) * jnp.exp(-best * m)
    s, z = w @ powers, jnp.exp(log_z)[:, None]
    twins, twin_pull = w**2 * jnp.exp(z * jnp.expm1(2 * log_e)), jnp.exp(2 * log_e)
    by_term = poisson * s * (s / 2 + nil)
    total = by_term.sum(axis=1) + twins.sum(axis=1) / 2
    weight, scale = poisson * (s + nil), 1 / total[:, None]
    units = (w * (weight @ powers.T) + twins) * scale
    # Weighting term m by m is A d/dA, which weights each bundle by its k x.
    pulled_units = (w * ((weight * m) @ powers.T) + twins * z * twin_pull) * scale
    usage_utility = (by_term @ m + z[:, 0] * (twins @ twin_pull) / 2) / total
    log_total = jnp.log(total) + z[:, 0] + 2 * top[:, 0]
    return Sums(log_total, units, pulled_units, usage_utility, usage_utility)


@partial(jax.jit, static_argnames="terms")
def holdings(reduced: Array, blocks: Traits, offer: Offer, terms: int) -> tuple[Array, ...]:
    """By household: the log denominator of equation 7, the expected units of each phone (J,), and
    expected usage. The traits come in blocks, (blocks, size, ...), and so do the results."""

    def one_block(traits: Traits) -> tuple[Array, ...]:
        index = indices(reduced, traits, offer)
        sums = all_bundles(index, offer, terms)
        return sums.log_total, sums.units, sums.usage_utility / index.k

    return jax.lax.map(one_block, blocks)


@jax.jit
def pair_sums(
    reduced: Array, traits: Traits, offer: Offer, log_total: Array, weights: Array
) -> Array:
    """(J, J): the weighted sum over households of mu h c_j P(j, k), from appendix 1."""
    index = indices(reduced, traits, offer)
    quality = jnp.exp(index.quality)
    together = jnp.outer(quality, quality)
    halves = phone_utilities(index, offer) - log_total[:, None] / 2

    def one_household(row: tuple[Array, Array, Array]) -> Array:
        scale, half, slope = row
        return slope[:, None] * jnp.exp(scale * together + half[:, None] + half[None, :])

    slopes = price_slopes(index, offer) * weights[:, None]
    return sum_over_blocks(one_household, (index.k * jnp.exp(index.log_usage), halves, slopes))
