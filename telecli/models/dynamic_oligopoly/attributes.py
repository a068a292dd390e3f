"""The attributes of new devices: they follow the median of the firm's, or of the market's."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import ndtri

from telecli.models.dynamic_oligopoly.rules import Attribute, total

_QUANTILES = 2**14


def columns(attribute: Attribute, values: Any) -> list[Any]:
    """As they enter demand and cost: the value itself, or a dummy for each level."""
    if attribute.kind == "categorical":
        return [1.0 * (values == level) for level in range(len(attribute.levels))]
    return [values]


def typical(attribute: Attribute, values: Any, present: Any) -> Any:
    """The median, or mode, of each firm's devices (F, B); for a free place, of all devices.

    An even split of a yes/no attribute has median 0.5. An empty market has median 0 and no mode.
    """
    count = (1.0 * present).sum(axis=1)

    def own_or_all(marked: Any) -> Any:
        own = jnp.where(present & marked, 1.0, 0.0).sum(axis=1)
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
    counts = (1.0 * present).sum(axis=1)
    top = jnp.where(present, values, -jnp.inf).max(axis=1)
    values = jnp.where(present, values, jnp.inf)

    def median(count: Any, ends: tuple, pool: Callable) -> Any:
        def split(pivot: Any) -> tuple[Any, Any, Any]:
            below = values <= pivot[:, None]
            under = jnp.where(below, values, -jnp.inf).max(axis=1)
            over = jnp.where(below, jnp.inf, values).min(axis=1)
            return pool((1.0 * below).sum(axis=1), under, over)

        def narrow(ends: tuple[Any, Any]) -> tuple[Any, Any]:
            low, high = ends
            middle = (low + high) / 2
            rank, under, over = split(jnp.where(middle < high, middle, low))
            enough, moving = 2 * rank >= count, low < high
            return jnp.where(moving & ~enough, over, low), jnp.where(moving & enough, under, high)

        lower = jax.lax.while_loop(lambda ends: (ends[0] < ends[1]).any(), narrow, ends)[0]
        rank, _, over = split(lower)
        return jnp.where(count > 0, jnp.where(2 * rank > count, lower, (lower + over) / 2), 0.0)

    def over_firms(rank: Any, under: Any, over: Any) -> tuple[Any, Any, Any]:
        return total(rank)[None], under.max(axis=0)[None], over.min(axis=0)[None]

    count, high, low = over_firms(counts, top, bottom := values.min(axis=1))
    own = median(counts, (bottom, top), lambda *parts: parts)
    return jnp.where(counts > 0, own, median(count, (low, high), over_firms))


def expected_columns(
    attribute: Attribute, coefficients: Any, median: Any, entrant: Any, xp: Any = jnp
) -> list[Any]:
    """The mean of `columns` for the next device. `coefficients` is (firm types, terms)."""
    terms = [xp.where(entrant, new, old) for old, new in coefficients.T]
    if attribute.kind == "categorical":
        consts, is_mode = [0.0, *terms[:-1]], columns(attribute, median)
        powers = [xp.exp(c + terms[-1] * mode) for c, mode in zip(consts, is_mode, strict=True)]
        means = [power / sum(powers) for power in powers]
    else:
        index = terms[0] + terms[1] * median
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
        return 1.0 * (u < means[0])
    if attribute.kind == "categorical":
        return sum(1.0 * (u >= sum(means[:level])) for level in range(1, len(means)))
    noise = xp.asarray(_normal_quantiles())[(u * _QUANTILES).astype("int32")]
    return means[0] + xp.where(entrant, coefficients[1, 2], coefficients[0, 2]) * noise


@cache
def _normal_quantiles() -> np.ndarray:
    """Looking a draw up is several times quicker than computing it."""
    return ndtri((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
