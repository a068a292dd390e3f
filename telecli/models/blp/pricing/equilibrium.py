"""Bertrand prices by Morrow and Skerlos's (2011) zeta-markup map."""

from typing import NamedTuple

import numpy as np

from telecli.engines.bertrand import ownership_matrix, profit_gradient
from telecli.models.blp.pricing.demand import Block, Demand, Response

TOLERANCE = 1e-12  # of a price's move, relative to the market's mean price
MAX_ITERATIONS = 5000
_RUNAWAY = 1e6


class Sellers(NamedTuple):
    """A seller's margin is kept * price - cost; `kept` is below 1 under a proportional tax."""

    costs: np.ndarray
    kept: np.ndarray
    free: np.ndarray  # whose prices are chosen


class Outcome(NamedTuple):
    prices: np.ndarray
    shares: np.ndarray
    delta: np.ndarray
    converged: np.ndarray  # by market, like the rest
    log_sums: np.ndarray  # (T, I)
    slopes: np.ndarray  # (T, I): d utility / d price, averaged over the agent's purchases
    upward: np.ndarray  # the share of consumers who prefer a higher price


def solve_prices(
    demand: Demand,
    values: np.ndarray,
    delta: np.ndarray,
    costs: np.ndarray,
    *,
    kept: np.ndarray | None = None,
    free: np.ndarray | None = None,
    present: np.ndarray | None = None,
) -> Outcome:
    """Start from the products' prices, at which mean utility is `delta`."""
    n, n_markets = len(delta), len(demand.markets)
    keeps = np.ones(n) if kept is None else kept
    chooses = np.ones(n, bool) if free is None else free
    found = Outcome(
        prices=np.full(n, np.nan),
        shares=np.zeros(n),
        delta=np.full(n, np.nan),
        converged=np.ones(n_markets, bool),
        log_sums=np.zeros(demand.agents.weights.shape),
        slopes=np.zeros(demand.agents.weights.shape),
        upward=np.zeros(n_markets),
    )

    def solve_block(block: Block) -> None:
        rows = block.rows
        sellers = Sellers(costs[rows], keeps[rows], chooses[rows] & block.present)
        with np.errstate(all="ignore"):  # a runaway market ends as not converged
            prices, converged = _iterate(block, sellers)
            response = block.respond(prices)
            upward = upward_share(block, response)
            doubtful = converged & (upward > 0) & sellers.free.any(axis=1)
            if doubtful.any():
                converged &= ~doubtful | _is_maximum(block, sellers, prices)
            # An agent whose every probability underflows gets the plain mean of the slopes.
            chosen = response.choice.probabilities + np.where(block.present[:, None], 1e-300, 0)
            found.slopes[block.markets] = (chosen * response.slopes).sum(2) / chosen.sum(2)
        found.log_sums[block.markets] = response.choice.log_sum
        found.converged[block.markets] = converged
        found.upward[block.markets] = upward
        block.store(found.prices, prices)
        block.store(found.shares, response.shares)
        block.store(found.delta, response.delta)

    demand.map_blocks(solve_block, values, delta, present)
    return found


def upward_share(block: Block, response: Response) -> np.ndarray:
    upward = ((response.slopes >= 0) & block.present[:, None]).any(axis=2)
    return (block.weights * upward).sum(axis=1) / block.weights.sum(axis=1)


def _gradient(block: Block, sellers: Sellers, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    response = block.respond(prices)
    margins = np.where(block.present, sellers.kept * prices - sellers.costs, 0.0)
    sales = sellers.kept * response.shares
    return profit_gradient(sales, response.jacobian, block.ownership, margins), response.own


def _iterate(block: Block, sellers: Sellers) -> tuple[np.ndarray, np.ndarray]:
    """p <- c + zeta(p), written as a step along each seller's profit gradient:

        p_j <- p_j - (d profit / d p_j) / Lambda_j

    Lambda is `Response.own`. Returns the prices (B, J), and whether each market converged.
    """
    prices, size = block.prices, abs(block.prices).mean(axis=1)
    converged, lost = ~sellers.free.any(axis=1), np.zeros(len(prices), bool)
    for iteration in range(MAX_ITERATIONS):
        if (converged | lost).all():
            break
        gradient, own = _gradient(block, sellers, prices)
        step = np.where(sellers.free, -gradient / (sellers.kept * own), 0.0)
        longest = abs(step).max(axis=1)
        lost |= ~(longest + abs(prices).max(axis=1) < _RUNAWAY * size)
        # Where demand slopes up, the map's fixed points are minima of profit.
        converged = (longest <= TOLERANCE * size) & ~(sellers.free & (own >= 0)).any(axis=1)
        lost |= (longest <= TOLERANCE * size) & ~converged
        damping = 1.0 if iteration < 200 else 0.5  # breaks a cycle
        prices = np.where((converged | lost)[:, None], prices, prices + damping * step)
    return prices, converged & ~lost


def _is_maximum(block: Block, sellers: Sellers, prices: np.ndarray) -> np.ndarray:
    """Whether what every firm maximises is concave in the prices that it chooses."""
    width, step = prices.shape[1], 1e-6 * abs(prices).mean(axis=1, keepdims=True)
    gradient, own = _gradient(block, sellers, prices)
    moved = [_gradient(block, sellers, prices + step * unit)[0] for unit in np.eye(width)]
    hessian = (np.stack(moved, axis=-1) - gradient[..., None]) / step[..., None]
    chosen = ownership_matrix(block.firms) & sellers.free[:, None] & sellers.free[..., None]
    hessian = hessian / np.sqrt(abs(own[:, None] * own[..., None]))
    hessian = np.nan_to_num(np.where(chosen, hessian, -np.eye(width)), nan=1, posinf=1, neginf=1)
    return np.linalg.eigvalsh(hessian + hessian.swapaxes(1, 2))[:, -1] < 0
