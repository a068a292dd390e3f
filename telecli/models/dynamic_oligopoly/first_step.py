"""The four policy logits and the attribute transitions, and new histories drawn from them."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from telecli.data.collinearity import collinear_sets
from telecli.engines.covariance import inverse_information, with_fixed
from telecli.engines.search import failure_text, newton
from telecli.errors import NotConvergedError
from telecli.models.dynamic_oligopoly import attributes
from telecli.models.dynamic_oligopoly.economics import Period
from telecli.models.dynamic_oligopoly.panel import ENTRANT, History
from telecli.models.dynamic_oligopoly.problem import Problem
from telecli.models.dynamic_oligopoly.rules import Attribute, indicator
from telecli.models.dynamic_oligopoly.terms import term_matrix
from telecli.models.dynamic_oligopoly.world import World
from telecli.models.fitting.fit import blank_covariance

RIDGE = 1e-6  # on coefficients of scaled columns; it keeps them finite under separation
_CERTAIN = 30.0  # the log-odds that stand for an observed rate of 1


class Estimate(NamedTuple):
    values: np.ndarray  # NaN for a term that was dropped as collinear
    covariance: np.ndarray
    failure: str = ""


class Opportunities(NamedTuple):
    """The decisions of one kind that were open. A row may hold several alike."""

    state: np.ndarray
    place: np.ndarray
    slot: np.ndarray  # the device, for `discontinue`
    trials: np.ndarray
    events: np.ndarray
    x: np.ndarray
    best: np.ndarray

    def chances(self, coefficients: np.ndarray) -> np.ndarray:
        return expit(self.x @ coefficients)


def _free_place(problem: Problem) -> np.ndarray:
    return (problem.panel.devices == 0).argmax(axis=1)


def features_at(seen: Period, at: tuple[np.ndarray, ...]) -> dict[str, np.ndarray]:
    """`at` holds states, places and slots. A firm's feature takes no slot."""
    return {name: values[at[: values.ndim]] for name, values in seen.features.items()}


def opportunities(
    problem: Problem, world: World, seen: Period, history: History, kind: str
) -> Opportunities:
    panel, best = problem.panel, seen.features["best"] > 0
    present, stays = panel.rows >= 0, (panel.devices > 0) & ~history.exits
    if kind == "entry":
        first_free = np.arange(panel.caps.max_firms) == _free_place(problem)[:, None]
        trials = np.where(first_free, panel.entry_trials[:, None], 0)
        events = np.where(first_free, history.entries[:, None], 0)
    elif kind == "exit":
        trials, events = panel.devices > 0, history.exits
    elif kind == "release":
        trials, events = np.where(stays, panel.release_trials, 0), history.releases
    else:
        more = (present & ~best & ~history.drops).any(axis=2) | (history.releases > 0)
        trials, events = present & stays[..., None] & (~best | more[..., None]), history.drops
    trials, events = np.atleast_3d(trials.astype(int), events.astype(int))
    at = np.nonzero((trials > 0) & (world.usable & ~panel.final)[:, None, None])
    x = term_matrix(problem.rules.policies.of(kind), features_at(seen, at))
    state, place, slot = at
    is_best = best[at] & (kind == "discontinue")
    return Opportunities(state, place, slot, trials[at], events[at], x, is_best)


def fit_policy(
    problem: Problem, decisions: Opportunities, fixed: np.ndarray, kind: str
) -> Estimate:
    events, trials = decisions.events.sum(), decisions.trials.sum()
    if np.isnan(fixed).any() and not 0 < events < trials:
        if kind in problem.config.spec.observed_rates:
            return Estimate(np.array([_CERTAIN if events else -_CERTAIN]), blank_covariance(1))
        raise NotConvergedError(
            f"In the periods that have prices, the `{kind}` decision is never or always taken."
        )
    counts = np.column_stack([decisions.trials - decisions.events, decisions.events])
    limit = problem.config.estimation.max_iterations
    return _logit(decisions.x[:, None], counts, fixed, f"`{kind}` policy", limit)


def _logit(x: np.ndarray, counts: np.ndarray, fixed: np.ndarray, name: str, limit: int) -> Estimate:
    """x (N, L - 1, K) holds the utilities' terms of all outcomes but the first, which has 0."""
    free, trials = _estimable(x.reshape(-1, x.shape[-1]), fixed), counts.sum(axis=1)
    offset, x = x @ np.nan_to_num(fixed), x[..., free]
    scale = np.sqrt((x**2).mean(axis=(0, 1)))
    x = x / scale
    flat = x.reshape(offset.size, len(scale))

    def objective(b: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        utility = offset + (flat @ b).reshape(offset.shape)
        log_sum = np.logaddexp(0, np.logaddexp.reduce(utility, axis=1))
        chances = np.exp(utility - log_sum[:, None])
        expected, mean = (trials[:, None] * chances).ravel(), np.einsum("nl,nlk->nk", chances, x)
        hessian = (flat.T * expected) @ flat - (mean.T * trials) @ mean + RIDGE * np.eye(len(b))
        value = trials @ log_sum - (counts[:, 1:] * utility).sum() + RIDGE * b @ b / 2
        return value, (expected - counts[:, 1:].ravel()) @ flat + RIDGE * b, hessian

    values = fixed.copy()
    if not free.any():
        return Estimate(values, with_fixed(np.zeros((0, 0)), free))
    optimum = newton(objective, np.zeros(len(scale)), max_iterations=limit)
    values[free] = optimum.x / scale
    covariance = with_fixed(inverse_information(optimum.curvature) / np.outer(scale, scale), free)
    failure = "" if optimum.converged else f"The {name}: {failure_text(optimum)}"
    return Estimate(values, covariance, failure)


def _estimable(x: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    free = np.isnan(fixed)
    free[np.flatnonzero(free)[[members[-1] for members in collinear_sets(x[:, free])]]] = False
    return free


def fit_transition(
    problem: Problem,
    world: World,
    seen: Period,
    history: History,
    which: tuple[Attribute, str],
    fixed: np.ndarray,
) -> Estimate:
    """Of one attribute, for one type of firm."""
    attribute, who = which
    column, of_entrants = problem.rules.attributes.index(attribute), who == "entrant"
    by_entrant = history.launch_place == ENTRANT
    chosen = (by_entrant == of_entrants) & world.usable[history.launch_state]
    state = history.launch_state[chosen]
    place = _free_place(problem)[state] if of_entrants else history.launch_place[chosen]
    median, values = seen.medians[column][state, place], history.launch_values[chosen, column]
    name = f"{who}s' `{attribute.name}`"
    if not len(values):
        if of_entrants and "entry" in problem.config.spec.observed_rates:  # so none is simulated
            return Estimate(np.nan_to_num(fixed), blank_covariance(len(fixed)))
        raise NotConvergedError(f"There is no new device from which to learn the {name}.")
    x = np.column_stack([np.ones(len(median)), median])
    if attribute.kind == "continuous":
        return _regression(x, values, fixed)
    outcomes = indicator(values[:, None] == np.arange(len(attribute.levels) or 2))
    terms = _level_terms(attribute, median) if attribute.levels else x[:, None]
    return _logit(terms, outcomes, fixed, name, problem.config.estimation.max_iterations)


def _level_terms(attribute: Attribute, mode: np.ndarray) -> np.ndarray:
    """Each level's constant and whether it is the mode, both against the first level."""
    count = len(attribute.levels)
    is_mode = indicator(mode[:, None] == np.arange(count))
    constants = np.broadcast_to(np.eye(count - 1), (len(mode), count - 1, count - 1))
    return np.concatenate([constants, (is_mode[:, 1:] - is_mode[:, :1])[..., None]], axis=2)


def _regression(x: np.ndarray, y: np.ndarray, fixed: np.ndarray) -> Estimate:
    """`fixed` holds a coefficient for each column of x, then the SD of the error."""
    fixed_slopes, fixed_sd = fixed[:-1], fixed[-1]
    free_slopes, sd_is_free = _estimable(x, fixed_slopes), np.isnan(fixed_sd)
    y, x = y - x @ np.nan_to_num(fixed_slopes), x[:, free_slopes]
    bread, degrees = inverse_information(x.T @ x), max(len(y) - x.shape[1], 1)
    slopes = bread @ x.T @ y
    variance = np.sum((y - x @ slopes) ** 2) / degrees if sd_is_free else fixed_sd**2
    free, values = np.r_[free_slopes, sd_is_free], fixed.copy()
    values[free] = np.r_[slopes, np.sqrt(variance)] if sd_is_free else slopes
    covariance = np.eye(free.sum()) * variance / (2 * degrees)
    covariance[: len(slopes), : len(slopes)] = variance * bread
    return Estimate(values, with_fixed(covariance, free))


def redraw_history(problem: Problem, world: World, rng: np.random.Generator) -> History:
    """New decisions and launches at the observed states, from the world's policies."""
    seen, observed = world.observe(), problem.panel.history
    history = observed._replace(
        exits=np.zeros_like(observed.exits),
        releases=np.zeros_like(observed.releases),
        drops=np.zeros_like(observed.drops),
        entries=np.zeros_like(observed.entries),
    )

    def drawn(kind: str) -> tuple[Opportunities, np.ndarray]:
        found = opportunities(problem, world, seen, history, kind)
        return found, rng.binomial(found.trials, found.chances(world.primitives.policies.of(kind)))

    for kind, target in (("exit", history.exits), ("release", history.releases)):
        found, events = drawn(kind)
        target[found.state, found.place] = events
    found, events = drawn("entry")
    history.entries[found.state] = events
    for best in (False, True):  # whether the best device is at risk depends on the others
        found, events = drawn("discontinue")
        at = found.best == best
        history.drops[found.state[at], found.place[at], found.slot[at]] = events[at]
    return _with_launches(problem, world, seen, history, rng)


def _with_launches(
    problem: Problem, world: World, seen: Period, history: History, rng: np.random.Generator
) -> History:
    counts = np.column_stack([history.entries, history.releases])
    launchers = np.r_[ENTRANT, np.arange(problem.rules.max_firms)]  # of the columns of `counts`
    state, column = (np.repeat(index, counts[counts > 0]) for index in np.nonzero(counts))
    place = launchers[column]
    entrant, values = place == ENTRANT, np.zeros((len(state), len(problem.rules.attributes)))
    seat = np.where(entrant, _free_place(problem)[state], place)
    for n, attribute in enumerate(problem.rules.attributes):
        means = [mean[state, seat] for mean in seen.next_columns[n]]
        u = rng.random(len(state))
        coefficients = world.primitives.transitions[n]
        values[:, n] = attributes.draw(attribute, coefficients, means, entrant, u, np)
    return history._replace(launch_state=state, launch_place=place, launch_values=values)
