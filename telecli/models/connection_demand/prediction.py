"""Each user's expected choices and demands on any menus, with spending held as observed."""

from typing import NamedTuple

import numpy as np

from telecli.models.connection_demand import economics
from telecli.models.connection_demand.batches import Batches, Layout, options_of, quadrature
from telecli.models.connection_demand.connections import Menus
from telecli.models.connection_demand.parameters import Theta
from telecli.models.connection_demand.problem import Problem
from telecli.results import Fit


class Demand(NamedTuple):
    """Means per connection, by user. Blank for a user whose fit failed."""

    shares: np.ndarray  # (users, bandwidths)
    volume: np.ndarray
    convenience: np.ndarray
    duration: np.ndarray
    welfare: np.ndarray  # the spending at observed prices that is worth as much as the change


class Predictor:
    """Works on occasions: the connections of one user with the same menu and covariates."""

    def __init__(self, problem: Problem, fit: Fit) -> None:
        connections, first = problem.connections, problem.first_rows
        self.problem, self.menus = problem, connections.menus.take(first)
        self.user, self.z = connections.user[first], problem.z[first]
        self.bandwidths = np.unique(self.menus.bandwidth[self.menus.available])
        slot = np.where(self.menus.available, self.bandwidths.searchsorted(self.menus.bandwidth), 0)
        self._cell = self.user[:, None] * len(self.bandwidths) + slot
        drawn = fit.state.get("drawn", slice(None))
        self.n_obs = np.bincount(connections.user)
        self._count, self._spending = (
            np.bincount(problem.occasion[drawn], weights, len(first)) / self.n_obs[self.user]
            for weights in (None, connections.spending[drawn])
        )
        theta = fit.estimates.reshape(len(problem.groups), -1)
        self._theta = problem.by_user(np.where(fit.state["converged"][:, None], theta, np.nan))

    def by_bandwidth(self, values: np.ndarray) -> np.ndarray:
        """(occasions, B) summed to (users, bandwidths)."""
        shape = (len(self.n_obs), len(self.bandwidths))
        return np.bincount(self._cell.ravel(), values.ravel(), shape[0] * shape[1]).reshape(shape)

    @property
    def offered(self) -> np.ndarray:
        return self.by_bandwidth(self.menus.available) > 0

    def __call__(self, menus: Menus, z: np.ndarray | None = None) -> Demand:
        problem = self.problem
        tastes = Theta.of(self._theta[self.user]).tastes(self.z if z is None else z)
        size = problem.config.estimation.nodes
        layout = Layout.for_rows(len(tastes), 2 * size * menus.available.shape[1])
        data = (options_of(menus), options_of(self.menus))
        batches = Batches(layout, data, quadrature(size), problem.conditional)
        chance, on_volume, gain = batches.run(economics.demand, tastes)
        volume, idle = on_volume / menus.volume_price, (chance - on_volume) / menus.time_price
        per_unit_spent = (volume, idle, idle + volume / menus.bandwidth, gain[:, None])
        means = [np.bincount(self.user, self._spending * v.sum(axis=1)) for v in per_unit_spent]
        return Demand(self.by_bandwidth(self._count[:, None] * chance), *means)
