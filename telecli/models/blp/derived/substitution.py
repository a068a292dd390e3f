"""Elasticities, diversion and markups at the observed prices."""

from typing import NamedTuple

import numpy as np

from telecli.errors import NotConvergedError
from telecli.models.blp.derived.labels import Pairs
from telecli.models.blp.economics import transposed
from telecli.models.blp.pricing.demand import Block
from telecli.models.blp.pricing.equilibrium import upward_share
from telecli.models.blp.problem import Problem
from telecli.results import Fit


class Substitution(NamedTuple):
    own_elasticity: np.ndarray
    to_outside: np.ndarray
    markups: np.ndarray
    upward: float  # the share of consumers who prefer a higher price, averaged over markets
    elasticities: list[Pairs]  # by block: of the product's share, by the other's price
    diversions: list[Pairs]  # from the product to the other; to the outside good if it is itself


def mean_utilities(problem: Problem, fit: Fit) -> np.ndarray:
    if "delta" not in fit.state or (fit.estimates[problem.demand.layout.rho] >= 1).any():
        raise NotConvergedError(f"There is no demand system to work with. {fit.failure}")
    return fit.state["delta"]


def substitution(problem: Problem, fit: Fit, paired_markets: int = 0) -> Substitution:
    """Pairs are listed for the first `paired_markets` markets."""
    demand, delta = problem.demand, mean_utilities(problem, fit)
    elasticity, outside, markups = np.full((3, len(delta)), np.nan)
    upward = np.zeros(len(demand.markets))

    def measure(block: Block) -> tuple[Pairs, Pairs]:
        response = block.respond()
        jacobian, own = response.jacobian, np.einsum("bjj->bj", response.jacobian)
        upward[block.markets] = upward_share(block, response)
        paired = slice(max(0, paired_markets - block.markets.start))
        with np.errstate(divide="ignore", invalid="ignore"):  # on padding
            to_outside = jacobian.sum(axis=2) / own
            block.store(elasticity, own * block.prices / response.shares)
            block.store(outside, to_outside)
            if problem.has_costs:
                block.store(markups, block.markups(response))
            by_price = transposed(jacobian[paired]) * block.prices[paired, None]
            elasticities = by_price / response.shares[paired, :, None]
            ratios = -jacobian[paired] / own[paired, :, None]
        ratios = np.where(np.eye(own.shape[1], dtype=bool), to_outside[paired, :, None], ratios)
        return Pairs.of(block, elasticities), Pairs.of(block, ratios)

    elasticities, diversions = zip(*demand.map_blocks(measure, fit.estimates, delta), strict=True)
    return Substitution(
        elasticity, outside, markups, float(upward.mean()), list(elasticities), list(diversions)
    )
