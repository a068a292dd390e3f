"""Choice probabilities and their derivatives: Thacker (2016), chapter IV, steps 2 and 6.

Shapes are I agents, J products and H nests (0 without nests), after any leading market axes. `xp`
is `jax.numpy` in the search's kernel and NumPy for tables, which then compile nothing.
"""

from typing import Any, NamedTuple

import jax
import numpy as np


class Choice(NamedTuple):
    probabilities: Any  # (I, J)
    within: Any  # (I, J): given the nest; None without nests
    log_sum: Any  # (I,): expected utility of the best option, the outside one worth 0


class Nonlinear(NamedTuple):
    """The parameters that shares depend on, given delta: P of tastes, for K terms, then rho."""

    theta: Any
    selector: Any  # (P, K): a dummy for each taste parameter's term
    signs: Any  # (K,): of each lognormal coefficient, else 0; None if all are normal
    nest_rho: Any  # (rhos, H): a dummy for each nest's rho

    @property
    def rho(self) -> Any:
        """(H,)"""
        return self.theta[len(self.selector) :] @ self.nest_rho

    def tastes(self, traits: Any, xp: Any = np) -> Any:
        """Each agent's coefficients (I, K), less their part in delta, from `traits` (I, P).

        With a_ik the sum of traits_ip theta_p over term k's parameters, a normal coefficient is
        a_ik and a lognormal one is sign_k exp(a_ik).
        """
        index = (traits * self.theta[: len(self.selector)]) @ self.selector
        if self.signs is None:
            return index
        normal = self.signs == 0
        return xp.where(normal, index, self.signs * xp.exp(xp.where(normal, 0.0, index)))

    def taste_slopes(self, traits: Any, xp: Any = np) -> Any:
        """(I, P): the derivative of each agent's coefficient by each of its parameters."""
        if self.signs is None:
            return traits
        return traits * (xp.where(self.signs == 0, 1.0, self.tastes(traits, xp)) @ self.selector.T)

    def moved(self, move: Any) -> "Nonlinear":
        return self._replace(theta=self.theta + move)


def transposed(matrix: Any) -> Any:
    return matrix.swapaxes(-1, -2)


def choose(utility: Any, present: Any, nests: Any, rho: Any, xp: Any = np) -> Choice:
    """Nested logit choices: P_j = P(j | nest) exp(V_h) / (1 + sum_g exp V_g), with

        V_h = (1 - rho_h) log sum_{j in h} exp(utility_j / (1 - rho_h)).

    utility (I, J); present (J,); nests (J, H), a dummy for each; rho (H,).
    """
    present = present[..., None, :]
    if nests.shape[-1] == 0:
        probabilities, log_sum = _logit(utility, present, xp)
        return Choice(probabilities, None, log_sum)
    member = (transposed(nests) > 0) & present
    filled = member.any(axis=-1)[..., None, :]
    scaled = utility / (1 - nests @ rho)[..., None, :]
    # Each nest has its own largest utility taken out: with rho near 1 they lie far apart.
    top = xp.where(member[..., None, :, :], scaled[..., None, :], -xp.inf).max(axis=-1)
    top = _as_constant(xp.where(filled, top, 0.0), xp)
    powers = xp.exp(xp.where(present, scaled - top @ transposed(nests), -xp.inf))
    totals = xp.where(filled, powers @ nests, 1.0)
    of_nest, log_sum = _logit((1 - rho) * (top + xp.log(totals)), filled, xp)
    within = powers * ((1 / totals) @ transposed(nests))
    return Choice(within * (of_nest @ transposed(nests)), within, log_sum)


def _as_constant(shift: Any, xp: Any) -> Any:
    """The shift cancels, and JAX's derivative of a maximum is 0 / 0 if rounding loses its place."""
    return shift if xp is np else jax.lax.stop_gradient(shift)


def _logit(utility: Any, present: Any, xp: Any) -> tuple[Any, Any]:
    powers, top = shifted_powers(utility, present, xp)
    total = xp.exp(-top) + powers.sum(axis=-1)
    powers /= total[..., None]
    return powers, top + xp.log(total)


def shifted_powers(utility: Any, present: Any, xp: Any) -> tuple[Any, Any]:
    """exp(utility - top) and top, each agent's best utility, so that nothing overflows."""
    if xp is not np or not present.all():
        utility = xp.where(present, utility, -xp.inf)
    top = _as_constant(xp.maximum(utility.max(axis=-1), 0.0), xp)
    return xp.exp(utility - top[..., None]), top


def market_shares(choice: Choice, weights: Any) -> Any:
    return (weights[..., None, :] @ choice.probabilities)[..., 0, :]


def share_jacobian(
    choice: Choice, weights: Any, slopes: Any, nests: Any, rho: Any, xp: Any = np
) -> tuple[Any, Any]:
    """D[j, k] = d share_k / d x_j, where utility_ij moves with x_j at `slopes` (I, J), or 1.

        D = diag(own) - sum_i w_i slope_ij P_ij (P_ik + [same nest] rho / (1 - rho) P_ik|nest)

    Returns D and `own`, which is Morrow and Skerlos's Lambda.
    """
    moved = choice.probabilities * slopes * weights[..., None]
    own, cross = moved.sum(axis=-2), transposed(moved) @ choice.probabilities
    if choice.within is not None:
        closeness = (nests * (rho / (1 - rho))) @ transposed(nests)
        own = own / (1 - nests @ rho)
        cross = cross + closeness * (transposed(moved) @ choice.within)
    return own[..., None] * xp.eye(own.shape[-1]) - cross, own
