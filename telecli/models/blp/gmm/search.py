"""Fits one sample: GMM steps, several starts and optimal instruments."""

from dataclasses import dataclass, replace

import numpy as np

from telecli.checkpoints import resumable
from telecli.engines.least_squares import levenberg_marquardt
from telecli.engines.search import Optimum, failure_text
from telecli.messages import progress
from telecli.models.blp.gmm.criterion import Criterion, Point
from telecli.models.blp.gmm.fitted import Fitted, Tried
from telecli.models.blp.gmm.inversion import Inversion, Solution
from telecli.models.blp.gmm.optimal import with_optimal_instruments
from telecli.models.blp.gmm.sample import Sample
from telecli.models.blp.gmm.starts import natural_sizes, scattered
from telecli.models.blp.problem import RHO_LIMIT, Problem
from telecli.models.fitting.maximise import best_of

_NO_WEIGHT = (
    "The moments' covariance cannot be inverted for a new weight matrix. Use "
    "`estimation.steps: 1`, fewer instruments, or finer clusters."
)


def concentrated_parameters(problem: Problem, sample: Sample) -> np.ndarray:
    """With joint supply, price coefficients move markups, so the search must carry them."""
    layout = problem.demand.layout
    linear = layout.marks(layout.linear, layout.costs)
    linear[layout.linear] = ~(problem.demand.linear.uses("prices") & problem.joint)
    return linear & sample.free


@dataclass(frozen=True)
class Search:
    problem: Problem
    inversion: Inversion
    name: str  # of its checkpoints
    tolerance: float
    starts: int = 1
    active: np.ndarray | None = None  # the markets to solve; by default all

    def fit(self, sample: Sample, values: np.ndarray, near: Solution | None = None) -> Fitted:
        fitted = self._gmm(sample, values, near)
        if fitted.failure or not self.problem.config.spec.instruments.optimal:
            return fitted
        sample = with_optimal_instruments(fitted.criterion, fitted.point)
        if shortage := sample.shortage():
            return replace(fitted, failure=f"With optimal instruments, {shortage}")
        again = replace(self, name=f"{self.name}-optimal", starts=1)
        refitted = again._gmm(sample, fitted.point.values, fitted.point.solution)
        return replace(refitted, tried=fitted.tried)

    def _gmm(self, sample: Sample, values: np.ndarray, near: Solution | None) -> Fitted:
        options, values = self.problem.config.estimation, np.where(sample.dropped, 0.0, values)
        concentrated = concentrated_parameters(self.problem, sample)
        criterion = Criterion(
            self.problem,
            self.inversion,
            sample,
            values,
            concentrated,
            near=near,
            active=self.active,
        )
        if self.problem.config.initial_update:
            point = criterion.at(values[criterion.searched])
            if point.failure or not (updated := criterion.reweighted(point)):
                return Fitted(criterion, point, point.failure or _NO_WEIGHT)
            criterion = updated
        first = self._best_start(criterion)
        if first.failure or options.steps == 1:
            return first
        if not (updated := first.criterion.reweighted(first.point)):
            return replace(first, failure=_NO_WEIGHT)
        return replace(self._minimise(updated, "second step"), tried=first.tried)

    def _best_start(self, criterion: Criterion) -> Fitted:
        fits = [self._minimise(criterion, "start 1")]
        demand = self.problem.demand
        for number in range(2, self.starts + 1):
            rng = np.random.default_rng([self.problem.config.seed, number])
            values = scattered(demand, criterion.values, natural_sizes(demand), rng)
            values = np.where(criterion.searched, values, criterion.values)
            fits.append(self._minimise(criterion.restarted(values, None), f"start {number}"))
        objectives = np.array([fit.value for fit in fits])
        converged = np.array([fit.converged for fit in fits])
        return replace(best_of(fits), tried=Tried(objectives, converged))

    def _minimise(self, criterion: Criterion, stage: str) -> Fitted:
        layout, searched = self.problem.demand.layout, criterion.searched
        linear_in_rho = self.inversion.closed_form and not self.problem.surveys
        bounded = (layout.marks() if linear_in_rho else layout.marks(layout.rho))[searched]
        logged = resumable(f"{self.name}-{stage}".replace(" ", "-"), criterion)
        with progress(f"GMM search, {stage}") as advance:

            def counted(x: np.ndarray) -> tuple:
                advance(1)
                return logged(x)

            optimum = levenberg_marquardt(
                counted,
                criterion.values[searched],
                lower=np.where(bounded, 0.0, -np.inf),
                upper=np.where(bounded, RHO_LIMIT, np.inf),
                tolerance=self.tolerance,
                max_iterations=self.problem.config.estimation.max_iterations,
            )
        obstacle, x = criterion.last_failure, optimum.x
        if self.problem.demand.agents.symmetric:
            values = criterion.values.copy()
            values[searched] = x
            x = layout.with_positive_sigmas(values, searched)[searched]
            if not np.array_equal(x, optimum.x):  # the last solution's tangent no longer applies
                criterion.near = None
        point = criterion.at(x)
        return Fitted(criterion, point, _failure(optimum, point, obstacle))


def _failure(optimum: Optimum, point: Point, obstacle: str) -> str:
    if optimum.converged:
        return point.failure
    return f"{failure_text(optimum)} {point.failure or obstacle}".strip()
