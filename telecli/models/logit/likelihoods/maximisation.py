"""Newton's method for the plain logit, which is concave; BFGS for the nested and the mixed."""

from functools import partial
from typing import NamedTuple

import numpy as np

from telecli.checkpoints import resumable
from telecli.engines import covariance as cov
from telecli.engines.search import Objective, Optimum, Status, bfgs, failure_text, newton
from telecli.engines.shards import map_on_cores
from telecli.errors import listing
from telecli.messages import Advance, progress, warn
from telecli.models.logit.likelihoods.likelihood import Likelihood, differenced_hessian
from telecli.models.logit.likelihoods.preferences import LOGNORMAL_SIGNS, Nests, Preferences, Tastes
from telecli.models.logit.likelihoods.sample import Sample
from telecli.models.logit.problem import Problem

# At a true optimum the next Newton step is about 1e-4 standard errors. Where a coefficient
# diverges, the gradient vanishes too, but every step still moves utility by about 1.
DIVERGING_STEP = 0.05
START_SPREAD = 0.1  # for a term of unit size
_FLAT = 1e-6  # a curvature that means a standard error of 1,000 for a term of unit size
_FIRST_RUN = 10  # BFGS iterations


class Maximum(NamedTuple):
    likelihood: Likelihood
    optimum: Optimum  # its curvature is the Hessian, unless the search was asked for none
    failure: str

    @property
    def parameters(self) -> np.ndarray:
        return self.likelihood.parameters(self.optimum.x)


def maximise(problem: Problem) -> Maximum:
    settings, weights = problem.settings, problem.observed.weights
    start = settings.starting_from(np.zeros(len(settings.names)))
    if problem.preferences.plain:
        return climb(problem, weights, start)
    # The plain logit gives the start. Meanwhile another core compiles the real likelihood.
    tasks: list = [lambda: _plain_maximum(problem), lambda: problem.sample.compile()]
    plain = map_on_cores(lambda task: task(), tasks)[0]
    start = settings.starting_from(_start_from(problem, plain.parameters))
    if plain.failure.startswith("Separation"):
        likelihood = Likelihood(problem.sample, weights, start, settings.free)
        return Maximum(likelihood, bfgs(likelihood, likelihood.start, max_iterations=0), plain[2])
    return _confirmed(problem, climb(problem, weights, _unmirrored(problem, start)))


def climb(problem: Problem, weights: np.ndarray, start: np.ndarray) -> Maximum:
    likelihood = Likelihood(problem.sample, weights, start, problem.settings.free)
    if problem.preferences.plain:
        options = problem.config.estimation
        return _newton(problem, likelihood, options.tolerance, options.max_iterations)
    found = _bfgs(problem, likelihood, "search")
    mirrored = _unmirrored(problem, found.parameters)
    if found.failure or np.array_equal(mirrored, found.parameters):
        return found
    likelihood = Likelihood(problem.sample, weights, mirrored, problem.settings.free)
    found = _bfgs(problem, likelihood, "search_mirrored")
    tastes, shape = problem.preferences.tastes, problem.preferences.shape
    flipped = (_unmirrored(problem, found.parameters) != found.parameters)[shape]
    if back := [
        tastes.names[q] for q, (m, k) in enumerate(tastes.entries) if m == k and flipped[q]
    ]:
        warn(
            f"The sign of {listing(back)} turned back after it "
            "was flipped, so it is reported as found. It reflects only the finite draws, and "
            "suggests a spread near 0."
        )
    return found


def _plain_maximum(problem: Problem) -> Maximum:
    observed, settings = problem.observed, problem.settings
    preferences = Preferences(observed.utility, Tastes(), Nests())
    free = settings.free[: len(preferences.names)]
    start = np.array([settings.fixed.get(name, 0.0) for name in preferences.names])
    for position, sign in _lognormals(problem.preferences):
        start[position] = 0.0 if free[position] else sign * np.exp(min(start[position], 50.0))
    likelihood = Likelihood(Sample(observed, preferences), observed.weights, start, free)
    return _newton(problem, likelihood, 1e-8, 200)


def _lognormals(preferences: Preferences) -> list[tuple[int, float]]:
    pairs = zip(preferences.tastes.terms, preferences.tastes.kinds, strict=True)
    first = preferences.common.start
    return [(first + t, LOGNORMAL_SIGNS[kind]) for t, kind in pairs if kind in LOGNORMAL_SIGNS]


def _start_from(problem: Problem, coefficients: np.ndarray) -> np.ndarray:
    preferences = problem.preferences
    diagonal = [START_SPREAD * (m == k) for m, k in preferences.tastes.entries]
    shape = np.array(diagonal + [1.0] * len(preferences.nests.names))
    start = np.concatenate(
        [coefficients, shape * np.diag(problem.sample.to_user)[preferences.shape]]
    )
    for position, sign in _lognormals(preferences):
        size = problem.observed.regressors.z[position - preferences.common.start].std(axis=0).mean()
        start[position] = np.log(max(sign * start[position], 0.05 / size if size else 1.0))
    return start


def _unmirrored(problem: Problem, parameters: np.ndarray) -> np.ndarray:
    """The same distribution of tastes, with a positive diagonal wherever nothing is fixed."""
    preferences, parameters = problem.preferences, parameters.copy()
    spread, free = parameters[preferences.shape], problem.settings.free[preferences.shape]
    entries = preferences.tastes.entries
    for m in range(len(preferences.tastes.terms)):
        column = [q for q, (_, k) in enumerate(entries) if k == m]
        if spread[entries.index((m, m))] < 0 and not spread[column][~free[column]].any():
            spread[column] = 0.0 - spread[column]
    return parameters


def _newton(
    problem: Problem, likelihood: Likelihood, tolerance: float, max_iterations: int
) -> Maximum:
    search = partial(newton, likelihood, max_step=max(10.0, *abs(likelihood.origin)))
    optimum = search(likelihood.start, tolerance=tolerance, max_iterations=max_iterations)
    failure = failure_text(optimum)
    if not failure and _diverging(problem, likelihood, optimum):
        # Nearly collinear terms leave a long step too, but there the next ones vanish.
        optimum = search(optimum.x, tolerance=1e-300, max_iterations=3)
    if not failure and (names := _diverging(problem, likelihood, optimum)):
        failure = (
            f"Separation: {listing(names)} predict(s) some choices perfectly, so the likelihood "
            "rises without end as they grow. Drop the term, merge its categories, or hold it in "
            "`estimation.fixed`."
        )
    return Maximum(likelihood, optimum, failure)


def _ticking(name: str, likelihood: Likelihood, advance: Advance) -> Objective:
    evaluate = resumable(name, likelihood)

    def objective(u: np.ndarray) -> tuple:
        advance(1)
        return evaluate(u)

    return objective


def _bfgs(problem: Problem, likelihood: Likelihood, name: str) -> Maximum:
    """Curvature learnt far away misleads near the optimum, where the outer product of scores is
    close to the Hessian. So the search restarts from that, after runs of doubling length."""
    options, u = problem.config.estimation, likelihood.start
    done, run = 0, _FIRST_RUN
    with progress("Likelihood evaluations") as advance:
        objective = _ticking(name, likelihood, advance)
        while True:
            # Far from the optimum some scores vanish. The ridge only shortens the first steps.
            inverse = cov.inverse_information(likelihood.outer_product(u) + np.eye(len(u)))
            optimum = bfgs(
                objective,
                u,
                inverse if np.isfinite(inverse).all() else None,
                tolerance=options.tolerance,
                max_iterations=min(options.max_iterations - done, run),
                max_step=max(2.0, abs(likelihood.origin).max() / 4),
            )
            done, run, u = done + optimum.iterations, 2 * run, optimum.x
            if optimum.status != "iterations" or done >= options.max_iterations:
                return Maximum(likelihood, optimum, failure_text(optimum._replace(iterations=done)))


def _confirmed(problem: Problem, found: Maximum) -> Maximum:
    """Replaces BFGS's guess of the curvature with the Hessian, and judges convergence by that."""
    likelihood, optimum, failure = found
    if failure:
        return found
    with progress("Hessian", len(optimum.x)) as advance:
        objective = _ticking("hessian", likelihood, advance)
        hessian = differenced_hessian(objective, optimum.x, optimum.gradient, optimum.curvature)
    optimum = optimum._replace(curvature=hessian)
    decrement = optimum.gradient @ cov.inverse_information(hessian) @ optimum.gradient
    if names := _diverging(problem, likelihood, optimum):
        failure = (
            f"The likelihood is flat, or still rising, along {listing(names)}, so these data do "
            "not identify a maximum. Check that lognormal terms have the right sign, hold one in "
            "`estimation.fixed`, or try other `estimation.start` values."
        )
    elif decrement > max(1e-4, 100 * problem.config.estimation.tolerance):
        failure = failure_text(optimum._replace(status=Status.STALLED))
    return Maximum(likelihood, optimum, failure)


def _diverging(problem: Problem, likelihood: Likelihood, optimum: Optimum) -> list[str]:
    """The parameters that the next Newton step would still move far, or that have no curvature."""
    step = -cov.inverse_information(optimum.curvature) @ optimum.gradient
    if not len(step):
        return []
    loose = not problem.preferences.plain and 10 * problem.config.estimation.tolerance**0.5
    reach = max(DIVERGING_STEP, loose)
    curvatures, axes = np.linalg.eigh(np.nan_to_num(optimum.curvature))
    if np.isnan(step).any() or (curvatures[0] < _FLAT and not problem.preferences.plain):
        step = axes[:, 0]
    elif abs(step).max() < reach:
        return []
    # A constant that only offsets another term's mean is not to blame.
    pull = abs(likelihood.basis @ step) / np.diag(likelihood.sample.to_user)
    names = np.array(problem.settings.names[: len(pull)])
    slopes = np.where(np.char.endswith(names, ".const"), 0.0, pull)
    pull = slopes if slopes.max() > 0.05 * abs(step).max() else pull
    return list(names[pull > 0.2 * pull.max()])
