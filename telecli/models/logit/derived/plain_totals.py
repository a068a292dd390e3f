"""The plain logit's shares and their Jacobian, compiled, for tables too large for `prediction`.

Effects need them once for each move of the data. A part of the table goes to the device once, and
each move sends only what it changes.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from telecli.engines.runtime import block_size, to_device
from telecli.engines.shards import jit_for_shards
from telecli.models.choice_data.moves import Move, Shift
from telecli.models.choice_data.reading import Observed
from telecli.models.logit.derived.prediction import Demand


class _Occasions(NamedTuple):
    """Each term is an array of its own, so that a move can replace some and keep the others."""

    x: list[Array]  # (N,) each
    z: list[Array]  # (J, N) each
    available: Array
    weights: Array


class _Sums(NamedTuple):
    """Weighted sums over occasions."""

    shares: Array  # (J,)
    pairs: Array  # (J (J - 1) / 2, K): of p_i p_j x, for i < j
    by_common: list[Array]  # (J,) each


def _sums(own: Array, common: Array, occasions: _Occasions, block: int, with_slopes: bool) -> _Sums:
    first, second = np.triu_indices(len(own), 1)

    def of_block(start: Array) -> _Sums:
        cut = partial(jax.lax.dynamic_slice_in_dim, start_index=start, slice_size=block, axis=-1)
        x, z, available, weights = jax.tree.map(cut, occasions)
        parts = [own[:, k, None] * term for k, term in enumerate(x)]
        parts += [slope * term for slope, term in zip(common, z, strict=True)]
        v = jnp.where(available, sum(parts), -jnp.inf)
        odds = jnp.exp(v - v.max(axis=0))
        p = odds * (1 / odds.sum(axis=0))
        if not with_slopes:
            return _Sums(p @ weights, jnp.zeros(0), [])
        weighted = jnp.stack([term * weights for term in x], axis=1) if x else jnp.zeros((block, 0))
        by_common = [(p * (term - jnp.sum(p * term, axis=0))) @ weights for term in z]
        return _Sums(p @ weights, (p[first] * p[second]) @ weighted, by_common)

    by_block = jax.lax.map(of_block, np.arange(0, len(occasions.weights), block))
    return jax.tree.map(lambda values: values.sum(axis=0), by_block)


class PlainTotals:
    """For parts of up to `size` occasions, which share one compiled kernel."""

    def __init__(self, demand: Demand, most: int) -> None:
        self.demand, self.utility = demand, demand.preferences.utility
        count, terms = len(self.utility.alternatives), len(self.utility.common.names)
        self.block = block_size(8 * count * (count + 2 * terms + 3), most)
        self.size = self.block * (most // self.block)

    def after_each(self, part: Observed, moves: Iterable[Move]) -> Iterator[np.ndarray]:
        """As `Demand.totals`, over the part."""
        x, z, available, _ = part.regressors
        occasions = _Occasions(
            [self._sent(term) for term in x],
            [self._sent(term) for term in z],
            self._sent(available, mode="edge"),
            self._sent(part.weights),
        )
        parameters, with_slopes = self.demand.parameters, self.demand.with_slopes
        own, common = self.utility.own(parameters), parameters[self.utility.n_own :]
        kernel = jit_for_shards(_sums, ("block", "with_slopes"), optimised=True)
        for move in moves:
            moved = occasions._replace(
                x=self._shifted(occasions.x, x, move.x), z=self._shifted(occasions.z, z, move.z)
            )
            sums = jax.device_get(kernel(own, common, moved, self.block, with_slopes))
            yield self._with_jacobian(sums) if with_slopes else sums.shares[:, None]

    def _shifted(self, sent: list[Array], terms: np.ndarray, shift: Shift) -> list[Array]:
        new = {k: self._sent(terms[k] + change) for k, change in zip(*shift, strict=True)}
        return [new.get(k, term) for k, term in enumerate(sent)]

    def _sent(self, values: np.ndarray, mode: Literal["constant", "edge"] = "constant") -> Array:
        """A short part is filled up with occasions of weight 0."""
        if spare := self.size - values.shape[-1]:
            padding = [(0, 0)] * (values.ndim - 1) + [(0, spare)]
            values = np.pad(values, padding, mode)
        return to_device(values)

    def _with_jacobian(self, sums: _Sums) -> np.ndarray:
        """dp_i / db_j is -p_i p_j x, and dp_i / db_i is what makes those add up to 0."""
        count = len(sums.shares)
        first, second = np.triu_indices(count, 1)
        by_own = np.zeros((count, count, sums.pairs.shape[1]))
        by_own[first, second] = by_own[second, first] = -sums.pairs
        by_own[np.diag_indices(count)] = -by_own.sum(axis=1)
        estimated = by_own[:, self.utility.others].reshape(count, -1)
        return np.column_stack([sums.shares, estimated, *sums.by_common])
