"""Compiles kernels on spare cores before they are needed, by calling them on placeholders."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import wraps
from typing import Any

import jax
import numpy as np

from telecli.engines.runtime import jit_optimised
from telecli.resources import allowed_threads


def jit_ahead(function: Callable, **options: Any) -> Any:
    """`jit_optimised`, but a call waits for another thread's compilation and does not repeat it."""
    kernel, compiling = jit_optimised(function, **options), threading.Lock()

    @wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        with compiling:
            return kernel(*arguments, **named)

    return call


def placeholder(kernel: Any, *arguments: Any) -> Any:
    """Zeros in the shape of a jitted kernel's result, which take no compilation."""
    shapes = kernel.eval_shape(*arguments)
    return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)


@contextmanager
def compiling_ahead(*calls: Callable[[], Any]) -> Iterator[None]:
    """Makes each call on a thread beside the block, unless this job has only one core.

    Results and errors are dropped: the block's own calls of the same kernels will meet them.
    """
    if allowed_threads() == 1:
        yield
        return
    device = jax.config.values["jax_default_device"]  # each thread has its own

    def run(call: Callable[[], Any]) -> None:
        with jax.default_device(device):
            call()

    with ThreadPoolExecutor(len(calls)) as pool:
        for call in calls:
            pool.submit(run, call)
        yield
