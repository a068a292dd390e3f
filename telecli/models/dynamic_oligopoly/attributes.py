"""The attributes of new devices: they follow the median of the firm's, or of the market's."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import ndtri

from telecli.models.dynamic_oligopoly.rules import Attribute, indicator, total
from telecli.models.dynamic_oligopoly.slots import slot_max, slot_min, slot_sum

_QUANTILES = 2**14


def columns(attribute: Attribute, values: Any) -> list[Any]:
    """As they enter demand and cost: the value itself, or a dummy for each level."""
    if attribute.kind == "categorical":
        return [indicator(values == level) for level in range(len(attribute.levels))]
    return [values]


def typical(attribute: Attribute, values: Any, present: Any) -> Any:
    """The median, or mode, of each firm's devices (F, B); for a free place, of all devices.

    An even split of a yes/no attribute has median 0.5. An empty market has median 0 and no mode.
    """
    count = slot_sum(indicator(present))

    def own_or_all(marked: Any) -> Any:
        own = slot_sum(jnp.where(present & marked, 1.0, 0.0))
        return jnp.where(count > 0, own, total(own))

    size = jnp.where(count > 0, count, total(count))
    if attribute.kind == "binary":
        return jnp.where(size > 0, (1 + jnp.sign(2 * own_or_all(values > 0) - size)) / 2, 0.0)
    if attribute.kind == "categorical":
        mode, most = -jnp.ones_like(size), jnp.zeros_like(size)
        for level in range(len(attribute.levels)):
            found = own_or_all(values == level)
            mode, most = jnp.where(found > most, level, mode), jnp.maximum(found, most)
        return mode
    return _median(values, present)


def _median(values: Any, present: Any) -> Any:
    """Of each firm, or of all for a free place, by narrowing a range: XLA's sort is far slower."""
    counts = slot_sum(indicator(present))
    top = slot_max(jnp.where(present, values, -jnp.inf))
    values = jnp.where(present, values, jnp.inf)

    def median(count: Any, ends: tuple, pool: Callable) -> Any:
        def split(pivot: Any) -> tuple[Any, Any, Any]:
            below = values <= pivot[:, None]
            under = slot_max(jnp.where(below, values, -jnp.inf))
            over = slot_min(jnp.where(below, jnp.inf, values))
            return pool(slot_sum(indicator(below)), under, over)

        def narrow(ends: tuple[Any, Any]) -> tuple[Any, Any]:
            low, high = ends
            middle = (low + high) / 2
            rank, under, over = split(jnp.where(middle < high, middle, low))
            enough, moving = 2 * rank >= count, low < high
            return jnp.where(moving & ~enough, over, low), jnp.where(moving & enough, under, high)

        lower, _ = jax.lax.while_loop(lambda ends: jnp.less(*ends).any(), narrow, ends)
        rank, _, over = split(lower)
        return jnp.where(count > 0, jnp.where(2 * rank > count, lower, (lower + over) / 2), 0.0)

    def over_firms(rank: Any, under: Any, over: Any) -> tuple[Any, Any, Any]:
        return total(rank)[None], under.max(axis=0)[None], over.min(axis=0)[None]

    bottom = slot_min(values)
    count, high, low = over_firms(counts, top, bottom)
    own = median(counts, (bottom, top), lambda *parts: parts)
    return jnp.where(counts > 0, own, median(count, (low, high), over_firms))


def _by_firm_type(attribute: Attribute, coefficients: Any, entrant: Any, xp: Any) -> dict[str, Any]:
    """A transition's coefficients by name. `coefficients` is (firm types, terms)."""
    of_incumbents, of_entrants = coefficients
    return {
        term: xp.where(entrant, of_entrants[n], of_incumbents[n])
        for n, term in enumerate(attribute.terms)
    }


def expected_columns(
    attribute: Attribute, coefficients: Any, median: Any, entrant: Any, xp: Any = jnp
) -> list[Any]:
    """The mean of `columns` for the next device, in the shape of `median`.

    It is const + slope * median if continuous, the logistic of that if binary, and if categorical
    a logit in const[level] + slope * (level is the mode).
    """
    terms = _by_firm_type(attribute, coefficients, entrant, xp)
    if attribute.kind == "categorical":
        powers = [
            xp.exp(terms.get(f"const[{level}]", 0.0) + terms["median"] * is_mode)
            for level, is_mode in zip(attribute.levels, columns(attribute, median), strict=True)
        ]
        means = [power / sum(powers) for power in powers]
    else:
        index = terms["const"] + terms["median"] * median
        means = [1 / (1 + xp.exp(-index)) if attribute.kind == "binary" else index]
    if not attribute.copied:
        return means
    own = columns(attribute, median)
    return [xp.where(entrant, mean, copy) for mean, copy in zip(means, own, strict=True)]


def draw(
    attribute: Attribute, coefficients: Any, means: list[Any], entrant: Any, u: Any, xp: Any = jnp
) -> Any:
    """A new device's value, from `expected_columns` and a uniform."""
    if attribute.kind == "binary":
        return indicator(u < means[0])
    if attribute.kind == "categorical":
        return sum(indicator(u >= sum(means[:level])) for level in range(1, len(means)))
    noise = xp.asarray(_normal_quantiles())[(u * _QUANTILES).astype("int32")]
    return means[0] + _by_firm_type(attribute, coefficients, entrant, xp)["sd"] * noise


@cache
def _normal_quantiles() -> np.ndarray:
    """Looking a draw up is several times quicker than computing it."""
    return ndtri((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
