"""Churn among simulated people whose carrier preferences never change: section 6.2."""

import numpy as np

from telecli.data.dates import month_number
from telecli.models.nonlinear_pricing.equilibrium import Calibration
from telecli.models.nonlinear_pricing.parameters import rho_theta
from telecli.models.nonlinear_pricing.problem import Problem


def nested_gumbel(sigma: float, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """(carriers, people) draws from equation 6: sigma (log S + Gumbel), S positive stable."""
    angle, wait = rng.uniform(0, np.pi, shape[1]), rng.exponential(size=shape[1])
    shared = sigma * np.log(np.sin(sigma * angle)) - np.log(np.sin(angle))  # Kanter's formula
    if sigma < 1:
        shared += (1 - sigma) * np.log(np.sin((1 - sigma) * angle) / wait)
    return shared + sigma * rng.gumbel(size=shape)


def predicted_churn(problem: Problem, calibration: Calibration, surplus: np.ndarray) -> np.ndarray:
    """(T, K): the share of last month's subscribers who left. NaN where there is no last month."""
    rng, people = np.random.default_rng(problem.config.seed), problem.config.spec.churn_people
    market, n_carriers = calibration.market, len(problem.carriers)
    cells = rng.choice(market.group_shares.size, people, p=market.group_shares.ravel())
    group, region = np.divmod(cells, len(problem.regions))
    mean, log_sd = calibration.tastes.reshape(2, -1)[:, group]
    width = market.grid[1] - market.grid[0]
    centre, spread = (mean - market.grid[0]) / width, np.exp(log_sd) / width
    liking = nested_gumbel(calibration.parameters.sigma_eps, (n_carriers, people), rng)
    liking -= rng.gumbel(size=people)
    liking[~market.serves.any(axis=0)[region].T] = -np.inf
    rho, score = rho_theta(calibration.parameters.c_theta), rng.normal(size=people)
    churn = np.full(market.active.shape, np.nan)
    previous = np.full(people, n_carriers)
    for month, gap in enumerate(np.diff([month_number(m) for m in problem.months], prepend=0)):
        score = rho**gap * score + np.sqrt(1 - rho ** (2 * gap)) * rng.normal(size=people)
        position = centre + spread * score
        node = np.clip(position.astype(int), 0, len(market.grid) - 2)
        along, best, choice = position - node, np.zeros(people), np.full(people, n_carriers)
        for k in np.flatnonzero(market.active[month]):
            values = surplus[month, k] + calibration.delta[month, k]
            utility = values.take(node) + along * np.diff(values).take(node) + liking[k]
            np.putmask(choice, utility > best, k)
            np.maximum(best, utility, out=best)
        if gap == 1:
            had, left = (
                np.bincount(previous, w, n_carriers + 1)[:-1] for w in (None, choice != previous)
            )
            churn[month] = left / np.where(had > 0, had, np.nan)
        previous = choice
    return churn
