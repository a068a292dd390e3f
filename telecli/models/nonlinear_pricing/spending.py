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
    bills: Any  # (2, 12, R, G). People who do not subscribe count with a bill of 0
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
        bills=found.choice.expected(bills)[:, :, 0] + jnp.sum(slopes * step, axis=2),
        bill_slopes=slopes,
    )


class Gap(NamedTuple):
    """Log ratios of each group's mean and variance of yearly spending to the survey's, (2, I).

    The other fields are its derivatives.
    """

    value: np.ndarray
    by_bill: np.ndarray  # (2, I, 12, G), by the group's own bills
    by_square: np.ndarray  # (I, G): of the variance alone, by any month's squared bill
    by_weights: np.ndarray  # (2, I, G), by the group's own weights of the nodes
    by_c_theta: np.ndarray
    by_spend_share: np.ndarray


def _gap(
    parameters: Parameters,
    market: Market,
    weights: np.ndarray,
    bill: np.ndarray,
    square: np.ndarray,
) -> Gap:
    """From each group's (I, 12, G) bills, and its (I, G) squared bills summed over the months.

    Different months covary only through tastes.
    """
    assert market.survey is not None
    c_theta = parameters.c_theta
    monthly_mean, yearly = np.einsum("itg,ig->it", bill, weights), bill.sum(axis=1)
    mean, own_months = monthly_mean.sum(axis=1), np.sum(monthly_mean**2, axis=1)
    two_months = yearly**2 - np.einsum("itg,itg->ig", bill, bill)
    within_months = np.sum(weights * square, axis=1) - own_months
    across_months = np.sum(weights * two_months, axis=1) - (mean**2 - own_months)
    moments = np.stack([mean, within_months + c_theta * across_months])

    by_monthly_mean = -2 * ((1 - c_theta) * monthly_mean + c_theta * mean[:, None])
    through_means = np.einsum("it,itg->ig", by_monthly_mean, bill)
    by_weights = np.stack([yearly, square + c_theta * two_months + through_means])
    mean_by_node, variance_by_node = weights / moments[..., None]
    variance_by_bill = by_monthly_mean[..., None] + 2 * c_theta * (yearly[:, None] - bill)
    by_bill = np.broadcast_arrays(
        mean_by_node[:, None], variance_by_bill * variance_by_node[:, None]
    )
    observed = market.survey.spending.reshape(moments.shape)
    return Gap(
        value=np.log(moments / observed) - _POWERS * np.log(parameters.spend_share),
        by_bill=np.stack(by_bill),
        by_square=variance_by_node,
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
        mix, (bill, square) = self.market.regional_mix, regions.bills
        by_group = np.tensordot(mix, bill, axes=(1, 1)), mix @ square.sum(axis=0)
        return _gap(self.parameters, self.market, weights, *by_group)

    def _jacobian(self, tastes: np.ndarray, regions: Regions, gap: Gap) -> np.ndarray:
        market, size = self.market, len(tastes)
        moved = economics.taste_weight_slopes(tastes, market.grid)  # (2, I, G)
        own = np.einsum("aig,big->abi", gap.by_weights, moved)
        direct = np.einsum("abi,ij->aibj", own, np.eye(size // 2)).reshape(size, size)
        # Cells are carriers by regions.
        of_bill, of_square = regions.bill_slopes.reshape(2, MONTHS, -1, len(market.grid))
        by_cell = of_bill @ gap.by_bill.reshape(size, MONTHS, -1).transpose(1, 2, 0)
        by_cell[..., size // 2 :] += of_square @ gap.by_square.T
        by_cell = by_cell.reshape(*regions.shares.shape[:3], 2, -1)  # (12, K, R, 2, I)
        by_delta = np.einsum("tkrai,ir->aitk", by_cell, market.regional_mix)
        gained = np.tensordot(regions.shares, moved, axes=(3, 2))  # (12, K, R, 2, I)
        gained = np.einsum("tkrbi,ir->tkbi", gained, market.group_shares)
        delta_falls = regions.inverse @ gained.reshape(MONTHS, -1, size)
        return direct - by_delta.reshape(size, -1) @ delta_falls.reshape(-1, size)


def _inverse_or_nan(matrix: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        return np.full(matrix.shape, np.nan)
