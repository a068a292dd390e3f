"""The likelihood in the coordinates that the search uses, and the search."""

from copy import copy

import numpy as np

from telecli.checkpoints import resumable
from telecli.data.collinearity import triangular_factor
from telecli.engines.runtime import to_device
from telecli.engines.search import Optimum
from telecli.models.fitting.maximise import (
    RESTART_GAIN,
    Round,
    Schedule,
    Stop,
    maximise,
    outer_product,
)
from telecli.models.fitting.space import LARGEST_CORRELATION, ParameterSpace, block
from telecli.models.household_game import economics
from telecli.models.household_game.problem import Problem

# A smooth fit's first round keeps to these, since an early step onto a bound is hard to undo.
EARLY_RANGES = {
    "rho": (0.1 - LARGEST_CORRELATION, LARGEST_CORRELATION - 0.1),
    "selection": (0.05, 0.95),
}


class Likelihood:
    """Minus the log-likelihood over u: whitened free coefficients, atanh(rho) and the chance.

    Parameters that are not `free` keep their value in `held`.
    """

    def __init__(
        self, problem: Problem, weights: np.ndarray, held: np.ndarray, free: np.ndarray
    ) -> None:
        self.problem, self.weights = problem, weights
        self.space = _search_space(problem, held, free)
        x, z = problem.regressors
        no_first_step = np.full(len(x), np.nan)
        self._sample = to_device(economics.Sample(x, z, _outcomes(problem), weights, no_first_step))

    def second_step(self, first_step: np.ndarray) -> "Likelihood":
        """With the kernel's P(0) in place of the selection chance."""
        other, free = copy(self), self.space.free & (np.array(self.space.names) != "selection")
        other.space = _search_space(self.problem, self.space.held, free)
        other._sample = self._sample._replace(first_step=to_device(first_step))
        return other

    def _at(self, u: np.ndarray) -> economics.Evaluation:
        return economics.log_likelihood(self.space.from_search(u), self._sample)

    def __call__(self, u: np.ndarray) -> tuple[float, np.ndarray]:
        found = self._at(u)
        return -float(found.value), -np.asarray(found.gradient) @ self.space.jacobian(u)

    def scores(self, u: np.ndarray) -> np.ndarray:
        """(N, free), unweighted."""
        x, z = self.problem.regressors
        by_a1, by_a2, by_g, by_rho, by_selection = np.asarray(self._at(u).slopes)[:, :, None]
        by_beta = by_a1 * x[:, 0] + by_a2 * x[:, 1]
        return np.hstack([by_beta, by_g * z, by_rho, by_selection]) @ self.space.jacobian(u)

    def outer_product(self, u: np.ndarray) -> np.ndarray:
        return outer_product(self.scores(u), self.weights)

    def floored(self, u: np.ndarray) -> np.ndarray:
        """The households whose outcome is too unlikely to compute."""
        probability = np.asarray(self._at(u).probability)
        return (probability <= economics.LEAST_PROBABILITY) & (self.weights > 0)


def _search_space(problem: Problem, held: np.ndarray, free: np.ndarray) -> ParameterSpace:
    """Within each formula, the free terms are made uncorrelated and of mean square 1."""
    whitening, names = np.eye(len(free)), problem.utility.names
    for prefix, rows in problem.regressors.rows_by_formula().items():
        own = block(names, prefix)
        factor = triangular_factor(rows[:, free[own]]) / np.sqrt(len(rows))
        whitening[np.ix_(own & free, own & free)] = factor
    return ParameterSpace(problem.utility.parameters, held, free, whitening[np.ix_(free, free)])


def _outcomes(problem: Problem) -> np.ndarray:
    count, subscribes = problem.households.subscribers, problem.households.subscribes
    if problem.config.spec.observed == "individual" and subscribes is not None:
        alone = np.where(subscribes[:, 0] == 1, economics.FIRST_ONLY, economics.SECOND_ONLY)
        count = np.where(count == 1, alone, count)
    return count.astype(np.int32)


def search(likelihood: Likelihood, start: np.ndarray, name: str, *, kinked: bool) -> Optimum:
    """Restarts until that gains nothing.

    The two-step optimum lies on kinks, where the gradient never vanishes and only the gain can
    say that the search is over.
    """
    options, steps = likelihood.problem.config.estimation, 40 + 3 * len(start)
    if kinked:
        first, min_gain = Round(steps), RESTART_GAIN / 100
    else:
        ridge = 1.0 + len(likelihood.weights) / 1000  # at a crude start the scores are collinear
        first, min_gain = Round(steps, ridge, bounds=likelihood.space.narrowed(EARLY_RANGES)), 0.0
    return maximise(
        resumable(name, likelihood),
        start,
        likelihood.outer_product,
        Schedule([first, Round(steps, ridge=1e-6)], Stop.NO_GAIN, max_step=2.0, min_gain=min_gain),
        bounds=likelihood.space.bounds,
        tolerance=options.tolerance,
        max_iterations=options.max_iterations,
    )
