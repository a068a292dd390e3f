"""The logit likelihood and its derivatives: Thacker (2016), section 2.3."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from telecli.engines.blocks import sum_over_blocks


class Sample(NamedTuple):
    """Blocks of B occasions. The base alternative comes first."""

    x: Array  # (blocks, B, K)
    z: Array  # (blocks, B, J, L)
    available: Array  # (blocks, B, J)
    chosen: Array  # (blocks, B)


def log_probabilities(coefficients: Array, block: Sample) -> Array:
    """ln P_j = V_j - ln sum_k exp(V_k) over available k, with V_j = x'b_j + z_j'a. (B, J)."""
    others, size = block.available.shape[1] - 1, block.x.shape[1]
    own = jnp.pad(coefficients[: others * size].reshape(others, size), ((1, 0), (0, 0)))
    utility = block.x @ own.T + block.z @ coefficients[others * size :]
    return jax.nn.log_softmax(jnp.where(block.available, utility, -jnp.inf), axis=1)


def _expected_regressors(shares: Array, block: Sample) -> Array:
    """sum_j shares_j dV_j/dcoefficients, as (B, P)."""
    own = (shares[:, 1:, None] * block.x[:, None, :]).reshape(len(shares), -1)
    return jnp.concatenate([own, jnp.sum(shares[:, :, None] * block.z, axis=1)], axis=1)


def _block_terms(coefficients: Array, data: tuple[Sample, Array]) -> tuple[Array, Array, Array]:
    block, weights = data
    log_p = log_probabilities(coefficients, block)
    p, (others, size) = jnp.exp(log_p), (log_p.shape[1] - 1, block.x.shape[1])
    picked = jax.nn.one_hot(block.chosen, others + 1, dtype=bool)
    value = weights @ jnp.sum(jnp.where(picked, log_p, 0.0), axis=1)
    # Measuring z from its expectation removes a cancellation, and the common terms' outer product.
    z = block.z - jnp.sum(p[:, :, None] * block.z, axis=1, keepdims=True)
    gradient = weights @ _expected_regressors(picked - p, block._replace(z=z))
    mean = (p[:, 1:, None] * block.x[:, None, :]).reshape(len(p), -1)
    weighted, weighted_z = weights[:, None] * mean, (weights[:, None] * p)[:, :, None] * z
    diagonal = (weighted.T @ block.x).reshape(others, size, 1, size)
    own = (diagonal * jnp.eye(others)[:, None, :, None]).reshape(others * size, others * size)
    cross = jnp.einsum("bk,bjl->jkl", block.x, weighted_z[:, 1:]).reshape(others * size, z.shape[2])
    common = jnp.einsum("bjl,bjm->lm", weighted_z, z)
    return -value, -gradient, jnp.block([[own - weighted.T @ mean, cross], [cross.T, common]])


@jax.jit
def negative_log_likelihood(
    coefficients: Array, sample: Sample, weights: Array
) -> tuple[Array, Array, Array]:
    """-sum_n w_n ln P_n(chosen), with its gradient and Hessian."""
    return sum_over_blocks(partial(_block_terms, coefficients), (sample, weights))


@jax.jit
def scores(coefficients: Array, sample: Sample) -> Array:
    """d ln P_n(chosen) / d coefficients, as (blocks, B, P)."""

    def of_block(block: Sample) -> Array:
        p = jnp.exp(log_probabilities(coefficients, block))
        return _expected_regressors(jax.nn.one_hot(block.chosen, p.shape[1]) - p, block)

    return jax.lax.map(of_block, sample)
