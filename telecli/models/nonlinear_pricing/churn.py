"""Churn among simulated people whose carrier preferences never change: section 6.2."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import jax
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
    rho = rho_theta(calibration.parameters.c_theta)
    months_since_last = np.diff([month_number(month) for month in problem.months], prepend=0)

    def choices_by_month() -> Iterator[Array]:
        score = rng.normal(size=people)
        for month, gap in enumerate(months_since_last):
            score = rho**gap * score + np.sqrt(1 - rho ** (2 * gap)) * rng.normal(size=people)
            values = surplus[month] + calibration.delta[month][:, None]
            values = np.where(market.active[month][:, None], values, _ABSENT)
            yield _choices(values, centre + spread * score, liking)

    # Nothing waits for a month's choices, so they are made while the next month's are drawn.
    moves = [_moves(*pair, carriers=n_carriers) for pair in pairwise(choices_by_month())]
    churn = np.full(market.active.shape, np.nan)
    for month, (had, left) in enumerate(jax.device_get(moves), start=1):
        if months_since_last[month] == 1:
            churn[month] = left / np.where(had > 0, had, np.nan)
    return churn


@partial(Kernel, static=("carriers",), quick=True)
def _moves(previous: Array, choice: Array, *, carriers: int) -> tuple[Array, Array]:
    """How many had each carrier, and how many of them left it."""
    had = previous == jnp.arange(carriers)[:, None]
    return had.sum(axis=1), (had & (choice != previous)).sum(axis=1)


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
