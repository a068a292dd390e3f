"""What carriers expect to sell in one month, for a batch of B trial tariffs at once.

Tariffs are set before the quality shock is known (Huang 2007, section 4.2), so everything here is
expected over it. The trials take the place of the months in the demand side's kernels.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from telecli.engines.blocks import in_blocks
from telecli.engines.runtime import jit_optimised, to_device
from telecli.models.nonlinear_pricing import economics, menus
from telecli.models.nonlinear_pricing.calls import Plan, expected_calls, leg_calls
from telecli.models.nonlinear_pricing.equilibrium import Calibration

SETTLED = 1e-5  # the change in a network's size, over all subscribers, that counts as none
STEPS_PER_ROUND, MOST_ROUNDS = 12, 40


class Month(NamedTuple):
    """Arrays by month keep that axis, with length 1."""

    preferences: menus.Preferences
    sigma_eps: Any
    tariffs: menus.Tariffs
    receivers: Any
    serves: Any
    delta: Any
    people: Any  # (R, G), as numbers of people
    grid: Any


class Ledger(NamedTuple):
    """Totals for the month, (B, K) each."""

    sizes: Any  # the networks that people had in mind when they chose
    subscribers: Any
    bills: Any
    volume: Any
    traffic: Any  # (B, K, K): from the subscribers of one carrier to those of another


@partial(jit_optimised, static_argnames="recognisable")
def ledger(
    month: Month, multiplier: Array, sizes: Array, steps: int, *, recognisable: bool
) -> Ledger:
    """People choose carrier and plan on `sizes`, then call and pay on the sizes that result.

    `sizes` first follow the subscribers they attract for `steps` rounds. With x_kj the use per
    receiver on the leg that holds j, traffic is T_kj = S_j x_kj, summed over k's subscribers.
    """
    batch = len(multiplier)
    tariffs = jax.tree.map(lambda values: values.repeat(batch, axis=0), month.tariffs)
    tariffs = tariffs.multiplied(multiplier)
    preferences, grid, options = month.preferences, month.grid, {"recognisable": recognisable}

    def plans_at(sizes: Array) -> Array:
        return menus.plans_at(tariffs, sizes, month.receivers, **options)

    def subscribers_by_taste(surplus: Array) -> Array:
        choice = economics.subscription(surplus, month.delta, month.serves, month.sigma_eps)
        return economics.subscriber_weights(choice, month.people)

    best = menus.best_plans(plans_at(sizes), tariffs.on_sale, preferences, grid, **options)

    def follow(_: int, sizes: Array) -> Array:
        surplus = menus.surplus_at(menus.pick(plans_at(sizes), best), preferences, grid, **options)
        return subscribers_by_taste(surplus).sum(axis=-1)

    sizes = jax.lax.fori_loop(0, steps, follow, sizes)
    chosen = menus.pick(plans_at(sizes), best)
    surplus, pieces, _ = menus.build_menu(chosen, best, preferences, grid, **options)
    weights = subscribers_by_taste(surplus)
    subscribers = weights.sum(axis=-1)
    mass = pieces.masses(weights)

    paid = Plan.from_terms(menus.pick(plans_at(subscribers), best))
    alpha, b, eta_mean, spread = preferences
    taste = alpha * b, pieces.midpoints(grid) + eta_mean[..., None], spread
    if recognisable:
        within, outside = leg_calls(paid.first, *taste), leg_calls(paid.second, *taste)
        volume, charges = within.volume + outside.volume, within.charges + outside.charges
        per_receiver = within.volume / paid.first.size, outside.volume / paid.second.size
    else:
        calls = expected_calls(paid, *taste, recognisable=False)
        volume, charges = calls.volume, calls.charges
        per_receiver = volume / paid.first.size, volume / paid.first.size
    to_within, to_outside = (jnp.sum(mass * use, axis=0)[..., None] for use in per_receiver)
    in_network = jnp.take_along_axis(tariffs.in_network, best[..., None], axis=2, mode="clip")
    return Ledger(
        sizes=sizes,
        subscribers=subscribers,
        bills=jnp.sum(mass * (paid.fee + charges), axis=(0, 3)),
        volume=jnp.sum(mass * volume, axis=(0, 3)),
        traffic=jnp.where(in_network, to_within, to_outside).sum(axis=2) * subscribers[:, None],
    )


@dataclass(frozen=True)
class Demand:
    """One month of a fitted market. Trials run in batches of one size, so one kernel compiles."""

    month: Month
    recognisable: bool
    observed_sizes: np.ndarray  # (K,)
    present: np.ndarray  # (K,) the carriers that sell a plan

    @classmethod
    def of(cls, calibration: Calibration, position: int) -> "Demand":
        market, parameters = calibration.market, calibration.parameters
        one = slice(position, position + 1)
        tariffs = menus.Tariffs(*(values[one] for values in market.tariffs))
        present = tariffs.on_sale[0].any(axis=-1)
        month = Month(
            preferences=parameters.preferences._replace(eta_mean=parameters.eta_mean[one]),
            sigma_eps=parameters.sigma_eps,
            tariffs=tariffs,
            receivers=market.receivers[one],
            serves=market.serves[one] & present,
            delta=calibration.delta[one],
            people=market.people_at_nodes(calibration.tastes) * market.population[position],
            grid=market.grid,
        )
        sizes = np.where(present, market.subscribers[position], 0.0)
        return cls(to_device(month), calibration.recognisable, sizes, present)

    def at(self, log_multipliers: np.ndarray, sizes: np.ndarray, *, settle: bool = False) -> Ledger:
        """Of any number of (trials, K). With `settle`, sizes first adjust until they hold."""
        batch = 2 * len(self.present) + 1  # one point and its central differences
        multipliers, sizes = np.broadcast_arrays(np.exp(log_multipliers), sizes)
        run = self._settled if settle else self._once
        batches = map(run, in_blocks(multipliers, batch), in_blocks(sizes, batch))
        return Ledger(*(np.concatenate(part)[: len(sizes)] for part in zip(*batches, strict=True)))

    def _once(self, multipliers: np.ndarray, sizes: np.ndarray, steps: int = 0) -> Ledger:
        found = ledger(self.month, multipliers, sizes, steps, recognisable=self.recognisable)
        return jax.device_get(found)

    def _settled(self, multipliers: np.ndarray, sizes: np.ndarray) -> Ledger:
        """Plain iteration, as in `Calibration.fulfilled_sizes`, with plans chosen each round."""
        for _ in range(MOST_ROUNDS):
            found = self._once(multipliers, sizes, STEPS_PER_ROUND)
            limit = SETTLED * sizes.sum(axis=1, keepdims=True)
            still = abs(found.subscribers - found.sizes) <= limit
            plans_still_best = abs(found.sizes - sizes) <= 100 * limit
            if (still & plans_still_best).all():
                break
            sizes = found.subscribers
        return found
