"""The errors of a cost regression that follows demand, whose own error they must carry."""

import numpy as np

from telecli.engines.covariance import central_differences
from telecli.models.blp.gmm.costs import cost_outcome, implied_costs
from telecli.models.blp.gmm.fitted import Fitted, Influence
from telecli.models.blp.gmm.starts import natural_sizes

_STEP = 1e-6  # in utility, for the derivatives of markups


def with_cost_influence(fitted: Fitted, estimates: np.ndarray, of_demand: Influence) -> Influence:
    """Adds the pulls on the free cost coefficients, with theta the parameters of demand:

    (X'X)^-1 (x omega + d(X' outcome) / d theta * pull on theta)
    """
    problem, sample = fitted.criterion.problem, fitted.criterion.sample
    demand, layout, solution = problem.demand, problem.demand.layout, fitted.point.solution
    x = demand.x3[sample.rows][:, problem.settings.free[layout.costs]]
    moving = problem.behavioural & sample.free
    costs = implied_costs(problem, estimates, solution.delta)[sample.rows]
    outcome, by_cost = cost_outcome(problem.config.spec, costs)
    omega = outcome - demand.x3[sample.rows] @ estimates[layout.costs]
    weighted = x * by_cost[:, None]

    def cost_moments(moved: np.ndarray) -> np.ndarray:
        values = estimates.copy()
        values[moving] = moved
        delta = solution.delta + solution.jacobian @ (values[layout.nonlinear] - solution.theta)
        return weighted.T @ implied_costs(problem, values, delta)[sample.rows]

    slopes = np.zeros((x.shape[1], sample.free.sum()))
    if moving.any() and x.size:
        steps = _STEP * natural_sizes(demand)[moving]
        found = central_differences(cost_moments, estimates[moving], steps)
        slopes[:, moving[sample.free]] = found

    def with_costs(pulls: np.ndarray, own_scores: np.ndarray | float) -> np.ndarray:
        scores = own_scores + pulls @ slopes.T
        return np.column_stack([pulls, np.linalg.solve(x.T @ x, scores.T).T])

    own_scores = x * omega[:, None]
    return Influence(with_costs(of_demand.rows, own_scores), with_costs(of_demand.surveys, 0.0))
