"""`method: bbl`: the inequality distance of Bajari, Benkard and Levin (2007), as in the paper."""

import numpy as np

from telecli.engines.least_squares import levenberg_marquardt
from telecli.engines.search import failure_text
from telecli.models.dynamic_oligopoly.costs import COSTS, IS_COST, IS_SD, W_COLUMNS, money
from telecli.models.dynamic_oligopoly.first_step import Opportunities
from telecli.models.dynamic_oligopoly.paths import Paths, draw_seeds, firm_values
from telecli.models.dynamic_oligopoly.problem import Problem
from telecli.models.dynamic_oligopoly.rules import KINDS
from telecli.models.dynamic_oligopoly.second_step import Costs, Ending, Sampled
from telecli.models.dynamic_oligopoly.world import World

PERTURBATION_SD = 0.7


def by_inequalities(
    problem: Problem,
    world: World,
    decisions: dict[str, Opportunities],
    sampled: list[Sampled],
    fixed: np.ndarray,
    rng: np.random.Generator,
) -> Costs:
    """Minimise sum min(D . (1, theta), 0)^2, where D is W less W under another policy."""
    options = problem.config.estimation
    if options.alternatives == "opposite":
        margins = np.vstack([_over_the_opposite(sample) for sample in sampled])
    else:
        margins = _over_perturbed(problem, world, decisions, rng)
    free = np.isnan(fixed) & margins[:, IS_COST].any(axis=0)
    size = np.sqrt(np.mean(margins[:, W_COLUMNS.index("profit")] ** 2)) or 1.0
    known, x = money(margins, fixed) / size, margins[:, IS_COST][:, free] / size

    def violations(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        margin = known + x @ theta
        return np.minimum(margin, 0), np.where(margin[:, None] < 0, x, 0.0)

    optimum = levenberg_marquardt(
        violations,
        np.array([problem.settings.start.get(name, 0.0) for name in COSTS])[free],
        lower=np.where(IS_SD, 0.0, -np.inf)[free],
        max_iterations=options.max_iterations,
    )
    theta = fixed.copy()
    theta[free] = optimum.x
    ending = Ending.FOUND if optimum.converged else Ending.SEARCH_FAILED
    return Costs(theta, optimum.value * size**2, ending, failure_text(optimum))


def _over_the_opposite(sample: Sampled) -> np.ndarray:
    gains = sample.gains.mean(axis=1)
    return np.where(sample.taken[:, None], gains, -gains)


def _over_perturbed(
    problem: Problem, world: World, decisions: dict[str, Opportunities], rng: np.random.Generator
) -> np.ndarray:
    """W under the fitted policy, less W with one of the firm's intercepts moved for good."""
    options = problem.config.estimation
    count = options.inequalities
    kind = np.arange(count) % len(KINDS)
    entrant = kind == KINDS.index("entry")
    state, place = np.zeros((2, count), int)
    for among, found in ((entrant, decisions["entry"]), (~entrant, decisions["exit"])):
        rows = rng.choice(len(found.state), among.sum(), p=found.trials / found.trials.sum())
        state[among] = found.state[rows]
        place[among] = found.place[rows]
    seeds = draw_seeds(rng, count, options.inequality_paths)
    shifts = np.eye(len(KINDS))[:, kind] * rng.normal(0, PERTURBATION_SD, count)
    groups = [Paths.of(state, place, seeds), Paths.of(state, place, seeds, shifts=shifts)]
    fitted, moved = firm_values(world, groups, problem.horizon, "Perturbed policies", "perturbed")
    return (fitted - moved).reshape(count, options.inequality_paths, -1).mean(axis=1)
