"""Runs many forward paths through one compiled kernel, in chunks of one size, on all cores."""

import time
from typing import Any, NamedTuple

import jax
import numpy as np

from telecli.checkpoints import Checkpoint
from telecli.engines.blocks import in_blocks
from telecli.engines.runtime import to_device
from telecli.engines.shards import jit_for_shards, map_on_cores
from telecli.errors import NotConvergedError
from telecli.messages import inform, progress
from telecli.models.dynamic_oligopoly.forward import FREE, Orders, simulate_paths
from telecli.models.dynamic_oligopoly.rules import KINDS
from telecli.models.dynamic_oligopoly.world import World, select

_WAVE = 16  # chunks between reports of progress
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


def kernel_arguments(world: World, paths: Paths) -> tuple:
    """Beliefs, devices and orders, with each followed firm moved to place 0."""
    beliefs, devices = select((world.beliefs, world.devices), paths.state)
    places = np.arange(world.rules.max_firms)[:, None]
    order = np.where(places == 0, paths.place, np.where(places == paths.place, 0, places))[:, None]
    return beliefs, jax.tree.map(lambda x: np.take_along_axis(x, order, 0), devices), paths.orders


def firm_values(
    world: World, groups: list[Paths], steps: int, label: str, checkpoint: str = ""
) -> list[np.ndarray]:
    """W of every path, (paths, 9), for each group."""
    paths = jax.tree.map(lambda *parts: np.concatenate(parts, axis=-1), *groups)
    values = _run(world, paths, steps, label, checkpoint, record=False)
    return np.split(values, np.cumsum([len(group.state) for group in groups])[:-1])


def industry_paths(world: World, paths: Paths, steps: int, label: str) -> np.ndarray:
    """(paths, steps, PATH_STATISTICS), with every firm free to exit."""
    paths = paths._replace(orders=paths.orders._replace(mortal=np.ones(len(paths.state), bool)))
    return _run(world, paths, steps, label, "", record=True)


def _run(
    world: World, paths: Paths, steps: int, label: str, name: str, *, record: bool
) -> np.ndarray:
    kernel, count = jit_for_shards(simulate_paths, ("rules",), optimised=True), len(paths.state)
    primitives, chunks = to_device(world.primitives), in_blocks(np.arange(count), world.batch)

    def run_chunk(chunk: np.ndarray, steps: int = steps) -> np.ndarray:
        arguments = kernel_arguments(world, select(paths, chunk))
        values, recorded = kernel(world.rules, primitives, *arguments, np.int64(steps))
        return np.moveaxis(np.asarray(recorded)[:steps] if record else np.asarray(values), -1, 0)

    checkpoint = Checkpoint(name) if name else None
    saved = checkpoint and checkpoint.load()
    done = np.split(saved["done"], len(saved["done"]) // world.batch) if saved else []
    run_chunk(chunks[0], 0)  # compiles, so that the threads and the timing below do not
    with progress(label, len(chunks) - len(done)) as advance:
        for n, first in enumerate(range(len(done), len(chunks), _WAVE)):
            started, wave = time.perf_counter(), list(chunks[first : first + _WAVE])
            done += map_on_cores(run_chunk, wave)
            seconds = (time.perf_counter() - started) * (len(chunks) - first) / len(wave)
            if n == 0 and seconds > 10:
                expected = f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:,.0f} minutes"
                inform(f"{label}: {count * steps:,} periods, expected to take about {expected}.")
            advance(len(wave))
            if checkpoint and checkpoint.due:
                checkpoint.save({"done": np.concatenate(done)})
    if not np.isfinite(results := np.concatenate(done)[:count]).all():
        raise NotConvergedError(
            "Some simulated paths have no finite profits, as when a continuous attribute grows "
            "without limit. Check its transition's `median`, or shorten `estimation.horizon`."
        )
    return results
