"""Runs the kernel over all markets: padding, warm starts, threads and the fallback."""

from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from telecli.engines.blocks import ceil_div, in_blocks
from telecli.engines.runtime import block_size, current_platform, to_device
from telecli.engines.shards import map_on_cores
from telecli.models.blp.gmm.continuation import invert_by_continuation
from telecli.models.blp.gmm.kernel import tuned_kernel
from telecli.models.blp.gmm.market import Market, Pricing, Shared, Solved
from telecli.models.blp.pricing.demand import Demand
from telecli.models.blp.spec import DemandEstimation

_ELEMENTS_PER_PART = 150_000  # enough work to be worth a thread
_MOST_PARTS = 16


class Solution(NamedTuple):
    """A row per product."""

    theta: np.ndarray
    delta: np.ndarray
    jacobian: np.ndarray
    failed: np.ndarray  # the markets whose shares could not be matched
    markups: Any = None
    markup_jacobian: Any = None


class Inversion:
    """Mean utilities at any nonlinear parameters, with markups too if `supply`."""

    def __init__(self, demand: Demand, options: DemandEstimation, *, supply: bool) -> None:
        self.demand, self.options, self.supply = demand, options, supply
        shares, market = demand.shares, demand.padding.group
        outside = demand.agents.weights.sum(axis=1) - np.bincount(market, shares)
        self._logit, self._by_rho = np.log(shares / outside[market]), -demand.log_within_shares
        self.closed_form = not demand.random.names and not supply
        # A sigma that is fixed at 0 has no node. Leaving it out spares the kernel its derivatives.
        self._live = demand.agents.traits.any(axis=(0, 1))
        if not self.closed_form:
            self._markets = self._padded()
            self._place()

    def solve(
        self, values: np.ndarray, near: Solution | None = None, active: np.ndarray | None = None
    ) -> Solution:
        """Start from the tangent at `near`. Markets that are not `active` are left as they are."""
        layout, padding = self.demand.layout, self.demand.padding
        theta = values[layout.nonlinear]
        logit = self._logit + self._by_rho @ values[layout.rho]
        if self.closed_form:
            return Solution(theta, logit, self._by_rho, np.zeros(0, int))
        shared, cap = self._shared(values), self.options.inversion_max_iterations
        active = np.ones(padding.shape[0], bool) if active is None else active
        start = padding.pad(logit)
        if near is None:
            start = start - self._mean_mu(shared)
        else:
            start = padding.pad(near.delta + near.jacobian @ (theta - near.theta))
        solved = self._run(shared, start, np.where(active, cap, 0))
        failed = np.flatnonzero(active & ~solved.converged)
        start = solved.delta
        for t in failed:
            market = jax.tree.map(lambda array, t=t: array[t], self._markets)
            found = invert_by_continuation(shared, market, padding.pad(logit)[t], cap)
            if found is None and near is not None:
                break  # one market is enough to reject a step
            if found is not None:
                start[t] = found
                failed = failed[failed != t]
        if not len(failed) and (active & ~solved.converged).any():
            solved = self._run(shared, start, np.zeros(len(active)))
        return self._by_row(theta, solved, failed)

    def derivatives_at(self, values: np.ndarray, delta: np.ndarray) -> Solution:
        if self.closed_form:
            return self.solve(values)
        padding = self.demand.padding
        solved = self._run(self._shared(values), padding.pad(delta), np.zeros(padding.shape[0]))
        return self._by_row(values[self.demand.layout.nonlinear], solved, np.zeros(0, int))

    def arguments(self, values: np.ndarray) -> tuple:
        """What the kernel is called with, for the first part of the markets."""
        start = self._split(self.demand.padding.pad(self._logit))[0]
        return self._shared(values), self._parts[0], start, np.ones(start.shape[:2], int)

    def _padded(self) -> Market:
        demand, pad = self.demand, self.demand.padding.pad
        return Market(
            present=demand.padding.mask,
            log_shares=pad(np.log(demand.shares)),
            log_odds=pad(self._logit),
            x=pad(demand.x2),
            nests=pad(demand.nests),
            weights=demand.agents.weights,
            traits=demand.agents.traits[..., self._live],
            pricing=self._pricing() if self.supply else None,
        )

    def _pricing(self) -> Pricing:
        demand, pad, market = self.demand, self.demand.padding.pad, self.demand.padding.group
        linear = demand.linear.derivative(demand.products, "prices")
        random = demand.random.derivative(demand.products, "prices")
        place = pd.Series(demand.firms).groupby(market).rank(method="dense").to_numpy(int) - 1
        firm_at = np.zeros((len(demand.markets), place.max() + 1), int)
        firm_at[market, place] = demand.firms
        return Pricing(
            owners=pad(np.eye(place.max() + 1)[place]),
            counted=pad(demand.conduct.weight(firm_at[market], demand.firms[:, None])),
            linear_slopes=pad(linear[:, demand.linear.uses("prices")]),
            random_slopes=pad(random),
        )

    def _place(self) -> None:
        """A CPU takes markets one by one, in parts that threads share; a GPU takes many at once.

        Batches gain little on a CPU, and jaxlib's batched solves can deadlock its thread pool.
        """
        n_markets, width = self.demand.padding.shape
        elements = width * max(width, self._markets.weights.shape[1])
        if current_platform() == "cpu":
            n_parts = min(_MOST_PARTS, max(1, elements * n_markets // _ELEMENTS_PER_PART))
            self._size = 1
        else:
            n_parts = 1
            self._size = block_size(8 * elements * len(self.demand.layout.names), n_markets)
        self._blocks_per_part = ceil_div(n_markets, self._size * n_parts)
        leaves, structure = jax.tree.flatten(self._markets)
        parts = zip(*map(self._split, leaves), strict=True)
        self._parts = [to_device(jax.tree.unflatten(structure, part)) for part in parts]

    def _split(self, array: np.ndarray, fill: float | None = None) -> np.ndarray:
        parts = in_blocks(array, self._size * self._blocks_per_part, fill)
        return parts.reshape(len(parts), self._blocks_per_part, self._size, *array.shape[1:])

    def _shared(self, values: np.ndarray) -> Shared:
        layout = self.demand.layout
        alpha = values[layout.linear][self.demand.linear.uses("prices") & self.supply]
        tolerance = np.float64(self.options.inversion_tolerance)
        whole = layout.nonlinear_at(values)
        theta = np.r_[values[layout.tastes][self._live], values[layout.rho]]
        live = whole._replace(theta=theta, selector=whole.selector[self._live])
        return Shared(live, alpha, tolerance)

    def _mean_mu(self, shared: Shared) -> np.ndarray:
        markets = self._markets
        weights = markets.weights / markets.weights.sum(axis=1, keepdims=True)
        with np.errstate(all="ignore"):  # an overflow fails the inversion, which says so
            tastes = np.einsum("ti,tik->tk", weights, shared.nonlinear.tastes(markets.traits))
            return np.einsum("tjk,tk->tj", markets.x, tastes)

    def _run(self, shared: Shared, start: np.ndarray, max_steps: np.ndarray) -> Solved:
        kernel = tuned_kernel()

        def run_part(arguments: tuple) -> Solved:
            return jax.device_get(kernel(shared, *arguments))

        def joined(*parts: np.ndarray) -> np.ndarray:
            return np.concatenate(parts)[: len(start)]

        arguments = self._parts, self._split(start), self._split(max_steps.astype(int), fill=0)
        return jax.tree.map(joined, *map_on_cores(run_part, list(zip(*arguments, strict=True))))

    def _by_row(self, theta: np.ndarray, solved: Solved, failed: np.ndarray) -> Solution:
        unpad = self.demand.padding.unpad
        solution = Solution(theta, unpad(solved.delta), self._by_all(solved.jacobian), failed)
        if not self.supply:
            return solution
        by_all = self._by_all(solved.markup_jacobian)
        return solution._replace(markups=unpad(solved.markups), markup_jacobian=by_all)

    def _by_all(self, padded: np.ndarray) -> np.ndarray:
        """A Jacobian by row, with zeros for the taste parameters that the kernel left out."""
        found = self.demand.padding.unpad(padded)
        computed = np.r_[self._live, np.ones(found.shape[1] - self._live.sum(), bool)]
        jacobian = np.zeros((len(found), len(computed)))
        jacobian[:, computed] = found
        return jacobian
