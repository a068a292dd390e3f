"""Reductions over a firm's slots, (F, D, B) to (F, B), that stay fast for long product lines."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax.numpy as jnp

from telecli.models.dynamic_oligopoly.rules import FAST_TERMS

_PART = 10  # slots; the compiler unrolls so short a loop, and then runs along B in vectors


def _in_parts(within: Callable, across: Callable, values: Any) -> Any:
    slots = values.shape[1]
    if slots <= FAST_TERMS:
        return within(values, axis=1)
    parts = (values[:, first : first + _PART] for first in range(0, slots, _PART))
    return reduce(across, (within(part, axis=1) for part in parts))


slot_sum = partial(_in_parts, jnp.sum, jnp.add)
slot_min = partial(_in_parts, jnp.min, jnp.minimum)
slot_max = partial(_in_parts, jnp.max, jnp.maximum)
