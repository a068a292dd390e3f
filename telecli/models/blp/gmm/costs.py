"""The cost equation, and its regression after demand has been estimated."""

from typing import NamedTuple

import numpy as np

from telecli.engines.covariance import central_differences
from telecli.models.blp.gmm.inversion import Solution
from telecli.models.blp.pricing.demand import implied_markups
from telecli.models.blp.problem import Problem
from telecli.models.blp.spec import Spec

_STEP = 1e-6  # in utility, for the derivatives of markups


def cost_outcome(spec: Spec, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The left side of the cost equation, NaN where undefined, and its derivative by cost."""
    floor = -np.inf if spec.cost_floor is None else spec.cost_floor
    moving, costs = 1.0 * (costs > floor), np.maximum(costs, floor)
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
    free: np.ndarray
    residuals: np.ndarray
    failure: str


def regress_costs(
    problem: Problem, values: np.ndarray, delta: np.ndarray, rows: np.ndarray, free: np.ndarray
) -> CostRegression:
    """The paper's last step: OLS of implied costs, or their logs, on the cost terms."""
    block, values = problem.demand.layout.costs, values.copy()
    free, x = free & problem.demand.layout.marks(block), problem.demand.x3[rows]
    outcome = cost_outcome(problem.config.spec, implied_costs(problem, values, delta)[rows])[0]
    values[free] = 0.0
    sizes = np.linalg.norm(x[:, free[block]], axis=0)
    failure = undefined_costs(outcome) or "A cost term has no variation." * (not sizes.all())
    if failure:
        values[free] = np.nan
    else:
        left = outcome - x @ values[block]
        values[free] = np.linalg.lstsq(x[:, free[block]] / sizes, left)[0] / sizes
    return CostRegression(values, free, outcome - x @ values[block], failure)


def cost_influence(
    problem: Problem,
    regression: CostRegression,
    solution: Solution,
    rows: np.ndarray,
    demand_free: np.ndarray,
    demand_influence: np.ndarray,
) -> np.ndarray:
    """Each row's pull on the cost coefficients: through its residual, and through demand."""
    demand, layout = problem.demand, problem.demand.layout
    x = demand.x3[rows][:, regression.free[layout.costs]]
    moving = layout.marks(layout.nonlinear)
    moving[layout.linear] = demand.linear.uses("prices")
    moving &= demand_free
    costs = implied_costs(problem, regression.values, solution.delta)[rows]
    weighted = x * cost_outcome(problem.config.spec, costs)[1][:, None]

    def cost_moments(moved: np.ndarray) -> np.ndarray:
        values = regression.values.copy()
        values[moving] = moved
        delta = solution.delta + solution.jacobian @ (values[layout.nonlinear] - solution.theta)
        return weighted.T @ implied_costs(problem, values, delta)[rows]

    scores = x * regression.residuals[:, None]
    if moving.any() and x.size:
        steps = _STEP * natural_sizes(problem)[moving]
        slopes = central_differences(cost_moments, regression.values[moving], steps)
        scores = scores + demand_influence[:, moving[demand_free]] @ slopes.T
    return np.linalg.solve(x.T @ x, scores.T).T


def natural_sizes(problem: Problem) -> np.ndarray:
    """For each parameter, the change that spreads utilities by about 1."""
    demand, layout = problem.demand, problem.demand.layout
    weights, traits, _ = demand.agents
    traits = np.sqrt(np.einsum("ti,tip->p", abs(weights), traits**2) / abs(weights).sum())
    sizes = np.ones(len(layout.names))
    sizes[layout.linear] = _spread(demand.x1)
    sizes[layout.tastes] = _spread(demand.x2)[layout.term] * np.where(traits > 0, traits, 1.0)
    return 1 / sizes


def _spread(x: np.ndarray) -> np.ndarray:
    spread, size = x.std(axis=0), abs(x).max(axis=0)
    return np.where(spread > 1e-9 * size, spread, np.where(size > 0, size, 1.0))
