"""A scenario's new tariffs and profits, month by month."""

from dataclasses import dataclass, field, replace

import numpy as np

from telecli.data.changes import changed_values
from telecli.errors import listing
from telecli.messages import warn
from telecli.models.nonlinear_pricing.equilibrium import Calibration
from telecli.models.nonlinear_pricing.plan_edits import Edits
from telecli.models.nonlinear_pricing.problem import Problem
from telecli.models.nonlinear_pricing.scenario_keys import COSTS
from telecli.models.nonlinear_pricing.spec import Expectations
from telecli.models.nonlinear_pricing.supply import nash
from telecli.models.nonlinear_pricing.supply.costs import COSTS_ADVICE, game_in, profits_and_bills
from telecli.models.nonlinear_pricing.supply.game import Game
from telecli.models.nonlinear_pricing.supply.ledger import Demand


@dataclass
class Repricing:
    """(T, K) each. Months outside the scenario, and those with faults, keep the observed market."""

    multiplier: np.ndarray
    sizes: np.ndarray
    profit_before: np.ndarray
    profit_after: np.ndarray
    faults: dict[str, str] = field(default_factory=dict)  # by month

    @classmethod
    def unchanged(cls, sizes: np.ndarray) -> "Repricing":
        blank = np.full(sizes.shape, np.nan)
        return cls(np.ones(sizes.shape), sizes.copy(), blank, blank.copy())

    @property
    def failure(self) -> str:
        if not self.faults:
            return ""
        month, fault = next(iter(self.faults.items()))
        return f"There is no equilibrium to show for {listing(self.faults, 4)}. In {month}, {fault}"


@dataclass(frozen=True)
class Contest:
    """The fitted market and a scenario's version of it, before anyone reprices."""

    problem: Problem
    edits: Edits
    observed: Calibration
    changed: Calibration

    def reprice(self, expectations: Expectations) -> Repricing:
        result, carriers = (
            Repricing.unchanged(self.observed.market.subscribers),
            self.problem.carriers,
        )
        for month in self.edits.months:
            position = self.problem.months.index(month)
            before = game_in(self.problem, self.observed, month, expectations)
            if faults := nash.verify_observed(before, carriers).faults:
                cause = "; ".join(faults)
                result.faults[month] = f"before the scenario, {cause}. {COSTS_ADVICE}"
                continue
            result.profit_before[position], _ = profits_and_bills(before)
            after = self._game_after(before, position)
            if faults := nash.cost_faults(after, carriers):
                result.faults[month] = f"after the change, {'; '.join(faults)}. Lower it by less."
                continue
            players = after.demand.present & ~self.edits.held[position]
            point, faults = nash.find_equilibrium(after, players, carriers)
            if point is None:
                result.faults[month] = (
                    f"after the scenario, {'; '.join(faults)}. Try a smaller change. To ask "
                    "another question, `hold` keeps a carrier's tariffs as they are, and "
                    "`equilibrium: false` keeps everyone's."
                )
                continue
            if (radius := after.feedback_radius(*point)) >= 1:
                warn(
                    f"In {month} the networks' sizes are unstable at the new tariffs (spectral "
                    f"radius {radius:.2f}), so `{self.edits.name}` may tip the market elsewhere."
                )
            result.multiplier[position] = np.exp(point.log_multiplier)
            result.sizes[position] = point.sizes
            result.profit_after[position] = after.costs.profit(after.level(*point))
        return result

    def at_fixed_tariffs(self, sizes: np.ndarray) -> Repricing:
        """Profits when nobody reprices, and networks have these (T, K) sizes."""
        result, doubtful = Repricing.unchanged(sizes), []
        for month in self.edits.months:
            position = self.problem.months.index(month)
            before = game_in(self.problem, self.observed, month)
            after = self._game_after(before, position)
            result.profit_before[position], _ = profits_and_bills(before)
            totals = after.level(after.no_change, sizes[position])
            result.profit_after[position] = after.costs.profit(totals)
            if any(nash.cost_faults(game, self.problem.carriers) for game in (before, after)):
                doubtful.append(month)
        if doubtful:
            warn(f"Profits in {listing(doubtful, 4)} rest on a negative cost. {COSTS_ADVICE}")
        return result

    def _game_after(self, before: Game, position: int) -> Game:
        scenario, costs = self.edits.scenario, before.costs
        for name in set(COSTS) & set(scenario.change):
            old, key = getattr(costs, name), f"counterfactuals.{self.edits.name}.change.{name}"
            new = changed_values(old, scenario.change[name], key)
            changed: dict = {name: np.where(self.edits.selected[position], new, old)}
            costs = costs._replace(**changed)
        if scenario.termination is not None:
            costs = costs._replace(termination=scenario.termination)
        demand = Demand.of(self.changed, position)
        return replace(before, demand=demand, same_owner=self.edits.owners_after, costs=costs)
