"""Stocks, sales, markups and price equilibria: Foncel and Ivaldi (1999), section 5."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from telecli.engines import bertrand
from telecli.engines.blocks import from_blocks
from telecli.engines.runtime import to_device
from telecli.errors import NotConvergedError
from telecli.models.durable_goods import economics
from telecli.models.durable_goods.economics import Offer
from telecli.models.durable_goods.objective import series_length
from telecli.models.durable_goods.problem import Problem
from telecli.results import Fit

PRICE_TOLERANCE = 1e-9  # of a price's distance from its best response, relative to the price
MAX_ROUNDS = 200


class Holdings(NamedTuple):
    """By kind of household."""

    log_total: np.ndarray
    units: np.ndarray
    usage: np.ndarray


class Demand:
    """The population's response to any offer."""

    def __init__(self, problem: Problem, fit: Fit) -> None:
        self.problem, self.reduced = problem, problem.utility.reduced(fit.estimates)
        weights = fit.state.get("weights", np.ones(len(problem.households)))
        self.shares = problem.kinds.weights(weights / weights.sum())
        self.index = economics.indices(self.reduced, problem.kinds.traits, problem.offer, np)
        self._blocks = to_device(problem.kinds.in_blocks(len(problem.phones)))

    def holdings(self, offer: Offer) -> Holdings:
        if not (terms := series_length(self.problem, self.reduced, offer)):
            raise NotConvergedError(
                "The utility of usage, mu x / beta, passes 1,000 for some bundle, which is too "
                "large to compute with."
            )
        parts = economics.holdings(self.reduced, self._blocks, offer, terms=terms)
        return Holdings(*(from_blocks(part, len(self.shares)) for part in parts))

    def stock(self, holdings: Holdings) -> np.ndarray:
        """Equations 19 and 20."""
        return self.problem.population * self.shares @ holdings.units

    def jacobian(self, offer: Offer, holdings: Holdings) -> np.ndarray:
        """[j, k] = d stock_k / d price_j = -sum_n mu h_n c_nj Cov(units_j, units_k)."""
        traits, weights = self.problem.kinds.traits, self.problem.population * self.shares
        pairs = np.asarray(
            economics.pair_sums(self.reduced, traits, offer, holdings.log_total, weights)
        )
        sloped = weights[:, None] * economics.price_slopes(self.index, offer, np) * holdings.units
        # E[units_j^2] = E[units_j] + 2 P(j, j), and `pairs` already holds P(j, j) once.
        return sloped.T @ holdings.units - pairs - np.diag(np.diag(pairs) + sloped.sum(axis=0))

    @property
    def likes_high_prices(self) -> float:
        """The share of households to whom some price is no cost."""
        slopes = economics.price_slopes(self.index, self.problem.offer, np)
        return float(self.shares @ (slopes <= 0).any(axis=1))


def for_sale(phones: pd.DataFrame) -> np.ndarray:
    return ((phones["on_market"] == 1) & (phones["rented"] == 0)).to_numpy()


def for_rent(phones: pd.DataFrame) -> np.ndarray:
    return ((phones["on_market"] == 1) & (phones["rented"] == 1)).to_numpy()


def owners(firms: np.ndarray, among: np.ndarray) -> np.ndarray:
    return bertrand.ownership_matrix(pd.factorize(firms)[0], among)


@dataclass(frozen=True)
class Market:
    """At the observed prices. Each array is by phone, and NaN where it is undefined."""

    demand: Demand

    @cached_property
    def holdings(self) -> Holdings:
        return self.demand.holdings(self.demand.problem.offer)

    @cached_property
    def stock(self) -> np.ndarray:
        return self.demand.stock(self.holdings)

    @cached_property
    def jacobian(self) -> np.ndarray:
        return self.demand.jacobian(self.demand.problem.offer, self.holdings)

    @cached_property
    def previous_stock(self) -> np.ndarray:
        problem = self.demand.problem
        if not problem.has_last_year:
            return np.full(len(problem.phones), np.nan)
        price = problem.phones["previous_price"].to_numpy(float)
        offer = problem.offer._replace(price=np.nan_to_num(price), available=np.isfinite(price))
        return self.demand.stock(self.demand.holdings(offer))

    def sales(self, phones: pd.DataFrame, stock: np.ndarray) -> np.ndarray:
        """Equation 21."""
        return np.where(for_sale(phones), stock - self.previous_stock, np.nan)

    def paying_units(self, phones: pd.DataFrame, stock: np.ndarray) -> np.ndarray:
        """What a margin is earned on: sales, or the whole stock of a rented phone."""
        return np.where(for_rent(phones), stock, self.sales(phones, stock))

    @cached_property
    def markup(self) -> np.ndarray:
        """Equation 26, among phones for sale and, separately, among those for rent."""
        phones = self.demand.problem.phones
        if not self.demand.problem.has_last_year:
            return np.full(len(phones), np.nan)
        firms, units = phones["firm"].to_numpy(), self.paying_units(phones, self.stock)
        ownership = owners(firms, for_sale(phones)) | owners(firms, for_rent(phones))
        markups = bertrand.markups(np.nan_to_num(units), self.jacobian, ownership)
        return np.where(np.isnan(units), np.nan, markups)


class _Round(NamedTuple):
    price: np.ndarray
    gap: np.ndarray  # cost plus markup, less the price
    newton: np.ndarray
    residual: float


def equilibrium(
    market: Market, offer: Offer, ownership: np.ndarray, free: np.ndarray, cost: np.ndarray
) -> tuple[np.ndarray, float]:
    """Prices at which equation 24 holds for the `free` phones, and the relative residual.

    Newton steps, on the approximation that a phone's price derivatives move in proportion to its
    stock. Where one does not help, prices go half way to cost plus markup; whole steps oscillate.
    """
    demand, inner = market.demand, np.ix_(free, free)

    def at(price: np.ndarray) -> _Round:
        moved = offer._replace(price=price)
        holdings = demand.holdings(moved)
        stock, jacobian = demand.stock(holdings), demand.jacobian(moved, holdings)
        sales = stock - market.previous_stock
        gradient = bertrand.profit_gradient(sales, jacobian, ownership, np.nan_to_num(price - cost))
        gap, newton = np.zeros((2, len(price)))
        with np.errstate(all="ignore"):
            gap[free] = bertrand.markups(gradient[free], jacobian[inner], ownership[inner])
            curvature = (
                jacobian.T * (1 + (gradient - sales) / stock)[:, None] + ownership * jacobian
            )
            everyone = np.ones_like(ownership[inner])  # which makes `markups` a plain solve
            newton[free] = bertrand.markups(gradient[free], curvature[inner], everyone)
        return _Round(price, gap, newton, float(np.max(abs(gap) / np.maximum(abs(price), 1e-300))))

    current = at(offer.price)
    for _ in range(MAX_ROUNDS):
        if not current.residual > PRICE_TOLERANCE:
            break
        trial = at(current.price + current.newton)
        helps = np.linalg.norm(trial.gap) < 0.9 * np.linalg.norm(current.gap)
        current = trial if helps else at(current.price + current.gap / 2)
    return current.price, current.residual
