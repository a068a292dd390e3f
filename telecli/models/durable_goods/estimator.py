"""Maximum likelihood over all bundles, or over sampled ones in the paper's passes."""

from dataclasses import replace

import numpy as np
import pandas as pd

from telecli.engines.covariance import central_differences, delta_method
from telecli.engines.search import Optimum, failure_text
from telecli.errors import InputError, listing
from telecli.messages import Advance, progress, warn
from telecli.models.durable_goods import bundles
from telecli.models.durable_goods.likelihood import Listed
from telecli.models.durable_goods.objective import Objective, default_start, search
from telecli.models.durable_goods.problem import Problem
from telecli.models.fitting.errors import (
    ErrorKind,
    carried_back,
    covariance,
    flat_parameters,
    not_identified,
)
from telecli.models.fitting.fit import NoErrors, ObjectiveKind, fitted, unfitted, without_errors
from telecli.models.fitting.maximise import alternating_distances, best_of
from telecli.models.resampling import Units, resampling_counts
from telecli.results import Fit

LOOSE_MONEY = 0.2  # the error of the mean marginal utility of money, as a share of it


def estimate(problem: Problem) -> Fit:
    options, starts = problem.config.estimation, _starts(problem)
    weights, free = np.ones(len(problem.households)), problem.settings.free
    points, last_pass = [problem.utility.reduced(theta)[free] for theta in starts], None
    with progress("Search steps") as advance:
        for number in range(options.passes if options.method == "sampled" else 1):
            objective = Objective(problem, starts[0], weights, _drawn(problem, number, last_pass))
            optimum = _best(objective, points, f"pass_{number}", advance)
            if not optimum.converged:
                break
            points, last_pass = [optimum.x], objective.reduced(optimum.x)
    fit = _fit(objective, optimum.x, optimum.value, failure_text(optimum))
    if objective.drawn is not None:
        listed, correction = objective.drawn
        fit = replace(fit, state=listed._asdict() | {"correction": correction})
    return _with_errors(fit, objective, optimum.x) if fit.converged and free.any() else fit


def evaluate(problem: Problem) -> Fit:
    theta = problem.settings.to_evaluate()
    reduced, weights = problem.utility.reduced(theta), np.ones(len(problem.households))
    last = problem.config.estimation.passes - 1
    objective = Objective(problem, theta, weights, _drawn(problem, last, reduced if last else None))
    v = reduced[objective.free]
    value, _ = objective(v)
    if not np.isfinite(value):
        raise InputError(
            "the likelihood cannot be computed here, because the utility of usage, mu x / beta, "
            "passes 1,000 for some bundle. Check `beta`, `usage.*` and `quality.*`.",
            key="parameters",
        )
    fit = _fit(objective, v, value, "")
    return without_errors(replace(fit, estimates=theta), NoErrors.EVALUATED)


def resample(problem: Problem, fit: Fit, rng: np.random.Generator) -> Fit:
    weights, drawn = resampling_counts(np.arange(len(problem.households)), rng), None
    if "correction" in fit.state:
        drawn = Listed(*(fit.state[name] for name in Listed._fields)), fit.state["correction"]
    objective = Objective(problem, fit.estimates, weights, drawn)
    start = problem.utility.reduced(fit.estimates)[objective.free]
    optimum = search(objective, start, "draw", lambda steps: None)
    draw = _fit(objective, optimum.x, optimum.value, failure_text(optimum))
    return replace(draw, state={"weights": weights})


def bootstrap_method(problem: Problem) -> str:
    sampled = problem.config.estimation.method == "sampled"
    kept = ", each with the bundles drawn for it in the last pass" if sampled else ""
    return f"Resamples households with replacement{kept}. The phones are held fixed."


def bootstrap_units(problem: Problem) -> Units:
    return Units("household", problem.households.index.to_numpy())


def _starts(problem: Problem) -> list[np.ndarray]:
    """The config's start, then defaults that give usage more and less weight in the choice."""
    settings, utility = problem.settings, problem.utility
    mu, starts = settings.fixed["mu"], []
    for number, exponent in enumerate(alternating_distances(problem.config.estimation.starts)):
        weight, given = 3.0**exponent, settings.start if number == 0 else {}
        # Starting values may be on another scale, which their own `mu` then names.
        defaults = utility.theta(default_start(problem, weight), given.get("mu", mu))
        theta = np.array([given.get(k, d) for k, d in zip(utility.names, defaults, strict=True)])
        rescaled = utility.theta(utility.reduced(theta), mu)
        starts.append(settings._replace(start={}).starting_from(rescaled))
    return starts


def _drawn(
    problem: Problem, number: int, last_pass: np.ndarray | None
) -> tuple[Listed, np.ndarray] | None:
    """The bundles of a pass of `sampled`: drawn evenly, or by the probabilities at `last_pass`."""
    if problem.config.estimation.method == "exact":
        return None
    phones = problem.phones
    group = pd.factorize(phones["group"].where(phones["group"] != "", phones["phone"]))[0]
    chances = None
    if last_pass is not None:
        chances = bundles.bundle_probabilities(last_pass, problem.traits, problem.offer)
    rng = np.random.default_rng([problem.config.seed, number])
    count = problem.config.estimation.alternatives
    return bundles.sampled_sets(problem.answers, group, chances, count, rng)


def _best(objective: Objective, points: list[np.ndarray], name: str, advance: Advance) -> Optimum:
    return best_of([search(objective, v, f"{name}_{n}", advance) for n, v in enumerate(points)])


def _fit(objective: Objective, v: np.ndarray, value: float, failure: str) -> Fit:
    utility, theta = objective.problem.utility, objective.theta(v)
    scale = (
        "The data do not identify the scale of utility, so `mu` is fixed at "
        f"{theta[utility.position('mu')]:g}. `beta`, `income.*`, `quality.*` and `valuation.*` "
        "depend on that choice; shares, elasticities and markups do not."
    )
    exact = objective.drawn is None
    return unfitted(
        utility.names,
        theta,
        -value,
        n_obs=len(objective.weights),
        n_free=len(v),
        objective_kind=ObjectiveKind.LOG_LIKELIHOOD if exact else ObjectiveKind.SAMPLED,
        failure=failure,
        notes=[scale],
    )


def _with_errors(fit: Fit, objective: Objective, v: np.ndarray) -> Fit:
    objective.stay_near(v)
    hessian = objective.hessian(v)
    if flat := flat_parameters(hessian, objective.space.free_names):
        advice = "Drop a term, hold it in `estimation.fixed`, or raise `estimation.starts`."
        return without_errors(fit, NoErrors.NOT_IDENTIFIED, not_identified(flat, advice))
    _, scores = objective.terms_and_scores(v)
    of_v = covariance(ErrorKind.SANDWICH, hessian, scores)
    jacobian = central_differences(objective.theta, v, 1e-4 / np.sqrt(np.diag(hessian)))
    fit = fitted(fit, carried_back(of_v, jacobian), "robust (White's sandwich)")
    _warn_of_loose_cost_factors(objective.problem, fit)
    return fit


def _warn_of_loose_cost_factors(problem: Problem, fit: Fit) -> None:
    """The data show h (1 + rho), so each rho is a ratio to h, and skewed when h is loose."""
    slopes = np.zeros(len(fit.names))
    slopes[problem.utility.block("income")] = problem.traits.income.mean(axis=0)
    money, error = slopes @ fit.estimates, delta_method(slopes, fit.covariance)
    free = [name for name in ("rho1", "rho2", "rho3") if name not in problem.settings.fixed]
    if free and error > LOOSE_MONEY * abs(money):
        warn(
            f"The marginal utility of money has a standard error of {error / abs(money):.0%} of "
            f"itself. The cost factors are ratios to it, so the intervals of {listing(free)} can "
            "end too low. More households would help."
        )
