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
from telecli.models.dynamic_oligopoly.costs import COSTS, SD_OF
from telecli.models.dynamic_oligopoly.economics import logit_markups
from telecli.models.dynamic_oligopoly.rules import indicator

TOLERANCE = 1e-8
MAX_ITERATIONS = 20_000
Device = tuple[int, int]  # the attribute, and age
# The columns of a state's chances. A free place has its chance of entry under LEAVE.
LEAVE, RELEASE, DROP_BEST = range(3)
DROP_OTHERS = slice(DROP_BEST + 1, None)
DROPS = slice(DROP_BEST, None)
VACANT = 0  # the portfolio of a free place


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

    @property
    def named_costs(self) -> dict[str, float]:
        return dict(zip(COSTS, self.theta, strict=True))

    def marginal_cost(self, device: Device) -> float:
        index = np.array([1, *device]) @ self.costs
        return float(np.exp(index) if self.log_costs else index)

    def attraction(self, device: Device) -> float:
        """exp(utility), at a price equal to cost."""
        utility = np.array([1, *device]) @ self.utility
        return float(np.exp(utility + self.slope * self.marginal_cost(device)))


class Equilibrium(NamedTuple):
    """A state is a firm's portfolio, then its rivals'."""

    portfolios: list[tuple[Device, ...]]  # the best device first
    state: np.ndarray  # [own, rival, ...]: the row of the arrays below
    value: np.ndarray
    chances: np.ndarray  # (states, columns LEAVE, RELEASE and DROPS)
    premium: np.ndarray  # the chance that the next device has the attribute
    moves: np.ndarray  # (states, portfolios): the chance of each next portfolio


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
        # An outcome says yes or no to each column of the chances, and never to LEAVE.
        self.outcomes = np.array(list(product([False], *[(False, True)] * (1 + width))))
        leads = np.zeros((count, len(self.outcomes), 2), int)
        for (n, held), (k, outcome), x in product(
            enumerate(self.portfolios), enumerate(self.outcomes), (0, 1)
        ):
            drops = zip(held, outcome[DROPS], strict=False)
            line = [(kind, 1) for (kind, _), dropped in drops if not dropped]
            if outcome[RELEASE]:
                line.append((x, 0))
            leads[n, k, x] = place.get(tuple(sorted(line)), VACANT)
        own = self.states[:, 0]
        # Cells of a (states, next portfolio) array, by state, outcome and new attribute.
        self.leads = np.arange(len(own))[:, None, None] * count + leads[own]
        self.first = [place[((x, 0),)] for x in (0, 1)]
        self.size = np.array([len(p) for p in self.portfolios])[own]
        self.active = self.size > 0
        held = np.arange(width) < self.size[:, None]
        self.open = np.column_stack(
            [np.ones(len(own), bool), self.active & (self.size < width), held]
        )
        others_kept = (self.open[:, None, DROP_OTHERS] & ~self.outcomes[:, DROP_OTHERS]).any(axis=2)
        self.at_risk = others_kept | self.outcomes[:, RELEASE]  # (states, outcomes)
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
        market = np.where((self.states != VACANT).any(axis=1), market, 0.0)
        const, slope = np.where(self.active[:, None], self.game.incumbent, self.game.entrant).T
        return expit(const + slope * np.where(self.active, own, market))


def _gain(chance: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * ndtri(chance) ** 2) / np.sqrt(2 * np.pi)


def _outcome_factors(space: _Space, chances: np.ndarray) -> dict[int, np.ndarray]:
    """For each decision of a firm that stays, its factor (states, outcomes) in the likelihood."""
    # Certainty is kept out, so that the best device is always at risk with some probability.
    taken = np.where(space.open, np.clip(chances, 1e-15, 1 - 1e-15), 0.0)
    factors = {}
    for column in range(RELEASE, chances.shape[1]):
        chance = taken[:, column, None]
        if column == DROP_BEST:
            chance = np.where(space.at_risk, chance, 0.0)
        factors[column] = np.where(space.outcomes[:, column], chance, 1 - chance)
    return factors


def _moves(space: _Space, leave: np.ndarray, likelihood: np.ndarray) -> np.ndarray:
    """(states, portfolios): the chance of each next portfolio."""
    cells = len(leave) * len(space.portfolios)
    stays, enters = np.where(space.active, 1 - leave, 0.0), np.where(space.active, 0.0, leave)
    mass = (likelihood * stays[:, None])[..., None] * space.attribute[:, None]
    moves = np.bincount(space.leads.ravel(), mass.ravel(), cells).reshape(len(leave), -1)
    moves[:, VACANT] += np.where(space.active, leave, 1 - leave)
    moves[:, space.first] += enters[:, None] * space.attribute
    return moves


def _expected_values(space: _Space, value: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """(states, portfolios): the value of each next portfolio, averaged over the rivals' moves."""
    n_states, count = moves.shape
    future = value[space.state].T
    if not space.seen_by_rivals:
        return np.tile(future, (n_states, 1))
    first_rival, *other_rivals = space.seen_by_rivals
    future = moves[first_rival] @ future.reshape(count, -1)
    for seen in other_rivals:
        future = (moves[seen][:, None] @ future.reshape(n_states, count, -1))[:, 0]
    return future


class _Update(NamedTuple):
    value: np.ndarray
    replies: np.ndarray
    moves: np.ndarray


def _update(space: _Space, value: np.ndarray, chances: np.ndarray) -> _Update:
    """Values under the given chances, and every decision's best reply to them."""
    game, cost, outcomes = space.game, space.game.named_costs, space.outcomes
    leave, gains, factors = chances[:, LEAVE], _gain(chances), _outcome_factors(space, chances)
    likelihood = np.prod(list(factors.values()), axis=0)
    moves = _moves(space, leave, likelihood)
    future = game.discount * _expected_values(space, value, moves)
    retired = indicator(space.open[:, DROPS]) @ indicator(outcomes[:, DROPS]).T
    worth = np.einsum("sox,sx->so", future.ravel()[space.leads], space.attribute)
    worth += game.resale * retired - np.where(outcomes[:, RELEASE], cost["release_cost.mean"], 0.0)
    worth += np.where(space.at_risk, cost["fixed_cost.sd"] * gains[:, DROP_BEST, None], 0.0)

    replies = np.zeros_like(chances)
    for column in factors:
        others = np.prod([factor for n, factor in factors.items() if n != column], axis=0)
        if column == DROP_BEST:  # it decides knowing only that it is at risk
            others = np.where(space.at_risk, others, 0.0)
            both = np.where(space.active, others.sum(axis=1), 1.0)
            others = 2 * others / both[:, None]  # yes and no each sum to 1
        gap = (others * worth) @ np.where(outcomes[:, column], 1.0, -1.0)
        sd = cost["release_cost.sd" if column == RELEASE else "fixed_cost.sd"]
        replies[:, column] = np.where(space.open[:, column], ndtr(gap / sd), 0.0)
    stay = (likelihood * worth).sum(axis=1) + cost["release_cost.sd"] * gains[:, RELEASE]
    stay += cost["fixed_cost.sd"] * gains[:, DROP_OTHERS].sum(axis=1)
    sold = cost["scrap_value.mean"] + game.resale * space.size
    enter = (future[:, space.first] * space.attribute).sum(axis=1)
    enter = enter - cost["entry_cost.mean"] - cost["release_cost.mean"]
    z = np.where(
        space.active, (sold - stay) / cost["scrap_value.sd"], enter / cost["entry_cost.sd"]
    )
    replies[:, LEAVE] = ndtr(z)
    flow = space.profit - cost["fixed_cost.mean"] * space.size - game.overhead
    value = flow + leave * sold + (1 - leave) * stay + cost["scrap_value.sd"] * gains[:, LEAVE]
    return _Update(np.where(space.active, value, 0.0), replies, moves)


@lru_cache(maxsize=4)
def solve(game: Game) -> Equilibrium:
    """Iterate values and half-damped probabilities, from zero values."""
    space, least_sd = _Space(game), min(game.named_costs[name] for name in SD_OF.values())
    value, chances = np.zeros(len(space.states)), np.where(space.open, 0.5, 0.0)
    with progress("Solving the game") as advance:
        for _ in range(MAX_ITERATIONS):
            new = _update(space, value, chances)
            moved = abs(new.value - value).max() / least_sd
            if max(moved, abs(new.replies - chances).max()) < TOLERANCE:
                return Equilibrium(
                    space.portfolios, space.state, new.value, new.replies, space.premium, new.moves
                )
            value, chances = new.value, (chances + new.replies) / 2
            advance(1)
    raise InputError(
        "the game's best replies do not settle at these values. Larger SDs make them smoother.",
        key="parameters",
    )
