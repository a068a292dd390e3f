"""The plain logit's likelihood and its derivatives: Thacker (2016), section 2.3.

A block holds S units of T occasions each, B = S T in all, with the base alternative first. A unit
is a person where tastes are shared over a person's occasions, and otherwise an occasion.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_ABSENT = -1e100  # an unavailable alternative's utility; minus infinity would make slopes NaN
_NO_TERMS: Any = np.zeros((0, 0))


class Block(NamedTuple):
    x: Array  # (K, B)
    z: Array  # (L, J, B)
    available: Array  # (J, B)
    chosen: Array  # (B,)
    draws: Array  # (M, S, R)
    scale: Array = _NO_TERMS  # (G, B): the terms of the log of the scale
    membership: Array = _NO_TERMS  # (terms, S): those of the classes' logit


class Slopes(NamedTuple):
    """Derivatives of each unit's log-likelihood."""

    by_utility: Array  # (J, B)
    by_common: Array  # (L + Q, S): the common coefficients, then all later parameters
    by_log_scale: Array | None = None  # (B,): by the log of a factor on an occasion's utilities


def split(parameters: Array, block: Block) -> tuple[Array, Array, Array]:
    """x'b_j as (J, B), the common coefficients, and the remaining parameters."""
    others, size = len(block.available) - 1, len(block.x)
    own, common, shape = jnp.split(parameters, np.cumsum([others * size, len(block.z)]))
    return jnp.pad(own.reshape(others, size), ((1, 0), (0, 0))) @ block.x, common, shape


def picked_rows(block: Block) -> Array:
    return block.chosen == jnp.arange(len(block.available))[:, None]


def offered(block: Block, own: Array, common: Array) -> Array:
    return jnp.where(block.available, own + jnp.tensordot(common, block.z, 1), _ABSENT)


def utilities(coefficients: Array, block: Block) -> Array:
    """V, as (J, B), with no random tastes."""
    return offered(block, *split(coefficients, block)[:2])


def plain(parameters: Array, block: Block) -> tuple[Array, Slopes]:
    """ln P_j = V_j - ln sum_k exp(V_k), over the available k."""
    log_p = jax.nn.log_softmax(utilities(parameters, block), axis=0)
    residual = picked_rows(block) - jnp.exp(log_p)
    slopes = Slopes(residual, jnp.sum(residual * block.z, axis=1))
    return jnp.sum(jnp.where(picked_rows(block), log_p, 0.0), axis=0), slopes


def _pairs(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The unordered pairs, and each ordered pair's place among them."""
    (first, second), place = np.triu_indices(count), np.zeros((count, count), int)
    place[first, second] = place[second, first] = np.arange(len(first))
    return first, second, place


def plain_information(block: Block, p: Array, weights: Array) -> Array:
    """sum_n w_n Var_j(dV_j / d coefficients) under the probabilities p (J, B)."""
    others, size = len(p) - 1, len(block.x)
    # Measuring z from its expectation removes a cancellation, and the common terms' outer product.
    z = block.z - jnp.sum(p * block.z, axis=1, keepdims=True)
    # The own block is symmetric in the alternatives and in the terms, so a quarter is computed.
    (j, k, of_pair), (m, n, of_terms) = _pairs(others), _pairs(size)
    covariances = weights * p[1:][j] * ((j == k)[:, None] - p[1:][k])
    sums = covariances @ (block.x[m] * block.x[n]).T
    own = sums[of_pair][:, :, of_terms].swapaxes(1, 2).reshape(others * size, others * size)
    weighted_z = weights * p * z
    cross = jnp.einsum("kb,ljb->jkl", block.x, weighted_z[:, 1:]).reshape(others * size, len(z))
    common = jnp.einsum("ljb,mjb->lm", weighted_z, z)
    return jnp.block([[own, cross], [cross.T, common]])
