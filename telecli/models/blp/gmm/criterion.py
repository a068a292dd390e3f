"""The GMM criterion as a sum of squares, with the linear parameters concentrated out."""

from typing import NamedTuple

import numpy as np

from telecli.engines import gmm
from telecli.errors import listing
from telecli.models.blp.gmm.costs import cost_outcome, undefined_costs
from telecli.models.blp.gmm.inversion import Inversion, Solution
from telecli.models.blp.gmm.sample import Sample
from telecli.models.blp.problem import Problem


class Point(NamedTuple):
    values: np.ndarray  # every parameter
    solution: Solution
    outcomes: list[np.ndarray]  # of each equation, on the sample's rows
    jacobian: np.ndarray  # of the mean moments, by every parameter
    residuals: np.ndarray  # their sum of squares is N g'Wg
    slopes: np.ndarray  # of the residuals, by the searched parameters
    failure: str = ""

    @property
    def objective(self) -> float:
        return float(self.residuals @ self.residuals)


class Criterion:
    """Call with the searched parameters. It remembers its best point, to start inversions from."""

    def __init__(
        self,
        problem: Problem,
        inversion: Inversion,
        sample: Sample,
        values: np.ndarray,
        concentrated: np.ndarray,
        root: np.ndarray | None = None,
        near: Solution | None = None,
        active: np.ndarray | None = None,
    ) -> None:
        self.problem, self.inversion, self.sample = problem, inversion, sample
        self.values, self.near, self.active = values, near, active
        self.concentrated, self.searched = concentrated, sample.free & ~concentrated
        self.root = np.eye(sample.n_moments) if root is None else root
        self.last_failure = ""
        self._best: Point | None = None
        self._linear = np.zeros((sample.n_moments, len(values)))
        self._ends = np.cumsum([0, *(part.z.shape[1] for part in sample.equations)])
        for part, first, last in zip(sample.equations, self._ends, self._ends[1:], strict=False):
            self._linear[first:last, part.parameters] = -part.z.T @ part.x / len(part.z)
        self._basis, self._triangle = np.linalg.qr(self.root @ self._linear[:, concentrated])

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        point = self.at(x)
        return point.residuals, point.slopes

    def at(self, x: np.ndarray) -> Point:
        best = self._best
        if best and best.solution is self.near and np.array_equal(x, best.values[self.searched]):
            self.last_failure = ""
            return best
        values = np.where(self.concentrated, 0.0, self.values)
        values[self.searched] = x
        solution = self.inversion.solve(values, self.near, self.active)
        outcomes, slopes, self.last_failure = self._outcomes(solution)
        if self.last_failure:
            blank = np.full((len(self.root), len(values)), np.nan)
            undefined = blank[:, 0], blank[:, self.searched]
            return Point(values, solution, [], blank, *undefined, self.last_failure)
        n, equations = len(self.sample.rows), self.sample.equations
        # The instruments are demeaned, so the outcomes need not be.
        means = [part.z.T @ y / n for part, y in zip(equations, outcomes, strict=True)]
        moved = [part.z.T @ dy / n for part, dy in zip(equations, slopes, strict=True)]
        jacobian = self._linear + np.vstack(moved)
        weighted = self.root @ (np.concatenate(means) + self._linear @ values)
        values[self.concentrated] = -np.linalg.solve(self._triangle, self._basis.T @ weighted)
        both = np.column_stack([weighted, self.root @ jacobian[:, self.searched]])
        both = np.sqrt(n) * (both - self._basis @ (self._basis.T @ both))
        point = Point(values, solution, outcomes, jacobian, both[:, 0], both[:, 1:])
        record = best.objective if best else np.inf
        if point.objective < record and np.isfinite(solution.jacobian).all():
            self.near, self._best = solution, point
        return point

    def errors(self, point: Point) -> list[np.ndarray]:
        """xi, and omega with joint supply."""
        pairs = zip(self.sample.equations, point.outcomes, strict=True)
        return [part.residuals(outcome, point.values) for part, outcome in pairs]

    def moments(self, point: Point) -> np.ndarray:
        pairs = zip(self.sample.equations, self.errors(point), strict=True)
        return np.column_stack([part.z * error[:, None] for part, error in pairs])

    def reweighted(self, point: Point) -> "Criterion | None":
        """With the efficient weight at this point; None if there is none."""
        root = gmm.weight_root(gmm.efficient_weight(self.moments(point), self.sample.cluster))
        if not np.isfinite(root).all():
            return None
        return self.restarted(point.values, point.solution, root)

    def restarted(
        self, values: np.ndarray, near: Solution | None, root: np.ndarray | None = None
    ) -> "Criterion":
        shared = self.problem, self.inversion, self.sample
        root = self.root if root is None else root
        return Criterion(*shared, values, self.concentrated, root, near, self.active)

    def _outcomes(self, solution: Solution) -> tuple[list[np.ndarray], list[np.ndarray], str]:
        demand, rows = self.problem.demand, self.sample.rows
        if len(solution.failed):
            markets = listing(demand.markets[t] for t in solution.failed)
            failure = (
                f"The share inversion failed in market {markets}. Raise "
                "`estimation.inversion_max_iterations`, or start from smaller tastes."
            )
            return [], [], failure
        outcomes, slopes = outcome_slopes(self.problem, solution, rows)
        return outcomes, slopes, undefined_costs(outcomes[1]) if len(outcomes) == 2 else ""


def outcome_slopes(
    problem: Problem, solution: Solution, rows: np.ndarray
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Delta, and with joint supply the cost equation's outcome; and their slopes by every value."""
    demand, layout = problem.demand, problem.demand.layout
    slopes = [np.zeros((len(rows), len(layout.names))) for _ in range(1 + problem.joint)]
    slopes[0][:, layout.nonlinear] = solution.jacobian[rows]
    if not problem.joint:
        return [solution.delta[rows]], slopes
    costs = (demand.products["prices"].to_numpy() - solution.markups)[rows]
    outcome, by_cost = cost_outcome(problem.config.spec, costs)
    moving = np.r_[layout.nonlinear, np.flatnonzero(demand.linear.uses("prices"))]
    slopes[1][:, moving] = -by_cost[:, None] * solution.markup_jacobian[rows]
    return [solution.delta[rows], outcome], slopes
