"""Demand, then policies and transitions, then dynamic costs; and bootstrap draws of all three."""

from dataclasses import replace

import numpy as np

from telecli.errors import NotConvergedError, listing
from telecli.messages import collect_warnings, warn
from telecli.models.blp import api as blp
from telecli.models.dynamic_oligopoly import first_step, second_step
from telecli.models.dynamic_oligopoly.first_step import Estimate, Opportunities
from telecli.models.dynamic_oligopoly.panel import History
from telecli.models.dynamic_oligopoly.problem import Problem
from telecli.models.dynamic_oligopoly.rules import COSTS, KINDS
from telecli.models.dynamic_oligopoly.second_step import Sampled
from telecli.models.dynamic_oligopoly.simulator import source_note
from telecli.models.dynamic_oligopoly.world import World, build_world
from telecli.models.fitting.space import Parameter
from telecli.models.parameters import complete_vector
from telecli.results import Fit

FEW_EVENTS = 30
THETA = slice(len(COSTS))


def estimate(problem: Problem) -> Fit:
    return _fit(problem, blp.estimate(problem.static), problem.settings.fixed)


def evaluate(problem: Problem) -> Fit:
    """Policies and transitions that are not given are fitted. Firms know the given demand."""
    given = problem.settings.fixed | problem.settings.given
    complete_vector(given, COSTS, "parameters")
    static = problem.static
    return _fit(problem, (blp.evaluate if static.settings.given else blp.estimate)(static), given)


def resample(problem: Problem, fit: Fit, rng: np.random.Generator) -> Fit:
    world, demand = fitted_world(problem, fit), problem.layout.demand
    history, values = first_step.redraw_history(problem, world, rng), fit.estimates[demand].copy()
    if not problem.static.windows:
        covariance = fit.covariance[demand, demand]
        free = np.diag(covariance) > 0
        errors = np.sqrt(np.diag(covariance)[free])
        correlation = covariance[np.ix_(free, free)] / np.outer(errors, errors)
        if free.any():
            values[free] += errors * rng.multivariate_normal(0 * errors, correlation)
    fixed = _vector(problem, problem.settings.fixed)
    fixed[demand] = values
    try:
        world = world if problem.static.windows else build_world(problem, values, None)
        draw = _two_steps(problem, world, history, replace(fit, estimates=fixed), rng)
    except NotConvergedError as error:
        return replace(fit, failure=str(error))
    # Leaving out the draws whose SDs fall below 0 would make every interval too narrow.
    below = (
        problem.config.estimation.method == "moments" and (draw.estimates[THETA][1::2] <= 0).any()
    )
    return replace(draw, failure="") if below else draw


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
    covariance = np.full((len(values), len(values)), np.nan)
    values[demand], covariance[demand, demand] = static.estimates, static.covariance
    fit = Fit(
        names=problem.layout.names,
        estimates=values,
        covariance=covariance,
        objective=np.nan,
        n_obs=static.n_obs,
        n_free=int(problem.settings.free.sum()),
        error_kind="none for the dynamic costs until `telecli bootstrap` has run; GMM for demand; "
        "inverse Hessians, given demand, for policies and transitions",
        objective_kind="second-step sum of squares",
        failure=static.failure and f"Demand: {static.failure}",
        notes=tuple(filter(None, [source_note(problem.config)])),
        state=static.state | {"demand_objective": np.array(static.objective)},
    )
    if fit.failure:
        return fit
    try:
        world = build_world(problem, static.estimates, _learnt(fit))
        rng = np.random.default_rng([problem.config.seed, 1])
        return _two_steps(problem, world, problem.panel.history, fit, rng)
    except NotConvergedError as error:
        return replace(fit, failure=str(error))


def _two_steps(
    problem: Problem, world: World, history: History, fit: Fit, rng: np.random.Generator
) -> Fit:
    """Estimates what is NaN in `fit.estimates`."""
    fixed = fit.estimates[THETA]
    fit, world, decisions = _first_step(problem, world, history, fit)
    if fit.failure:
        return fit
    sampled = second_step.sample_gains(problem, world, decisions, rng)
    costs = moments = second_step.by_moments(sampled, fixed)
    if problem.config.estimation.method == "bbl":
        costs = second_step.by_inequalities(problem, world, decisions, sampled, fixed, rng)
    elif not costs.failure:
        _compare_halves(sampled, fixed, costs.theta)
    state = {
        "moments": moments.theta,
        "decisions": _decision_table(decisions, sampled, costs.theta),
    }
    return replace(
        fit,
        estimates=np.r_[costs.theta, fit.estimates[THETA.stop :]],
        objective=costs.objective,
        failure=costs.failure,
        state=fit.state | state,
    )


def _first_step(
    problem: Problem, world: World, history: History, fit: Fit
) -> tuple[Fit, World, list[Opportunities]]:
    layout, values, covariance = problem.layout, fit.estimates.copy(), fit.covariance.copy()
    failures, limit = [], problem.config.estimation.max_iterations

    def keep(block: slice, found: Estimate) -> None:
        values[block], covariance[block, block] = found.values, found.covariance
        failures.append(found.failure)

    seen = world.observe()  # for the medians; the next device's features need the transitions
    for which, block in layout.transitions.items():
        keep(block, first_step.fit_transition(problem, world, seen, history, which, values[block]))
    seen = (world := world.with_estimates(problem, values)).observe()
    decisions = [first_step.opportunities(problem, world, seen, history, kind) for kind in KINDS]
    for kind, found, block in zip(KINDS, decisions, layout.policies, strict=True):
        keep(block, first_step.fit_policy(found, values[block], kind, limit))
        if (events := found.events.sum()) < FEW_EVENTS:
            warn(f"There are only {events} `{kind}` events, so its policy and cost are rough.")
    dropped = np.isnan(values) & (np.arange(len(values)) >= layout.demand.stop)
    if dropped.any():
        names = listing(np.array(layout.names)[dropped], most=6)
        warn(f"These terms are collinear with earlier ones, and are set to 0: {names}.")
    values[dropped] = 0.0
    known = np.isfinite(np.diag(covariance))
    covariance[np.outer(known, known) & np.isnan(covariance)] = 0.0  # between the blocks
    failure = next(filter(None, failures), "")
    fit = replace(fit, estimates=values, covariance=covariance, failure=failure)
    return fit, world.with_estimates(problem, values), decisions


def _compare_halves(sampled: list[Sampled], fixed: np.ndarray, theta: np.ndarray) -> None:
    one, other = (second_step.by_moments(sampled, fixed, slice(n, None, 2)).theta for n in (0, 1))
    if (apart := abs(one - other) > abs(theta) / 10).any():
        warn(
            "Two halves of the paths differ by more than a tenth in "
            f"{listing(np.array(COSTS)[apart])}. Raise `estimation.paths`."
        )


def _decision_table(
    decisions: list[Opportunities], sampled: list[Sampled], theta: np.ndarray
) -> np.ndarray:
    rows = []
    for n, (found, sample) in enumerate(zip(decisions, sampled, strict=True)):
        implied = second_step.implied_chances(sample, theta, n)
        error = np.sqrt(np.mean((implied - sample.chance) ** 2))
        rates = sample.chance.mean(), implied.mean(), error
        rows.append((found.trials.sum(), found.events.sum(), *rates))
    return np.array(rows, float)
