"""A fitted market under other tariffs: its outcomes, and network sizes that fulfil themselves.

Delta, the tastes and realised eta stay as fitted. So does the total number of receivers: if it
followed subscribers, the observed market would be unstable and any price rise would empty it.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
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


class Months(NamedTuple):
    """All that `follow_subscribers` needs of each month."""

    tariffs: menus.Tariffs
    receivers: Any
    population: Any
    sizes: Any
    best: Any
    steps: Any


@partial(menus.kernel, optimised=True)
def follow_subscribers(setting: Setting, months: Months, *, recognisable: bool) -> Array:
    """Iterate sizes -> subscribers. Holding the plans is second order, and ten times cheaper.

    Months are taken one by one, so those with no steps to go cost nothing.
    """
    parameters = setting.parameters

    def follow(parts: tuple) -> Array:
        month, eta_mean, delta, serves = jax.tree.map(lambda values: values[None], parts)
        preferences = parameters.preferences._replace(eta_mean=eta_mean)

        def respond(_: int, sizes: Array) -> Array:
            plans = menus.plans_at(month.tariffs, sizes, month.receivers, recognisable=recognisable)
            chosen = menus.pick(plans, month.best)
            surplus = menus.surplus_at(chosen, preferences, setting.grid, recognisable=recognisable)
            choice = economics.subscription(surplus, delta, serves, parameters.sigma_eps)
            return economics.market_shares(choice, setting.people) * month.population

        return jax.lax.fori_loop(0, month.steps[0], respond, month.sizes)[0]

    return jax.lax.map(follow, (months, parameters.eta_mean, setting.delta, setting.serves))


@partial(menus.kernel, quick=True)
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

    def months(self, sizes: np.ndarray, best: Any, steps: np.ndarray | int) -> Months:
        market, each = self.market, np.broadcast_to(steps, len(sizes))
        return Months(market.tariffs, market.receivers, market.population, sizes, best, each)

    def followed(self, sizes: np.ndarray, best: Array, steps: np.ndarray | int = 1) -> np.ndarray:
        """`steps` may differ by month."""
        months = self.months(sizes, best, steps)
        return np.asarray(follow_subscribers(self.setting, months, recognisable=self.recognisable))

    def fulfilled_sizes(self) -> tuple[np.ndarray, np.ndarray]:
        """Sizes that equal the subscribers they attract, and whether each month got there.

        Plain iteration from the observed sizes, until a month has nearly arrived: with several
        equilibria, a long leap could land on one that this adjustment never reaches.
        """
        sizes, settled = self.market.subscribers, np.zeros(len(self.delta), bool)
        for _ in range(MOST_ROUNDS):
            best = self.plans_chosen(sizes)
            following = self.followed(sizes, best, np.where(settled, 0, 1))
            settled = (abs(following - sizes) <= TOLERANCE * (sizes + 1)).all(axis=1)
            if settled.all() or not np.isfinite(following).all():
                break
            steps = np.where(settled, 0, STEPS_PER_ROUND // 2)
            halfway = self.followed(following, best, steps)
            end = self.followed(halfway, best, steps)
            sizes = np.where(settled[:, None], sizes, _near_limit(following, halfway, end))
        return sizes, settled

    def feedback(self, best: Array) -> np.ndarray:
        """(T, K, K) elasticities of subscribers to network sizes, in the observed market."""
        sizes = self.market.subscribers

        def log_subscribers(log_scale: np.ndarray) -> np.ndarray:
            return np.log(np.where(sizes > 0, self.followed(sizes * np.exp(log_scale), best), 1.0))

        return central_differences(log_subscribers, np.zeros(sizes.shape[1]), 1e-5)
