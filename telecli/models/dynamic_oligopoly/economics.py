"""One period at a batch of states: Bertrand prices, profits, and the features that policies see.

Observed and simulated states go through the same function, `assess`.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from telecli.models.dynamic_oligopoly import attributes
from telecli.models.dynamic_oligopoly.mixed_prices import Listing, zeta_steps
from telecli.models.dynamic_oligopoly.rules import (
    AGE,
    CONSTANT,
    FIRST_ATTRIBUTE,
    Beliefs,
    Devices,
    Primitives,
    Residuals,
    Rules,
    indicator,
    total,
)
from telecli.models.dynamic_oligopoly.slots import slot_max, slot_min, slot_sum

_NEWTON_STEPS = 4
_WORTH_TRIMMING = 200  # slots
# Shares of the slots; a period takes the shortest list that holds all.
_LIST_SHARES = (1 / 6, 1 / 4, 1 / 3, 1)
_TIE = 1 - 1e-12


class Sales(NamedTuple):
    shares: Any  # (F, D, B)
    firm_shares: Any  # (F, B)
    margins: Any  # (F, B): profit per potential consumer
    markups: Any  # (F, D or 1, B)
    totals: Any  # (I, B): 1 + the sum of exp(utility)


class Period(NamedTuple):
    features: dict[str, Any]  # (F, B) for firms and free places, (F, D, B) for devices
    medians: list[Any]  # (F, B) for each attribute
    next_columns: list[list[Any]]  # the expected columns of each attribute of the next device
    profits: Any  # (F, B)
    price_sum: Any  # (B,)
    surplus: Any  # (B,)


def logit_markups(attraction: Any, xp: Any = jnp) -> tuple[Any, Any]:
    """Each firm's one markup m, in units of 1 / |slope|, and exp(-m). Firms are on axis 0.

    `attraction` sums exp(utility at cost) over a firm's devices. Newton's method solves
    m (1 - firm share) = 1 for all firms at once, from Winitzki's approximation to the best reply.
    All arrays are (F, B).
    """
    at_one = attraction / xp.e
    size = xp.log1p(at_one / (1 + (total(at_one) - at_one)))
    extra = size * (1 - xp.log1p(size) / (2 + size))
    for _ in range(_NEWTON_STEPS):
        own = at_one * xp.exp(-extra)
        inverse = 1 / (1 + (total(own) - own))
        odds = own * inverse
        damping = 1 / (1 + odds + odds**2)
        alone, reply = (odds - extra) * damping, odds * inverse * damping
        extra = extra + alone + reply * total(own * alone) / (1 - total(own * reply))
    return 1 + extra, xp.exp(-1 - extra)


def _logit_sales(at_cost: Any, present: Any, slope: Any) -> Sales:
    """Plain logit, from each device's utility (F, D, B) at a price equal to its cost.

    s_j = exp(at_cost_j - m_f) / (1 + sum_k exp(at_cost_k - m_f(k))),  markup = m_f / -slope
    """
    powers = jnp.where(present, jnp.exp(at_cost), 0.0)
    attraction = slot_sum(powers)
    markups, discount = logit_markups(attraction)
    whole = 1 + total(attraction * discount)
    scale, markups = discount / whole, markups / -slope
    firm_shares = attraction * scale
    shares = powers * scale[:, None]
    return Sales(shares, firm_shares, firm_shares * markups, markups[:, None], whole[None])


def linear_index(coefficients: Any, columns: list[Any], residual: Any) -> Any:
    """constant + residual + sum_n coefficient_n column_n, over the attributes' columns."""
    terms = (coefficients[FIRST_ATTRIBUTE + n] * column for n, column in enumerate(columns))
    return coefficients[CONSTANT] + residual + sum(terms)


def launch(
    rules: Rules, primitives: Primitives, beliefs: Beliefs, columns: list[Any], residuals: Residuals
) -> tuple[Any, Any]:
    """The quality and cost at age 0 of devices with these attribute columns, (..., B) each.

    cost = x . gamma + omega, or its exponential;  quality = x . beta + xi + slope * cost
    """
    cost = linear_index(primitives.costs, columns, residuals.omega)
    cost = jnp.exp(cost) if rules.log_costs else cost
    return linear_index(beliefs.utility, columns, residuals.xi) + beliefs.slope * cost, cost


def _by_agent(rules: Rules, beliefs: Beliefs, at_cost: Any, cost: Any, columns: list[Any]) -> Any:
    """Each agent's utility when price is cost, on a new first axis. `columns` lead with 1, age."""
    spread = (slice(None), *[None] * (at_cost.ndim - 1))
    tastes = (beliefs.tastes[k][spread] * columns[n] for k, n in enumerate(rules.random or ()))
    return at_cost + (beliefs.slopes - beliefs.slope)[spread] * cost + sum(tastes)


def _mixed_sales(
    rules: Rules, beliefs: Beliefs, present: Any, at_cost: Any, cost: Any, columns: list[Any]
) -> Sales:
    """Random coefficients: zeta steps from the mean agent's logit prices. Arrays are (F, D, B)."""
    weights, shape = beliefs.weights / beliefs.weights.sum(axis=0), present.shape
    mean = beliefs._replace(
        slopes=(weights * beliefs.slopes).sum(axis=0, keepdims=True),
        tastes=(weights * beliefs.tastes).sum(axis=1, keepdims=True),
    )
    (mean_utility,), (mean_slope,) = _by_agent(rules, mean, at_cost, cost, columns), mean.slopes
    start = _logit_sales(mean_utility, present, mean_slope).markups

    def in_list_of(length: int) -> Sales:
        listing = Listing.of(present, length)
        shifts = [(beliefs.slopes - beliefs.slope, cost)]
        shifts += [(beliefs.tastes[k], columns[n]) for k, n in enumerate(rules.random or ())]
        utility = listing.listed(at_cost, -jnp.inf)[..., None] + sum(
            taste.T[:, None] * listing.listed(column)[..., None] for taste, column in shifts
        )
        first = jnp.take_along_axis(start[:, 0].T, listing.firm, axis=1)
        agents = beliefs.weights.T, beliefs.slopes.T
        found = zeta_steps(
            utility, *agents, listing.firm, rules.max_firms, first, rules.price_steps
        )
        shares, markups = (listing.in_slots(x, shape) for x in (found.shares, found.markups))
        return Sales(shares, slot_sum(shares), found.margins.T, markups, found.totals.T)

    slots = rules.max_firms * rules.max_devices
    if slots < _WORTH_TRIMMING:
        return in_list_of(slots)
    lengths = [int(share * slots) for share in _LIST_SHARES]
    most = total(slot_sum(indicator(present))).max()
    shortest = jnp.count_nonzero(most > jnp.array(lengths))
    return jax.lax.switch(shortest, [partial(in_list_of, length) for length in lengths])


def assess(rules: Rules, primitives: Primitives, beliefs: Beliefs, devices: Devices) -> Period:
    """Bertrand prices at `devices` (F, D, B), and all that follows from them.

    profit_f = size * sum_(j of f) markup_j s_j
    surplus = size * sum_i weight_i log(1 + sum_j exp(u_ij)) / -slope_i
    """
    present, age, cost = devices.age >= 0, jnp.maximum(devices.age, 0), devices.cost
    at_cost = devices.quality + beliefs.utility[AGE] * age
    if rules.ageing_costs:
        growth = primitives.costs[AGE] * age
        cost = cost * jnp.exp(growth) if rules.log_costs else cost + growth
        at_cost = at_cost + beliefs.slope * (cost - devices.cost)
    pairs = list(zip(rules.attributes, devices.attributes, strict=True))
    if rules.random is None:
        sales = _logit_sales(at_cost, present, beliefs.slope)
    else:
        columns = [
            jnp.ones_like(age),
            age,
            *(c for pair in pairs for c in attributes.columns(*pair)),
        ]
        sales = _mixed_sales(rules, beliefs, present, at_cost, cost, columns)
    features = _portfolio_features(devices, sales) | _aged_shares(primitives, beliefs, devices)
    features |= _youth(devices, features["devices"])
    medians = [attributes.typical(attribute, values, present) for attribute, values in pairs]
    expected = [
        attributes.expected_columns(attribute, coefficients, median, features["devices"] == 0)
        for attribute, coefficients, median in zip(
            rules.attributes, primitives.transitions, medians, strict=True
        )
    ]
    features |= _next_device(rules, primitives, beliefs, sales, [c for e in expected for c in e])
    features |= _of_rivals(features)
    price_sum = total(slot_sum(jnp.where(present, cost + sales.markups, 0.0)))
    surplus = (beliefs.weights * jnp.log(sales.totals) / -beliefs.slopes).sum(axis=0)
    profits = beliefs.size * sales.margins
    return Period(features, medians, expected, profits, price_sum, beliefs.size * surplus)


def _portfolio_features(devices: Devices, sales: Sales) -> dict[str, Any]:
    """(F, B) for a firm's, (F, D, B) for a device's. Among tied devices the first is `best`."""
    present, own_share = devices.age >= 0, sales.firm_shares
    count = slot_sum(indicator(present))
    ages, qualities = (slot_sum(jnp.where(present, x, 0.0)) for x in (devices.age, devices.quality))
    rivals = total(count) - count
    slot = jnp.arange(present.shape[1], dtype=float)[:, None]
    leading = present & (sales.shares >= _TIE * slot_max(sales.shares)[:, None])
    return {
        "firms": jnp.broadcast_to(total(indicator(count > 0)), count.shape),
        "devices": count,
        "own_share": own_share,
        "rival_share": total(own_share) - own_share,
        "own_age": ages / jnp.maximum(count, 1),
        "own_quality": qualities / jnp.maximum(count, 1),
        "rival_quality": (total(qualities) - qualities) / jnp.maximum(rivals, 1),
        "share": sales.shares,
        "other_share": own_share[:, None] - sales.shares,
        "quality": devices.quality,
        "age": devices.age,
        "best": indicator(slot == slot_min(jnp.where(leading, slot, jnp.inf))[:, None]),
    }


def _aged_shares(primitives: Primitives, beliefs: Beliefs, devices: Devices) -> dict[str, Any]:
    """Logit shares of today's devices a period older, all at the markup 1 / -slope.

    Decisions take effect next period, so these foretell their gains better than today's shares do.
    """
    age = jnp.minimum(devices.age + 1, primitives.max_age)
    utility = devices.quality + beliefs.utility[AGE] * age - 1
    powers = jnp.where(devices.age >= 0, jnp.exp(utility), 0.0)
    of_firm = slot_sum(powers)
    scale = 1 / (1 + total(of_firm))
    own, shares = of_firm * scale, powers * scale
    return {
        "aged_own_share": own,
        "aged_rival_share": total(own) - own,
        "aged_share": shares,
        "aged_other_share": own[:, None] - shares,
    }


def _youth(devices: Devices, count: Any) -> dict[str, Any]:
    """1 / (1 + age). A quadratic in age itself can trap a firm with ever older devices."""
    youth = jnp.where(devices.age >= 0, 1 / (1 + jnp.maximum(devices.age, 0)), 0.0)
    return {"youth": youth, "own_youth": slot_sum(youth) / jnp.maximum(count, 1)}


def _of_rivals(features: dict[str, Any]) -> dict[str, Any]:
    """How unequal a firm's rivals are, and what they will release: signs of who may exit."""
    active, squares = indicator(features["devices"] > 0), features["aged_own_share"] ** 2
    qualities, rivals = active * features["new_quality"], total(active) - active
    return {
        "rival_concentration": jnp.sqrt(jnp.maximum(total(squares) - squares, 0)),
        "rival_new_quality": (total(qualities) - qualities) / jnp.maximum(rivals, 1),
    }


def _next_device(
    rules: Rules, primitives: Primitives, beliefs: Beliefs, sales: Sales, columns: list[Any]
) -> dict[str, Any]:
    """At its expected attributes, and for its share, at cost plus the sample's mean markup."""
    residuals = Residuals(*(jnp.full_like(sales.margins, r.mean()) for r in primitives.residuals))
    quality, cost = launch(rules, primitives, beliefs, columns, residuals)
    at_cost = _by_agent(rules, beliefs, quality, cost, [1.0, 0.0, *columns])
    powers = jnp.exp(at_cost + beliefs.slopes[:, None] * primitives.mean_markup)
    share = (beliefs.weights[:, None] * powers / (sales.totals[:, None] + powers)).sum(axis=0)
    return {"new_quality": quality, "new_share": share}
