"""One group's connections, as the likelihood and the moments want them."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from telecli.models.connection_demand.batches import Batches, Layout, options_of, quadrature
from telecli.models.connection_demand.connections import Menus
from telecli.models.connection_demand.economics import Nodes, Observed
from telecli.models.connection_demand.parameters import Theta, search_space
from telecli.models.connection_demand.problem import Problem
from telecli.models.fitting.space import ParameterSpace

NO_LOWER_LIMIT = -1e4  # for r, when all of the spending would buy less than the censoring time


@dataclass(frozen=True)
class Sample:
    problem: Problem
    rows: np.ndarray  # of the problem's connections; a bootstrap draw repeats some
    z: np.ndarray
    menus: Menus
    chosen: np.ndarray  # (n, B), one-hot
    on_volume: np.ndarray  # c v
    on_time: np.ndarray  # p t, with t raised to `min_convenience`
    log_ratio: np.ndarray
    censored: np.ndarray

    @classmethod
    def of(cls, problem: Problem, rows: np.ndarray) -> "Sample":
        connections, least = problem.connections, problem.config.spec.min_convenience
        menus = connections.menus.take(rows)
        chosen = connections.chosen[rows, None] == np.arange(menus.available.shape[1])
        volume, idle = (connections.frame[c].to_numpy()[rows] for c in ("volume", "convenience"))
        on_volume, price = menus.volume_price[chosen] * volume, menus.time_price[chosen]
        on_time = price * np.maximum(idle, least)
        left = on_volume + price * np.minimum(idle - least, 0)
        ratio = np.log(left / on_time, out=np.full(len(rows), NO_LOWER_LIMIT), where=left > 0)
        z = problem.z[rows]
        return cls(problem, rows, z, menus, chosen, on_volume, on_time, ratio, idle < least)

    def batches(self) -> Batches:
        problem, options = self.problem, self.problem.config.estimation
        observed = Observed(options_of(self.menus), self.chosen, self.log_ratio, self.censored)
        most = max(len(group.rows) for group in problem.groups)
        width = self.chosen.shape[1] * (5 if options.method == "msm" else 1)
        layout = Layout.for_rows(most, (options.draws or options.nodes) * width)
        if options.method == "ml":
            return Batches(layout, observed, quadrature(options.nodes), problem.conditional)
        if not options.draws:
            return Batches(layout, (observed, None), quadrature(options.nodes), problem.conditional)
        nodes = Nodes(
            None, np.full((options.draws, 1), 1 / options.draws), None, np.ones((1, 1, 1))
        )
        return Batches(layout, (observed, self._draws()), nodes, problem.conditional)

    def _draws(self) -> np.ndarray:
        """(n, 2, T): a Latin hypercube for each connection."""
        config = self.problem.config
        count = config.estimation.draws
        shape = (len(self.rows), 2, count)
        user = int(self.problem.connections.user[self.rows[0]])
        rng = np.random.default_rng([config.seed, user])
        strata = rng.permuted(np.broadcast_to(np.arange(count), shape), axis=2)
        return ndtri((strata + rng.uniform(1e-12, 1, shape)) / count)

    def tastes(self, theta: np.ndarray) -> np.ndarray:
        return Theta.of(theta).tastes(self.z)

    def space(self, held: np.ndarray, free: np.ndarray) -> ParameterSpace:
        return search_space(self.problem.bare_names, self.z, held, free)

    def default_start(self) -> Theta:
        """From the regression of r = w + z'xi - ln s on a constant and z."""
        ratio = np.log(self.on_volume / self.on_time)
        size = np.maximum(abs(self.z).max(axis=0), 1e-300)
        design = np.column_stack([np.ones(len(ratio)), self.z / size])
        slopes, _, rank, _ = np.linalg.lstsq(design, ratio)
        variance = max(np.var(ratio - design @ slopes), 0.1)
        if rank == design.shape[1]:
            constant = np.clip(slopes[0], -10, 10)
            s = np.clip(np.exp(-constant), variance / 20, 4 * variance)
        else:  # z spans a constant, so the mean says nothing of s
            s = variance / 2
        xi = np.linalg.lstsq(self.z / size, ratio + np.log(s))[0] / size
        rho = (variance / 2 - s) / (2 * np.sqrt(s * variance / 2))
        return Theta(variance / 2, s, np.clip(rho, -0.8, 0.8), xi)
