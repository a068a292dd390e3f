"""Maximum likelihood under a selection rule, and the paper's two-step estimator."""

from dataclasses import dataclass, replace

import numpy as np

from telecli.engines.covariance import hessian_by_differences, inverse_information
from telecli.engines.search import Optimum, failure_text
from telecli.errors import listing
from telecli.messages import Advance, progress, warn
from telecli.models.fitting.errors import (
    DIVERGING_STEP,
    ErrorKind,
    carried_back,
    covariance,
    not_identified,
)
from telecli.models.fitting.fit import NoErrors, ObjectiveKind, fitted, unfitted, without_errors
from telecli.models.fitting.maximise import best_of
from telecli.models.household_game import diagnostics, effects
from telecli.models.household_game.first_step import first_step
from telecli.models.household_game.likelihood import Likelihood, search
from telecli.models.household_game.problem import Problem
from telecli.models.household_game.starts import second_step_starts, smooth_starts
from telecli.models.parameters import complete_vector
from telecli.models.resampling import Units, resampling_counts
from telecli.results import Fit

NO_EFFECT = 1e-6  # the information on the selection chance, below which it has no error
ADVICE = "Drop a term, hold it in `estimation.fixed`, or try other `estimation.start` values."


@dataclass(frozen=True)
class Solution:
    likelihood: Likelihood
    optimum: Optimum
    interior: np.ndarray  # the coordinates that are neither on a bound nor without effect
    information: np.ndarray  # of those

    @property
    def theta(self) -> np.ndarray:
        return self.likelihood.space.from_search(self.optimum.x)

    @property
    def values(self) -> dict[str, float]:
        return self.likelihood.space.unpack(self.theta)

    @property
    def jacobian(self) -> np.ndarray:
        return self.likelihood.space.jacobian(self.optimum.x)[:, self.interior]


def estimate(problem: Problem) -> Fit:
    likelihood = _likelihood(problem, problem.households.weights)
    starts, steps = smooth_starts(likelihood), 2 if problem.two_step else 1
    with progress("Searches", steps * len(starts)) as advance:
        best = _best(likelihood, starts, "start", advance, kinked=False)
        smooth = final = _solution(likelihood, best, hessian=True)
        kernel = first_step(problem, likelihood.weights) if problem.two_step else None
        if kernel is not None:
            second = likelihood.second_step(kernel)
            starts = second_step_starts(second, smooth.theta)
            final = _solution(second, _best(second, starts, "second_step", advance, kinked=True))
    fit = _fit(problem, smooth, final, kernel)
    fit = replace(fit, statistics=effects.monte_carlo_rows(problem, fit))
    _warn_of_floor(problem, final.likelihood, final.optimum.x)
    if fit.converged:
        fit = _with_errors(problem, fit, final)
    diagnostics.warn_of_kernel_bias(problem, fit)
    diagnostics.warn_of_rare_counts(problem)
    return fit


def evaluate(problem: Problem) -> Fit:
    settings, weights = problem.settings, problem.households.weights
    values = {"selection": np.nan} | settings.fixed | settings.given
    if problem.config.spec.selection == "cooperative":
        values["selection"] = 1.0
    theta = complete_vector(values, problem.utility.names, "parameters")
    if "selection" in settings.names and _selection_matters(problem, theta):
        settings.to_evaluate()  # which asks for the chance
    likelihood = Likelihood(problem, weights, np.nan_to_num(theta), np.zeros(len(theta), bool))
    kernel = first_step(problem, weights) if problem.two_step else None
    likelihood = likelihood if kernel is None else likelihood.second_step(kernel)
    nothing_free = np.zeros(0)
    _warn_of_floor(problem, likelihood, nothing_free)
    value, _ = likelihood(nothing_free)
    return without_errors(_unfitted(problem, values, -value, kernel), NoErrors.EVALUATED)


def resample(problem: Problem, fit: Fit, rng: np.random.Generator) -> Fit:
    weights = problem.households.weights
    weights = weights * resampling_counts(np.arange(len(weights)), rng)
    likelihood = _likelihood(problem, weights / weights.mean())
    start = likelihood.space.to_search(fit.state["smooth_estimates"])
    smooth = final = _solution(likelihood, search(likelihood, start, "draw", kinked=False))
    kernel = first_step(problem, likelihood.weights) if problem.two_step else None
    if kernel is not None:
        second = likelihood.second_step(kernel)
        optimum = search(second, second.space.to_search(smooth.theta), "draw", kinked=True)
        final = _solution(second, optimum)
    draw = _fit(problem, smooth, final, kernel)
    kept = {"weights": likelihood.weights, "effect_grid": fit.state["effect_grid"]}
    return replace(draw, state=draw.state | kept)


def bootstrap_method(problem: Problem) -> str:
    steps = ", and repeats both the kernel step and the search" if problem.two_step else ""
    return f"Resamples households with replacement{steps}."


def bootstrap_units(problem: Problem) -> Units:
    return Units("household", problem.households.ids)


def _likelihood(problem: Problem, weights: np.ndarray) -> Likelihood:
    """Of the smooth fit: the cooperative game, or else a constant selection chance."""
    names, fixed = problem.utility.names, problem.settings.fixed
    cooperative = problem.config.spec.selection == "cooperative"
    defaults = dict.fromkeys(names, 0.0) | {"selection": 1.0 if cooperative else 0.5}
    held = complete_vector(defaults | problem.settings.start | fixed, names, "estimation.start")
    unsearched = {*fixed, "selection"} if cooperative or not problem.interacts else {*fixed}
    return Likelihood(problem, weights, held, np.array([name not in unsearched for name in names]))


def _best(
    likelihood: Likelihood, starts: list[np.ndarray], name: str, advance: Advance, *, kinked: bool
) -> Optimum:
    optima = []
    for number, start in enumerate(starts):
        optima.append(search(likelihood, start, f"{name}_{number}", kinked=kinked))
        advance(1)
    return best_of(optima)


def _selection_matters(problem: Problem, theta: np.ndarray) -> bool:
    _, g = problem.regressors.effects(theta)
    return bool((g > 0).any())


def _solution(likelihood: Likelihood, optimum: Optimum, *, hessian: bool = False) -> Solution:
    """The outer product stands in for the Hessian on kinks, and where no errors are wanted."""
    u, space = optimum.x, likelihood.space
    information = (
        hessian_by_differences(likelihood, u, 1e-5) if hessian else likelihood.outer_product(u)
    )
    without_effect = (space.free_names == "selection") & ~(np.diag(information) > NO_EFFECT)
    interior = ~space.on_bound(u) & ~without_effect
    return Solution(likelihood, optimum, interior, information[np.ix_(interior, interior)])


def _failure(problem: Problem, solution: Solution, *, kinked: bool) -> str:
    optimum = solution.optimum
    if not optimum.converged or not solution.interior.any():
        return failure_text(optimum)
    step = inverse_information(solution.information) @ optimum.gradient[solution.interior]
    if np.isnan(step).any():
        curvatures, axes = np.linalg.eigh(np.nan_to_num(solution.information))
        return not_identified(_moved_most(problem, solution, axes[:, curvatures.argmin()]), ADVICE)
    moves = problem.regressors.effects(solution.jacobian @ step)
    if kinked or max(abs(move).max() for move in moves) < DIVERGING_STEP:
        return ""
    names = listing(_moved_most(problem, solution, step))
    return f"Separation: the likelihood rises without end along {names}. {ADVICE}"


def _moved_most(problem: Problem, solution: Solution, step: np.ndarray) -> list[str]:
    """The parameters through which a step in the interior coordinates moves utility most."""
    reach = np.ones(len(problem.utility.names))
    sizes = [abs(rows).max(axis=0) for rows in problem.regressors.rows_by_formula().values()]
    reach[: len(problem.utility.coefficients)] = np.concatenate(sizes)
    pull = abs(solution.jacobian @ step) * reach
    return list(np.array(problem.utility.names)[pull > 0.2 * pull.max()])


def _fit(problem: Problem, smooth: Solution, final: Solution, kernel: np.ndarray | None) -> Fit:
    cooperative = problem.config.spec.selection == "cooperative"
    known = cooperative or "selection" in problem.settings.fixed
    selection = np.nan
    if known or _selection_matters(problem, smooth.theta):
        selection = smooth.values["selection"]
    failure = _failure(problem, smooth, kinked=False)
    if kernel is not None:
        failure = failure or _failure(problem, final, kinked=True)
    values = final.values | {"selection": selection}
    fit = _unfitted(problem, values, -final.optimum.value, kernel, failure)
    return replace(fit, state=fit.state | {"smooth_estimates": smooth.theta})


def _unfitted(
    problem: Problem,
    values: dict[str, float],
    log_likelihood: float,
    kernel: np.ndarray | None,
    failure: str = "",
) -> Fit:
    """`values` holds `selection` even where the estimates do not list it."""
    estimates = np.array([values[name] for name in problem.settings.names])
    state = {
        "selection": np.array([values["selection"]]),
        "effect_grid": effects.density_grid(problem, estimates),
    }
    return unfitted(
        problem.settings.names,
        estimates,
        log_likelihood,
        n_obs=len(problem.households.ids),
        n_free=int((problem.settings.free & np.isfinite(estimates)).sum()),
        objective_kind=ObjectiveKind.WEIGHTED
        if _weighted(problem)
        else ObjectiveKind.LOG_LIKELIHOOD,
        failure=failure,
        state=state if kernel is None else state | {"first_step": kernel},
    )


def _weighted(problem: Problem) -> bool:
    return bool(np.ptp(problem.households.weights) > 0)


def _with_errors(problem: Problem, fit: Fit, solution: Solution) -> Fit:
    likelihood, u = solution.likelihood, solution.optimum.x
    scores = likelihood.scores(u)[:, solution.interior]
    of_u = covariance(ErrorKind.SANDWICH, solution.information, scores, weights=likelihood.weights)
    jacobian = solution.jacobian[np.isin(likelihood.space.names, fit.names)]
    kind = str(ErrorKind.SANDWICH)
    if problem.two_step:
        weighted = ", sandwiched for the weights" if _weighted(problem) else ""
        kind = (
            f"{ErrorKind.OUTER_PRODUCT}{weighted}; they ignore step one, which `bootstrap` repeats"
        )
    on_bound, notes = likelihood.space.free_names[likelihood.space.on_bound(u)], []
    for name in np.array(fit.names)[problem.settings.free & ~jacobian.any(axis=1)]:
        if np.isnan(value := fit.parameters[name]):
            notes.append(
                "`selection` is blank: no household's intra-household effect is positive, so the "
                "data say nothing of it."
            )
        elif name in on_bound:
            notes.append(f"`{name}` is on its bound of {value:.3g}, and has no standard error.")
        else:
            notes.append(f"`{name}` hardly moves the likelihood, and has no standard error.")
    for note in notes:
        warn(note)
    return fitted(fit, carried_back(of_u, jacobian), kind, notes)


def _warn_of_floor(problem: Problem, likelihood: Likelihood, u: np.ndarray) -> None:
    if (floored := likelihood.floored(u)).any():
        warn(
            f"The outcome of {floored.sum():,} household(s) has a probability below 1e-15, and "
            f"counts as 1e-15: {listing(problem.households.ids[floored], most=5)}. Check their "
            "covariates."
        )
