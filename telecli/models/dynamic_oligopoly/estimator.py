"""Demand, then policies and transitions, then dynamic costs; and bootstrap draws of all three."""

from dataclasses import replace

import numpy as np

from telecli.errors import NotConvergedError, listing
from telecli.messages import collect_warnings, warn
from telecli.models.blp import api as blp
from telecli.models.dynamic_oligopoly import first_step, second_step
from telecli.models.dynamic_oligopoly.correction import corrected
from telecli.models.dynamic_oligopoly.costs import COSTS, costs_of
from telecli.models.dynamic_oligopoly.events import warn_of_few_events
from telecli.models.dynamic_oligopoly.first_step import Estimate, Opportunities
from telecli.models.dynamic_oligopoly.inequalities import by_inequalities
from telecli.models.dynamic_oligopoly.panel import History
from telecli.models.dynamic_oligopoly.problem import Problem
from telecli.models.dynamic_oligopoly.rules import KINDS, Stream
from telecli.models.dynamic_oligopoly.second_step import HALVES, Costs, Ending, Sampled
from telecli.models.dynamic_oligopoly.simulator import source_note
from telecli.models.dynamic_oligopoly.world import World, build_world
from telecli.models.fitting.fit import blank_covariance
from telecli.models.fitting.space import Parameter
from telecli.models.parameters import complete_vector
from telecli.results import Fit

DECISION_COLUMNS = ("opportunities", "events", "fitted_rate", "implied_rate", "rmse")
_FIRST_STEP_ERRORS = "GMM for demand; inverse Hessians, given demand, for policies and transitions"
_NO_COST_ERRORS = "none for the dynamic costs until `telecli bootstrap` has run"
_COST_ERRORS = "approximate for the dynamic costs, as they hold rivals' policies and demand fixed"


def estimate(problem: Problem) -> Fit:
    return _fit(problem, blp.estimate(problem.static), problem.settings.fixed)


def evaluate(problem: Problem) -> Fit:
    """Policies and transitions that are not given are fitted. Firms know the given demand."""
    given = problem.settings.fixed | problem.settings.given
    complete_vector(given, _costs_in_the_game(problem), "parameters")
    given = {name: value for name, value in given.items() if name not in left_blank(problem)}
    static = problem.static
    return _fit(problem, (blp.evaluate if static.settings.given else blp.estimate)(static), given)


def _costs_in_the_game(problem: Problem) -> list[str]:
    return np.array(COSTS)[costs_of(problem.config.spec.chosen_kinds)].tolist()


def resample(problem: Problem, fit: Fit, rng: np.random.Generator) -> Fit:
    world, demand = fitted_world(problem, fit), problem.layout.demand
    history = first_step.redraw_history(problem, world, rng)
    known = _vector(problem, problem.settings.fixed)
    known[demand] = fit.estimates[demand]
    try:
        if not problem.static.windows:
            known[demand] += _sampling_error(fit.covariance[demand, demand], rng)
            world = build_world(problem, known[demand], None)
        draw, ending = _two_steps(problem, world, history, replace(fit, estimates=known), rng)
    except NotConvergedError as error:
        return replace(fit, failure=str(error))
    # Leaving out the draws whose SDs fall below 0 would make every interval too narrow.
    return replace(draw, failure="") if ending is Ending.SD_NOT_POSITIVE else draw


def _sampling_error(covariance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A normal draw, made from the correlations so that the parameters' units do not matter."""
    free, error = np.diag(covariance) > 0, np.zeros(len(covariance))
    if free.any():
        sds = np.sqrt(np.diag(covariance)[free])
        correlation = covariance[np.ix_(free, free)] / np.outer(sds, sds)
        error[free] = sds * rng.multivariate_normal(np.zeros(len(sds)), correlation)
    return error


def bootstrap_method(problem: Problem) -> str:
    demand = (
        "Firms' beliefs are the demand estimates, so those are held."
        if problem.static.windows
        else "Demand and marginal costs are drawn from their sampling distribution."
    )
    return (
        "Keeps the observed states, redraws every decision and new attribute from its fitted "
        f"model, and refits both steps on fresh paths. {demand} The intervals do not cover the "
        "bias from policies that are too stiff."
    )


def ranges(problem: Problem) -> list[Parameter]:
    spreads = [Parameter(name, 0.0) for name in problem.settings.names if name.endswith(".sd")]
    of_demand = problem.static.settings.names
    return [*blp.ranges(problem.static), *(p for p in spreads if p.name not in of_demand)]


def static_fit(problem: Problem, fit: Fit) -> Fit:
    """The part that is `blp`'s."""
    demand = problem.layout.demand
    return replace(
        fit,
        names=fit.names[demand],
        estimates=fit.estimates[demand],
        covariance=fit.covariance[demand, demand],
        intervals=None if fit.intervals is None else fit.intervals[demand],
        objective=float(fit.state["demand_objective"]),
    )


def fitted_world(problem: Problem, fit: Fit) -> World:
    if "decisions" not in fit.state:
        raise NotConvergedError(f"There are no policies to work with. {fit.failure}")
    with collect_warnings(muted=True):  # they are the fit's own
        world = build_world(problem, fit.estimates[problem.layout.demand], _learnt(fit))
    return world.with_estimates(problem, fit.estimates)


def _learnt(fit: Fit) -> np.ndarray | None:
    if "window_estimates" not in fit.state:
        return None
    return np.where(fit.state["window_converged"][:, None], fit.state["window_estimates"], np.nan)


def _vector(problem: Problem, known: dict[str, float]) -> np.ndarray:
    return np.array([known.get(name, np.nan) for name in problem.layout.names])


def _fit(problem: Problem, static: Fit, known: dict[str, float]) -> Fit:
    values, demand = _vector(problem, known), problem.layout.demand
    values[demand] = static.estimates
    covariance = blank_covariance(len(values))
    covariance[demand, demand] = static.covariance
    fit = Fit(
        names=problem.layout.names,
        estimates=values,
        covariance=covariance,
        objective=np.nan,
        n_obs=static.n_obs,
        n_free=int(problem.settings.free.sum()) - len(left_blank(problem)),
        error_kind=f"{_NO_COST_ERRORS}; {_FIRST_STEP_ERRORS}",
        objective_kind="second-step sum of squares",
        failure=f"Demand: {static.failure}" if static.failure else "",
        notes=tuple(filter(None, [blank_costs_note(problem), source_note(problem.config)])),
        state=static.state | {"demand_objective": np.array(static.objective)},
    )
    if fit.failure:
        return fit
    try:
        world = build_world(problem, static.estimates, _learnt(fit))
        rng = np.random.default_rng([problem.config.seed, Stream.SECOND_STEP])
        fit, _ = _two_steps(problem, world, problem.panel.history, fit, rng)
    except NotConvergedError as error:
        return replace(fit, failure=str(error))
    return fit


def left_blank(problem: Problem) -> list[str]:
    accounted_for = {*_costs_in_the_game(problem), *problem.settings.fixed}
    return [name for name in COSTS if name not in accounted_for]


def blank_costs_note(problem: Problem) -> str:
    blank = left_blank(problem)
    if not blank:
        return ""
    return f"Under `spec.observed_rates`, these are not estimated: {listing(blank)}."


def _two_steps(
    problem: Problem, world: World, history: History, fit: Fit, rng: np.random.Generator
) -> tuple[Fit, Ending]:
    """Estimates what is NaN in `fit.estimates`."""
    fixed, method = fit.estimates[problem.layout.costs], problem.config.estimation.method
    fit, world, decisions = _first_step(problem, world, history, fit)
    if fit.failure:
        return fit, Ending.SEARCH_FAILED
    sampled = second_step.sample_gains(problem, world, decisions, rng)
    moments = second_step.by_moments(sampled, fixed)
    if method == "bbl":
        costs = by_inequalities(problem, world, decisions, sampled, fixed, rng)
    elif method == "corrected":
        costs = corrected(sampled, fixed, moments)
    else:
        costs = moments
    if method != "bbl" and not costs.failure:
        _compare_halves(sampled, fixed, moments.theta)
    table = _decision_table(decisions, sampled, costs.theta)
    fit = replace(fit, state=fit.state | {"moments": moments.theta, "decisions": table})
    return _with_costs(fit, problem.layout.costs, costs), costs.ending


def _with_costs(fit: Fit, block: slice, costs: Costs) -> Fit:
    values = fit.estimates.copy()
    values[block] = costs.theta
    fit = replace(fit, estimates=values, objective=costs.objective, failure=costs.failure)
    if costs.covariance is None:
        return fit
    covariance = fit.covariance.copy()
    covariance[block, block] = costs.covariance
    error_kind = f"{_COST_ERRORS}; {_FIRST_STEP_ERRORS}"
    return replace(fit, covariance=_zero_between_blocks(covariance), error_kind=error_kind)


def _zero_between_blocks(covariance: np.ndarray) -> np.ndarray:
    known = np.isfinite(np.diag(covariance))
    return np.where(np.outer(known, known) & np.isnan(covariance), 0.0, covariance)


def _first_step(
    problem: Problem, world: World, history: History, fit: Fit
) -> tuple[Fit, World, dict[str, Opportunities]]:
    layout, values, covariance = problem.layout, fit.estimates.copy(), fit.covariance.copy()
    failures = []

    def keep(block: slice, found: Estimate) -> None:
        values[block] = found.values
        covariance[block, block] = found.covariance
        failures.append(found.failure)

    seen = world.observe()  # for the medians; the next device's features need the transitions
    for which, block in layout.transitions.items():
        keep(block, first_step.fit_transition(problem, world, seen, history, which, values[block]))
    world = world.with_estimates(problem, values)
    seen = world.observe()
    decisions = {k: first_step.opportunities(problem, world, seen, history, k) for k in KINDS}
    for kind, found in decisions.items():
        block = layout.policies.of(kind)
        keep(block, first_step.fit_policy(problem, found, values[block], kind))
        warn_of_few_events(problem.config.spec, kind, int(found.events.sum()))
    dropped = np.isnan(values) & (np.arange(len(values)) >= layout.demand.stop)
    if dropped.any():
        names = listing(np.array(layout.names)[dropped], most=6)
        warn(f"These terms are collinear with earlier ones, and are set to 0: {names}.")
    values[dropped] = 0.0
    failure = next(filter(None, failures), "")
    fit = replace(
        fit, estimates=values, covariance=_zero_between_blocks(covariance), failure=failure
    )
    return fit, world.with_estimates(problem, values), decisions


def _compare_halves(sampled: list[Sampled], fixed: np.ndarray, theta: np.ndarray) -> None:
    one, other = (second_step.by_moments(sampled, fixed, half).theta for half in HALVES)
    apart = abs(one - other) > abs(theta) / 10
    if apart.any():
        warn(
            "Two halves of the paths differ by more than a tenth in "
            f"{listing(np.array(COSTS)[apart])}. Raise `estimation.paths`."
        )


def _decision_table(
    decisions: dict[str, Opportunities], sampled: list[Sampled], theta: np.ndarray
) -> np.ndarray:
    """(kinds, DECISION_COLUMNS). No cost implies a rate for a kind kept at its observed one."""
    samples, rows = {sample.kind: sample for sample in sampled}, []
    for kind, found in decisions.items():
        trials, events = found.trials.sum(), found.events.sum()
        if kind in samples:
            fitted, implied = samples[kind].chance, samples[kind].implied_chances(theta)
            error = np.sqrt(np.mean((implied - fitted) ** 2))
            rows.append((trials, events, fitted.mean(), implied.mean(), error))
        else:
            rows.append((trials, events, events / max(trials, 1), np.nan, np.nan))
    return np.array(rows, float)
