"""The observed states as firms see them, at given demand and cost parameters."""

from typing import Any, NamedTuple

import jax
import numpy as np

from telecli.engines.blocks import in_blocks
from telecli.engines.runtime import block_size
from telecli.engines.shards import jit_for_shards, map_on_cores
from telecli.errors import NotConvergedError, listing
from telecli.messages import warn
from telecli.models.blp.api import Inversion, cost_outcome, implied_costs, undefined_costs
from telecli.models.dynamic_oligopoly.economics import Period, assess, linear_index
from telecli.models.dynamic_oligopoly.problem import Problem
from telecli.models.dynamic_oligopoly.rules import (
    EMPTY,
    Beliefs,
    ByKind,
    Devices,
    Primitives,
    Residuals,
    Rules,
)

NO_RESIDUALS = Residuals(np.zeros(1), np.zeros(1))
_NO_POLICIES = ByKind((), (), (), ())
_LANES = 16  # batches are a multiple of this; XLA does not vectorise shorter loops


class World(NamedTuple):
    """States are on the last axis of `devices` and `beliefs`."""

    rules: Rules
    primitives: Primitives
    devices: Devices
    beliefs: Beliefs
    usable: np.ndarray  # the states whose beliefs have Bertrand prices
    delta: np.ndarray  # of each row, at the full-sample parameters

    @property
    def batch(self) -> int:
        slots = self.rules.max_firms * self.rules.max_devices
        size = block_size(8 * slots * (4 + len(self.beliefs.weights)), 2**20)
        return max(_LANES, size // _LANES * _LANES)

    def with_estimates(self, problem: Problem, values: np.ndarray) -> "World":
        """With the policies and transitions among `values`; NaN counts as 0."""
        primitives = self.primitives._replace(
            policies=problem.layout.policy_coefficients(values),
            transitions=problem.layout.transition_coefficients(values),
        )
        return self._replace(primitives=primitives)

    def with_policies(self, coefficients: dict[str, np.ndarray]) -> "World":
        """With other coefficients for some kinds of decision."""
        policies = self.primitives.policies._replace(**coefficients)
        return self._replace(primitives=self.primitives._replace(policies=policies))

    def at_states(self, beliefs: Beliefs, devices: Devices) -> "World":
        """The same game at states that are no longer the panel's."""
        usable = np.ones(len(beliefs.size), bool)
        return self._replace(beliefs=beliefs, devices=devices, usable=usable)

    def observe(self) -> Period:
        """Prices and features of every state, with states on the first axis."""
        kernel, count = jit_for_shards(assess, ("rules",)), len(self.usable)
        # Without the policies, which it does not use, one compilation serves any of them.
        rules = self.rules._replace(policies=_NO_POLICIES)
        primitives = self.primitives._replace(policies=_NO_POLICIES)

        def on_block(states: np.ndarray) -> Period:
            beliefs, devices = select((self.beliefs, self.devices), states)
            return jax.device_get(kernel(rules, primitives, beliefs, devices))

        first, *rest = in_blocks(np.arange(count), self.batch)
        blocks = [on_block(first), *map_on_cores(on_block, rest)]  # the first one compiles
        return jax.tree.map(
            lambda *parts: np.moveaxis(np.concatenate(parts, axis=-1)[..., :count], -1, 0), *blocks
        )


def select(arrays: Any, states: np.ndarray) -> Any:
    """NumPy keeps each state's numbers together in the result, so selecting again is quick."""
    return jax.tree.map(lambda array: array[..., states], arrays)


def build_world(problem: Problem, values: np.ndarray, learnt: np.ndarray | None) -> World:
    """`values` are `blp`'s. `learnt` has a row of them for each window, all NaN if it failed."""
    static, panel, spec = problem.static, problem.panel, problem.config.spec
    demand = static.demand
    inversion = Inversion(demand, static.config.estimation, supply=False)
    solution = inversion.solve(values)
    costs = implied_costs(static, values, solution.delta)
    outcome, _ = cost_outcome(static.config.spec, costs)
    if len(solution.failed) or undefined_costs(outcome):
        raise NotConvergedError(undefined_costs(outcome) or "The share inversion failed.")

    if learnt is None:
        learnt, window = values[None], np.zeros_like(problem.window)
    else:
        window = problem.window
    usable = (window >= 0) & np.isfinite(learnt).any(axis=1)[window]
    believed = np.where(usable[:, None], np.nan_to_num(learnt)[window], values)
    residuals, pool = Residuals(*np.zeros((2, len(costs)))), NO_RESIDUALS
    if spec.residuals == "persistent":
        residuals = Residuals(
            xi=solution.delta - demand.x1 @ values[demand.layout.linear],
            omega=outcome - demand.x3 @ values[demand.layout.costs],
        )
        pool = select(residuals, panel.launched)
        for number in np.unique(window[usable]):
            own = np.nan_to_num(learnt[number])
            if not np.array_equal(own, values):
                rows = panel.rows[window == number]
                rows = rows[rows >= 0]
                xi, inverted = _believed_xi(problem, inversion, own, rows)
                residuals.xi[rows] = xi
                usable[window == number] &= inverted
    sizes, agents = problem.sizes[panel.market], problem.config.estimation.simulation_agents
    beliefs = problem.basis.beliefs(believed, panel.market, sizes, agents)
    usable &= (beliefs.slopes < 0).all(axis=0)
    _report_unusable(problem, usable, window)

    unfitted = np.zeros(len(problem.layout.names))
    primitives = Primitives(
        costs=problem.basis.cost_coefficients(values),
        residuals=pool,
        mean_markup=np.mean(demand.products["prices"].to_numpy() - costs),
        max_age=np.float64(problem.max_age),
        discount=np.float64(spec.discount),
        transitions=problem.layout.transition_coefficients(unfitted),
        policies=problem.layout.policy_coefficients(unfitted),
    )
    devices = _devices(problem, primitives, beliefs, residuals)
    return World(problem.rules, primitives, devices, beliefs, usable, solution.delta)


def _believed_xi(
    problem: Problem, inversion: Inversion, values: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Of these rows under one window's demand, and whether their shares could be inverted."""
    demand = problem.static.demand
    active = np.isin(np.arange(len(demand.markets)), demand.padding.group[rows])
    found = inversion.solve(values, active=active)
    return found.delta[rows] - demand.x1[rows] @ values[demand.layout.linear], not len(found.failed)


def _devices(
    problem: Problem, primitives: Primitives, beliefs: Beliefs, residuals: Residuals
) -> Devices:
    rows = np.ascontiguousarray(np.moveaxis(problem.panel.rows, 0, -1))
    values = problem.values[rows]
    columns = problem.basis.columns(values)
    cost = linear_index(primitives.costs, columns, residuals.omega[rows])
    cost = np.exp(cost) if problem.rules.log_costs else cost
    quality = linear_index(beliefs.utility, columns, residuals.xi[rows]) + beliefs.slope * cost
    age = np.where(rows >= 0, problem.products["age"].to_numpy(float)[rows], EMPTY)
    attributes = tuple(np.ascontiguousarray(column) for column in np.moveaxis(values, -1, 0))
    return Devices(age, quality, cost, attributes)


def _report_unusable(problem: Problem, usable: np.ndarray, window: np.ndarray) -> None:
    reason = "demand was not estimated, or does not slope down for every simulated consumer"
    if not (usable & ~problem.panel.final).any():
        raise NotConvergedError(
            f"No period has Bertrand prices: {reason}. Check the instruments and the price terms."
        )
    skipped = ~usable & (window >= 0)
    if skipped.any():
        periods = listing(np.unique(problem.panel.period[skipped]))
        warn(f"The decisions of period {periods} are left out: {reason}, so there are no prices.")
