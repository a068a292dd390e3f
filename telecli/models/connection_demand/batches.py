"""Runs a kernel on any number of rows through calls of one shape, so that it compiles once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from telecli.engines.blocks import ceil_div, in_blocks, round_up
from telecli.engines.draws import gauss_hermite
from telecli.engines.runtime import block_size, to_device
from telecli.engines.shards import map_on_cores
from telecli.models.connection_demand.connections import Menus
from telecli.models.connection_demand.economics import Nodes, Options

GRID_REACH = 6.0  # standard deviations
ONLINE_NODES = 12
BLOCKS_PER_CALL = 16
BYTES_PER_CELL = 16
VECTOR_WIDTH = 8  # rows in a whole vector register


def quadrature(size: int) -> Nodes:
    """An even grid for e, in which the logit is too steep for Gauss-Hermite, which serves theta."""
    grid = np.linspace(-GRID_REACH, GRID_REACH, size)[:, None]
    weights = np.exp(-(grid**2) / 2)
    online, online_weights = gauss_hermite(ONLINE_NODES)
    return Nodes(grid, weights / weights.sum(), online[:, :, None], online_weights[:, None, None])


def options_of(menus: Menus) -> Options:
    return Options(np.log(menus.volume_price), np.log(menus.time_price), menus.available)


@dataclass(frozen=True)
class Layout:
    blocks: int
    size: int

    @classmethod
    def for_rows(cls, most_rows: int, cells_per_row: int) -> "Layout":
        size = round_up(block_size(BYTES_PER_CELL * cells_per_row, most_rows), VECTOR_WIDTH)
        blocks = ceil_div(most_rows, size)
        calls = ceil_div(blocks, BLOCKS_PER_CALL)
        return cls(blocks=ceil_div(blocks, calls), size=size)

    def cut(self, rows: np.ndarray) -> np.ndarray:
        """(n, ...) to (calls, blocks, ..., size)."""
        calls = in_blocks(rows, self.blocks * self.size)
        return np.moveaxis(
            calls.reshape(len(calls), self.blocks, self.size, *rows.shape[1:]), 2, -1
        )


class Batches:
    """A tree of arrays with a row each per connection, held on the device."""

    def __init__(self, layout: Layout, data: Any, nodes: Nodes, conditional: bool) -> None:
        self.layout, self.nodes, self.conditional = layout, to_device(nodes), conditional
        leaves, shape = jax.tree.flatten(data)
        calls = zip(*map(layout.cut, leaves), strict=True)
        self._calls = to_device([jax.tree.unflatten(shape, call) for call in calls])

    def run(self, kernel: Callable[..., tuple], tastes: np.ndarray) -> list[np.ndarray]:
        """`tastes` is (n, 4), and each result has its n rows first."""

        def one_call(call: tuple) -> list[np.ndarray]:
            parts = map(np.asarray, kernel(*call, self.nodes, conditional=self.conditional))
            return [np.moveaxis(part, -1, 1).reshape(-1, *part.shape[1:-1]) for part in parts]

        results = map_on_cores(one_call, [*zip(self.layout.cut(tastes), self._calls, strict=True)])
        return [np.concatenate(parts)[: len(tastes)] for parts in zip(*results, strict=True)]
