"""What the fitted policies make firms worth, and a check on the simulation's prices."""

import numpy as np
import pandas as pd

from telecli.messages import collect_warnings, warn
from telecli.models.blp.api import solve_prices
from telecli.models.dynamic_oligopoly.costs import money
from telecli.models.dynamic_oligopoly.paths import Paths, draw_seeds, firm_values
from telecli.models.dynamic_oligopoly.problem import Problem
from telecli.models.dynamic_oligopoly.rules import AGE
from telecli.models.dynamic_oligopoly.world import World, build_world, select
from telecli.results import Fit

MONEY = "Money is in the unit of price times that of market size."
_SLOT_STEPS = 2e8  # the work that a table's paths may take, beyond its fewest
_SLOTS_OF_OVERHEAD = 200  # what a period costs beside its slots
_MOST_PATHS = 256


def path_count(problem: Problem, starts: int, steps: int, fewest: int) -> int:
    slots = problem.rules.max_firms * problem.rules.max_devices
    work = starts * steps * (slots + _SLOTS_OF_OVERHEAD)
    return int(np.clip(_SLOT_STEPS // work, fewest, _MOST_PATHS))


def standard_error(values: np.ndarray, axis: int) -> np.ndarray:
    return values.std(axis=axis, ddof=1) / np.sqrt(values.shape[axis])


def last_values(problem: Problem, world: World, fit: Fit, rng: np.random.Generator) -> pd.DataFrame:
    panel = problem.panel
    state, place = np.nonzero((panel.devices > 0) & (panel.final & world.usable)[:, None])
    frame = problem.products[["market_ids", "firm_ids"]].iloc[panel.rows[state, place, 0]]
    if frame.empty:
        return frame.assign(value=0.0, simulation_error=0.0)
    seeds = draw_seeds(rng, len(state), path_count(problem, len(state), problem.horizon, 4))
    (sums,) = firm_values(world, [Paths.of(state, place, seeds)], problem.horizon, "Firm values")
    values = money(sums, fit.estimates[problem.layout.costs]).reshape(seeds.shape)
    frame = frame.assign(value=values.mean(axis=1), simulation_error=standard_error(values, 1))
    return frame.reset_index(drop=True)


def profit_error(problem: Problem, fit: Fit) -> float:
    """Of the simulation's few agents and price steps, against exact prices with all agents.

    The mean absolute error in firms' profits at the observed states, over their mean profit.
    """
    demand, values = problem.static.demand, fit.estimates[problem.layout.demand]
    with collect_warnings(muted=True):
        world = build_world(problem, values, None)
    rows, at = problem.panel.rows, np.nonzero(problem.panel.rows >= 0)
    costs, quality = np.empty((2, at[0].size))
    costs[rows[at]], quality[rows[at]] = (
        np.moveaxis(x, -1, 0)[at] for x in (world.devices.cost, world.devices.quality)
    )
    age, prices = demand.products["age"].to_numpy(), demand.products["prices"].to_numpy()
    beliefs = select(world.beliefs, np.array(0))  # without learning, all states share the means
    delta = quality + beliefs.utility[AGE] * age + beliefs.slope * (prices - costs)
    growth = world.primitives.costs[AGE] * age
    costs = costs * np.exp(growth) if problem.rules.log_costs else costs + growth
    exact = solve_prices(demand, values, delta, costs)
    earned = (exact.prices - costs) * exact.shares * problem.sizes[demand.padding.group]
    compared = world.usable & exact.converged[problem.panel.market]
    profits = np.where(rows >= 0, earned[rows], 0).sum(axis=2)[compared]
    if not profits.any():
        return np.nan
    error = float(abs(world.observe().profits[compared] - profits).sum() / profits.sum())
    if error > 0.05:
        warn(
            f"Simulated profits are off by {error:.0%} at the observed states. Raise "
            "`estimation.simulation_agents` or `estimation.price_steps`."
        )
    return error
