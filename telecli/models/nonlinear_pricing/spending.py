"""The tastes at which spending matches the survey's: Huang (2007), equations 17 and 18.

Kernels give each taste's bills in the survey's 12 months. What follows from them is small algebra
on the I income groups, which is NumPy. Shapes are as in `market`.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from telecli.engines.kernel import Kernel
from telecli.engines.roots import Newton, Proposal, Root
from telecli.models.nonlinear_pricing import economics, inversion
from telecli.models.nonlinear_pricing.economics import Parameters
from telecli.models.nonlinear_pricing.market import Market
from telecli.models.nonlinear_pricing.menus import Menu, Pieces, Preferences

_NEWTON = Newton(max_move=0.25, tolerance=10 * inversion.TOLERANCE, max_steps=40)
_POWERS = np.array([[1.0], [2.0]])  # of lambda, in a mean and in a variance
MONTHS = 12


def in_survey(market: Market, values: Array, axis: int = 0) -> Array:
    assert market.survey is not None
    return jax.lax.dynamic_slice_in_dim(values, market.survey.months[0], MONTHS, axis)


def node_bills(preferences: Preferences, market: Market, pieces: Pieces) -> Array:
    """(2, 12, K, 1, G): a subscriber's expected bill and squared bill, before eta is known."""
    preferences = preferences._replace(eta_mean=in_survey(market, preferences.eta_mean))
    pieces = Pieces(*(in_survey(market, values, axis=1) for values in pieces))
    return economics.node_bills(pieces, preferences, market.grid)


survey_bills = Kernel(node_bills)


class Regions(NamedTuple):
    """The survey's months at one set of tastes, with the delta that gives their subscribers."""

    solved: Any
    inverse: Any  # (12, K, K) derivatives of delta by the market shares that it must give
    shares: Any  # (12, K, R, G)
    bills: Any  # (2, 12, 1, R, G). People who do not subscribe count with a bill of 0
    bill_slopes: Any  # (2, 12, K, R, G), by delta


@partial(Kernel, quick=True)
def regional_bills(
    sigma_eps: Array, market: Market, surplus: Array, people: Array, delta: Array, bills: Array
) -> Regions:
    system = inversion.Shares.of(market, surplus, delta)
    system = jax.tree.map(lambda values: in_survey(market, values), system)
    found = system.solve(sigma_eps, people)
    slopes = found.choice.slopes(bills, sigma_eps)
    # One more Newton step, so that what the inner solve left over does not blur the outer one.
    missing = jnp.where(system.active, system.observed - economics.over_nodes(found.weights), 0.0)
    step = jnp.sum(found.inverse * missing[:, None], axis=-1)[..., None, None]
    return Regions(
        solved=jnp.all(found.converged),
        inverse=found.inverse,
        shares=found.choice.shares,
        bills=found.choice.expected(bills) + jnp.sum(slopes * step, axis=2, keepdims=True),
        bill_slopes=slopes,
    )


class Gap(NamedTuple):
    """Log ratios of each group's mean and variance of yearly spending to the survey's, (2, I).

    The other fields are its derivatives, and begin with those two axes.
    """

    value: np.ndarray
    by_bills: np.ndarray  # (2, I, 2, 12, G), by the group's own bills and squared bills
    by_weights: np.ndarray  # (2, I, G), by the group's own weights of the nodes
    by_c_theta: np.ndarray
    by_spend_share: np.ndarray


def _gap(parameters: Parameters, market: Market, weights: np.ndarray, bills: np.ndarray) -> Gap:
    """`bills` (I, 2, 12, G) are each group's. Different months covary only through tastes."""
    assert market.survey is not None
    bill, square, c_theta = bills[:, 0], bills[:, 1].sum(axis=1), parameters.c_theta
    monthly_mean, yearly = np.einsum("itg,ig->it", bill, weights), bill.sum(axis=1)
    mean, own_months = monthly_mean.sum(axis=1), np.sum(monthly_mean**2, axis=1)
    two_months = yearly**2 - np.einsum("itg,itg->ig", bill, bill)
    within_months = np.sum(weights * square, axis=1) - own_months
    across_months = np.sum(weights * two_months, axis=1) - (mean**2 - own_months)
    moments = np.stack([mean, within_months + c_theta * across_months])

    by_monthly_mean = -2 * ((1 - c_theta) * monthly_mean + c_theta * mean[:, None])
    through_means = np.einsum("it,itg->ig", by_monthly_mean, bill)
    by_weights = np.stack([yearly, square + c_theta * two_months + through_means])
    mean_by_bills, variance_by_bills = by_bills = np.zeros((2, *bills.shape))
    mean_by_bills[:, 0] = variance_by_bills[:, 1] = 1.0
    variance_by_bills[:, 0] = by_monthly_mean[..., None] + 2 * c_theta * (yearly[:, None] - bill)
    observed = market.survey.spending.reshape(moments.shape)
    return Gap(
        value=np.log(moments / observed) - _POWERS * np.log(parameters.spend_share),
        by_bills=by_bills * (weights / moments[..., None])[:, :, None, None],
        by_weights=by_weights / moments[..., None],
        by_c_theta=np.stack([np.zeros(len(mean)), across_months]) / moments,
        by_spend_share=np.broadcast_to(-_POWERS / parameters.spend_share, moments.shape),
    )


class Matched(NamedTuple):
    gap: Gap
    inverse: np.ndarray  # (2 I, 2 I) of the gap's Jacobian by the tastes, while delta follows them


class Spending:
    """The system at one set of parameters. `arrays` is the market on the device."""

    def __init__(self, parameters: Parameters, market: Market, arrays: Market, menu: Menu) -> None:
        self.parameters, self.market, self.arrays = parameters, market, arrays
        self.surplus = menu.surplus
        self.bills = survey_bills(parameters.preferences, arrays, menu.pieces)

    def solve(self, tastes: np.ndarray, delta: np.ndarray) -> Root:
        """From these starts. `extra` is `Matched`."""

        def propose(at: np.ndarray) -> Proposal:
            regions = self.regions(at, delta)
            if not regions.solved:
                return Proposal(np.full(len(at), np.nan), np.zeros(len(at)), None)
            gap = self.gap(at, regions)
            inverse = _inverse_or_nan(self._jacobian(at, regions, gap))
            residual = gap.value.ravel()
            return Proposal(residual, -inverse @ residual, Matched(gap, inverse))

        with np.errstate(all="ignore"):  # what is not finite ends the solve as a failure
            return _NEWTON.on_host(propose, tastes)

    def regions(self, tastes: np.ndarray, delta: np.ndarray) -> Regions:
        people = self.market.people_at_nodes(tastes)
        point = self.parameters.sigma_eps, self.arrays, self.surplus, people, delta, self.bills
        return Regions(*map(np.asarray, regional_bills(*point)))

    def gap(self, tastes: np.ndarray, regions: Regions) -> Gap:
        weights = economics.taste_weights(tastes, self.market.grid)
        bills = np.tensordot(self.market.regional_mix, regions.bills[:, :, 0], axes=(1, 2))
        return _gap(self.parameters, self.market, weights, bills)

    def _jacobian(self, tastes: np.ndarray, regions: Regions, gap: Gap) -> np.ndarray:
        market, size = self.market, len(tastes)
        moved = economics.taste_weight_slopes(tastes, market.grid)  # (2, I, G)
        own = np.einsum("aig,big->abi", gap.by_weights, moved)
        direct = np.einsum("abi,ij->aibj", own, np.eye(size // 2)).reshape(size, size)
        by_region = _contracted("aimtg,mtkrg->taikr", gap.by_bills, regions.bill_slopes)
        by_delta = np.einsum("taikr,ir->taik", by_region, market.regional_mix)
        gained = np.tensordot(regions.shares, moved, axes=(3, 2))  # (12, K, R, 2, I)
        gained = np.einsum("tkrbi,ir->tkbi", gained, market.group_shares)
        delta_falls = regions.inverse @ gained.reshape(MONTHS, -1, size)
        return direct - np.sum(by_delta.reshape(MONTHS, size, -1) @ delta_falls, axis=0)


def _contracted(subscripts: str, *arrays: np.ndarray) -> np.ndarray:
    """`einsum` through BLAS."""
    return np.einsum(subscripts, *arrays, optimize=["einsum_path", (0, 1)])


def _inverse_or_nan(matrix: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        return np.full(matrix.shape, np.nan)
