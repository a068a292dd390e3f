"""Logarithms for hot loops. On a CPU, XLA takes a float64 log one number at a time, which slows
all else in the same loop. This one is plain arithmetic, which the newer code generator vectorises.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from telecli.engines.runtime import current_platform

_FRACTION_BITS = 52
_ROOT_HALF, _ONE = map(int, np.array([0.5**0.5, 1.0]).view(np.int64))
_TERMS = 10  # the next is below rounding


def shifted_sum(values: Sequence[Array]) -> tuple[Array, Array]:
    """The largest of a few arrays, of which one must be finite, and the sum of exp(each - it)."""
    top, smaller = values[0], []
    for value in values[1:]:
        larger = value > top  # a NaN is never larger, and so it reaches the sum
        smaller.append(jnp.where(larger, top, value))
        top = jnp.where(larger, value, top)
    # The largest value's exponential is 1, so it is not taken.
    return top, sum((jnp.exp(value - top) for value in smaller), jnp.ones_like(top))


def log_above_one(x: Array) -> Array:
    """For x from 1 to 1e307, or NaN."""
    if x.dtype != jnp.float64 or current_platform() != "cpu":
        return jnp.log(x)
    # With 2^e the nearest power, ln x = e ln 2 + 2 artanh((x - 2^e) / (x + 2^e)).
    exponent = (jax.lax.bitcast_convert_type(x, jnp.int64) - _ROOT_HALF) >> _FRACTION_BITS
    power = jax.lax.bitcast_convert_type((exponent << _FRACTION_BITS) + _ONE, jnp.float64)
    ratio = (x - power) / (x + power)
    series: Array | float = 2 / (2 * _TERMS - 1)
    for k in reversed(range(_TERMS - 1)):
        series = series * ratio**2 + 2 / (2 * k + 1)
    return exponent * math.log(2) + ratio * series
