"""Histories of the whole industry at given costs, with what every firm earns in each period.

A path of `forward.py` follows one firm. Here each simulated period serves all of them, which at 20
firms is twenty times the information for the same work. The policies must be probits.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from telecli.engines.blocks import in_blocks
from telecli.engines.runtime import to_device
from telecli.engines.shards import jit_for_shards, map_on_cores
from telecli.models.dynamic_oligopoly.costs import COSTS, by_name
from telecli.models.dynamic_oligopoly.economics import assess
from telecli.models.dynamic_oligopoly.forward import Step, advance, first_state
from telecli.models.dynamic_oligopoly.paths import Paths, joined, kernel_arguments, require_finite
from telecli.models.dynamic_oligopoly.period import FOLLOWED, Orders, State, chance_at, open_slots
from telecli.models.dynamic_oligopoly.rules import Beliefs, Devices, Primitives, Rules, indicator
from telecli.models.dynamic_oligopoly.slots import slot_sum
from telecli.models.dynamic_oligopoly.terms import VALUE_FEATURES
from telecli.models.dynamic_oligopoly.world import World, select


class Played(NamedTuple):
    """One period of B histories."""

    payoff: Any  # (F, B), in money
    stays: Any  # (F, B); a free place earns 0 and does not stay, unless its entry is forced
    statistics: Any  # (PATH_STATISTICS, B)
    next_features: Any  # (VALUE_FEATURES, F, B)
    next_state: Any


class Earnings(NamedTuple):
    """Of the firms that began the histories, (F, B) each."""

    total: Any = 0.0  # discounted
    weight: Any = 1.0  # of the next period: the discount, or 0 once the firm has gone

    def after(self, period: Played, discount: float) -> "Earnings":
        total = self.total + self.weight * period.payoff
        return Earnings(total, np.where(period.stays, discount * self.weight, 0.0))


def _shock(rules: Rules, z: Any, taken: Any) -> Any:
    """The gain from a decision's shock, per SD: f(z) - z (taken - p), whose mean is f(z).

    In equilibrium a firm that acts is better off by SD z before its shock. The second term takes
    that luck out again, so that a firm's own draws add little noise to its value.
    """
    return jnp.exp(-0.5 * z**2) / np.sqrt(2 * np.pi) - z * (taken - chance_at(rules, z))


def _earned(rules: Rules, devices: Devices, moved: Step, cost: dict[str, Any]) -> tuple[Any, Any]:
    """Each firm's payoff from the decisions that it drew, and whether it stays. Both are (F, B)."""
    features, z, (kept, released) = moved.period.features, moved.indices, moved.decided
    count, best = features["devices"], features["best"] > 0
    releases, slots = indicator(released).sum(axis=1), open_slots(rules, moved.period)
    stays = (count > 0) & (slot_sum(indicator(kept)) + releases > 0)
    has_more = slot_sum(indicator(kept & ~best)) + releases > 0
    at_risk = (devices.age >= 0) & (~best | has_more[:, None])
    of_exit = _shock(rules, z.exit, indicator(~stays))
    of_release = _shock(rules, z.release, releases / jnp.maximum(slots, 1))
    of_drops = jnp.where(at_risk, _shock(rules, z.discontinue, indicator(~kept)), 0.0)
    if_staying = (
        cost["release_cost.sd"] * slots * of_release
        - cost["release_cost.mean"] * releases
        + cost["fixed_cost.sd"] * slot_sum(of_drops)
    )
    payoff = (
        moved.period.profits
        - cost["fixed_cost.mean"] * count
        + cost["scrap_value.sd"] * of_exit
        + jnp.where(stays, if_staying, cost["scrap_value.mean"])
    )
    return jnp.where(count > 0, payoff, 0.0), stays


def _play_period(
    rules: Rules,
    primitives: Primitives,
    beliefs: Beliefs,
    state: State,
    orders: Orders,
    costs: dict[str, Any],
    step: Any,
) -> Played:
    """A firm whose decision is forced earns its expected payoff in that period."""
    forced = orders.stay & (step == 0)
    moved = advance(rules, primitives, beliefs, state, orders._replace(mortal=~forced), step)
    payoff, stays = _earned(rules, state.devices, moved, costs)
    expected = jnp.stack([1.0, *(costs[name] for name in COSTS)]) @ moved.payoff
    forced = forced & (jnp.arange(rules.max_firms) == FOLLOWED)[:, None]
    # Plain logit shares foretell a firm's value well enough, and spare a second round of pricing.
    following = assess(rules._replace(random=None), primitives, beliefs, moved.state.devices)
    features = jnp.stack([following.features[name] for name in VALUE_FEATURES])
    payoff = jnp.where(forced, expected, payoff)
    return Played(payoff, stays | forced, moved.statistics, features, moved.state)


def play(
    world: World,
    theta: np.ndarray,
    paths: Paths,
    steps: int,
    keep: Callable[[Iterator[Played]], Any],
) -> Any:
    """What `keep` takes from the periods as they are played: a tree of arrays with paths last."""
    kernel = jit_for_shards(_play_period, ("rules",), optimised=True)
    start, count = jit_for_shards(first_state, ("rules",)), len(paths.state)
    primitives, costs = to_device((world.primitives, by_name(np.nan_to_num(theta))))

    def periods(chunk: np.ndarray) -> Iterator[Played]:
        beliefs, devices, orders = to_device(kernel_arguments(world, select(paths, chunk)))
        state = start(world.rules, devices, orders)
        for step in np.arange(steps):
            *results, state = kernel(world.rules, primitives, beliefs, state, orders, costs, step)
            payoff, stays, statistics, features = map(np.asarray, results)
            yield Played(require_finite(payoff), stays, statistics, features, state)

    chunks = list(in_blocks(np.arange(count), world.batch))
    kept = map_on_cores(lambda chunk: keep(periods(chunk)), chunks)
    return jax.tree.map(lambda array: array[..., :count], joined(kept))
