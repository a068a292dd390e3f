"""The dynamic costs, from simulated differences in firm value.

`moments` follows Hotz, Miller, Sanders and Smith (1994): a decision is taken when its gain
dW . (1, theta) beats a normal shock, so in equilibrium that gain is the shock's SD times z, the
normal quantile of the policy's probability.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from telecli.engines.covariance import flat_direction, inverse_information
from telecli.errors import NotConvergedError, listing
from telecli.models.dynamic_oligopoly.branches import Branches, gains_of
from telecli.models.dynamic_oligopoly.costs import (
    COSTS,
    IS_COST,
    IS_SD,
    SD_OF,
    W_COLUMNS,
    by_name,
    costs_of,
    money,
)
from telecli.models.dynamic_oligopoly.events import AT_OBSERVED_RATES
from telecli.models.dynamic_oligopoly.first_step import Opportunities
from telecli.models.dynamic_oligopoly.paths import draw_seeds, firm_values
from telecli.models.dynamic_oligopoly.problem import Problem
from telecli.models.dynamic_oligopoly.world import World

ALL_PATHS = slice(None)
HALVES = (slice(0, None, 2), slice(1, None, 2))  # of each decision's paths
_COLLINEAR = 1e-9  # a singular value below this share of the largest counts as 0


def threshold(chance: np.ndarray) -> np.ndarray:
    """z, the normal quantile of a probability."""
    return ndtri(np.clip(chance, 1e-15, 1 - 1e-15))


def precision(chance: np.ndarray) -> np.ndarray:
    """What one decision tells about z: f(z)^2 / (p (1 - p)), with f the normal density."""
    z = threshold(chance)
    return np.exp(-(z**2)) / (2 * np.pi * ndtr(z) * ndtr(-z))


class Projection(NamedTuple):
    fitted: np.ndarray
    rank: int


def project(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> Projection:
    """Weighted least squares of y (n, columns) on x (n, terms), whose terms may be collinear."""
    root = np.sqrt(weights)[:, None]
    sizes = np.linalg.norm(root * x, axis=0)
    x = x / np.where(sizes > 0, sizes, 1.0)
    slopes, _, rank, _ = np.linalg.lstsq(root * x, root * y, _COLLINEAR)
    return Projection(x @ slopes, int(rank))


class Sampled(NamedTuple):
    """Observed decisions of one kind."""

    kind: str
    x: np.ndarray  # (n, terms) of the policy
    chance: np.ndarray
    taken: np.ndarray
    gains: np.ndarray  # (n, paths, 9): W if it is taken, less W if not
    stands_for: float  # how many decisions each represents

    @property
    def weights(self) -> np.ndarray:
        return self.stands_for * precision(self.chance)

    def projected_gains(self, paths: slice = ALL_PATHS) -> Projection:
        """Projecting on the policy's terms keeps simulation noise out of the regressors."""
        return project(self.x, self.gains[:, paths].mean(axis=1), self.weights)

    def equations(self, paths: slice = ALL_PATHS) -> np.ndarray:
        """E (n, 9), for which E . (1, theta) = sqrt(weight) (dW . (1, theta) - SD z)."""
        columns = self.projected_gains(paths).fitted
        columns[:, W_COLUMNS.index(SD_OF[self.kind])] -= threshold(self.chance)
        return columns * np.sqrt(self.weights)[:, None]

    def implied_chances(self, theta: np.ndarray) -> np.ndarray:
        sd = by_name(theta)[SD_OF[self.kind]]
        if not sd > 0:
            return np.full(len(self.chance), np.nan)
        return ndtr(money(self.projected_gains().fitted, theta) / sd)


class Ending(Enum):
    FOUND = auto()
    NOT_IDENTIFIED = auto()
    SD_NOT_POSITIVE = auto()
    SEARCH_FAILED = auto()


class Costs(NamedTuple):
    theta: np.ndarray
    objective: float
    ending: Ending = Ending.FOUND
    failure: str = ""
    covariance: np.ndarray | None = None


def sample_gains(
    problem: Problem, world: World, decisions: dict[str, Opportunities], rng: np.random.Generator
) -> list[Sampled]:
    """For each kind of decision whose costs are in the game."""
    options, branches, picked = problem.config.estimation, {}, {}
    for kind in problem.config.spec.chosen_kinds:
        found = decisions[kind]
        trials = np.where(found.best, 0, found.trials)
        total = trials.sum()
        if not total:
            raise NotConvergedError(f"There is no `{kind}` decision to simulate from.")
        units = np.sort(rng.choice(total, min(total, options.decisions), replace=False))
        rows = np.searchsorted(trials.cumsum(), units, side="right")
        taken = trials.cumsum()[rows] - units <= found.events[rows]
        picked[kind] = rows, taken, total / len(rows)
        seeds = draw_seeds(rng, len(rows), options.paths)
        branches[kind] = Branches.of(
            kind, found.state[rows], found.place[rows], found.slot[rows], seeds
        )
    gains = gains_of(
        branches,
        lambda groups: firm_values(world, groups, problem.horizon, "Forward simulation", "gains"),
    )
    sampled = []
    for kind, (rows, taken, stands_for) in picked.items():
        found = decisions[kind]
        chance = found.chances(world.primitives.policies.of(kind))[rows]
        by_decision = gains[kind].reshape(len(rows), options.paths, len(W_COLUMNS))
        sampled.append(Sampled(kind, found.x[rows], chance, taken, by_decision, stands_for))
    return sampled


def free_costs(sampled: list[Sampled], fixed: np.ndarray) -> np.ndarray:
    """Those that are not fixed, and whose kind of decision has an equation."""
    return np.isnan(fixed) & costs_of([sample.kind for sample in sampled])


def by_moments(sampled: list[Sampled], fixed: np.ndarray, paths: slice = ALL_PATHS) -> Costs:
    """Minimise |E . (1, theta)|^2 over the costs that are NaN in `fixed`."""
    equations = np.vstack([sample.equations(paths) for sample in sampled])
    free, theta = free_costs(sampled, fixed), fixed.copy()
    x = equations[:, IS_COST][:, free]
    theta[free] = -inverse_information(x.T @ x) @ x.T @ money(equations, fixed)
    if np.isnan(theta[free]).any():
        flat = listing(np.array(COSTS)[free][flat_direction(x.T @ x)])
        failure = (
            f"The decisions do not identify {flat}. If you know one of them from elsewhere, give "
            "it under `estimation.fixed`; the others then rest on that value."
        )
        return Costs(theta, np.nan, Ending.NOT_IDENTIFIED, failure)
    return judged(theta, equations)


def judged(theta: np.ndarray, equations: np.ndarray) -> Costs:
    """With its sum of squares, and a failure if an SD is not positive."""
    objective = float(np.sum(money(equations, theta) ** 2))
    wrong = np.array(COSTS)[IS_SD & (theta <= 0)]
    if not len(wrong):
        return Costs(theta, objective)
    failure = (
        f"{listing(wrong)} came out at or below 0: decisions do not follow the gains that the "
        "model gives them. Try more data or `estimation.paths`, or other `spec.policies`."
    )
    if {SD_OF["entry"], SD_OF["exit"]} & set(wrong):
        failure += f" {AT_OBSERVED_RATES}"
    failure += " Fixing an SD ends this error, but the means then rest on the value that you chose."
    return Costs(theta, objective, Ending.SD_NOT_POSITIVE, failure)
