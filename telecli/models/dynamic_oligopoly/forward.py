"""Forward simulation: Thacker (2016), equation 4.2. Firm value is W . (1, theta).

Each path follows one firm. Its exit is not drawn: the path goes on as if it stayed, with a weight
that falls by the chance that it left.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from telecli.models.dynamic_oligopoly.costs import W_COLUMNS
from telecli.models.dynamic_oligopoly.economics import Period, assess
from telecli.models.dynamic_oligopoly.period import (
    FOLLOWED,
    FREE,
    Decided,
    Orders,
    State,
    chance_at,
    decide,
    next_state,
    payoff,
    policy_indices,
)
from telecli.models.dynamic_oligopoly.rules import (
    NEGLIGIBLE,
    PATH_STATISTICS,
    Beliefs,
    ByKind,
    Devices,
    Primitives,
    Rules,
    Statistics,
    indicator,
    total,
)
from telecli.models.dynamic_oligopoly.shocks import Purpose, mix, streams


class Step(NamedTuple):
    state: State  # of the next period
    payoff: Any  # (9, B): the followed firm's terms of W
    survival: Any  # (B,)
    statistics: Any  # (PATH_STATISTICS, B)
    period: Period
    indices: ByKind  # of the policies
    decided: Decided


class Walked(NamedTuple):
    sums: Any  # (9, B): W
    record: Any  # (recorded steps, PATH_STATISTICS, B)


class _Carry(NamedTuple):
    step: Any
    state: State
    weight: Any
    cutoff: Any
    sums: Any
    record: Any


def first_state(rules: Rules, devices: Devices, orders: Orders) -> State:
    keys = mix(orders.seed + streams(Purpose.FIRST_DEVICES, rules.max_firms, rules.max_devices))
    return State(devices, keys, jnp.arange(rules.max_firms)[:, None] == orders.deviator)


def advance(
    rules: Rules, primitives: Primitives, beliefs: Beliefs, state: State, orders: Orders, step: Any
) -> Step:
    """One period: Bertrand prices, then every firm's decisions, then their new devices."""
    first = step == 0
    orders = orders._replace(
        stay=orders.stay & first,
        release=jnp.where(first, orders.release, FREE),
        device=jnp.where(first, orders.device, FREE),
    )
    key = mix(orders.seed + mix(step.astype("uint32") + np.uint32(1)))
    period = assess(rules, primitives, beliefs, state.devices)
    indices = policy_indices(rules, primitives, period, state, orders.shifts)
    chances = ByKind(*(chance_at(rules, index) for index in indices))
    decided = decide(rules, period, chances, state, orders, key)
    count = period.features["devices"]
    statistics = Statistics(
        firms=period.features["firms"][FOLLOWED],
        devices=total(count),
        releases=total(indicator(decided.releases).sum(axis=1)),
        price=period.price_sum,
        profit=total(period.profits),
        surplus=period.surplus,
        full_firms=total(indicator(count == rules.max_devices)),
    )
    following = next_state(rules, primitives, beliefs, period, state, decided, key)
    terms, survival = payoff(rules, period, chances, state, orders)
    return Step(following, terms, survival, jnp.stack(statistics), period, indices, decided)


def simulate_paths(
    rules: Rules,
    primitives: Primitives,
    beliefs: Beliefs,
    devices: Devices,
    orders: Orders,
    steps: Any,
) -> Walked:
    """B paths from `devices` (F, D, B). One compilation serves any number of `steps`.

        W = sum_t w_t payoff_t,     w_0 = 1,     w_(t+1) = w_t * discount * survival_t

    A path ends sooner once discounting and the firm's exits leave half the weight that discounting
    alone would leave at the horizon, and at most 0.0025.
    """

    def one_period(now: _Carry) -> _Carry:
        moved = advance(rules, primitives, beliefs, now.state, orders, now.step)
        cutoff = jnp.where(now.step == 0, now.cutoff * moved.survival, now.cutoff)
        weight = now.weight * moved.survival * primitives.discount
        return _Carry(
            step=now.step + 1,
            state=moved.state,
            weight=jnp.where(weight > cutoff, weight, 0.0),
            cutoff=cutoff,
            sums=now.sums + now.weight * moved.payoff,
            record=now.record.at[now.step].set(moved.statistics, mode="drop"),
        )

    def unfinished(now: _Carry) -> Any:
        return (now.step < steps) & (orders.mortal | (now.weight > 0)).any()

    count = len(orders.seed)
    start = _Carry(
        step=jnp.zeros_like(steps),
        state=first_state(rules, devices, orders),
        weight=jnp.ones(count),
        cutoff=jnp.ones(count) * jnp.minimum(primitives.discount**steps, NEGLIGIBLE) / 2,
        sums=jnp.zeros((len(W_COLUMNS), count)),
        record=jnp.zeros((rules.recorded_steps, len(PATH_STATISTICS), count)),
    )
    end = jax.lax.while_loop(unfinished, one_period, start)
    return Walked(end.sums, end.record)
