"""Outcome probabilities and the likelihood: Huang (2013), sections 3.2 and 4.2.

Member j subscribes if a_j + e_j + g * (the other subscribes) > 0, with corr(e_1, e_2) = rho.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from telecli.engines.bivariate_normal import bivariate_normal_cdf

LEAST_PROBABILITY = 1e-15  # the bivariate CDF has no relative accuracy below this
FIRST_ONLY, SECOND_ONLY = 3, 4  # outcomes 0, 1 and 2 are counts


class Regions(NamedTuple):
    """Probabilities of the shocks' regions, each (N,). The five sum to 1."""

    none: Any  # nobody subscribes in the only equilibrium
    first: Any  # where either could be the only subscriber (g < 0), each gets half
    second: Any
    both: Any
    multiple: Any  # "none" and "both" are equilibria (g > 0)

    def outcomes(self, coordinated: Any) -> tuple[Any, ...]:
        """By outcome, when the part `coordinated` of `multiple` plays "both"."""
        none = self.none + (self.multiple - coordinated)
        return none, self.first + self.second, self.both + coordinated, self.first, self.second


@jax.jit
def regions(a: Array, g: Array, rho: Array) -> Regions:
    """Equations 3 to 5. The four equilibrium conditions overlap by their sum less 1."""
    a1, a2 = a[:, 0], a[:, 1]
    p00, p10, p01, p11 = bivariate_normal_cdf(
        jnp.stack([-a1, a1, -a1 - g, a1 + g]),
        jnp.stack([-a2, -a2 - g, a2, a2 + g]),
        rho * np.array([[1.0], [-1.0], [-1.0], [1.0]]),
    )
    overlap = jnp.maximum(p00 + p10 + p01 + p11 - 1, 0)
    # The overlap lies inside both of its regions; the minimum removes rounding in the far tails.
    positive = jnp.where(g > 0, jnp.minimum(overlap, jnp.minimum(p00, p11)), 0)
    negative = jnp.where(g < 0, jnp.minimum(overlap, jnp.minimum(p10, p01)), 0)
    return Regions(p00 - positive, p10 - negative / 2, p01 - negative / 2, p11 - positive, positive)


def truncated(where: Regions, first_step: Any, xp: Any = np) -> Any:
    """The part of `multiple` that plays "both" if P(0) is the first step's, held in its bounds."""
    return xp.minimum(xp.maximum(where.none + where.multiple - first_step, 0), where.multiple)


class Sample(NamedTuple):
    x: Any  # (N, 2, K)
    z: Any  # (N, L)
    outcome: Any  # (N,)
    weights: Any
    first_step: Any  # the kernel's P(0); NaN where the selection chance applies instead


@jax.jit
def log_likelihood(theta: Array, sample: Sample) -> tuple[Array, Array, Array, Array]:
    """Equation 8, summed; its gradient; each household's probability; and the derivatives (5, N)
    of that probability's log by a_1, a_2, g, rho and the selection chance.
    """
    x, z, weights = sample.x, sample.z, sample.weights
    a, g = x @ theta[: x.shape[2]], z @ theta[x.shape[2] : -2]

    def probability(move: Array) -> tuple[Array, Array]:
        where = regions(a + move[None, :2], g + move[2], theta[-2] + move[3])
        coordinated = jnp.where(
            jnp.isnan(sample.first_step),
            (theta[-1] + move[4]) * where.multiple,
            truncated(where, jnp.nan_to_num(sample.first_step), jnp),
        )
        value = jax.lax.select_n(sample.outcome, *where.outcomes(coordinated))
        return value, value

    slopes, value = jax.jacfwd(probability, has_aux=True)(jnp.zeros(5))
    floored = jnp.maximum(value, LEAST_PROBABILITY)
    slopes = slopes.T * jnp.where(value > LEAST_PROBABILITY, 1 / floored, 0)[None, :]
    weighted = slopes * weights[None, :]
    by_beta = weighted[:2].T.reshape(-1) @ x.reshape(2 * len(x), x.shape[2])
    gradient = jnp.concatenate([by_beta, weighted[2] @ z, weighted[3:].sum(axis=1)])
    return weights @ jnp.log(floored), gradient, value, slopes
