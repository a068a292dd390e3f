"""The exact Markov-perfect equilibrium of a small game, which makes data with known costs.

Demand is plain logit, devices have one yes/no attribute and are new or old, and a firm has one
release slot. Every free place holds a potential entrant. Nothing here is shared with the estimator
but the pricing rule, so that the solution can judge it.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr, ndtri

from telecli.errors import InputError
from telecli.messages import progress
from telecli.models.dynamic_oligopoly.economics import logit_markups

TOLERANCE = 1e-8
MAX_ITERATIONS = 20_000
Device = tuple[int, int]  # the attribute, and age


@dataclass(frozen=True)
class Game:
    utility: tuple[float, ...]  # const, attribute, age
    slope: float
    costs: tuple[float, ...]
    log_costs: bool
    incumbent: tuple[float, float]  # the new attribute's log-odds: const, median
    entrant: tuple[float, float]
    theta: tuple[float, ...]
    market_size: float
    discount: float
    max_firms: int = 3
    max_devices: int = 3
    overhead: float = 0.0  # of a firm, each period
    resale: float = 0.0  # of a retired device

    def attraction(self, device: Device) -> float:
        x = np.array([1, *device])
        cost = np.exp(x @ self.costs) if self.log_costs else x @ self.costs
        return float(np.exp(x @ self.utility + self.slope * cost))


class Equilibrium(NamedTuple):
    """A state is a firm's portfolio, then its rivals'. Portfolio 0 is a free place."""

    portfolios: list[tuple[Device, ...]]  # the best device first
    state: np.ndarray  # [own, rival, ...]: the row of the arrays below
    value: np.ndarray
    chances: np.ndarray  # columns: exit (entry, for a free place), release, each device's drop
    premium: np.ndarray  # the chance that the next device has the attribute


class _Space:
    """The states, and where each set of decisions leads."""

    def __init__(self, game: Game) -> None:
        self.game, width = game, game.max_devices
        kinds = sorted(product((0, 1), (0, 1)), key=game.attraction, reverse=True)
        every = (p for n in range(width + 1) for p in combinations_with_replacement(kinds, n))
        self.portfolios = [p for p in every if sum(age == 0 for _, age in p) <= 1]
        place = {tuple(sorted(p)): n for n, p in enumerate(self.portfolios)}
        count = len(place)
        rivals = list(combinations_with_replacement(range(count), game.max_firms - 1))
        self.states = np.array([(own, *others) for own in range(count) for others in rivals])
        row = {tuple(state): n for n, state in enumerate(self.states.tolist())}
        grid = product(range(count), repeat=game.max_firms)
        self.state = np.reshape([row[s[0], *sorted(s[1:])] for s in grid], [count] * game.max_firms)
        self.seen_by_rivals = [
            self.state[tuple(np.roll(self.states, -n, axis=1).T)] for n in range(1, game.max_firms)
        ]
        # An outcome: whether the firm releases, then whether it drops each device.
        self.outcomes = np.array(list(product((0, 1), repeat=1 + width)))
        leads = np.zeros((count, len(self.outcomes), 2), int)
        for (n, held), (k, (releases, *drops)), x in product(
            enumerate(self.portfolios), enumerate(self.outcomes), (0, 1)
        ):
            kept = [(kind, 1) for (kind, _), drop in zip(held, drops, strict=False) if not drop]
            leads[n, k, x] = place.get(tuple(sorted(kept + [(x, 0)] * releases)), 0)
        own = self.states[:, 0]
        # Cells of a (states, next portfolio) array, by state, outcome and new attribute.
        self.leads = np.arange(len(own))[:, None, None] * count + leads[own]
        self.first = [place[((x, 0),)] for x in (0, 1)]
        self.size = np.array([len(p) for p in self.portfolios])[own]
        self.open = np.column_stack([self.size < width, np.arange(width) < self.size[:, None]])
        others_kept = (self.open[:, None, 2:] & (self.outcomes[:, 2:] == 0)).any(axis=2)
        self.at_risk = others_kept | (self.outcomes[:, 0] == 1)
        self.profit, self.premium = self._profits(), self._premium()
        self.attribute = np.column_stack([1 - self.premium, self.premium])

    def _profits(self) -> np.ndarray:
        game = self.game
        attraction = np.array([sum(map(game.attraction, p)) for p in self.portfolios], float)
        markups, discount = logit_markups(attraction[self.states.T], np)
        powers = attraction[self.states.T] * discount
        return game.market_size * markups[0] / -game.slope * powers[0] / (1 + powers.sum(axis=0))

    def _premium(self) -> np.ndarray:
        excess = np.array([sum(2 * x - 1 for x, _ in p) for p in self.portfolios])[self.states]
        own, market = ((1 + np.sign(e)) / 2 for e in (excess[:, 0], excess.sum(axis=1)))
        market = market * self.states.any(axis=1)
        (a, b), (c, d) = self.game.incumbent, self.game.entrant
        return expit(np.where(self.size > 0, a + b * own, c + d * market))


def _gain(chance: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * ndtri(chance) ** 2) / np.sqrt(2 * np.pi)


def _outcome_factors(space: _Space, chances: np.ndarray) -> list[np.ndarray]:
    """For each decision of a firm that stays, its probability in each state and outcome."""
    # Certainty is kept out, so that the best device is always at risk with some probability.
    taken = np.where(space.open, np.clip(chances[:, 1:], 1e-15, 1 - 1e-15), 0.0).T[..., None]
    by_outcome = [taken[0], taken[1] * space.at_risk, *taken[2:]]
    return [np.where(yes, p, 1 - p) for yes, p in zip(space.outcomes.T, by_outcome, strict=True)]


def _expected_values(
    space: _Space, value: np.ndarray, leave: np.ndarray, likelihood: np.ndarray
) -> np.ndarray:
    """In each state, the value of each next portfolio, averaged over what rivals will hold."""
    active, n_states, count = space.size > 0, len(value), len(space.portfolios)
    mass = (likelihood * (active * (1 - leave))[:, None])[..., None] * space.attribute[:, None]
    moves = np.bincount(space.leads.ravel(), mass.ravel(), n_states * count).reshape(-1, count)
    moves[:, 0] += np.where(active, leave, 1 - leave)
    moves[:, space.first] += (~active * leave)[:, None] * space.attribute
    future = value[space.state].T
    if not space.seen_by_rivals:
        return np.tile(future, (n_states, 1))
    future = moves[space.seen_by_rivals[0]] @ future.reshape(count, -1)
    for seen in space.seen_by_rivals[1:]:
        future = (moves[seen][:, None] @ future.reshape(n_states, count, -1))[:, 0]
    return future


def _update(space: _Space, value: np.ndarray, chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values under the given chances, and every decision's best reply to them."""
    game, active, outcomes = space.game, space.size > 0, space.outcomes
    release, release_sd, entry, entry_sd, scrap, scrap_sd, fixed, fixed_sd = game.theta
    leave, gains, factors = chances[:, 0], _gain(chances), _outcome_factors(space, chances)
    likelihood = np.prod(factors, axis=0)
    future = game.discount * _expected_values(space, value, leave, likelihood)
    retired = space.open[:, 1:] @ outcomes[:, 1:].T.astype(float)
    worth = np.einsum("sox,sx->so", future.ravel()[space.leads], space.attribute)
    worth += game.resale * retired - release * outcomes[:, 0]
    worth += fixed_sd * gains[:, 2, None] * space.at_risk

    replies = np.zeros_like(chances)
    for n, sd in enumerate([release_sd] + [fixed_sd] * game.max_devices):
        others = np.prod(factors[:n] + factors[n + 1 :], axis=0)
        if n == 1:  # the best device decides knowing only that it is at risk
            others = others * space.at_risk
            others = 2 * others / others.sum(axis=1, keepdims=True)
        gap = (others * worth) @ (2 * outcomes[:, n] - 1)
        replies[:, 1 + n] = ndtr(gap / sd) * space.open[:, n] * active
    stay = (likelihood * worth).sum(axis=1) + release_sd * gains[:, 1]
    stay += fixed_sd * gains[:, 3:].sum(axis=1)
    sold = scrap + game.resale * space.size
    enter = (future[:, space.first] * space.attribute).sum(axis=1) - entry - release
    replies[:, 0] = ndtr(np.where(active, (sold - stay) / scrap_sd, enter / entry_sd))
    flow = space.profit - fixed * space.size - game.overhead
    return active * (flow + leave * sold + (1 - leave) * stay + scrap_sd * gains[:, 0]), replies


@lru_cache(maxsize=4)
def solve(game: Game) -> Equilibrium:
    """Iterate values and half-damped probabilities, from zero values."""
    space = _Space(game)
    value = np.zeros(len(space.states))
    chances = 0.5 * np.column_stack([value + 1, space.open & (space.size > 0)[:, None]])
    with progress("Solving the game") as advance:
        for _ in range(MAX_ITERATIONS):
            new_value, replies = _update(space, value, chances)
            moved = abs(new_value - value).max() / min(game.theta[1::2])
            if max(moved, abs(replies - chances).max()) < TOLERANCE:
                return Equilibrium(space.portfolios, space.state, new_value, replies, space.premium)
            value, chances = new_value, (chances + replies) / 2
            advance(1)
    raise InputError(
        "the game's best replies do not settle at these values. Larger SDs make them smoother.",
        key="parameters",
    )
