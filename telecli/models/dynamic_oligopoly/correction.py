"""`method: corrected`: the moment equations, less the bias that noise in the policies gives them.

The threshold z is a regressor, and it is estimated. As with any error in a regressor, its
coefficient, the shock's SD, shrinks. A policy with r terms adds about r to the weighted sum of z^2,
so that much is taken out again, in the way of Fuller (1987, section 2.5).
"""

from typing import NamedTuple

import numpy as np

from telecli.engines.covariance import inverse_information, with_fixed
from telecli.models.dynamic_oligopoly.costs import COSTS, IS_COST, SD_OF, by_name, money
from telecli.models.dynamic_oligopoly.second_step import (
    HALVES,
    Costs,
    Ending,
    Sampled,
    free_costs,
    judged,
)

_LEAST_SCALE = 0.1  # of the largest SD, so that a poor first SD cannot give its kind all the weight
_MOST_REMOVED = 0.4  # of the information in any direction
_SPARED_TERMS = 2  # removing all r would overshoot, since an inverse is convex


class _Block(NamedTuple):
    """One kind's equations, divided by its scale s."""

    sample: Sampled
    scale: float
    equations: np.ndarray  # (n, 9)
    x: np.ndarray  # (n, free costs)
    rank: int


def corrected(sampled: list[Sampled], fixed: np.ndarray, moments: Costs) -> Costs:
    """Solve the normal equations with A = H - c D in the place of H.

        H = sum_k E_k' E_k / s_k^2         D = diag((r_k - 2) / s_k^2), at kind k's SD
        c = min(1, 0.4 / largest eigenvalue of H^-1 D)

    E_k holds kind k's equations, s_k is its SD under `moments`, and r_k its policy's rank.
    """
    free = free_costs(sampled, fixed)
    if moments.ending is Ending.NOT_IDENTIFIED or not free.any():
        return moments
    blocks = _blocks(sampled, free, moments.theta)
    information = sum(block.x.T @ block.x for block in blocks)
    noise = np.zeros(len(COSTS))
    for block in blocks:
        excess = max(block.rank - _SPARED_TERMS, 0)
        noise[COSTS.index(SD_OF[block.sample.kind])] = excess / block.scale**2
    removed = np.diag(noise[free])
    largest = np.linalg.eigvals(np.linalg.solve(information, removed)).real.max()
    share = _MOST_REMOVED / max(largest, _MOST_REMOVED)
    inverse = inverse_information(information - share * removed)
    theta = fixed.copy()
    theta[free] = -inverse @ sum(block.x.T @ money(block.equations, fixed) for block in blocks)
    costs = judged(theta, np.vstack([block.equations * block.scale for block in blocks]))
    if costs.failure:
        return costs
    spread = sum(block.x.T @ block.x * _error_variance(block, theta) for block in blocks)
    return costs._replace(covariance=with_fixed(inverse @ spread @ inverse, free))


def _blocks(sampled: list[Sampled], free: np.ndarray, first: np.ndarray) -> list[_Block]:
    sds = np.array([by_name(first)[SD_OF[sample.kind]] for sample in sampled])
    scales = np.maximum(sds, _LEAST_SCALE * abs(sds).max())
    blocks = []
    for sample, scale in zip(sampled, scales, strict=True):
        equations = sample.equations() / scale
        rank = sample.projected_gains().rank
        blocks.append(_Block(sample, scale, equations, equations[:, IS_COST][:, free], rank))
    return blocks


def _error_variance(block: _Block, theta: np.ndarray) -> float:
    """(SD^2 + q / r) / s^2: the noise in z, and that of the simulation.

    q is the weighted sum of squares of half the gap between the two halves of the paths.
    """
    sample = block.sample
    one, other = (money(sample.projected_gains(half).fitted, theta) for half in HALVES)
    simulation = sample.weights @ ((one - other) / 2) ** 2
    return (by_name(theta)[SD_OF[sample.kind]] ** 2 + simulation / block.rank) / block.scale**2
