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


class Theta(NamedTuple):
    """The parts of a parameter vector: a_j = x_j'beta and g = z'gamma."""

    beta: Any  # (K,)
    gamma: Any  # (L,)
    rho: Any
    selection: Any  # the chance of "both" where "none" is an equilibrium too

    @classmethod
    def of(cls, vector: Any, n_beta: int) -> "Theta":
        rho, selection = vector[-2:]
        return cls(vector[:n_beta], vector[n_beta:-2], rho, selection)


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

    def counts(self, coordinated: np.ndarray) -> np.ndarray:
        """(N, 3): the probabilities of 0, 1 and 2 subscribers."""
        none, one, both, *_ = self.outcomes(coordinated)
        return np.column_stack([none, one, both])


@jax.jit
def regions(a: Array, g: Array, rho: Array) -> Regions:
    """Equations 3 to 5, for a (N, 2) and g (N,). With F the bivariate normal CDF, the chance
    that each profile is an equilibrium is

        p00 = F(-a1, -a2; rho)         p10 = F(a1, -a2 - g; -rho)
        p11 = F(a1 + g, a2 + g; rho)   p01 = F(-a1 - g, a2; -rho)

    Some equilibrium always exists, so these regions overlap by their sum less 1.
    """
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


class Evaluation(NamedTuple):
    value: Any
    gradient: Any  # (P,)
    probability: Any  # (N,) of each household's outcome
    slopes: Any  # (5, N): of that probability's log, by a_1, a_2, g, rho and the selection chance


@jax.jit
def log_likelihood(theta: Array, sample: Sample) -> Evaluation:
    """Equation 8: sum_n w_n ln P(outcome_n | a_n, g_n, rho).

    A household's probability depends on five numbers only, so five forward passes differentiate
    it for all households at once, and the chain rule through x and z is written out.
    """
    x, z, weights = sample.x, sample.z, sample.weights
    p = Theta.of(theta, x.shape[2])
    a, g = x @ p.beta, z @ p.gamma

    def probability(move: Array) -> tuple[Array, Array]:
        move_a, (move_g, move_rho, move_selection) = jnp.split(move, [2])
        where = regions(a + move_a[None, :], g + move_g, p.rho + move_rho)
        coordinated = jnp.where(
            jnp.isnan(sample.first_step),
            (p.selection + move_selection) * where.multiple,
            truncated(where, jnp.nan_to_num(sample.first_step), jnp),
        )
        value = jax.lax.select_n(sample.outcome, *where.outcomes(coordinated))
        return value, value

    slopes, value = jax.jacfwd(probability, has_aux=True)(jnp.zeros(5))
    floored = jnp.maximum(value, LEAST_PROBABILITY)
    slopes = slopes.T * jnp.where(value > LEAST_PROBABILITY, 1 / floored, 0)[None, :]
    by_a, (by_g,), by_rho_and_selection = jnp.split(slopes * weights[None, :], [2, 3])
    by_beta = by_a.T.reshape(-1) @ x.reshape(2 * len(x), x.shape[2])
    gradient = jnp.concatenate([by_beta, by_g @ z, by_rho_and_selection.sum(axis=1)])
    return Evaluation(weights @ jnp.log(floored), gradient, value, slopes)
