"""The logit likelihoods and their derivatives: Thacker (2016), section 2.3.

A block holds S units of T occasions each, B = S T in all, with the base alternative first. A unit
is a person in the mixed logit, and otherwise an occasion.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from telecli.models.logit.preferences import Nests, Tastes

_ABSENT = -1e100  # an unavailable alternative's utility; minus infinity would make slopes NaN


class Block(NamedTuple):
    x: Array  # (K, B)
    z: Array  # (L, J, B)
    available: Array  # (J, B)
    chosen: Array  # (B,)
    draws: Array  # (M, S, R)


class Slopes(NamedTuple):
    """Derivatives of each unit's log-likelihood."""

    by_utility: Array  # (J, B)
    by_common: Array  # (L + Q, S): the common coefficients, then spreads or lambdas


def _split(parameters: Array, block: Block) -> tuple[Array, Array, Array]:
    """x'b_j as (J, B), the common coefficients, and the remaining parameters."""
    others, size = len(block.available) - 1, len(block.x)
    own, common, shape = jnp.split(parameters, np.cumsum([others * size, len(block.z)]))
    return jnp.pad(own.reshape(others, size), ((1, 0), (0, 0))) @ block.x, common, shape


def _picked(block: Block) -> Array:
    return block.chosen == jnp.arange(len(block.available))[:, None]


def _offered(block: Block, own: Array, common: Array) -> Array:
    return jnp.where(block.available, own + jnp.tensordot(common, block.z, 1), _ABSENT)


def utilities(coefficients: Array, block: Block) -> Array:
    """V, as (J, B), with no random tastes."""
    return _offered(block, *_split(coefficients, block)[:2])


def plain(parameters: Array, block: Block) -> tuple[Array, Slopes]:
    """ln P_j = V_j - ln sum_k exp(V_k), over the available k."""
    log_p = jax.nn.log_softmax(utilities(parameters, block), axis=0)
    residual = _picked(block) - jnp.exp(log_p)
    slopes = Slopes(residual, jnp.sum(residual * block.z, axis=1))
    return jnp.sum(jnp.where(_picked(block), log_p, 0.0), axis=0), slopes


def plain_information(block: Block, p: Array, weights: Array) -> Array:
    """sum_n w_n Var_j(dV_j / d coefficients) under the probabilities p (J, B)."""
    others, (size, count) = len(p) - 1, block.x.shape
    # Measuring z from its expectation removes a cancellation, and the common terms' outer product.
    z = block.z - jnp.sum(p * block.z, axis=1, keepdims=True)
    mean = (p[1:, None] * block.x).reshape(others * size, count)
    weighted, weighted_z = weights * mean, weights * p * z
    diagonal = (weighted @ block.x.T).reshape(others, size, 1, size)
    own = (diagonal * jnp.eye(others)[:, None, :, None]).reshape(others * size, others * size)
    cross = jnp.einsum("kb,ljb->jkl", block.x, weighted_z[:, 1:]).reshape(others * size, len(z))
    common = jnp.einsum("ljb,mjb->lm", weighted_z, z)
    return jnp.block([[own - weighted @ mean.T, cross], [cross.T, common]])


def nested(parameters: Array, block: Block, nests: Nests) -> tuple[Array, Slopes]:
    """ln P_j = (V_j - I_g) / lambda_g + I_g - ln sum_h exp(I_h), for j in nest g, with the
    inclusive value I_g = lambda_g ln sum_(k in g) exp(V_k / lambda_g)."""
    own, common, lambdas = _split(parameters, block)
    picked = _picked(block)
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
    (by_utility, by_lambda), value = differentiate(_offered(block, own, common), copies)
    by_common = jnp.concatenate([jnp.sum(by_utility * block.z, axis=1), by_lambda])
    return value, Slopes(by_utility, by_common)


def mixed(parameters: Array, block: Block, tastes: Tastes) -> tuple[Array, Slopes]:
    """ln of the mean over draws r of prod_t P_t(chosen | coefficients_r), for each person."""
    own, common, spread = _split(parameters, block)
    (_, people, draws), random = block.draws.shape, np.array(tastes.terms)
    count, occasions = len(own), len(block.chosen) // people

    def by_person(array: Array) -> Array:  # (..., J, B) to (S, ..., J, T)
        return jnp.moveaxis(array.reshape(*array.shape[:-1], people, occasions), -2, 0)

    # Measured from the chosen alternative, P(chosen) = 1 / (1 + sum of exp(v) over the others).
    picked = _picked(block)
    earlier = jnp.arange(count - 1)[:, None] < block.chosen

    def against_chosen(array: Array) -> Array:
        others = jnp.where(earlier, array[..., :-1, :], array[..., 1:, :])
        return by_person(others - jnp.sum(picked * array, axis=-2, keepdims=True))

    fixed = against_chosen(_offered(block, own, common.at[random].set(0.0)))
    z = against_chosen(block.z)
    coefficients = tastes.coefficients(common, spread, block.draws, jnp)
    v = fixed[..., None] + jnp.einsum("smjt,smr->sjtr", z[:, random], jnp.stack(coefficients, 1))
    top = jnp.maximum(jnp.max(v, axis=1), 0.0)
    odds = jnp.exp(v - top[:, None])
    total = jnp.exp(-top) + jnp.sum(odds, axis=1)
    log_product = -jnp.sum(top, axis=1) - _log_product(total, count)
    largest = jnp.max(log_product, axis=1)
    posterior = jnp.exp(log_product - largest[:, None])
    mass = jnp.sum(posterior, axis=1)
    weighted = odds * ((posterior / mass[:, None])[:, None] / total)[:, None]

    p = jnp.sum(weighted, axis=-1)
    by_common = -jnp.sum(z * p[:, None], axis=(2, 3)).T
    by_coefficient = jnp.moveaxis(-jnp.einsum("smjt,sjtr->smr", z[:, random], weighted), 1, 0)
    by_eta = tastes.chain(list(by_coefficient), coefficients)
    by_common = by_common.at[random].set(jnp.sum(jnp.stack(by_eta), axis=-1))
    by_spread = jnp.stack([by_eta[m] * block.draws[k] for m, k in tastes.entries]).sum(axis=-1)
    p = jnp.moveaxis(p, 0, 1).reshape(earlier.shape)
    others = jnp.pad(p * earlier, ((0, 1), (0, 0))) + jnp.pad(p * ~earlier, ((1, 0), (0, 0)))
    by_utility = jnp.where(picked, jnp.sum(p, axis=0), -others)
    slopes = Slopes(by_utility, jnp.concatenate([by_common, by_spread]))
    return largest + jnp.log(mass / draws), slopes


def _log_product(factors: Array, at_most: int) -> Array:
    """Over axis 1, for factors from 1 to `at_most`. A log costs eight exponentials, so multiply
    as many as cannot overflow."""
    run = int(700 / np.log(at_most))
    runs = [factors[:, start : start + run] for start in range(0, factors.shape[1], run)]
    return sum(jnp.log(jnp.prod(part, axis=1)) for part in runs)  # type: ignore[return-value]


def log_likelihood(
    parameters: Array, blocks: Block, weights: Array, tastes: Tastes, nests: Nests
) -> tuple[tuple[Array, ...], Slopes]:
    """The weighted sum over blocks with its gradient, and in the plain logit its information;
    then every unit's slopes. `weights` is (blocks, S)."""

    def add(totals: tuple, item: tuple[Block, Array]) -> tuple[tuple, Slopes]:
        block, weight = item
        if tastes.terms:
            value, slopes = mixed(parameters, block, tastes)
        elif nests.members:
            value, slopes = nested(parameters, block, nests)
        else:
            value, slopes = plain(parameters, block)
        each = jnp.repeat(weight, len(block.chosen) // len(weight))
        by_own = (slopes.by_utility[1:] * each) @ block.x.T
        terms = [value @ weight, jnp.concatenate([by_own.ravel(), slopes.by_common @ weight])]
        if len(totals) == 3:
            terms.append(plain_information(block, _picked(block) - slopes.by_utility, weight))
        return tuple(map(jnp.add, totals, terms)), slopes

    orders = range(2 if tastes.terms or nests.members else 3)
    zeros = tuple(jnp.zeros((len(parameters),) * order) for order in orders)
    return jax.lax.scan(add, zeros, (blocks, weights))
