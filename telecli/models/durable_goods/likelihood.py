"""Each household's log-likelihood and its scores: Foncel and Ivaldi (1999), equations 8 to 10."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from telecli.models.durable_goods.economics import (
    Indices,
    Offer,
    Reduced,
    Sums,
    Traits,
    all_bundles,
    indices,
)


class Listed(NamedTuple):
    """Some bundles of every household, as one flat list in household order. Phone J is none."""

    household: Any
    first: Any
    second: Any
    offset: Any  # added to mu W


class Sample(NamedTuple):
    traits: Traits
    offer: Offer
    log_usage: Any
    answers: Listed  # the bundles that fit what each household says it has


def _prices(offer: Offer) -> tuple[Array, Array]:
    """(J,) each: a phone's price if it is bought, and its fee if it is rented; otherwise 0."""
    return jnp.where(offer.rented, 0.0, offer.price), jnp.where(offer.rented, offer.price, 0.0)


def _columns(index: Indices, offer: Offer) -> Array:
    """(J, F): what the scores need of each phone. `_split_columns` takes them apart again.

    In this module `Sums.units` is already multiplied by these, and `pulled_units` by the
    attributes of quality.
    """
    single = [*_prices(offer), index.appeal, index.quality]
    return jnp.column_stack([*single, offer.quality, offer.valuation])


def _split_columns(columns: Array, offer: Offer) -> list[Array]:
    widths = [1, 1, 1, 1, offer.quality.shape[1]]
    return jnp.split(columns, np.cumsum(widths), axis=1)


def _over_listed(
    index: Indices, offer: Offer, listed: Listed, observed: tuple[Array, Array] | None = None
) -> tuple[Sums, Array]:
    """Of exp(mu W + offset), times the density of `observed` = (ln usage, sigma) if given.

    Also returns the mean derivative of that density's log by ln sigma.
    """
    n, households = listed.household, len(index.level)
    size = (households, len(offer.price) + 1)
    price, fee = _prices(offer)

    def of_bundle(by_phone: Array) -> Array:
        with_nil = jnp.concatenate([by_phone, jnp.zeros_like(by_phone[:1])])
        return with_nil[listed.first] + with_nil[listed.second]

    def by_household(values: Array) -> Array:
        return jax.ops.segment_sum(values, n, households, indices_are_sorted=True)

    def totals(values: Array, columns: Array) -> Array:
        """By household, `values` times the bundles' sums of `columns` (J, F)."""
        if len(n) * columns.shape[1] < math.prod(size):  # few bundles each
            return by_household(values[:, None] * of_bundle(columns))
        table = jnp.zeros(size).at[n, listed.first].add(values)
        return table.at[n, listed.second].add(values)[:, :-1] @ columns

    log_x = index.log_usage[n] + of_bundle(index.quality)
    pull = usage_utility = index.k * jnp.exp(log_x)
    value = usage_utility + listed.offset + (1 + index.level)[n] * of_bundle(index.appeal)
    value -= (index.money * index.if_bought)[n] * of_bundle(price)
    value -= (index.money * index.if_rented)[n] * of_bundle(fee)
    if observed is not None:
        log_usage, sigma = observed
        error = (log_usage[n] - log_x) / sigma
        value -= error**2 / 2 + jnp.log(sigma * np.sqrt(2 * np.pi))
        pull += error / sigma
    top = jax.ops.segment_max(value, n, households, indices_are_sorted=True)
    weight = jnp.exp(value - top[n])
    total = by_household(weight)
    weight /= total[n]
    held = (totals(weight, _columns(index, offer)), totals(weight * pull, offer.quality))
    means = (by_household(weight * pull), by_household(weight * usage_utility))
    by_sigma = jnp.zeros(households) if observed is None else by_household(weight * error**2) - 1
    return Sums(top + jnp.log(total), *held, *means), by_sigma


def _with_scores(
    sums: Sums, index: Indices, traits: Traits, offer: Offer, by_sigma: Array
) -> Array:
    """(N, 1 + P): `log_total`, then its derivatives by `reduced`.

    Written out, because automatic differentiation would need a pass for each household.
    """
    bought, rented, appeal, quality, attributes, valuation = _split_columns(sums.units, offer)
    level, money, recent = (1 + index.level)[:, None], index.money[:, None], traits.recent[:, None]
    pull = sums.pull[:, None]
    by_call_price = pull * offer.call_price / index.k
    cost = index.if_bought[:, None] * bought + index.if_rented[:, None] * rented
    scores = Reduced(
        usage=(appeal + pull) * traits.usage,
        income=-(cost + by_call_price) * traits.income,
        quality=level * index.k * attributes + sums.pulled_units,
        valuation=level * valuation,
        rho1=-money * (recent * rented),
        rho2=-money * ((1 - recent) * bought),
        rho3=-money * ((1 - recent) * rented),
        mu=jnp.zeros_like(by_sigma),
        log_sigma=by_sigma,
        log_k=sums.usage_utility[:, None] + money * by_call_price + level * index.k * quality,
    )
    return jnp.column_stack([sums.log_total, *scores])


def _numerator(reduced: Array, sample: Sample) -> Array:
    """ln of the sum, over the bundles that fit the answer, of exp(mu W) times usage's density."""
    index = indices(reduced, sample.traits, sample.offer)
    sigma = jnp.exp(Reduced.of(reduced, sample.traits, sample.offer).log_sigma)
    sums, by_sigma = _over_listed(index, sample.offer, sample.answers, (sample.log_usage, sigma))
    return _with_scores(sums, index, sample.traits, sample.offer, by_sigma)


@partial(jax.jit, static_argnames="terms")
def exact(reduced: Array, sample: Sample, kinds: Traits, kind: Array, terms: int) -> Array:
    """(N, 1 + P): each household's log-likelihood over all bundles, then its scores.

        L_n = sum_(jk that fit the answer) P_njk f(ln usage_n | ln x_njk, sigma)

    Households of one `kind` (N,) share a denominator; `kinds` holds their traits, in blocks.
    """

    def one_block(traits: Traits) -> Array:
        index = indices(reduced, traits, sample.offer)
        sums = all_bundles(index, sample.offer, terms)
        sums = sums._replace(
            units=sums.units @ _columns(index, sample.offer),
            pulled_units=sums.pulled_units @ sample.offer.quality,
        )
        return _with_scores(sums, index, traits, sample.offer, jnp.zeros_like(index.level))

    denominators = jax.lax.map(one_block, kinds).reshape(-1, 1 + len(reduced))
    return _numerator(reduced, sample) - denominators[kind]


@jax.jit
def sampled(reduced: Array, sample: Sample, drawn: Listed) -> Array:
    """(N, 1 + P) given each household's drawn bundles: equation 10."""
    index = indices(reduced, sample.traits, sample.offer)
    sums, zeros = _over_listed(index, sample.offer, drawn)
    return _numerator(reduced, sample) - _with_scores(
        sums, index, sample.traits, sample.offer, zeros
    )
