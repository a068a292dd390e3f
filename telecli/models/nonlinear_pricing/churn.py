"""Churn among simulated people whose carrier preferences never change: section 6.2."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from telecli.data.dates import month_number
from telecli.engines.kernel import Kernel
from telecli.engines.runtime import to_device
from telecli.models.nonlinear_pricing.equilibrium import Calibration
from telecli.models.nonlinear_pricing.grid import split_tastes
from telecli.models.nonlinear_pricing.parameters import rho_theta
from telecli.models.nonlinear_pricing.problem import Problem

_ABSENT = -1e30  # the value of a carrier that does not operate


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
    liking = to_device(liking)
    rho, score = rho_theta(calibration.parameters.c_theta), rng.normal(size=people)
    churn = np.full(market.active.shape, np.nan)
    previous = np.full(people, n_carriers)
    months_since_last = np.diff([month_number(month) for month in problem.months], prepend=0)
    for month, gap in enumerate(months_since_last):
        score = rho**gap * score + np.sqrt(1 - rho ** (2 * gap)) * rng.normal(size=people)
        values = surplus[month] + calibration.delta[month][:, None]
        values = np.where(market.active[month][:, None], values, _ABSENT)
        choice = np.asarray(_choices(values, centre + spread * score, liking))
        if gap == 1:
            options = n_carriers + 1
            moves = np.bincount(previous * options + choice, minlength=options**2)
            moves = moves.reshape(options, options)[:n_carriers]
            had = moves.sum(axis=1)
            left = had - moves.diagonal()
            churn[month] = left / np.where(had > 0, had, np.nan)
        previous = choice
    return churn


@Kernel
def _choices(values: Array, position: Array, liking: Array) -> Array:
    """Each person's carrier, or K for none. `values` (K, G) are interpolated to her `position`."""
    n_carriers, n_nodes = values.shape
    node = jnp.clip(position.astype(int), 0, n_nodes - 2)
    below, above = (values.at[:, at].get(mode="promise_in_bounds") for at in (node, node + 1))
    utility = below + (position - node) * (above - below) + liking
    best, choice = jnp.zeros(len(position)), jnp.full(len(position), n_carriers)
    for carrier, own in enumerate(utility):
        choice = jnp.where(own > best, carrier, choice)
        best = jnp.maximum(best, own)
    return choice
