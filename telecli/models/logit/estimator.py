"""Maximum likelihood, simulated where tastes are random, and its standard errors."""

from dataclasses import replace

import numpy as np

from telecli.errors import InputError
from telecli.messages import warn
from telecli.models.fitting.errors import ErrorKind, carried_back, covariance
from telecli.models.fitting.fit import NoErrors, fitted, unfitted, without_errors
from telecli.models.fitting.space import Parameter
from telecli.models.logit.likelihoods.climbing import Maximum, climb
from telecli.models.logit.likelihoods.likelihood import Likelihood
from telecli.models.logit.likelihoods.maximisation import maximise
from telecli.models.logit.predicting import with_coding
from telecli.models.logit.problem import Problem
from telecli.models.resampling import Units, resampling_counts
from telecli.results import Fit

ERROR_KINDS = {
    "hessian": ErrorKind.HESSIAN,
    "opg": ErrorKind.OUTER_PRODUCT,
    "robust": ErrorKind.SANDWICH,
}


def estimate(problem: Problem) -> Fit:
    best, ends = maximise(problem)
    fit = with_coding(_fit(problem, best.parameters, -best.value, best.failure), problem.observed)
    if len(ends) > 1:
        state = {
            "start_objectives": np.array([-end.value for end in ends]),
            "start_converged": np.array([end.converged for end in ends]),
        }
        fit = replace(fit, state=fit.state | state)
    if not fit.converged:
        return fit
    for name in problem.preferences.nests.names:
        if fit.parameters[name] > 1:
            warn(
                f"`{name}` is above 1, which utility maximisation does not allow for all prices "
                "and traits. The data do not support this nest."
            )
    return _with_errors(problem, fit, best) if fit.n_free else fit


def evaluate(problem: Problem) -> Fit:
    values = problem.settings.to_evaluate()
    likelihood = Likelihood(problem.sample, problem.observed.weights, values, problem.settings)
    value, *_ = likelihood(likelihood.start)
    if not np.isfinite(value):
        raise InputError("utility overflows at these values. Check their units.", key="parameters")
    fit = _fit(problem, values, -float(value) * likelihood.weight_unit)
    return without_errors(with_coding(fit, problem.observed), NoErrors.EVALUATED)


def resample(problem: Problem, fit: Fit, rng: np.random.Generator) -> Fit:
    found = climb(problem, _resampled_weights(problem, rng), fit.estimates)
    return _fit(problem, found.parameters, -found.value, found.failure)


def _counts_are_units(problem: Problem) -> bool:
    """Whether each counted chooser is independent of the others, as in the expanded table."""
    return problem.config.spec.frequency_weights and not problem.config.spec.cluster


def _resampled_weights(problem: Problem, rng: np.random.Generator) -> np.ndarray:
    weights = problem.observed.weights
    if not _counts_are_units(problem):
        return weights * resampling_counts(problem.cluster, rng)
    counts = weights[problem.first_occasions]
    return rng.multinomial(int(counts.sum()), counts / counts.sum())[problem.person].astype(float)


def bootstrap_method(problem: Problem) -> str:
    spec = problem.config.spec
    units = f"people (`{spec.panel}`)" if spec.panel else "occasions"
    units = f"clusters (`{spec.cluster}`)" if spec.cluster else units
    if _counts_are_units(problem):
        units = f"the {units} that `{spec.weight}` counts"
    held = ["the occasions that tables average over"]
    if spec.random:
        held.append("the taste draws")
    if spec.expenditure:
        held.append("the price proxies")
    return f"Resamples {units} with replacement. Held fixed: {'; '.join(held)}."


def bootstrap_units(problem: Problem) -> Units:
    spec, weighted = problem.config.spec, problem.observed.weights > 0
    if _counts_are_units(problem):
        return Units("chooser", range(1, int(problem.n_choosers) + 1))
    if not (name := spec.cluster or spec.panel):
        return Units("occasion", np.flatnonzero(weighted) + 1)
    labels = problem.observed.choices.traits[name][weighted].unique()
    noun, key = ("cluster", "spec.cluster") if spec.cluster else ("panel member", "spec.panel")
    return Units(noun, labels, "Name a finer column, or add data.", key)


def ranges(problem: Problem) -> list[Parameter]:
    preferences = problem.preferences
    names = [*preferences.tastes.diagonal_names, *preferences.nests.names]
    return [Parameter(name, low=0.0) for name in names]


def _fit(problem: Problem, values: np.ndarray, log_likelihood: float, failure: str = "") -> Fit:
    options = problem.config.estimation
    draws = (
        f"Simulated with {options.draws:,} {options.draw_type.title()} draws for each of "
        f"{problem.n_people:,} {'people' if problem.config.spec.panel else 'occasions'}."
    )
    return unfitted(
        problem.settings.names,
        values,
        log_likelihood,
        n_obs=round(problem.observed.weights.sum())
        if problem.config.spec.frequency_weights
        else len(problem.person),
        n_free=int(problem.settings.free.sum()),
        failure=failure,
        notes=[draws] if problem.config.spec.random else [],
    )


def _with_errors(problem: Problem, fit: Fit, found: Maximum) -> Fit:
    spec, likelihood, u = problem.config.spec, found.likelihood, found.optimum.x
    sampled = spec.weight and not spec.frequency_weights
    usual = "robust" if sampled or spec.cluster else "hessian"
    chosen = problem.config.estimation.covariance or usual
    if (kind := ERROR_KINDS[chosen]) is ErrorKind.SANDWICH:
        return _with_sandwich(problem, fit, found)
    if spec.cluster:
        warn(f"`estimation.covariance: {chosen}` ignores the clusters; `robust` allows for them.")
    scores = likelihood.scores(u) if kind is ErrorKind.OUTER_PRODUCT else None
    of_u = covariance(kind, found.optimum.curvature, scores, weights=likelihood.weights)
    if np.isnan(of_u).any():
        return without_errors(fit, NoErrors.SINGULAR_SCORES)
    jacobian = likelihood.space.jacobian(u)
    return fitted(fit, carried_back(of_u / likelihood.weight_unit, jacobian), kind)


def _with_sandwich(problem: Problem, fit: Fit, found: Maximum) -> Fit:
    """With the factor G / (G - 1) for G clusters, people or occasions."""
    likelihood, u = found.likelihood, found.optimum.x
    name = problem.config.spec.cluster or problem.config.spec.panel
    cluster = likelihood.sample.by_unit(problem.cluster)
    count = int(np.count_nonzero(np.bincount(cluster, likelihood.weights)))
    weights = likelihood.weights
    if _counts_are_units(problem):  # a row's w choosers add w s s', and not (w s)(w s)'
        count, weights = int(problem.n_choosers), np.sqrt(weights)
    if count < 2:
        return without_errors(fit, NoErrors.ONE_CLUSTER)
    of_u = covariance(
        ErrorKind.SANDWICH,
        found.optimum.curvature,
        likelihood.scores(u),
        cluster if name else None,
        weights,
    )
    kind = f"clustered by {name} ({count:,} clusters)" if name else ErrorKind.SANDWICH
    return fitted(fit, carried_back(of_u * count / (count - 1), likelihood.space.jacobian(u)), kind)
