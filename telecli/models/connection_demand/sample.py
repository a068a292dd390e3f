"""One group's connections, and the coordinates in which its parameters are searched."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from telecli.models.connection_demand.batches import Batches, Layout, options_of, quadrature
from telecli.models.connection_demand.connections import Menus
from telecli.models.connection_demand.economics import Nodes, Observed
from telecli.models.connection_demand.problem import Problem

VARIANCES = (1e-4, 400.0)
LARGEST_RHO = 0.999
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
        config, shape = (
            self.problem.config,
            (len(self.rows), 2, self.problem.config.estimation.draws),
        )
        user = int(self.problem.connections.user[self.rows[0]])
        rng = np.random.default_rng([config.seed, user])
        strata = rng.permuted(np.broadcast_to(np.arange(shape[2]), shape), axis=2)
        return ndtri((strata + rng.uniform(1e-12, 1, shape)) / shape[2])

    def tastes(self, theta: np.ndarray) -> np.ndarray:
        return np.column_stack([np.tile(theta[:3], (len(self.z), 1)), self.z @ theta[3:]])

    def default_start(self) -> np.ndarray:
        """From the regression of r = w + z'xi - ln s on a constant and z."""
        ratio = np.log(self.on_volume / self.on_time)
        design = np.column_stack([np.ones(len(ratio)), self.z])
        size = np.maximum(abs(design).max(axis=0), 1e-300)
        slopes, _, rank, _ = np.linalg.lstsq(design / size, ratio)
        variance = max(np.var(ratio - design / size @ slopes), 0.1)
        if rank == design.shape[1]:
            s = np.clip(np.exp(-np.clip(slopes[0], -10, 10)), variance / 20, 4 * variance)
        else:  # z spans a constant, so the mean says nothing of s
            s = variance / 2
        xi = np.linalg.lstsq(self.z / size[1:], ratio + np.log(s))[0] / size[1:]
        rho = (variance / 2 - s) / (2 * np.sqrt(s * variance / 2))
        return np.array([variance / 2, s, np.clip(rho, -0.8, 0.8), *xi])


class Coordinates:
    """u holds the free ones of the log variances, atanh(rho), and xi times the size of its term."""

    def __init__(self, z: np.ndarray, held: np.ndarray, free: np.ndarray) -> None:
        self.held, self.free = held, free
        size = np.sqrt(np.mean(z**2, axis=0))
        self._size = np.where(size > 0, size, 1.0)
        least, most = np.log(VARIANCES)
        reach = np.append(np.arctanh(LARGEST_RHO), np.full(z.shape[1], np.inf))
        self.lower = np.append([least, least], -reach)[free]
        self.upper = np.append([most, most], reach)[free]

    def of(self, theta: np.ndarray) -> np.ndarray:
        u = np.array([*np.log(theta[:2]), np.arctanh(theta[2]), *(theta[3:] * self._size)])
        return np.clip(u[self.free], self.lower, self.upper)

    def theta(self, u: np.ndarray) -> np.ndarray:
        whole = np.zeros(len(self.free))
        whole[self.free] = u
        theta = [*np.exp(whole[:2]), np.tanh(whole[2]), *(whole[3:] / self._size)]
        return np.where(self.free, theta, self.held)

    def slopes(self, u: np.ndarray) -> np.ndarray:
        """d theta / d u, which is diagonal."""
        theta = self.theta(u)
        return np.array([*theta[:2], 1 - theta[2] ** 2, *(1 / self._size)])[self.free]

    def interior(self, u: np.ndarray) -> np.ndarray:
        return (u > self.lower) & (u < self.upper)
