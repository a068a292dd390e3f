"""Maximum likelihood under a selection rule, and the paper's two-step estimator."""

from dataclasses import dataclass, replace

import numpy as np

from telecli.engines import covariance as cov
from telecli.engines.search import Optimum, failure_text
from telecli.errors import listing
from telecli.messages import progress, warn
from telecli.models.household_game import effects
from telecli.models.household_game.first_step import first_step
from telecli.models.household_game.likelihood import (
    RESTART_GAIN,
    RHO,
    SELECTION,
    Likelihood,
    search,
)
from telecli.models.household_game.problem import Problem
from telecli.models.parameters import complete_vector
from telecli.models.resampling import resampling_counts
from telecli.results import Fit

# At a true optimum the next Newton step is about 1e-4 standard errors. Where a coefficient
# diverges the gradient vanishes too, but a step still moves some household's index by this much.
DIVERGING_STEP = 0.05
BIASED_ABOVE = 0.05  # the chance of multiple equilibria from which the kernel's smoothing shows


@dataclass(frozen=True)
class Solution:
    likelihood: Likelihood
    optimum: Optimum
    interior: np.ndarray  # the coordinates that are neither on a bound nor without effect
    information: np.ndarray  # of those

    @property
    def theta(self) -> np.ndarray:
        return self.likelihood.theta(self.optimum.x)

    @property
    def jacobian(self) -> np.ndarray:
        return self.likelihood.jacobian(self.optimum.x)[:, self.interior]


def estimate(problem: Problem) -> Fit:
    likelihood = _likelihood(problem, problem.households.weights)
    starts = _starts(problem, likelihood)
    with progress("Searches", len(starts) * (1 + problem.two_step)) as advance:
        optima = []
        for n, start in enumerate(starts):
            optima.append(search(likelihood, start, f"start_{n}", kinked=False))
            advance(1)
        smooth = final = _solution(likelihood, _best(optima), hessian=True)
        kernel = first_step(problem, likelihood.weights) if problem.two_step else None
        if kernel is not None:
            second, optima = likelihood.second_step(kernel), []
            for n, start in enumerate(_second_starts(problem, smooth, second)):
                optima.append(search(second, start, f"second_step_{n}", kinked=True))
                advance(1)
            final = _solution(second, _best(optima))
    fit = _fit(problem, smooth, final, kernel)
    fit = replace(fit, statistics=effects.monte_carlo_rows(problem, fit))
    _warn_of_floor(problem, final.likelihood, final.optimum.x)
    if problem.two_step and fit.statistics["equilibria.multiple"] > BIASED_ABOVE:
        warn(
            f"{fit.statistics['equilibria.multiple']:.0%} of households have multiple equilibria, "
            "and with so many the two-step estimator is biased. Compare `spec.selection: constant`."
        )
    return _with_errors(problem, fit, final) if fit.converged else fit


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
    _warn_of_floor(problem, likelihood, np.zeros(0))
    fit = _bare_fit(problem, theta, -likelihood(np.zeros(0))[0], kernel)
    return replace(fit, error_kind="none, as nothing was estimated")


def resample(problem: Problem, fit: Fit, rng: np.random.Generator) -> Fit:
    weights = problem.households.weights
    weights = weights * resampling_counts(np.arange(len(weights)), rng)
    likelihood = _likelihood(problem, weights / weights.mean())
    start = likelihood.coordinates(fit.state["smooth_estimates"])
    smooth = final = _solution(likelihood, search(likelihood, start, "draw", kinked=False))
    kernel = first_step(problem, likelihood.weights) if problem.two_step else None
    if kernel is not None:
        second = likelihood.second_step(kernel)
        optimum = search(second, second.coordinates(smooth.theta), "draw", kinked=True)
        final = _solution(second, optimum)
    draw = _fit(problem, smooth, final, kernel)
    kept = {"weights": likelihood.weights, "effect_grid": fit.state["effect_grid"]}
    return replace(draw, state=draw.state | kept)


def bootstrap_method(problem: Problem) -> str:
    steps = ", and repeats both the kernel step and the search" * problem.two_step
    return f"Resamples households with replacement{steps}."


def _likelihood(problem: Problem, weights: np.ndarray) -> Likelihood:
    """Of the smooth fit: the cooperative game, or else a constant selection chance."""
    names, fixed = problem.utility.names, problem.settings.fixed
    cooperative = problem.config.spec.selection == "cooperative"
    defaults = dict.fromkeys(names, 0.0) | {"selection": 1.0 if cooperative else 0.5}
    held = complete_vector(defaults | problem.settings.start | fixed, names, "estimation.start")
    free = np.array([name not in fixed for name in names])
    free[SELECTION] &= problem.interacts and not cooperative
    return Likelihood(problem, weights, held, free)


def _starts(problem: Problem, likelihood: Likelihood) -> list[np.ndarray]:
    """The config's start, then mirrored pairs along the ridge where rho stands in for g.

    Counts cannot say which member is the keener, so each pair also tries it both ways round.
    """
    (x, z), rng = problem.regressors, np.random.default_rng(problem.config.seed)
    unit_g = np.linalg.lstsq(z, np.ones(len(z)))[0]
    n_beta, starts = likelihood.free[: x.shape[2]].sum(), [likelihood.coordinates(likelihood.held)]
    for n in range(problem.config.estimation.starts // 2 if likelihood.free.any() else 0):
        g, beta = 0.6 * np.sqrt(1 + n), rng.normal(size=n_beta) / np.sqrt(max(n_beta, 1))
        for sign in (1, -1):
            theta = [*np.zeros(x.shape[2]), *(sign * g * unit_g), -sign * np.tanh(0.7 * g), 0.5]
            starts.append(likelihood.coordinates(np.array(theta)))
            starts[-1][:n_beta] = sign * beta
    return starts[: problem.config.estimation.starts]


def _second_starts(problem: Problem, smooth: Solution, second: Likelihood) -> list[np.ndarray]:
    """The smooth fit, then points either side of it along its least certain direction."""
    centre = second.coordinates(smooth.theta)
    if not len(centre):
        return [centre]
    values, vectors = np.linalg.eigh(second.outer_product(centre))
    step = vectors[:, 0] / np.sqrt(max(values[0], 1.0))
    count = problem.config.estimation.starts
    return [centre + (-1) ** n * np.sqrt((n + 1) // 2) * step for n in range(count)]


def _best(optima: list[Optimum]) -> Optimum:
    """The highest likelihood; among those that tie, a search that converged."""
    return min(optima, key=lambda found: found.value + RESTART_GAIN * (not found.converged))


def _selection_matters(problem: Problem, theta: np.ndarray) -> bool:
    return bool((problem.regressors.effects(theta)[1] > 0).any())


def _solution(likelihood: Likelihood, optimum: Optimum, *, hessian: bool = False) -> Solution:
    """The outer product stands in for the Hessian on kinks, and where no errors are wanted."""
    u, (lower, upper) = optimum.x, likelihood.bounds()
    interior = (u > lower) & (u < upper)
    information = likelihood.hessian(u) if hessian else likelihood.outer_product(u)
    if likelihood.free[SELECTION]:
        interior[SELECTION] &= information[SELECTION, SELECTION] > 1e-6
    return Solution(likelihood, optimum, interior, information[np.ix_(interior, interior)])


def _failure(problem: Problem, solution: Solution, *, kinked: bool) -> str:
    optimum, jacobian = solution.optimum, solution.jacobian
    if not optimum.converged or not solution.interior.any():
        return failure_text(optimum)
    step = cov.inverse_information(solution.information) @ optimum.gradient[solution.interior]
    x, z = problem.regressors
    reach = np.concatenate([abs(x).max(axis=(0, 1)), abs(z).max(axis=0), [1.0, 1.0]])
    if np.isnan(step).any():
        step = np.linalg.eigh(np.nan_to_num(solution.information))[1][:, 0]
        cause = "The likelihood is flat or wrongly curved in {}, so the data do not identify them"
    else:
        moves = problem.regressors.effects(jacobian @ step)
        if kinked or max(abs(move).max() for move in moves) < DIVERGING_STEP:
            return ""
        cause = "Separation: the likelihood rises without end along {}"
    pull = abs(jacobian @ step) * reach
    names = listing(np.array(problem.utility.names)[pull > 0.2 * pull.max()])
    return (
        f"{cause.format(names)}. Drop a term, hold it in `estimation.fixed`, or try other "
        "`estimation.start` values."
    )


def _fit(problem: Problem, smooth: Solution, final: Solution, kernel: np.ndarray | None) -> Fit:
    theta = final.theta
    estimated = problem.config.spec.selection != "cooperative"
    estimated &= "selection" not in problem.settings.fixed
    if estimated and not _selection_matters(problem, smooth.theta):
        theta[SELECTION] = np.nan
    else:
        theta[SELECTION] = smooth.theta[SELECTION]
    failure = _failure(problem, smooth, kinked=False)
    if kernel is not None:
        failure = failure or _failure(problem, final, kinked=True)
    fit = _bare_fit(problem, theta, -final.optimum.value, kernel)
    return replace(fit, failure=failure, state=fit.state | {"smooth_estimates": smooth.theta})


def _bare_fit(problem: Problem, theta: np.ndarray, value: float, kernel: np.ndarray | None) -> Fit:
    names = problem.settings.names
    state = {"selection": theta[SELECTION:], "effect_grid": effects.density_grid(problem, theta)}
    weighted = bool(np.ptp(problem.households.weights) > 0)
    return Fit(
        names=names,
        estimates=theta[: len(names)],
        covariance=np.full((len(names), len(names)), np.nan),
        objective=value,
        n_obs=len(problem.households.ids),
        n_free=int((problem.settings.free & np.isfinite(theta[: len(names)])).sum()),
        error_kind="none, as the search did not converge",
        objective_kind="weighted " * weighted + "log-likelihood",
        state=state if kernel is None else state | {"first_step": kernel},
    )


def _with_errors(problem: Problem, fit: Fit, solution: Solution) -> Fit:
    likelihood, size = solution.likelihood, len(fit.names)
    scores = likelihood.scores(solution.optimum.x)[:, solution.interior]
    bread = cov.inverse_information(solution.information)
    covariance = cov.sandwich(bread, scores * likelihood.weights[:, None])
    known = abs(solution.jacobian[:size]).sum(axis=1) > 0
    jacobian = solution.jacobian[:size][known]
    kind = "robust (sandwich)"
    if problem.two_step:
        weighted = ", sandwiched for the weights" * bool(np.ptp(likelihood.weights) > 0)
        kind = f"outer product of scores{weighted}; they ignore step one, which `bootstrap` repeats"
    notes = []
    for position in np.flatnonzero(problem.settings.free & ~known):
        name, value = fit.names[position], fit.estimates[position]
        if np.isnan(value):
            notes.append(
                "`selection` is blank: no household's intra-household effect is positive, so the "
                "data say nothing of it."
            )
        elif position == len(likelihood.free) + RHO or value in (0, 1):
            notes.append(f"`{name}` is on its bound of {value:.3g}, and has no standard error.")
        else:
            notes.append(f"`{name}` hardly moves the likelihood, and has no standard error.")
    for note in notes:
        warn(note)
    covariance = cov.with_fixed(jacobian @ covariance @ jacobian.T, known)
    return replace(fit, covariance=covariance, error_kind=kind, notes=tuple(notes))


def _warn_of_floor(problem: Problem, likelihood: Likelihood, u: np.ndarray) -> None:
    if (floored := likelihood.floored(u)).any():
        warn(
            f"The outcome of {floored.sum():,} household(s) has a probability below 1e-15, and "
            f"counts as 1e-15: {listing(problem.households.ids[floored], most=5)}. Check their "
            "covariates."
        )
