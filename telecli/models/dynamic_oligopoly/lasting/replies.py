"""Samples decisions at simulated states, and moves each policy towards its best reply."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr

from telecli.errors import NotConvergedError
from telecli.models.dynamic_oligopoly.economics import Period
from telecli.models.dynamic_oligopoly.first_step import features_at
from telecli.models.dynamic_oligopoly.lasting.quadratics import (
    is_linear,
    orthonormal,
    ridge,
    solve_normal,
)
from telecli.models.dynamic_oligopoly.lasting.tuning import tuning_of
from telecli.models.dynamic_oligopoly.rules import KINDS
from telecli.models.dynamic_oligopoly.second_step import precision, threshold
from telecli.models.dynamic_oligopoly.terms import solver_terms, term_matrix
from telecli.models.dynamic_oligopoly.world import World

_LEAST_PRECISION = 0.02  # so that a decision that is now almost certain can still be revised
_ON_SLOPES, _ON_CURVATURE = 1.0, 10.0  # the ridge on coefficients of standardised features
_STIFFNESS = 2.0  # above 1, the ridge also slows their moves
_FARTHEST = 1.5  # SDs of the shock, by which a threshold of 0 may move in an undamped round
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


class Gains(NamedTuple):
    """From taking each decision, under two fits of the value that follows the lookahead."""

    newest: np.ndarray  # that of the round's own policies, which judges whether they have settled
    damped: np.ndarray  # the one that they move towards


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


def with_solver_terms(fitted: World, kinds: tuple[str, ...]) -> World:
    """With probit policies. Those of `kinds` are 0, and the others keep their observed rates."""
    sees_more = tuning_of(fitted.rules).sees_more
    terms = {kind: solver_terms(kind, sees_more=sees_more) for kind in kinds}
    rules = fitted.rules._replace(policies=fitted.rules.policies._replace(**terms), probit=True)
    zeros = {kind: np.zeros(len(terms[kind])) for kind in kinds}
    logits = fitted.primitives.policies
    constants = {kind: threshold(expit(logits.of(kind))) for kind in KINDS if kind not in kinds}
    return fitted._replace(rules=rules).with_policies(zeros | constants)


def first_guess(fitted: World, kinds: tuple[str, ...], rng: np.random.Generator) -> World:
    """With the solver's terms, and the policies nearest to the fitted ones at the world's states.

    Only the linear terms are used, since the others could run wild away from those states.
    """
    world, seen, coefficients = with_solver_terms(fitted, kinds), fitted.observe(), {}
    for kind in kinds:
        found = sample_decisions(fitted, seen, kind, _FIRST_SAMPLE, rng)
        terms = world.rules.policies.of(kind)
        x = term_matrix(terms, features_at(seen, (found.state, found.place, found.slot)))
        chance = _chances(fitted, kind, found.x)
        weights, linear = found.risk * (precision(chance) + _LEAST_PRECISION), is_linear(terms)
        weighted = x[:, linear].T * weights
        coefficients[kind] = np.zeros(len(terms))
        coefficients[kind][linear] = solve_normal(
            weighted @ x[:, linear], weighted @ threshold(chance)
        )
    return world.with_policies(coefficients)


def _chances(world: World, kind: str, x: np.ndarray) -> np.ndarray:
    index = x @ world.primitives.policies.of(kind)
    return ndtr(index) if world.rules.probit else expit(index)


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
    any_slot = np.zeros_like(state)
    release = _chances(world, "release", _terms(world, seen, "release", (state, place, any_slot)))
    only_best_left = (1 - release) ** _open(world, seen, "release")[state, place]
    others = (seen.features["age"][state, place] >= 0) & (seen.features["best"][state, place] == 0)
    firm, slot = np.nonzero(others)
    x = _terms(world, seen, "discontinue", (state[firm], place[firm], slot))
    np.multiply.at(only_best_left, firm, _chances(world, "discontinue", x))
    return np.maximum(1 - only_best_left, _LEAST_RISK)


def reply(
    world: World, kind: str, decisions: Decisions, gains: Gains, sd: float, damping: float
) -> Reply:
    """Moves the threshold z = x . coefficients towards the best reply's, which is gain / sd."""
    x, risk, old = decisions.x, decisions.risk, world.primitives.policies.of(kind)
    chance = ndtr(x @ old)
    weights = risk * (precision(chance) + _LEAST_PRECISION)
    penalty = ridge(world.rules.policies.of(kind), (x.T * risk) @ x, _ON_SLOPES, _ON_CURVATURE)
    penalty *= tuning_of(world.rules).ridge
    new = old + damping * _move(x, gains.damped / risk / sd, weights, penalty, old)
    target = _best_chances(*_smoothed(x, gains.newest / risk, weights), sd)
    rate, target_rate = (float(np.average(p, weights=risk)) for p in (chance, target))
    return Reply(new, rate, target_rate)


def _move(
    x: np.ndarray, thresholds: np.ndarray, weights: np.ndarray, penalty: np.ndarray, old: np.ndarray
) -> np.ndarray:
    """Of the coefficients, towards those that fit `thresholds`, which are simulated once each.

    Short moves are linear in the thresholds, so noise averages out over the rounds. Long ones are
    cut, as they would take the industry far from the states at which the gains were found.
    Without the `penalty`, a fit to noise would run wild at the next round's states.
    """
    z, weighted = x @ old, x.T * weights
    squares = weighted @ x
    best = solve_normal(squares + penalty, weighted @ thresholds)
    farthest = _FARTHEST + abs(z) / 2
    wanted = np.clip(x @ best - z, -farthest, farthest)
    return solve_normal(squares + _STIFFNESS * penalty, weighted @ wanted + penalty @ (best - old))


def _best_chances(gain: np.ndarray, noise: np.ndarray, sd: float) -> np.ndarray:
    """normal_cdf(gain / sd), with the variance of the gain's noise taken out of sd^2.

    Noise e acts as a second shock: E normal_cdf((g + e) / s) = normal_cdf(g / sqrt(s^2 + var e)).
    """
    return ndtr(gain / np.sqrt(np.maximum(sd**2 - noise, _LEAST_VARIANCE * sd**2)))


def _smoothed(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fitted values of weighted least squares, and the sandwich variance of each."""
    directions = x @ orthonormal((x.T * weights) @ x)
    fitted = directions @ (directions.T @ (weights * y))
    scores = directions * (weights * (y - fitted))[:, None]
    return fitted, np.sum((directions @ (scores.T @ scores)) * directions, axis=1)
