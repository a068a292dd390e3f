"""Fixed shapes for jitted code: rows cut into equal blocks, ragged groups padded."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

Count = TypeVar("Count", int, np.ndarray)


def ceil_div(total: Count, size: int) -> Count:
    """How many parts of this size hold the total."""
    return (total + size - 1) // size


def round_up(count: int, multiple: int) -> int:
    return ceil_div(count, multiple) * multiple


def in_blocks(rows: np.ndarray, size: int, fill: float | None = None) -> np.ndarray:
    """(N, ...) to (blocks, size, ...). Padding repeats the last row, so that it is valid input.

    Give the weights `fill=0`, and the padding counts for nothing.
    """
    padding = [(0, round_up(len(rows), size) - len(rows))] + [(0, 0)] * (rows.ndim - 1)
    padded = (
        np.pad(rows, padding, "edge")
        if fill is None
        else np.pad(rows, padding, constant_values=fill)
    )
    return padded.reshape(len(padded) // size, size, *rows.shape[1:])


def from_blocks(blocks: Any, n_rows: int) -> np.ndarray:
    blocks = np.asarray(blocks)
    return blocks.reshape(blocks.shape[0] * blocks.shape[1], *blocks.shape[2:])[:n_rows]


def sum_over_blocks(function: Callable[[Any], Any], blocks: Any) -> Any:
    """Sum `function(block)` over the first axis of a tree of arrays, one block at a time."""
    shapes = jax.eval_shape(function, jax.tree.map(lambda array: array[0], blocks))
    zeros = jax.tree.map(lambda shape: jnp.zeros(shape.shape, shape.dtype), shapes)

    def add(total: Any, block: Any) -> tuple[Any, None]:
        return jax.tree.map(jnp.add, total, function(block)), None

    total, _ = jax.lax.scan(add, zeros, blocks)
    return total


class Padding(NamedTuple):
    """Where each row sits in a (groups, largest group) array. Rows keep their order."""

    group: np.ndarray
    slot: np.ndarray
    shape: tuple[int, int]

    @classmethod
    def of(cls, group: np.ndarray, n_groups: int | None = None) -> "Padding":
        sizes = np.bincount(group, minlength=n_groups or 0)
        slot = np.empty(len(group), int)
        starts = np.repeat(np.cumsum(sizes) - sizes, sizes)
        slot[np.argsort(group, kind="stable")] = np.arange(len(group)) - starts
        return cls(np.asarray(group), slot, (len(sizes), int(sizes.max())))

    def pad(self, rows: Any, fill: Any = 0) -> np.ndarray:
        rows = np.asarray(rows)
        padded = np.full(self.shape + rows.shape[1:], fill, dtype=rows.dtype)
        padded[self.group, self.slot] = rows
        return padded

    def unpad(self, padded: Any) -> np.ndarray:
        return np.asarray(padded)[self.group, self.slot]

    @property
    def mask(self) -> np.ndarray:
        return self.pad(np.ones(len(self.group), bool), False)
