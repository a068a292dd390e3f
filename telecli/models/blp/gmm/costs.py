"""The cost equation, and its regression after demand has been estimated."""

from typing import NamedTuple

import numpy as np

from telecli.models.blp.pricing.demand import implied_markups
from telecli.models.blp.problem import Problem
from telecli.models.blp.spec import Spec


def cost_outcome(spec: Spec, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The left side of the cost equation, NaN where undefined, and its derivative by cost."""
    floor = -np.inf if spec.cost_floor is None else spec.cost_floor
    moving = np.where(costs > floor, 1.0, 0.0)
    costs = np.maximum(costs, floor)
    if spec.cost_form == "linear":
        return costs, moving
    costs = np.where(costs > 0, costs, np.nan)
    return np.log(costs), moving / costs


def undefined_costs(outcome: np.ndarray) -> str:
    if not (count := int((~np.isfinite(outcome)).sum())):
        return ""
    return (
        f"{count:,} implied marginal costs are undefined, or not positive and so have no log. "
        "Demand may be too inelastic: check the instruments, or give `spec.cost_floor` or "
        "`spec.cost_form: linear`."
    )


def implied_costs(problem: Problem, values: np.ndarray, delta: np.ndarray) -> np.ndarray:
    demand = problem.demand
    return demand.products["prices"].to_numpy() - implied_markups(demand, values, delta)


class CostRegression(NamedTuple):
    values: np.ndarray  # every parameter
    failure: str


def regress_costs(
    problem: Problem, values: np.ndarray, delta: np.ndarray, rows: np.ndarray, free: np.ndarray
) -> CostRegression:
    """The paper's last step: OLS of implied costs, or their logs, on the cost terms."""
    block, x = problem.demand.layout.costs, problem.demand.x3[rows]
    free = free & problem.demand.layout.marks(block)
    outcome, _ = cost_outcome(problem.config.spec, implied_costs(problem, values, delta)[rows])
    failure = undefined_costs(outcome)
    if not failure and not x[:, free[block]].any(axis=0).all():
        failure = "A cost term has no variation."
    if failure:
        return CostRegression(np.where(free, np.nan, values), failure)
    values = np.where(free, 0.0, values)
    values[free] = regress_on(x[:, free[block]], outcome - x @ values[block])
    return CostRegression(values, "")


def regress_on(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Least squares, whatever the columns' units."""
    sizes = np.linalg.norm(x, axis=0)
    return np.linalg.lstsq(x / sizes, y)[0] / sizes
