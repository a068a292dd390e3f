"""Jitted functions for a model with many of them, where starting up is much of the wait."""

import threading
from collections.abc import Callable
from functools import partial, update_wrapper
from typing import Any

import jax
import numpy as np

from telecli.engines.runtime import current_platform
from telecli.engines.shards import jit_for_shards
from telecli.engines.traces import traced


class Kernel:
    """A jitted function that threads may share. Static arguments are given by name.

    On a CPU each shape of it is compiled by one thread only, from its entry in `traces`.
    """

    def __init__(self, function: Callable, static: tuple[str, ...] = (), **tuning: bool) -> None:
        """`tuning` is passed to `jit_for_shards`."""
        self._function, self._static, self._tuning = function, static, tuning
        self._compiling = threading.Lock()
        self._compiled: dict[tuple, Callable] = {}
        update_wrapper(self, function)

    def __call__(self, *arguments: Any, **static: Any) -> Any:
        if current_platform() != "cpu":
            return jit_for_shards(self._function, self._static)(*arguments, **static)
        leaves, structure = jax.tree.flatten(arguments)
        signature = structure, *static.items(), *map(_kind, leaves)
        if signature not in self._compiled:
            with self._compiling:
                if signature not in self._compiled:
                    self._compiled[signature] = self._compile(arguments, static, signature)
        return self._compiled[signature](*arguments)

    def _compile(self, arguments: tuple, static: dict[str, Any], signature: tuple) -> Callable:
        function = update_wrapper(partial(self._function, **static), self._function)
        name = f"{self._function.__module__}.{self._function.__qualname__}"
        # With the arrays themselves, the compile cache would tell placeholders from results.
        shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(*_kind(leaf)), arguments)
        program = traced(function, shapes, f"{name}{signature}")
        return jit_for_shards(program, (), **self._tuning).lower(*shapes).compile()


def _kind(leaf: Any) -> tuple:
    array = leaf if hasattr(leaf, "dtype") else np.asarray(leaf)
    return array.shape, array.dtype
