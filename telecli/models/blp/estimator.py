"""GMM estimates, their covariance, and bootstrap draws."""

from dataclasses import replace

import numpy as np

from telecli.engines.blocks import Padding
from telecli.errors import listing
from telecli.messages import warn
from telecli.models.blp.gmm.costs import cost_influence, natural_sizes, regress_costs
from telecli.models.blp.gmm.criterion import Criterion
from telecli.models.blp.gmm.inversion import Inversion, Solution
from telecli.models.blp.gmm.search import Fitted, Search, concentrated_parameters, starting_values
from telecli.models.blp.gmm.windows import fit_windows
from telecli.models.blp.problem import RHO_LIMIT, Problem
from telecli.models.parameters import complete_vector
from telecli.models.resampling import resampling_counts
from telecli.results import Fit

DRAW_TOLERANCE = 1e-10  # a draw needs far fewer digits than the spread of the draws

_DUMMY_ADVICE = "Dummies for markets or rare groups belong in `spec.absorb`."


def estimate(problem: Problem) -> Fit:
    options, sample = problem.config.estimation, problem.sample()
    search = Search(problem, _inversion(problem), "whole", options.tolerance, options.starts)
    start = starting_values(problem, sample)
    fitted = search.fit(sample, start).identified()
    fit = _fit(fitted, problem.settings.free, with_errors=True)
    _warn_of_doubts(problem, fitted)
    windows = fit_windows(search, start, fitted) if problem.windows else {}
    return replace(fit, state=fit.state | windows)


def evaluate(problem: Problem) -> Fit:
    """Linear and cost parameters that are not given are concentrated out."""
    settings, options, sample = problem.settings, problem.config.estimation, problem.sample()
    given, names = settings.fixed | settings.given, np.array(settings.names)
    missing = ~np.isin(names, list(given))
    concentrated = concentrated_parameters(problem, sample) & missing
    optional = names[concentrated | (missing & ~sample.free)]
    values = complete_vector(dict.fromkeys(optional, 0.0) | given, settings.names, "parameters")
    criterion = Criterion(problem, _inversion(problem), sample, values, concentrated)
    point = criterion.at(values[criterion.searched])
    for _ in range(options.steps - 1 + options.initial_update):
        if not point.failure and (updated := criterion.reweighted(point)):
            criterion, point = updated, updated.at(values[updated.searched])
    fit = _fit(Fitted(criterion, point, point.failure), missing, with_errors=True)
    return replace(fit, error_kind=f"{fit.error_kind}, at the given parameters")


def resample(problem: Problem, fit: Fit, rng: np.random.Generator) -> Fit:
    unit = problem.demand.padding.group if problem.cluster is None else problem.cluster
    counts = resampling_counts(unit, rng).astype(int)
    rows = np.repeat(np.arange(len(unit)), counts)
    copies = Padding.of(rows).slot * (unit.max() + 1) + unit[rows]  # each is a cluster of its own
    cluster = None if problem.cluster is None else np.unique(copies, return_inverse=True)[1]
    sample = problem.sample(rows, cluster)
    if sample.dropped.any() or sample.shortage():
        lost = listing(np.array(fit.names)[sample.dropped]) or "an instrument"
        return replace(fit, failure=f"The draw has no variation in {lost}. {_DUMMY_ADVICE}")
    tolerance = max(DRAW_TOLERANCE, problem.config.estimation.tolerance)
    theta = fit.estimates[problem.demand.layout.nonlinear]
    near = Solution(theta, fit.state["delta"], np.zeros((len(unit), len(theta))), np.zeros(0, int))
    fitted = Search(problem, _inversion(problem), "draw", tolerance).fit(
        sample, fit.estimates, near
    )
    return _fit(fitted, problem.settings.free, with_errors=False)


def bootstrap_method(problem: Problem) -> str:
    cluster = problem.config.spec.cluster
    return (
        f"Resamples {f'clusters (`{cluster}`)' if cluster else 'markets'} with replacement. Agents "
        "are held, so integration error is left out. Derived values are for the observed markets."
    )


def _inversion(problem: Problem) -> Inversion:
    return Inversion(problem.demand, problem.config.estimation, supply=problem.joint)


def _fit(fitted: Fitted, free_costs: np.ndarray, *, with_errors: bool) -> Fit:
    criterion, point = fitted.criterion, fitted.point
    problem, sample = criterion.problem, criterion.sample
    layout, size = problem.demand.layout, len(point.values)
    fit = Fit(
        names=layout.names,
        estimates=np.where(problem.settings.free, np.nan, point.values),
        covariance=np.full((size, size), np.nan),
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
    if (point.values[layout.rho] >= 1).any() and not fit.failure:
        failure = (
            "`rho` is 1 or more, which no utility-maximising consumers can produce. Use other "
            "nests, or an instrument that moves shares within nests, such as their product counts."
        )
        fit = replace(fit, failure=failure)
    if problem.sequential and not (point.values[layout.rho] >= 1).any():
        costs = regress_costs(problem, point.values, point.solution.delta, sample.rows, free_costs)
        fit = replace(fit, estimates=costs.values, failure=fit.failure or costs.failure)
    if not with_errors:
        return fit
    fit = replace(fit, state=fit.state | _diagnostics(fitted))
    if fitted.failure:
        return fit
    influence, free = fitted.influence(), sample.free
    if problem.sequential and not fit.failure:
        costs = costs._replace(free=problem.settings.free & layout.marks(layout.costs))
        pulls = cost_influence(problem, costs, point.solution, sample.rows, free, influence)
        influence, free = np.column_stack([influence, pulls]), free | costs.free
    covariance = fitted.covariance(influence, free)
    return replace(fit, covariance=covariance, error_kind=_error_kind(problem))


def _diagnostics(fitted: Fitted) -> dict[str, np.ndarray]:
    point, sample = fitted.point, fitted.criterion.sample
    return {
        "xi": fitted.criterion.problem.xi(point.values, point.solution.delta),
        "gradient": 2 * point.slopes.T @ point.residuals,
        "counts": np.array([sample.n_moments, sample.free.sum()]),
        "starts": np.zeros((0, 2)) if fitted.tried is None else fitted.tried,
    }


def _error_kind(problem: Problem) -> str:
    kind = "robust GMM sandwich"
    if problem.cluster is not None:
        clusters = len(np.unique(problem.cluster[problem.has_moments]))
        kind = f"GMM sandwich, clustered by {problem.config.spec.cluster} ({clusters:,} clusters)"
    return kind + "; those of costs carry the error in demand" * problem.sequential


def _warn_of_doubts(problem: Problem, fitted: Fitted) -> None:
    if fitted.failure:
        return
    layout = problem.demand.layout
    for name, rho in zip(layout.names[layout.rho], fitted.point.values[layout.rho], strict=True):
        if name not in problem.settings.fixed and (rho <= 0 or rho == RHO_LIMIT):
            warn(
                f"`{name}` is {rho:.3g}, not inside (0, 1): the data do not support these nests, "
                "and its standard error is no guide. Try other nests or instruments."
            )
    collapsed = layout.marks(layout.sigma) & problem.settings.free & problem.demand.agents.symmetric
    collapsed &= abs(fitted.point.values) < 1e-3 * natural_sizes(problem)
    if collapsed.any():
        warn(
            f"{listing(np.array(layout.names)[collapsed])} ended at 0, where a standard error is "
            "no guide. The data show no spread in that taste; consider fixing it at 0."
        )
    if fitted.tried is not None:
        objectives = fitted.tried[fitted.tried[:, 1] == 1, 0]
        if higher := int((objectives > objectives.min() * (1 + 1e-5) + 1e-8).sum()):
            warn(
                f"{higher} of {len(fitted.tried)} starts ended at a higher local minimum. The "
                "lowest is reported; more starts may find a lower one."
            )
