"""Maximum likelihood, simulated where tastes are random, and its standard errors."""

from dataclasses import replace

import numpy as np

from telecli.engines import covariance as cov
from telecli.errors import InputError
from telecli.messages import warn
from telecli.models.logit.likelihoods.likelihood import Likelihood
from telecli.models.logit.likelihoods.maximisation import Maximum, climb, maximise
from telecli.models.logit.problem import Problem
from telecli.models.resampling import resampling_counts
from telecli.results import Fit


def estimate(problem: Problem) -> Fit:
    found = maximise(problem)
    fit = _fit(problem, found.likelihood, found.optimum.x, found.optimum.value, found.failure)
    if not fit.converged:
        return fit
    for name in problem.preferences.nests.names:
        if fit.parameters[name] > 1:
            warn(
                f"`{name}` is above 1, which utility maximisation does not allow for all prices "
                "and traits. The data do not support this nest."
            )
    return _with_errors(problem, fit, found)


def evaluate(problem: Problem) -> Fit:
    settings, weights = problem.settings, problem.observed.weights
    likelihood = Likelihood(problem.sample, weights, settings.to_evaluate(), settings.free)
    fit = _fit(problem, likelihood, likelihood.start, float(likelihood(likelihood.start)[0]), "")
    if not np.isfinite(fit.objective):
        raise InputError("utility overflows at these values. Check their units.", key="parameters")
    return replace(fit, error_kind="none, as nothing was estimated")


def resample(problem: Problem, fit: Fit, rng: np.random.Generator) -> Fit:
    weights = problem.observed.weights * resampling_counts(problem.cluster, rng)
    likelihood, optimum, failure = climb(problem, weights, fit.estimates)
    return _fit(problem, likelihood, optimum.x, optimum.value, failure)


def bootstrap_method(problem: Problem) -> str:
    spec = problem.config.spec
    units = f"people (`{spec.panel}`)" if spec.panel else "occasions"
    units = f"clusters (`{spec.cluster}`)" if spec.cluster else units
    held = ["the occasions that tables average over"]
    held += ["the taste draws"] * bool(spec.random) + ["the price proxies"] * bool(spec.expenditure)
    return f"Resamples {units} with replacement. Held fixed: {'; '.join(held)}."


def _fit(
    problem: Problem, likelihood: Likelihood, u: np.ndarray, value: float, failure: str
) -> Fit:
    names, options = problem.settings.names, problem.config.estimation
    draws = (
        f"Simulated with {options.draws:,} {options.draw_type.title()} draws for each of "
        f"{problem.n_people:,} {'people' if problem.config.spec.panel else 'occasions'}."
    )
    return Fit(
        names=names,
        estimates=likelihood.parameters(u),
        covariance=np.full((len(names), len(names)), np.nan),
        objective=-value * likelihood.weight_unit,
        n_obs=len(problem.person),
        n_free=len(u),
        error_kind="none, as the search did not converge",
        failure=failure,
        notes=(draws,) if problem.config.spec.random else (),
    )


def _with_errors(problem: Problem, fit: Fit, found: Maximum) -> Fit:
    spec, (likelihood, optimum, _) = problem.config.spec, found
    usual = "robust" if spec.weight or spec.cluster else "hessian"
    kind = problem.config.estimation.covariance or usual
    bread = cov.inverse_information(optimum.curvature)
    if kind == "hessian":
        covariance, label = bread / likelihood.weight_unit, "inverse Hessian"
    elif kind == "opg":
        covariance = cov.inverse_information(likelihood.outer_product(optimum.x))
        covariance, label = covariance / likelihood.weight_unit, "outer product of scores"
        if np.isnan(covariance).any():
            label = "none, as the outer product of scores is singular"
    else:
        covariance, label = _sandwich(problem, likelihood, optimum.x, bread)
    if spec.cluster and kind != "robust":
        warn(f"`estimation.covariance: {kind}` ignores the clusters; `robust` allows for them.")
    free = problem.settings.free
    covariance = (likelihood.basis @ covariance @ likelihood.basis.T)[np.ix_(free, free)]
    return replace(fit, covariance=cov.with_fixed(covariance, free), error_kind=label)


def _sandwich(
    problem: Problem, likelihood: Likelihood, u: np.ndarray, bread: np.ndarray
) -> tuple[np.ndarray, str]:
    name = problem.config.spec.cluster or problem.config.spec.panel
    cluster = likelihood.sample.by_unit(problem.cluster)
    count = np.count_nonzero(np.bincount(cluster, likelihood.weights))
    scores = likelihood.scores(u)
    scores *= likelihood.weights[:, None]
    if count < 2:
        return bread * np.nan, "none, as a sandwich needs two clusters with weight"
    covariance = cov.sandwich(bread, scores, cluster if name else None) * count / (count - 1)
    return covariance, f"clustered by {name} ({count:,} clusters)" if name else "robust (sandwich)"
