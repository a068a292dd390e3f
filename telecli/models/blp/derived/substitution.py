"""Elasticities, diversion and markups at the observed prices."""

from typing import NamedTuple

import numpy as np

from telecli.errors import NotConvergedError
from telecli.models.blp.pricing.demand import Block
from telecli.models.blp.pricing.equilibrium import upward_share
from telecli.models.blp.problem import Problem
from telecli.results import Fit


class Pairs(NamedTuple):
    """Every ordered pair of rows within a market, in the products' order."""

    product: np.ndarray
    other: np.ndarray
    elasticity: np.ndarray  # of the product's share, by the other's price
    diversion: np.ndarray  # from the product to the other; to the outside good if it is itself


class Substitution(NamedTuple):
    own_elasticity: np.ndarray
    to_outside: np.ndarray
    markups: np.ndarray
    upward: float  # the share of consumers who prefer a higher price, averaged over markets
    pairs: Pairs | None


def mean_utilities(problem: Problem, fit: Fit) -> np.ndarray:
    if "delta" not in fit.state or (fit.estimates[problem.demand.layout.rho] >= 1).any():
        raise NotConvergedError(f"There is no demand system to work with. {fit.failure}")
    return fit.state["delta"]


def substitution(problem: Problem, fit: Fit, paired_markets: int = 0) -> Substitution:
    """Pairs are listed for the first `paired_markets` markets."""
    demand, delta = problem.demand, mean_utilities(problem, fit)
    elasticity, outside, markups = np.full((3, len(delta)), np.nan)
    upward = np.zeros(len(demand.markets))

    def measure(block: Block) -> tuple | None:
        response = block.respond()
        jacobian, own = response.jacobian, np.einsum("bjj->bj", response.jacobian)
        upward[block.markets] = upward_share(block, response)
        with np.errstate(divide="ignore", invalid="ignore"):  # on padding
            block.store(elasticity, own * block.prices / response.shares)
            block.store(outside, jacobian.sum(axis=2) / own)
            if problem.has_costs:
                block.store(markups, block.markups(response))
            if (wanted := paired_markets - block.markets.start) > 0:
                present = block.present[:wanted]
                b, j, k = np.nonzero(present[:, :, None] & present[:, None])
                rows, by_other = block.rows, jacobian[b, k, j] * block.prices[b, k]
                ratio = np.where(j == k, outside[rows[b, j]], -jacobian[b, j, k] / own[b, j])
                return rows[b, j], rows[b, k], by_other / response.shares[b, j], ratio
        return None

    pairs, listed = list(filter(None, demand.map_blocks(measure, fit.estimates, delta))), None
    if pairs:
        columns = [np.concatenate(column) for column in zip(*pairs, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        listed = Pairs(*(column[order] for column in columns))
    return Substitution(elasticity, outside, markups, float(upward.mean()), listed)
