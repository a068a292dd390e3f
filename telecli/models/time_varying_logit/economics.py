"""Each period's log-likelihood l_t(b), on cells of like choosers: Thacker (2016), section 3.4.

l_t(b) = sums_t'b - sum over cells of count ln sum_j exp(V_j)
"""

from functools import partial, reduce
from operator import mul
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from telecli.engines.blocks import round_up
from telecli.engines.logarithm import log_above_one, shifted_sum
from telecli.models.choice_data import plain_logit as logit

BATCH = 16  # coefficient vectors that meet a block of cells at once
MANY = 1_000  # particles, from which one pass over them per few cells pays
_SHORT_FORMULA = 40  # products per cell that are worth writing out
_CELLS_AT_ONCE = 4  # divides a block's width


class Cells(NamedTuple):
    """Blocks of B cells of one period. The base comes first, and z is measured from it."""

    x: Array  # (blocks, K, B)
    z: Array  # (blocks, L, J, B)
    available: Array  # (blocks, J, B)
    counts: Array  # (blocks, B)
    first: Array  # (T + 1,): period t has the blocks from first[t] up to first[t + 1]
    sums: Array  # (T, C): the regressors of the chosen alternatives, added up


class Expansion(NamedTuple):
    """l_t(b) is near value + gradient'(b - centre) - (b - centre)'information(b - centre) / 2."""

    centre: Array  # (T, C)
    value: Array  # (T,)
    gradient: Array  # (T, C)
    information: Array  # (T, C, C)

    def at(self, coefficients: Array) -> Array:
        """For NumPy or JAX arrays that broadcast against `centre`."""
        gap = coefficients - self.centre
        curved = (gap[..., None, :] @ self.information)[..., 0, :]
        return self.value + ((self.gradient - curved / 2) * gap).sum(axis=-1)


def log_likelihood(
    cells: Cells, period: Array, coefficients: Array, batch: int, precision: str = "float64"
) -> Array:
    """l_t at (N, C) coefficients, `batch` of them at a time so that the work stays in cache."""
    (_, size, _), others = cells.x.shape, cells.available.shape[1] - 1

    def of_batch(b: Array) -> Array:
        own = b[:, : others * size].reshape(len(b), others, size).swapaxes(0, 1)
        common = jnp.broadcast_to(b[:, others * size :], (others, len(b), cells.z.shape[1]))
        slopes = jnp.concatenate([own, common], axis=2).astype(precision)

        def add(n: Array, total: Array) -> Array:
            x = jnp.broadcast_to(cells.x[n], (others, *cells.x.shape[1:]))
            terms = jnp.concatenate([x, cells.z[n, :, 1:].swapaxes(0, 1)], axis=1).astype(precision)
            absent = jnp.where(cells.available[n], 0, -jnp.inf).astype(precision)
            v = jnp.matmul(slopes, terms, precision="highest") + absent[1:, None]
            top = jnp.maximum(jnp.max(v, axis=0), absent[0])
            log_sums = top + jnp.log(jnp.exp(absent[0] - top) + jnp.sum(jnp.exp(v - top), axis=0))
            return total - jnp.matmul(
                log_sums, cells.counts[n].astype(precision), precision="highest"
            )

        return jax.lax.fori_loop(
            cells.first[period], cells.first[period + 1], add, b @ cells.sums[period]
        )

    count, width = coefficients.shape
    batch = min(batch, count)
    padded = jnp.pad(coefficients, ((0, round_up(count, batch) - count), (0, 0)))
    return jax.lax.map(of_batch, padded.reshape(-1, batch, width)).ravel()[:count]


def suits_cell_by_cell(cells: Cells, particles: int) -> bool:
    products = (cells.available.shape[1] - 1) * (cells.x.shape[1] + cells.z.shape[1])
    return particles >= MANY and products <= _SHORT_FORMULA


def cell_by_cell(cells: Cells, period: Array, coefficients: Array, precision: str) -> Array:
    """`log_likelihood` with the particles along the vector unit, and no utility ever stored.

    Only XLA's newer code generator makes it fast.
    """
    (_, size, width), others = cells.x.shape, cells.available.shape[1] - 1
    slopes = list(jax.lax.optimization_barrier(coefficients.T.astype(precision)))
    common = slopes[others * size :]

    def add_cells(groups: list[Array], g: Array, total: Array, *, alike: bool) -> Array:
        x, z, absent, counts = (array[g] for array in groups)
        parts = []
        for n in range(_CELLS_AT_ONCE):
            v = [absent[0, n]]
            for j in range(1, others + 1):
                own = zip(slopes[(j - 1) * size : j * size], x[:, n], strict=True)
                terms = (*own, *zip(common, z[:, j, n], strict=True))
                v.append(sum((slope * value for slope, value in terms), absent[j, n]))
            parts.append(shifted_sum(v))
        tops, sums = zip(*parts, strict=True)
        if alike:  # cells with the same count share one logarithm
            return total - counts[0] * (sum(tops) + log_above_one(reduce(mul, sums)))
        return total - sum(counts[n] * (top + log_above_one(sums[n])) for n, top in enumerate(tops))

    def add_block(n: Array, total: Array) -> Array:
        block = cells.x[n], cells.z[n], jnp.where(cells.available[n], 0, -jnp.inf), cells.counts[n]
        shape = width // _CELLS_AT_ONCE, _CELLS_AT_ONCE
        counts = cells.counts[n].reshape(shape)
        filled, alike = counts[:, 0] > 0, (counts == counts[:, :1]).all(axis=1)  # padding is last
        order = jnp.argsort(jnp.where(filled, jnp.where(alike, 0, 1), 2))  # alike, others, empty
        groups = [
            jnp.moveaxis(a.reshape(*a.shape[:-1], *shape), -2, 0)[order].astype(precision)
            for a in block
        ]
        split = jnp.sum(filled & alike)
        total = jax.lax.fori_loop(0, split, partial(add_cells, groups, alike=True), total)
        return jax.lax.fori_loop(
            split, filled.sum(), partial(add_cells, groups, alike=False), total
        )

    start = coefficients @ cells.sums[period]
    return jax.lax.fori_loop(cells.first[period], cells.first[period + 1], add_block, start)


@jax.jit
def path_log_likelihoods(cells: Cells, paths: Array) -> Array:
    """l_t for every period (N, T), along each of N paths (N, T, C)."""

    def of_period(t: Array) -> Array:
        if suits_cell_by_cell(cells, len(paths)):
            return cell_by_cell(cells, t, paths[:, t], "float64")
        return log_likelihood(cells, t, paths[:, t], BATCH)

    return jax.lax.map(of_period, jnp.arange(paths.shape[1])).T


def expansion(cells: Cells, path: Array) -> Expansion:
    """Exact derivatives along a (T, C) path. A period's information may well be singular.

    With w_j an alternative's regressors, the gradient is sums_t - sum over cells of count E_P[w],
    and the information is the sum over cells of count Var_P[w].
    """

    def of_period(t: Array) -> tuple[Array, ...]:
        def add(n: Array, totals: tuple[Array, ...]) -> tuple[Array, ...]:
            block = logit.Block(cells.x[n], cells.z[n], cells.available[n], cells.counts[n], path)
            utility = logit.utilities(path[t], block)
            log_sums = jax.nn.logsumexp(utility, axis=0)
            p, counts = jnp.exp(utility - log_sums), cells.counts[n]
            own = (p[1:] * counts) @ block.x.T
            expected = jnp.concatenate([own.ravel(), jnp.sum(p * counts * block.z, axis=(1, 2))])
            information = logit.plain_information(block, p, counts)
            value, gradient, so_far = totals
            return value - log_sums @ counts, gradient - expected, so_far + information

        start = path[t] @ cells.sums[t], cells.sums[t], jnp.zeros((path.shape[1],) * 2)
        return jax.lax.fori_loop(cells.first[t], cells.first[t + 1], add, start)

    return Expansion(path, *jax.lax.map(of_period, jnp.arange(len(path))))
