"""Runs many forward paths through one compiled kernel, in chunks of one size, on all cores."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from telecli.checkpoints import Checkpoint
from telecli.engines.blocks import in_blocks
from telecli.engines.runtime import to_device
from telecli.engines.shards import jit_for_shards, map_on_cores
from telecli.errors import NotConvergedError
from telecli.messages import inform, progress
from telecli.models.dynamic_oligopoly.forward import Walked, simulate_paths
from telecli.models.dynamic_oligopoly.period import FOLLOWED, FREE, Orders
from telecli.models.dynamic_oligopoly.rules import KINDS, Statistics
from telecli.models.dynamic_oligopoly.world import World, select

_WAVE = 16  # chunks between reports of progress
_WORTH_ANNOUNCING = 10  # seconds
_DEFAULTS = {"stay": False, "release": FREE, "device": FREE, "drop": False, "mortal": False}


class Paths(NamedTuple):
    """Where each path starts, and which firm it follows. Paths are on the last axis."""

    state: np.ndarray
    place: np.ndarray
    orders: Orders

    @classmethod
    def of(cls, state: Any, place: Any, seeds: np.ndarray, **orders: Any) -> "Paths":
        """A path for each of `seeds` (n, paths). The rest are (n,), or (kinds, n) for shifts."""

        def each(values: Any) -> np.ndarray:
            return np.repeat(np.broadcast_to(values, len(seeds)), seeds.shape[1])

        shifts = np.array([*map(each, orders.pop("shifts", np.zeros(len(KINDS))))], float)
        settings = {
            name: each(value) for name, value in (_DEFAULTS | {"deviator": 0} | orders).items()
        }
        return cls(each(state), each(place), Orders(seeds.ravel(), shifts=shifts, **settings))


def draw_seeds(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return rng.integers(2**32, size=shape, dtype=np.uint32)


def joined(trees: list[Any]) -> Any:
    """Trees of arrays, end to end on their last axis."""
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=-1), *trees)


def by_group(rows: np.ndarray, groups: list[Paths]) -> list[np.ndarray]:
    return np.split(rows, np.cumsum([len(group.state) for group in groups])[:-1])


def kernel_arguments(world: World, paths: Paths) -> tuple:
    """Beliefs, devices and orders. Each followed firm trades places with the one in FOLLOWED."""
    places = np.arange(world.rules.max_firms)[:, None]
    others = np.where(places == paths.place, FOLLOWED, places)
    order = np.where(places == FOLLOWED, paths.place, others)
    devices = jax.tree.map(lambda x: x[order, :, paths.state].swapaxes(1, 2), world.devices)
    return select(world.beliefs, paths.state), devices, paths.orders


def firm_values(
    world: World, groups: list[Paths], steps: int, label: str, checkpoint: str = ""
) -> list[np.ndarray]:
    """W of every path, (paths, 9), for each group."""
    sums = _long_run(world, joined(groups), steps, lambda walked: walked.sums, label, checkpoint)
    return by_group(sums, groups)


def industry_paths(world: World, paths: Paths, steps: int, label: str) -> Statistics:
    """(paths, steps) each, with every firm free to exit."""
    paths = paths._replace(orders=paths.orders._replace(mortal=np.ones(len(paths.state), bool)))
    record = _long_run(world, paths, steps, lambda walked: np.asarray(walked.record)[:steps], label)
    return Statistics(*np.moveaxis(record, -1, 0))


def announce(label: str, work: str, seconds: float) -> None:
    if seconds > _WORTH_ANNOUNCING:
        expected = f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:,.0f} minutes"
        inform(f"{label}: {work}, expected to take about {expected}.")


def _long_run(
    world: World,
    paths: Paths,
    steps: int,
    keep: Callable[[Walked], Any],
    label: str,
    checkpoint_name: str = "",
) -> np.ndarray:
    """What `keep` takes from each path, with paths first. It shows progress, and can resume."""
    kernel = jit_for_shards(simulate_paths, ("rules",), optimised=True)
    primitives, count = to_device(world.primitives), len(paths.state)
    chunks = in_blocks(np.arange(count), world.batch)

    def walk(chunk: np.ndarray, steps: int) -> Walked:
        beliefs, devices, orders = kernel_arguments(world, select(paths, chunk))
        return kernel(world.rules, primitives, beliefs, devices, orders, np.int64(steps))

    def run_chunk(chunk: np.ndarray) -> np.ndarray:
        return np.moveaxis(np.asarray(keep(walk(chunk, steps))), -1, 0)

    checkpoint = Checkpoint(checkpoint_name) if checkpoint_name else None
    saved = checkpoint.load() if checkpoint else None
    done = np.split(saved["done"], len(saved["done"]) // world.batch) if saved else []
    resumed_at = len(done)
    walk(chunks[0], 0)  # compiles, so that the threads and the timing below do not
    with progress(label, len(chunks) - resumed_at) as advance:
        for first in range(resumed_at, len(chunks), _WAVE):
            started, wave = time.perf_counter(), list(chunks[first : first + _WAVE])
            done += map_on_cores(run_chunk, wave)
            if first == resumed_at:
                seconds = (time.perf_counter() - started) * (len(chunks) - first) / len(wave)
                announce(label, f"{count * steps:,} periods", seconds)
            advance(len(wave))
            if checkpoint and checkpoint.due:
                checkpoint.save({"done": np.concatenate(done)})
    return require_finite(np.concatenate(done)[:count])


def require_finite(results: np.ndarray) -> np.ndarray:
    if not np.isfinite(results).all():
        raise NotConvergedError(
            "Some simulated paths have no finite profits, as when a continuous attribute grows "
            "without limit. If its transition's `median` is 1 or more, fix it below 1 under "
            "`estimation.fixed`, or group the attribute into a categorical one."
        )
    return results
