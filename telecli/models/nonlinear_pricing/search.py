"""The search over the structural parameters, on one grid of tastes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from telecli.checkpoints import resumable
from telecli.engines.search import Optimum, Status
from telecli.engines.shards import map_on_cores
from telecli.messages import Advance
from telecli.models.fitting.maximise import Round, Schedule, Stop, maximise
from telecli.models.fitting.space import ParameterSpace
from telecli.models.nonlinear_pricing.information import spread_information, whitened_residuals
from telecli.models.nonlinear_pricing.likelihood import Likelihood, Solution

FIRST_STEPS = 6  # then the information matrix is worked out afresh
STEPS_PER_ROUND = 15  # without a survey, where the curvature keeps changing
LONGEST_STEP = 0.5
_DIFFERENCE_STEP = 1e-5
_NOTHING_TO_SEARCH = Optimum(np.zeros(0), np.nan, np.zeros(0), np.eye(0), Status.CONVERGED, 0, 0)


class Sensitivity(NamedTuple):
    """By the F search coordinates."""

    information: np.ndarray  # (F, F)
    taste_jacobian: np.ndarray  # (2 I, F)


class Search:
    """Moves the parameters marked `free`, by default the config's, away from `anchor`."""

    def __init__(
        self,
        likelihood: Likelihood,
        anchor: np.ndarray,
        name: str,
        advance: Advance = lambda steps: None,
        free: np.ndarray | None = None,
    ) -> None:
        problem = likelihood.problem
        self.likelihood, self.advance = likelihood, advance
        self.layout, self.options = problem.layout, problem.config.estimation
        free = problem.settings.free if free is None else free
        self.space = ParameterSpace(self.layout.parameters, anchor, free)
        self.start = self.space.to_search(anchor)
        self._objective = resumable(name, self.value_and_gradient)
        self._value = resumable(f"{name} values", self.value)
        self._best: Solution | None = None
        self._last: tuple[np.ndarray, Solution | None] | None = None

    def _solve(self, point: np.ndarray) -> Solution | None:
        if self._last and np.array_equal(self._last[0], point):
            return self._last[1]
        self.advance(1)
        solution = self.likelihood.solve(self.space.from_search(point))
        self._last = point.copy(), solution
        if solution and (not self._best or solution.log_likelihood > self._best.log_likelihood):
            self._best = solution
        if not self.likelihood.problem.is_papers_kind:
            self._return_to_best()
        return solution

    def _return_to_best(self) -> None:
        """The inversions may not find their way back from the solution of a rejected step."""
        if self._best:
            self.likelihood.last_good = self._best.unknowns

    def value(self, point: np.ndarray) -> tuple[float]:
        solution = self._solve(point)
        return (np.inf if solution is None else -solution.log_likelihood,)

    def value_and_gradient(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        solution = self._solve(point)
        if solution is None:
            return np.inf, np.zeros(len(point))
        gradient = self.likelihood.gradient(solution) @ self.space.jacobian(point)
        return -solution.log_likelihood, -gradient

    def small_steps(self, point: np.ndarray, size: float) -> np.ndarray:
        """For each coordinate, a step for differences that stays within the bounds."""
        steps = np.full(len(self.layout.names), size)
        steps[self.layout.is_quality] /= abs(self.layout.quality_design).max(axis=(0, 1))
        _, upper = self.space.bounds
        return np.where(point + size > upper, -1, 1) * steps[self.space.free]

    def sensitivity(self, point: np.ndarray, solution: Solution) -> Sensitivity:
        market, values = self.likelihood.market, self.layout.named(self.space.from_search(point))

        def tastes_and_residuals(at: Solution) -> np.ndarray:
            return np.concatenate([at.unknowns.tastes, whitened_residuals(market, at, values)])

        slopes = self._slopes(tastes_and_residuals, point, solution)
        of_tastes, of_residuals = np.split(slopes, [len(solution.unknowns.tastes)])
        jacobian = self.space.jacobian(point)
        from_spread = jacobian.T @ spread_information(market, values) @ jacobian
        return Sensitivity(of_residuals.T @ of_residuals + from_spread, of_tastes)

    def steering(self, point: np.ndarray) -> np.ndarray:
        """The curvature that a round of the search starts from. It enters no standard error.

        For volumes alone it is a rough stand-in for the information. It decides where on the flat
        ridge a search stops, so a better one would move users' estimates by 0.03 standard errors.
        """
        solution = self._solve(point)
        if solution is None:
            return np.eye(len(point))
        if self.likelihood.market.revenue is not None:
            return self.sensitivity(point, solution).information
        slopes = self._slopes(lambda at: at.shocks.ravel(), point, solution)
        curvature = slopes.T @ slopes
        is_spread = np.isin(self.space.free_names, ["sigma_eta", "rho_eta"])
        return curvature + np.diag(np.where(is_spread, np.diag(curvature), 0.0))

    def _slopes(
        self, measure: Callable[[Solution], np.ndarray], point: np.ndarray, solution: Solution
    ) -> np.ndarray:
        """By forward differences. A step at which the model has no solution gives NaN."""
        here, steps = measure(solution), self.small_steps(point, _DIFFERENCE_STEP)

        def moved_by(move: np.ndarray) -> np.ndarray:
            moved = self.likelihood.beside(solution, self.space.from_search(point + move))
            return np.full(len(here), np.nan) if moved is None else measure(moved)

        ends = map_on_cores(moved_by, list(np.diag(steps)))
        self.advance(len(steps))
        self.likelihood.last_good = solution.unknowns
        return (np.reshape(ends, (len(steps), len(here))) - here).T / steps

    def run(self, information: np.ndarray | None = None) -> "Found":
        """Near the optimum, its known `information` spares working that out."""
        optimum = self._maximum(information) if len(self.start) else _NOTHING_TO_SEARCH
        vector = self.space.from_search(optimum.x)
        self._return_to_best()
        return Found(self.likelihood, vector, self.likelihood.solved(vector), optimum)

    def _maximum(self, information: np.ndarray | None) -> Optimum:
        all_steps = Round(self.options.max_iterations)
        if information is not None:
            rounds, stop = [all_steps], Stop.LAST_ROUND
        elif self.likelihood.market.survey is not None:
            rounds, stop = [Round(FIRST_STEPS), all_steps], Stop.LAST_ROUND
        else:
            rounds, stop = [Round(FIRST_STEPS), Round(STEPS_PER_ROUND)], Stop.NO_GAIN
        return maximise(
            self._objective,
            self.start,
            self.steering if information is None else lambda point: information,
            Schedule(rounds, stop, max_step=LONGEST_STEP, min_gain=self.options.tolerance),
            tolerance=self.options.tolerance / 10,
            max_iterations=self.options.max_iterations,
            bounds=self.space.bounds,
            value_alone=self._value,
        )


class Found(NamedTuple):
    """Where a search ended."""

    likelihood: Likelihood
    vector: np.ndarray
    solution: Solution
    optimum: Optimum

    @property
    def value(self) -> float:
        return -self.solution.log_likelihood

    @property
    def converged(self) -> bool:
        return self.optimum.converged
