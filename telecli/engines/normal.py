"""The normal distribution for hot loops, in a third of the arithmetic that JAX's `erfc` takes.

Its tail is exp(-x^2 / 2) times a smooth factor. Formulas that need several tails and the density
at one point can share the exponential.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import Chebyshev, Polynomial

DENSITY_AT_ZERO = (2 * math.pi) ** -0.5
_CENTRE, _DEGREE = 4.0, 18  # these leave a relative error near 1e-14
_LAST = 37.0  # a little further out, the tail is too small for a float


def _series() -> list[float]:
    """Of (x + c) times the factor, in powers of t = (x - c) / (x + c), the highest first."""

    @np.vectorize
    def exact(t: float) -> float:
        x = _CENTRE * (1 + t) / (1 - t)
        return (x + _CENTRE) * math.erfc(x * 0.5**0.5) / 2 * math.exp(x * x / 2)

    domain = [-1, (_LAST - _CENTRE) / (_LAST + _CENTRE)]
    return (
        Chebyshev.interpolate(exact, _DEGREE, domain).convert(kind=Polynomial).coef[::-1].tolist()
    )


_SERIES = _series()


@jax.custom_jvp
@jax.jit  # so that the series is traced once for each shape
def _tail_factor(x: Array) -> Array:
    """P(Z > x) exp(x^2 / 2), for x of 0 or more."""
    reciprocal = 1 / (x + _CENTRE)
    t, total = (x - _CENTRE) * reciprocal, jnp.asarray(_SERIES[0])
    for coefficient in _SERIES[1:]:
        total = total * t + coefficient
    return total * reciprocal


@_tail_factor.defjvp
def _tail_factor_change(point: tuple, change: tuple) -> tuple[Array, Array]:
    (x,), (dx,) = point, change
    factor = _tail_factor(x)
    return factor, (x * factor - DENSITY_AT_ZERO) * dx


def bell(x: Array) -> Array:
    return jnp.exp(-(x**2) / 2)


def scaled_cdf(x: Array, scale: Array | float, scaled_bell: Array) -> Array:
    """`scale` times P(Z < x), given `scale * bell(x)`. A far tail keeps its relative precision."""
    tail = scaled_bell * _tail_factor(jnp.where(x < 0, -x, x))
    return jnp.where(x < 0, tail, scale - tail)


@jax.custom_jvp
def cdf(x: Array) -> Array:
    return scaled_cdf(x, 1.0, bell(x))


cdf.defjvps(lambda dx, _, x: DENSITY_AT_ZERO * bell(x) * dx)
