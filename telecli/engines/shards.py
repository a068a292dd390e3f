"""Keeps every core busy. XLA runs a scan over cache-sized blocks on one thread, so a large
sample is cut into shards, and each is given to a thread of its own."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import jax

from telecli.engines.runtime import current_platform
from telecli.resources import available_cores

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
_FEWEST_BLOCKS = 24  # in a shard, so that handing it over costs little beside the work
_MOST_SHARDS = 16


def shard_count(blocks: int) -> int:
    """A power of two set by the work and not by the cores, so that sums round alike anywhere."""
    if current_platform() != "cpu":
        return 1
    return min(_MOST_SHARDS, 1 << max(blocks // _FEWEST_BLOCKS, 1).bit_length() - 1)


def map_on_cores(function: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """`function` of each item, in order. It may run NumPy or jitted code, but must not warn."""
    allowed = os.environ.get("PJRT_NPROC", "")
    threads = min(len(items), int(allowed) if allowed.isdigit() else available_cores())
    if threads <= 1:
        return [function(item) for item in items]
    device = jax.config.jax_default_device  # each thread has its own

    def run(item: Item) -> Outcome:
        with jax.default_device(device):
            return jax.block_until_ready(function(item))

    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(run, items))
