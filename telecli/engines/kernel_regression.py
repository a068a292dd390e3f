"""Gaussian kernel regression in blocks of rows: time grows as n squared, memory as n."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from telecli.engines.blocks import ceil_div, in_blocks
from telecli.engines.runtime import block_size, to_device
from telecli.engines.shards import allowed_threads, jit_for_shards, map_on_cores, spare_row_product
from telecli.messages import progress

_LEAST_ROWS = 32  # thinner blocks make the matrix product slow
_PAIRS_PER_CALL = 2**25


def scott_bandwidth(n: int, dimensions: int) -> float:
    """The normal reference rule of Scott (1992), for standardised variables."""
    return float((4 / ((dimensions + 2) * n)) ** (1 / (dimensions + 4)))


def local_means(rows: Array, points: Array, level: Array, outcome: Array, skip: Array) -> Array:
    """Kernel means at `rows` (blocks, size) of `points` (n, d); `level` is log w - |point|^2 / 2.

        m_i = sum_j w_j k_ij y_j / sum_j w_j k_ij,  with k_ij = exp(-|x_i - x_j|^2 / 2)

    A row's own squared length cancels from its mean, which leaves a matrix product.
    """
    columns, sums_of = points.T, jnp.stack([outcome, jnp.ones_like(outcome)], axis=1)

    def one_block(block: Array) -> Array:
        own = skip & (block[:, None] == jnp.arange(len(points))[None, :])
        products = spare_row_product(points[block], columns)
        # Relative to the nearest neighbour, so that an isolated point does not give 0 / 0.
        top = jnp.where(own, -jnp.inf, products + level).max(axis=1, keepdims=True)
        of_outcome, of_weight = (jnp.where(own, 0.0, jnp.exp(products - top + level)) @ sums_of).T
        return of_outcome / of_weight

    return jax.lax.map(one_block, rows)


def kernel_regression(
    points: np.ndarray, outcome: np.ndarray, weights: np.ndarray, *, leave_one_out: bool = False
) -> np.ndarray:
    """The Nadaraya-Watson mean of `outcome` at each of `points` (n, d), given in bandwidths."""
    n = len(points)
    points = points - points.mean(axis=0)
    with np.errstate(divide="ignore"):
        level = np.log(weights) - (points**2).sum(axis=1) / 2
    arrays = to_device((points, level, np.asarray(outcome, float), np.bool_(leave_one_out)))
    blocks = in_blocks(np.arange(n), max(_LEAST_ROWS, block_size(8 * n, n)))
    n_calls = 1 + n * n // _PAIRS_PER_CALL
    calls = in_blocks(blocks, ceil_div(len(blocks), n_calls))
    kernel, wave, means = jit_for_shards(local_means), allowed_threads(), []
    with progress("Kernel regression", len(calls)) as advance:
        for first in range(0, len(calls), wave):
            some = list(calls[first : first + wave])
            means += map_on_cores(lambda rows: np.asarray(kernel(rows, *arrays)).ravel(), some)
            advance(len(some))
    return np.concatenate(means)[:n]
