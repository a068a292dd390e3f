"""Starting values, in whatever money and unit the data use."""

from collections.abc import Mapping

import numpy as np

from telecli.models.fitting.space import ParameterSpace
from telecli.models.nonlinear_pricing import grid, scales
from telecli.models.nonlinear_pricing.likelihood import Likelihood, Solution
from telecli.models.nonlinear_pricing.problem import Problem

Factors = Mapping[str, float]  # on default starting values, by name
REGRESSION_ROUNDS = 6
MOST_WORSENING = 1.1  # of the misfit. A round that passes it is undone, and later steps are halved
MOST_WORSENING_IN_PAPER = 10.0  # for calls with a survey, the rounds recover by themselves
CONSTANT_ADOPTED = 0.7  # the share of eta's constant that each round moves into the tastes
_LOG_SDS = {"alpha": 0.6, "alpha_b": 0.4, "lambda": 0.2, "sigma_eps": 0.4, "c_theta": 0.2}
# Tried in turn when the inversions fail at a start.
_RESCUES: tuple[Factors, ...] = (
    {},
    {"alpha": 0.5, "lambda": 1.5, "c_theta": 0.6, "theta_sd": 1.5},
    {"alpha": 2, "lambda": 0.6, "c_theta": 0.4, "theta_sd": 0.7},
    {"alpha": 0.25, "alpha_b": 0.5, "sigma_eps": 1.4, "c_theta": 1.2},
)


def random_factors(rng: np.random.Generator) -> Factors:
    """For a start other than the first."""
    factors = {name: np.exp(rng.normal(0, sd)) for name, sd in _LOG_SDS.items()}
    return factors | {"theta_sd": factors["c_theta"]}  # a model has only one of the two


def feasible_start(problem: Problem, factors: Factors) -> tuple[Likelihood, np.ndarray]:
    """A vector at which the inversions succeed, and the likelihood on a grid that allows it."""
    for nodes in (problem.market.grid, grid.twice_as_wide(problem.market.grid)):
        for rescue in _RESCUES:
            likelihood = Likelihood(problem, problem.market._replace(grid=nodes))
            start = match_qualities(likelihood, default_start(likelihood, factors, rescue))
            if start is not None:
                return likelihood, start
    raise likelihood.unsolved("the starting values")


def default_start(likelihood: Likelihood, *factors: Factors) -> np.ndarray:
    market, layout = likelihood.market, likelihood.problem.layout
    settings = likelihood.problem.settings
    values = dict.fromkeys(layout.names, 0.0) | {
        "alpha": 2 / scales.typical_fee(market),
        "alpha_b": 0.3 / scales.typical_price(market),
        "lambda": 0.5,
        "sigma_eps": 0.7,
        "c_theta": 0.8,
        "theta_mean": market.grid.mean(),
        "theta_sd": grid.guessed_spread(market) or 0.4,
        "sigma_eta": 0.2,
        "sigma_revenue": 0.1,
    }
    for some in factors:
        values |= {name: values[name] * factor for name, factor in some.items()}
    for name in ("lambda", "sigma_eps", "c_theta"):
        values[name] = np.clip(values[name], 0.1, 1.0)
    values["b"] = values["alpha_b"] / (values | settings.start | settings.fixed)["alpha"]
    start = settings.starting_from(layout.vector(values))
    space = ParameterSpace(layout.parameters, start, settings.free)
    return space.from_search(np.clip(space.to_search(start), *space.bounds))


def match_qualities(likelihood: Likelihood, vector: np.ndarray) -> np.ndarray | None:
    """A cheap way to the sharp parameters. None if the model has no solution at `vector`.

    Mean quality also sorts people among carriers and plans, so a whole step can overshoot by far.
    """
    problem = likelihood.problem
    given_a_start = np.isin(problem.layout.names, list(problem.settings.start))
    open_to_change = problem.settings.free & ~given_a_start
    if (solution := likelihood.solve(vector)) is None:
        return None
    most_worsening = MOST_WORSENING_IN_PAPER if problem.is_papers_kind else MOST_WORSENING
    least_misfit, share = _misfit(likelihood, solution), 1.0
    for _ in range(REGRESSION_ROUNDS):
        moved = _regression_step(likelihood, vector, solution, open_to_change)
        trial = np.where(open_to_change, share * moved + (1 - share) * vector, vector)
        at_trial = likelihood.solve(trial)
        if at_trial is None and problem.is_papers_kind:
            break
        if at_trial is None or _misfit(likelihood, at_trial) > most_worsening * least_misfit:
            likelihood.last_good, share = solution.unknowns, share / 2
            continue
        vector, solution = trial, at_trial
        least_misfit = min(least_misfit, _misfit(likelihood, solution))
    if share < 1:  # the regression's spread is that of a point which was not reached
        spread = {"sigma_eta": _misfit(likelihood, solution)}
        widened = problem.layout.vector(problem.layout.named(vector) | spread)
        return np.where(open_to_change, widened, vector)
    return vector


def _misfit(likelihood: Likelihood, solution: Solution) -> float:
    """The root mean square of the recovered shocks."""
    shock = solution.residuals.quality[likelihood.market.active_by_period]
    return max(float(np.sqrt(np.mean(shock**2))), 1e-3)


def _regression_step(
    likelihood: Likelihood, vector: np.ndarray, solution: Solution, open_to_change: np.ndarray
) -> np.ndarray:
    """Regresses the recovered shocks on a constant, carriers and trend, and adopts the result.

    Mean quality has no constant, so a constant in eta means that the tastes are too low or high.
    """
    market, layout = likelihood.market, likelihood.problem.layout
    active = market.active_by_period
    design = market.period_means(layout.quality_design)[active]
    design = np.where(open_to_change[layout.is_quality], design, 0.0)
    regressors = np.column_stack([np.ones(len(design)), design])
    shock = solution.residuals.quality[active]
    coefficients, *_ = np.linalg.lstsq(regressors, shock)
    constant, *slopes = coefficients

    values = layout.named(vector)
    for name, slope in zip(layout.quality_names, slopes, strict=True):
        values[name] += slope
    shift = CONSTANT_ADOPTED * np.clip(constant, -1, 1)
    if market.survey is None:
        values["theta_mean"] += shift
    else:
        values["lambda"] = min(values["lambda"] * np.exp(shift), 1.0)
    values["sigma_eta"] = max(np.std(shock - regressors @ coefficients), 1e-3)
    if market.revenue is not None:
        errors = solution.residuals.revenue[market.revenue.known]
        values["sigma_revenue"] = max(np.sqrt(np.mean(errors**2)), 1e-3)
    return layout.vector(values)
