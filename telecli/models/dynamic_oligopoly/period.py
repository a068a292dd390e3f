"""One period of the game at a batch of states: the decisions, their payoff, and the next state.

Shapes are as in `rules.py`; R is `release_slots`.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri

from telecli.models.dynamic_oligopoly import attributes
from telecli.models.dynamic_oligopoly.costs import W_COLUMNS
from telecli.models.dynamic_oligopoly.economics import Period, launch
from telecli.models.dynamic_oligopoly.rules import (
    EMPTY,
    KINDS,
    Beliefs,
    ByKind,
    Devices,
    Primitives,
    Residuals,
    Rules,
    Term,
    indicator,
    total,
)
from telecli.models.dynamic_oligopoly.shocks import Purpose, mix, streams, uniform
from telecli.models.dynamic_oligopoly.slots import slot_max, slot_min, slot_sum

FOLLOWED = 0  # the place of the firm whose value a path sums
FREE, HOLDS_BACK, RELEASES = -1, 0, 1  # a decision that is FREE is left to the policy


class Orders(NamedTuple):
    """What sets each path apart, (B,) unless noted. Decisions are forced in the first period."""

    seed: Any  # paths with one seed meet the same shocks
    stay: Any  # the firm stays, or enters; this period's profit and fixed cost are left out
    release: Any  # FREE, HOLDS_BACK or RELEASES, for its first slot
    device: Any  # FREE, or the device whose decision is forced
    drop: Any
    mortal: Any  # its exit is drawn like any other, for paths of the industry
    deviator: Any  # the place of the firm whose log-odds are shifted
    shifts: Any  # (kinds, B)


class State(NamedTuple):
    devices: Devices
    keys: Any  # (F, D, B): a device keeps its stream of shocks, whichever slot a path gives it
    deviating: Any  # (F, B)


class Decided(NamedTuple):
    kept: Any  # (F, D, B)
    releases: Any  # (F, R, B); an entrant's device takes the first slot


def _stored(arrays: Any) -> Any:
    """The same arrays, computed once, where XLA would compute a firm's again for each of its slots.

    XLA fuses through `optimization_barrier`, but not through a branch. This one is taken only by
    paths that have already failed.
    """
    failed = jnp.isnan(jax.tree.leaves(arrays)[0].ravel()[0])
    return jax.lax.cond(failed, lambda: jax.tree.map(jnp.flip, arrays), lambda: arrays)


def _sum_of_terms(terms: tuple[Term, ...], coefficients: Any, features: dict[str, Any]) -> Any:
    """sum_n coefficient_n * (the product of term n's features), as (F, D or 1, B).

    Terms are gathered by their device features, so that a firm's part is computed once.
    """
    of_devices = {name for name, values in features.items() if values.ndim == 3}
    parts: dict[Term, Any] = {}
    for n, term in enumerate(terms):
        part = coefficients[n] * jnp.ones_like(features["devices"])
        for name in term:
            if name not in of_devices:
                part = part * features[name]
        of_device = tuple(name for name in term if name in of_devices)
        parts[of_device] = parts.get(of_device, 0.0) + part
    parts = _stored(parts) if len(parts) > 1 else parts
    index = parts.pop((), jnp.zeros_like(features["devices"]))[:, None]
    for of_device, part in parts.items():
        product = part[:, None]
        for name in of_device:
            product = product * features[name]
        index = index + product
    return index


def policy_indices(
    rules: Rules, primitives: Primitives, period: Period, state: State, shifts: Any
) -> ByKind:
    """Each policy's sum of terms, and any shift: (F, D, B) for `discontinue`, else (F, B)."""
    indices = {}
    for kind, shift in zip(KINDS, shifts, strict=True):
        index = _sum_of_terms(
            rules.policies.of(kind), primitives.policies.of(kind), period.features
        )
        index = index + jnp.where(state.deviating, shift, 0.0)[:, None]
        by_device = kind == "discontinue"
        indices[kind] = jnp.broadcast_to(index, state.keys.shape) if by_device else index[:, 0]
    return ByKind(**indices)


def chance_at(rules: Rules, index: Any) -> Any:
    """A logit, or a probit by Page's (1977) formula, which is quick and within 0.00015."""
    if rules.probit:
        index = index * (1.5976 + 0.070566 * index**2)
    return 1 / (1 + jnp.exp(-index))


def open_slots(rules: Rules, period: Period) -> Any:
    return jnp.minimum(rules.release_slots, rules.max_devices - period.features["devices"])


def _shock_gains(own: ByKind) -> ByKind:
    """f(z), the normal density at a decision's threshold: the gain, per SD, from its shock."""
    of_firm = jnp.stack([own.release, own.entry, own.exit])
    stacked = jnp.concatenate([of_firm, own.discontinue])  # so that `ndtri` compiles once
    gains = jnp.exp(-0.5 * ndtri(stacked) ** 2) / np.sqrt(2 * np.pi)
    release, entry, leave = gains[: len(of_firm)]
    return ByKind(release, entry, leave, gains[len(of_firm) :])


def payoff(
    rules: Rules, period: Period, chances: ByKind, state: State, orders: Orders
) -> tuple[Any, Any]:
    """The followed firm's terms of W, (9, B), and its chance (B,) of being there next period.

    Each mean cost has the expected number of times that it is paid, and each SD has f(z) for every
    decision of its kind that is open and not forced.
    """
    count, best = period.features["devices"][FOLLOWED], period.features["best"][FOLLOWED] > 0
    present, active = state.devices.age[FOLLOWED] >= 0, count > 0
    own = ByKind(*(chance[FOLLOWED] for chance in chances))
    gains = _shock_gains(own)
    may_exit, may_enter = active & ~orders.stay, ~active & ~orders.stay
    leaves = jnp.where(may_exit, own.exit, 0.0)
    enters = jnp.where(active, 0.0, jnp.where(orders.stay, 1.0, own.entry))
    stays = jnp.where(active, 1 - leaves, 0.0)

    forced_releases = indicator(orders.release == RELEASES)
    free_slots = open_slots(rules, period)[FOLLOWED] - indicator(orders.release != FREE)
    forced = jnp.arange(rules.max_devices)[:, None] == orders.device
    drops = jnp.where(forced, indicator(orders.drop), own.discontinue)
    only_best_left = jnp.where(present & ~best, drops, 1.0).prod(axis=0) * (1 - forced_releases)
    for slot in range(rules.release_slots):
        only_best_left = only_best_left * jnp.where(slot < free_slots, 1 - own.release, 1.0)
    at_risk = jnp.where(best, 1 - only_best_left, indicator(present & ~forced))
    terms = {
        "profit": jnp.where(orders.stay, 0.0, period.profits[FOLLOWED]),
        "release_cost.mean": -enters - stays * (forced_releases + free_slots * own.release),
        "release_cost.sd": stays * free_slots * gains.release,
        "entry_cost.mean": -enters,
        "entry_cost.sd": jnp.where(may_enter, gains.entry, 0.0),
        "scrap_value.mean": leaves,
        "scrap_value.sd": jnp.where(may_exit, gains.exit, 0.0),
        "fixed_cost.mean": jnp.where(orders.stay, 0.0, -count),
        "fixed_cost.sd": stays * total(at_risk * gains.discontinue),
    }
    return jnp.stack([terms[name] for name in W_COLUMNS]), stays + enters


def decide(
    rules: Rules, period: Period, chances: ByKind, state: State, orders: Orders, key: Any
) -> Decided:
    """A decision is taken where its uniform is below its chance, unless the orders force it."""
    n_firms = rules.max_firms
    active, best = period.features["devices"] > 0, period.features["best"] > 0
    followed = (jnp.arange(n_firms) == FOLLOWED)[:, None]
    immortal = followed & ~orders.mortal
    u = uniform(key + streams(Purpose.EXIT_OR_ENTRY, n_firms))
    stays = active & ((u >= chances.exit) | immortal)
    queue = jnp.tril(jnp.ones((n_firms, n_firms))) @ indicator(~active)  # a faster cumsum
    enters = ~active & (queue <= rules.potential_entrants) & ((u < chances.entry) | immortal)

    slot = jnp.arange(rules.release_slots)[:, None]
    u = uniform(key + streams(Purpose.RELEASE, n_firms, rules.release_slots))
    forced = followed[:, None] & (slot == 0) & (orders.release != FREE)
    wanted = jnp.where(forced, orders.release == RELEASES, u < chances.release[:, None])
    releases = wanted & (slot < open_slots(rules, period)[:, None]) & stays[:, None]

    forced = followed[:, None] & (jnp.arange(rules.max_devices)[:, None] == orders.device)
    drops = jnp.where(forced, orders.drop, uniform(key + state.keys) < chances.discontinue)
    kept = (state.devices.age >= 0) & ~drops & stays[:, None]
    left = slot_sum(indicator(kept)) + slot_sum(indicator(releases))
    kept = kept | (best & (stays & (left == 0))[:, None])  # only an exit empties a firm
    return Decided(kept, releases | (enters[:, None] & (slot == 0)))


def _new_devices(
    rules: Rules, primitives: Primitives, beliefs: Beliefs, period: Period, key: Any
) -> tuple[Devices, Any]:
    """What each release slot would launch, (F, R, B), and the keys of those devices' shocks."""
    shape = (rules.max_firms, rules.release_slots)
    entrant = (period.features["devices"] == 0)[:, None]
    values, columns = [], []
    for n, attribute in enumerate(rules.attributes):
        means = [mean[:, None] for mean in period.next_columns[n]]
        u = uniform(key + streams(Purpose.ATTRIBUTES + n, *shape))
        values.append(attributes.draw(attribute, primitives.transitions[n], means, entrant, u))
        columns += attributes.columns(attribute, values[-1])
    pool = primitives.residuals
    picked = (uniform(key + streams(Purpose.RESIDUALS, *shape)) * len(pool.xi)).astype("int32")
    residuals = Residuals(pool.xi[picked], pool.omega[picked])
    quality, cost = launch(rules, primitives, beliefs, columns, residuals)
    keys = mix(key + streams(Purpose.NEW_DEVICE, *shape))
    return Devices(jnp.zeros(keys.shape), quality, cost, tuple(values)), keys


def next_state(
    rules: Rules,
    primitives: Primitives,
    beliefs: Beliefs,
    period: Period,
    state: State,
    decided: Decided,
    key: Any,
) -> State:
    """Kept devices age by 1, and release n takes its firm's n-th slot that was empty."""
    devices, releases = state.devices, decided.releases
    slot = jnp.arange(rules.max_devices, dtype=float)[:, None]
    last, targets = -jnp.ones_like(releases[:, :1], float), []
    for n in range(rules.release_slots):
        free = (devices.age < 0) & (slot > last)
        last = slot_min(jnp.where(free, slot, jnp.inf))[:, None]
        targets.append(jnp.where(releases[:, n : n + 1], last, -1.0))
    age = jnp.where(decided.kept, jnp.minimum(devices.age + 1, primitives.max_age), EMPTY)
    born = _new_devices(rules, primitives, beliefs, period, key)
    landing, born = _stored((jnp.concatenate(targets, axis=1), born))

    def placed(old: Any, new: Any) -> Any:
        for n in range(rules.release_slots):
            old = jnp.where(slot == landing[:, n : n + 1], new[:, n : n + 1], old)
        return old

    devices, keys = jax.tree.map(placed, (devices._replace(age=age), state.keys), born)
    return State(devices, keys, state.deviating & (slot_max(devices.age) >= 0))
