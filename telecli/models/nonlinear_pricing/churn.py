"""Churn among simulated people whose carrier preferences never change: section 6.2."""

import numpy as np

from telecli.data.dates import month_number
from telecli.models.nonlinear_pricing.equilibrium import Calibration
from telecli.models.nonlinear_pricing.grid import split_tastes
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
    mean, sd = split_tastes(calibration.tastes)
    centre = (mean[group] - market.grid[0]) / market.cell_width  # tastes are in cells from here on
    spread = sd[group] / market.cell_width
    liking = nested_gumbel(calibration.parameters.sigma_eps, (n_carriers, people), rng)
    liking -= rng.gumbel(size=people)  # that for having no carrier
    liking[~market.serves.any(axis=0)[region].T] = -np.inf
    rho, score = rho_theta(calibration.parameters.c_theta), rng.normal(size=people)
    churn = np.full(market.active.shape, np.nan)
    previous = np.full(people, n_carriers)
    months_since_last = np.diff([month_number(month) for month in problem.months], prepend=0)
    for month, gap in enumerate(months_since_last):
        score = rho**gap * score + np.sqrt(1 - rho ** (2 * gap)) * rng.normal(size=people)
        values = surplus[month] + calibration.delta[month][:, None]
        choice = _choices(values, market.active[month], centre + spread * score, liking)
        if gap == 1:
            had = np.bincount(previous, minlength=n_carriers)[:n_carriers]
            left = np.bincount(previous[choice != previous], minlength=n_carriers)[:n_carriers]
            churn[month] = left / np.where(had > 0, had, np.nan)
        previous = choice
    return churn


def _choices(
    values: np.ndarray, active: np.ndarray, position: np.ndarray, liking: np.ndarray
) -> np.ndarray:
    """Each person's carrier, or K for none. `values` (K, G) are interpolated to her `position`."""
    n_carriers, n_nodes = values.shape
    node = np.clip(position.astype(int), 0, n_nodes - 2)
    along = position - node
    best, choice = np.zeros(len(position)), np.full(len(position), n_carriers)
    for k in np.flatnonzero(active):
        utility = values[k].take(node) + along * np.diff(values[k]).take(node) + liking[k]
        np.putmask(choice, utility > best, k)
        np.maximum(best, utility, out=best)
    return choice
