"""The dynamic costs, from simulated differences in firm value.

`moments` follows Hotz, Miller, Sanders and Smith (1994): a decision is taken when its gain
dW . (1, theta) beats a normal shock, so in equilibrium that gain is the shock's SD times z, the
normal quantile of the policy's probability. `bbl` is the paper's inequality distance.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from telecli.engines.covariance import flat_direction, inverse_information
from telecli.engines.least_squares import levenberg_marquardt
from telecli.engines.search import failure_text
from telecli.errors import NotConvergedError, listing
from telecli.models.dynamic_oligopoly.first_step import Opportunities
from telecli.models.dynamic_oligopoly.paths import Paths, draw_seeds, firm_values
from telecli.models.dynamic_oligopoly.problem import Problem
from telecli.models.dynamic_oligopoly.rules import COSTS, KINDS
from telecli.models.dynamic_oligopoly.world import World

PERTURBATION_SD = 0.7
_BRANCHES: dict[str, tuple[dict, ...]] = {
    "release": ({"release": 1}, {"release": 0}),
    "entry": ({},),
    "exit": ({},),
    "discontinue": ({"drop": True}, {"drop": False}),
}


class Sampled(NamedTuple):
    """Observed decisions of one kind."""

    x: np.ndarray
    chance: np.ndarray
    taken: np.ndarray
    gains: np.ndarray  # (n, paths, 9): W if it is taken, less W if not
    stands_for: float  # how many decisions each represents

    @property
    def z(self) -> np.ndarray:
        return ndtri(np.clip(self.chance, 1e-15, 1 - 1e-15))

    @property
    def root_weights(self) -> np.ndarray:
        """The precision of z, given the probability that it comes from."""
        z = self.z
        return np.sqrt(self.stands_for * np.exp(-(z**2)) / (2 * np.pi * ndtr(z) * ndtr(-z)))

    def fitted_gains(self, paths: slice = slice(None)) -> np.ndarray:
        """Projecting on the policy's terms keeps simulation noise out of the regressors."""
        root = self.root_weights[:, None]
        sizes = np.linalg.norm(root * self.x, axis=0)
        x = self.x / np.where(sizes > 0, sizes, 1.0)
        return x @ np.linalg.lstsq(root * x, root * self.gains[:, paths].mean(axis=1), 1e-9)[0]


class Costs(NamedTuple):
    theta: np.ndarray
    objective: float
    failure: str = ""


def sample_gains(
    problem: Problem, world: World, decisions: list[Opportunities], rng: np.random.Generator
) -> list[Sampled]:
    options, groups, picked = problem.config.estimation, [], []
    for kind, found in zip(KINDS, decisions, strict=True):
        trials = found.trials * ~found.best
        if not (total := trials.sum()):
            raise NotConvergedError(f"There is no `{kind}` decision to simulate from.")
        units = np.sort(rng.choice(total, min(total, options.decisions), replace=False))
        rows = np.searchsorted(trials.cumsum(), units, side="right")
        taken = trials.cumsum()[rows] - units <= found.events[rows]
        picked.append((rows, taken, total / len(rows)))
        state, place = found.state[rows], found.place[rows]
        seeds = draw_seeds(rng, len(rows), options.paths)
        device = {"device": found.slot[rows]} if kind == "discontinue" else {}
        groups += [
            Paths.of(state, place, seeds, stay=True, **device, **branch)
            for branch in _BRANCHES[kind]
        ]
    values = iter(firm_values(world, groups, problem.horizon, "Forward simulation", "gains"))
    sampled = []
    for n, (kind, found, (rows, taken, scale)) in enumerate(
        zip(KINDS, decisions, picked, strict=True)
    ):
        gains = next(values)
        if kind == "exit":
            gains = np.eye(gains.shape[1])[1 + COSTS.index("scrap_value.mean")] - gains
        elif kind != "entry":
            gains = gains - next(values)
        chance = found.chances(world.primitives.policies[n])[rows]
        gains = gains.reshape(len(rows), options.paths, -1)
        sampled.append(Sampled(found.x[rows], chance, taken, gains, scale))
    return sampled


def by_moments(sampled: list[Sampled], fixed: np.ndarray, paths: slice = slice(None)) -> Costs:
    blocks = []
    for n, kind in enumerate(sampled):
        equation = kind.fitted_gains(paths)
        equation[:, 2 + 2 * n] -= kind.z
        blocks.append(equation * kind.root_weights[:, None])
    equations, free, theta = np.vstack(blocks), np.isnan(fixed), fixed.copy()
    known, x = equations @ np.r_[1, np.nan_to_num(fixed)], equations[:, 1:][:, free]
    theta[free] = -inverse_information(x.T @ x) @ x.T @ known
    objective, names = float(np.sum((known + x @ theta[free]) ** 2)), np.array(COSTS)
    if np.isnan(theta).any():
        flat = listing(names[free][flat_direction(x.T @ x)])
        return Costs(theta, objective, f"The decisions do not identify {flat}. Fix one of them.")
    if (wrong := theta[1::2] <= 0).any():
        return Costs(
            theta,
            objective,
            f"{listing(names[1::2][wrong])} came out at or below 0: decisions do not follow the "
            "gains that the model gives them. Use more data or `estimation.paths`, other "
            "`spec.policies`, or fix that SD.",
        )
    return Costs(theta, objective)


def implied_chances(sampled: Sampled, theta: np.ndarray, kind: int) -> np.ndarray:
    if not theta[2 * kind + 1] > 0:
        return sampled.chance * np.nan
    return ndtr(sampled.fitted_gains() @ np.r_[1, np.nan_to_num(theta)] / theta[2 * kind + 1])


def by_inequalities(
    problem: Problem,
    world: World,
    decisions: list[Opportunities],
    sampled: list[Sampled],
    fixed: np.ndarray,
    rng: np.random.Generator,
) -> Costs:
    """Minimise the squared amounts by which other policies beat the fitted one."""
    options, free = problem.config.estimation, np.isnan(fixed)
    if options.alternatives == "opposite":
        margins = np.vstack([s.gains.mean(axis=1) * (2 * s.taken - 1)[:, None] for s in sampled])
    else:
        margins = _perturbed(problem, world, decisions, rng)
    free &= margins[:, 1:].any(axis=0)
    size = np.sqrt(np.mean(margins[:, 0] ** 2)) or 1.0
    known, x = margins @ np.r_[1, np.nan_to_num(fixed)] / size, margins[:, 1:][:, free] / size

    def violations(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        margin = known + x @ theta
        return np.minimum(margin, 0), x * (margin < 0)[:, None]

    optimum = levenberg_marquardt(
        violations,
        np.array([problem.settings.start.get(name, 0.0) for name in COSTS])[free],
        lower=np.tile([-np.inf, 0.0], len(KINDS))[free],
        max_iterations=options.max_iterations,
    )
    theta = fixed.copy()
    theta[free] = optimum.x
    return Costs(theta, optimum.value * size**2, failure_text(optimum))


def _perturbed(
    problem: Problem, world: World, decisions: list[Opportunities], rng: np.random.Generator
) -> np.ndarray:
    """W under the fitted policy, less W with one of the firm's intercepts moved for good."""
    options = problem.config.estimation
    count, entry = options.inequalities, KINDS.index("entry")
    kind = np.arange(count) % len(KINDS)
    state, place = np.zeros((2, count), int)
    for among, found in (
        (kind == entry, decisions[entry]),
        (kind != entry, decisions[KINDS.index("exit")]),
    ):
        rows = rng.choice(len(found.state), among.sum(), p=found.trials / found.trials.sum())
        state[among], place[among] = found.state[rows], found.place[rows]
    seeds = draw_seeds(rng, count, options.inequality_paths)
    shifts = np.eye(len(KINDS))[:, kind] * rng.normal(0, PERTURBATION_SD, count)
    groups = [Paths.of(state, place, seeds), Paths.of(state, place, seeds, shifts=shifts)]
    fitted, moved = firm_values(world, groups, problem.horizon, "Perturbed policies", "perturbed")
    return (fitted - moved).reshape(count, options.inequality_paths, -1).mean(axis=1)
