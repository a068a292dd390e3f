"""A fitted market under other tariffs: its outcomes, and network sizes that fulfil themselves.

Delta, the tastes and realised eta stay as fitted. So does the total number of receivers: if it
followed subscribers, the observed market would be unstable and any price rise would empty it.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from telecli.engines.covariance import central_differences
from telecli.engines.runtime import jit_optimised
from telecli.models.nonlinear_pricing import economics, menus
from telecli.models.nonlinear_pricing.calls import expected_calls
from telecli.models.nonlinear_pricing.economics import Parameters
from telecli.models.nonlinear_pricing.inversion import Market, people_at_nodes
from telecli.models.nonlinear_pricing.parameters import DERIVED
from telecli.models.nonlinear_pricing.problem import Problem
from telecli.results import Fit

TOLERANCE = 1e-9  # on the relative change of a network's size
STEPS_PER_ROUND, MOST_ROUNDS = 10, 200
_kernel = partial(jit_optimised, static_argnames="recognisable")


class Outcomes(NamedTuple):
    """Per head of population. The first three are (T, K)."""

    subscribers: Any
    volume: Any
    revenue: Any
    consumer_surplus: Any  # (T,)
    plan_subscribers: Any  # (T, K, P)
    surplus: Any  # V, (T, K, G)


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
    parameters, market, grid = setting.parameters, setting.market, setting.market.grid
    chosen = menus.pick(setting.plans(sizes, recognisable), best)
    surplus, pieces = menus.surplus_and_pieces(
        chosen, parameters.preferences, grid, recognisable=recognisable
    )
    choice, people = setting.choice(surplus), people_at_nodes(setting.tastes, market)
    weights = economics.subscriber_weights(choice, people)
    density = pieces.at_midpoints(weights) / (grid[1] - grid[0])
    mass, alpha_b = density * (pieces.end - pieces.start), parameters.alpha * parameters.b
    eta, nu = setting.eta, parameters.sigma_nu
    volume, _ = economics.volume_and_slope(
        pieces, density, alpha_b, eta, nu, recognisable=recognisable
    )
    calls = expected_calls(
        pieces.plan, alpha_b, pieces.midpoint + eta[..., None], nu, recognisable=recognisable
    )
    # The end nodes have half a cell each, so their other halves go to their own plans.
    at_ends = jnp.zeros(len(grid)).at[jnp.array([0, -1])].set(0.5) * weights
    on_plan = jnp.pad(mass[0], ((0, 0), (0, 0), (0, 1))) + jnp.pad(
        mass[1], ((0, 0), (0, 0), (1, 0))
    )
    numbers = jnp.arange(market.tariffs.fee.shape[-1])[:, None]
    return Outcomes(
        subscribers=weights.sum(axis=-1),
        volume=volume,
        revenue=jnp.sum(mass * (pieces.plan.fee + calls.charges), axis=-1).sum(axis=0),
        consumer_surplus=jnp.sum(jax.nn.softplus(choice.inclusive) * people, axis=(1, 2))
        / parameters.alpha,
        plan_subscribers=jnp.sum(
            (best[:, :, None] == numbers) * (on_plan + at_ends)[:, :, None], axis=-1
        ),
        surplus=surplus,
    )


@dataclass(frozen=True)
class Calibration:
    """The fitted market, in NumPy."""

    parameters: Any
    market: Any
    tastes: Any
    delta: Any
    eta: Any
    recognisable: bool = True

    @classmethod
    def of(cls, problem: Problem, fit: Fit) -> "Calibration":
        state = fit.state
        market = problem.market._replace(grid=state["grid"], group_shares=state["group_shares"])
        parameters = problem.layout.unpack(fit.estimates[: -len(DERIVED)])
        return cls(parameters, market, state["tastes"], state["delta"], state["eta"])

    @property
    def setting(self) -> Setting:
        return Setting(self.parameters, self.market, self.tastes, self.delta, self.eta)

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

        Plain iteration from the observed sizes: with several equilibria, an accelerated method
        could land on one that this adjustment never reaches.
        """
        sizes = self.market.subscribers
        for _ in range(MOST_ROUNDS):
            following = self.followed(sizes, best := self.plans_chosen(sizes))
            settled = (abs(following - sizes) <= TOLERANCE * (sizes + 1)).all(axis=1)
            if settled.all() or not np.isfinite(following).all():
                break
            sizes = np.where(
                settled[:, None], sizes, self.followed(following, best, STEPS_PER_ROUND)
            )
        return sizes, settled

    def feedback(self, best: Array) -> np.ndarray:
        """(T, K, K) elasticities of subscribers to network sizes, in the observed market."""
        sizes = self.market.subscribers

        def log_subscribers(log_scale: np.ndarray) -> np.ndarray:
            return np.log(np.where(sizes > 0, self.followed(sizes * np.exp(log_scale), best), 1.0))

        return central_differences(log_subscribers, np.zeros(sizes.shape[1]), 1e-5)
