"""What a subscriber calls, pays and gains on a plan, in closed form: Huang (2007), 4.3.2 and 7.2.

Taste z is normal with the given `mean` and `spread`; `spread=None` means that z is known.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc

Spread = Array | float | None
_NO_THRESHOLD = -1e3  # stands for log(0), which would put NaN in gradients


class Leg(NamedTuple):
    """Calls to one set of networks."""

    size: Array  # receivers, N
    allowance: Array  # free time, a
    price: Array
    threshold: Array  # log(a / N): the taste at which the allowance is just used up

    @classmethod
    def of(cls, size: Array, allowance: Array, price: Array) -> "Leg":
        size = jnp.maximum(size, 1e-9)
        ratio = jnp.where(allowance > 0, allowance / size, 1.0)
        return cls(size, allowance, price, jnp.where(allowance > 0, jnp.log(ratio), _NO_THRESHOLD))


class Plan(NamedTuple):
    fee: Array
    first: Leg
    second: Leg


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
    within_first = within.threshold <= outside.threshold
    first = jax.tree.map(partial(jnp.where, within_first), within, outside)
    second = jax.tree.map(partial(jnp.where, within_first), outside, within)
    return Plan(plan.fee, first, second)


def _below(cut: Array, mean: Array, spread: Spread, tilt: int = 0) -> Array:
    """E[exp(tilt z) 1{z < cut}] / E[exp(tilt z)]."""
    if spread is None:
        return jnp.where(mean < cut, 1.0, 0.0)
    return 0.5 * erfc((mean + tilt * spread**2 - cut) * (0.5**0.5 / spread))


def _above(cut: Array, mean: Array, spread: Spread, tilt: int = 0) -> Array:
    """E[exp(tilt z) 1{z >= cut}] / E[exp(tilt z)]."""
    if spread is None:
        return 1 - _below(cut, mean, None)
    return _below(-cut, -mean, spread, -tilt)  # by symmetry: 1 - below would lose a far tail


def _expected_exp(mean: Array, spread: Spread, power: int = 1) -> Array:
    """E[exp(power z)]."""
    return jnp.exp(power * mean + (0.0 if spread is None else (power * spread) ** 2 / 2))


def leg_calls(leg: Leg, alpha_b: Array, mean: Array, spread: Spread) -> Calls:
    """Equations 9, 11 and 12: time is the allowance, clipped to [N e^(z - alpha b p), N e^z]."""
    wedge = alpha_b * leg.price
    low, high = leg.threshold, leg.threshold + wedge
    if_free = leg.size * _expected_exp(mean, spread)
    under = if_free * _below(low, mean, spread, tilt=1)
    over = if_free * jnp.exp(-wedge) * _above(high, mean, spread, tilt=1)
    chance_over = _above(high, mean, spread)
    chance_at = _above(low, mean, spread) - chance_over
    taste_at = (mean - low) * chance_at  # E[(z - low) 1{low <= z < high}]
    if spread is not None:
        low_density, high_density = (
            jnp.exp(-(((c - mean) / spread) ** 2) / 2) for c in (low, high)
        )
        taste_at += spread * (low_density - high_density) / (2 * jnp.pi) ** 0.5
    volume = under + leg.allowance * chance_at + over
    benefit = volume + leg.allowance * (taste_at + wedge * chance_over)
    charges = leg.price * (over - leg.allowance * chance_over)
    return Calls(volume, benefit, charges, slope=under + over)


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


@partial(jax.custom_jvp, nondiff_argnums=(4,))
def _benefit(plan: Plan, alpha_b: Array, mean: Array, spread: Spread, recognisable: bool) -> Array:
    return expected_calls(plan, alpha_b, mean, spread, recognisable=recognisable).benefit


@_benefit.defjvp
def _benefit_change(recognisable: bool, point: tuple, change: tuple) -> tuple[Array, Array]:
    """The envelope theorem, far cheaper than differentiating the formula.

    Plans are data here, so a derivative by a tariff would silently be 0. Take differences instead.
    """
    plan, alpha_b, mean, spread = point
    _, d_alpha_b, d_mean, d_spread = change
    calls = expected_calls(plan, alpha_b, mean, spread, recognisable=recognisable)
    by_spread = 0.0 if d_spread is None else spread * calls.slope * d_spread
    return calls.benefit, calls.volume * d_mean - calls.charges * d_alpha_b + by_spread


def expected_surplus(
    plan: Plan, alpha: Array, b: Array, mean: Array, spread: Spread, *, recognisable: bool = True
) -> Array:
    """V = E[benefit] / b - alpha fee, the expectation of equation 12."""
    return _benefit(plan, alpha * b, mean, spread, recognisable) / b - alpha * plan.fee


class _Tail(NamedTuple):
    """Expectations over the tastes z above a cut."""

    chance: Array  # of 1
    first: Array  # of e^z
    second: Array  # of e^2z


class _Overage(NamedTuple):
    """A leg charges `scale e^z - credit` once z passes `cut`."""

    cut: Array
    scale: Array
    credit: Array
    tail: _Tail

    @classmethod
    def of(cls, leg: Leg, alpha_b: Array, mean: Array, spread: Spread) -> "_Overage":
        cut = leg.threshold + alpha_b * leg.price
        tail = _Tail(
            _above(cut, mean, spread),
            _expected_exp(mean, spread) * _above(cut, mean, spread, tilt=1),
            _expected_exp(mean, spread, power=2) * _above(cut, mean, spread, tilt=2),
        )
        scale = leg.price * leg.size * jnp.exp(-alpha_b * leg.price)
        return cls(cut, scale, leg.price * leg.allowance, tail)

    @property
    def expected(self) -> Array:
        return self.scale * self.tail.first - self.credit * self.tail.chance

    def times(self, other: "_Overage", tail: _Tail) -> Array:
        """The expected product of two legs' charges, over the `tail` in which both charge."""
        linear = self.scale * other.credit + other.scale * self.credit
        return (
            self.scale * other.scale * tail.second
            - linear * tail.first
            + self.credit * other.credit * tail.chance
        )


def bill_moments(plan: Plan, alpha_b: Array, mean: Array, spread: Spread) -> tuple[Array, Array]:
    """E[T] and E[T^2] of equation 11, for the bill T = fee + both legs' charges."""
    first = _Overage.of(plan.first, alpha_b, mean, spread)
    second = _Overage.of(plan.second, alpha_b, mean, spread)
    both = jax.tree.map(partial(jnp.where, first.cut >= second.cut), first.tail, second.tail)
    charges = first.expected + second.expected
    squared = (
        first.times(first, first.tail)
        + second.times(second, second.tail)
        + 2 * first.times(second, both)
    )
    return plan.fee + charges, plan.fee**2 + 2 * plan.fee * charges + squared
