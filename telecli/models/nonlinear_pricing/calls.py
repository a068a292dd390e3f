"""What a subscriber calls, pays and gains on a plan, in closed form: Huang (2007), 4.3.2 and 7.2.

Taste z is normal with the given `mean` and `spread`; `spread=None` means that z is known.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from telecli.engines import normal

Spread = Array | float | None
_NO_THRESHOLD = -1e3  # stands for log(0), which would put NaN in gradients


def library_of(values: Any) -> Any:
    """Plans are laid out in NumPy, which compiles nothing, unless a kernel's loop moves them."""
    return jnp if isinstance(values, Array) else np


class Leg(NamedTuple):
    """Calls to one set of networks."""

    size: Array  # receivers, N
    allowance: Array  # free time, a
    price: Array
    threshold: Array  # log(a / N): the taste at which the allowance is just used up

    @classmethod
    def of(cls, size: Array, allowance: Array, price: Array) -> "Leg":
        xp = library_of(size)
        size = xp.maximum(size, 1e-9)
        ratio = xp.where(allowance > 0, allowance / size, 1.0)
        return cls(size, allowance, price, xp.where(allowance > 0, xp.log(ratio), _NO_THRESHOLD))


class Plan(NamedTuple):
    fee: Array
    first: Leg
    second: Leg

    @classmethod
    def from_terms(cls, terms: Array) -> "Plan":
        fee, *legs = (terms[n] for n in range(len(terms)))
        return cls(fee, Leg(*legs[: len(Leg._fields)]), Leg(*legs[len(Leg._fields) :]))

    @property
    def terms(self) -> Array:
        """The nine fields as one array, which one operation can pick from or pass on."""
        return library_of(self.first.size).stack([self.fee, *self.first, *self.second])


class Calls(NamedTuple):
    """Expected values."""

    volume: Array
    benefit: Array  # b times the surplus before the fee; its derivative in z is the volume
    charges: Array  # the bill less the fee
    slope: Array  # of the volume in z


def blended(plan: Plan) -> Plan:
    """The plan as seen by a caller who cannot tell networks apart (section 7.2).

    One time per receiver then serves all N of them, and meets first the leg with less allowance
    per receiver. Each leg's price counts by its share of the receivers.
    """
    total = plan.first.size + plan.second.size
    within, outside = (
        Leg(total, leg.allowance / leg.size * total, leg.price * leg.size / total, leg.threshold)
        for leg in (plan.first, plan.second)
    )
    in_order = partial(library_of(total).where, within.threshold <= outside.threshold)
    return Plan(
        plan.fee, Leg(*map(in_order, within, outside)), Leg(*map(in_order, outside, within))
    )


def _expected_exp(mean: Array, spread: Spread) -> Array:
    """E[exp(z)]."""
    return jnp.exp(mean if spread is None else mean + spread**2 / 2)


def leg_calls(leg: Leg, alpha_b: Array, mean: Array, spread: Spread) -> Calls:
    """Equations 9, 11 and 12: time is the allowance, clipped to [N e^(z - alpha b p), N e^z]."""
    allowance, wedge, excess = leg.allowance, alpha_b * leg.price, mean - leg.threshold
    if_free = leg.size * _expected_exp(mean, spread)
    if_priced = if_free * jnp.exp(-wedge)
    if spread is None:
        is_under, is_over = excess < 0, excess >= wedge
        slope = jnp.where(is_under, if_free, jnp.where(is_over, if_priced, 0.0))
        volume = jnp.where(is_under | is_over, slope, allowance)
        held_back = jnp.where(is_under, 0.0, jnp.where(is_over, wedge, excess))
        charges = jnp.where(is_over, leg.price * (if_priced - allowance), 0.0)
        return Calls(volume, volume + allowance * held_back, charges, slope)
    # SDs by which the mean lies above each end of the tastes that stay at the allowance.
    low, high = excess * (1 / spread), (excess - wedge) * (1 / spread)
    low_bell, high_bell = normal.bell(low), normal.bell(high)
    # At either end time equals the allowance, so if_free bell(low + spread) = allowance bell(low).
    under = normal.scaled_cdf(-low - spread, if_free, allowance * low_bell)
    over = normal.scaled_cdf(high + spread, if_priced, allowance * high_bell)
    chance_over = normal.scaled_cdf(high, 1.0, high_bell)
    chance_at = normal.scaled_cdf(low, 1.0, low_bell) - chance_over
    # E[z - threshold] over those who stay at the allowance.
    taste_at = excess * chance_at + spread * normal.DENSITY_AT_ZERO * (low_bell - high_bell)
    volume = under + allowance * chance_at + over
    benefit = volume + allowance * (taste_at + wedge * chance_over)
    return Calls(volume, benefit, leg.price * (over - allowance * chance_over), under + over)


def expected_calls(
    plan: Plan, alpha_b: Array, mean: Array, spread: Spread, *, recognisable: bool = True
) -> Calls:
    """Both legs together. With `recognisable=False` the plan must be `blended`."""
    first = leg_calls(plan.first, alpha_b, mean, spread)
    if recognisable:
        second = leg_calls(plan.second, alpha_b, mean, spread)
        return Calls(*(a + b for a, b in zip(first, second, strict=True)))
    # Past the first kink the caller acts like one of lower taste who faces the second leg alone.
    lower_taste = mean - alpha_b * plan.first.price
    second = leg_calls(plan.second, alpha_b, lower_taste, spread)
    if_free = plan.second.size * _expected_exp(lower_taste, spread)
    cut_back = if_free - second.volume
    return Calls(
        first.volume - cut_back,
        first.benefit + second.benefit - if_free,
        first.charges + second.charges - plan.first.price * cut_back,
        first.slope + second.slope - if_free,
    )


def expected_surplus(
    plan: Plan, alpha: Array, b: Array, mean: Array, spread: Spread, *, recognisable: bool = True
) -> Array:
    """V = E[benefit] / b - alpha fee, the expectation of equation 12."""
    calls = expected_calls(plan, alpha * b, mean, spread, recognisable=recognisable)
    # XLA never repeats a division, so ending on one keeps the whole formula in a single loop.
    return calls.benefit / b - alpha * plan.fee


@jax.custom_jvp
def bill_moments(plan: Plan, alpha_b: Array, mean: Array, spread: Array) -> Array:
    """E[T] and E[T^2] of equation 11, for the bill T = fee + both legs' charges.

    Plans are data here, so a derivative by a tariff would silently be 0. Take differences instead.
    """
    return _bill_moments(plan, alpha_b, mean, spread)


@bill_moments.defjvp
def _bill_moments_change(point: tuple, change: tuple) -> tuple[Array, Array]:
    """Three derivatives forwards compile far faster than one backwards."""
    plan, *taste = point

    def along(direction: Any) -> tuple[Array, Array]:
        moves = [jnp.full_like(value, move) for value, move in zip(taste, direction, strict=True)]
        return jax.jvp(partial(_bill_moments, plan), taste, moves)

    moments, slopes = jax.vmap(along, out_axes=(None, 0))(np.eye(len(taste)))
    (by_alpha_b, by_mean, by_spread), (_, d_alpha_b, d_mean, d_spread) = slopes, change
    return moments, by_alpha_b * d_alpha_b + by_mean * d_mean + by_spread * d_spread


def _bill_moments(plan: Plan, alpha_b: Array, mean: Array, spread: Array) -> Array:
    """A leg charges `scale e^z - credit` once z passes its `cut`."""
    legs = plan.first, plan.second
    cuts = [leg.threshold + alpha_b * leg.price for leg in legs]
    scales = [leg.price * leg.size * jnp.exp(-alpha_b * leg.price) for leg in legs]
    credits = [leg.price * leg.allowance for leg in legs]
    # E[exp(power z) 1{z > cut}] by power and leg. As one array, its formula compiles once.
    power = np.arange(3.0).reshape(-1, 1, *[1] * jnp.ndim(mean))
    above = jnp.stack([mean - cut for cut in cuts]) * (1 / spread) + power * spread
    tails = jnp.exp(power * mean + (power * spread) ** 2 / 2) * normal.cdf(above)

    def product(one: int, other: int, tail: Array) -> Array:
        """Of two legs' charges, over the `tail` in which both charge."""
        chance, first, second = tail
        linear = scales[one] * credits[other] + scales[other] * credits[one]
        constant = credits[one] * credits[other]
        return scales[one] * scales[other] * second - linear * first + constant * chance

    charges = sum(scales[n] * tails[1, n] - credits[n] * tails[0, n] for n in range(2))
    both = jnp.where(cuts[0] >= cuts[1], tails[:, 0], tails[:, 1])
    squared = product(0, 0, tails[:, 0]) + product(1, 1, tails[:, 1]) + 2 * product(0, 1, both)
    return jnp.stack([plan.fee + charges, plan.fee**2 + 2 * plan.fee * charges + squared])
