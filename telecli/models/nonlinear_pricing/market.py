"""The observed market as arrays.

Shapes: T months, N periods of equal length, K carriers, R regions, I income groups, G grid nodes.
With monthly data the periods are the months. The methods serve NumPy and JAX arrays alike.
"""

from typing import Any, NamedTuple

from telecli.models.nonlinear_pricing.economics import taste_weights
from telecli.models.nonlinear_pricing.menus import Tariffs, plans_at


class Survey(NamedTuple):
    months: Any  # (12,) their positions, which follow each other
    spending: Any  # (2 I,): each group's mean, then each group's variance


class Revenue(NamedTuple):
    amount: Any  # (N, K) per head of population, in the money of its day; 1 where not known
    known: Any  # (N, K)
    price_index: Any  # (T,)


class Market(NamedTuple):
    tariffs: Tariffs
    subscribers: Any  # (T, K), 0 where a carrier does not operate
    receivers: Any  # (T,), 1 for data
    population: Any  # (T,)
    volume: Any  # (N, K) per head of population, 1 where a carrier does not operate
    active: Any  # (T, K)
    serves: Any  # (T, R, K)
    group_shares: Any  # (I, R)
    grid: Any  # (G,) tastes
    survey: Survey | None
    revenue: Revenue | None

    @property
    def months_per_period(self) -> int:
        return len(self.active) // len(self.volume)

    @property
    def active_by_period(self) -> Any:
        return self.active[:: self.months_per_period]

    @property
    def cell_width(self) -> Any:
        return self.grid[1] - self.grid[0]

    def without_tariffs(self) -> "Market":
        """For kernels that meet tariffs only as chosen plans, and so serve a menu of any size."""
        no_tariffs: Any = None
        return self._replace(tariffs=no_tariffs)

    @property
    def regional_mix(self) -> Any:
        """(I, R): where each group's people live."""
        return self.group_shares / self.group_shares.sum(axis=1, keepdims=True)

    def people_at_nodes(self, tastes: Any) -> Any:
        """(R, G) shares of the population."""
        return self.group_shares.T @ taste_weights(tastes, self.grid)

    def plans(self, sizes: Any, *, recognisable: bool = True) -> Any:
        """The terms of all plans, when networks have these (T, K) sizes."""
        return plans_at(self.tariffs, sizes, self.receivers, recognisable=recognisable)

    def period_means(self, monthly: Any) -> Any:
        """(T, ...) to (N, ...)."""
        if self.months_per_period == 1:
            return monthly
        return monthly.reshape(len(self.volume), self.months_per_period, *monthly.shape[1:]).mean(
            axis=1
        )

    def period_totals(self, per_head: Any) -> Any:
        """(T, K) amounts per head, summed to (N, K) amounts per head of the mean population."""
        if self.months_per_period == 1:
            return per_head
        people = self.population[:, None]
        mean_total = self.period_means(per_head * people)
        return self.months_per_period * mean_total / self.period_means(people)

    def in_each_month(self, by_period: Any) -> Any:
        """(N, K) to (T, K)."""
        if self.months_per_period == 1:
            return by_period
        return by_period.repeat(self.months_per_period, axis=0)

    def monthly_use(self) -> Any:
        """(T, K) total volume, with each period's spread evenly over its months."""
        per_head = self.in_each_month(self.volume) / self.months_per_period
        return per_head * self.population[:, None] * self.active
