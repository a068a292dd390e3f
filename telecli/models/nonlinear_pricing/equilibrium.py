"""A fitted market under other tariffs: its outcomes, and network sizes that fulfil themselves.

Delta, the tastes and realised eta stay as fitted. So does the total number of receivers: if it
followed subscribers, the observed market would be unstable and any price rise would empty it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from telecli.engines.covariance import central_differences
from telecli.engines.runtime import to_device
from telecli.models.nonlinear_pricing import economics, menus
from telecli.models.nonlinear_pricing.economics import Parameters
from telecli.models.nonlinear_pricing.market import Market
from telecli.models.nonlinear_pricing.menus import Menu
from telecli.models.nonlinear_pricing.problem import Problem
from telecli.results import Fit

TOLERANCE = 1e-9  # on the relative change of a network's size
LONGEST_LEAP = 0.01  # to the limit of the iteration, as a share of any network's size
STEPS_PER_ROUND, MOST_ROUNDS = 10, 200


class Outcomes(NamedTuple):
    """Per head of population. The first three are (T, K)."""

    subscribers: Any
    volume: Any
    revenue: Any
    consumer_surplus: Any  # (T,)
    node_subscribers: Any  # (T, K, G), who take the plan of each node
    surplus: Any  # V, (T, K, G)

    def blank_unless(self, months: np.ndarray) -> "Outcomes":
        """NaN in the months that are not marked."""
        return Outcomes(*(np.where(months, values.T, np.nan).T for values in self))


class Setting(NamedTuple):
    """What the kernels below hold fixed."""

    parameters: Parameters
    serves: Array  # (T, R, K), false too where a carrier sells no plan
    people: Array  # (R, G)
    grid: Array
    delta: Array
    eta: Array

    def choice(self, surplus: Array) -> economics.Subscription:
        return economics.subscription(surplus, self.delta, self.serves, self.parameters.sigma_eps)


@menus.kernel
def subscribers(setting: Setting, chosen: Array, *, recognisable: bool) -> Array:
    """(T, K) per head. Holding the `chosen` plans is second order, and ten times cheaper."""
    preferences = setting.parameters.preferences
    surplus = menus.surplus_at(chosen, preferences, setting.grid, recognisable=recognisable)
    return economics.market_shares(setting.choice(surplus), setting.people)


@menus.kernel
def outcomes(setting: Setting, menu: Menu, *, recognisable: bool) -> Outcomes:
    """Equations 16 and 19, and consumer surplus E log(1 + exp(inclusive value)) / alpha."""
    surplus, pieces, _ = menu
    parameters, grid, choice = setting.parameters, setting.grid, setting.choice(surplus)
    weights = economics.subscriber_weights(choice, setting.people)
    realised = pieces, weights, grid, parameters.alpha_b, setting.eta, parameters.sigma_nu
    volume, _ = economics.volume_and_slope(*realised, recognisable=recognisable)
    expected_best = jnp.einsum("tkrg,rg->t", jax.nn.softplus(choice.inclusive), setting.people)
    # The end nodes have half a cell each, so their other halves go to their own plans.
    beyond_ends = np.pad(np.zeros(len(grid) - 2), 1, constant_values=0.5) * weights
    return Outcomes(
        subscribers=economics.over_nodes(weights),
        volume=volume,
        revenue=economics.revenue(*realised, recognisable=recognisable),
        consumer_surplus=expected_best / parameters.alpha,
        node_subscribers=pieces.masses(weights).sum(axis=0) + beyond_ends,
        surplus=surplus,
    )


def _near_limit(first: np.ndarray, second: np.ndarray, third: np.ndarray) -> np.ndarray:
    """Aitken's limit of (T, K) sizes in the months where it is close, and `third` in the others."""
    earlier, later = second - first, third - second
    with np.errstate(all="ignore"):  # a month that stands still has no ratio
        ratio = ((earlier * later).sum(axis=1) / (earlier**2).sum(axis=1))[:, None]
        leap = later * ratio / (1 - ratio)
    is_close = (ratio > 0) & (ratio < 1) & (abs(leap) <= LONGEST_LEAP * third)
    return np.where(is_close.all(axis=1, keepdims=True), third + leap, third)


@dataclass(frozen=True)
class Calibration:
    """The fitted market, in NumPy."""

    parameters: Any
    market: Market
    tastes: Any
    delta: Any
    eta: Any
    recognisable: bool = True

    @classmethod
    def of(cls, problem: Problem, fit: Fit) -> "Calibration":
        state = fit.state
        market = problem.market._replace(grid=state["grid"], group_shares=state["group_shares"])
        parameters = problem.layout.unpack(problem.layout.vector(fit.parameters))
        return cls(parameters, market, state["tastes"], state["delta"], state["eta"])

    @cached_property
    def setting(self) -> Setting:
        market = self.market
        serves = market.serves & market.tariffs.on_sale.any(axis=-1)[:, None, :]
        people = market.people_at_nodes(self.tastes)
        return to_device(
            Setting(self.parameters, serves, people, market.grid, self.delta, self.eta)
        )

    def with_tariffs(self, tariffs: menus.Tariffs) -> "Calibration":
        return replace(self, market=self.market._replace(tariffs=tariffs))

    def plans(self, sizes: np.ndarray) -> np.ndarray:
        return self.market.plans(sizes, recognisable=self.recognisable)

    def plans_chosen(self, sizes: np.ndarray) -> Array:
        """(T, K, G) plan numbers, when networks have these (T, K) sizes."""
        market, preferences = self.market, self.parameters.preferences
        return menus.choose_plans(
            self.plans(sizes),
            market.tariffs.on_sale,
            preferences,
            market.grid,
            recognisable=self.recognisable,
        )

    def menu(self, sizes: np.ndarray, best: Array | None = None) -> Menu:
        best = self.plans_chosen(sizes) if best is None else best
        return menus.menu_of(
            menus.pick_plans(self.plans(sizes), best),
            best,
            self.parameters.preferences,
            self.market.grid,
            recognisable=self.recognisable,
        )

    def at(self, sizes: np.ndarray, best: Array | None = None) -> Outcomes:
        menu = self.menu(sizes, best)
        return jax.device_get(outcomes(self.setting, menu, recognisable=self.recognisable))

    def observed(self) -> Outcomes:
        """Outcomes with network sizes as in the data."""
        return self.at(self.market.subscribers)

    def followed(self, sizes: np.ndarray, best: Array, steps: int = 1) -> np.ndarray:
        """After some steps of sizes -> the subscribers that they attract."""
        for _ in range(steps):
            chosen = menus.pick_plans(self.plans(sizes), best)
            shares = subscribers(self.setting, chosen, recognisable=self.recognisable)
            sizes = np.asarray(shares) * self.market.population[:, None]
        return sizes

    def fulfilled_sizes(self) -> tuple[np.ndarray, np.ndarray]:
        """Sizes that equal the subscribers they attract, and whether each month got there.

        Plain iteration from the observed sizes, until a month has nearly arrived: with several
        equilibria, a long leap could land on one that this adjustment never reaches.
        """
        sizes = self.market.subscribers
        for _ in range(MOST_ROUNDS):
            best = self.plans_chosen(sizes)
            following = self.followed(sizes, best)
            settled = (abs(following - sizes) <= TOLERANCE * (sizes + 1)).all(axis=1)
            if settled.all() or not np.isfinite(following).all():
                break
            halfway = self.followed(following, best, STEPS_PER_ROUND // 2)
            end = self.followed(halfway, best, STEPS_PER_ROUND // 2)
            sizes = np.where(settled[:, None], sizes, _near_limit(following, halfway, end))
        return sizes, settled

    def feedback(self, best: Array) -> np.ndarray:
        """(T, K, K) elasticities of subscribers to network sizes, in the observed market."""
        sizes = self.market.subscribers

        def log_subscribers(log_scale: np.ndarray) -> np.ndarray:
            return np.log(np.where(sizes > 0, self.followed(sizes * np.exp(log_scale), best), 1.0))

        return central_differences(log_subscribers, np.zeros(sizes.shape[1]), 1e-5)
