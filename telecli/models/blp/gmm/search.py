"""Fits one sample: starting values, GMM steps, several starts and optimal instruments."""

from dataclasses import dataclass, replace

import numpy as np

from telecli.checkpoints import resumable
from telecli.engines import gmm
from telecli.engines.covariance import flat_direction, sandwich, with_fixed
from telecli.engines.least_squares import levenberg_marquardt
from telecli.engines.search import Optimum, failure_text
from telecli.errors import listing
from telecli.messages import progress
from telecli.models.blp.gmm.costs import natural_sizes
from telecli.models.blp.gmm.criterion import Criterion, Point
from telecli.models.blp.gmm.inversion import Inversion, Solution
from telecli.models.blp.gmm.optimal import with_optimal_instruments
from telecli.models.blp.gmm.sample import Sample
from telecli.models.blp.problem import RHO_LIMIT, Problem

_NO_WEIGHT = (
    "The moments' covariance cannot be inverted for a new weight matrix. Use "
    "`estimation.steps: 1`, fewer instruments, or finer clusters."
)


@dataclass(frozen=True)
class Fitted:
    criterion: Criterion
    point: Point
    failure: str
    tried: np.ndarray | None = None  # each start's first-step objective, and whether it converged

    def influence(self) -> np.ndarray:
        """Each row's pull on the free parameters."""
        criterion, free = self.criterion, self.criterion.sample.free
        weight, moments = criterion.root.T @ criterion.root, criterion.moments(self.point)
        return moments @ gmm.sensitivity(self.point.jacobian[:, free], weight).T / len(moments)

    def covariance(self, influence: np.ndarray, free: np.ndarray) -> np.ndarray:
        cluster = self.criterion.sample.cluster
        return with_fixed(sandwich(np.eye(free.sum()), influence, cluster), free)

    def identified(self) -> "Fitted":
        """With a failure if the criterion is flat along some parameters."""
        if self.failure or np.isfinite(self.influence()).all():
            return self
        free = self.criterion.sample.free
        slopes = self.criterion.root @ self.point.jacobian[:, free]
        names = np.array(self.criterion.problem.demand.layout.names)[free]
        failure = (
            f"The moments do not identify {listing(names[flat_direction(slopes.T @ slopes)])} "
            "where the search ended, so there are no standard errors. Fix or drop one of them, or "
            "add instruments."
        )
        return replace(self, failure=failure)


def concentrated_parameters(problem: Problem, sample: Sample) -> np.ndarray:
    """With joint supply, price coefficients move markups, so the search must carry them."""
    layout = problem.demand.layout
    linear = layout.marks(layout.linear, layout.costs)
    linear[layout.linear] = ~(problem.demand.linear.uses("prices") & problem.joint)
    return linear & sample.free


def default_starts(problem: Problem) -> np.ndarray:
    demand, layout = problem.demand, problem.demand.layout
    sizes, values = natural_sizes(problem), np.zeros(len(layout.names))
    if not demand.linear.uses("prices").any():  # then demographics alone make demand slope down
        signs = np.sign(np.einsum("ti,tip->p", demand.agents.weights, demand.agents.traits))
        priced = demand.random.uses("prices")[layout.term]
        values[layout.tastes] = -sizes[layout.tastes] * signs * priced
    values[layout.sigma] = sizes[layout.sigma] * np.where(demand.random.uses("prices"), 0.2, 0.5)
    values[layout.rho] = 0.3
    return values


def starting_values(problem: Problem, sample: Sample) -> np.ndarray:
    layout, settings, defaults = problem.demand.layout, problem.settings, default_starts(problem)
    if problem.joint:
        defaults[layout.linear] = _price_start(problem, sample, settings.starting_from(defaults))
    values = settings.starting_from(defaults)
    return np.where(layout.marks(layout.sigma) & settings.free & (values == 0), defaults, values)


def _price_start(problem: Problem, sample: Sample, values: np.ndarray) -> np.ndarray:
    """Linear coefficients from the demand moments alone, steep enough for positive costs."""
    demand, layout, part = problem.demand, problem.demand.layout, sample.equations[0]
    if not demand.linear.uses("prices").any():
        return values[layout.linear]
    inversion, values = Inversion(demand, problem.config.estimation, supply=True), values.copy()
    solution, sizes = inversion.solve(values), natural_sizes(problem)[layout.linear]
    if len(solution.failed):
        return values[layout.linear]
    linear = np.linalg.lstsq(part.z.T @ part.x * sizes, part.z.T @ solution.delta[sample.rows])[0]
    slope = (demand.linear.derivative(demand.products, "prices") @ (linear * sizes)).mean()
    values[layout.linear] = linear * sizes * (-1 if slope > 0 else 1)
    for _ in range(8 * (problem.config.spec.cost_form == "log")):
        markups = inversion.derivatives_at(values, solution.delta).markups
        if (markups < demand.products["prices"]).all():
            break
        values[layout.linear] *= 1.5
    return values[layout.linear]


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
            self.problem, self.inversion, sample, values, concentrated, None, near, self.active
        )
        if options.initial_update:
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
        layout, sizes = self.problem.demand.layout, natural_sizes(self.problem)
        for number in range(2, self.starts + 1):
            rng = np.random.default_rng([self.problem.config.seed, number])
            values = criterion.values * rng.lognormal(0, 0.7, len(sizes))
            values[layout.tastes] += (0.2 * sizes * rng.normal(size=len(sizes)))[layout.tastes]
            values[layout.rho] = rng.uniform(0.05, 0.9, len(layout.nest_rho))
            values = np.where(criterion.searched, values, criterion.values)
            fits.append(self._minimise(criterion.restarted(values, None), f"start {number}"))
        tried = np.array([(fit.point.objective, not fit.failure) for fit in fits])
        best = np.lexsort((tried[:, 0], -tried[:, 1]))[0]
        return replace(fits[best], tried=tried)

    def _minimise(self, criterion: Criterion, stage: str) -> Fitted:
        layout, searched = self.problem.demand.layout, criterion.searched
        # Without random terms the model is linear in rho, which then needs no bounds.
        bounded = (layout.marks(layout.rho) & (not self.inversion.closed_form))[searched]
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
            x = np.where(layout.marks(layout.sigma)[searched], abs(x), x)
            criterion.near = criterion.near if (x == optimum.x).all() else None
        point = criterion.at(x)
        return Fitted(criterion, point, _failure(optimum, point, obstacle))


def _failure(optimum: Optimum, point: Point, obstacle: str) -> str:
    if optimum.converged:
        return point.failure
    return f"{failure_text(optimum)} {point.failure or obstacle}".strip()
