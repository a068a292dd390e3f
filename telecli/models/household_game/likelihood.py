"""The likelihood in the coordinates that the search uses, and the search."""

from copy import copy

import numpy as np

from telecli.checkpoints import resumable
from telecli.data.collinearity import triangular_factor
from telecli.engines.covariance import central_differences
from telecli.engines.runtime import to_device
from telecli.engines.search import Optimum, Status, bfgs
from telecli.models.household_game import economics
from telecli.models.household_game.problem import Problem

LARGEST_RHO = 0.999
RESTART_GAIN = 1e-3  # in the summed log-likelihood: about 0.04 standard errors
RHO, SELECTION = -2, -1


class Likelihood:
    """Minus the log-likelihood over u: whitened free coefficients, atanh(rho) and the chance.

    Parameters that are not `free` keep their value in `held`.
    """

    def __init__(
        self, problem: Problem, weights: np.ndarray, held: np.ndarray, free: np.ndarray
    ) -> None:
        self.problem, self.weights, self.held, self.free = problem, weights, held, free
        x, z = problem.regressors
        self._whitening, start = np.eye(len(free)), 0
        for matrix in (x.reshape(2 * len(x), x.shape[2]), z):
            kept = np.flatnonzero(free[start : start + matrix.shape[1]])
            factor = triangular_factor(matrix[:, kept]) / np.sqrt(len(matrix))
            self._whitening[np.ix_(start + kept, start + kept)] = factor
            start += matrix.shape[1]
        self._basis = np.linalg.inv(self._whitening)
        no_first_step = np.full(len(x), np.nan)
        self._sample = to_device(economics.Sample(x, z, _outcomes(problem), weights, no_first_step))

    def second_step(self, first_step: np.ndarray) -> "Likelihood":
        """With the kernel's P(0) in place of the selection chance."""
        other = copy(self)
        other.free = np.append(self.free[:SELECTION], False)
        other._sample = self._sample._replace(first_step=to_device(first_step))
        return other

    def bounds(self, margin: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """`margin` narrows the ranges of rho and of the selection chance."""
        upper = np.append(np.full(len(self.free) - 2, np.inf), np.arctanh(LARGEST_RHO - 2 * margin))
        return np.append(-upper, margin)[self.free], np.append(upper, 1 - margin)[self.free]

    def coordinates(self, theta: np.ndarray) -> np.ndarray:
        whole = self._whitening @ theta
        whole[RHO] = np.arctanh(theta[RHO])
        return whole[self.free]

    def theta(self, u: np.ndarray) -> np.ndarray:
        theta = self._basis[:, self.free] @ u
        theta[RHO] = np.tanh(theta[RHO])
        return np.where(self.free, theta, self.held)

    def jacobian(self, u: np.ndarray) -> np.ndarray:
        """d theta / d u."""
        jacobian = self._basis[:, self.free]
        jacobian[RHO] *= 1 - self.theta(u)[RHO] ** 2
        return jacobian

    def __call__(self, u: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient, *_ = economics.log_likelihood(self.theta(u), self._sample)
        return -float(value), -np.asarray(gradient) @ self.jacobian(u)

    def hessian(self, u: np.ndarray) -> np.ndarray:
        if not len(u):
            return np.zeros((0, 0))
        return central_differences(lambda at: self(at)[1], u, 1e-5)

    def scores(self, u: np.ndarray) -> np.ndarray:
        """(N, free), unweighted."""
        x, z = self.problem.regressors
        slopes = np.asarray(economics.log_likelihood(self.theta(u), self._sample)[3]).T
        by_beta = slopes[:, :1] * x[:, 0] + slopes[:, 1:2] * x[:, 1]
        return np.hstack([by_beta, slopes[:, 2:3] * z, slopes[:, 3:]]) @ self.jacobian(u)

    def outer_product(self, u: np.ndarray) -> np.ndarray:
        scores = self.scores(u)
        return scores.T @ (scores * self.weights[:, None])

    def floored(self, u: np.ndarray) -> np.ndarray:
        """The households whose outcome is too unlikely to compute."""
        probability = np.asarray(economics.log_likelihood(self.theta(u), self._sample)[2])
        return (probability <= economics.LEAST_PROBABILITY) & (self.weights > 0)


def _outcomes(problem: Problem) -> np.ndarray:
    count, subscribes = problem.households.subscribers, problem.households.subscribes
    if problem.config.spec.observed == "individual" and subscribes is not None:
        alone = np.where(subscribes[:, 0] == 1, economics.FIRST_ONLY, economics.SECOND_ONLY)
        count = np.where(count == 1, alone, count)
    return count.astype(np.int32)


def search(likelihood: Likelihood, start: np.ndarray, name: str, *, kinked: bool) -> Optimum:
    """BFGS, restarted with fresh curvature until a restart gains nothing.

    The two-step optimum lies on kinks, where the gradient never vanishes and only the gain can
    say that the search is over.
    """
    options, objective = likelihood.problem.config.estimation, resumable(name, likelihood)
    u, value, iterations = start, np.inf, 0
    # At a crude start the scores are collinear, and an early step onto a bound is hard to undo.
    # A smooth fit's first round therefore has a large ridge, and stays off the bounds.
    ridge, margin = (1.0, 0.0) if kinked else (1.0 + len(likelihood.weights) / 1000, 0.05)
    while True:
        lower, upper = likelihood.bounds(margin)
        u = np.clip(u, lower, upper)
        optimum = bfgs(
            objective,
            u,
            np.linalg.inv(likelihood.outer_product(u) + ridge * np.eye(len(u))),
            lower=lower,
            upper=upper,
            tolerance=options.tolerance,
            min_gain=RESTART_GAIN / 100 * kinked,
            max_iterations=min(options.max_iterations - iterations, 40 + 3 * len(u)),
            max_step=2.0,
        )
        iterations += optimum.iterations
        optimum = optimum._replace(iterations=iterations)
        if optimum.status == "iterations" and iterations >= options.max_iterations:
            return optimum
        if value - optimum.value < RESTART_GAIN and kinked:
            return optimum._replace(status=Status.CONVERGED)
        settled = value - optimum.value < RESTART_GAIN and optimum.status != "iterations"
        if settled or optimum.status == "undefined":
            return optimum
        u, value, ridge, margin = optimum.x, optimum.value, 1e-6, 0.0
