"""Compiles kernels on spare cores before they are needed, by calling them on placeholders."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import update_wrapper
from typing import Any

import jax

from telecli.engines.shards import jit_for_shards
from telecli.resources import allowed_threads


class Kernel:
    """A function for `jit_for_shards`, which two threads never compile at the same time."""

    def __init__(self, function: Callable, static: tuple[str, ...] = ()) -> None:
        self._function, self._static = function, static
        self._compiling, self._compiled = threading.Lock(), set[Any]()
        update_wrapper(self, function)

    def __call__(self, *arguments: Any, **static: Any) -> Any:
        jitted = jit_for_shards(self._function, self._static)
        leaves, structure = jax.tree.flatten(arguments)
        signature = structure, *static.values(), *(getattr(leaf, "shape", ()) for leaf in leaves)
        if signature in self._compiled:
            return jitted(*arguments, **static)
        with self._compiling:
            result = jitted(*arguments, **static)
            self._compiled.add(signature)
        return result


@contextmanager
def compiling_ahead(*calls: Callable[[], Any]) -> Iterator[None]:
    """Makes the calls in order on threads beside the block, unless this job has only one core.

    Results and errors are dropped: the block's own calls of the same kernels will meet them.
    """
    if allowed_threads() == 1:
        yield
        return
    device = jax.config.values["jax_default_device"]  # each thread has its own

    def run(call: Callable[[], Any]) -> None:
        with jax.default_device(device):
            call()

    with ThreadPoolExecutor(allowed_threads()) as pool:
        for call in calls:
            pool.submit(run, call)
        yield
