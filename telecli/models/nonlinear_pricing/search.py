"""The search over the structural parameters, on one grid of tastes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from telecli.checkpoints import resumable
from telecli.engines.covariance import inverse_information
from telecli.engines.search import Optimum, bfgs
from telecli.messages import Advance
from telecli.models.nonlinear_pricing.likelihood import Likelihood, Solution
from telecli.models.nonlinear_pricing.parameters import QUALITY

REGRESSION_ROUNDS = 6
ITERATIONS_BEFORE_REFRESH = 6
_DIFFERENCE_STEP = 1e-5


class Sensitivity(NamedTuple):
    """By the free search coordinates."""

    information: np.ndarray
    taste_jacobian: np.ndarray


def default_start(likelihood: Likelihood, scale: np.ndarray | None = None) -> np.ndarray:
    """`scale` multiplies alpha, alpha b, lambda, sigma_eps and c_theta, for other starts."""
    settings, tariffs = likelihood.problem.settings, likelihood.market.tariffs
    fee, price = (
        values[tariffs.on_sale & (values > 0)] for values in (tariffs.fee, tariffs.price_off)
    )
    spending = likelihood.problem.groups.spend_mean.mean() / 12
    typical_fee = np.median(fee) if len(fee) else spending
    typical_price = (
        np.median(price) if len(price) else spending / likelihood.market.volume.sum(axis=1).mean()
    )
    first = np.array([2 / typical_fee, 0.3 / typical_price, 0.5, 0.7, 0.8])
    first *= 1.0 if scale is None else scale
    first[1] /= (settings.start | settings.fixed).get("alpha", first[0])
    first[2:] = np.clip(first[2:], 0.1, 1.0)
    start = settings.starting_from(
        np.concatenate([first, np.zeros(len(settings.names) - 8), [0.2, 0, 0]])
    )
    layout = likelihood.problem.layout
    inside = layout.from_search(np.clip(layout.to_search(start), *layout.search_bounds()))
    return np.where(settings.free, inside, start)


def match_qualities(likelihood: Likelihood, vector: np.ndarray) -> np.ndarray | None:
    """A cheap way to the sharp parameters: regress recovered eta on carriers and trend.

    Mean quality has no constant, so a constant in eta means that lambda is off.
    """
    problem, active, solved = likelihood.problem, likelihood.market.active, None
    open_to_change = problem.settings.free & ~np.isin(
        problem.layout.names, list(problem.settings.start)
    )
    design = problem.layout.quality_design[active]
    regressors = np.column_stack([np.ones(len(design)), design * open_to_change[QUALITY]])
    for _ in range(REGRESSION_ROUNDS + 1):
        if (solution := likelihood.solve(vector)) is None:
            break
        solved, shock = vector, solution.unknowns.eta[active] - design @ vector[QUALITY]
        slopes = np.linalg.lstsq(regressors, shock)[0]
        moved = vector.copy()
        moved[QUALITY] += slopes[1:]
        moved[2] = min(vector[2] * np.exp(0.7 * np.clip(slopes[0], -1, 1)), 1.0)
        moved[-3] = max(np.std(shock - regressors @ slopes), 1e-3)
        vector = np.where(open_to_change, moved, vector)
    return solved


@dataclass
class Search:
    """Moves the free parameters from `anchor`, in the layout's search coordinates."""

    likelihood: Likelihood
    anchor: np.ndarray
    name: str
    advance: Advance = lambda steps: None

    def __post_init__(self) -> None:
        problem = self.likelihood.problem
        self.layout, self.free = problem.layout, problem.settings.free
        self.options = problem.config.estimation
        self.lower, self.upper = (bound[self.free] for bound in self.layout.search_bounds())
        self.start = self.layout.to_search(self.anchor)[self.free]
        self._objective = resumable(self.name, self.value_and_gradient)

    def vector(self, point: np.ndarray) -> np.ndarray:
        whole = self.layout.to_search(self.anchor)
        whole[self.free] = point
        return np.where(self.free, self.layout.from_search(whole), self.anchor)

    def value_and_gradient(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        self.advance(1)
        if (solution := self.likelihood.solve(vector := self.vector(point))) is None:
            return np.inf, np.zeros(len(point))
        gradient = self.likelihood.gradient(solution) * self.layout.slopes(vector)
        return -solution.log_likelihood, -gradient[self.free]

    def sensitivity(self, point: np.ndarray, solution: Solution) -> Sensitivity:
        """J'J of the standardised shocks. Hessians by differences are indefinite at the kinks."""
        size = np.ones(len(self.free))
        size[QUALITY] = 1 / abs(self.layout.quality_design).max(axis=(0, 1))
        steps = (
            np.where(point + _DIFFERENCE_STEP > self.upper, -1, 1)
            * _DIFFERENCE_STEP
            * size[self.free]
        )
        columns = []
        for move, step in zip(np.diag(steps), steps, strict=True):
            self.advance(1)
            self.likelihood.last_good = solution.unknowns
            moved = self.likelihood.solve(self.vector(point + move), plans_of=solution)
            columns.append(
                (_flat(moved or solution) - _flat(solution)) / (step if moved else np.nan)
            )
        self.likelihood.last_good = solution.unknowns
        tastes, shocks = np.split(np.array(columns).T, [len(solution.unknowns.tastes)])
        information = shocks.T @ shocks
        # A variance's information is twice what its effect on the standardised shocks shows.
        scales = np.flatnonzero(np.isin(self.layout.names, ["sigma_eta", "rho_eta"])[self.free])
        information[scales, scales] *= 2
        return Sensitivity(information, tastes)

    def descend(self, point: np.ndarray, information: np.ndarray, max_iterations: int) -> Optimum:
        # The ridge only steadies the first steps; it enters neither estimates nor errors.
        ridged = np.nan_to_num(information) + np.eye(len(point))
        return bfgs(
            self._objective,
            point,
            inverse_information(ridged),
            lower=self.lower,
            upper=self.upper,
            tolerance=self.options.tolerance / 10,
            min_gain=self.options.tolerance,
            max_iterations=max_iterations,
            max_step=0.5,
        )

    def run(self) -> Optimum:
        """A few steps, a fresh information matrix, then on to the end."""
        point, budget = self.start, self.options.max_iterations
        for limit in (
            min(ITERATIONS_BEFORE_REFRESH, budget),
            max(budget - ITERATIONS_BEFORE_REFRESH, 0),
        ):
            solution = self.likelihood.solve(self.vector(point))
            information = (
                self.sensitivity(point, solution).information if solution else np.eye(len(point))
            )
            optimum = self.descend(point, information, limit)
            point = optimum.x
        return optimum._replace(
            iterations=min(budget, ITERATIONS_BEFORE_REFRESH + optimum.iterations)
        )


def _flat(solution: Solution) -> np.ndarray:
    return np.concatenate([solution.unknowns.tastes, solution.shocks.ravel()])
