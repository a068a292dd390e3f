"""The logit likelihoods and their derivatives: Thacker (2016), section 2.3.

A block holds S units of T occasions each, B = S T in all, with the base alternative first. A unit
is a person in the mixed logit, and otherwise an occasion.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from telecli.engines.blocks import round_up
from telecli.models.choice_data.plain_logit import (
    Block,
    Slopes,
    offered,
    picked_rows,
    plain,
    plain_information,
    split,
    utilities,
)
from telecli.models.logit.likelihoods.preferences import Nests, Tastes

_RUN = 24  # this many guarded factors, each at most the number of alternatives, cannot overflow


class Form(NamedTuple):
    """What a logit may add beside random tastes and nests."""

    price_term: int | None = None  # in WTP space, the price among the common terms
    classes: int = 0
    scaled: bool = False  # whether anything multiplies an occasion's utilities


PLAIN_FORM = Form()


def nested(parameters: Array, block: Block, nests: Nests) -> tuple[Array, Slopes]:
    """ln P_j = (V_j - I_g) / lambda_g + I_g - ln sum_h exp(I_h), for j in nest g, with the
    inclusive value I_g = lambda_g ln sum_(k in g) exp(V_k / lambda_g).

    Returns each occasion's ln P of its choice (B,), and the slopes of that.
    """
    own, common, lambdas = split(parameters, block)
    picked = picked_rows(block)
    alone = np.setdiff1d(np.arange(len(picked)), np.concatenate(nests.members))

    def log_probability(utility: Array, lambdas: Array) -> tuple[Array, Array]:
        inclusive = [utility[alone]]
        total = jnp.sum(jnp.where(picked[alone], utility[alone], 0.0), axis=0)
        for members, q in zip(map(np.array, nests.members), nests.parameter, strict=True):
            scaled = utility[members] / lambdas[q]
            log_sum = jax.nn.logsumexp(scaled, axis=0)
            inclusive.append(lambdas[q, None] * log_sum)
            total += jnp.where(picked[members], scaled - log_sum + inclusive[-1], 0.0).sum(axis=0)
        total -= jax.nn.logsumexp(jnp.concatenate(inclusive), axis=0)
        return total.sum(), total

    # A copy of the lambdas for each occasion makes their gradient a score for each.
    copies = jnp.where(lambdas > 0, lambdas, jnp.nan)[:, None] * jnp.ones(len(block.chosen))
    differentiate = jax.grad(log_probability, (0, 1), has_aux=True)
    (by_utility, by_lambda), value = differentiate(offered(block, own, common), copies)
    by_common = jnp.concatenate([jnp.sum(by_utility * block.z, axis=1), by_lambda])
    return value, Slopes(by_utility, by_common)


def mixed(
    parameters: Array, block: Block, tastes: Tastes, guarded: bool, form: Form
) -> tuple[Array, Slopes]:
    """Each person's simulated log-likelihood (S,), and its slopes:

        ln L = ln mean_r prod_t P_t(chosen | coefficients at draw r)

    Its derivative is the mean over draws of the plain logit's, weighted by each draw's share of L.
    Axes are named s (people), m (random terms), j (alternatives not chosen), t (occasions), r.
    Unless `guarded`, which costs half as much again, an overflow makes the result NaN.
    """
    own, common, spread = split(parameters, block)
    _, people, draws = block.draws.shape
    random = np.array(tastes.terms)
    count, occasions = len(own), len(block.chosen) // people

    def by_person(array: Array) -> Array:  # (..., J, B) to (S, ..., J, T)
        return jnp.moveaxis(array.reshape(*array.shape[:-1], people, occasions), -2, 0)

    # Measured from the chosen alternative, P(chosen) = 1 / (1 + sum of exp(v) over the others).
    picked = picked_rows(block)
    earlier = jnp.arange(count - 1)[:, None] < block.chosen

    def against_chosen(array: Array) -> Array:
        others = jnp.where(earlier, array[..., :-1, :], array[..., 1:, :])
        return by_person(others - jnp.sum(picked * array, axis=-2, keepdims=True))

    fixed = against_chosen(offered(block, own, common.at[random].set(0.0)))
    z = against_chosen(block.z)
    coefficients = tastes.coefficients(common, spread, block.draws, jnp)
    linear, per_money = list(coefficients), None
    if form.price_term in tastes.terms:  # V = -a (w'x - price), with a drawn
        price = tastes.terms.index(form.price_term)
        linear[price], per_money = jnp.full((people, draws), -1.0), -coefficients[price]
    v = fixed[..., None] + jnp.einsum("smjt,smr->sjtr", z[:, random], jnp.stack(linear, 1))
    if per_money is not None:
        v = v * per_money[:, None, None]
    if guarded:
        top = jnp.maximum(jnp.max(v, axis=1), 0.0)
        odds = jnp.exp(v - top[:, None])
        total = jnp.exp(-top) + jnp.sum(odds, axis=1)
        log_product = -jnp.sum(top, axis=1) - _log_product(total)
    else:
        odds = jnp.exp(v)
        total = 1 + jnp.sum(odds, axis=1)
        log_product = -_log_product(total)
        log_product = jnp.where(log_product > -jnp.inf, log_product, jnp.nan)
    largest = jnp.max(log_product, axis=1)
    posterior = jnp.exp(log_product - largest[:, None])
    mass = jnp.sum(posterior, axis=1)
    posterior = posterior / mass[:, None]  # (S, R): each draw's share of L
    by_draw = odds * (1 / total)[:, None]  # P of each other alternative, at each draw

    # With v measured from the chosen alternative, d ln P / d v_j = -P_j.
    weight = posterior if per_money is None else posterior * per_money
    p = jnp.einsum("sjtr,sr->sjt", by_draw, weight)
    by_common = -jnp.sum(z * p[:, None], axis=(2, 3)).T
    by_coefficient = -weight * jnp.einsum("smjt,sjtr->smr", z[:, random], by_draw).swapaxes(0, 1)
    by_eta = tastes.chain(list(by_coefficient), coefficients)
    by_log_scale = None
    if form.scaled or per_money is not None:
        stretching = -posterior[:, None] * jnp.sum(by_draw * v, axis=1)  # (S, T, R)
        by_log_scale = jnp.sum(stretching, axis=2).ravel()
        if per_money is not None:
            by_eta[price] = jnp.sum(stretching, axis=1)
    by_common = by_common.at[random].set(jnp.sum(jnp.stack(by_eta), axis=-1))
    by_spread = jnp.stack([by_eta[m] * block.draws[k] for m, k in tastes.entries]).sum(axis=-1)
    p = jnp.moveaxis(p, 0, 1).reshape(earlier.shape)
    before, after = jnp.where(earlier, p, 0.0), jnp.where(earlier, 0.0, p)  # the chosen one's row
    others = jnp.pad(before, ((0, 1), (0, 0))) + jnp.pad(after, ((1, 0), (0, 0)))
    by_utility = jnp.where(picked, jnp.sum(p, axis=0), -others)
    slopes = Slopes(by_utility, jnp.concatenate([by_common, by_spread]), by_log_scale)
    return largest + jnp.log(mass / draws), slopes


def _log_product(factors: Array) -> Array:
    """Over axis 1. A log costs several exponentials, so runs of factors are multiplied first."""
    count = factors.shape[1]
    run = min(count, _RUN)
    spare = round_up(count, run) - count
    factors = jnp.pad(factors, ((0, 0), (0, spare), (0, 0)), constant_values=1.0)
    runs = factors.reshape(len(factors), -1, run, factors.shape[2])
    return jnp.log(jnp.prod(runs, axis=2)).sum(axis=1)


def latent(parameters: Array, block: Block, classes: int) -> tuple[Array, Slopes]:
    """Each person's log-likelihood (S,) with latent classes, and its slopes by every parameter:

        ln L = ln sum_c pi_c prod_t P_t(chosen | b_c),   pi_c = exp(m'g_c) / sum_d exp(m'g_d)

    `parameters` are b_1 to b_C, then g_2 to g_C. Each class's plain score is weighted by its
    posterior h_c, and the slope by g_c is (h_c - pi_c) m.
    """
    (count, _), (terms, people) = block.available.shape, block.membership.shape
    size = (count - 1) * len(block.x) + len(block.z)
    by_class = parameters[: classes * size].reshape(classes, size)
    joining = parameters[classes * size :].reshape(classes - 1, terms)

    def by_person(array: Array) -> Array:  # (..., B) to (..., S, T)
        return array.reshape(*array.shape[:-1], people, array.shape[-1] // people)

    v = jax.vmap(utilities, (0, None))(by_class, block)
    log_p, picked = jax.nn.log_softmax(v, axis=1), picked_rows(block)
    log_prior = jax.nn.log_softmax(jnp.pad(joining @ block.membership, ((1, 0), (0, 0))), axis=0)
    joint = log_prior + by_person(jnp.where(picked, log_p, 0.0).sum(axis=1)).sum(axis=-1)
    value = jax.nn.logsumexp(joint, axis=0)
    posterior = jnp.exp(joint - value)
    residual = by_person(picked - jnp.exp(log_p)) * posterior[:, None, :, None]  # (C, J, S, T)
    by_own = jnp.sum(residual[:, 1:, None] * by_person(block.x), axis=-1)
    by_common = jnp.sum(residual[:, None] * by_person(block.z), axis=(2, 4))
    by_class = jnp.concatenate(
        [by_own.reshape(classes, size - len(block.z), people), by_common], axis=1
    )
    by_joining = (posterior - jnp.exp(log_prior))[1:, None] * block.membership
    scores = jnp.concatenate(
        [by_class.reshape(-1, people), by_joining.reshape((classes - 1) * terms, people)]
    )
    by_log_scale = jnp.sum(residual * by_person(v), axis=(0, 1)).ravel()
    return value, Slopes(jnp.zeros((1, len(block.chosen))), scores, by_log_scale)


def _unit_terms(
    parameters: Array,
    block: Block,
    units: int,
    tastes: Tastes,
    nests: Nests,
    guarded: bool,
    form: Form,
) -> tuple[Array, Slopes]:
    """Each unit's log-likelihood (S,) and its slopes, before any scale."""
    if form.classes:
        return latent(parameters, block, form.classes)
    if tastes.terms:
        return mixed(parameters, block, tastes, guarded, form)
    value, slopes = nested(parameters, block, nests) if nests.members else plain(parameters, block)
    if form.scaled:
        coefficients = parameters[: len(parameters) - len(nests.names)]
        v = jnp.where(block.available, utilities(coefficients, block), 0.0)
        slopes = slopes._replace(by_log_scale=jnp.sum(slopes.by_utility * v, axis=0))
    if units < len(value):  # the stages of rankings
        value, slopes = (
            _by_unit(value, units),
            slopes._replace(by_common=_by_unit(slopes.by_common, units)),
        )
    return value, slopes


def _by_unit(array: Array, units: int) -> Array:
    """Sums (..., B) to (..., S)."""
    return array.reshape(*array.shape[:-1], units, array.shape[-1] // units).sum(axis=-1)


def _with_scale(
    parameters: Array, block: Block, form: Form, price_is_drawn: bool, kernel: Callable
) -> tuple[Array, Slopes]:
    """Multiplies every utility by exp(s'g), and in WTP space by minus a price coefficient a that
    is not drawn. The price's own coefficient is then -1, which gives V = -a (w'x - price)."""
    factor = jnp.ones(len(block.chosen))
    if len(block.scale):
        parameters, by_scale = jnp.split(parameters, [len(parameters) - len(block.scale)])
        factor = jnp.exp(by_scale @ block.scale)
    term = None if price_is_drawn else form.price_term
    if term is not None:
        position = (len(block.available) - 1) * len(block.x) + term
        price = parameters[position]
        parameters, factor = parameters.at[position].set(-1.0), -price * factor
    value, slopes = kernel(parameters, block._replace(x=block.x * factor, z=block.z * factor))
    by_common, units = slopes.by_common, len(value)
    if term is not None:
        by_common = by_common.at[term].set(_by_unit(slopes.by_log_scale, units) / price)
    if len(block.scale):
        by_common = jnp.concatenate([by_common, _by_unit(block.scale * slopes.by_log_scale, units)])
    return value, Slopes(slopes.by_utility * factor, by_common)


def log_likelihood(
    parameters: Array,
    blocks: Block,
    weights: Array,
    tastes: Tastes,
    nests: Nests,
    guarded: bool = False,
    form: Form = PLAIN_FORM,
) -> tuple[tuple[Array, ...], Slopes]:
    """The weighted sum over blocks with its gradient, and in the plain logit its information;
    then every unit's slopes. `weights` is (blocks, S)."""
    with_information = not tastes.terms and not nests.members and form == PLAIN_FORM

    def kernel(values: Array, block: Block) -> tuple[Array, Slopes]:
        return _unit_terms(values, block, weights.shape[1], tastes, nests, guarded, form)

    def add(totals: tuple, item: tuple[Block, Array]) -> tuple[tuple, Slopes]:
        block, weight = item
        if form.scaled:
            value, slopes = _with_scale(
                parameters, block, form, form.price_term in tastes.terms, kernel
            )
        else:
            value, slopes = kernel(parameters, block)
        each = jnp.repeat(weight, len(block.chosen) // len(weight))
        by_own = (slopes.by_utility[1:] * each) @ block.x.T
        terms = [value @ weight, jnp.concatenate([by_own.ravel(), slopes.by_common @ weight])]
        if with_information:
            terms.append(plain_information(block, picked_rows(block) - slopes.by_utility, each))
        return tuple(map(jnp.add, totals, terms)), slopes._replace(by_log_scale=None)

    size = len(parameters)
    shapes = [(), (size,), (size, size)] if with_information else [(), (size,)]
    return jax.lax.scan(add, tuple(map(jnp.zeros, shapes)), (blocks, weights))
