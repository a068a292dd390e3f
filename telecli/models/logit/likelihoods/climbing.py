"""From one start to a maximum: by Newton's method in the plain logit, and otherwise by BFGS."""

from functools import partial
from typing import NamedTuple

import numpy as np

from telecli.checkpoints import resumable
from telecli.engines.covariance import inverse_information
from telecli.engines.search import Objective, Optimum, Status, failure_text, newton
from telecli.errors import listing
from telecli.messages import Advance, progress
from telecli.models.fitting.errors import DIVERGING_STEP
from telecli.models.fitting.maximise import Round, Schedule, Stop, maximise
from telecli.models.logit.likelihoods.likelihood import Likelihood, differenced_hessian
from telecli.models.logit.likelihoods.numbering import PERFECT_CLASS, degeneracy
from telecli.models.logit.problem import Problem

FLAT = 1e-6  # a curvature that means a standard error of 1,000 for a term of unit size
# Runs of doubling length. Far from the optimum some scores vanish, hence the ridge.
ROUNDS = tuple(Round(steps=10 * 2**doublings, ridge=1.0) for doublings in range(16))


class Maximum(NamedTuple):
    likelihood: Likelihood
    optimum: Optimum  # its curvature is the Hessian after `by_newton` or `confirmed`
    failure: str
    separated: bool = False  # a term predicts some choices perfectly

    @property
    def parameters(self) -> np.ndarray:
        return self.likelihood.space.from_search(self.optimum.x)

    @property
    def value(self) -> float:
        """Minus the log-likelihood, with the weights as given."""
        return self.optimum.value * self.likelihood.weight_unit

    @property
    def converged(self) -> bool:
        return not self.failure


def climb(
    problem: Problem, weights: np.ndarray, start: np.ndarray, name: str = "search"
) -> Maximum:
    """A search that ends at a negative spread is run again from its mirror image."""
    likelihood = Likelihood(problem.sample, weights, start, problem.settings)
    if problem.preferences.plain:
        options = problem.config.estimation
        return by_newton(problem, likelihood, options.tolerance, options.max_iterations)
    found = _by_bfgs(problem, likelihood, name)
    if failure := degeneracy(problem, found.parameters, found.converged):
        return found._replace(failure=failure)
    mirrored = unmirrored(problem, found.parameters)
    if found.failure or np.array_equal(mirrored, found.parameters):
        return found
    likelihood = Likelihood(problem.sample, weights, mirrored, problem.settings)
    return _by_bfgs(problem, likelihood, f"{name}_mirrored")


def unmirrored(problem: Problem, parameters: np.ndarray) -> np.ndarray:
    """The same distribution of tastes, with a positive diagonal wherever nothing is fixed."""
    preferences, entries = problem.preferences, problem.preferences.tastes.entries
    spread = parameters[preferences.spreads].copy()
    held = ~problem.settings.free[preferences.spreads]
    for m in range(len(preferences.tastes.terms)):
        in_column = np.array([column == m for _, column in entries])
        if spread[entries.index((m, m))] < 0 and not spread[in_column & held].any():
            spread[in_column] = 0.0 - spread[in_column]  # so that a 0 does not become -0
    flipped = parameters.copy()
    flipped[preferences.spreads] = spread
    return flipped


def by_newton(
    problem: Problem, likelihood: Likelihood, tolerance: float, max_iterations: int
) -> Maximum:
    search = partial(newton, likelihood, max_step=max(10.0, *abs(likelihood.origin)))
    optimum = search(likelihood.start, tolerance=tolerance, max_iterations=max_iterations)
    if not optimum.converged:
        return Maximum(likelihood, optimum, failure_text(optimum))
    if _diverging(problem, likelihood, optimum):
        # Nearly collinear terms leave a long step too, but there the next ones vanish.
        optimum = search(optimum.x, tolerance=1e-300, max_iterations=3)
    if names := _diverging(problem, likelihood, optimum):
        failure = (
            f"Separation: {listing(names)} predict(s) some choices perfectly, so the likelihood "
            "rises without end as they grow. Drop the term, merge its categories, or hold it in "
            "`estimation.fixed`."
        )
        return Maximum(likelihood, optimum, failure, separated=True)
    return Maximum(likelihood, optimum, "")


def _ticking(name: str, likelihood: Likelihood, advance: Advance) -> Objective:
    evaluate = resumable(name, likelihood)

    def objective(u: np.ndarray) -> tuple:
        advance(1)
        return evaluate(u)

    return objective


def _by_bfgs(problem: Problem, likelihood: Likelihood, name: str) -> Maximum:
    options = problem.config.estimation
    longest_step = max(2.0, abs(likelihood.origin).max() / 4)
    with progress("Likelihood evaluations") as advance:
        optimum = maximise(
            _ticking(name, likelihood, advance),
            likelihood.start,
            likelihood.outer_product,
            Schedule(ROUNDS, Stop.WITHIN_ROUND, longest_step),
            tolerance=options.tolerance,
            max_iterations=options.max_iterations,
        )
    likelihood.forget()
    return Maximum(likelihood, optimum, failure_text(optimum))


def confirmed(problem: Problem, found: Maximum, name: str) -> Maximum:
    """Replaces BFGS's guess of the curvature with the Hessian, and judges convergence by that."""
    likelihood, optimum, failure = found.likelihood, found.optimum, ""
    with progress("Hessian", len(optimum.x)) as advance:
        objective = _ticking(name, likelihood, advance)
        hessian = differenced_hessian(objective, optimum.x, optimum.gradient, optimum.curvature)
    optimum = optimum._replace(curvature=hessian)
    decrement = optimum.gradient @ inverse_information(hessian) @ optimum.gradient
    if names := _diverging(problem, likelihood, optimum):
        advice = (
            PERFECT_CLASS
            if problem.preferences.classes
            else "Check that lognormal terms have the right sign, hold one in `estimation.fixed`, "
            "or try other `estimation.start` values."
        )
        failure = (
            f"The likelihood is flat, or still rising, along {listing(names)}, so these data do "
            f"not identify a maximum. {advice}"
        )
    elif decrement > max(1e-4, 100 * problem.config.estimation.tolerance):
        failure = failure_text(optimum._replace(status=Status.STALLED))
    return Maximum(likelihood, optimum, failure)


def _diverging(problem: Problem, likelihood: Likelihood, optimum: Optimum) -> list[str]:
    """The parameters that the next Newton step would still move far, or that have no curvature."""
    step = -inverse_information(optimum.curvature) @ optimum.gradient
    if not len(step):
        return []
    curvatures, axes = np.linalg.eigh(np.nan_to_num(optimum.curvature))
    flat, reach = np.isnan(step).any(), DIVERGING_STEP
    if not problem.preferences.plain:  # BFGS stops farther from the maximum than Newton does
        flat = flat or curvatures.min() < FLAT
        reach = max(reach, 10 * problem.config.estimation.tolerance**0.5)
    if flat:
        step = axes[:, curvatures.argmin()]
    elif abs(step).max() < reach:
        return []
    # A constant that only offsets another term's mean is not to blame.
    pull = abs(likelihood.space.jacobian(optimum.x) @ step) / likelihood.sample.units
    names = np.array(likelihood.space.names)
    slopes = np.where(np.char.endswith(names, ".const"), 0.0, pull)
    pull = slopes if slopes.max() > 0.05 * abs(step).max() else pull
    return list(names[pull > 0.2 * pull.max()])
