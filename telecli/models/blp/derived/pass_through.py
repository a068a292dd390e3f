"""How each price responds to each cost when every firm reprices.

Prices solve F = s + (O * D)(p - c) = 0, so dp/dc = (dF/dp)^-1 (O * D).
"""

import numpy as np

from telecli.models.blp.derived.labels import Pairs, pairwise_table
from telecli.models.blp.economics import transposed
from telecli.models.blp.pricing.demand import Block, Demand, Response
from telecli.results import Table

_STEP = 1e-5  # relative to a price, for the curvature of utility in it


def pass_through_table(demand: Demand, values: np.ndarray, delta: np.ndarray) -> Table:
    parts = demand.map_blocks(lambda block: Pairs.of(block, _rates(block)), values, delta)
    note = "The rise in the price of `product` for a rise of 1 in the marginal cost of `wrt`."
    pairs = Pairs.joined(parts)
    return pairwise_table(demand, pairs, "pass_through", "Pass-through", ("wrt", "rate"), note)


def _rates(block: Block) -> np.ndarray:
    response = block.respond()
    counted = block.ownership * response.jacobian
    by_price = transposed(response.jacobian) + counted + _curvature(block, response)
    size = np.where(block.present, response.shares, 1.0)[..., None]
    padded = np.where(block.present[..., None], by_price / size, np.eye(counted.shape[-1]))
    return np.linalg.solve(padded, counted / size)


def _curvature(block: Block, response: Response) -> np.ndarray:
    """[j, l]: the derivative by p_l of sum_k O_jk D_jk m_k, with the markups m held; (B, J, J).

    For one agent with price slopes a, shares of nests q, lam = 1 / (1 - rho) and gam = rho lam,
    that sum is a_j P_j H_j, with

        H_j = lam_j m_j - A_j - gam_j B_j,   A_j = sum_k O_jk m_k P_k,
        B_j = sum_k O_jk m_k q_k over the k in j's nest.
    """
    chosen, slopes, nests = response.choice.probabilities, response.slopes, block.nests
    within = np.zeros_like(chosen) if response.choice.within is None else response.choice.within
    lam = 1 / (1 - nests @ block.rho)
    gam, same_nest = lam - 1, nests @ transposed(nests)
    markups = block.markups(response)
    earned = block.ownership * markups[:, None, :]  # O_jk m_k
    all_margins = chosen @ transposed(earned)  # A, (B, I, J)
    nest_margins = within @ transposed(earned * same_nest)  # B
    gaps = (lam * markups)[:, None] - all_margins - gam[:, None] * nest_margins  # H

    weighted = block.weights[..., None] * chosen
    moved, by_chosen, by_within = weighted * slopes, slopes * chosen, slopes * within

    def summed(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return transposed(left) @ right  # over the agents

    own = (weighted * gaps * (_slope_changes(block) + lam[:, None] * slopes**2)).sum(axis=1)
    in_nest = gam[..., None] * same_nest
    through_chosen = -summed(moved * gaps, by_chosen) - in_nest * summed(moved * gaps, by_within)
    through_all = summed(moved * all_margins, by_chosen)
    through_all -= earned * lam[:, None] * summed(moved, by_chosen)
    for members in np.moveaxis(nests, -1, 0):
        margins = within @ transposed(earned * members[:, None])
        through_all += (gam * members)[:, None] * summed(moved * margins, by_chosen)
    through_nest = summed(moved * nest_margins, by_within) - earned * summed(moved, by_within)
    through_nest *= in_nest * lam[..., None]
    return own[..., None] * np.eye(own.shape[-1]) + through_chosen + through_all + through_nest


def _slope_changes(block: Block) -> np.ndarray:
    """d slope / d own price, which is 0 where utility is linear in price."""
    step = _STEP * np.where(block.prices == 0, 1.0, abs(block.prices))
    up, down = (block.respond(block.prices + move).slopes for move in (step, -step))
    return (up - down) / (2 * step[:, None])
