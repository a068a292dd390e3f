"""A fit without instruments: substitution is given, and the other terms follow by least squares."""

from dataclasses import replace

import numpy as np

from telecli.models.blp.calibration.targets import implied_targets
from telecli.models.blp.gmm.absorption import absorb
from telecli.models.blp.gmm.costs import regress_costs, regress_on
from telecli.models.blp.gmm.criterion import inversion_failure
from telecli.models.blp.gmm.inversion import Inversion
from telecli.models.blp.micro.survey import predict, sampling_covariance
from telecli.models.blp.problem import Problem
from telecli.models.fitting.fit import NoErrors, blank_covariance
from telecli.results import Fit


def fit_at(problem: Problem, values: np.ndarray, unknown: np.ndarray) -> Fit:
    """`unknown` marks the linear and cost terms to fit, whose `values` are not read."""
    problem = problem.at(values)
    demand, layout = problem.demand, problem.demand.layout
    values, rows = np.where(unknown, 0.0, values), np.arange(len(demand.products))
    solution = Inversion(demand, problem.config.estimation, supply=False).solve(values)
    fit = Fit(
        names=layout.names,
        estimates=np.where(unknown, np.nan, values),
        covariance=blank_covariance(len(values)),
        objective=np.nan,
        n_obs=len(rows),
        n_free=int(problem.settings.free.sum()),
        error_kind=str(NoErrors.EVALUATED),
        objective_kind="calibration objective" if problem.targets else "GMM objective",
        failure=inversion_failure(problem, solution),
    )
    if fit.failure:
        return fit
    delta, effects = solution.delta, problem.equations[0].effects
    left = absorb((delta - demand.x1 @ values[layout.linear])[:, None], effects)[:, 0]
    x = absorb(demand.x1[:, unknown[layout.linear]], effects)
    values[unknown & layout.marks(layout.linear)] = regress_on(x, left)
    state = {"delta": delta, "xi": problem.xi(values, delta)}
    if demand.costs.names:
        costs = regress_costs(problem, values, delta, rows, unknown)
        values, fit = costs.values, replace(fit, failure=costs.failure)
    if problem.targets:
        state["targets"] = implied_targets(demand, problem.targets, values, delta)
        misses = relative_misses(problem, state["targets"])
        fit = replace(fit, objective=float(misses @ misses))
    if problem.surveys:
        nonlinear = layout.nonlinear_at(values)
        surveyed = predict(problem.surveys, nonlinear, delta, solution.jacobian)
        state["micro_moments"] = surveyed.values
        state["micro_covariance"] = sampling_covariance(problem.surveys, nonlinear, delta, surveyed)
    return replace(fit, estimates=values, state=state)


def relative_misses(problem: Problem, implied: np.ndarray) -> np.ndarray:
    return implied / [target.value for target in problem.targets] - 1
