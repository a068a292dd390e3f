"""Uniform draws as a hash of a path's seed, the period and the decision.

They need no state, are far cheaper than threefry, and are the same on both branches of a decision.
"""

from enum import IntEnum
from typing import Any

import numpy as np


class Purpose(IntEnum):
    """Each has its own streams."""

    EXIT_OR_ENTRY = 0
    RELEASE = 1
    RESIDUALS = 2
    NEW_DEVICE = 3
    ATTRIBUTES = 4  # and up, one for each
    FIRST_DEVICES = 2**20


def mix(x: Any) -> Any:
    """A 32-bit hash."""
    x = (x ^ (x >> 16)) * np.uint32(0x7FEB352D)
    x = (x ^ (x >> 15)) * np.uint32(0x846CA68B)
    return x ^ (x >> 16)


def uniform(key: Any) -> Any:
    """In (0, 1), from the hash's top 31 bits: signed integers turn into floats faster."""
    return ((mix(key) >> 1).astype("int32") + 0.5) / 2**31


def streams(purpose: int, *shape: int) -> np.ndarray:
    """Constants (*shape, 1) that turn a path's key into one for each firm or slot."""
    return np.random.default_rng(int(purpose)).integers(2**32, size=(*shape, 1), dtype=np.uint32)
