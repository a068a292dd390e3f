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
from telecli.models.dynamic_oligopoly.panel import History
from telecli.models.dynamic_oligopoly.problem import Problem
from telecli.models.dynamic_oligopoly.rules import FIRM_TYPES, KINDS, Attribute
from telecli.models.dynamic_oligopoly.world import World

RIDGE = 1e-6  # on coefficients of scaled columns; it keeps them finite under separation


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


def opportunities(
    problem: Problem, world: World, seen: Period, history: History, kind: str
) -> Opportunities:
    panel, best = problem.panel, seen.features["best"] > 0
    present, stays = panel.rows >= 0, (panel.devices > 0) & ~history.exits
    if kind == "entry":
        first_free = np.arange(panel.caps.max_firms) == _free_place(problem)[:, None]
        trials, events = (first_free * n[:, None] for n in (panel.entry_trials, history.entries))
    elif kind == "exit":
        trials, events = panel.devices > 0, history.exits
    elif kind == "release":
        trials, events = panel.release_trials * stays, history.releases
    else:
        more = (present & ~best & ~history.drops).any(axis=2) | (history.releases > 0)
        trials, events = present & stays[..., None] & (~best | more[..., None]), history.drops
    trials, events = np.atleast_3d(trials, events)
    at = np.nonzero(trials * (world.usable & ~panel.final)[:, None, None])
    terms = problem.rules.policies[KINDS.index(kind)]
    used = {name for term in terms for name in term}
    values = {name: seen.features[name][at[: seen.features[name].ndim]] for name in used}
    x = np.ones((len(at[0]), len(terms)))
    for n, term in enumerate(terms):
        for name in term:
            x[:, n] *= values[name]
    is_best = best[at] & (kind == "discontinue")
    return Opportunities(at[0], at[1], at[2], 1 * trials[at], 1 * events[at], x, is_best)


def fit_policy(decisions: Opportunities, fixed: np.ndarray, kind: str, limit: int) -> Estimate:
    if np.isnan(fixed).any() and not 0 < decisions.events.sum() < decisions.trials.sum():
        raise NotConvergedError(
            f"In the periods that have prices, the `{kind}` decision is never or always taken."
        )
    counts = np.column_stack([decisions.trials - decisions.events, decisions.events])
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
    return Estimate(
        values, covariance, f"The {name}: {failure_text(optimum)}" * (not optimum.converged)
    )


def _estimable(x: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    free = np.isnan(fixed)
    free[np.flatnonzero(free)[[members[-1] for members in collinear_sets(x[:, free])]]] = False
    return free


def fit_transition(
    problem: Problem,
    world: World,
    seen: Period,
    history: History,
    which: tuple[int, int],
    fixed: np.ndarray,
) -> Estimate:
    """Of one attribute, for incumbents (0) or entrants (1)."""
    n, firm_type = which
    attribute, entrant = problem.rules.attributes[n], history.launch_place < 0
    chosen = (entrant == firm_type) & world.usable[history.launch_state]
    state, place = history.launch_state[chosen], history.launch_place[chosen]
    median = seen.medians[n][state, _free_place(problem)[state] if firm_type else place]
    values, name = history.launch_values[chosen, n], f"{FIRM_TYPES[firm_type]}s' `{attribute.name}`"
    if not len(values):
        raise NotConvergedError(f"There is no new device from which to learn the {name}.")
    x = np.column_stack([np.ones(len(median)), median])
    if attribute.kind == "continuous":
        return _regression(x, values, fixed)
    outcomes = 1.0 * (values[:, None] == np.arange(len(attribute.levels) or 2))
    terms = _level_terms(attribute, median) if attribute.levels else x[:, None]
    return _logit(terms, outcomes, fixed, name, problem.config.estimation.max_iterations)


def _level_terms(attribute: Attribute, mode: np.ndarray) -> np.ndarray:
    count = len(attribute.levels)
    is_mode = 1.0 * (mode[:, None] == np.arange(count))
    constants = np.broadcast_to(np.eye(count - 1), (len(mode), count - 1, count - 1))
    return np.concatenate([constants, (is_mode[:, 1:] - is_mode[:, :1])[..., None]], axis=2)


def _regression(x: np.ndarray, y: np.ndarray, fixed: np.ndarray) -> Estimate:
    """The last of `fixed` is the SD of the error."""
    free, values = np.r_[_estimable(x, fixed[:-1]), np.isnan(fixed[-1])], fixed.copy()
    y, x = y - x @ np.nan_to_num(fixed[:-1]), x[:, free[:-1]]
    bread, degrees = inverse_information(x.T @ x), max(len(y) - x.shape[1], 1)
    slopes = bread @ x.T @ y
    variance = np.sum((y - x @ slopes) ** 2) / degrees if free[-1] else fixed[-1] ** 2
    values[free] = np.r_[slopes, np.sqrt(variance)][: free.sum()]
    covariance = np.eye(free.sum()) * variance / (2 * degrees)
    covariance[: len(slopes), : len(slopes)] = variance * bread
    return Estimate(values, with_fixed(covariance, free))


def redraw_history(problem: Problem, world: World, rng: np.random.Generator) -> History:
    """New decisions and launches at the observed states, from the world's policies."""
    seen, policies = world.observe(), dict(zip(KINDS, world.primitives.policies, strict=True))
    observed = problem.panel.history
    history = observed._replace(
        **{name: np.zeros_like(getattr(observed, name)) for name in observed._fields[:4]}
    )

    def drawn(kind: str) -> tuple[Opportunities, np.ndarray]:
        found = opportunities(problem, world, seen, history, kind)
        return found, rng.binomial(found.trials, found.chances(policies[kind]))

    for kind, target in (("exit", history.exits), ("release", history.releases)):
        found, events = drawn(kind)
        target[found.state, found.place] = events
    found, events = drawn("entry")
    history.entries[found.state] = events
    for best in (False, True):  # whether the best device is at risk depends on the others
        found, events = drawn("discontinue")
        at = found.best == best
        history.drops[found.state[at], found.place[at], found.slot[at]] = events[at]

    counts = np.column_stack([history.entries, history.releases])
    state, place = (np.repeat(index, counts[counts > 0]) for index in np.nonzero(counts))
    entrant, values = place == 0, np.zeros((len(state), len(problem.rules.attributes)))
    seat = np.where(entrant, _free_place(problem)[state], place - 1)
    for n, attribute in enumerate(problem.rules.attributes):
        means, u = [mean[state, seat] for mean in seen.next_columns[n]], rng.random(len(state))
        coefficients = world.primitives.transitions[n]
        values[:, n] = attributes.draw(attribute, coefficients, means, entrant, u, np)
    return history._replace(launch_state=state, launch_place=place - 1, launch_values=values)
