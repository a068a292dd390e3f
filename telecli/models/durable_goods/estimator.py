"""Maximum likelihood over all bundles, or over sampled ones in the paper's passes."""

from dataclasses import replace

import numpy as np
import pandas as pd

from telecli.engines import covariance as cov
from telecli.engines.search import Optimum, failure_text
from telecli.errors import InputError, listing
from telecli.messages import Advance, progress
from telecli.models.durable_goods import bundles
from telecli.models.durable_goods.likelihood import Listed
from telecli.models.durable_goods.objective import Objective, default_start, search
from telecli.models.durable_goods.problem import Problem
from telecli.models.resampling import resampling_counts
from telecli.results import Fit


def estimate(problem: Problem) -> Fit:
    options, starts = problem.config.estimation, _starts(problem)
    weights, free = np.ones(len(problem.households)), problem.settings.free
    points, fitted = [problem.utility.reduced(theta)[free] for theta in starts], None
    with progress("Search steps") as advance:
        for number in range(options.passes if options.method == "sampled" else 1):
            objective = Objective(problem, starts[0], weights, _drawn(problem, number, fitted))
            optimum = _best(objective, points, f"pass_{number}", advance)
            if not optimum.converged:
                break
            points, fitted = [optimum.x], objective.reduced(optimum.x)
    fit = _fit(objective, optimum.x, optimum.value, failure_text(optimum))
    if objective.drawn is not None:
        state = objective.drawn[0]._asdict() | {"correction": objective.drawn[1]}
        fit = replace(fit, state=state)
    return _with_errors(fit, objective, optimum) if fit.converged and free.any() else fit


def evaluate(problem: Problem) -> Fit:
    theta = problem.settings.to_evaluate()
    reduced, weights = problem.utility.reduced(theta), np.ones(len(problem.households))
    last = problem.config.estimation.passes - 1
    objective = Objective(problem, theta, weights, _drawn(problem, last, reduced if last else None))
    v = reduced[objective.free]
    if not np.isfinite(value := objective(v)[0]):
        raise InputError(
            "the likelihood cannot be computed here, because the utility of usage, mu x / beta, "
            "passes 1,000 for some bundle. Check `beta`, `usage.*` and `quality.*`.",
            key="parameters",
        )
    fit = _fit(objective, v, value, "")
    return replace(fit, estimates=theta, error_kind="none, as nothing was estimated")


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
    kept = ", each with the bundles drawn for it in the last pass" * sampled
    return f"Resamples households with replacement{kept}. The phones are held fixed."


def _starts(problem: Problem) -> list[np.ndarray]:
    """The config's start, then defaults that give usage more and less weight in the choice."""
    settings, utility = problem.settings, problem.utility
    mu, starts = settings.fixed["mu"], []
    for n in range(problem.config.estimation.starts):
        weight = 3.0 ** ((-1) ** (n + 1) * np.sqrt((n + 1) // 2))
        given = {} if n else settings.start
        # Starting values may be on another scale, which their own `mu` then names.
        defaults = utility.theta(default_start(problem, weight), given.get("mu", mu))
        theta = np.array([given.get(k, d) for k, d in zip(utility.names, defaults, strict=True)])
        rescaled = utility.theta(utility.reduced(theta), mu)
        starts.append(settings._replace(start={}).starting_from(rescaled))
    return starts


def _drawn(
    problem: Problem, number: int, fitted: np.ndarray | None
) -> tuple[Listed, np.ndarray] | None:
    """The bundles of a pass of `sampled`: drawn evenly, or by the `fitted` probabilities."""
    if problem.config.estimation.method == "exact":
        return None
    phones = problem.phones
    group = pd.factorize(phones["group"].where(phones["group"] != "", phones["phone"]))[0]
    chances = None
    if fitted is not None:
        chances = bundles.bundle_probabilities(fitted, problem.traits, problem.offer)
    rng = np.random.default_rng([problem.config.seed, number])
    count = problem.config.estimation.alternatives
    return bundles.sampled_sets(problem.answers, group, chances, count, rng)


def _best(objective: Objective, points: list[np.ndarray], name: str, advance: Advance) -> Optimum:
    optima = [search(objective, v, f"{name}_{n}", advance) for n, v in enumerate(points)]
    return min(optima, key=lambda found: found.value + 1e-3 * (not found.converged))


def _fit(objective: Objective, v: np.ndarray, value: float, failure: str) -> Fit:
    names, theta = objective.problem.utility.names, objective.theta(v)
    scale = (
        f"The data do not identify the scale of utility, so `mu` is fixed at {theta[-3]:g}. "
        "`beta`, `income.*`, `quality.*` and `valuation.*` depend on that choice; shares, "
        "elasticities and markups do not."
    )
    return Fit(
        names=names,
        estimates=theta,
        covariance=np.full((len(names), len(names)), np.nan),
        objective=-value,
        n_obs=len(objective.weights),
        n_free=len(v),
        error_kind=f"none, as {'the search did not converge' if failure else 'nothing is free'}",
        objective_kind="log-likelihood"
        + " given the drawn bundles" * (objective.drawn is not None),
        failure=failure,
        notes=(scale,),
    )


def _with_errors(fit: Fit, objective: Objective, optimum: Optimum) -> Fit:
    v, free = optimum.x, objective.free
    objective.stay_near(v)
    hessian = objective.hessian(v)
    bread = cov.inverse_information(hessian)
    if np.isnan(bread).any():
        names = listing(np.array(fit.names)[free][cov.flat_direction(hessian)])
        failure = (
            f"The likelihood is flat or wrongly curved in {names}, so the data do not identify "
            "them. Drop a term, hold it in `estimation.fixed`, or raise `estimation.starts`."
        )
        return replace(fit, failure=failure, error_kind="none, as the search did not converge")
    covariance = cov.sandwich(bread, objective.terms_and_scores(v)[1])
    jacobian = cov.central_differences(objective.theta, v, 1e-4 / np.sqrt(np.diag(hessian)))[free]
    covariance = cov.with_fixed(jacobian @ covariance @ jacobian.T, free)
    return replace(fit, covariance=covariance, error_kind="robust (White's sandwich)")
