"""Forward simulation: Thacker (2016), equation 4.2. Firm value is W . (1, theta).

Each path follows the firm in place 0. Its exit is not drawn: the path goes on as if it stayed, with
a weight that falls by the chance that it left.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri

from telecli.models.dynamic_oligopoly import attributes
from telecli.models.dynamic_oligopoly.economics import Period, assess, launch
from telecli.models.dynamic_oligopoly.rules import (
    COSTS,
    KINDS,
    PATH_STATISTICS,
    Beliefs,
    Devices,
    Primitives,
    Rules,
    Term,
    total,
)

FREE = -1  # a decision that is left to the policy


class Orders(NamedTuple):
    """What sets each path apart, (B,) unless noted. Decisions are forced in the first period."""

    seed: Any  # paths with one seed meet the same shocks
    stay: Any  # the firm stays, or enters; this period's profit and fixed cost are left out
    release: Any  # FREE, or whether its first slot releases
    device: Any  # FREE, or the device whose decision is forced
    drop: Any
    mortal: Any  # its exit is drawn like any other, for paths of the industry
    deviator: Any  # the place of the firm whose log-odds are shifted
    shifts: Any  # (kinds, B)


class State(NamedTuple):
    devices: Devices
    keys: Any  # (F, D, B): a device keeps its stream of shocks, whichever slot a path gives it
    deviating: Any  # (F, B)


class Chances(NamedTuple):
    release: Any  # (F, B)
    entry: Any
    exit: Any
    discontinue: Any  # (F, D, B)


def _mix(x: Any) -> Any:
    """A 32-bit hash. As a source of shocks it is far cheaper than threefry, and needs no state."""
    x = (x ^ (x >> 16)) * np.uint32(0x7FEB352D)
    x = (x ^ (x >> 15)) * np.uint32(0x846CA68B)
    return x ^ (x >> 16)


def _stored(arrays: Any) -> Any:
    """The same arrays, computed once, where XLA would compute a firm's again for each of its slots.

    XLA fuses through `optimization_barrier`, but not through a branch. This one is taken only by
    paths that have already failed.
    """
    failed = jnp.isnan(jax.tree.leaves(arrays)[0].ravel()[0])
    return jax.lax.cond(failed, lambda: jax.tree.map(jnp.flip, arrays), lambda: arrays)


def _uniform(key: Any) -> Any:
    return ((_mix(key) >> 1).astype("int32") + 0.5) / 2**31


def _streams(purpose: int, *shape: int) -> np.ndarray:
    return np.random.default_rng(purpose).integers(2**32, size=(*shape, 1), dtype=np.uint32)


def log_odds(terms: tuple[Term, ...], coefficients: Any, features: dict[str, Any]) -> Any:
    """Terms are gathered by their device features, so that a firm's part is computed once."""
    parts: dict[Term, Any] = {}
    for n, term in enumerate(terms):
        part = coefficients[n] * jnp.ones_like(features["devices"])
        for name in term:
            part = part * features[name] if features[name].ndim == 2 else part
        of_device = tuple(name for name in term if features[name].ndim == 3)
        parts[of_device] = parts.get(of_device, 0.0) + part
    parts = _stored(parts) if len(parts) > 1 else parts
    index = parts.pop((), jnp.zeros_like(features["devices"]))[:, None]
    for of_device, part in parts.items():
        product = part[:, None]
        for name in of_device:
            product = product * features[name]
        index = index + product
    return index


def _chances(
    rules: Rules, primitives: Primitives, period: Period, state: State, shifts: Any
) -> Chances:
    chances = []
    for n, kind in enumerate(KINDS):
        index = log_odds(rules.policies[n], primitives.policies[n], period.features)
        chance = 1 / (1 + jnp.exp(-index - (state.deviating * shifts[n])[:, None]))
        by_device = kind == "discontinue"
        chances.append(jnp.broadcast_to(chance, state.keys.shape) if by_device else chance[:, 0])
    return Chances(*chances)


def _open_slots(rules: Rules, period: Period) -> Any:
    return jnp.minimum(rules.release_slots, rules.max_devices - period.features["devices"])


def _payoff(
    rules: Rules, period: Period, chances: Chances, state: State, orders: Orders
) -> tuple[Any, Any]:
    """This period's terms of W, (9, B), and the chance that the firm is there in the next."""
    count, best = period.features["devices"][0], period.features["best"][0] > 0
    present, active = state.devices.age[0] >= 0, count > 0
    own = jnp.concatenate([jnp.stack([chance[0] for chance in chances[:3]]), chances[3][0]])
    # Choosing on a normal shock gains its SD times the density at the threshold.
    gains = jnp.exp(-0.5 * ndtri(own) ** 2) / np.sqrt(2 * np.pi)
    leaves = jnp.where(active & ~orders.stay, own[2], 0.0)
    enters = jnp.where(active, 0.0, jnp.where(orders.stay, 1.0, own[1]))
    stays, forced_release = active * (1 - leaves), 1.0 * (orders.release == 1)
    slots = _open_slots(rules, period)[0] - (orders.release != FREE)
    forced = jnp.arange(rules.max_devices)[:, None] == orders.device
    drops = jnp.where(forced, 1.0 * orders.drop, own[3:])
    nothing_else = jnp.where(present & ~best, drops, 1.0).prod(axis=0) * (1 - forced_release)
    for slot in range(rules.release_slots):
        nothing_else = nothing_else * jnp.where(slot < slots, 1 - own[0], 1.0)
    at_risk = jnp.where(best, 1 - nothing_else, 1.0 * (present & ~forced))
    unforced = 1.0 - orders.stay
    terms = (
        unforced * period.profits[0],
        -enters - stays * (forced_release + slots * own[0]),
        stays * slots * gains[0],
        -enters,
        unforced * ~active * gains[1],
        leaves,
        unforced * active * gains[2],
        -unforced * count,
        stays * (at_risk * gains[3:]).sum(axis=0),
    )
    return jnp.stack(terms), stays + enters


def _decide(
    rules: Rules, period: Period, chances: Chances, state: State, orders: Orders, key: Any
) -> tuple[Any, Any]:
    """Which devices are kept (F, D, B), and which slots release one (F, slots, B)."""
    n_firms, n_devices, n_slots = rules[:3]
    active, best = period.features["devices"] > 0, period.features["best"] > 0
    followed = (jnp.arange(n_firms) == 0)[:, None]
    immortal = followed & ~orders.mortal
    u = _uniform(key + _streams(0, n_firms))
    stays = active & ((u >= chances.exit) | immortal)
    queue = jnp.tril(jnp.ones((n_firms, n_firms))) @ (1.0 * ~active)
    enters = ~active & (queue <= rules.potential_entrants) & ((u < chances.entry) | immortal)

    slot = jnp.arange(n_slots)[:, None]
    wanted = _uniform(key + _streams(1, n_firms, n_slots)) < chances.release[:, None]
    forced = followed[:, None] & (slot == 0) & (orders.release != FREE)
    wanted = jnp.where(forced, orders.release == 1, wanted)
    releases = wanted & (slot < _open_slots(rules, period)[:, None]) & stays[:, None]

    forced = followed[:, None] & (jnp.arange(n_devices)[:, None] == orders.device)
    drops = jnp.where(forced, orders.drop, _uniform(key + state.keys) < chances.discontinue)
    kept = (state.devices.age >= 0) & ~drops & stays[:, None]
    left = (1.0 * kept).sum(axis=1) + (1.0 * releases).sum(axis=1)
    kept = kept | (best & (stays & (left == 0))[:, None])
    return kept, releases | (enters[:, None] & (slot == 0))


def _next_state(
    rules: Rules,
    primitives: Primitives,
    beliefs: Beliefs,
    period: Period,
    state: State,
    decided: tuple[Any, Any],
    key: Any,
) -> State:
    (kept, releases), devices = decided, state.devices
    shape, entrant = releases.shape[:2], (period.features["devices"] == 0)[:, None]
    values, columns = [], []
    for n, attribute in enumerate(rules.attributes):
        means = [mean[:, None] for mean in period.next_columns[n]]
        u = _uniform(key + _streams(4 + n, *shape))
        values.append(attributes.draw(attribute, primitives.transitions[n], means, entrant, u))
        columns += attributes.columns(attribute, values[-1])
    pool = primitives.residuals
    picked = (_uniform(key + _streams(2, *shape)) * pool.shape[1]).astype("int32")
    quality, cost = launch(rules, primitives, beliefs, columns, [row[picked] for row in pool])
    keys = _mix(key + _streams(3, *shape))
    born = Devices(jnp.zeros(releases.shape), quality, cost, tuple(values)), keys

    slot = jnp.arange(rules.max_devices, dtype=float)[:, None]
    last, targets = -jnp.ones_like(releases[:, :1], float), []
    for n in range(rules.release_slots):
        free = (devices.age < 0) & (slot > last)
        last = jnp.where(free, slot, jnp.inf).min(axis=1, keepdims=True)
        targets.append(jnp.where(releases[:, n : n + 1], last, -1.0))
    age = jnp.where(kept, jnp.minimum(devices.age + 1, primitives.max_age), -1.0)
    landing, born = _stored((jnp.concatenate(targets, axis=1), born))

    def placed(old: Any, new: Any) -> Any:
        for n in range(rules.release_slots):
            old = jnp.where(slot == landing[:, n : n + 1], new[:, n : n + 1], old)
        return old

    devices, keys = jax.tree.map(placed, (devices._replace(age=age), state.keys), born)
    return State(devices, keys, state.deviating & (devices.age.max(axis=1) >= 0))


def first_state(rules: Rules, devices: Devices, orders: Orders) -> State:
    keys = _mix(orders.seed + _streams(2**20, rules.max_firms, rules.max_devices))
    return State(devices, keys, jnp.arange(rules.max_firms)[:, None] == orders.deviator)


def advance(
    rules: Rules, primitives: Primitives, beliefs: Beliefs, state: State, orders: Orders, step: Any
) -> tuple[State, Any, Any, Any]:
    """The next state; the followed firm's terms of W and survival; and PATH_STATISTICS."""
    first = step == 0
    orders = orders._replace(
        stay=orders.stay & first,
        release=jnp.where(first, orders.release, FREE),
        device=jnp.where(first, orders.device, FREE),
    )
    key = _mix(orders.seed + _mix(step.astype("uint32") + np.uint32(1)))
    period = assess(rules, primitives, beliefs, state.devices)
    chances = _chances(rules, primitives, period, state, orders.shifts)
    decided = _decide(rules, period, chances, state, orders, key)
    count = period.features["devices"]
    statistics = (
        period.features["firms"][0],
        total(count),
        total((1.0 * decided[1]).sum(axis=1)),
        period.price_sum,
        total(period.profits),
        period.surplus,
        total(1.0 * (count == rules.max_devices)),
    )
    following = _next_state(rules, primitives, beliefs, period, state, decided, key)
    return following, *_payoff(rules, period, chances, state, orders), jnp.stack(statistics)


def simulate_paths(
    rules: Rules,
    primitives: Primitives,
    beliefs: Beliefs,
    devices: Devices,
    orders: Orders,
    steps: Any,
) -> tuple[Any, Any]:
    """W (9, B), and each step's statistics. One compilation serves any number of `steps`.

    A path ends sooner once discounting and the firm's exits leave half the weight that discounting
    alone would leave at the horizon, and at most 0.0025.
    """

    def one_period(carry: tuple) -> tuple:
        step, state, weight, cutoff, value, record = carry
        state, payoff, survival, statistics = advance(
            rules, primitives, beliefs, state, orders, step
        )
        value, record = value + weight * payoff, record.at[step].set(statistics)
        cutoff = jnp.where(step == 0, cutoff * survival, cutoff)
        weight = weight * survival * primitives.discount
        return step + 1, state, jnp.where(weight > cutoff, weight, 0.0), cutoff, value, record

    def unfinished(carry: tuple) -> Any:
        step, _, weight, *_ = carry
        return (step < steps) & (orders.mortal | (weight > 0)).any()

    ones = jnp.ones(len(orders.seed))
    cutoff = ones * jnp.minimum(primitives.discount**steps, 0.005) / 2
    record = jnp.zeros((rules.recorded_steps, len(PATH_STATISTICS), len(ones)))
    value = jnp.zeros((1 + len(COSTS), len(ones)))
    start = 0 * steps, first_state(rules, devices, orders), ones, cutoff, value, record
    return jax.lax.while_loop(unfinished, one_period, start)[4:]
