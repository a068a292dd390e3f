"""The GMM criterion as a sum of squares, with the linear parameters concentrated out.

The moments g stack Z'xi / N, then Z_s'omega / N with joint supply, then each survey moment less
its observed value. With R'R = W, the criterion N g'Wg is the sum of squares of sqrt(N) R g.
"""

from typing import NamedTuple

import numpy as np

from telecli.engines import gmm
from telecli.engines.covariance import inverse_information
from telecli.errors import listing
from telecli.models.blp.gmm.costs import cost_outcome, undefined_costs
from telecli.models.blp.gmm.inversion import Inversion, Solution
from telecli.models.blp.gmm.sample import Sample
from telecli.models.blp.micro.survey import Prediction, predict, sampling_covariance
from telecli.models.blp.problem import Problem


class Point(NamedTuple):
    values: np.ndarray  # every parameter
    solution: Solution
    outcomes: list[np.ndarray]  # of each equation, on the sample's rows
    surveyed: Prediction | None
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
        *,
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
        self._linear, first = np.zeros((sample.n_moments, len(values))), 0
        for part in sample.equations:
            own = slice(first, first + part.z.shape[1])
            self._linear[own, part.parameters] = -part.z.T @ part.x / len(part.z)
            first = own.stop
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
        point = self._point(values, self.inversion.solve(values, self.near, self.active))
        self.last_failure = point.failure
        record = best.objective if best else np.inf
        if point.objective < record and np.isfinite(point.solution.jacobian).all():
            self.near, self._best = point.solution, point
        return point

    def errors(self, point: Point) -> list[np.ndarray]:
        """xi, and omega with joint supply."""
        pairs = zip(self.sample.equations, point.outcomes, strict=True)
        return [part.residuals(outcome, point.values) for part, outcome in pairs]

    def moments(self, point: Point) -> np.ndarray:
        """Each row's instruments times its errors."""
        pairs = zip(self.sample.equations, self.errors(point), strict=True)
        return np.column_stack([part.z * error[:, None] for part, error in pairs])

    def survey_covariance(self, point: Point) -> np.ndarray:
        assert point.surveyed
        nonlinear = self.problem.demand.layout.nonlinear_at(point.values)
        delta = point.solution.delta
        return sampling_covariance(self.problem.surveys, nonlinear, delta, point.surveyed)

    def reweighted(self, point: Point) -> "Criterion | None":
        """With the efficient weight at this point; None if there is none."""
        of_rows = gmm.efficient_weight(self.moments(point), self.sample.cluster)
        of_surveys = inverse_information(len(self.sample.rows) * self.survey_covariance(point))
        between = np.zeros((len(of_rows), len(of_surveys)))  # the two are independent
        root = gmm.weight_root(np.block([[of_rows, between], [between.T, of_surveys]]))
        if not np.isfinite(root).all():
            return None
        return self.restarted(point.values, point.solution, root)

    def restarted(
        self, values: np.ndarray, near: Solution | None, root: np.ndarray | None = None
    ) -> "Criterion":
        return Criterion(
            self.problem,
            self.inversion,
            self.sample,
            values,
            self.concentrated,
            root=self.root if root is None else root,
            near=near,
            active=self.active,
        )

    def _point(self, values: np.ndarray, solution: Solution) -> Point:
        """`values` hold 0 for the concentrated parameters."""
        problem, sample, layout = self.problem, self.sample, self.problem.demand.layout
        if failure := inversion_failure(problem, solution):
            return self._undefined(values, solution, failure)
        outcomes, slopes = outcome_slopes(problem, solution, sample.rows)
        if problem.joint and (failure := undefined_costs(outcomes[1])):
            return self._undefined(values, solution, failure)
        nonlinear = layout.nonlinear_at(values)
        surveyed = predict(problem.surveys, nonlinear, solution.delta, solution.jacobian)
        survey_slopes = np.zeros((len(surveyed.values), len(values)))
        survey_slopes[:, layout.nonlinear] = surveyed.jacobian

        n = len(sample.rows)  # the instruments are demeaned, so the outcomes need not be
        means = [part.z.T @ y / n for part, y in zip(sample.equations, outcomes, strict=True)]
        moved = [part.z.T @ dy / n for part, dy in zip(sample.equations, slopes, strict=True)]
        moments = np.concatenate([*means, surveyed.values - sample.surveyed])
        jacobian = self._linear + np.vstack([*moved, survey_slopes])
        weighted = self.root @ (moments + self._linear @ values)
        values[self.concentrated] = -np.linalg.solve(self._triangle, self._basis.T @ weighted)
        residuals = np.sqrt(n) * self._unexplained(weighted)
        by_searched = np.sqrt(n) * self._unexplained(self.root @ jacobian[:, self.searched])
        return Point(values, solution, outcomes, surveyed, jacobian, residuals, by_searched)

    def _unexplained(self, weighted: np.ndarray) -> np.ndarray:
        """What the concentrated parameters leave of weighted moments."""
        return weighted - self._basis @ (self._basis.T @ weighted)

    def _undefined(self, values: np.ndarray, solution: Solution, failure: str) -> Point:
        jacobian = np.full((len(self.root), len(values)), np.nan)
        residuals, slopes = np.full(len(self.root), np.nan), jacobian[:, self.searched]
        return Point(values, solution, [], None, jacobian, residuals, slopes, failure)


def inversion_failure(problem: Problem, solution: Solution) -> str:
    if not len(solution.failed):
        return ""
    markets = listing(problem.demand.markets[t] for t in solution.failed)
    return (
        f"The share inversion failed in market {markets}. Raise "
        "`estimation.inversion_max_iterations`, or start from smaller tastes."
    )


def outcome_slopes(
    problem: Problem, solution: Solution, rows: np.ndarray
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Delta, and with joint supply the cost equation's outcome; and their slopes by every value."""
    demand, layout = problem.demand, problem.demand.layout
    delta_slopes = np.zeros((len(rows), len(layout.names)))
    delta_slopes[:, layout.nonlinear] = solution.jacobian[rows]
    if not problem.joint:
        return [solution.delta[rows]], [delta_slopes]
    costs = (demand.products["prices"].to_numpy() - solution.markups)[rows]
    outcome, by_cost = cost_outcome(problem.config.spec, costs)
    moving = np.r_[layout.nonlinear, np.flatnonzero(demand.linear.uses("prices"))]
    cost_slopes = np.zeros_like(delta_slopes)
    cost_slopes[:, moving] = -by_cost[:, None] * solution.markup_jacobian[rows]
    return [solution.delta[rows], outcome], [delta_slopes, cost_slopes]
