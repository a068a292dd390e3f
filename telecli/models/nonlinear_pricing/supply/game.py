"""One month's pricing game: profits, first-order conditions, and the costs that they imply.

Carrier k multiplies all its money amounts by m_k. With bills R, subscribers S, volume Q, traffic T
and the termination rate a, it earns

    profit_k = R_k - c_k S_k - u_k Q_k + a sum_j (T_jk - T_kj)

where j runs over the carriers of other owners. Each owner maximises the sum over its carriers.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from telecli.models.nonlinear_pricing.ownership import joined
from telecli.models.nonlinear_pricing.spec import Expectations, Supply
from telecli.models.nonlinear_pricing.supply.ledger import Demand, Ledger

DIFFERENCE_STEP = 0.004  # wide enough to smooth over the grid's small jumps as plans change


class Totals(NamedTuple):
    """All that profit is linear in, (..., K) each. Their derivatives take the same form."""

    bills: np.ndarray
    subscribers: np.ndarray
    volume: np.ndarray
    net_traffic: np.ndarray  # received from other owners, less sent to them


class Costs(NamedTuple):
    subscriber_cost: np.ndarray  # (K,) c
    unit_cost: np.ndarray  # (K,) u
    termination: float  # a

    def profit(self, totals: Totals) -> np.ndarray:
        spent = self.subscriber_cost * totals.subscribers + self.unit_cost * totals.volume
        return totals.bills - spent + self.termination * totals.net_traffic


class Slopes(NamedTuple):
    level: Totals  # (K,)
    by_tariff: Totals  # (K, K): row k holds the derivatives by log m_k


@dataclass(frozen=True)
class Game:
    demand: Demand
    same_owner: np.ndarray  # (K, K)
    costs: Costs
    expectations: Expectations

    @property
    def no_change(self) -> np.ndarray:
        """The log multipliers of the tariffs as they are."""
        return np.zeros(len(self.same_owner))

    def totals(self, ledger: Ledger) -> Totals:
        between_owners = np.where(self.same_owner, 0.0, ledger.traffic)
        net_traffic = between_owners.sum(axis=-2) - between_owners.sum(axis=-1)
        return Totals(ledger.bills, ledger.subscribers, ledger.volume, net_traffic)

    def level(self, log_multiplier: np.ndarray, sizes: np.ndarray) -> Totals:
        totals = self.totals(self.demand.at(log_multiplier[None], sizes))
        return Totals(*(values[0] for values in totals))

    def slopes(self, log_multiplier: np.ndarray, sizes: np.ndarray) -> Slopes:
        """Passive people keep the old sizes n in mind. Responsive ones foresee n = S(m, n), so

        dlog n / dlog m = (dlog S / dlog m) (I - dlog S / dlog n)^-1
        """
        moves = _moves(len(sizes))
        trials = self.totals(self.demand.at(log_multiplier + moves, sizes))
        level, by_tariff = Totals(*(values[0] for values in trials)), _differences(trials)
        if self.expectations == "responsive":
            by_size = self._by_size(log_multiplier, sizes)
            settling = np.eye(len(sizes)) - _elasticities(by_size, level)
            size_response = _elasticities(by_tariff, level) @ np.linalg.inv(settling)
            pairs = zip(by_tariff, by_size, strict=True)
            by_tariff = Totals(*(direct + size_response @ through for direct, through in pairs))
        return Slopes(level, by_tariff)

    def feedback_radius(self, log_multiplier: np.ndarray, sizes: np.ndarray) -> float:
        """From 1 upwards, a small change in the sizes of networks feeds on itself."""
        level = self.level(log_multiplier, sizes)
        feedback = _elasticities(self._by_size(log_multiplier, sizes), level)
        return abs(np.linalg.eigvals(np.nan_to_num(feedback))).max()

    def conditions(self, slopes: Slopes) -> np.ndarray:
        """(K,): the owner's gain from a rise in log m_k, over k's bills. 0 in equilibrium."""
        gain = np.sum(self.costs.profit(slopes.by_tariff), axis=1, where=self.same_owner)
        return gain / np.where(self.demand.present, slopes.level.bills, 1.0)

    def _by_size(self, log_multiplier: np.ndarray, sizes: np.ndarray) -> Totals:
        moved_sizes = sizes * np.exp(_moves(len(sizes)))
        return _differences(self.totals(self.demand.at(log_multiplier, moved_sizes)))


def _moves(carriers: int) -> np.ndarray:
    """No move, a step up for each carrier, then a step down for each."""
    steps = DIFFERENCE_STEP * np.eye(carriers)
    return np.vstack([np.zeros(carriers), steps, -steps])


def _differences(trials: Totals) -> Totals:
    up_and_down = (np.split(values[1:], 2) for values in trials)
    return Totals(*((up - down) / (2 * DIFFERENCE_STEP) for up, down in up_and_down))


def _elasticities(slopes: Totals, level: Totals) -> np.ndarray:
    return slopes.subscribers / np.where(level.subscribers > 0, level.subscribers, 1.0)


def observed_game(
    demand: Demand, supply: Supply, carriers: list[str], expectations: Expectations
) -> Game:
    """The game in which the observed tariffs meet every first-order condition.

    Those are linear in the cost that the config leaves out. It is NaN if they do not determine it.
    """

    def given(cost: float | dict[str, float] | None) -> np.ndarray:
        if isinstance(cost, dict):
            return np.array([cost[carrier] for carrier in carriers], float)
        return np.full(len(carriers), cost or 0.0)

    known = Costs(given(supply.subscriber_cost), given(supply.unit_cost), supply.termination)
    game = Game(demand, joined(carriers, supply.owners), known, expectations)
    slopes = game.slopes(game.no_change, demand.observed_sizes)
    recovers_unit_cost = supply.unit_cost is None
    driver = slopes.by_tariff.volume if recovers_unit_cost else slopes.by_tariff.subscribers
    present = demand.present
    weights = np.where(game.same_owner, driver, 0.0)[np.ix_(present, present)]
    gains = game.conditions(slopes) * slopes.level.bills
    cost = np.where(present, np.nan, 0.0)
    with suppress(np.linalg.LinAlgError):
        cost[present] = np.linalg.solve(weights, gains[present])
    if recovers_unit_cost:
        return replace(game, costs=known._replace(unit_cost=cost))
    return replace(game, costs=known._replace(subscriber_cost=cost))
