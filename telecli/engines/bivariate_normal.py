"""The bivariate normal CDF by the method of Genz (2004), with exact derivatives.

The relative error is below 1e-5 wherever the probability exceeds 1e-15. Smaller probabilities are
right to about 1e-20 in absolute terms only, and with a negative correlation can fall below 0.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)
_STRONG = 0.925  # beyond this the integrand over the correlation is too peaked for 20 nodes
_FAR = 38.0  # a normal tail underflows here
_ROOT_TWO_PI = np.sqrt(2 * np.pi)


def normal_cdf(x: Array) -> Array:
    """Accurate in the lower tail, at half the cost of `jax.scipy.special.ndtr`."""
    return 0.5 * jax.lax.erfc(-x * np.sqrt(0.5))


@jax.custom_jvp
def bivariate_normal_cdf(x: Array, y: Array, rho: Array) -> Array:
    """P(X < x, Y < y) for standard normals with correlation rho, |rho| < 1. Arguments broadcast.

    It is quickest when `rho` has few elements, since the nodes depend on it alone.
    """
    x, y = jnp.clip(x, -_FAR, _FAR), jnp.clip(y, -_FAR, _FAR)
    value, strong = _from_independence(x, y, rho), jnp.abs(rho) >= _STRONG
    return jax.lax.cond(
        jnp.any(strong),
        lambda: jnp.where(strong, _from_perfect_correlation(x, y, rho), value),
        lambda: value,
    )


@bivariate_normal_cdf.defjvp
def _derivatives(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    x, y, rho = primals
    spread = jnp.sqrt((1 - rho) * (1 + rho))
    y_given_x, x_given_y = (y - rho * x) / spread, (x - rho * y) / spread
    by_x = jnp.exp(-(x**2) / 2) / _ROOT_TWO_PI * normal_cdf(y_given_x)
    by_y = jnp.exp(-(y**2) / 2) / _ROOT_TWO_PI * normal_cdf(x_given_y)
    by_rho = jnp.exp(-(x**2 + y_given_x**2) / 2) / (2 * np.pi * spread)
    move_x, move_y, move_rho = tangents
    slope = by_x * move_x + by_y * move_y + by_rho * move_rho
    return bivariate_normal_cdf(x, y, rho), slope


def _from_independence(x: Array, y: Array, rho: Array) -> Array:
    """Integrate the density over the correlation, written sin(angle), from 0 to rho."""
    half_angle = jnp.arcsin(rho) / 2
    sines = jnp.sin(half_angle[..., None] * (1 + _NODES))
    # The barrier keeps the sines out of the loop over x and y, where XLA would recompute them.
    cross, square = jax.lax.optimization_barrier((sines / (1 - sines**2), 0.5 / (1 - sines**2)))
    integral = sum(
        weight * jnp.exp(cross[..., n] * (x * y) - square[..., n] * (x**2 + y**2))
        for n, weight in enumerate(_WEIGHTS)
    )
    return normal_cdf(x) * normal_cdf(y) + integral * half_angle / (2 * np.pi)


def _from_perfect_correlation(x: Array, y: Array, rho: Array) -> Array:
    """Integrate from |rho| = 1: a series takes the singular part, and quadrature the rest."""
    y = jnp.where(rho < 0, -y, y)
    product, gap = x * y, jnp.abs(x - y)
    variance = (1 - rho) * (1 + rho)
    spread, c, d = jnp.sqrt(variance), (4 - product) / 8, (12 - product) / 80
    cubic = c * (1 - d * gap**2) / 3
    peak = spread * jnp.exp(-(gap**2 / variance + product) / 2)
    tail = jnp.exp(-jnp.maximum(product, -200) / 2) * _ROOT_TWO_PI * normal_cdf(-gap / spread)
    series = peak * (1 - cubic * (gap**2 - variance) + c * d * variance**2)
    series -= tail * gap * (1 - cubic * gap**2)

    def add_node(total: Array, node: tuple) -> tuple[Array, None]:
        point, node_weight = node
        square = (spread * (1 + point) / 2) ** 2
        root = jnp.sqrt(1 - square)
        exact = jnp.exp(-product * square / (2 * (1 + root) ** 2)) / root
        remainder = exact - 1 - c * square * (1 + 5 * d * square)
        weight = node_weight * spread / 2 * jnp.exp(-(gap**2 / square + product) / 2)
        return total + weight * remainder, None

    integral, _ = jax.lax.scan(add_node, series, (_NODES, _WEIGHTS))
    shortfall = integral / (2 * np.pi)
    # P(y < X < x), taken in the tail where it does not cancel.
    flip = (rho < 0) & (y > 0)
    upper = normal_cdf(jnp.where(rho > 0, jnp.minimum(x, y), jnp.where(flip, -y, x)))
    between = jnp.maximum(upper - normal_cdf(jnp.where(flip, -x, y)), 0)
    return jnp.where(rho > 0, upper - shortfall, between + shortfall)
