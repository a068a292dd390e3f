"""Which plan each taste picks from each carrier (equation 13), on one grid of tastes.

Shapes: T months, K carriers, P plans, G grid nodes, C = G - 1 cells.

Volume and bills jump where the plan changes, so a sum over nodes would make the likelihood
saw-toothed. Each cell is therefore cut in two pieces where the surpluses of its ends' plans cross;
when both ends agree, the second piece is empty.
"""

import operator
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from telecli.models.nonlinear_pricing.calls import Leg, Plan, blended, expected_surplus
from telecli.models.nonlinear_pricing.units import MONEY

_TIE = 1e-11  # surpluses this close count as equal, and the first plan is taken


class Tariffs(NamedTuple):
    """(T, K, P) each, in real money and the model's unit of use, as NumPy or JAX arrays."""

    fee: Any
    price_in: Any
    price_off: Any
    allowance_in: Any
    allowance_off: Any
    allowance: Any
    deduction: Any
    on_sale: Any
    in_network: Any  # (T, K, P, K)

    def multiplied(self, multiplier: Any) -> "Tariffs":
        """With every money amount times its carrier's (K,) or (T, K) multiplier."""
        return self._replace(
            **{name: getattr(self, name) * multiplier[..., None] for name in MONEY}
        )


class Preferences(NamedTuple):
    """What a choice of plan depends on."""

    alpha: Array
    b: Array
    eta_mean: Array  # (T, K)
    spread: Array  # SD of eta + nu


class Pieces(NamedTuple):
    """(2, T, K, C) each: the lower and the upper part of every cell."""

    plan: Plan
    start: Array
    end: Array
    midpoint_share: Array  # how far along its cell the piece's midpoint lies

    @property
    def midpoint(self) -> Array:
        return (self.start + self.end) / 2

    def at_midpoints(self, at_nodes: Array) -> Array:
        """(T, K, G) values, interpolated to the pieces."""
        return at_nodes[..., :-1] + self.midpoint_share * jnp.diff(at_nodes, axis=-1)

    def onto_nodes(self, values: Array, cell_width: Array) -> Array:
        """Node values whose sum against any density equals the sum over pieces."""
        weighted = values * (self.end - self.start) / cell_width
        upper = jnp.sum(weighted * self.midpoint_share, axis=0)
        return onto_cell_ends(jnp.sum(weighted, axis=0) - upper, upper)


def onto_cell_ends(lower: Array, upper: Array) -> Array:
    """(T, K, G) sums at the nodes, of (T, K, C) values for each cell's lower and upper end."""
    return jnp.pad(lower, ((0, 0), (0, 0), (0, 1))) + jnp.pad(upper, ((0, 0), (0, 0), (1, 0)))


def plans_at(
    tariffs: Tariffs, subscribers: Array, receivers: Array, *, recognisable: bool = True
) -> Plan:
    """(T, K, P) plans at these (T, K) network sizes and (T,) total receivers N (footnote 12).

    A leg of n receivers gains n (allowance / N + deduction / (N_in p_in + N_off p_off)) free use.
    """
    total = receivers[:, None, None]
    size_in = jnp.minimum(
        jnp.sum(tariffs.in_network * subscribers[:, None, None, :], axis=-1), total
    )
    size_off = total - size_in
    cost_of_calling_all = size_in * tariffs.price_in + size_off * tariffs.price_off
    per_receiver = tariffs.allowance / total + jnp.where(
        cost_of_calling_all > 0, tariffs.deduction / cost_of_calling_all, 0.0
    )
    plan = Plan(
        tariffs.fee,
        Leg.of(size_in, tariffs.allowance_in + size_in * per_receiver, tariffs.price_in),
        Leg.of(size_off, tariffs.allowance_off + size_off * per_receiver, tariffs.price_off),
    )
    return plan if recognisable else blended(plan)


def surplus_at(
    plan: Plan, preferences: Preferences, theta: Array, *, recognisable: bool = True
) -> Array:
    """V of (T, K, G) plans at tastes `theta`."""
    alpha, b, eta_mean, spread = preferences
    mean = eta_mean[..., None] + theta
    return expected_surplus(plan, alpha, b, mean, spread, recognisable=recognisable)


def best_plans(
    plans: Plan, on_sale: Array, preferences: Preferences, grid: Array, *, recognisable: bool = True
) -> Array:
    """(T, K, G) plan numbers. One plan at a time, so memory does not grow with the menu."""

    def compare(number: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        best_surplus, best_number = best
        plan = jax.tree.map(lambda values: values[:, :, number, None], plans)
        surplus = surplus_at(plan, preferences, grid, recognisable=recognisable)
        surplus = jnp.where(on_sale[:, :, number, None], surplus, -jnp.inf)
        # Computed once: XLA would otherwise repeat it in both selections.
        surplus = jax.lax.optimization_barrier(surplus)
        better = surplus > best_surplus + _TIE
        return jnp.where(better, surplus, best_surplus), jnp.where(better, number, best_number)

    shape = (*on_sale.shape[:2], len(grid))
    start = jnp.full(shape, -jnp.inf), jnp.zeros(shape, int)
    _, numbers = jax.lax.fori_loop(0, on_sale.shape[2], compare, start)
    return numbers


def pick(plans: Plan, best: Array) -> Plan:
    """Of (T, K, P) plans, the one at each of the (T, K, G) plan numbers."""
    return jax.tree.map(
        lambda values: jnp.take_along_axis(values, best, axis=-1, mode="clip"), plans
    )


def cell_ends(at_nodes: Array) -> Array:
    """(..., G) to (2, ..., C)."""
    return jnp.stack([at_nodes[..., :-1], at_nodes[..., 1:]])


def surplus_and_pieces(
    chosen: Plan, preferences: Preferences, grid: Array, *, recognisable: bool = True
) -> tuple[Array, Pieces]:
    """V (T, K, G) of the chosen plans, and the cells cut where the plan changes."""
    surplus = surplus_at(chosen, preferences, grid, recognisable=recognisable)
    plan = jax.tree.map(cell_ends, chosen)
    far_end = cell_ends(grid)[::-1, None, None, :]
    lower_plan_at_end, upper_plan_at_start = surplus_at(
        plan, preferences, far_end, recognisable=recognisable
    )
    # The lower plan's lead falls by `turnaround` over the cell, and is taken to fall evenly.
    lead_at_start = surplus[..., :-1] - upper_plan_at_start
    turnaround = lead_at_start + surplus[..., 1:] - lower_plan_at_end
    plans_differ = reduce(operator.or_, (ends[0] != ends[1] for ends in jax.tree.leaves(plan)))
    switches = plans_differ & (turnaround > _TIE)
    cut = jnp.where(switches, lead_at_start / jnp.where(switches, turnaround, 1.0), 1.0)
    cut = jnp.clip(cut, -1.0, 2.0)  # outside [0, 1] only while plans are held in a derivative
    switch_point = grid[:-1] + cut * jnp.diff(grid)
    start = jnp.stack([jnp.broadcast_to(grid[:-1], cut.shape), switch_point])
    end = jnp.stack([switch_point, jnp.broadcast_to(grid[1:], cut.shape)])
    return surplus, Pieces(plan, start, end, jnp.stack([cut / 2, (1 + cut) / 2]))
