"""Samples decisions at simulated states, and moves each policy towards its best reply."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr

from telecli.engines.search import newton
from telecli.errors import NotConvergedError
from telecli.models.dynamic_oligopoly.economics import Period
from telecli.models.dynamic_oligopoly.first_step import features_at
from telecli.models.dynamic_oligopoly.lasting.values import orthonormal
from telecli.models.dynamic_oligopoly.second_step import precision
from telecli.models.dynamic_oligopoly.terms import solver_terms, term_matrix
from telecli.models.dynamic_oligopoly.world import World

_LEAST_PRECISION = 0.02  # so that a decision that is now almost certain can still be revised
_RIDGE = 1e-3  # towards the old coefficients of scaled terms
_LEAST_RISK = 1e-6
_FIRST_SAMPLE = 2000
_LEAST_VARIANCE = 0.1  # of the shock's, where the noise is as large as the shock


class Decisions(NamedTuple):
    """Open decisions of one kind, (n,) each."""

    state: np.ndarray
    place: np.ndarray
    slot: np.ndarray
    x: np.ndarray  # (n, terms) of the policy
    risk: np.ndarray  # the chance that it is taken up at all: 1, but for a firm's best device


class Reply(NamedTuple):
    coefficients: np.ndarray
    rate: float  # the mean chance under the old policy
    target_rate: float  # and under the best reply to it


def sample_decisions(
    world: World, seen: Period, kind: str, count: int, rng: np.random.Generator
) -> Decisions:
    """Evenly spaced among all that are open, so that similar games sample similar decisions."""
    trials = np.atleast_3d(_open(world, seen, kind))
    reached = trials.cumsum()
    if not reached[-1]:
        raise NotConvergedError(
            f"No simulated state has an open `{kind}` decision, as the market empties or fills up "
            "to its caps. The change is too large for this solver."
        )
    picks = (np.arange(count) + rng.random(count)) * reached[-1] / count
    at = np.unravel_index(np.searchsorted(reached, picks, side="right"), trials.shape)
    state, place, slot = at
    risk = np.ones(count)
    if kind == "discontinue":
        best = seen.features["best"][at] > 0
        risk[best] = _best_at_risk(world, seen, state[best], place[best])
    return Decisions(state, place, slot, _terms(world, seen, kind, at), risk)


def first_guess(fitted: World, kinds: tuple[str, ...], rng: np.random.Generator) -> World:
    """With the solver's terms, and the policies nearest to the fitted ones at the world's states.

    Only the linear terms are used, since the others could run wild away from those states.
    """
    seen, terms, coefficients = fitted.observe(), {}, {}
    for kind in kinds:
        found = sample_decisions(fitted, seen, kind, _FIRST_SAMPLE, rng)
        terms[kind] = solver_terms(kind)
        x = term_matrix(terms[kind], features_at(seen, (found.state, found.place, found.slot)))
        linear = np.array([len(term) <= 1 for term in terms[kind]])
        chance = expit(found.x @ fitted.primitives.policies.of(kind))
        guess = np.zeros(len(linear))
        guess[linear] = _nearest_logit(x[:, linear], chance, found.risk, guess[linear])
        coefficients[kind] = guess
    rules = fitted.rules._replace(policies=fitted.rules.policies._replace(**terms))
    return fitted._replace(rules=rules).with_policies(coefficients)


def _open(world: World, seen: Period, kind: str) -> np.ndarray:
    """How many decisions each firm (S, F), or each slot (S, F, D), has before it."""
    rules, devices = world.rules, seen.features["devices"]
    if kind == "discontinue":
        return np.where(seen.features["age"] >= 0, 1, 0)
    if kind == "entry":
        queue = np.cumsum(devices == 0, axis=1)
        return np.where((devices == 0) & (queue <= rules.potential_entrants), 1, 0)
    if kind == "exit":
        return np.where(devices > 0, 1, 0)
    return np.where(devices > 0, np.minimum(rules.release_slots, rules.max_devices - devices), 0)


def _terms(world: World, seen: Period, kind: str, at: tuple[np.ndarray, ...]) -> np.ndarray:
    return term_matrix(world.rules.policies.of(kind), features_at(seen, at))


def _best_at_risk(world: World, seen: Period, state: np.ndarray, place: np.ndarray) -> np.ndarray:
    """The chance that these firms release a device, or keep one beside their best."""
    policies = world.primitives.policies
    any_slot = np.zeros_like(state)
    release = expit(_terms(world, seen, "release", (state, place, any_slot)) @ policies.release)
    only_best_left = (1 - release) ** _open(world, seen, "release")[state, place]
    others = (seen.features["age"][state, place] >= 0) & (seen.features["best"][state, place] == 0)
    firm, slot = np.nonzero(others)
    x = _terms(world, seen, "discontinue", (state[firm], place[firm], slot))
    np.multiply.at(only_best_left, firm, expit(x @ policies.discontinue))
    return np.maximum(1 - only_best_left, _LEAST_RISK)


def reply(
    decisions: Decisions, gains: np.ndarray, sd: float, old: np.ndarray, damping: float
) -> Reply:
    """The logit nearest to p + damping (target - p), where target = normal_cdf(gain / sd).

    `gains` (n,) are simulated once each, so they are first smoothed on the policy's terms. The
    noise that is left acts as a second shock, since E normal_cdf((g + e) / s) is
    normal_cdf(g / sqrt(s^2 + var e)). So its variance is taken out of sd^2.
    """
    x, risk = decisions.x, decisions.risk
    chance = expit(x @ old)
    weights = risk * (precision(chance) + _LEAST_PRECISION)
    smoothed, noise = _smoothed(x, gains / risk, weights)
    target = ndtr(smoothed / np.sqrt(np.maximum(sd**2 - noise, _LEAST_VARIANCE * sd**2)))
    new = _nearest_logit(x, chance + damping * (target - chance), risk, old)
    rate, target_rate = (float(np.average(p, weights=risk)) for p in (chance, target))
    return Reply(new, rate, target_rate)


def _smoothed(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fitted values of weighted least squares, and the sandwich variance of each."""
    root = np.sqrt(weights)
    basis = orthonormal(root[:, None] * x)
    directions = x @ basis
    fitted = directions @ (directions.T @ (weights * y))
    scores = directions * (weights * (y - fitted))[:, None]
    return fitted, np.sum((directions @ (scores.T @ scores)) * directions, axis=1)


def _nearest_logit(
    x: np.ndarray, wanted: np.ndarray, weights: np.ndarray, old: np.ndarray
) -> np.ndarray:
    offset, scale = x @ old, np.sqrt((x**2).mean(axis=0))
    scale = np.where(scale > 0, scale, 1.0)
    x = x / scale

    def objective(move: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        index = offset + x @ move
        chance = expit(index)
        value = weights @ (np.logaddexp(0, index) - wanted * index) + _RIDGE * move @ move / 2
        gradient = (weights * (chance - wanted)) @ x + _RIDGE * move
        hessian = (x.T * (weights * chance * (1 - chance))) @ x + _RIDGE * np.eye(len(move))
        return value, gradient, hessian

    # A search that stops short is only more damping, and the rounds' own check judges the end.
    return old + newton(objective, np.zeros(len(old)), max_iterations=50).x / scale
