"""Estimates by GMM or calibration, their covariance, and fits at given parameters."""

from dataclasses import replace

import numpy as np

from telecli.errors import InputError, listing
from telecli.messages import warn
from telecli.models.blp.calibration.given import fit_at
from telecli.models.blp.calibration.search import calibrate
from telecli.models.blp.gmm.cost_errors import with_cost_influence
from telecli.models.blp.gmm.costs import regress_costs
from telecli.models.blp.gmm.criterion import Criterion
from telecli.models.blp.gmm.fitted import Fitted
from telecli.models.blp.gmm.identification import too_few_instruments
from telecli.models.blp.gmm.inversion import Inversion
from telecli.models.blp.gmm.search import Search, concentrated_parameters
from telecli.models.blp.gmm.starts import natural_sizes, starting_values
from telecli.models.blp.gmm.windows import fit_windows
from telecli.models.blp.problem import RHO_LIMIT, Problem
from telecli.models.fitting.errors import warn_of_few_clusters
from telecli.models.fitting.fit import blank_covariance
from telecli.models.fitting.space import Parameter
from telecli.models.parameters import complete_vector
from telecli.results import Fit

_RHO_TOO_LARGE = (
    "`rho` is 1 or more, which no utility-maximising consumers can produce. Use other nests, or an "
    "instrument that moves shares within nests, such as their product counts."
)


def estimate(problem: Problem) -> Fit:
    if problem.obstacle:
        hint = "To use the config's `parameters` as they are, run `telecli evaluate` first."
        raise InputError(f"{problem.obstacle.message} {hint}", key=problem.obstacle.key)
    if problem.targets:
        return calibrate(problem)
    options, sample = problem.config.estimation, problem.sample()
    search = Search(problem, inversion_of(problem), "whole", options.tolerance, options.starts)
    start = starting_values(problem, sample)
    fitted = search.fit(sample, start).identified()
    fit = _with_errors(fitted, problem.settings.free)
    _warn_of_doubts(problem, fitted)
    windows = fit_windows(search, start, fitted) if problem.windows else {}
    return replace(fit, state=fit.state | windows)


def evaluate(problem: Problem) -> Fit:
    """Linear and cost parameters that are not given are concentrated out."""
    settings, layout, sample = problem.settings, problem.demand.layout, problem.sample()
    given = settings.fixed | settings.given
    missing = ~np.isin(settings.names, list(given))

    def values_but(optional: np.ndarray) -> np.ndarray:
        blanks = dict.fromkeys(layout.named(optional), 0.0)
        return complete_vector(blanks | given, settings.names, "parameters")

    if problem.targets or too_few_instruments(problem.equations, sample):
        return fit_at(problem, values_but(~problem.behavioural), missing)
    concentrated = concentrated_parameters(problem, sample) & missing
    values = values_but(concentrated | ~(sample.free | layout.marks(layout.outside)))
    problem, config = problem.at(values), problem.config
    criterion = Criterion(problem, inversion_of(problem), sample, values, concentrated)
    point = criterion.at(values[criterion.searched])
    reweightings = config.estimation.steps if config.initial_update else config.estimation.steps - 1
    for _ in range(reweightings):
        if not point.failure and (updated := criterion.reweighted(point)):
            criterion, point = updated, updated.at(values[updated.searched])
    fit = _with_errors(Fitted(criterion, point, point.failure), missing)
    return replace(fit, error_kind=f"{fit.error_kind}, at the given parameters")


def ranges(problem: Problem) -> list[Parameter]:
    layout = problem.demand.layout
    bounded = [Parameter(name, 0.0, 1.0) for name in layout.names[layout.rho]]
    if problem.demand.agents.symmetric:  # with other nodes a sigma's sign matters
        bounded += [Parameter(name, 0.0) for name in layout.named(layout.is_sigma)]
    return bounded


def inversion_of(problem: Problem) -> Inversion:
    return Inversion(problem.demand, problem.config.estimation, supply=problem.joint)


def point_estimates(fitted: Fitted, free_costs: np.ndarray) -> Fit:
    """The fit without its errors. Sequential costs are regressed here."""
    problem, sample, point = fitted.criterion.problem, fitted.criterion.sample, fitted.point
    layout = problem.demand.layout
    fit = Fit(
        names=layout.names,
        estimates=np.where(problem.settings.free, np.nan, point.values),
        covariance=blank_covariance(len(layout.names)),
        objective=point.objective,
        n_obs=len(sample.rows),
        n_free=int(problem.settings.free.sum()),
        error_kind="none, as the fit failed",
        objective_kind="GMM objective",
        failure=fitted.failure,
    )
    if point.failure:
        return fit
    fit = replace(fit, estimates=point.values, state={"delta": point.solution.delta})
    if (point.values[layout.rho] >= 1).any():
        return replace(fit, failure=fit.failure or _RHO_TOO_LARGE)
    if problem.sequential:
        costs = regress_costs(problem, point.values, point.solution.delta, sample.rows, free_costs)
        return replace(fit, estimates=costs.values, failure=fit.failure or costs.failure)
    return fit


def _with_errors(fitted: Fitted, free_costs: np.ndarray) -> Fit:
    fit, problem = point_estimates(fitted, free_costs), fitted.criterion.problem
    if fitted.point.failure:
        return fit
    fit = replace(fit, state=fit.state | _diagnostics(fitted), notes=_notes(problem))
    if fitted.failure:
        return fit
    influence, free = fitted.influence(), fitted.criterion.sample.free
    if problem.sequential and not fit.failure:
        layout = problem.demand.layout
        influence = with_cost_influence(fitted, fit.estimates, influence)
        free = free | (problem.settings.free & layout.marks(layout.costs))
    covariance = fitted.covariance(influence, free)
    if problem.cluster is not None:
        warn_of_few_clusters(_cluster_count(problem))
    return replace(fit, covariance=covariance, error_kind=_error_kind(problem))


def _diagnostics(fitted: Fitted) -> dict[str, np.ndarray]:
    problem, sample, point = fitted.criterion.problem, fitted.criterion.sample, fitted.point
    state = {
        "xi": problem.xi(point.values, point.solution.delta),
        "gradient": 2 * point.slopes.T @ point.residuals,
        "counts": np.array([sample.n_moments, sample.free.sum()]),
        "starts": np.zeros((0, 2)) if fitted.tried is None else np.column_stack(fitted.tried),
    }
    if problem.surveys and point.surveyed:
        misses = point.residuals[sample.n_instruments :]
        state["micro_objective"] = np.array(misses @ misses)
        state["micro_moments"] = point.surveyed.values
        state["micro_covariance"] = fitted.survey_covariance
    return state


def _cluster_count(problem: Problem) -> int:
    return 0 if problem.cluster is None else len(np.unique(problem.cluster[problem.has_moments]))


def _error_kind(problem: Problem) -> str:
    kind = "robust GMM sandwich"
    if problem.cluster is not None:
        clusters = _cluster_count(problem)
        kind = f"GMM sandwich, clustered by {problem.config.spec.cluster} ({clusters:,} clusters)"
    if problem.surveys:
        kind += ", with the surveys' sampling error"
    if problem.sequential:
        kind += "; those of costs carry the error in demand"
    return kind


def _notes(problem: Problem) -> tuple[str, ...]:
    if problem.config.estimation.least_squares:
        return ("Fitted by least squares, with no instruments.",)
    return ()


def _warn_of_doubts(problem: Problem, fitted: Fitted) -> None:
    layout, free, values = problem.demand.layout, problem.settings.free, fitted.point.values
    if problem.config.estimation.least_squares:
        _warn_of_bias(has_rho=bool(free[layout.rho].any()))
    if fitted.failure:
        return
    for name, rho in zip(layout.names[layout.rho], values[layout.rho], strict=True):
        if name not in problem.settings.fixed and (rho <= 0 or rho == RHO_LIMIT):
            warn(
                f"`{name}` is {rho:.3g}, not inside (0, 1): the data do not support these nests, "
                "and its standard error is no guide. Try other nests or instruments."
            )
    collapsed = layout.is_sigma & free & (abs(values) < 1e-3 * natural_sizes(problem.demand))
    if problem.demand.agents.symmetric and collapsed.any():
        warn(
            f"{listing(layout.named(collapsed))} ended at 0, where a standard error is no guide. "
            "The data show no spread in that taste; consider fixing it at 0."
        )
    if fitted.tried is not None:
        objectives = fitted.tried.objectives[fitted.tried.converged]
        if higher := int((objectives > objectives.min() * (1 + 1e-5) + 1e-8).sum()):
            warn(
                f"{higher} of {len(fitted.tried.objectives)} starts ended at a higher local "
                "minimum. The lowest is reported; more starts may find a lower one."
            )


def _warn_of_bias(*, has_rho: bool) -> None:
    warn(
        "Least squares takes prices as exogenous. If better products cost more, the price "
        "coefficient is biased towards 0, and markups upward."
    )
    if has_rho:
        warn(
            "The least-squares estimate of `rho` is biased, usually upward: a product's share of "
            "its nest rises with its own unobserved quality. Use it as a first look only."
        )
