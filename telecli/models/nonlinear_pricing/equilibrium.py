"""A fitted market under other tariffs: its outcomes, and network sizes that fulfil themselves.

Delta, the tastes and realised eta stay as fitted. So does the total number of receivers: if it
followed subscribers, the observed market would be unstable and any price rise would empty it.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from telecli.engines.ahead import jit_ahead
from telecli.engines.covariance import central_differences
from telecli.models.nonlinear_pricing import economics, menus
from telecli.models.nonlinear_pricing.economics import Parameters
from telecli.models.nonlinear_pricing.inversion import people_at_nodes
from telecli.models.nonlinear_pricing.market import Market
from telecli.models.nonlinear_pricing.problem import Problem
from telecli.results import Fit

TOLERANCE = 1e-9  # on the relative change of a network's size
LONGEST_LEAP = 0.01  # to the limit of the iteration, as a share of any network's size
STEPS_PER_ROUND, MOST_ROUNDS = 10, 200
_kernel = partial(jit_ahead, static_argnames="recognisable")


class Outcomes(NamedTuple):
    """Per head of population. The first three are (T, K)."""

    subscribers: Any
    volume: Any
    revenue: Any
    consumer_surplus: Any  # (T,)
    plan_subscribers: Any  # (T, K, P)
    surplus: Any  # V, (T, K, G)

    def blank_unless(self, months: np.ndarray) -> "Outcomes":
        """NaN in the months that are not marked."""
        return Outcomes(*(np.where(months, values.T, np.nan).T for values in self))


class Setting(NamedTuple):
    """What the kernels below hold fixed."""

    parameters: Parameters
    market: Market
    tastes: Array
    delta: Array
    eta: Array

    def plans(self, sizes: Array, recognisable: bool) -> Any:
        market = self.market
        return menus.plans_at(market.tariffs, sizes, market.receivers, recognisable=recognisable)

    def choice(self, surplus: Array) -> economics.Subscription:
        serves = self.market.serves & self.market.tariffs.on_sale.any(axis=-1)[:, None, :]
        return economics.subscription(surplus, self.delta, serves, self.parameters.sigma_eps)


@_kernel
def best_plans(setting: Setting, sizes: Array, *, recognisable: bool) -> Array:
    """(T, K, G) plan numbers, when networks have these (T, K) sizes."""
    market, preferences = setting.market, setting.parameters.preferences
    plans = setting.plans(sizes, recognisable)
    return menus.best_plans(
        plans, market.tariffs.on_sale, preferences, market.grid, recognisable=recognisable
    )


@_kernel
def follow_subscribers(
    setting: Setting, sizes: Array, best: Array, steps: int, *, recognisable: bool
) -> Array:
    """Iterate sizes -> subscribers. Holding the plans is second order, and ten times cheaper."""
    market, people = setting.market, people_at_nodes(setting.tastes, setting.market)

    def respond(_: int, sizes: Array) -> Array:
        chosen = menus.pick(setting.plans(sizes, recognisable), best)
        surplus = menus.surplus_at(
            chosen, setting.parameters.preferences, market.grid, recognisable=recognisable
        )
        weights = economics.subscriber_weights(setting.choice(surplus), people)
        return weights.sum(axis=-1) * market.population[:, None]

    return jax.lax.fori_loop(0, steps, respond, sizes)


@_kernel
def outcomes(setting: Setting, sizes: Array, best: Array, *, recognisable: bool) -> Outcomes:
    """Equations 16 and 19, and consumer surplus E log(1 + exp(inclusive value)) / alpha."""
    parameters, market, grid = setting.parameters, setting.market, setting.market.grid
    chosen = menus.pick(setting.plans(sizes, recognisable), best)
    surplus, pieces = menus.surplus_and_pieces(
        chosen, parameters.preferences, grid, recognisable=recognisable
    )
    choice, people = setting.choice(surplus), people_at_nodes(setting.tastes, market)
    weights = economics.subscriber_weights(choice, people)
    density = pieces.at_midpoints(weights) / market.cell_width
    realised = pieces, density, parameters.alpha_b, setting.eta, parameters.sigma_nu
    volume, _ = economics.volume_and_slope(*realised, recognisable=recognisable)
    expected_best = jnp.sum(jax.nn.softplus(choice.inclusive) * people, axis=(1, 2))
    lower_mass, upper_mass = density * (pieces.end - pieces.start)
    # The end nodes have half a cell each, so their other halves go to their own plans.
    beyond_ends = jnp.zeros(len(grid)).at[jnp.array([0, -1])].set(0.5) * weights
    on_node_plan = menus.onto_cell_ends(lower_mass, upper_mass) + beyond_ends
    takes_plan = best[:, :, None] == jnp.arange(market.tariffs.fee.shape[-1])[:, None]
    return Outcomes(
        subscribers=weights.sum(axis=-1),
        volume=volume,
        revenue=economics.revenue(*realised, recognisable=recognisable),
        consumer_surplus=expected_best / parameters.alpha,
        plan_subscribers=jnp.where(takes_plan, on_node_plan[:, :, None], 0.0).sum(axis=-1),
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

    @property
    def setting(self) -> Setting:
        return Setting(self.parameters, self.market, self.tastes, self.delta, self.eta)

    def with_tariffs(self, tariffs: menus.Tariffs) -> "Calibration":
        return replace(self, market=self.market._replace(tariffs=tariffs))

    def plans_chosen(self, sizes: np.ndarray) -> Array:
        return best_plans(self.setting, sizes, recognisable=self.recognisable)

    def at(self, sizes: np.ndarray, best: Array | None = None) -> Outcomes:
        best = self.plans_chosen(sizes) if best is None else best
        return jax.device_get(outcomes(self.setting, sizes, best, recognisable=self.recognisable))

    def observed(self) -> Outcomes:
        """Outcomes with network sizes as in the data."""
        return self.at(self.market.subscribers)

    def followed(self, sizes: np.ndarray, best: Array, steps: int = 1) -> np.ndarray:
        return np.asarray(
            follow_subscribers(self.setting, sizes, best, steps, recognisable=self.recognisable)
        )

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
